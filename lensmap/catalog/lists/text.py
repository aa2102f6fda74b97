"""Split a list in a text file into cells, which stay text.

A catalogue's rows are parsed as numbers, in bulk. That would not do here: the id 1.10 is not 1.1,
a blank line may end a family, a row may stop short, and a fault is reported with its line.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from astropy.table import Table

from lenscore.errors import InputError
from lensmap.catalog import delimited
from lensmap.catalog.delimited import BLANK, DELIMITERS, is_comment
from lensmap.catalog.lists.names import name_positions

_ANGLE = re.compile(r"[-+]?\d+[h°d]\d+[m′']\d.*")  # as in 10h00m03.2s or +20°00′10″
# RA and Dec in six cells, as journals print them. The sign of Dec tells them from other numbers.
_IN_SIX_CELLS = re.compile(
    r"(?<!\S)(\d\d?) +(\d\d) +(\d\d(?:\.\d*)?)(\s+[-+]\d\d?) +(\d\d) +(\d\d(?:\.\d*)?)(?!\S)"
)
_DECIMAL_COMMA = re.compile(r"[-+]?[\d:]+,\d+(e[-+]?\d+)?", re.I)
_SHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])(?=[\s,;|\"]|$)")
# Words that mark a line as a sentence about the columns, and not as their names.
_PROSE = {"and", "are", "at", "for", "from", "in", "is", "of", "the", "with"}


class Row(NamedTuple):
    """A line that holds data."""

    line_number: int
    block: int  # the blank lines above it, so the rows between two blank lines share a count
    text: str


@dataclass(frozen=True, eq=False)
class Cells:
    """A ``table`` of text, with each of its ``rows``, and the ``counts`` of cells that they had."""

    table: Table
    rows: list[Row]
    counts: np.ndarray


class _Header(NamedTuple):
    """A line that may be the header. Headers compare field by field; the highest wins."""

    uncommented: bool
    fitting_rows: int
    line_number: int
    preference: int
    delimiter: str
    names: list[str]


def split_loosely(line: str, decimal_comma: bool = False) -> list[str]:
    """A line's cells, between any spaces, commas, semicolons and bars."""
    return re.findall(r'[^\s;|"]+' if decimal_comma else r'[^\s,;|"]+', line)


def data_rows(lines: list[str]) -> list[Row]:
    """The lines from the first row of data to the last, without comments and blank lines."""
    rows = []
    block = 0
    for line_number, line in enumerate(lines, 1):
        tidied = delimited.with_ascii_numerals(line).replace("−", "-").replace("\xa0", " ")
        tidied = _SHEET_ERROR.sub("nan", tidied)
        if BLANK.fullmatch(tidied):
            block += 1
        elif not is_comment(tidied.lstrip(' "')):
            uncommented = tidied.partition("#")[0]
            joined = _IN_SIX_CELLS.sub(r"\1:\2:\3\4:\5:\6", uncommented)
            rows.append(Row(line_number, block, joined))
    while rows and _is_words(rows[0].text):  # a title, the header, or the units
        del rows[0]
    while rows and _is_words(rows[-1].text):  # notes under the table
        del rows[-1]
    return rows


def _is_words(line: str) -> bool:
    """Whether a line above or below the table is no row of it. A damaged row must not pass."""
    cells = split_loosely(line)
    numbers = [cell for cell in cells if _is_number(cell)]
    measurements = [cell for cell in numbers if re.search(r"\.\d{3}|:", cell)]
    if len(measurements) >= 2:
        return False
    starts_as_a_row = bool(cells) and _is_number(cells[0]) and len(numbers) > 1
    return len(numbers) <= len(cells) / 2 and not starts_as_a_row


def _is_number(cell: str) -> bool:
    has_digit = any(character.isdigit() for character in cell)  # NUMBER also matches "none"
    return has_digit and bool(delimited.NUMBER.fullmatch(cell) or _ANGLE.fullmatch(cell))


