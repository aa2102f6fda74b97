"""Text tables: which of the formats they are in, and the reader for each."""

import re
from dataclasses import replace

import numpy as np
from astropy.io import ascii
from astropy.table import Table

from lenscore.errors import InputError
from lensmap.catalog import cells, roles
from lensmap.catalog.formats.delimited import read_delimited
from lensmap.catalog.formats.delimiter_and_header import (
    BLANK,
    DELIMITERS,
    find_layout,
    is_comment,
    sample_of,
    values_in,
)
from lensmap.catalog.formats.glafic import is_glafic, read_glafic
from lensmap.catalog.formats.lenstool import reference_lines
from lensmap.catalog.formats.stored import Stored

TEXT_FORMATS = "csv", "text", "ecsv", "sextractor", "ipac", "cds", "lenstool"

_NUMBERED = re.compile(r"\s*#\s*(\d+)\s+\w")  # a line of SExtractor's header: "#  2 X_IMAGE"
_REGION = re.compile(r"# Region file format|(\w+;)?\s*(circle|ellipse|point|box)\(")


def guess_text_format(text: str) -> str:
    """Detect "votable", "glafic" or one of `TEXT_FORMATS`, where "text" is any delimited table."""
    if "<VOTABLE" in text[:4096].upper():
        return "votable"
    lines = [line for line in sample_of(text) if not BLANK.fullmatch(line)]
    comments = [line for line in lines if is_comment(line)]
    rows = [line for line in lines if not is_comment(line) and not line.startswith("\\")]
    if any(map(_REGION.match, lines)):
        raise InputError(
            "it is a DS9 region file, which holds no redshifts: make a table of id, ra, dec and z"
        )
    if lines and lines[0].lstrip().startswith("# %ECSV"):
        return "ecsv"
    if any(line.lower().startswith("byte-by-byte description") for line in lines):
        return "cds"
    if rows and rows[0].startswith("|") and not rows[-1].startswith("|"):
        return "ipac"
    if is_glafic(rows):
        return "glafic"
    # Lenstool's and SExtractor's rows follow their comments at once, with no line of names.
    words = rows[0].split() if rows else []
    if len(values_in(words)) > len(words) / 2:
        if reference_lines("\n".join(comments)):
            return "lenstool"
        numbers = [match[1] for match in map(_NUMBERED.match, comments) if match]
        if len(numbers) > 2 and "1" in numbers and _NUMBERED.match(comments[-1]):
            return "sextractor"
    return "text"


def read_text(text: str, form: str) -> Stored:
    """The table in a text whose format is ``form``."""
    if not text or text.isspace():
        raise InputError("it is empty: give a table with one row for each object")
    if form == "glafic":
        return read_glafic(text)
    if form in ("ecsv", "ipac", "cds"):
        lines = [line for line in re.split(r"[\r\n]", text) if line.strip()]
        table = ascii.read(lines, format=form, guess=False)
        return Stored.whole(_with_ra_and_dec(table) if form == "cds" else table)
    lines = sample_of(text)
    if form != "sextractor":
        return read_delimited(text, find_layout(lines, "," if form == "csv" else DELIMITERS), form)

    # astropy is slow on SExtractor's rows, so it reads only the header and the first.
    layout = find_layout(lines, " ")
    header = [line.strip() for line in lines if _NUMBERED.match(line)]
    first = next(line for line in lines if line.strip() and not is_comment(line))
    template = ascii.read([*header, first], format="sextractor", guess=False)
    units = {column.name: column.unit for column in template.itercols()}
    layout = replace(layout, names=template.colnames, units=units, header="", hint="")
    return read_delimited(text, layout, form)


def _with_ra_and_dec(table: Table) -> Table:
    """A CDS table with ra and dec in degrees, if it has them only as RAh, RAm, RAs and so on."""
    parts = "RAh", "RAm", "RAs", "DEd", "DEm", "DEs"
    if {*parts, "DE-"} <= set(table.colnames) and not roles.usual(table, "ra"):
        values = np.reshape([cells.numbers(table, name) for name in parts], (2, 3, -1))
        hours, degrees = [1, 1 / 60, 1 / 3600] @ values
        table["ra"] = 15 * hours
        table["dec"] = np.where(table["DE-"] == "-", -degrees, degrees)
        table["ra"].unit = table["dec"].unit = "deg"
    return table
