"""The interface of every file reader: a table whose columns are read only on request."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from astropy.table import Table, represent_mixins_as_columns, vstack

from lenscore.errors import InputError

ROWS_AT_ONCE = 2**21  # in a chunk: more means fewer reads, but takes more memory
BYTES_AT_ONCE = 2**26  # the same, for a table with wide rows


@dataclass(frozen=True)
class Stored:
    """A table in a file, whose rows need not have been read yet.

    ``read`` takes a list of names from ``columns``, and yields those columns in chunks of rows.
    ``hint`` is added to the error message if a column that a catalogue needs cannot be found.
    ``rows`` is the table's length if a header gives it, and otherwise 0.
    """

    name: str
    columns: list[str]
    read: Callable[[list[str]], Iterable[Table]]
    hint: str = ""
    rows: int = 0

    @classmethod
    def whole(cls, table: Table, name: str = "") -> "Stored":
        """Wrap a table that is in memory already. A SkyCoord "c" becomes "c.ra" and "c.dec"."""
        flat = represent_mixins_as_columns(table)

        def read(names: list[str]) -> list[Table]:
            requested = {name: flat[name] for name in names}
            return [Table(requested, meta=table.meta, copy=False)]

        return cls(name, flat.colnames, read)

    def read_all(self, most_rows: float = math.inf) -> Table:
        """Every column. A table whose header gives it over ``most_rows`` is refused unread."""
        if self.rows > most_rows:
            raise InputError(f"it has {self.rows} rows, over the limit of {most_rows}")
        return joined(list(self.read(self.columns)))


def joined(chunks: list[Table]) -> Table:
    """Stack chunks of rows into one table, which has the first chunk's metadata."""
    if not chunks:
        raise InputError("it has no rows: give a catalogue with one row for each galaxy")
    if len(chunks) == 1:
        return chunks[0]
    for chunk in chunks[1:]:
        chunk.meta = {}
    for name in chunks[0].colnames:
        kinds = {chunk[name].dtype.kind for chunk in chunks}
        if len(kinds) > 1:  # stacking as floats would round long integers, so use objects
            for chunk in chunks:
                chunk[name] = chunk[name].astype(object)
    return vstack(chunks)
