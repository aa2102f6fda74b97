"""Open a list as a table, read its columns, and gather its faults into one message."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from lenscore.errors import InputError
from lenscore.physics import Array
from lensmap.catalog import columns, loading, tables
from lensmap.catalog.columns import numbers
from lensmap.catalog.lists import glafic, names, text
from lensmap.catalog.lists.names import Kind
from lensmap.catalog.stored import Stored
from lensmap.catalog.text_tables import NUMBERED, guess_text_format

MOST_ROWS = 5000  # of either list; more would take gigabytes
_MOST_LINES_NAMED = 8  # for one fault


@dataclass(frozen=True, eq=False)
class Listing:
    """A list's rows, and the ``faults`` that have been found in them so far.

    :ivar name: The file, or else the flag, for messages.
    :ivar columns: The column that plays each role.
    :ivar lines: Where each row stands, such as "line 4" in text and "row 3" elsewhere.
    :ivar blocks: A number that the rows between two blank lines share.
    :ivar comments: A text file's comments, which may hold Lenstool's #REFERENCE line.
    """

    name: str
    table: Table
    columns: dict[str, str]
    lines: Array
    blocks: Array
    comments: str
    faults: list[tuple[Array, str]] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.table)

    @property
    def description(self) -> str:
        """The columns that are used, in the form that their flag takes."""
        return " ".join(f"{role}={name}" for role, name in self.columns.items())

    @property
    def faulty(self) -> Array:
        """A mask of the rows with a fault."""
        return np.any([np.zeros(len(self), bool), *(rows for rows, _ in self.faults)], axis=0)

    def labels(self, role: str) -> list[str]:
        """A column's cells as they are written, with "" for an empty cell."""
        column = self.table[self.columns[role]]
        if column.dtype.kind == "f":  # as Python's floats, a single-precision 1.1 would change
            as_text = np.asarray(column).astype(str)
            column = np.ma.masked_array(as_text, np.ma.getmaskarray(column))
        cells = columns.texts(Table({role: column}, meta=self.table.meta), role)
        return ["" if cell.lower() == "nan" else cell for cell in cells]

    def values(self, role: str, read: Callable[[Table, str], Array] = numbers) -> Array:
        """A column as numbers, by ``read``. A cell that it refuses is a fault, and becomes NaN."""
        name = self.columns[role]
        try:
            return read(self.table, name)
        except InputError as error:
            whole_column = str(error)
        values = np.full(len(self), np.nan)
        refused = np.zeros(len(self), bool)
        for index in range(len(self)):
            try:
                (values[index],) = read(self.table[index : index + 1], name)
            except InputError:
                refused[index] = True
        if not refused.any():  # each cell is fine, but they are of different kinds
            raise InputError(whole_column)
        cell = self.labels(role)[refused.argmax()]
        self.add_fault(refused, f"has {cell[:30]!r} in {name!r}: write a plain number")
        return values

    def add_fault(self, rows: Array, fault: str) -> None:
        """Note a ``fault`` of the ``rows`` in a mask. A row is blamed only for its first fault."""
        new = rows & ~self.faulty
        if new.any():
            self.faults.append((new, fault))

    def refuse_faults(self) -> None:
        """If there are faults, raise one `InputError` that names them all, with their lines."""
        if not self.faults:
            return
        ids = self.labels("id") if "id" in self.columns else [""] * len(self)
        sentences = []
        for rows, fault in self.faults:
            first, *others = np.flatnonzero(rows)
            subject = repr(ids[first]) if ids[first] else "this row"
            sentence = f"{self.lines[first]}: {subject} {fault}"
            if others:
                named = ", ".join(self.lines[others[:_MOST_LINES_NAMED]])
                rest = len(others) - _MOST_LINES_NAMED
                sentence += f" (also {named}{f' and {rest} more' if rest > 0 else ''})"
            sentences.append(sentence)
        raise InputError(". And ".join(sentences))


