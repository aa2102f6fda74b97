"""Text catalogues: their encoding, and which of the formats they are in."""

import codecs
import re

import numpy as np
from astropy.io import ascii
from astropy.table import Table

from lenscore.errors import InputError
from lenscore.physics import Array
from lensmap.catalog import columns
from lensmap.catalog.delimited import NUMBER, head_lines, is_comment, read_delimited
from lensmap.catalog.lenstool import read_arclets
from lensmap.catalog.reference import reference_lines
from lensmap.catalog.stored import Stored

TEXT_FORMATS = "csv", "text", "ecsv", "sextractor", "ipac", "cds", "lenstool"
NUMBERED = re.compile(r"\s*#\s*(\d+)\s+\w")  # a line of SExtractor's header: "#  2 X_IMAGE"

_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")  # of the kinds that no text contains


def decode(content: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, or else Windows-1252. Refuse a binary file."""
    encoding = _guess_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        fallback = "cp1252" if encoding == "utf-8" else encoding
        text = content.decode(fallback, "replace")
    if _CONTROL_CHARACTER.search(text[: 2**16]):
        raise InputError("it is a binary file of unknown kind: save it as FITS, CSV or VOTable")
    return text.lstrip("\ufeff")  # the byte-order mark


def _guess_encoding(content: bytes) -> str:
    """The Unicode encoding that the first four bytes suggest."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if 0 in content[:2] and 0 in content[2:4]:  # in UTF-16, each ASCII character has a zero byte
        return "utf-16-be" if content[0] == 0 else "utf-16-le"
    return "utf-8"


def guess_text_format(text: str) -> str:
    """Detect "votable" or one of `TEXT_FORMATS`, where "text" is any delimited table."""
    if "<VOTABLE" in text[:4096].upper():
        return "votable"
    lines = head_lines(text)
    if lines and lines[0].lstrip().startswith("# %ECSV"):
        return "ecsv"
    if any(line.lower().startswith("byte-by-byte description") for line in lines):
        return "cds"
    if _is_ipac(lines):
        return "ipac"
    # Lenstool's and SExtractor's rows follow their comments at once, with no line of names.
    if _starts_with_numbers(lines):
        comments = [line for line in lines if is_comment(line)]
        if reference_lines("\n".join(comments)):
            return "lenstool"
        if _is_sextractor_header(comments):
            return "sextractor"
    return "text"


def _is_ipac(lines: list[str]) -> bool:
    """Whether, after any keyword lines, the header starts with a bar but the rows do not."""
    table_lines = [line for line in lines if not line.startswith("\\")]
    if not table_lines:
        return False
    return table_lines[0].startswith("|") and not table_lines[-1].startswith("|")


def _starts_with_numbers(lines: list[str]) -> bool:
    """Whether most of the words in the first uncommented line are numbers."""
    first_line = next((line for line in lines if not is_comment(line)), "")
    words = first_line.split()
    numbers = sum(1 for word in words if NUMBER.fullmatch(word))
    return numbers > len(words) / 2


def _is_sextractor_header(comments: list[str]) -> bool:
    """Whether the comments end in a numbered column's line, and include that of column 1."""
    matches = [NUMBERED.match(line) for line in comments]
    if not matches or not matches[-1]:
        return False
    return any(match[1] == "1" for match in matches if match)


def read_text(text: str, form: str) -> Stored:
    """The table in a text whose format is ``form``, one of `TEXT_FORMATS`."""
    if not text or text.isspace():
        raise InputError("it is empty: give a catalogue with one row for each galaxy")
    if form == "lenstool":
        return Stored.whole(read_arclets(text))
    if form == "csv":
        return read_delimited(text, ",")
    if form == "text":
        return read_delimited(text)
    if form == "sextractor":
        return _read_sextractor(text)
    lines = [line for line in text.splitlines() if line.strip()]
    table = ascii.read(lines, format=form, guess=False)
    if form == "cds":
        _add_ra_and_dec(table)
    return Stored.whole(table)


def _read_sextractor(text: str) -> Stored:
    """Read a SExtractor catalogue. astropy is slow on the rows, so it reads only the first."""
    lines = head_lines(text)
    header = [line.strip() for line in lines if NUMBERED.match(line)]
    rows = [line for line in lines if not is_comment(line)]
    template = ascii.read(header + rows[:1], format="sextractor", guess=False)
    return read_delimited(text, " ", like=template)


def _add_ra_and_dec(table: Table) -> None:
    """Add ra and dec in degrees, if a CDS table gives them only as RAh, RAm, RAs and so on."""
    ra_parts = ["RAh", "RAm", "RAs"]
    dec_parts = ["DEd", "DEm", "DEs"]
    has_all_parts = {*ra_parts, *dec_parts, "DE-"} <= set(table.colnames)
    if not has_all_parts or columns.matches(table, "ra"):
        return
    hours = _from_sexagesimal(table, ra_parts)
    degrees = _from_sexagesimal(table, dec_parts)
    table["ra"] = 15 * hours
    table["dec"] = np.where(table["DE-"] == "-", -degrees, degrees)
    table["ra"].unit = table["dec"].unit = "deg"


def _from_sexagesimal(table: Table, names: list[str]) -> Array:
    """Decimal hours or degrees, from three columns: whole units, minutes and seconds."""
    parts = [columns.numbers(table, name) for name in names]
    return np.dot([1, 1 / 60, 1 / 3600], parts)
