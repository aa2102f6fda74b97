"""Galaxies: the paper's source population, and lensed images of it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import factorial, gammainc

from lenscore.physics import local
from lenscore.physics.arrays import Array


@dataclass(frozen=True, eq=False)
class Galaxies:
    """Positions (x + iy, arcminutes), shapes ε as measured, and positive weights.

    ``efficiency`` is the factor on κ and γ due to a galaxy's redshift. It broadcasts to
    ``[alternative, galaxy]``, where the alternatives are equally likely redshifts. ``purity`` is
    the probability that a galaxy is a background source, and not an unlensed cluster member.
    """

    position: Array
    epsilon: Array
    weight: Array
    efficiency: Array = field(default_factory=lambda: np.ones((1, 1)))
    purity: Array = field(default_factory=lambda: np.ones(1))

    def __post_init__(self) -> None:
        object.__setattr__(self, "efficiency", np.atleast_2d(self.efficiency))

    def __len__(self) -> int:
        return self.position.size

    def __getitem__(self, rows: Array) -> "Galaxies":
        # An efficiency or purity that all galaxies share is stored once, and is not indexed.
        efficiency = self.efficiency[:, rows] if self.efficiency.shape[1] > 1 else self.efficiency
        purity = self.purity[rows] if self.purity.size > 1 else self.purity
        return Galaxies(
            self.position[rows], self.epsilon[rows], self.weight[rows], efficiency, purity
        )

    @property
    def undiluted(self) -> "Galaxies":
        """A copy with each shape divided by its purity, so that members do not bias an average."""
        epsilon = self.epsilon / self.purity
        weight = self.weight * self.purity**2  # the division scales the noise too
        return Galaxies(self.position, epsilon, weight, self.efficiency)

    @cached_property
    def chi(self) -> Array:
        """The shapes as χ."""
        return local.chi_from_epsilon(self.epsilon)


def draw_sources(count: int, width: float, *, rng: np.random.Generator) -> Array:
    """Source shapes χ from Eq. (2.22) with R = ``width``; 0 gives circular sources.

    The density is normalised by 1 − exp(−1/R²); our copy of the text lacks that minus sign.
    """
    quantile, phase_in_turns = rng.random((2, count))
    # Invert the cumulative distribution of |χ|, for a Gaussian cut off at |χ| = 1.
    share_in_unit_disc = -np.expm1(-1 / width**2) if width else 1.0
    modulus = width * np.sqrt(-np.log1p(-quantile * share_in_unit_disc))
    return modulus * np.exp(2j * np.pi * phase_in_turns)


def source_moment(order: int, width: float) -> float:
    """Mₙ, the mean of \\|χ\\|ⁿ under Eq. (2.22), for even n = ``order`` and R = ``width`` > 0.

    This is the integral itself, since M₄ and M₆ are misprinted in our copy of the text.
    """
    half_order = order // 2
    cutoff = 1 / width**2  # |χ|²/R² at |χ| = 1
    uncut_moment = factorial(half_order) * width**order
    return float(uncut_moment * gammainc(half_order + 1, cutoff) / gammainc(1, cutoff))


def moment_exponents(width: float) -> tuple[float, float]:
    """μ₁ and μ₂ of Eq. (4.9), for R = ``width`` > 0."""
    m2 = source_moment(2, width)
    m4 = source_moment(4, width)
    mu1 = 1 - 3 * m4 / (4 * m2)
    mu2 = (6 * m2 + m2**2 - 9 * m4) / (8 * m2)
    return mu1, mu2


def image_statistics(width: float) -> Callable[[Array], tuple[Array, Array]]:
    """The function from 1 − \\|δ\\|² to ζ and σ_χ², Eq. (4.9), for sources of R = ``width`` > 0.

    Image shapes χ have the mean ζδ, Eq. (3.3), and the variance σ_χ².
    """
    m2 = source_moment(2, width)
    mu1, mu2 = moment_exponents(width)

    def statistics(slack: Array) -> tuple[Array, Array]:
        log_slack = np.log(slack)  # slack = 1 − |δ|²; one logarithm serves both powers
        zeta = 1 - m2 / 2 * np.exp(mu1 * log_slack)
        variance = m2 * np.exp(2 * mu2 * log_slack)
        return zeta, variance

    return statistics


def lensed(positions: Array, chi_source: Array, kappa: Array, gamma: Array) -> Galaxies:
    """The images, all of weight 1, of sources seen through κ and γ at ``positions``."""
    chi = local.image_chi(chi_source, local.reduced_shear(kappa, gamma))
    return Galaxies(positions, local.epsilon_from_chi(chi), np.ones(positions.size))
