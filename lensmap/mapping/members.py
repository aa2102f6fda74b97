"""Cluster members among the sources. They are not lensed, so they dilute the shear."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from lenscore.errors import InputError
from lenscore.experiment.field import Field
from lenscore.physics import Array, Galaxies
from lensmap.catalog import columns
from lensmap.catalog.loading import load_whole
from lensmap.mapping import boost_radii

#: Above this boost the shapes would hold no signal, so the column is probably the wrong one.
HIGHEST_BOOST = 20
#: A central excess of galaxies is reported if it is over this fraction of the density outside, and
#: over `SIGNIFICANT` Poisson errors. Lower limits would also report the sources' own clustering.
LEAST_EXCESS = 0.15
SIGNIFICANT = 4.0

_TRIAL_RADII = 0.05, 0.1, 0.2  # within which an excess is sought, as shares of the field's extent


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


def central_excess(galaxies: Galaxies, field: Field, centre: complex) -> tuple[float, float] | None:
    """Look for a circle on ``centre`` in which galaxies are clearly denser than in a ring outside.

    The ring runs from 1.5 to 3 times the circle's radius. Returns the smallest such trial radius in
    arcminutes and the ratio of the densities, or None.
    """
    grid = field.grid
    counts = grid.total(grid.cells(galaxies.position), None)
    distance = np.abs(grid.points - centre)
    # Pixels at an edge of the footprint are partly empty, and would bias the density.
    interior = ndimage.binary_erosion(field.covered, iterations=2)
    for radius in field.extent * np.array(_TRIAL_RADII):
        in_circle = counts[interior & (distance < radius)]
        in_ring = counts[interior & (distance > 1.5 * radius) & (distance < 3 * radius)]
        if not in_circle.sum() or not in_ring.sum():
            continue
        density_ratio = in_circle.mean() / in_ring.mean()
        log_error = np.sqrt(1 / in_circle.sum() + 1 / in_ring.sum())
        if np.log(density_ratio) > max(np.log1p(LEAST_EXCESS), SIGNIFICANT * log_error):
            return float(radius), float(density_ratio)
    return None
