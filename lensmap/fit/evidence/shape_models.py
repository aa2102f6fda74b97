"""How probable a galaxy's shape is, given κ and γ where it lies.

A model is called with the galaxies, u = 1 − κ and γ. It returns three arrays with a value for each
galaxy: −ln p up to a constant, its derivative by u, and its derivative by γ. The last is complex:
the real part is the derivative by γ₁, and the imaginary part that by γ₂.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from lenscore.physics import AnyLens, Array, Galaxies
from lenscore.physics.local import abs2

#: The least noise per component of ε, which allows for what pixels cannot resolve. Less noise lets
#: single arcs dominate the fit; more wastes the precision of round sources.
LEAST_NOISE = 0.02
#: The least scatter per component of ε that is assumed before the noise has been measured, even for
#: circular sources.
LEAST_SCATTER = 0.05

_SMALL_SHARE = 1e-4  # of a second lens, for the finite difference that gives its linear effect
_REWEIGHTINGS = 8  # rounds of weighted least squares for the noise levels


def _dot(a: Array, b: Array) -> Array:
    """The scalar product of complex numbers taken as plane vectors, Re(a b*)."""
    return a.real * b.real + a.imag * b.imag


def mean_epsilon(u: Array, gamma: Array) -> tuple[Array, Array]:
    """The expected ε behind u = 1 − κ and γ, and the denominator of that ε.

    The expected ε is the reduced shear g of Eq. (2.17), or 1/g* where \\|g\\| > 1. Both are γu over
    the larger of u² and \\|γ\\|², which is the denominator returned.
    """
    denominator = np.maximum(np.maximum(u * u, abs2(gamma)), 1e-30)
    return gamma * (u / denominator), denominator


def expected(galaxies: Galaxies, kappa: Array, gamma: Array) -> Array:
    """Each galaxy's expected ε, averaged over its possible redshifts and diluted by its purity."""
    return galaxies.purity * at_each_redshift(galaxies, kappa, gamma).mean(axis=0)


def at_each_redshift(galaxies: Galaxies, kappa: Array, gamma: Array) -> Array:
    """The expected ε of a lensed source, as ``[redshift, galaxy]``."""
    efficiency = galaxies.efficiency
    return mean_epsilon(1 - efficiency * kappa, efficiency * gamma)[0]


def with_more_lens(galaxies: Galaxies, lens: tuple[Array, Array], other: AnyLens) -> Galaxies:
    """The galaxies with their shapes changed, to first order, by adding an ``other`` lens.

    ``lens`` is the κ and γ, at the galaxies, of the lens that they are already seen through.
    """
    kappa, gamma = lens
    other_kappa, other_gamma = other(galaxies.position)
    # First order, since an arc that changed its parity would not follow a fit's linear response.
    before = expected(galaxies, kappa, gamma)
    after = expected(
        galaxies, kappa + _SMALL_SHARE * other_kappa, gamma + _SMALL_SHARE * other_gamma
    )
    change = (1 / _SMALL_SHARE) * (after - before)
    return replace(galaxies, epsilon=galaxies.epsilon + change)


@dataclass(frozen=True)
class ExactChi:
    """The probability density of an image's χ, for sources of Eq. (2.22) with R = ``width``.

    The density depends on the lens only through the distortion δ of Eq. (2.12). So it is smooth
    across critical curves, and a fit can move those curves freely. Each arc puts a spike in the
    likelihood where its critical curve passes; ``floor`` is added to 1 − \\|δ\\|² to blunt it.
    """

    width: float
    floor: float

    def __call__(self, galaxies: Galaxies, u: Array, gamma: Array) -> tuple[Array, Array, Array]:
        """−ln p of each galaxy's χ, and its derivatives by u and by γ."""
        chi = galaxies.chi
        normalisation = 2 / np.maximum(u * u + abs2(gamma), 1e-30)
        delta = gamma * (u * normalisation)  # Eq. (2.12)
        slack = 1 + self.floor - abs2(delta)  # 1 − |δ|², which vanishes on critical curves
        mismatch = 1 + self.floor / 3 - _dot(delta, chi)  # 1 − Re(δχ*)

        # (1 − |χs|²)/R² for the source's shape χs: the exponent of Eq. (2.22), up to a constant.
        roundness = (1 - abs2(chi)) * slack / (mismatch * self.width) ** 2
        # The logarithm is that of the Jacobian from the source's χ to the image's.
        cost = 1.5 * np.log(mismatch**2 / slack) - roundness

        common_factor = 3 + 2 * roundness
        by_delta = delta * (common_factor / slack) - chi * (common_factor / mismatch)
        along_delta = _dot(by_delta, delta)
        by_u = (_dot(by_delta, gamma) - along_delta * u) * normalisation
        by_gamma = (u * by_delta - along_delta * gamma) * normalisation
        return cost, by_u, by_gamma


