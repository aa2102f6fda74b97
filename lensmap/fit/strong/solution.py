"""The solution of a fit to multiple images."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from lenscore.experiment.field import Field
from lenscore.physics import AnyLens, Array, Galaxies, Grid, Reconstruction
from lensmap.fit.draws import DRAWS, LensDraws
from lensmap.fit.evidence import sheet
from lensmap.fit.evidence.terms import MeanKappa
from lensmap.fit.pixels.likelihood import likelihood
from lensmap.fit.problem import CONVERGED, NOT_CONVERGED, POOR_IMAGES, Problem
from lensmap.fit.solution import Cause, Solution
from lensmap.fit.strong.blobs import DetailedLens
from lensmap.fit.strong.joint_fit import JointFit, blend
from lensmap.fit.strong.predictions import Predictions, predict

#: The least offset from a given centre that is reported, in arcminutes. This fit never pins its
#: haloes, so a small offset says nothing against that centre.
OFF_CENTRE = 0.5
ABOUT_THE_LIST = "check the images' families, redshifts and coordinates, and --z-lens"


@dataclass(frozen=True, eq=False, kw_only=True)
class JointMap(Reconstruction):
    """The pixel means of a ``lens``, which holds the finer detail."""

    lens: DetailedLens

    @classmethod
    def of(cls, lens: DetailedLens, grid: Grid, status: str = CONVERGED) -> "JointMap":
        """The map of a ``lens`` on a ``grid``."""
        return cls(grid, *lens.pixel_means(grid), status, lens=lens)


@dataclass(frozen=True, eq=False)
class JointSolution(Solution):
    """Haloes with blobs, whose errors come from the draws of a `JointFit`."""

    map: JointMap
    fit: JointFit
    _predictions: Predictions

    fine_radii = 0.25, 0.5, 1.0
    advice = {
        NOT_CONVERGED: f"give more of the families' redshifts, or {ABOUT_THE_LIST}",
        POOR_IMAGES: f"so there are no masses; {ABOUT_THE_LIST}",
    }

    @classmethod
    def of(cls, fit: JointFit, galaxies: Galaxies, field: Field) -> "JointSolution":
        """The solution for a ``fit``, which has fixed the mass sheet itself."""
        predictions = predict(fit)
        status = CONVERGED if fit.best.fitted.converged else NOT_CONVERGED
        result = JointMap.of(fit.lens, field.grid, POOR_IMAGES if predictions.poor else status)
        known = [term for term in fit.terms if isinstance(term, MeanKappa)]
        evidence = "the images and the shapes" if len(galaxies) else "the images"
        centre = fit.best.fitted.term.images.centre
        origin = f"from {evidence}, quoted for"
        level = known[0] if known else sheet.outskirts_of(result, field, centre, origin)
        problem = Problem(galaxies, field, level, fit.lens.haloes)
        return cls(result, fit, problem, likelihood, "images", predictions)

    @property
    def measured_field(self) -> Field:
        """All of the map: the images stand in for the galaxies that are missing in the core."""
        return self.field

    @property
    def finest_radius(self) -> float:
        """0, since the masses come from the lens and not from the map's pixels."""
        return 0.0

    @property
    def model(self) -> AnyLens:
        """The whole lens, since the haloes are only a part of it."""
        return self.map

    def enclosed(self, centre: complex, radii: Array, result: Reconstruction) -> Array:
        """∫κ d²θ of the lens at its full resolution."""
        return cast(JointMap, result).lens.enclosed(centre, radii)

    def peaks(self, seen: Array, significant: bool) -> Array:
        """The haloes' centres, which the images locate far better than the map's pixels can.

        If the shapes show the lens, their peaks are kept, and only moved by up to a pixel.
        Otherwise the peaks are the haloes, the highest first.
        """
        centres = self.fit.best.model.centres
        agreement = self.fit.agreement
        if significant and agreement and not agreement.factor.misleads:
            nearest = centres[np.abs(seen[:, None] - centres).argmin(axis=1)]
            peaks = np.where(np.abs(nearest - seen) < self.map.grid.pixel, nearest, seen)
        else:
            inside = centres[self.field.covers(centres)]
            if not inside.size:
                return np.array([self.field.peak(self.map.kappa)])
            peaks = inside[np.argsort(-self.map(inside)[0])]

        # The centre of a halo that the data do not constrain is only the prior's.
        galaxies = self.fit.best.deflectors.centres
        if galaxies.size and not self.fit.is_constrained:
            peaks[peaks == centres[0]] = galaxies[np.abs(galaxies - centres[0]).argmin()]
        return peaks

    def least_peak_errors(self, peaks: Array, rng: np.random.Generator) -> Array:
        """For a peak that was put on a halo or a single galaxy, the error of that centre."""
        best = self.fit.best
        _, of_haloes = best.measure(lambda model: model.centres)
        centres = np.append(best.model.centres, best.deflectors.centres)
        errors = np.append(of_haloes.real, best.deflectors.position_errors)
        return (peaks[:, None] == centres) @ errors

    def draws(self, rng: np.random.Generator, causes: Sequence[Cause] = ()) -> LensDraws:
        """Draws of the whole lens. Where the images fix it, those ``causes`` hardly shift it."""
        return self.fit.draws(rng, DRAWS)

    @property
    def predictions(self) -> Predictions:
        """Where the lens puts the images."""
        return self._predictions

    def redrawn(self, rng: np.random.Generator) -> JointMap:
        """A draw from the posterior."""
        return JointMap.of(self.fit.draws(rng, 1)[0], self.map.grid)

    def seen_through(self, other: Any) -> JointMap:
        """The map that would have been found with an ``other``, weak lens in the way."""
        best = self.fit.best
        lenses = [self.fit.lens, best.lens_after(best.step_for(other)), best.fitted.point.lens]
        return JointMap.of(blend(lenses, np.array([1, 1, -1])), self.map.grid)

    @property
    def miscentring(self) -> float:
        """As for any solution, but only if it is over `OFF_CENTRE`."""
        offset = super().miscentring
        return offset if offset > OFF_CENTRE else 0.0
