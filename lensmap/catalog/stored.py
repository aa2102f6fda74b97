"""The interface of every file reader: a table whose columns are read only on request."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from astropy.table import Table, represent_mixins_as_columns

ROWS_AT_ONCE = 2**21  # in a chunk: more means fewer reads, but takes more memory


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
