"""The table of ``--boost``: a measured share of cluster members among the sources."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from lenscore.errors import InputError
from lenscore.physics import Array, Galaxies
from lensmap.catalog import cells, roles
from lensmap.catalog.tables import read_whole

#: Above this boost the shapes would hold no signal, so the column is probably the wrong one.
HIGHEST_BOOST = 20

#: In lower case, since CLMM ignores case; to astropy, "mpc" would be a milliparsec.
_MEGAPARSECS = {"pc": 1e-6, "kpc": 1e-3, "mpc": 1.0}


def read_boost(source: Any, megaparsecs: float | None = None) -> tuple[Array, Array]:
    """Read the table of ``--boost``: its radii in arcminutes, in rising order, and their boosts.

    A boost is the number of all galaxies over that of true sources. ``megaparsecs`` is the proper
    length of an arcminute at the lens, without which radii that are lengths are refused.
    """
    table = read_whole(source)
    try:
        name = roles.require(table, "radius", roles.usual(table, "radius"))
        boost = cells.numbers(table, roles.require(table, "boost", roles.usual(table, "boost")))
    except InputError as error:
        raise InputError(f"--boost needs the columns radius and boost; {error}") from None

    # The unit is the column's own, else that in its name, else CLMM's, else arcminutes.
    in_name = re.sub(r"^radius[\s_/\[(]*|[\])]$", "", name, flags=re.I)
    of_clmm = table.meta["stated"].get("bin_units")
    unit = str(table[name].unit or in_name or of_clmm or "arcmin").strip()
    arcminutes_per_unit = 60 * cells.degrees_in(unit)
    if unit.lower() in _MEGAPARSECS:
        if megaparsecs is None:
            raise InputError(
                f"the radii of --boost are in {unit}: add --z-lens, or give them in arcminutes"
            )
        arcminutes_per_unit = _MEGAPARSECS[unit.lower()] / megaparsecs
    if np.isnan(arcminutes_per_unit):
        raise InputError(
            f"the radii of --boost are in {unit!r}, which is not a known unit: give them in "
            "arcsec, arcmin, deg or radians, or in proper pc, kpc or Mpc with no factor of h"
        )
    radius = cells.numbers(table, name) * arcminutes_per_unit

    boosts_in_range = np.all((boost >= 1) & (boost <= HIGHEST_BOOST))
    if not boost.size or not boosts_in_range:
        raise InputError(
            f"each boost in --boost must be from 1 to {HIGHEST_BOOST}: it is all galaxies over "
            "true sources, so give 1 where the counts show no excess"
        )
    radii_in_range = np.all((radius >= 0) & np.isfinite(radius))
    if not radii_in_range or np.unique(radius).size < radius.size:
        raise InputError("each radius in --boost must be 0 or more, and stand only once")
    order = np.argsort(radius)
    return radius[order], boost[order]


def with_purity(galaxies: Galaxies, centre: complex, radius: Array, boost: Array) -> Galaxies:
    """The galaxies, each with a purity of 1/boost at its distance from ``centre``.

    The excess, boost − 1, is interpolated linearly. Beyond the last ``radius`` it falls as 1/r².
    """
    distance = np.maximum(np.abs(galaxies.position - centre), 1e-9)
    excess = np.interp(distance, radius, boost - 1)
    falloff = np.minimum(radius[-1] / distance, 1) ** 2
    local_boost = 1 + excess * falloff
    return replace(galaxies, purity=1 / local_boost)
