"""§4.3: the mass sheet that forbids negative mass, and the mass within a circle."""

import numpy as np

from lenscore.physics import AnyLens, Array
from lenscore.physics.local import sheet_between


def lifting_sheet(kappa: Array) -> float:
    """The λ of Eq. (4.10) that brings the lowest point of a map to zero."""
    return sheet_between(kappa.min(), 0)


def enclosed_mass(lens: AnyLens, centre: complex, radii: Array) -> Array:
    """∫κ d²θ within each of ``radii`` (arcminutes), in units of Σcrit × square arcminutes."""
    nodes, weights = np.polynomial.legendre.leggauss(32)
    fraction, radii = (nodes + 1) / 2, np.asarray(radii, float)
    ring = np.exp(2j * np.pi * np.arange(96) / 96)
    kappa = lens(centre + radii[:, None, None] * fraction[:, None] * ring)[0]
    return np.pi * radii**2 * (kappa.mean(axis=2) @ (weights * fraction))