@dataclass(frozen=True, eq=False)
class GaussianEpsilon:
    """A Gaussian distribution of ε about its expected value m.

    Each component of ε has three independent sources of scatter:

    - the source's own shape, with an rms of ``intrinsic`` × (1 − \\|m\\|²);
    - the measurement, with an rms of ``noise``;
    - the unknown redshift, with an rms of ``spread`` × \\|m\\|.

    A variance that follows the map helps a fit find its way. But it also rewards the fit for
    raising \\|m\\| wherever the map has absorbed noise. So ``held`` may give fixed values of m,
    ``[redshift, galaxy]``, from which the variance is computed instead.
    """

    intrinsic: float
    noise: float
    spread: float = 0.0
    held: Array | None = None

    def variance(self, mean: Array, purity: Array | float = 1.0) -> Array:
        """The variance of each component of ε, where lensed sources have the expected ε ``mean``.

        A galaxy is such a source with probability ``purity``, and else an unlensed cluster member.
        """
        mean_squared = abs2(mean)
        lensed = ((1 - mean_squared) * self.intrinsic) ** 2 + self.spread**2 * mean_squared
        # The second term accounts for the distance between the means of sources and members.
        unlensed = self.intrinsic**2 + purity * mean_squared / 2
        return purity * lensed + (1 - purity) * unlensed + self.noise**2

    def variance_of(self, galaxies: Galaxies, means: Array) -> Array:
        """The `variance` of galaxies whose expected ε are ``means``, as ``[redshift, galaxy]``.

        If each galaxy has a p(z) of its own, the scatter that this causes is known. It counts
        wherever it exceeds that of ``spread``, which is only the sample's average.
        """
        mean = means.mean(axis=0)
        variance = self.variance(mean, galaxies.purity)
        if min(galaxies.efficiency.shape) == 1:
            return variance
        from_redshift = abs2(means - mean).mean(axis=0) / 2
        excess = np.maximum(from_redshift - self.spread**2 * abs2(mean), 0)
        return variance + galaxies.purity * excess

    def __call__(self, galaxies: Galaxies, u: Array, gamma: Array) -> tuple[Array, Array, Array]:
        """−ln p of each galaxy's ε, and its derivatives by u and by γ."""
        purity = galaxies.purity
        mean, denominator = mean_epsilon(u, gamma)
        residual = purity * mean - galaxies.epsilon
        variance = self.variance(mean if self.held is None else self.held, purity)
        misfit = abs2(residual) / (2 * variance)
        cost = misfit + np.log(variance)

        pull = residual
        if self.held is None:
            # The variance depends on m as well: its derivative is −purity × narrowing × m.
            narrowing = 4 * self.intrinsic**2 * (1 - abs2(mean)) - 2 * self.spread**2 - (1 - purity)
            pull = residual + narrowing * (misfit - 1) * mean
        by_mean = pull * (purity / variance)

        # m = γu/denominator, where the denominator is u² at positive parity and |γ|² at negative.
        positive_parity = u * u == denominator
        along_mean = 2 * _dot(by_mean, mean)
        by_u = _dot(by_mean, gamma) - np.where(positive_parity, along_mean, 0) * u
        by_gamma = u * by_mean - np.where(positive_parity, 0, along_mean) * gamma
        return cost, by_u / denominator, by_gamma / denominator

    @classmethod
    def fitted(cls, galaxies: Galaxies, mean: Array) -> "GaussianEpsilon":
        """The model whose three levels of scatter make the galaxies' residuals most probable.

        ``mean`` is each galaxy's expected ε, already diluted by its purity. The variance is linear
        in the squares of the levels, so these are fitted to the squared residuals by non-negative
        least squares.
        """
        purity = galaxies.purity
        mean_squared = abs2(mean / purity)
        from_members = purity * (1 - purity) * mean_squared / 2  # needs no fitted level
        observed = abs2(galaxies.epsilon - mean) / 2 - from_members
        per_intrinsic = 1 - purity * mean_squared * (2 - mean_squared)
        per_noise = np.ones(mean_squared.shape)
        per_spread = purity * mean_squared
        design = np.stack([per_intrinsic, per_noise, per_spread], axis=1)

        # The error of a squared residual is its variance, so each round weights by the last answer.
        variances, _ = nnls(design, observed)
        for _ in range(_REWEIGHTINGS):
            predicted = design @ variances + from_members + LEAST_NOISE**2
            inverse_error = np.sqrt(galaxies.weight) / predicted
            reweighted, _ = nnls(design * inverse_error[:, None], observed * inverse_error)
            variances = (variances + reweighted) / 2

        # With few arcs, noise cannot be told from the sources' shapes, and too little noise would
        # overrate the arcs. So variance moves from the shapes to the noise, until noise and spread
        # together reach the standard error of the noise's variance.
        whitened = design[:, :2] * inverse_error[:, None] / np.sqrt(galaxies.weight.mean())
        covariance = np.linalg.inv(whitened.T @ whitened + np.eye(2))
        standard_error = np.sqrt(covariance[1, 1])
        intrinsic_variance, noise_variance, spread_variance = variances
        moved = np.clip(standard_error - noise_variance - spread_variance, 0, intrinsic_variance)
        intrinsic, noise, spread = np.sqrt(variances + [-moved, moved, 0])
        return cls(intrinsic, max(noise, LEAST_NOISE), spread)
