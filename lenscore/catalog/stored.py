"""A table as every reader offers it: the names first, and then only the columns that are wanted."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from astropy.table import Table, represent_mixins_as_columns

ROWS_AT_ONCE = 2**21


@dataclass(frozen=True)
class Stored:
    """``read`` takes some of the ``columns``, and gives their rows in one piece or several.

    ``hint`` is added to the message if the columns of a catalogue cannot be found. ``rows`` is
    their number, if a header says so.
    """

    name: str
    columns: list[str]
    read: Callable[[list[str]], Iterable[Table]]
    hint: str = ""
    rows: int = 0

    @classmethod
    def whole(cls, table: Table, name: str = "") -> "Stored":
        """A table that is in memory already. A SkyCoord "c" becomes "c.ra" and "c.dec"."""
        flat = represent_mixins_as_columns(table)

        def read(names: list[str]) -> list[Table]:
            return [Table({name: flat[name] for name in names}, meta=table.meta, copy=False)]

        return cls(name, flat.colnames, read)
