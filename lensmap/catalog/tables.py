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
from typing import Any, BinaryIO

from astropy.io import fits, votable
from astropy.utils.exceptions import AstropyWarning

from lenscore.errors import DataWarning, InputError
from lensmap.catalog.fits_tables import read_fits
from lensmap.catalog.stored import Stored
from lensmap.catalog.survey_tables import read_hdf5, read_parquet
from lensmap.catalog.text_tables import TEXT_FORMATS, decode, guess_text_format, read_text

# Higher limits admit larger catalogues, at the risk of running out of memory.
MOST_BYTES = 4 * 2**30  # of a text file, or of any file's decompressed content
MOST_ROWS = 30_000_000
TOO_LONG = f"over the limit of {MOST_ROWS:,} rows: cut out the cluster with --cone"
ENOUGH_TO_JUDGE = 2**27  # bytes decompressed to estimate the full size: more is surer, but slower
LONGEST_LIST = 2**24  # bytes, of a list of images or members
TIGHTEST = 10_000  # the highest compression ratio allowed; no catalogue comes near it
#: A pattern for each compressed format's first bytes, and the function that opens that format.
PACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    rb"BZh\d1AY&SY": bz2.open,
}
#: Each binary format's first bytes, and its reader.
BINARY: dict[str, tuple[bytes, Callable[[Path], dict[str, Stored]]]] = {
    "fits": (b"SIMPLE  =", read_fits),
    "parquet": (b"PAR1", read_parquet),
    "hdf5": (b"\x89HDF\r\n\x1a\n", read_hdf5),
}
FORMATS = *BINARY, "votable", *TEXT_FORMATS
#: The exceptions that the libraries raise for a malformed file.
REFUSALS = OSError, ValueError, TypeError, LookupError, AssertionError, fits.VerifyError

# HDF5's signature may follow a user block of 512 bytes, or of any larger power of two.
_HDF5_OFFSETS = [2**power for power in range(9, 31)]
_DECOMPRESSED_AT_ONCE = 2**22  # bytes


@contextmanager
def open_tables(path: Path, form: str | None = None) -> Iterator[dict[str, Stored]]:
    """Yield a file's tables. ``form`` is one of `FORMATS`, and is detected unless given.

    FITS tables are keyed by their HDU number, HDF5 tables by their path, and others count from
    "1". Within the block, a failure to read becomes an `InputError`. Warnings are held until the
    block ends, then issued once each as a `DataWarning`.
    """
    with ExitStack() as stack, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AstropyWarning)
        try:
            plain = path if path.is_dir() else _decompressed(path, stack)
            form = form or _binary_format(plain)
            if form in BINARY:
                _, read_binary = BINARY[form]
                yield read_binary(plain)
            else:
                text = _read_whole_text(plain)
                form = form or guess_text_format(text)
                if form == "votable":
                    yield _read_votable(text)
                else:
                    yield {"1": read_text(text, form)}
        except (InputError, EOFError, MemoryError, *REFUSALS) as error:
            raise InputError(_failure_message(error, path, form)) from None
    messages = [_on_one_line(warning.message) for warning in caught]
    for message in dict.fromkeys(messages):
        # An integer too long for 64 bits stays text, and so exact: that needs no warning.
        if "converting to IntType" not in message:
            warnings.warn(f"{path.name}: {message}", DataWarning, stacklevel=4)


def _failure_message(error: BaseException, path: Path, form: str | None) -> str:
    """Tell the user why a file could not be read as ``form``, and what to do about it."""
    if isinstance(error, InputError):
        return f"{path}: {error}"
    if isinstance(error, FileNotFoundError | IsADirectoryError | PermissionError):
        return f"cannot read {path}: {error.strerror}; check the path"
    if isinstance(error, EOFError):
        return f"{path} is damaged or cut short ({error}): fetch it again"
    if isinstance(error, MemoryError):
        return f"{path} does not fit in memory: use FITS or Parquet, and --cone"
    if isinstance(error, OSError) and error.errno:
        return f"cannot read {path}: {error.strerror}"
    cause = _on_one_line(error)[:200] or type(error).__name__
    return (
        f"cannot read {path} as {form}: {cause}. Mend that, or name another --format; or "
        "the file may be cut short"
    )


def _on_one_line(message: object) -> str:
    return " ".join(str(message).split())


def _read_whole_text(path: Path) -> str:
    """The decoded content of an uncompressed file. A binary or oversized file is refused."""
    _check_size(path.stat().st_size)
    with path.open("rb") as file:
        decode(file.read(2**16))  # refuses a binary file before the rest is read
    return decode(path.read_bytes())


