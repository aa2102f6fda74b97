"""Open a file of any supported format, which is detected from its content and not its name."""

import io
import lzma
import re
import tempfile
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import charset_normalizer
from astropy.io import fits, votable
from astropy.utils.data import get_readable_fileobj
from astropy.utils.exceptions import AstropyWarning

from lenscore.errors import DataWarning, InputError
from lensmap.catalog.formats.fits_tables import read_fits
from lensmap.catalog.formats.stored import Stored
from lensmap.catalog.formats.survey_tables import read_hdf5, read_parquet
from lensmap.catalog.formats.text_tables import TEXT_FORMATS, guess_text_format, read_text

# Higher limits admit larger catalogues, at the risk of running out of memory.
MOST_BYTES = 4 * 2**30  # of a text file, or of any file's decompressed content
MOST_ROWS = 30_000_000
TOO_LONG = f"over the limit of {MOST_ROWS:,} rows: cut out the cluster with --cone"
#: Each binary format's first bytes, and its reader.
BINARY: dict[str, tuple[bytes, Callable[[Path], dict[str, Stored]]]] = {
    "fits": (b"SIMPLE  =", read_fits),
    "parquet": (b"PAR1", read_parquet),
    "hdf5": (b"\x89HDF\r\n\x1a\n", read_hdf5),
}
FORMATS = *BINARY, "votable", *TEXT_FORMATS
ENCODINGS = ["utf_8", "cp1252", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
#: The exceptions that the libraries raise for a malformed file.
REFUSALS = OSError, ValueError, TypeError, LookupError, AssertionError, fits.VerifyError
DAMAGE = EOFError, zlib.error, lzma.LZMAError  # and for one that was cut short or spoilt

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
                _check_size(plain.stat().st_size)
                text = _decoded(plain.read_bytes())
                form = form or guess_text_format(text)
                if form == "votable":
                    yield _read_votable(text)
                else:
                    yield {"1": read_text(text, form)}
        except (MemoryError, *DAMAGE, *REFUSALS) as error:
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
    if isinstance(error, DAMAGE) or (isinstance(error, OSError) and not (form or error.errno)):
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


def _decoded(content: bytes) -> str:
    """The text in any of the `ENCODINGS`."""
    matches = charset_normalizer.from_bytes(content, cp_isolation=ENCODINGS, threshold=1)
    best = matches.best()
    if best is None:
        raise InputError(
            "it is damaged or cut short, or a binary file of unknown kind: fetch it again, or save "
            "it as FITS, CSV or VOTable"
        )
    # The library ranks by how like a language a text looks, and ids are in none.
    is_utf8 = best.encoding == "cp1252" and any(each.encoding == "utf_8" for each in matches)
    return str(matches["utf_8"] if is_utf8 else best)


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


def _decompressed(path: Path, stack: ExitStack) -> Path:
    """The path of a file's unpacked content: ``path``, or a file that ``stack`` will delete."""
    if path.is_fifo() or path.is_char_device():  # their first bytes cannot be read twice
        raise InputError("it is a pipe or a device: save the catalogue to a file first")
    packed = content = stack.enter_context(path.open("rb"))
    for _ in range(2):  # a writer that compresses may have been given a stream that does too
        content = stack.enter_context(get_readable_fileobj(content, encoding="binary"))
    if content is packed:
        return path
    plain = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "content"
    with plain.open("wb") as target:
        while target.write(content.read(_DECOMPRESSED_AT_ONCE)):
            _check_size(target.tell())
    return plain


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