@contextmanager
def open_list(
    source: Any, kind: Kind, given: Mapping[str, str], on_the_sky: bool
) -> Iterator[Listing]:
    """Yield the list in a file or a table. Within the block, every `InputError` names the file.

    :param given: The columns that the user named, by role.
    :param on_the_sky: Whether the map is, which decides if a list has both kinds of position.
    """
    is_file = isinstance(source, str | os.PathLike)
    name = str(source) if is_file else kind.flag
    content = _content(Path(source).expanduser(), given) if is_file else None
    try:
        if isinstance(content, list):
            yield _from_text(name, content, kind, given, on_the_sky)
        else:
            table = content if is_file else Stored.whole(loading.as_table(source)).read_all()
            yield _from_table(name, table, kind, given, on_the_sky)
    except InputError as error:
        joint = ", " if re.match(r"(line|row) \d+:", str(error)) else ": "
        raise InputError(f"{name}{joint}{error}") from None


def _content(path: Path, given: Mapping[str, str]) -> list[str] | Table:
    """The lines of a delimited text file, or the table in a file of any other format."""
    lines = tables.read_lines(path)
    if lines is not None:
        form = guess_text_format("\n".join(lines))
        # SExtractor's header names at least three columns; a list's comments may be numbered too.
        is_numbered = all(NUMBERED.match(line) for line in lines[:3])
        if form in ("text", "lenstool") or (form == "sextractor" and not is_numbered):
            return lines
    with tables.open_tables(path) as found:
        return _choose_table(found, given).read_all(MOST_ROWS)


def _choose_table(found: dict[str, Stored], given: Mapping[str, str]) -> Stored:
    """The table that the user named, or else the only one, or the only one with positions."""
    if "hdu" in given:
        candidates = [
            each for key, each in found.items() if loading.is_called(given["hdu"], key, each)
        ]
    else:
        candidates = [each for each in found.values() if names.name_positions(each.columns, given)]
        candidates = candidates or list(found.values())
    if len(candidates) != 1:
        listed = ", ".join(f"{key} {stored.name}".strip() for key, stored in found.items())
        raise InputError(f"its tables are {listed}: choose one by naming hdu=… among its columns")
    return candidates[0]


def _check_length(count: int, kind: Kind) -> None:
    if not 0 < count <= MOST_ROWS:
        raise InputError(f"it has {count} rows: {kind.flag} takes from 1 to {MOST_ROWS}")


def _from_table(
    name: str, table: Table, kind: Kind, given: Mapping[str, str], on_the_sky: bool
) -> Listing:
    """The list in a table with typed columns. A row that is wholly empty counts as a blank line."""
    _check_length(len(table), kind)
    chosen = names.choose_columns(table, kind, given, on_the_sky)
    lines = np.array([f"row {number}" for number in range(1, len(table) + 1)])
    whole = Listing(name, table, chosen, lines, np.zeros(len(table), int), "")
    for column in chosen.values():
        if table[column].ndim > 1:
            raise InputError(f"column {column!r} has several values in each row: split it")
    filled = np.any([np.array(whole.labels(role)) != "" for role in chosen], axis=0)
    _check_length(int(filled.sum()), kind)
    return Listing(name, table[filled], chosen, lines[filled], np.cumsum(~filled)[filled], "")


def _from_text(
    name: str, lines: list[str], kind: Kind, given: Mapping[str, str], on_the_sky: bool
) -> Listing:
    """The list in a text file. A row with the wrong number of cells is its first fault."""
    rows = text.data_rows(lines)
    _check_length(len(rows), kind)
    if kind is names.IMAGES and glafic.is_glafic(rows):
        cells = glafic.read_glafic(rows)
    else:
        cells = text.read_cells(lines, rows, given)
    table = cells.table
    if table.meta.get("unnamed"):
        table.meta["hint"] = ", or give the file a header"
    listing = Listing(
        name,
        table,
        names.choose_columns(table, kind, given, on_the_sky),
        lines=np.array([f"line {row.line_number}" for row in cells.rows]),
        blocks=np.array([row.block for row in cells.rows]),
        comments="\n".join(line for line in lines if "#" in line),
    )

    # A row may stop just before its redshift. With any other gap, no cell's column is certain.
    width = len(table.columns)
    places = {role: table.colnames.index(column) for role, column in listing.columns.items()}
    ends_at_redshift = cells.counts == places.get("z") if kind.value == "z" else False
    ends_at_redshift &= places[kind.value] == max(places.values())
    listing.add_fault(
        (cells.counts != width) & ~np.array(ends_at_redshift),
        f"does not have {width} cells like the rest: mend it, and write - for an empty cell",
    )
    return listing