def read_lines(path: Path) -> list[str] | None:
    """The lines of a short text file, in any encoding or compression; None for a binary table."""
    try:
        with ExitStack() as stack:
            plain = path if path.is_dir() else _decompressed(path, stack)
            if _binary_format(plain):
                return None
            with plain.open("rb") as file:
                text = decode(file.read(LONGEST_LIST))
                too_long = bool(file.read(1))
            if too_long:
                raise InputError(f"a list in text must be under {LONGEST_LIST // 2**20} MiB")
    except (InputError, EOFError) as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    return re.split(r"\r*\n|\r", text)


def _binary_format(path: Path) -> str | None:
    """The format in `BINARY` whose signature a file has, or None. A folder counts as Parquet."""
    if path.is_dir():
        return "parquet"
    with path.open("rb") as file:
        for offset in 0, *_HDF5_OFFSETS:
            file.seek(offset)
            start = file.read(9)  # the longest signature
            for name, (signature, _) in BINARY.items():
                if start.startswith(signature) and (offset == 0 or name == "hdf5"):
                    return name
    return None


def _check_size(size: float) -> None:
    """Refuse a size in bytes that is over `MOST_BYTES`."""
    if size > MOST_BYTES:
        raise InputError(
            f"over the limit of {MOST_BYTES // 2**30} GiB: keep fewer columns, or use uncompressed "
            "FITS or Parquet"
        )


def _decompressed(path: Path, stack: ExitStack, layers: int = 3) -> Path:
    """The path of a file's uncompressed content, which is ``path`` if it is not compressed.

    Decompressing to a temporary file keeps memory bounded; ``stack`` deletes that file. Up to
    ``layers`` compressions are undone, since a writer that compresses may have been given a stream
    that compresses too.
    """
    if path.is_fifo() or path.is_char_device():  # their first bytes cannot be read twice
        raise InputError("it is a pipe or a device: save the catalogue to a file first")
    with path.open("rb") as compressed:
        opener = _opener_for(compressed.read(10))
        if opener is None:
            return path
        if not layers:
            raise InputError("it is compressed over and over: unpack it first")
        compressed.seek(0)
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        plain = Path(folder) / "content"
        _decompress(compressed, path.stat().st_size, opener, plain)
    return _decompressed(plain, stack, layers - 1)


def _opener_for(first_bytes: bytes) -> Callable[..., Any] | None:
    """The function in `PACKERS` that opens a file with these first bytes, or None."""
    for signature, opener in PACKERS.items():
        if re.match(signature, first_bytes):
            return opener
    return None


def _decompress(
    compressed: BinaryIO, compressed_size: int, opener: Callable[..., Any], destination: Path
) -> None:
    """Write out a compressed file's content, but stop as soon as it is seen to be too large."""
    try:
        with opener(compressed) as source, destination.open("wb") as target:
            while target.write(source.read(_DECOMPRESSED_AT_ONCE)):
                written = target.tell()
                if written > ENOUGH_TO_JUDGE:
                    if written > TIGHTEST * compressed_size:
                        expected_size = math.inf
                    else:
                        expected_size = written * compressed_size / compressed.tell()
                    _check_size(expected_size)
                _check_size(written)
    except (OSError, zlib.error, lzma.LZMAError) as error:
        if getattr(error, "errno", None):  # the system failed, as on a full disk
            raise
        raise EOFError(error) from None  # the compressed data are damaged


def _read_votable(text: str) -> dict[str, Stored]:
    """A VOTable document's tables, numbered from "1"."""
    if "VOTABLE>" not in text[-4096:].upper():
        raise EOFError("the VOTable has no end")
    # The XML declaration may name the file's own encoding, but the parser is given UTF-8.
    utf8 = re.sub(r"^\s*(<\?xml.*?\?>)?", '<?xml version="1.0"?>', text, count=1).encode()
    document = votable.parse(io.BytesIO(utf8), verify="ignore")
    if any(str(info.value).upper() == "OVERFLOW" for info in document.iter_info()):
        warnings.warn(
            "the query that made it hit its limit of rows (OVERFLOW), so galaxies are missing: "
            "query again with a higher limit",
            DataWarning,
            stacklevel=2,
        )
    tables = {}
    for number, element in enumerate(document.iter_tables(), 1):
        table = element.to_table(use_names_over_ids=True)
        tables[str(number)] = Stored.whole(table, element.name or "")
    if not tables:
        raise InputError("it holds no table; the query that made it may have failed")
    return tables
