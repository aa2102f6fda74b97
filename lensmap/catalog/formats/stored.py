"""The interface of every file reader: a table whose columns are read only on request."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from astropy.table import Table, represent_mixins_as_columns, vstack

from lenscore.errors import InputError
from lenscore.physics import Array

ROWS_AT_ONCE = 2**21  # in a chunk: more means fewer reads, but takes more memory
BYTES_AT_ONCE = 2**26  # the same, for a table with wide rows
NO_ROWS = "it has no rows of numbers: give a table with one row for each object"


class Lines(NamedTuple):
    """Where each row of a text file stands, and how it was typed."""

    numbers: Array
    blocks: Array  # a number that the rows between two blank lines share
    widths: Array  # the number of cells that it had
    hashed: Array  # whether it starts with #, and so may have been commented out


@dataclass(frozen=True)
class Stored:
    """A table in a file, whose rows need not have been read yet.

    :ivar read: From a list of names in ``columns``, to those columns in chunks of rows. A column
        of text that holds only numbers may come as numbers.
    :ivar length: The number of rows if a header gives it, and otherwise 0.
    :ivar stated: The file's own metadata.
    :ivar notes: What the reader found out, which every table that is read gets as its ``meta``.
    :ivar read_typed: For a text file: from a limit on the rows, to every cell as it was typed.
    """

    name: str
    columns: list[str]
    read: Callable[[list[str]], Iterable[Table]]
    length: int = 0
    stated: Mapping[str, Any] = field(default_factory=dict)
    notes: dict[str, Any] = field(default_factory=dict)
    read_typed: Callable[[int], tuple[Table, Lines]] | None = None

    @classmethod
    def whole(cls, table: Table, name: str = "", **more: Any) -> "Stored":
        """Wrap a table that is in memory already. A SkyCoord "c" becomes "c.ra" and "c.dec"."""
        flat = represent_mixins_as_columns(table)

        def read(names: list[str]) -> list[Table]:
            return [Table({name: flat[name] for name in names}, copy=False)]

        return cls(name, flat.colnames, read, **{"stated": table.meta} | more)

    @property
    def meta(self) -> dict[str, Any]:
        """The ``notes``, all the columns' names, and what is ``stated`` with keys in lower case."""
        stated = {str(key).lower(): value for key, value in self.stated.items()}
        stated |= {key: value.decode() for key, value in stated.items() if isinstance(value, bytes)}
        return self.notes | {"all_columns": self.columns, "stated": stated}

    def chunks(self, names: list[str]) -> Iterator[Table]:
        """The columns ``names`` in chunks of rows, each with the `meta`."""
        for chunk in self.read(names):
            chunk.meta = self.meta | dict(chunk.meta)
            yield chunk


def joined(chunks: list[Table]) -> Table:
    """Stack chunks of rows into one table, which has the first chunk's metadata."""
    if not chunks:
        raise InputError(NO_ROWS)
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
