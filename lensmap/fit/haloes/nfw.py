"""An NFW halo in three dimensions: its characteristic density, concentration and mass."""

import numpy as np

from lenscore.physics import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


def overdensity(concentration: Array | float) -> Array:
    """δc, an NFW halo's ρs over the critical density of the universe, for this c = r200/rs."""
    c = np.asarray(concentration)
    return 200 / 3 * c**3 / (np.log1p(c) - c / (1 + c))


def concentration(density: Array | float) -> Array:
    """The concentration c for δc = ``density``: the inverse of `overdensity`.

    The result is interpolated in a table, and is limited to its range of 0.05 to 200.
    """
    concentrations = np.geomspace(0.05, 200, 2000)
    log_densities = np.log(overdensity(concentrations))
    log_concentration = np.interp(np.log(density), log_densities, np.log(concentrations))
    return np.exp(log_concentration)


def mass_in_spheres(density: float, radius: float, offset: float, spheres: Array) -> Array:
    """The mass of a halo with ρs = ``density`` and rs = ``radius``, in spheres of these radii.

    Their common centre lies at an ``offset`` from the halo's.
    """
    x = np.maximum(spheres - offset, 0) / radius  # up to here the halo's shells lie wholly inside
    whole = 4 * np.pi * density * radius**3 * (np.log1p(x) - x / (1 + x))
    if not offset:
        return whole
    half_width = np.minimum(spheres, offset)
    shells = np.maximum(spheres, offset) + half_width * _NODES[:, None]
    shares = (spheres**2 - (shells - offset) ** 2) / (4 * shells * offset)
    per_radius = 4 * np.pi * density * radius * shells / (1 + shells / radius) ** 2
    return whole + half_width * (_WEIGHTS @ (shares * per_radius))