def read_cells(lines: list[str], rows: list[Row], given: Mapping[str, str]) -> Cells:
    """The table in the `data_rows` of some ``lines``. ``given`` has the user's names of columns.

    Without a header the columns are col1, col2 and so on, and ``meta["unnamed"]`` is true.
    """
    decimal_comma = _has_decimal_commas(rows)
    commas_are_numbers = decimal_comma and '"' not in rows[0].text
    delimiters = [each for each in DELIMITERS if each != "," or not commas_are_numbers]
    preamble = lines[: rows[0].line_number - 1]
    header = _find_header(preamble, rows, delimiters, given)
    if header:
        heading = lines[header.line_number - 1].strip()
        rows = [row for row in rows if row.text.strip() != heading]  # of files that were joined
        cells = [delimited.split(row.text, header.delimiter) for row in rows]
        names = delimited.unique_names(header.names)
    else:
        cells = [split_loosely(row.text, decimal_comma) for row in rows]
        names = delimited.unique_names([""] * _usual_width(cells))

    width = len(names)
    padded = [(row + [""] * width)[:width] for row in cells]
    table = Table(rows=padded, names=names)
    table.meta.update(decimal_comma=decimal_comma, unnamed=not header)
    counts = np.array([_count(row, width) for row in cells])
    if header:
        below_header = preamble[header.line_number :]
        for name, unit in delimited.units_under(below_header, header.delimiter, names).items():
            table[name].unit = unit
    return Cells(table, rows, counts)


def _has_decimal_commas(rows: list[Row]) -> bool:
    """Whether most rows have a cell such as 150,013 that stands between other delimiters."""
    cells = [split_loosely(row.text, decimal_comma=True) for row in rows]
    with_commas = sum(any(map(_DECIMAL_COMMA.fullmatch, row)) for row in cells)
    return with_commas > len(rows) / 2


def _count(cells: list[str], width: int) -> int:
    """The number of cells in a row, without any empty ones past the table's ``width``."""
    return len(cells) if any(cells[width:]) else min(len(cells), width)


def _usual_width(cells: list[list[str]]) -> int:
    """The width of a table with no header: that of its typical row, or of its full rows.

    Rows of three or four cells may lack their last, the redshift.
    """
    widths = [len(row) for row in cells]
    typical = int(np.median(widths))
    return typical + 1 if typical < 4 and typical + 1 in widths else typical


def _find_header(
    preamble: list[str], rows: list[Row], delimiters: list[str], given: Mapping[str, str]
) -> _Header | None:
    """The line above the rows that names their columns, or None.

    A header names both coordinates; failing that, it is an uncommented line with a name for each
    cell. A commented line must also fit the rows.
    """
    candidates = []
    unrecognised = []
    for line_number, line in enumerate(preamble, 1):
        if BLANK.fullmatch(line):
            continue
        uncommented = not is_comment(line)
        for preference, delimiter in enumerate(delimiters):
            cells = [delimited.split(row.text, delimiter) for row in rows]
            for names in _readings(line, delimiter, cells):
                fitting = sum(_count(row, len(names)) == len(names) for row in cells)
                header = _Header(uncommented, fitting, line_number, -preference, delimiter, names)
                is_prose = any(name.lower() in _PROSE for name in names)
                if name_positions(names, given):
                    if not is_prose and (fitting or uncommented):
                        candidates.append(header)
                elif uncommented and fitting > len(rows) / 2 and len(names) > 2 and not is_prose:
                    unrecognised.append(header)
    fitting_candidates = [header for header in candidates if header.fitting_rows]
    if candidates and not fitting_candidates:
        names = max(candidates).names
        raise InputError(f"its header has {len(names)} names, but no row as many cells: mend that")
    return max(fitting_candidates or unrecognised, default=None)


def _readings(line: str, delimiter: str, cells: list[list[str]]) -> list[list[str]]:
    """The names in a line, if it is split like the rows, or else at spaces."""
    readings = [delimited.split_names(line, separator) for separator in (delimiter, " ")]
    widest = max(map(len, cells))
    if len(readings[0]) == widest - 1 and any(row[-1] for row in cells if len(row) == widest):
        readings[0] = delimited.completed(readings[0], cells, is_comment(line))
    return [names for names in readings if len(names) > 1]
