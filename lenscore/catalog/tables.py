"""From a file of any supported kind to astropy tables. The content decides, not the name."""

import gzip
import io
import re
import warnings
import zlib
from pathlib import Path

from astropy.io import fits, votable
from astropy.table import Table, vstack
from astropy.utils.exceptions import AstropyWarning

from lenscore.catalog.text_tables import decode, parse_text
from lenscore.errors import InputError

MOST_BYTES = 4 * 2**30  # of anything that is read whole: text, and whatever is gzipped
MOST_ROWS = 30_000_000
TOO_LONG = f"over the limit of {MOST_ROWS:,} rows: cut out the cluster"
FITS_START = b"SIMPLE  ="


def read_tables(path: Path) -> dict[str, Table]:
    """The tables in a file: a FITS file's by their HDU number, any other's counted from "1"."""
    # What astropy warns of is checked where it matters: lengths here, units when they are used.
    with warnings.catch_warnings(action="ignore", category=AstropyWarning):
        return _read(path)


def _read(path: Path) -> dict[str, Table]:
    try:
        if path.is_fifo() or path.is_char_device():  # the start of one cannot be read twice
            raise InputError("it is a pipe or a device: save the catalogue to a file first")
        with path.open("rb") as file:
            start = file.read(4096)
        zipped = start.startswith(b"\x1f\x8b")
        if start.startswith(FITS_START):
            return _read_fits(path, path.stat().st_size)
        content = _read_whole(path, zipped)
        if content.startswith(FITS_START):
            return _read_fits(io.BytesIO(content), len(content))
        text = decode(content)
        if "<VOTABLE" in text[:4096].upper():
            return _read_votable(text)
        if text.count("\n") > MOST_ROWS + 1:
            raise InputError(TOO_LONG)
        return {"1": parse_text(text)}
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    except (
        OSError,
        EOFError,
        ValueError,
        TypeError,
        KeyError,
        zlib.error,
        fits.VerifyError,
    ) as error:
        cause = str(error).strip().split("\n")[0][:160]
        raise InputError(
            f"{path} is damaged or cut short ({cause}): fetch or save it again"
        ) from None


def _read_whole(path: Path, zipped: bool) -> bytes:
    too_large = InputError(
        f"over the limit of {MOST_BYTES >> 30} GiB: keep fewer columns, or use uncompressed FITS"
    )
    if path.stat().st_size > MOST_BYTES:
        raise too_large
    with gzip.open(path) if zipped else path.open("rb") as file:
        pieces = [file.read(2**16)]
        if not pieces[0].startswith(FITS_START):
            decode(pieces[0])  # refuses a binary file before the rest is read
        while pieces[-1]:
            pieces.append(file.read(2**24))
            if sum(map(len, pieces)) > MOST_BYTES:
                raise too_large
    return b"".join(pieces)


def _read_votable(text: str) -> dict[str, Table]:
    utf8 = re.sub(r"^\s*(<\?xml.*?\?>)?", '<?xml version="1.0"?>', text, count=1).encode()
    tables = votable.parse(io.BytesIO(utf8), verify="ignore").iter_tables()
    found = {str(n): table.to_table(use_names_over_ids=True) for n, table in enumerate(tables, 1)}
    if not found:
        raise InputError("it holds no table; the query that made it may have failed")
    return found


def _read_fits(source: Path | io.BytesIO, size: int) -> dict[str, Table]:
    with fits.open(source, memmap=isinstance(source, Path)) as hdus:
        found = {}
        for number, hdu in enumerate(hdus):
            tabular = isinstance(hdu, fits.BinTableHDU | fits.TableHDU)
            if tabular and hdu.header["NAXIS2"] > MOST_ROWS:
                raise InputError(TOO_LONG)
            if hdu.fileinfo()["datLoc"] + hdu.size > size:
                raise EOFError("the data end before their header says")
            if tabular and hdu.name not in ("LDAC_IMHEAD", "FIELDS"):
                found[str(number)] = Table.read(hdu)
                found[str(number)].meta = {"name": hdu.name}
        if size % 2880 and size > hdu.fileinfo()["datLoc"] + hdu.fileinfo()["datSpan"]:
            raise EOFError("the last header is incomplete")
    if not found:
        raise InputError("it holds no table; it may be an image, or cut short. Give a catalogue")
    if len(found) > 1 and all(table.meta["name"] == "LDAC_OBJECTS" for table in found.values()):
        return {next(iter(found)): vstack(list(found.values()))}  # one table for each chip
    return found
