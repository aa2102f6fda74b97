"""The function that the likelihood fit minimises, with its analytic gradient."""

from collections.abc import Callable

import numpy as np
from scipy import fft, ndimage

from lenscore.physics import Array, Grid
from lenscore.physics.local import abs2, add_mass_sheet, sheet_between
from lensmap.fit.evidence.shape_models import LEAST_SCATTER, ExactChi, GaussianEpsilon, mean_epsilon
from lensmap.fit.haloes.halo_sum import HaloSum
from lensmap.fit.pixels.inner_shear import InnerShear
from lensmap.fit.pixels.prior import Prior
from lensmap.fit.problem import Problem

#: The margin added on each side, as a share of the field. Mass out there shears the galaxies
#: inside, but its pixels cost time.
MARGIN = 0.17
#: The limit on the margin, in default pixels. It exceeds the prior's correlation length, so a wide
#: field needs no more.
WIDEST_MARGIN = 32
PIXEL = 0.125  # arcminutes, for the paper's galaxies; finer resolves arcs better, and is slower
#: The least mean κ of a map without haloes, in standard errors of the catalogue's mean shape. A
#: lower value flattens the outskirts, since ln κ cannot follow noise below κ = 0; a higher value
#: weakens the prior on peaks.
PEDESTAL = 8
FAINTEST = 1e-5  # the floor on the haloes' κ; far beyond a halo's cut, only rounding error is left
PIN = 0.02  # the error allowed to ln(mean κ) about its target; a tighter pin slows the minimiser

_LEAST_DENOMINATOR = 0.02  # keeps a galaxy's sensitivity finite where 1 − κ and γ both vanish
_INFORMATION_SMOOTHING = 4  # pixels; the σ of the Gaussian that spreads each galaxy's information


