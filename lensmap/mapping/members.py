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

HIGHEST_BOOST = 20  # beyond it the shapes hold nothing, and the column is probably another
#: An excess of galaxies counts from this share, and this many Poisson errors. Lower limits would
#: also report the sources' own clustering.
LEAST_EXCESS, SIGNIFICANT = 0.15, 4.0


def read_boost(source: Any) -> tuple[Array, Array]:
    """The radii in arcminutes, in rising order, and the boost at each."""
    table = load_whole(source)
    names = {name.lower(): name for name in table.colnames}
    if not {"radius", "boost"} <= set(names):
        raise InputError(f"--boost needs the columns radius and boost, and has {', '.join(names)}")
    radius, boost = (columns.numbers(table, names[name]) for name in ("radius", "boost"))
    if unit := table[names["radius"]].unit:
        if not unit.is_equivalent("arcmin"):
            raise InputError(f"the radii of --boost are in {unit}: give them in arcminutes")
        radius = radius * unit.to("arcmin")
    if not (boost.size and np.all((boost >= 1) & (boost <= HIGHEST_BOOST))):
        raise InputError(
            f"each boost in --boost must be from 1 to {HIGHEST_BOOST}: it is all galaxies over "
            "true sources, so give 1 where the counts show no excess"
        )
    if not np.all((radius >= 0) & np.isfinite(radius)) or np.unique(radius).size < radius.size:
        raise InputError("each radius in --boost must be 0 or more, and stand only once")
    return np.sort(radius), boost[np.argsort(radius)]


def with_purity(galaxies: Galaxies, centre: complex, radius: Array, boost: Array) -> Galaxies:
    """The galaxies, each with a purity of one over the boost at its place.

    Beyond the table's last radius, the excess falls as 1/r².
    """
    distance = np.maximum(np.abs(galaxies.position - centre), 1e-9)
    factor = 1 + np.interp(distance, radius, boost - 1) * np.minimum(radius[-1] / distance, 1) ** 2
    return replace(galaxies, purity=1 / factor)


def central_excess(galaxies: Galaxies, field: Field, centre: complex) -> tuple[float, float] | None:
    """A radius within which galaxies are clearly denser than just outside, and by what factor."""
    grid = field.grid
    counts, distance = grid.total(grid.cells(galaxies.position), None), np.abs(grid.points - centre)
    whole = ndimage.binary_erosion(field.covered, iterations=2)  # pixels at an edge are part empty
    for radius in field.extent * np.array([0.05, 0.1, 0.2]):
        inner = counts[whole & (distance < radius)]
        outer = counts[whole & (distance > 1.5 * radius) & (distance < 3 * radius)]
        if inner.sum() and outer.sum():
            factor = inner.mean() / outer.mean()
            error = np.sqrt(1 / inner.sum() + 1 / outer.sum())
            if np.log(factor) > max(np.log1p(LEAST_EXCESS), SIGNIFICANT * error):
                return float(radius), float(factor)
    return None
