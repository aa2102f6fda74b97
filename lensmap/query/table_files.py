"""A table as the content of a file, in the format that the file's suffix names."""

import gzip
import tempfile
from importlib.util import find_spec
from pathlib import Path
from string import punctuation
from typing import Any
from urllib.parse import quote

from astropy.table import Table

from lenscore.errors import InputError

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
_ASCII_ONLY = "fits", "hdf5"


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
    if form in _ASCII_ONLY:
        table = _percent_encoded(table)
    keywords: dict[str, Any] = {"path": "table", "serialize_meta": True} if form == "hdf5" else {}
    with tempfile.TemporaryDirectory() as folder:  # some of the writers need a real file
        draft = Path(folder) / "table"
        table.write(str(draft), format=form, **keywords)
        content = draft.read_bytes()
    return gzip.compress(content, mtime=0) if path.suffix.lower() == ".gz" else content


def _percent_encoded(table: Table) -> Table:
    """A copy in which any character that is not printable ASCII is percent-encoded."""
    kept = punctuation + " "
    encoded = Table(meta=table.meta)
    for name, column in table.columns.items():
        is_text = column.dtype.kind == "U"
        values = [quote(text, kept).encode() for text in column] if is_text else column
        encoded[quote(name, kept)] = values
    return encoded
