"""Cluster members among the sources. They are not lensed, so they dilute the shear."""

from dataclasses import replace
from typing import Any

import numpy as np

from lenscore.errors import InputError
from lenscore.physics import Array, Galaxies
from lensmap.catalog import columns
from lensmap.catalog.loading import load_whole
from lensmap.mapping.inputs import boost_radii

#: Above this boost the shapes would hold no signal, so the column is probably the wrong one.
HIGHEST_BOOST = 20


def read_boost(source: Any, megaparsecs: float | None = None) -> tuple[Array, Array]:
    """Read the table of ``--boost``: its radii in arcminutes, in rising order, and their boosts.

    A boost is the number of all galaxies over that of true sources. ``megaparsecs`` is the proper
    length of an arcminute at the lens, without which radii that are lengths are refused.
    """
    table = load_whole(source)
    names = {name.lower(): name for name in table.colnames}
    radius_names = boost_radii.radius_columns(table)
    if not radius_names or "boost" not in names:
        raise InputError(f"--boost needs the columns radius and boost, and has {', '.join(names)}")
    if len(radius_names) > 1:
        raise InputError(f"--boost has radii in {columns.listing(radius_names)}: keep one column")
    radius = boost_radii.in_arcminutes(source, table, radius_names[0], megaparsecs)
    boost = columns.numbers(table, names["boost"])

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
