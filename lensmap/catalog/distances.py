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
_SPLINE_NODES = 80  # of the comoving distance, evenly spaced in ln(1 + z)


def find_cosmology(given: Any = None) -> "FLRW":
    """A flat astropy cosmology, given as an object, by name, or as H0 (km/s/Mpc) and Ωm.

    None gives Planck18. The ``cosmology`` of the other functions here takes the same forms.
    """
    # This module takes a second to import, so it is loaded only when it is needed.
    cosmologies = import_module("astropy.cosmology")
    if isinstance(given, cosmologies.FLRW):
        if not given.is_flat:
            raise InputError("--cosmology must be flat")
        return given

    wanted = "Planck18" if given is None else given
    words = wanted.split() if isinstance(wanted, str) else np.ravel(wanted)
    names = {name.lower(): name for name in cosmologies.realizations.available}
    if len(words) == 1:
        name = str(words[0]).lower()
        if name in names:
            return getattr(cosmologies, names[name])
    elif len(words) == 2:
        hubble_constant = as_number(words[0])
        omega_matter = as_number(words[1])
        if 20 <= hubble_constant <= 150 and 0.01 <= omega_matter <= 1:
            return cosmologies.FlatLambdaCDM(hubble_constant, omega_matter)
    raise InputError(
        f"--cosmology must be one of {', '.join(names.values())}, or an H0 from 20 to 150 and "
        f"an OMEGA_M from 0.01 to 1, not {given!r}"
    )


def cosmology_name(cosmology: "FLRW") -> str:
    """A cosmology's name, or else its H0 and Ωm, for a map's header."""
    return cosmology.name or f"flat, H0 {cosmology.H0.value:g}, Omega_m {cosmology.Om0:g}"


def efficiency(z_lens: float, z_source: ArrayLike, cosmology: Any = None) -> Array:
    """D_ds/D_s, to which κ and γ are proportional; 0 for a source in front of the lens.

    The result has the shape of ``z_source``. Distances are interpolated up to z = 20.
    """
    # A spline in ln(1 + z) spares an integral for each galaxy.
    nodes = np.linspace(0, np.log1p(HIGHEST_REDSHIFT), _SPLINE_NODES)
    distance_at_nodes = find_cosmology(cosmology).comoving_distance(np.expm1(nodes)).value
    comoving_distance = CubicSpline(nodes, distance_at_nodes)
    to_lens = comoving_distance(np.log1p(z_lens))
    to_source = comoving_distance(np.log1p(np.maximum(z_source, z_lens)))
    return 1 - to_lens / to_source  # comoving distances subtract in a flat universe


def source_plane(z_lens: float, wanted: float, cosmology: Any = None) -> float:
    """The source redshift at which `efficiency`, D_ds/D_s, equals ``wanted``."""

    def excess(z_source: float) -> Array:
        return efficiency(z_lens, z_source, cosmology) - wanted

    return float(brentq(excess, z_lens, HIGHEST_REDSHIFT + 1))


def critical_density(z_lens: float, z_source: float, cosmology: Any = None) -> float:
    """Σcrit of Eq. (2.1), in solar masses per square megaparsec (physical, not comoving)."""
    lens_distance = find_cosmology(cosmology).angular_diameter_distance(z_lens)
    effective_distance = lens_distance * efficiency(z_lens, z_source, cosmology)  # D_d D_ds/D_s
    density = constants.c**2 / (4 * np.pi * constants.G * effective_distance)
    return float(density.to_value("Msun/Mpc2"))


def megaparsecs_per_arcminute(z_lens: float, cosmology: Any = None) -> float:
    """The physical scale at the lens, which turns κ into mass by Eq. (2.2)."""
    distance = find_cosmology(cosmology).angular_diameter_distance(z_lens)
    return float(distance.value * units.arcmin.to("rad"))


def cosmic_density(z_lens: float, cosmology: Any = None) -> float:
    """The critical density of the universe at the lens, in solar masses per cubic megaparsec."""
    density = find_cosmology(cosmology).critical_density(z_lens)
    return float(density.to_value("Msun/Mpc3"))
