"""The function that the likelihood fit minimises, with its analytic gradient."""

from collections.abc import Callable

import numpy as np
from scipy import fft, ndimage

from lenscore.beyond.inner_shear import InnerShear
from lenscore.beyond.prior import Prior
from lenscore.beyond.settings import PAPER_DENSITY, PAPER_SCATTER, Settings
from lenscore.beyond.shape_models import ExactChi, GaussianEpsilon, mean_epsilon
from lenscore.physics import Array
from lenscore.physics.galaxies import Galaxies
from lenscore.physics.grid import Grid
from lenscore.physics.local import abs2, sheet_between

MARGIN = 0.17  # of the field, on each side: mass out there shears the galaxies inside
WIDEST_MARGIN = 32  # in default pixels; over a correlation length, so a wide field needs no more
PIXEL = 0.125  # arcminutes, for the paper's galaxies
PEDESTAL = 8  # in errors of the mean shape: the noise of a map with 8 × 8 cells
PIN = 0.02  # how far ln(mean κ) may stray from the anchor
SHEET_SCALE = 0.03  # the expected uncertainty of a free sheet; it only scales the search


class Posterior:
    """−ln(likelihood × prior) of a vector x: ln κ on a padded grid, and last a mass sheet λ."""

    def __init__(self, galaxies: Galaxies, settings: Settings) -> None:
        assert settings.anchor, "the fit needs the mass sheet pinned"
        coarse = settings.grid
        #: The distance between galaxies, in units of the paper's.
        self.spacing = coarse.pixel * np.sqrt(
            PAPER_DENSITY * settings.covered.sum() / len(galaxies)
        )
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
        # A positive map pinned below the noise would flatten its outskirts. So it is pinned on a
        # pedestal if need be, which a negative sheet takes away again.
        pedestal = PEDESTAL * max(settings.scatter, 0.05) / np.sqrt(len(galaxies))
        self.target, self.free = max(settings.anchor.kappa, pedestal), settings.anchor.free
        self.sheet = sheet_between(self.target, settings.anchor.kappa)
        region = settings.anchor.region.ravel()[coarse.cells(self.field.points)]
        self.region = region / region.sum()

    def log_kappa(self, x: Array) -> Array:
        """The map in ``x``."""
        return x[:-1].reshape(self.grid.shape)

    def maps(self, x: Array) -> tuple[Array, Array]:
        """κ and γ on the observed field, before the sheet."""
        kappa = np.exp(self.log_kappa(x))
        return kappa[self.inner], self.shear(kappa)

    def at_galaxies(self, kappa: Array, gamma: Array, sheet: float) -> tuple[Array, Array]:
        """1 − κ and γ for each galaxy's own redshift, after the sheet."""
        efficiency = self.galaxies.efficiency
        u = 1 - efficiency * (sheet + (1 - sheet) * (self.sample @ kappa.ravel()))
        return u, efficiency * (1 - sheet) * (self.sample @ gamma.ravel())

    def __call__(
        self, x: Array, shapes: ExactChi | GaussianEpsilon, prior: Prior
    ) -> tuple[float, Array]:
        """The value and its gradient."""
        sheet, (kappa, gamma) = x[-1], self.maps(x)
        cost, by_u, by_gamma = shapes(self.galaxies, *self.at_galaxies(kappa, gamma, sheet))
        least = cost.min(axis=0)
        chance = np.exp(least - cost)  # of each redshift that a galaxy may have
        value = np.sum(self.weight * (least - np.log(chance.mean(axis=0))))
        share = self.galaxies.efficiency * chance * (self.weight / chance.sum(axis=0))
        by_kappa = (self.spread @ -(share * by_u).sum(axis=0)).reshape(kappa.shape)
        by_gamma = (self.spread @ (share * by_gamma).sum(axis=0)).reshape(kappa.shape)
        by_sheet = np.vdot(by_kappa, 1 - kappa) - np.vdot(by_gamma, gamma).real

        mean = np.vdot(self.region, kappa)
        stray = np.log(mean / self.target) / PIN
        pull = (1 - sheet) * self.shear.adjoint(by_gamma)
        pull[self.inner] += (1 - sheet) * by_kappa + self.region * (stray / PIN / mean)
        penalty, gradient = prior(self.log_kappa(x))
        gradient += pull * np.exp(self.log_kappa(x))
        return value + stray**2 / 2 + penalty, np.append(gradient, by_sheet)

    def means(self, x: Array) -> tuple[Array, Array]:
        """`mean_epsilon` for each redshift that each galaxy may have."""
        return mean_epsilon(*self.at_galaxies(*self.maps(x), x[-1]))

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
        self, x: Array, noise: GaussianEpsilon, prior: Prior, free: bool
    ) -> Callable[[Array], Array]:
        """An approximate inverse Hessian near ``x``. It holds the sheet still unless ``free``."""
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
            return np.append(scaled, free * SHEET_SCALE**2 * gradient[-1])

        return apply
