"""The function that the likelihood fit minimises, with its analytic gradient."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from lenscore.beyond.haloes import Haloes, pixel_means
from lenscore.beyond.inner_shear import InnerShear
from lenscore.beyond.prior import Prior
from lenscore.beyond.settings import PAPER_SCATTER, Settings
from lenscore.beyond.shape_models import ExactChi, GaussianEpsilon, mean_epsilon
from lenscore.physics import Array
from lenscore.physics.galaxies import Galaxies
from lenscore.physics.grid import Grid
from lenscore.physics.local import abs2, add_mass_sheet, sheet_between

MARGIN = 0.17  # of the field, on each side: mass out there shears the galaxies inside
WIDEST_MARGIN = 32  # in default pixels; over a correlation length, so a wide field needs no more
PIXEL = 0.125  # arcminutes, for the paper's galaxies
PEDESTAL = 8  # in errors of the mean shape: the noise of a map with 8 × 8 cells
FAINTEST = 1e-5  # κ of a halo far beyond its cut, where only rounding is left
PIN = 0.02  # how far ln(mean κ) may stray from the anchor


class Posterior:
    """−ln(likelihood × prior) of a vector x: ln κ on a padded grid."""

    def __init__(self, galaxies: Galaxies, settings: Settings) -> None:
        assert settings.anchor, "the fit needs the mass sheet pinned"
        coarse = settings.grid
        self.spacing = settings.spacing(len(galaxies))
        wanted = PIXEL * self.spacing * max(1, settings.scatter / PAPER_SCATTER)
        self.step = step = max(1, round(coarse.pixel / wanted))
        nx, ny = ((n - 1) * step + 1 for n in (coarse.nx, coarse.ny))
        self.field = Grid(nx, ny, coarse.pixel / step, coarse.centre)
        widest = WIDEST_MARGIN * wanted / self.field.pixel
        nx, ny = (
            fft.next_fast_len(int(n + 2 * min(MARGIN * n, widest)), real=True) for n in (nx, ny)
        )
        self.grid = Grid(nx, ny, self.field.pixel)
        self.inner = self.field.within(self.grid)
        self.shear = InnerShear(self.grid.shape, self.inner)
        self.galaxies, self.weight = galaxies, galaxies.weight / galaxies.weight.mean()
        self.sample = self.field.bilinear(galaxies.position)
        self.spread = self.sample.T.tocsr()
        anchor = settings.anchor
        region = anchor.region.ravel()[coarse.cells(self.field.points)]
        self.region = region / region.sum()
        self.haloes = replace(anchor.haloes, sheet=0.0) if anchor.haloes else None
        self.base, self.beyond_pixels = np.zeros(self.grid.shape), (np.zeros(1), np.zeros(1))
        if self.haloes:
            self._stand_on(self.haloes)
            self.target = float(np.vdot(self.region, self.base[self.inner]))
        else:
            # A flat positive map pinned below the noise would flatten its outskirts. So it is
            # pinned on a pedestal if need be, which a negative sheet takes away again.
            pedestal = PEDESTAL * max(settings.scatter, 0.05) / np.sqrt(len(galaxies))
            self.target = max(anchor.kappa, pedestal)
        self.sheet = sheet_between(self.target, anchor.kappa)

    def _stand_on(self, haloes: Haloes) -> None:
        """Let the pixels matter only where they differ from the ``haloes``.

        Those are exact at each galaxy, so they bring their cusps, and their mass beyond the grid.
        """
        points = self.grid.points - self.grid.points[self.inner][0, 0] + self.field.points[0, 0]
        self.base = np.maximum(pixel_means(haloes, points, self.grid.pixel)[0], FAINTEST)
        kappa, gamma = haloes(self.galaxies.position)
        self.beyond_pixels = (
            kappa - self.sample @ self.base[self.inner].ravel(),
            gamma - self.sample @ self.shear(self.base).ravel(),
        )

    def log_kappa(self, x: Array) -> Array:
        """``x`` as a map."""
        return x.reshape(self.grid.shape)

    def maps(self, x: Array) -> tuple[Array, Array]:
        """κ and γ of the pixels on the observed field, before the sheet."""
        kappa = np.exp(self.log_kappa(x))
        return kappa[self.inner], self.shear(kappa)

    def at_galaxies(self, kappa: Array, gamma: Array) -> tuple[Array, Array]:
        """1 − κ and γ for each galaxy's own redshift, after the sheet."""
        efficiency, (more_kappa, more_gamma) = self.galaxies.efficiency, self.beyond_pixels
        u = 1 - efficiency * add_mass_sheet(self.sample @ kappa.ravel() + more_kappa, self.sheet)
        return u, efficiency * (1 - self.sheet) * (self.sample @ gamma.ravel() + more_gamma)

    def __call__(
        self, x: Array, shapes: ExactChi | GaussianEpsilon, prior: Prior
    ) -> tuple[float, Array]:
        """The value and its gradient."""
        kappa, gamma = self.maps(x)
        cost, by_u, by_gamma = shapes(self.galaxies, *self.at_galaxies(kappa, gamma))
        least = cost.min(axis=0)
        chance = np.exp(least - cost)  # of each redshift that a galaxy may have
        value = np.sum(self.weight * (least - np.log(chance.mean(axis=0))))
        share = self.galaxies.efficiency * chance * (self.weight / chance.sum(axis=0))
        by_kappa = (self.spread @ -(share * by_u).sum(axis=0)).reshape(kappa.shape)
        by_gamma = (self.spread @ (share * by_gamma).sum(axis=0)).reshape(kappa.shape)

        mean = np.vdot(self.region, kappa)
        stray = np.log(mean / self.target) / PIN
        pull = (1 - self.sheet) * self.shear.adjoint(by_gamma)
        pull[self.inner] += (1 - self.sheet) * by_kappa + self.region * (stray / PIN / mean)
        penalty, gradient = prior(self.log_kappa(x))
        gradient += pull * np.exp(self.log_kappa(x))
        return value + stray**2 / 2 + penalty, gradient.ravel()

    def means(self, x: Array) -> tuple[Array, Array]:
        """`mean_epsilon` for each redshift that each galaxy may have."""
        return mean_epsilon(*self.at_galaxies(*self.maps(x)))

    def expected(self, x: Array) -> tuple[Array, Array]:
        """Each galaxy's mean ε, and the square of its sensitivity to the lens."""
        mean, larger = self.means(x)
        sensitivity = self.galaxies.efficiency**2 * (1 + abs2(mean)) / np.maximum(larger, 0.02)
        return mean.mean(axis=0), sensitivity.mean(axis=0)

    def information(self, x: Array, noise: GaussianEpsilon) -> Array:
        """Roughly, the precision with which the galaxies measure ln κ in each pixel."""
        mean, sensitivity = self.expected(x)
        each = self.weight * sensitivity / noise.variance(mean)
        total = np.zeros(self.grid.shape)
        total[self.inner] = (self.spread @ each).reshape(self.field.shape)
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
