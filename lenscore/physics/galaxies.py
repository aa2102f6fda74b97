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

    ``efficiency`` is the factor on κ and γ that a galaxy's redshift brings. It broadcasts to
    ``[alternative, galaxy]``, where the alternatives are equally likely redshifts. ``purity`` is
    the chance that each is a source at all, and not an unlensed member of the cluster.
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
        efficiency = self.efficiency[:, rows] if self.efficiency.shape[1] > 1 else self.efficiency
        rest = efficiency, self.purity[rows] if self.purity.size > 1 else self.purity
        return Galaxies(self.position[rows], self.epsilon[rows], self.weight[rows], *rest)

    @property
    def undiluted(self) -> "Galaxies":
        """With each shape divided by its purity, so that an average needs no correction."""
        epsilon, weight = self.epsilon / self.purity, self.weight * self.purity**2
        return Galaxies(self.position, epsilon, weight, self.efficiency)

    @cached_property
    def chi(self) -> Array:
        """The shapes as χ."""
        return local.chi_from_epsilon(self.epsilon)


def draw_sources(count: int, width: float, *, rng: np.random.Generator) -> Array:
    """Source shapes χ from Eq. (2.22) with R = ``width``; 0 gives circular sources."""
    share, turn = rng.random((2, count))
    inside = -np.expm1(-1 / width**2) if width else 1.0
    return width * np.sqrt(-np.log1p(-share * inside)) * np.exp(2j * np.pi * turn)


def source_moment(order: int, width: float) -> float:
    """Mₙ, the mean of \\|χ\\|ⁿ under Eq. (2.22), for even n = ``order`` and R = ``width`` > 0."""
    half, edge = order // 2, 1 / width**2
    return float(factorial(half) * width**order * gammainc(half + 1, edge) / gammainc(1, edge))


def moment_exponents(width: float) -> tuple[float, float]:
    """μ₁ and μ₂ of Eq. (4.9), for R = ``width`` > 0."""
    m2, m4 = source_moment(2, width), source_moment(4, width)
    return 1 - 3 * m4 / (4 * m2), (6 * m2 + m2**2 - 9 * m4) / (8 * m2)


def image_statistics(width: float) -> Callable[[Array], tuple[Array, Array]]:
    """The function from 1 − \\|δ\\|² to ζ and σ_χ², Eq. (4.9). ⟨χ⟩ = ζδ is Eq. (3.3)."""
    m2, (mu1, mu2) = source_moment(2, width), moment_exponents(width)

    def statistics(slack: Array) -> tuple[Array, Array]:
        log = np.log(slack)
        return 1 - m2 / 2 * np.exp(mu1 * log), m2 * np.exp(2 * mu2 * log)

    return statistics


def lensed(positions: Array, chi_source: Array, kappa: Array, gamma: Array) -> Galaxies:
    """The images, all of weight 1, of sources seen through κ and γ at ``positions``."""
    chi = local.image_chi(chi_source, local.reduced_shear(kappa, gamma))
    return Galaxies(positions, local.epsilon_from_chi(chi), np.ones(positions.size))
