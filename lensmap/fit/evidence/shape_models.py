"""How probable a galaxy's shape is, given κ and γ where it lies.

A model takes u = 1 − κ and γ. It gives −ln p up to a constant, and its derivatives by u and by γ
(the real part by γ₁, the imaginary part by γ₂).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from lenscore.physics import AnyLens, Array, Galaxies
from lenscore.physics.local import abs2

#: The least noise per component of ε, for what pixels cannot resolve. Less lets single arcs rule
#: the fit; more wastes the precision of round sources.
LEAST_NOISE = 0.02
LEAST_SCATTER = 0.05  # assumed even of circular sources, until the noise has been measured


def _dot(a: Array, b: Array) -> Array:
    return a.real * b.real + a.imag * b.imag


def mean_epsilon(u: Array, gamma: Array) -> tuple[Array, Array]:
    """The expected ε, which is g, or 1/g* where \\|g\\| > 1; and the larger of u² and \\|γ\\|²."""
    larger = np.maximum(np.maximum(u * u, abs2(gamma)), 1e-30)
    return gamma * (u / larger), larger


def expected(galaxies: Galaxies, kappa: Array, gamma: Array) -> Array:
    """Each galaxy's mean ε behind κ and γ, over its possible redshifts and its purity."""
    strength = galaxies.efficiency
    return galaxies.purity * mean_epsilon(1 - strength * kappa, strength * gamma)[0].mean(axis=0)


def with_more_lens(galaxies: Galaxies, lens: tuple[Array, Array], other: AnyLens) -> Galaxies:
    """The galaxies behind a ``lens``, given as κ and γ, after an ``other`` one has moved them."""
    (kappa, gamma), (more_kappa, more_gamma) = lens, other(galaxies.position)
    # First order, since an arc that changed its parity would not follow a fit's linear response.
    moved = expected(galaxies, kappa + 1e-4 * more_kappa, gamma + 1e-4 * more_gamma)
    change = 1e4 * (moved - expected(galaxies, kappa, gamma))
    return replace(galaxies, epsilon=galaxies.epsilon + change)


@dataclass(frozen=True)
class ExactChi:
    """The density of χ for the sources of Eq. (2.22), which depends on δ alone.

    It is smooth across critical curves, so a fit can move them freely. ``floor`` is added to
    1 − \\|δ\\|² to blunt the spike that each arc puts on its critical curve.
    """

    width: float
    floor: float

    def __call__(self, galaxies: Galaxies, u: Array, gamma: Array) -> tuple[Array, Array, Array]:
        """−ln p and its derivatives."""
        chi, inverse = galaxies.chi, 2 / np.maximum(u * u + abs2(gamma), 1e-30)
        delta = gamma * (u * inverse)
        slack, overlap = 1 + self.floor - abs2(delta), 1 + self.floor / 3 - _dot(delta, chi)
        roundness = (1 - abs2(chi)) * slack / (overlap * self.width) ** 2  # (1 − |χs|²)/R²
        cost = 1.5 * np.log(overlap**2 / slack) - roundness
        slope = delta * ((3 + 2 * roundness) / slack) - chi * ((3 + 2 * roundness) / overlap)
        along = _dot(slope, delta)
        return (
            cost,
            (_dot(slope, gamma) - along * u) * inverse,
            (u * slope - along * gamma) * inverse,
        )


@dataclass(frozen=True, eq=False)
class GaussianEpsilon:
    """Each component of ε scatters about its mean m for three independent reasons: the source's
    own shape, by ``intrinsic`` × (1 − \\|m\\|²); ``noise``; and an unknown redshift, by
    ``spread`` × \\|m\\|.

    A variance that follows the map helps a fit find its way, but rewards it for raising \\|m\\|
    wherever it has absorbed noise. So the variance can be ``held`` at that of given means.
    """

    intrinsic: float
    noise: float
    spread: float = 0.0
    held: Array | None = None

    def variance(self, mean: Array, purity: Array | float = 1.0) -> Array:
        """The variance of each component of ε, for true sources of this ``mean`` among members."""
        size = abs2(mean)
        lensed = ((1 - size) * self.intrinsic) ** 2 + self.spread**2 * size
        unlensed = self.intrinsic**2 + purity * size / 2
        return purity * lensed + (1 - purity) * unlensed + self.noise**2

    def __call__(self, galaxies: Galaxies, u: Array, gamma: Array) -> tuple[Array, Array, Array]:
        """−ln p and its derivatives."""
        (mean, larger), purity = mean_epsilon(u, gamma), galaxies.purity
        residual = purity * mean - galaxies.epsilon
        variance = self.variance(mean if self.held is None else self.held, purity)
        misfit = abs2(residual) / (2 * variance)
        if self.held is None:
            narrowing = 4 * self.intrinsic**2 * (1 - abs2(mean)) - 2 * self.spread**2 - (1 - purity)
            residual = residual + narrowing * (misfit - 1) * mean
        slope = residual * (purity / variance)
        along, even = 2 * _dot(slope, mean), u * u == larger
        by_u, by_gamma = _dot(slope, gamma) - along * u * even, u * slope - along * ~even * gamma
        return misfit + np.log(variance), by_u / larger, by_gamma / larger

    @classmethod
    def fitted(cls, galaxies: Galaxies, mean: Array) -> "GaussianEpsilon":
        """The three levels that make the residuals about ``mean`` most probable."""
        purity, size = galaxies.purity, abs2(mean / galaxies.purity)
        members = purity * (1 - purity) * size / 2
        power = abs2(galaxies.epsilon - mean) / 2 - members
        parts = np.stack([1 - purity * size * (2 - size), np.ones(size.shape), purity * size], 1)
        levels = nnls(parts, power)[0]
        # Least squares on the squared residuals, weighted by its own last answer.
        for _ in range(8):
            root = np.sqrt(galaxies.weight) / (parts @ levels + members + LEAST_NOISE**2)
            levels = (levels + nnls(parts * root[:, None], power * root)[0]) / 2
        # Few arcs cannot tell noise from the sources' shapes, and too little noise overrates them.
        scaled = parts[:, :2] * root[:, None] / np.sqrt(galaxies.weight.mean())
        error = np.sqrt(np.linalg.inv(scaled.T @ scaled + np.eye(2))[1, 1])
        more = np.clip(error - levels[1] - levels[2], 0, levels[0])
        intrinsic, noise, spread = np.sqrt(levels + [-more, more, 0])
        return cls(intrinsic, max(noise, LEAST_NOISE), spread)
