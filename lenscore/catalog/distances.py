"""Redshifts to lensing strength and solar masses, in astropy's Planck18 cosmology."""

import numpy as np
from astropy import constants, units
from astropy.cosmology import Planck18
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from lenscore.physics import Array

HIGHEST_REDSHIFT = 20.0


def efficiency(z_lens: float, z_source: ArrayLike) -> Array:
    """D_ds/D_s, to which κ and γ are proportional; 0 for a source in front of the lens."""
    nodes = np.linspace(0, np.log1p(HIGHEST_REDSHIFT), 80)  # spares an integral for each galaxy
    comoving = CubicSpline(nodes, Planck18.comoving_distance(np.expm1(nodes)).value)
    return 1 - comoving(np.log1p(z_lens)) / comoving(np.log1p(np.maximum(z_source, z_lens)))


def source_plane(z_lens: float, wanted: float) -> float:
    """The source redshift at which `efficiency` has this value."""
    return float(brentq(lambda z: efficiency(z_lens, z) - wanted, z_lens, HIGHEST_REDSHIFT + 1))


def critical_density(z_lens: float, z_source: float) -> float:
    """Σcrit of Eq. (2.1), in solar masses per square megaparsec (physical, not comoving)."""
    distance = Planck18.angular_diameter_distance(z_lens) * efficiency(z_lens, z_source)
    return float((constants.c**2 / (4 * np.pi * constants.G * distance)).to_value("Msun/Mpc2"))


def megaparsecs_per_arcminute(z_lens: float) -> float:
    """The physical scale at the lens, which turns κ into mass by Eq. (2.2)."""
    return float(Planck18.angular_diameter_distance(z_lens).value * units.arcmin.to("rad"))
