"""The function that the likelihood fit minimises, with its analytic gradient."""

from collections.abc import Callable

import numpy as np
from scipy import fft, ndimage

from lenscore.physics import Array
from lenscore.physics.local import abs2, add_mass_sheet, sheet_between
from lensmap.fit.evidence.shape_models import LEAST_SCATTER, ExactChi, GaussianEpsilon, mean_epsilon
from lensmap.fit.pixels.inner_shear import InnerShear
from lensmap.fit.pixels.prior import Prior
from lensmap.fit.problem import Problem

#: Of the field, on each side. Mass out there shears the galaxies inside, but its pixels cost time.
MARGIN = 0.17
WIDEST_MARGIN = 32  # in default pixels; over a correlation length, so a wide field needs no more
PIXEL = 0.125  # arcminutes, for the paper's galaxies; finer resolves arcs better, and is slower
#: The least mean κ of a map without haloes, in errors of the mean shape. Lower flattens the
#: outskirts, since ln κ cannot follow noise below zero; higher weakens the prior on peaks.
PEDESTAL = 8
FAINTEST = 1e-5  # κ of a halo far beyond its cut, where only rounding is left
PIN = 0.02  # how far ln(mean κ) may stray from its level; a tighter pin slows the minimiser


class Posterior:
    """−ln(likelihood × prior) of a vector x: ln κ on a padded grid.

    The likelihood is that of the shapes, and of the problem's other terms.
    """

    def __init__(self, problem: Problem) -> None:
        galaxies, field, level = problem.galaxies, problem.field, problem.level
        wanted = PIXEL * field.resolution(len(galaxies))
        self.step = max(1, round(field.grid.pixel / wanted))
        self.observed = field.grid.refined(self.step)
        widest = WIDEST_MARGIN * wanted / self.observed.pixel
        ny, nx = (int(n + 2 * min(MARGIN * n, widest)) for n in self.observed.shape)
        self.grid = self.observed.enlarged(*(fft.next_fast_len(n, real=True) for n in (nx, ny)))
        self.inner = self.observed.within(self.grid)
        self.shear = InnerShear(self.grid.shape, self.inner)
        self.galaxies, self.weight = galaxies, galaxies.weight / galaxies.weight.mean()

        # The lens is needed at the galaxies, and then at each term's positions.
        self.terms = problem.terms
        places = [galaxies.position, *(term.positions for term in self.terms)]
        self.starts = np.cumsum([each.size for each in places[:-1]], dtype=int)
        positions = np.concatenate(places)
        self.sample = self.observed.bilinear(positions)
        self.spread = self.sample.T.tocsr()
        region = level.region.ravel()[field.grid.cells(self.observed.points)]
        self.region = region / region.sum()

        self.haloes = problem.model.on_sheet(0) if problem.model else None
        self.base, self.beyond_pixels = np.zeros(self.grid.shape), (np.zeros(1), np.zeros(1))
        if self.haloes:
            # The haloes are exact at each position, with their cusps and their mass beyond the
            # grid. So the pixels matter only where they differ from them.
            self.base = np.maximum(self.haloes.pixel_means(self.grid)[0], FAINTEST)
            kappa, gamma = self.haloes(positions)
            self.beyond_pixels = (
                kappa - self.sample @ self.base[self.inner].ravel(),
                gamma - self.sample @ self.shear(self.base).ravel(),
            )
            self.target = float(np.vdot(self.region, self.base[self.inner]))
        else:  # a negative sheet takes the pedestal away again
            pedestal = PEDESTAL * max(field.scatter, LEAST_SCATTER) / np.sqrt(len(galaxies))
            self.target = max(level.kappa, pedestal)
        self.sheet = sheet_between(self.target, level.kappa)

    def log_kappa(self, x: Array) -> Array:
        """``x`` as a map."""
        return x.reshape(self.grid.shape)

    def maps(self, x: Array) -> tuple[Array, Array]:
        """κ and γ of the pixels on the observed field, before the sheet."""
        kappa = np.exp(self.log_kappa(x))
        return kappa[self.inner], self.shear(kappa)

    def lens_at(self, kappa: Array, gamma: Array) -> list[tuple[Array, Array]]:
        """From `maps` to κ and γ after the sheet: at the galaxies, and then for each term."""
        more_kappa, more_gamma = self.beyond_pixels
        kappa = add_mass_sheet(self.sample @ kappa.ravel() + more_kappa, self.sheet)
        gamma = (1 - self.sheet) * (self.sample @ gamma.ravel() + more_gamma)
        return list(zip(np.split(kappa, self.starts), np.split(gamma, self.starts), strict=True))

    def _score_shapes(
        self, shapes: ExactChi | GaussianEpsilon, kappa: Array, gamma: Array
    ) -> tuple[float, Array, Array]:
        """−ln p of the shapes, summed over each galaxy's possible redshifts, and its gradient."""
        efficiency = self.galaxies.efficiency
        cost, by_u, by_gamma = shapes(self.galaxies, 1 - efficiency * kappa, efficiency * gamma)
        least = cost.min(axis=0)
        chance = np.exp(least - cost)
        value = np.sum(self.weight * (least - np.log(chance.mean(axis=0))))
        share = efficiency * chance * (self.weight / chance.sum(axis=0))
        return value, -(share * by_u).sum(axis=0), (share * by_gamma).sum(axis=0)

    def __call__(
        self, x: Array, shapes: ExactChi | GaussianEpsilon, prior: Prior
    ) -> tuple[float, Array]:
        """The value and its gradient."""
        kappa, gamma = self.maps(x)
        at_galaxies, *others = self.lens_at(kappa, gamma)
        scores = [self._score_shapes(shapes, *at_galaxies)]
        scores += [term.score(*lens) for term, lens in zip(self.terms, others, strict=True)]
        values, *slopes = zip(*scores, strict=True)
        by_kappa, by_gamma = ((self.spread @ np.hstack(s)).reshape(kappa.shape) for s in slopes)

        mean = np.vdot(self.region, kappa)
        stray = np.log(mean / self.target) / PIN
        pull = (1 - self.sheet) * self.shear.adjoint(by_gamma)
        pull[self.inner] += (1 - self.sheet) * by_kappa + self.region * (stray / PIN / mean)
        penalty, gradient = prior(self.log_kappa(x))
        gradient += pull * np.exp(self.log_kappa(x))
        return sum(values) + stray**2 / 2 + penalty, gradient.ravel()

    def means(self, x: Array) -> tuple[Array, Array]:
        """`mean_epsilon` for each redshift that each galaxy may have."""
        (kappa, gamma), efficiency = self.lens_at(*self.maps(x))[0], self.galaxies.efficiency
        return mean_epsilon(1 - efficiency * kappa, efficiency * gamma)

    def expected(self, x: Array) -> tuple[Array, Array]:
        """Each galaxy's mean ε, and the square of its sensitivity to the lens."""
        mean, larger = self.means(x)
        sensitivity = self.galaxies.efficiency**2 * (1 + abs2(mean)) / np.maximum(larger, 0.02)
        purity = self.galaxies.purity
        return purity * mean.mean(axis=0), purity**2 * sensitivity.mean(axis=0)

    def information(self, x: Array, noise: GaussianEpsilon) -> Array:
        """Roughly, the precision with which the galaxies measure ln κ in each pixel."""
        (mean, sensitivity), purity = self.expected(x), self.galaxies.purity
        each = self.weight * sensitivity / noise.variance(mean / purity, purity)
        total = np.zeros(self.grid.shape)
        total[self.inner] = (self.spread[:, : each.size] @ each).reshape(self.observed.shape)
        return ndimage.gaussian_filter(total, 4) * np.exp(2 * self.log_kappa(x))

    def preconditioner(
        self, x: Array, noise: GaussianEpsilon, prior: Prior
    ) -> Callable[[Array], Array]:
        """An approximate inverse Hessian near ``x``."""
        on_map = prior.preconditioner(self.information(x, noise))
        # The pin is one very stiff direction, which the Sherman–Morrison formula takes out.
        pin = np.zeros(self.grid.shape)
        pin[self.inner] = self.region * np.exp(self.log_kappa(x)[self.inner])
        pin /= pin.sum() * PIN
        response = on_map(pin)
        stiffness = 1 + np.vdot(pin, response)

        def apply(gradient: Array) -> Array:
            field = self.log_kappa(gradient)
            scaled = on_map(field) - response * (np.vdot(response, field) / stiffness)
            return scaled.ravel()

        return apply
