"""What a lens does at one point. Shear, distortion and shapes are complex and dimensionless."""

from typing import TypeVar

import numpy as np

from lenscore.physics.arrays import Array

Kappa = TypeVar("Kappa", Array, float)


def abs2(z: Array) -> Array:
    """The squared modulus."""
    return z.real**2 + z.imag**2


def capped(z: Array, limit: float) -> Array:
    """``z`` with its modulus held to ``limit`` and its phase kept."""
    return z * (limit / np.maximum(np.abs(z), limit))


def reduced_shear(kappa: Array, gamma: Array) -> Array:
    """g = γ/(1 − κ), Eq. (2.17). Infinite where κ is exactly 1."""
    return gamma / (1 - kappa)


def distortion(kappa: Array, gamma: Array) -> Array:
    """The observable δ, Eq. (2.12). \\|δ\\| ≤ 1, with equality on critical curves."""
    denominator = np.maximum((1 - kappa) ** 2 + abs2(gamma), 1e-300)  # 0 at κ = 1, γ = 0
    return gamma * (2 * (1 - kappa) / denominator)


def jacobian_determinant(kappa: Array, gamma: Array) -> Array:
    """det A, from Eq. (2.6). Zero on critical curves."""
    return (1 - kappa) ** 2 - abs2(gamma)


def parity(kappa: Array, gamma: Array) -> Array:
    """The sign of det A as ±1, Eq. (4.5)."""
    return np.where(jacobian_determinant(kappa, gamma) < 0, -1, 1)


def shear_from_distortion(delta: Array, kappa: Array, sign: Array) -> Array:
    """γ on the branch of Eqs. (2.13) and (4.2) that the parity ``sign`` picks.

    Written so that δ = 0 gives 0 at positive parity. At negative parity γ diverges as δ → 0.
    """
    # δ = 2g/(1 + |g|²) has two roots: g = δ/(1 + √(1 − |δ|²)), with |g| ≤ 1, and 1/g*.
    g_positive = epsilon_from_chi(delta)
    g_negative = g_positive / np.maximum(abs2(g_positive), 1e-200)
    return (1 - kappa) * np.where(sign > 0, g_positive, g_negative)


def chi_from_moments(moments: Array) -> Array:
    """χ of a brightness distribution with second moments ``[..., 2, 2]``, Eq. (2.15)."""
    q11 = moments[..., 0, 0]
    q22 = moments[..., 1, 1]
    q12 = moments[..., 0, 1]
    return (q11 - q22 + 2j * q12) / (q11 + q22)


def source_chi(chi: Array, g: Array) -> Array:
    """The source's χ from its image's, Eq. (2.16).

    g has the opposite sign to the printed formula's, so that images are stretched tangentially.
    """
    numerator = chi - 2 * g + g**2 * np.conj(chi)
    denominator = 1 + abs2(g) - 2 * (g * np.conj(chi)).real
    return numerator / denominator


def image_chi(chi_source: Array, g: Array) -> Array:
    """The image's χ from its source's: the inverse of Eq. (2.16)."""
    return source_chi(chi_source, -g)


def chi_from_epsilon(epsilon: Array) -> Array:
    """χ = (a² − b²)/(a² + b²) from ε = (a − b)/(a + b).

    Noise can take \\|ε\\| past 1. That gives \\|χ\\| = 1, rather than folding back to 1/ε*.
    """
    epsilon = capped(epsilon, 1)
    return 2 * epsilon / (1 + abs2(epsilon))


def epsilon_from_chi(chi: Array) -> Array:
    """ε from χ. Where noise takes \\|χ\\| above 1, ε is set equal to χ."""
    return chi / (1 + np.sqrt(np.maximum(1 - abs2(chi), 0)))


def add_mass_sheet(kappa: Kappa, sheet: float) -> Kappa:
    """κ → λ + (1 − λ)κ, with λ = ``sheet``: Eq. (4.10) as §4.3 uses it. γ scales by 1 − λ."""
    return sheet + (1 - sheet) * kappa


def sheet_between(kappa: float, target: float) -> float:
    """The λ for which `add_mass_sheet` takes the value ``kappa`` to ``target``."""
    return float((target - kappa) / (1 - kappa))
