"""How an NFW halo's density, concentration and mass are related."""

import numpy as np

from lenscore.physics import Array


def overdensity(concentration: Array | float) -> Array:
    """δc, an NFW halo's ρs over the critical density of the universe, for this c = r200/rs."""
    c = np.asarray(concentration)
    return 200 / 3 * c**3 / (np.log1p(c) - c / (1 + c))


def concentration(density: Array | float) -> Array:
    """The inverse of `overdensity`, for c from 0.05 to 200."""
    table = np.geomspace(0.05, 200, 2000)
    return np.exp(np.interp(np.log(density), np.log(overdensity(table)), np.log(table)))
