"""Redshifts to lensing strength and solar masses. The cosmology is flat; by default Planck18."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy import constants, units
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from lenscore.errors import InputError
from lenscore.physics import Array
from lenscore.support.options import as_number

if TYPE_CHECKING:
    from astropy.cosmology import FLRW

HIGHEST_REDSHIFT = 20.0  # above any real source, and below placeholders such as 99


def find_cosmology(given: Any = None) -> "FLRW":
    """A flat astropy cosmology, given as an object, by name, or as H0 (km/s/Mpc) and Ωm."""
    known = import_module("astropy.cosmology")  # a second to load, so only when it is needed
    if isinstance(given, known.FLRW):
        if not given.is_flat:
            raise InputError("--cosmology must be flat")
        return given
    wanted = "Planck18" if given is None else given
    words = wanted.split() if isinstance(wanted, str) else np.ravel(wanted)
    names = {name.lower(): name for name in known.realizations.available}
    if len(words) == 1 and str(words[0]).lower() in names:
        return getattr(known, names[str(words[0]).lower()])
    hubble, matter = map(as_number, words) if len(words) == 2 else (np.nan, np.nan)
    if not (20 <= hubble <= 150 and 0.01 <= matter <= 1):
        raise InputError(
            f"--cosmology must be one of {', '.join(names.values())}, or an H0 from 20 to 150 and "
            f"an OMEGA_M from 0.01 to 1, not {given!r}"
        )
    return known.FlatLambdaCDM(hubble, matter)


def cosmology_name(cosmology: "FLRW") -> str:
    """A cosmology's name, or else its H0 and Ωm, for a map's header."""
    return cosmology.name or f"flat, H0 {cosmology.H0.value:g}, Omega_m {cosmology.Om0:g}"


def efficiency(z_lens: float, z_source: ArrayLike, cosmology: Any = None) -> Array:
    """D_ds/D_s, to which κ and γ are proportional; 0 for a source in front of the lens."""
    nodes = np.linspace(0, np.log1p(HIGHEST_REDSHIFT), 80)  # spares an integral for each galaxy
    distance = find_cosmology(cosmology).comoving_distance(np.expm1(nodes)).value
    comoving = CubicSpline(nodes, distance)
    return 1 - comoving(np.log1p(z_lens)) / comoving(np.log1p(np.maximum(z_source, z_lens)))


def source_plane(z_lens: float, wanted: float, cosmology: Any = None) -> float:
    """The source redshift at which `efficiency` has this value."""
    z = brentq(lambda z: efficiency(z_lens, z, cosmology) - wanted, z_lens, HIGHEST_REDSHIFT + 1)
    return float(z)


def critical_density(z_lens: float, z_source: float, cosmology: Any = None) -> float:
    """Σcrit of Eq. (2.1), in solar masses per square megaparsec (physical, not comoving)."""
    distance = find_cosmology(cosmology).angular_diameter_distance(z_lens)
    distance = distance * efficiency(z_lens, z_source, cosmology)
    return float((constants.c**2 / (4 * np.pi * constants.G * distance)).to_value("Msun/Mpc2"))


def megaparsecs_per_arcminute(z_lens: float, cosmology: Any = None) -> float:
    """The physical scale at the lens, which turns κ into mass by Eq. (2.2)."""
    distance = find_cosmology(cosmology).angular_diameter_distance(z_lens)
    return float(distance.value * units.arcmin.to("rad"))


def cosmic_density(z_lens: float, cosmology: Any = None) -> float:
    """The critical density of the universe at the lens, in solar masses per cubic megaparsec."""
    return float(find_cosmology(cosmology).critical_density(z_lens).to_value("Msun/Mpc3"))
