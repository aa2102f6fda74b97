"""From the dimensionless κ to a surface density in solar masses."""

import numpy as np
from scipy import constants

SOLAR_GM = 1.3271244e20  # G times the Sun's mass, in m³/s²: the IAU's nominal value
MEGAPARSEC = 1e6 * constants.parsec  # in metres


def critical_density(lens_distance: float, distance_ratio: float) -> float:
    """Σcrit of Eq. (2.1), in solar masses per square megaparsec. By Eq. (2.2), Σ = κ Σcrit.

    ``lens_distance`` is the angular-diameter distance D_d in megaparsecs, and ``distance_ratio``
    is D_ds/D_s.
    """
    solar_masses_per_megaparsec = constants.c**2 * MEGAPARSEC / (4 * np.pi * SOLAR_GM)
    return solar_masses_per_megaparsec / (lens_distance * distance_ratio)
