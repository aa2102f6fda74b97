"""A table as the content of a file, in the format that the file's suffix names."""

import csv
import gzip
import io
import re
import tempfile
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from string import punctuation
from typing import Any
from urllib.parse import quote

import numpy as np
from astropy.table import Table

from lenscore.errors import InputError
from lenscore.support.spelling import with_formula_guard
from lensmap.catalog.formats.fits_tables import PERCENT_ENCODED

#: astropy's name for the format of each suffix. Any may be followed by ".gz".
FORMATS = {
    ".fits": "fits",
    ".fit": "fits",
    ".ecsv": "ascii.ecsv",
    ".csv": "ascii.csv",
    ".tsv": "ascii.tab",
    ".txt": "ascii.basic",
    ".dat": "ascii.basic",
    ".cat": "ascii.basic",
    ".vot": "votable",
    ".xml": "votable",
    ".parquet": "parquet",
    ".hdf5": "hdf5",
    ".h5": "hdf5",
}
_LIBRARIES = {"parquet": "pyarrow", "hdf5": "h5py"}
_DELIMITERS = {"ascii.ecsv": " ", "ascii.csv": ",", "ascii.tab": "\t", "ascii.basic": " "}


def _format(path: Path) -> str | None:
    plain_name = path.name.lower().removesuffix(".gz")
    return FORMATS.get(Path(plain_name).suffix)


def check_suffix(path: Path, flag: str) -> None:
    """Refuse the path given to ``flag`` unless a table can be written in its suffix's format."""
    form = _format(path)
    if form is None:
        raise InputError(f"{flag} must end in one of {', '.join(FORMATS)}, unlike {path.name}")
    if form in _LIBRARIES and not find_spec(_LIBRARIES[form]):
        raise InputError(f"{path.name} needs {_LIBRARIES[form]}: install it, or use .fits")


def as_bytes(table: Table, path: Path) -> bytes:
    """What the file at ``path`` should hold. Nothing is written there."""
    form = _format(path)
    if form in _DELIMITERS:
        content = _as_text(table, form).encode()
    else:
        if form == "fits":
            table = for_fits(table)
        if form == "votable":  # a name is also an XML id there
            table = Table(table, names=[re.sub(r"\W", "_", n, flags=re.A) for n in table.colnames])
        keywords: dict[str, Any] = {}
        if form == "hdf5":
            keywords = {"path": "table", "serialize_meta": True}
            table = _with_text(table, str.encode)
        with tempfile.TemporaryDirectory() as folder:  # some of the writers need a real file
            draft = Path(folder) / "table"
            table.write(str(draft), format=form, **keywords)
            content = draft.read_bytes()
    return gzip.compress(content, mtime=0) if path.suffix.lower() == ".gz" else content


def for_fits(table: Table) -> Table:
    """A table whose text is all printable ASCII: if it was not, percent-encoded and marked so."""
    if all(text.isascii() and text.isprintable() for text in [*table.colnames, *_texts(table)]):
        return table
    encode = partial(quote, safe=" " + punctuation.replace("%", ""))
    encoded = _with_text(table, encode)
    encoded.rename_columns(table.colnames, list(map(encode, table.colnames)))
    encoded.meta[PERCENT_ENCODED] = True
    return encoded


def _as_text(table: Table, form: str) -> str:
    """A table as delimited text. astropy's writers leave a # unquoted, which starts a comment."""
    buffer = io.StringIO()
    writer = partial(csv.writer, buffer, delimiter=_DELIMITERS[form], lineterminator="\n")
    if form == "ascii.ecsv":
        table[:0].write(buffer, format=form)
    else:  # a spreadsheet may open it
        table = _with_text(table, with_formula_guard)
        writer().writerow(map(with_formula_guard, table.colnames))
    is_plain = all(re.fullmatch(r"[\w.]+", text) for text in _texts(table))
    rows = zip(*(column.tolist() for column in table.itercols()), strict=True)
    writer(quoting=csv.QUOTE_MINIMAL if is_plain else csv.QUOTE_NONNUMERIC).writerows(rows)
    return buffer.getvalue()


def _texts(table: Table) -> list[str]:
    return [text for column in table.itercols() if column.dtype.kind == "U" for text in column]


def _with_text(table: Table, convert: Callable[[str], Any]) -> Table:
    """A copy whose every cell of text is converted."""
    table = table.copy()
    for column in list(table.itercols()):
        if column.dtype.kind == "U":
            table[column.name] = np.array([convert(text) for text in column])
    return table
