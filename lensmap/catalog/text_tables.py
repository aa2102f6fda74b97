"""Text catalogues: their encoding, and which of the formats they are in."""

import codecs
import re

import numpy as np
from astropy.io import ascii
from astropy.table import Table

from lenscore.errors import InputError
from lensmap.catalog import columns
from lensmap.catalog.delimited import NUMBER, head_lines, is_comment, read_delimited
from lensmap.catalog.lenstool import read_arclets, references
from lensmap.catalog.stored import Stored

TEXT_FORMATS = "csv", "text", "ecsv", "sextractor", "ipac", "cds", "lenstool"
NUMBERED = re.compile(r"\s*#\s*(\d+)\s+\w")


def decode(content: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, or else Windows-1252. Refuse a binary file."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in content[:2] and 0 in content[2:4]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252" if encoding == "utf-8" else encoding, "replace")
    if re.search(r"[\x00-\x08\x0e-\x19]", text[: 2**16]):
        raise InputError("it is a binary file of unknown kind: save it as FITS, CSV or VOTable")
    return text.lstrip("\ufeff")


def guess_text_format(text: str) -> str:
    """Detect "votable" or one of `TEXT_FORMATS`, where "text" is any delimited table."""
    if "<VOTABLE" in text[:4096].upper():
        return "votable"
    lines = head_lines(text)
    comments = [line for line in lines if is_comment(line)]
    first = next((line for line in lines if not is_comment(line)), "")
    # Lenstool's and SExtractor's rows follow their comments at once, with no line of names.
    unnamed = sum(bool(NUMBER.fullmatch(cell)) for cell in first.split()) > len(first.split()) / 2
    numbered = [NUMBERED.match(line) for line in comments]
    ruled = [line.startswith("|") for line in lines if not line.startswith("\\")]
    if lines and lines[0].lstrip().startswith("# %ECSV"):
        return "ecsv"
    if any(line.lower().startswith("byte-by-byte description") for line in lines):
        return "cds"
    if ruled and ruled[0] and not ruled[-1]:
        return "ipac"
    if unnamed and references(comments):
        return "lenstool"
    if unnamed and numbered and numbered[-1] and any(each and each[1] == "1" for each in numbered):
        return "sextractor"
    return "text"


def read_text(text: str, form: str) -> Stored:
    """The table in a text of this format."""
    if not text or text.isspace():
        raise InputError("it is empty: give a catalogue with one row for each galaxy")
    if form == "lenstool":
        return Stored.whole(read_arclets(text))
    if form in ("csv", "text"):
        return read_delimited(text, "," if form == "csv" else None)
    if form == "sextractor":  # astropy reads its header, but is slow on its rows
        lines = head_lines(text)
        header = [line.strip() for line in lines if NUMBERED.match(line)]
        row = [line for line in lines if not is_comment(line)][:1]
        return read_delimited(text, " ", ascii.read(header + row, format=form, guess=False))
    lines = [line for line in text.splitlines() if line.strip()]
    table = ascii.read(lines, format=form, guess=False)
    return Stored.whole(_with_whole_angles(table) if form == "cds" else table)


def _with_whole_angles(table: Table) -> Table:
    """Add ra and dec, if the journals' table gives them only as RAh, RAm, RAs and so on."""
    parts = ["RAh", "RAm", "RAs"], ["DEd", "DEm", "DEs"]
    if {*parts[0], *parts[1], "DE-"} <= set(table.colnames) and not columns.matches(table, "ra"):
        values = [[columns.numbers(table, name) for name in part] for part in parts]
        hours, degrees = (np.dot([1, 1 / 60, 1 / 3600], each) for each in values)
        table["ra"], table["dec"] = 15 * hours, np.where(table["DE-"] == "-", -degrees, degrees)
        table["ra"].unit = table["dec"].unit = "deg"
    return table
