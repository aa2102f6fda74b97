"""§4.3: the mass sheet that forbids negative mass, and the mass within a circle."""

import numpy as np

from lenscore.physics import AnyLens, Array
from lenscore.physics.local import sheet_between


def lifting_sheet(kappa: Array) -> float:
    """The sheet λ that brings the lowest point of a map to zero.

    This is the λ of §4.3 and Fig. 14, which is 1 − λ of Eq. (4.10) as printed.
    """
    return sheet_between(kappa.min(), 0)


def enclosed_mass(lens: AnyLens, centre: complex, radii: Array) -> Array:
    """∫κ d²θ within each of ``radii`` (arcminutes), in units of Σcrit × square arcminutes."""
    radii = np.asarray(radii, float)
    # Gauss–Legendre quadrature over 32 rings, each sampled at 96 evenly spaced angles.
    nodes, weights = np.polynomial.legendre.leggauss(32)
    fractions = (nodes + 1) / 2  # each ring's radius over the aperture's
    directions = np.exp(2j * np.pi * np.arange(96) / 96)
    positions = centre + radii[:, None, None] * fractions[:, None] * directions
    ring_means = lens(positions)[0].mean(axis=2)  # [aperture, ring]
    mean_kappa = ring_means @ (weights * fractions)
    return np.pi * radii**2 * mean_kappa
