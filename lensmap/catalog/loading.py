"""Load only the columns and rows that the options need, from a file or a table in memory."""

from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table, vstack

from lenscore.errors import InputError
from lensmap.catalog import columns, tables
from lensmap.catalog.options import ReadOptions
from lensmap.catalog.places import find_places
from lensmap.catalog.stored import Stored


def load(source: Any, options: ReadOptions) -> tuple[Table, int]:
    """The table, and the number of rows that lay outside any cone."""
    if not isinstance(source, Path):
        return _wanted(Stored.whole(as_table(source)), options)
    with tables.open_tables(source, options.format) as found:
        return _wanted(_pick(found, options), options)


def load_whole(source: Any) -> Table:
    """Every column of a file's first table, or of one in memory. A plain 1-D array is "z"."""
    if not isinstance(source, str | Path):
        structured = getattr(getattr(source, "dtype", None), "names", None)
        return as_table({"z": source} if not structured and np.ndim(source) == 1 else source)
    with tables.open_tables(Path(source).expanduser()) as found:
        stored = next(iter(found.values()))
        return _joined(list(stored.read(stored.columns)))


def as_table(source: Any) -> Table:
    """Anything tabular in memory as an astropy table, which shares its arrays."""
    data_frame = hasattr(source, "iloc") and not isinstance(source, Table)
    try:
        return Table.from_pandas(source) if data_frame else Table(source, copy=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"give a path, a table or a dict of equal arrays ({error})") from None


def _pick(found: dict[str, Stored], options: ReadOptions) -> Stored:
    """The table that --hdu names, or else the only one with shape columns."""
    hdu, shape = options.hdu, options.e1 or (options.ellipse[0] if options.ellipse else None)

    def wanted(key: str, stored: Stored) -> bool:
        if hdu is not None:
            labels = key.upper().strip("/"), stored.name.upper() or None
            return str(hdu).upper().strip("/") in labels
        if shape:
            return shape.lower() in map(str.lower, stored.columns)
        names = Table(names=stored.columns)
        return any(columns.matches(names, kind) for kind in ("epsilon", "chi", "either"))

    if len(found) == 1 and hdu is None:
        return next(iter(found.values()))
    if len(chosen := [stored for key, stored in found.items() if wanted(key, stored)]) == 1:
        return chosen[0]
    names = ", ".join(f"{key} {stored.name}".strip() for key, stored in found.items())
    raise InputError(f"its tables are {names}: choose one with --hdu")


def _wanted(stored: Stored, options: ReadOptions) -> tuple[Table, int]:
    """Read the columns that may be used, apply any cone, and count the rows outside it."""
    if options.cone is None and stored.rows > tables.MOST_ROWS:
        raise InputError(tables.TOO_LONG)
    named = {word.lower() for word in options.columns}
    names = [n for n in stored.columns if columns.is_usual(n) or named & set(columns.spellings(n))]
    names += [name for name in stored.columns if name.endswith(".mask") and name[:-5] in names]
    pieces, outside, notes = [], 0, {"all_columns": stored.columns, "hint": stored.hint}
    for piece in stored.read(names or stored.columns[:1]):
        piece.meta = piece.meta | notes
        if options.cone is not None:
            inside = find_places(piece, options).within(*options.cone)
            piece, outside = piece[inside], outside + int((~inside).sum())
        pieces.append(piece)
        if sum(map(len, pieces)) > tables.MOST_ROWS:
            raise InputError(tables.TOO_LONG)
    if outside and not sum(map(len, pieces)):
        raise InputError(f"none of its {outside} rows is in the --cone: check that, and --ra-unit")
    return _joined(pieces), outside


def _joined(pieces: list[Table]) -> Table:
    if not pieces:
        raise InputError("it has no rows: give a catalogue with one row for each galaxy")
    for piece in pieces[1:]:
        piece.meta = {}
    for name in pieces[0].colnames:  # parts may differ in type, and floats would round integers
        kinds = {piece[name].dtype.kind for piece in pieces}
        for piece in pieces if len(kinds) > 1 else []:
            piece[name] = piece[name].astype(object)
    return vstack(pieces) if len(pieces) > 1 else pieces[0]