class Posterior:
    """−ln(likelihood × prior) as a function of x, the flattened map of ln κ on a padded grid.

    The likelihood is that of the shapes and of the problem's other terms. Shapes leave the mass
    sheet free, so a penalty, the "pin", holds the pixels' mean κ in the region of ``problem.level``
    near ``target``. The transformation (4.10) with λ = ``sheet`` then takes that mean to the level
    that the problem asks for.

    The attributes that describe the pixels are:

    - ``observed``: the field's grid, with pixels ``step`` times smaller.
    - ``grid``: ``observed`` with a margin. The slices ``inner`` cut the margin off again.
    - ``sample``: the sparse matrix that interpolates a map on ``observed`` to the positions of the
      galaxies and the terms. ``spread`` is its transpose.
    - ``base``: the κ of the fitted ``haloes`` on ``grid``, or zero if there are none.
    """

    def __init__(self, problem: Problem) -> None:
        galaxies = problem.galaxies
        field = problem.field
        level = problem.level
        self.galaxies = galaxies
        self.weight = galaxies.weight / galaxies.weight.mean()
        self.terms = problem.terms

        default_pixel = PIXEL * field.resolution(len(galaxies))
        self.step = max(1, round(field.grid.pixel / default_pixel))
        self.observed = field.grid.refined(self.step)
        self.grid = _with_margin(self.observed, default_pixel)
        self.inner = self.observed.within(self.grid)
        self.shear = InnerShear(self.grid.shape, self.inner)

        # The lens is needed at the galaxies, and then at each term's positions.
        groups = [galaxies.position, *(term.positions for term in self.terms)]
        positions = np.concatenate(groups)
        self.starts = np.cumsum([group.size for group in groups[:-1]], dtype=int)
        self.sample = self.observed.bilinear(positions)
        self.spread = self.sample.T.tocsr()

        in_region = level.region.ravel()[field.grid.cells(self.observed.points)]
        self.region = in_region / in_region.sum()  # weights that average a map over the region

        self.haloes = problem.model.on_sheet(0) if problem.model else None
        if self.haloes:
            halo_kappa, _ = self.haloes.pixel_means(self.grid)
            self.base = np.maximum(halo_kappa, FAINTEST)
            self.beyond_pixels = self._missed_by_pixels(self.haloes, positions)
            self.target = float(np.vdot(self.region, self.base[self.inner]))
        else:
            self.base = np.zeros(self.grid.shape)
            self.beyond_pixels = np.zeros(1), np.zeros(1)
            # If the pedestal is above the level, a negative sheet takes it away again.
            pedestal = PEDESTAL * max(field.scatter, LEAST_SCATTER) / np.sqrt(len(galaxies))
            self.target = max(level.kappa, pedestal)
        self.sheet = sheet_between(self.target, level.kappa)

    def _missed_by_pixels(self, haloes: HaloSum, positions: Array) -> tuple[Array, Array]:
        """The haloes' exact κ and γ at ``positions``, less what their pixel map ``base`` gives.

        Adding this difference restores the haloes' cusps and their mass beyond the grid. So the
        pixels matter only where they differ from the haloes.
        """
        exact_kappa, exact_gamma = haloes(positions)
        pixel_kappa = self.sample @ self.base[self.inner].ravel()
        pixel_gamma = self.sample @ self.shear(self.base).ravel()
        return exact_kappa - pixel_kappa, exact_gamma - pixel_gamma

    def log_kappa(self, x: Array) -> Array:
        """The vector ``x`` as a map on the padded grid."""
        return x.reshape(self.grid.shape)

    def maps(self, x: Array) -> tuple[Array, Array]:
        """The pixels' κ and γ on the observed grid, before the mass sheet is applied."""
        kappa = np.exp(self.log_kappa(x))
        return kappa[self.inner], self.shear(kappa)

    def lens_at(self, kappa: Array, gamma: Array) -> list[tuple[Array, Array]]:
        """Interpolate the result of `maps` to the data, and apply the mass sheet.

        The list holds κ and γ at the galaxies, and then κ and γ at each term's positions.
        """
        missed_kappa, missed_gamma = self.beyond_pixels
        kappa = add_mass_sheet(self.sample @ kappa.ravel() + missed_kappa, self.sheet)
        gamma = (1 - self.sheet) * (self.sample @ gamma.ravel() + missed_gamma)
        kappa_groups = np.split(kappa, self.starts)
        gamma_groups = np.split(gamma, self.starts)
        return list(zip(kappa_groups, gamma_groups, strict=True))

    def _score_shapes(
        self, shapes: ExactChi | GaussianEpsilon, kappa: Array, gamma: Array
    ) -> tuple[float, Array, Array]:
        """−ln p of all shapes, and its derivatives by κ and by γ at each galaxy.

        Each galaxy's likelihood is averaged over its possible redshifts, which are axis 0.
        """
        efficiency = self.galaxies.efficiency
        cost, by_u, by_gamma = shapes(self.galaxies, 1 - efficiency * kappa, efficiency * gamma)
        lowest_cost = cost.min(axis=0)  # taken out so that the exponential cannot underflow
        relative_likelihood = np.exp(lowest_cost - cost)
        galaxy_cost = lowest_cost - np.log(relative_likelihood.mean(axis=0))
        value = np.sum(self.weight * galaxy_cost)

        # Each redshift adds to the derivatives in proportion to its posterior probability.
        normalised_weight = self.weight / relative_likelihood.sum(axis=0)
        share = efficiency * relative_likelihood * normalised_weight
        return value, -(share * by_u).sum(axis=0), (share * by_gamma).sum(axis=0)

    def _score_data(
        self, shapes: ExactChi | GaussianEpsilon, kappa: Array, gamma: Array
    ) -> tuple[float, Array, Array]:
        """−ln(likelihood) of the shapes and all terms, given the result of `maps`.

        Also return its derivatives by κ and γ after the sheet, as maps on the observed grid.
        """
        at_galaxies, *at_terms = self.lens_at(kappa, gamma)
        scores = [self._score_shapes(shapes, *at_galaxies)]
        for term, lens in zip(self.terms, at_terms, strict=True):
            scores.append(term.score(*lens))
        values, kappa_slopes, gamma_slopes = zip(*scores, strict=True)
        by_kappa = self.spread @ np.hstack(kappa_slopes)
        by_gamma = self.spread @ np.hstack(gamma_slopes)
        return sum(values), by_kappa.reshape(kappa.shape), by_gamma.reshape(kappa.shape)

    def __call__(
        self, x: Array, shapes: ExactChi | GaussianEpsilon, prior: Prior
    ) -> tuple[float, Array]:
        """−ln(posterior) up to a constant, and its gradient by ``x``.

        ``shapes`` is the model that gives the probability of each galaxy's shape.
        """
        log_kappa = self.log_kappa(x)
        kappa, gamma = self.maps(x)
        data_cost, by_kappa, by_gamma = self._score_data(shapes, kappa, gamma)

        mean_kappa = np.vdot(self.region, kappa)
        pin_residual = np.log(mean_kappa / self.target) / PIN
        pin_by_kappa = self.region * (pin_residual / PIN / mean_kappa)

        # Every pixel acts through its shear, and the observed pixels also through their own κ.
        by_pixel_kappa = (1 - self.sheet) * self.shear.adjoint(by_gamma)
        by_pixel_kappa[self.inner] += (1 - self.sheet) * by_kappa + pin_by_kappa

        prior_cost, gradient = prior(log_kappa)
        gradient += by_pixel_kappa * np.exp(log_kappa)
        return data_cost + pin_residual**2 / 2 + prior_cost, gradient.ravel()

    def means(self, x: Array) -> tuple[Array, Array]:
        """The two results of `mean_epsilon` for the map ``x``, each ``[redshift, galaxy]``."""
        kappa, gamma = self.lens_at(*self.maps(x))[0]
        efficiency = self.galaxies.efficiency
        return mean_epsilon(1 - efficiency * kappa, efficiency * gamma)

    def expected(self, x: Array) -> tuple[Array, Array]:
        """Each galaxy's expected ε, and roughly the square of that ε's derivative by κ and γ.

        Both are averaged over the galaxy's possible redshifts, and diluted by its purity.
        """
        mean, denominator = self.means(x)
        denominator = np.maximum(denominator, _LEAST_DENOMINATOR)
        sensitivity = self.galaxies.efficiency**2 * (1 + abs2(mean)) / denominator
        purity = self.galaxies.purity
        return purity * mean.mean(axis=0), purity**2 * sensitivity.mean(axis=0)

    def information(self, x: Array, noise: GaussianEpsilon) -> Array:
        """A rough map of the inverse variance with which the shapes measure ln κ in each pixel."""
        mean, sensitivity = self.expected(x)
        purity = self.galaxies.purity
        per_galaxy = self.weight * sensitivity / noise.variance(mean / purity, purity)
        galaxies_to_pixels = self.spread[:, : per_galaxy.size]
        per_pixel = np.zeros(self.grid.shape)
        per_pixel[self.inner] = (galaxies_to_pixels @ per_galaxy).reshape(self.observed.shape)
        about_kappa = ndimage.gaussian_filter(per_pixel, _INFORMATION_SMOOTHING)
        return about_kappa * np.exp(2 * self.log_kappa(x))  # dκ = κ d ln κ

    def preconditioner(
        self, x: Array, noise: GaussianEpsilon, prior: Prior
    ) -> Callable[[Array], Array]:
        """A function that multiplies a gradient by an approximate inverse Hessian near ``x``."""
        without_pin = prior.preconditioner(self.information(x, noise))

        # The pin adds one very stiff direction to the Hessian: the gradient of its residual. The
        # Sherman–Morrison formula corrects the inverse for that.
        pin_gradient = np.zeros(self.grid.shape)
        pin_gradient[self.inner] = self.region * np.exp(self.log_kappa(x)[self.inner])
        pin_gradient /= pin_gradient.sum() * PIN
        response = without_pin(pin_gradient)
        stiffness = 1 + np.vdot(pin_gradient, response)

        def apply(gradient: Array) -> Array:
            gradient_map = gradient.reshape(self.grid.shape)
            pin_correction = response * (np.vdot(response, gradient_map) / stiffness)
            return (without_pin(gradient_map) - pin_correction).ravel()

        return apply


def _with_margin(observed: Grid, default_pixel: float) -> Grid:
    """The ``observed`` grid with a margin on every side, rounded up to sizes that suit the FFT."""
    widest_margin = WIDEST_MARGIN * default_pixel / observed.pixel

    def padded_length(length: int) -> int:
        margin = min(MARGIN * length, widest_margin)
        return fft.next_fast_len(int(length + 2 * margin), real=True)

    return observed.enlarged(padded_length(observed.nx), padded_length(observed.ny))
