"""Read a list of sources for which to predict: their positions, redshifts and ids."""

import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy import units
from astropy.table import Table

from lenscore.errors import DataWarning, InputError
from lenscore.physics import Array
from lensmap.catalog import cells, roles
from lensmap.catalog.lists.listing import Kind, open_list
from lensmap.catalog.positions import Coordinates

SOURCES = Kind("SOURCES", "", "z", ("id", "label"), most_rows=10**7)


class SourceList(NamedTuple):
    """The arguments of `Lens.predict` for every row of a table, and its columns of ``ids``."""

    first: Any
    second: Any
    z: Array | None
    ids: Table


def read_sources(path: Path, coordinates: Coordinates, *, needs_z: bool) -> SourceList:
    """Read every row, in order. Ids stay as typed, and are integers only if that changes none."""
    on_the_sky = bool(coordinates.tangent_point)
    kind = SOURCES if needs_z else replace(SOURCES, value="")
    with open_list(path, kind, {}, on_the_sky) as rows:
        if on_the_sky:
            first, second = rows.positions.on_the_sky() * units.deg
        elif "ra" in rows.columns and not rows.positions.origin:
            raise InputError("this map is on a plane, so it needs a column 'x', and a column 'y'")
        else:
            positions = rows.positions.on_the_map(coordinates)
            first, second = [positions.real, positions.imag] * units.arcmin
        rows.refuse_faults()
        table = rows.table
        # Without a lens redshift a z is of no use, but the lens must be given it to say so.
        z_names = [rows.columns["z"]] if needs_z else roles.usual(table, "z")
        z = cells.numbers(table, z_names[0]) if z_names else None
    if rows.positions.origin and not on_the_sky:
        warnings.warn(
            "this map is on a plane, so the sources' offsets are taken as its x and y: check that "
            "their #REFERENCE point is the map's origin",
            DataWarning,
            stacklevel=2,
        )
    if rows.unused:
        message = f"{rows.unused} rows of {path.name} are commented out or unused, and left out"
        warnings.warn(message, DataWarning, stacklevel=2)

    ids = Table()
    names = roles.usual(table, "label")
    for name in names or [rows.columns[role] for role in rows.columns.keys() & {"id"}]:
        typed = cells.as_typed(table, name)
        are_integers = all(re.fullmatch(r"0|-?[1-9]\d{0,18}", each) for each in typed)
        fit = are_integers and max(abs(int(each)) for each in typed) < 2**63
        heading = name if roles.is_usual(name, ["label"]) else "id"
        ids[heading] = np.array(typed).astype(np.int64 if fit else str)
    return SourceList(first, second, z, ids)
