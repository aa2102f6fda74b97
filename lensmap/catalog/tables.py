"""Open a file of any supported format, which is detected from its content and not its name."""

import bz2
import gzip
import io
import lzma
import math
import re
import tempfile
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from astropy.io import fits, votable
from astropy.utils.exceptions import AstropyWarning

from lenscore.errors import DataWarning, InputError
from lensmap.catalog.fits_tables import read_fits
from lensmap.catalog.stored import Stored
from lensmap.catalog.survey_tables import read_hdf5, read_parquet
from lensmap.catalog.text_tables import TEXT_FORMATS, decode, guess_text_format, read_text

# Higher limits admit larger catalogues, at the risk of running out of memory.
MOST_BYTES, MOST_ROWS = 4 * 2**30, 30_000_000  # the bytes are those of text, or of unpacked content
TOO_LONG = f"over the limit of {MOST_ROWS:,} rows: cut out the cluster with --cone"
ENOUGH_TO_JUDGE = 2**27  # bytes unzipped to estimate the full size: more is surer, but slower
LONGEST_LIST = 2**24  # bytes, of a list of images or members
TIGHTEST = 10_000  # times that a file may expand; no catalogue comes near it
PACKERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open}
PACKERS[rb"BZh\d1AY&SY"] = bz2.open
#: Each binary format's first bytes, and its reader.
BINARY: dict[str, tuple[bytes, Callable[[Path], dict[str, Stored]]]] = {
    "fits": (b"SIMPLE  =", read_fits),
    "parquet": (b"PAR1", read_parquet),
    "hdf5": (b"\x89HDF\r\n\x1a\n", read_hdf5),
}
FORMATS = *BINARY, "votable", *TEXT_FORMATS
#: The exceptions that the libraries raise for a malformed file.
REFUSALS = OSError, ValueError, TypeError, LookupError, AssertionError, fits.VerifyError


@contextmanager
def open_tables(path: Path, form: str | None = None) -> Iterator[dict[str, Stored]]:
    """Yield a file's tables. Within the block, a failure to read becomes an `InputError`.

    FITS tables go by their HDU number, HDF5 ones by their path, and others count from "1".
    """
    with ExitStack() as stack, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AstropyWarning)
        try:
            plain = path if path.is_dir() else _unzipped(path, stack)
            form = form or _binary_format(plain)
            if form in BINARY:
                yield BINARY[form][1](plain)
            else:
                _within_limit(plain.stat().st_size)
                with plain.open("rb") as file:
                    decode(file.read(2**16))  # refuses a binary file before the rest is read
                text = decode(plain.read_bytes())
                form = form or guess_text_format(text)
                yield _read_votable(text) if form == "votable" else {"1": read_text(text, form)}
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
            raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
        except EOFError as error:
            raise InputError(f"{path} is damaged or cut short ({error}): fetch it again") from None
        except MemoryError:
            raise InputError(
                f"{path} does not fit in memory: use FITS or Parquet, and --cone"
            ) from None
        except REFUSALS as error:
            cause = " ".join(str(error).split())[:200] or type(error).__name__
            if isinstance(error, OSError) and error.errno:
                raise InputError(f"cannot read {path}: {error.strerror}") from None
            raise InputError(
                f"cannot read {path} as {form}: {cause}. Mend that, or name another --format; or "
                "the file may be cut short"
            ) from None
    for message in dict.fromkeys(" ".join(str(each.message).split()) for each in caught):
        if "converting to IntType" not in message:  # it stays text, and so exact
            warnings.warn(f"{path.name}: {message}", DataWarning, stacklevel=4)


def read_lines(path: Path) -> list[str]:
    """The lines of a short text file, in any encoding or compression that a catalogue may have."""
    try:
        with ExitStack() as stack, _unzipped(path, stack).open("rb") as file:
            text = decode(file.read(LONGEST_LIST))
            if file.read(1) or _binary_format(Path(file.name)):
                raise InputError(f"it must be a text file of under {LONGEST_LIST >> 20} MiB")
    except (InputError, EOFError) as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    return re.split(r"\r*\n|\r", text)


def _binary_format(path: Path) -> str | None:
    """The one of `BINARY` that a file's first bytes show."""
    if path.is_dir():
        return "parquet"
    with path.open("rb") as file:
        for offset in 0, *(2**n for n in range(9, 31)):  # HDF5 may follow a user block
            file.seek(offset)
            start = file.read(9)
            for name, (mark, _) in BINARY.items():
                if start.startswith(mark) and (name == "hdf5" or not offset):
                    return name
    return None


def _within_limit(size: float) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"over the limit of {MOST_BYTES >> 30} GiB: keep fewer columns, or use uncompressed "
            "FITS or Parquet"
        )


def _unzipped(path: Path, stack: ExitStack, layers: int = 3) -> Path:
    """The file itself, or its content in a temporary file, so that memory stays bounded.

    A writer that packs by itself, given a stream that packs too, makes several ``layers``.
    """
    if path.is_fifo() or path.is_char_device():  # the start of one cannot be read twice
        raise InputError("it is a pipe or a device: save the catalogue to a file first")
    with path.open("rb") as packed:
        start, size = packed.read(10), path.stat().st_size
        if not (unpack := next((f for mark, f in PACKERS.items() if re.match(mark, start)), None)):
            return path
        if not layers:
            raise InputError("it is compressed over and over: unpack it first")
        packed.seek(0)
        plain = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "content"
        try:
            with unpack(packed) as source, plain.open("wb") as target:
                while target.write(source.read(2**22)):
                    if (done := target.tell()) > ENOUGH_TO_JUDGE:
                        _within_limit(
                            math.inf if done > TIGHTEST * size else done * size / packed.tell()
                        )
                    _within_limit(done)
        except (OSError, zlib.error, lzma.LZMAError) as error:
            raise error if getattr(error, "errno", None) else EOFError(error) from None
    return _unzipped(plain, stack, layers - 1)


def _read_votable(text: str) -> dict[str, Stored]:
    if "VOTABLE>" not in text[-4096:].upper():
        raise EOFError("the VOTable has no end")
    utf8 = re.sub(r"^\s*(<\?xml.*?\?>)?", '<?xml version="1.0"?>', text, count=1).encode()
    document = votable.parse(io.BytesIO(utf8), verify="ignore")
    if any(str(info.value).upper() == "OVERFLOW" for info in document.iter_info()):
        warnings.warn(
            "the query that made it hit its limit of rows (OVERFLOW), so galaxies are missing: "
            "query again with a higher limit",
            DataWarning,
            stacklevel=2,
        )
    found = {
        str(number): Stored.whole(table.to_table(use_names_over_ids=True), table.name or "")
        for number, table in enumerate(document.iter_tables(), 1)
    }
    if not found:
        raise InputError("it holds no table; the query that made it may have failed")
    return found
