"""The solution of the likelihood fit to shapes."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from lenscore.physics import Array, Reconstruction
from lenscore.physics.kernel import shear_from_kappa
from lenscore.support.progress import reporting
from lensmap.fit.evidence.shape_models import with_more_lens
from lensmap.fit.haloes.optimum import FINE, optimise
from lensmap.fit.pixels.likelihood import FittedMap, likelihood, refit, with_more_noise
from lensmap.fit.solution import Method, Solution

RESAMPLINGS = 16  # for the haloes' centres, whose error is then itself uncertain by about 12%

_REFIT = (10, 0.05)  # the effort of `optimise` for resampled galaxies


@dataclass(frozen=True, eq=False)
class PixelSolution(Solution):
    """A map of pixels that contains the fitted haloes, with errors from its posterior."""

    map: FittedMap

    def redrawn(self, rng: np.random.Generator) -> Reconstruction:
        """A draw from the posterior.

        The lens has lumps that no halo describes. They mislead the haloes' fit, and change the mean
        κ of the outskirts. Shapes cannot undo either, so both move the draw's mass sheet.
        """
        galaxies = self.problem.galaxies
        prior = self.map.state.prior
        sample = with_more_noise(galaxies, self.map, rng)
        deviation = prior.deviation(rng)
        method = partial(refit, fit=self.map.state, deviation=deviation)
        if not self.map.haloes:
            return self._drawn(sample, method, rng)

        kappa = (1 - self.map.haloes.sheet) * np.exp(prior.mean) * deviation
        less_lumps = Reconstruction(prior.grid, -kappa, -shear_from_kappa(kappa))
        smooth = with_more_lens(sample, self.fit.best.model(galaxies.position), less_lumps)
        terms = tuple(term.redrawn(rng) for term in self.fit.terms)
        problem = self._posed(sample, self.fit.drawn(smooth, terms, rng), terms)
        level = problem.level
        if not any(level is term for term in terms):  # a measured level has the lumps in it
            missing, _ = less_lumps(level.positions)
            problem = replace(problem, level=replace(level, kappa=level.kappa - missing.mean()))
        return problem.level.imposed_on(method(problem))

    @property
    def _resumed(self) -> Method:
        return partial(refit, fit=self.map.state)

    @cached_property
    @reporting(None)
    def unpinned(self) -> Solution:
        """The solution without the candidates whose main halo is held on a given centre.

        The map contains its haloes, so a halo that is held there puts the peak there too, in
        every draw.
        """
        fit = self.fit
        likely, _ = fit.likely()
        if not self.map.haloes or not any(each.model.pinned for each in likely):
            return self
        free = [candidate for candidate in fit.candidates if not candidate.model.pinned]
        if not free:  # the search drops candidates that are far less probable than the best
            freed = replace(fit.best.model, pinned=False)
            free = [optimise(freed, fit.best.shapes, FINE, fit.terms)]
        free_fit = replace(fit, candidates=tuple(free))
        problem = self._posed(self.problem.galaxies, free_fit.mean, fit.terms)
        free_map = problem.level.imposed_on(likelihood(problem))
        return replace(self, map=free_map, fit=free_fit, problem=problem)

    def least_peak_errors(self, peaks: Array, rng: np.random.Generator) -> Array:
        """For a peak on a halo's centre, the rms shift of that centre in a bootstrap.

        The draws respond to the noise linearly, and trust the model of that noise. But a few
        galaxies beside the cusp decide where it lies, so its true error is often larger.
        """
        if not self.map.haloes:
            return np.zeros(peaks.size)
        best = self.fit.best
        galaxies = best.shapes.galaxies
        blur = np.broadcast_to(best.shapes.blur, len(galaxies))
        shifts = []
        for _ in range(RESAMPLINGS):
            rows = rng.integers(len(galaxies), size=len(galaxies))
            resampled = replace(best.shapes, galaxies=galaxies[rows], blur=blur[rows])
            refitted = optimise(best.model, resampled, _REFIT, best.terms)
            shifts.append(refitted.model.centres - best.model.centres)
        scatters = np.sqrt(np.mean(np.abs(shifts) ** 2, axis=0))
        distances = np.abs(peaks[:, None] - best.model.centres)  # [peak, halo]
        on_a_halo = distances.min(axis=1) < self.map.grid.pixel
        return np.where(on_a_halo, scatters[distances.argmin(axis=1)], 0)
