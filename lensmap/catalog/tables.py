"""Open the one table that is wanted, from a file of any format or from memory."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from lenscore.errors import InputError
from lensmap.catalog.formats.files import open_tables
from lensmap.catalog.formats.stored import Stored, joined


def as_path(source: Any) -> Path | None:
    """The file that ``source`` names, or None for a table in memory."""
    return Path(source).expanduser() if isinstance(source, str | os.PathLike) else None


@contextmanager
def open_table(
    source: Any,
    is_wanted: Callable[[list[str]], bool] = bool,
    flag: str = "",
    hdu: int | str | None = None,
    form: str | None = None,
) -> Iterator[Stored]:
    """Yield the table of a path, an astropy table, a data frame, or a dict or array of columns.

    Of a file's tables, that is the one that the user named as ``hdu``, or else the one whose
    columns' names `is_wanted`. If several are, the user must choose by the ``flag``; with no flag,
    the first is taken. ``form`` is the file's format, if the user gave it.
    """
    path = as_path(source)
    if path is None:
        is_data_frame = hasattr(source, "iloc") and not isinstance(source, Table)
        try:
            table = Table.from_pandas(source) if is_data_frame else Table(source, copy=False)
        except (ValueError, TypeError) as error:
            raise InputError(f"give a path, a table or a dict of equal arrays ({error})") from None
        yield Stored.whole(table)
        return
    with open_tables(path, form) as found:
        if hdu is None:
            candidates = [stored for stored in found.values() if is_wanted(stored.columns)]
            candidates = candidates or list(found.values())
        else:
            label = str(hdu).upper().strip("/")
            candidates = [
                stored
                for key, stored in found.items()
                if label in (key.upper().strip("/"), stored.name.upper() or None)
            ]
        if flag and len(candidates) != 1:
            names = ", ".join(f"{key} {stored.name}".strip() for key, stored in found.items())
            raise InputError(f"its tables are {names}: choose one with {flag}")
        yield candidates[0]


def read_whole(source: Any, is_wanted: Callable[[list[str]], bool] = bool) -> Table:
    """Every column of a table, as `open_table` finds it. A 1-D array is the column "z"."""
    has_fields = getattr(getattr(source, "dtype", None), "names", None)
    is_column = not has_fields and np.ndim(source) == 1
    with open_table({"z": source} if is_column else source, is_wanted) as stored:
        return joined(list(stored.chunks(stored.columns)))
