"""Load only the columns and rows that the options need, from a file or a table in memory."""

from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from lenscore.errors import InputError
from lensmap.catalog import columns, pz, tables
from lensmap.catalog.options import ReadOptions
from lensmap.catalog.places import find_places
from lensmap.catalog.stored import Stored, joined


def load(source: Any, options: ReadOptions) -> tuple[Table, int]:
    """Load from a `Path` or a table in memory. Also return the count of rows outside any cone."""
    if not isinstance(source, Path):
        return _read_needed(Stored.whole(as_table(source)), options)
    with tables.open_tables(source, options.format) as found:
        return _read_needed(_choose_table(found, options), options)


def load_whole(source: Any) -> Table:
    """Every column of a file's first table, or of a table in memory.

    A plain 1-D array becomes a table with the single column "z".
    """
    if isinstance(source, str | Path):
        with tables.open_tables(Path(source).expanduser()) as found:
            return next(iter(found.values())).read_all()
    dtype = getattr(source, "dtype", None)
    field_names = getattr(dtype, "names", None)
    if not field_names and np.ndim(source) == 1:
        return as_table({"z": source})
    return as_table(source)


def as_table(source: Any) -> Table:
    """Convert anything tabular in memory to an astropy table, which shares the source's arrays."""
    is_data_frame = hasattr(source, "iloc") and not isinstance(source, Table)
    try:
        return Table.from_pandas(source) if is_data_frame else Table(source, copy=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"give a path, a table or a dict of equal arrays ({error})") from None


def _choose_table(found: dict[str, Stored], options: ReadOptions) -> Stored:
    """The table that --hdu names, or else a file's only table, or its only one with shapes."""
    if options.hdu is not None:
        label = str(options.hdu)
        candidates = [stored for key, stored in found.items() if is_called(label, key, stored)]
    elif len(found) == 1:
        candidates = list(found.values())
    else:
        candidates = [stored for stored in found.values() if _has_shapes(stored, options)]
    if len(candidates) == 1:
        return candidates[0]
    names = ", ".join(f"{key} {stored.name}".strip() for key, stored in found.items())
    raise InputError(f"its tables are {names}: choose one with --hdu")


def is_called(label: str, key: str, stored: Stored) -> bool:
    """Whether ``label`` is a table's key or its name, ignoring case and outer slashes."""
    label = label.upper().strip("/")
    if label == key.upper().strip("/"):
        return True
    return bool(stored.name) and label == stored.name.upper()


def _has_shapes(stored: Stored, options: ReadOptions) -> bool:
    """Whether a table has the shape column that the options name, or else a usual one."""
    named = options.e1
    if not named and options.ellipse:
        named = options.ellipse[0]
    if named:
        return any(name.lower() == named.lower() for name in stored.columns)
    empty_table = Table(names=stored.columns)
    return any(columns.matches(empty_table, kind) for kind in ("epsilon", "chi", "either"))


def _read_needed(stored: Stored, options: ReadOptions) -> tuple[Table, int]:
    """Read the columns that may be used, apply any cone, and count the rows outside the cone."""
    if options.cone is None and stored.rows > tables.MOST_ROWS:
        raise InputError(tables.TOO_LONG)
    notes = {"all_columns": stored.columns, "hint": stored.hint}  # for error messages
    chunks = []
    rows_kept = 0
    rows_outside = 0
    for chunk in stored.read(_needed_columns(stored, options)):
        chunk.meta = chunk.meta | notes
        if options.cone is not None:
            inside = find_places(chunk, options).within(*options.cone)
            chunk = chunk[inside]
            rows_outside += int((~inside).sum())
        if options.pz:
            chunk = pz.with_slices(chunk, options)
            notes = chunk.meta  # which now has the length of p(z), for the later chunks to match
        chunks.append(chunk)
        rows_kept += len(chunk)
        if rows_kept > tables.MOST_ROWS:
            raise InputError(tables.TOO_LONG)
    if rows_outside and not rows_kept:
        raise InputError(
            f"none of its {rows_outside} rows is in the --cone: check that, and --ra-unit"
        )
    return joined(chunks), rows_outside


def _needed_columns(stored: Stored, options: ReadOptions) -> list[str]:
    """The columns with a usual name or one that the options give, and their masks.

    If there are none, the first column is read, so that there is still a table to report on.
    """
    given = {name.lower() for name in options.columns}
    names = [
        name
        for name in stored.columns
        if columns.is_usual(name) or given.intersection(columns.spellings(name))
    ]
    masks = [
        name
        for name in stored.columns
        if name.endswith(".mask") and name.removesuffix(".mask") in names
    ]
    if not names:
        return stored.columns[:1]
    return names + masks
