"""Read a table of sources: their positions, redshifts and ids. It needs no shapes."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy import units
from astropy.table import Table

from lenscore.errors import DataWarning, InputError
from lenscore.physics import Array
from lenscore.support.options import as_number
from lensmap.catalog import columns
from lensmap.catalog.delimited import is_comment
from lensmap.catalog.loading import load_whole
from lensmap.catalog.options import ReadOptions
from lensmap.catalog.places import find_places
from lensmap.catalog.tables import read_lines
from lensmap.query.frame import Frame

#: The names of the columns that identify a source.
ID = re.compile(r"(.*_|obj|object|source|src|gal)?id|id_.*|name|label|number|seqnr", re.I)


@dataclass(frozen=True, eq=False)
class SourceList:
    """The arguments of `Lens.predict` for every row of a table, and its columns of ``ids``."""

    first: Array
    second: Array
    z: Array | None
    ids: Table

    def with_ids(self, table: Table, sources: Array) -> Table:
        """A ``table`` whose rows belong to these ``sources``, with their ids in front."""
        labelled = table.copy(copy_data=False)
        for index, name in enumerate(self.ids.colnames):
            labelled.add_column(self.ids[name][sources], index=index, name=name)
        return labelled


def id_columns(table: Table) -> list[str]:
    """The names of the columns that identify a row."""
    return [name for name in table.colnames if ID.fullmatch(name)]


def read_sources(path: Path, frame: Frame, *, needs_z: bool) -> SourceList:
    """Read every row of a file's first table, in order. Positions are of the ``frame``'s kind."""
    table = load_whole(path)
    try:
        if not len(table):
            raise InputError("it has no rows: give one for each source")
        first, second = _coordinates(table, frame)
        has_z = needs_z or columns.matches(table, "redshift")
        z = columns.numbers(table, _column(table, "redshift", "z")) if has_z else None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    ids = Table()
    for name in id_columns(table):
        ids[name] = _as_written(_plain(table[name]), path, table.colnames.index(name))
    return SourceList(first, second, z, ids)


def _plain(column: Array) -> Array:
    """A column of ids as numbers or as text, which every format can hold."""
    is_whole = not np.ma.is_masked(column)
    if column.dtype.kind in "iuf" and is_whole:
        return np.array(column)
    cells = ["" if cell is None else cell for cell in column.tolist()]
    texts = [each.decode(errors="replace") if isinstance(each, bytes) else each for each in cells]
    return np.array(texts, str)


def _as_written(ids: Array, path: Path, column: int) -> Array:
    """Ids such as 1.10 or 007 as a text file spells them, since as numbers they would change."""
    if ids.dtype.kind not in "iuf":
        return ids
    try:
        lines = read_lines(path.expanduser()) or []
    except InputError:  # too long a text file
        return ids
    rows = [re.findall(r'[^\s,;|"]+', line) for line in lines if not is_comment(line)]
    cells = [row[column] for row in rows if len(row) > column][-ids.size :]
    is_same_column = [as_number(cell) for cell in cells] == ids.astype(float).tolist()
    is_changed = cells != ids.astype(str).tolist()
    return np.array(cells) if is_same_column and is_changed else ids


def _column(table: Table, role: str, name: str) -> str:
    """The column called ``name``, or else the only one with a usual name for the ``role``."""
    usual = columns.matches(table, role)
    exact = [each for each in usual if name in columns.spellings(each)]
    candidates = exact or usual
    if not candidates:
        raise InputError(
            f"this map needs a column {name!r}: add it, or rename one of "
            f"{columns.listing(table.colnames)}"
        )
    if len(candidates) > 1:
        raise InputError(f"{columns.listing(candidates)} are all possible: call just one {name!r}")
    return candidates[0]


def _coordinates(table: Table, frame: Frame) -> tuple[Array, Array]:
    """The two coordinates: with a unit if the table states one, and otherwise as they stand."""
    if not frame.tangent_point and table.meta.pop("reference", None):
        warnings.warn(
            "this map is on a plane, so the sources' offsets are taken as its x and y: check that "
            "their #REFERENCE point is the map's origin",
            DataWarning,
            stacklevel=2,
        )
    roles = ("x", "y") if table.meta.get("reference") else frame.names
    first, second = (_column(table, role, role) for role in roles)
    if roles == ("x", "y"):
        places = find_places(table, ReadOptions(x=first, y=second))
    else:
        places = find_places(table, ReadOptions(ra=first, dec=second))

    def coordinate(degrees: Array, size: float | None) -> Array:
        if places.plane and size is None:
            return 60 * degrees  # undoes the reader's assumption of arcminutes
        return degrees * units.deg

    return coordinate(places.along, places.size), coordinate(places.up, places.size_up)
