"""How an NFW halo's characteristic density and its concentration are related."""

import numpy as np

from lenscore.physics import Array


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
