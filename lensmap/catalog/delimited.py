"""Delimited text tables: detect the delimiter, header and units, then parse with astropy."""

import csv
import re
import unicodedata
from dataclasses import dataclass
from functools import partial
from statistics import median_low
from typing import NamedTuple

import numpy as np
from astropy.io import ascii
from astropy.table import Table

from lenscore.errors import InputError
from lensmap.catalog.columns import UNIT_IN_NAME, is_usual
from lensmap.catalog.stored import Stored

# The words that stand for a missing value, including a spreadsheet's error codes.
GAP = r"nan|n/?a|null|none|indef|#n/a|#[a-z/0]+[!?]"
# A cell of data: a number with a decimal point or comma, a sexagesimal angle, or a missing value.
NUMBER = re.compile(rf"[-+−]?((\d+([.,]\d*)?|[.,]\d+)([ed][-+]?\d+)?|\d+:\d+:[\d.,]+|{GAP})", re.I)
# A blank line, a row of empty cells, a rule under the header, or a pasted table's code fence.
BLANK = re.compile(r"[\s,;|\"=+\-\x1a]*|\s*```\w*\s*")
# A row whose first cell is a spreadsheet's error code, such as #N/A, which is not a comment.
SHEET_ERROR = re.compile(r"^\s*#(N/A|[A-Z/0]+[!?])(?=[\s,;|])")
# A cell in double quotes, which may span several lines.
QUOTED = re.compile(r'(?:^|(?<=[,;\t|]))"(?:[^"]|"")*"(?=[,;\t|\r]|$)', re.M)
DELIMITERS = "\t", ";", "|", ",", " "  # in order of preference
# The size of the sample in which the format is detected. More finds a later header, but is slower.
SAMPLE_LINES = 2000
SAMPLE_CHARACTERS = 2**21
# The missing values that astropy masks while parsing. Other spellings are handled later, slowly.
GAPS = [(gap, "0") for gap in ("", "NA", "--", "null", "NULL", "nan", "NaN")]
#: ASCII replacements for common characters, since astropy's fast reader takes only ASCII.
IN_ASCII = {"−": "-", "—": "-", "\xa0": " ", "°": "d", "′": "m", "″": "s"}

_LINE_BREAK = re.compile(r"\r\n?|\n")
# A comment that names one column in the style of a FITS keyword: "# ttype3 = e1".
_TTYPE = re.compile(r"^\W*ttype(\d+)\s*=\s*['\"]?([^\s'\"]+)", re.I | re.M)
_FULL_WIDTH_NUMERALS = "０１２３４５６７８９．－"  # as East Asian keyboards type them
_UNIT_SEPARATOR = "\x1f"  # a control character that stands in for tabs between cells
_TYPICAL_LINES = 100  # from the end of the sample, taken to be rows of data
_SHORT_TABLE = 10  # lines, below which the header may be a large part of the table


@dataclass(frozen=True)
class Layout:
    """A text table's format. ``skipped`` counts the `records` before the first row of data."""

    delimiter: str
    names: list[str]
    units: dict[str, object]
    skipped: int
    decimal_comma: bool


class _HeaderRank(NamedTuple):
    """How much a line looks like the header. Ranks compare field by field; the highest wins."""

    usual_names: int
    uses_delimiter: bool
    uncommented: bool
    distinct_names: int
    line_index: int


def is_comment(line: str) -> bool:
    """Whether a line is a comment: it starts with #, but not with a spreadsheet's error code."""
    return line.lstrip().startswith("#") and not SHEET_ERROR.match(line)


def records(text: str) -> list[str]:
    """The lines that are not blank. A quoted cell's line breaks become spaces."""
    lines = _LINE_BREAK.split(text)
    has_open_quote = '"' in text and any(line.count('"') % 2 for line in lines)
    if has_open_quote:
        unbroken = QUOTED.sub(lambda cell: " ".join(cell[0].split()), text)
        lines = _LINE_BREAK.split(unbroken)
    return [line.replace("\xa0", " ") for line in lines if not BLANK.fullmatch(line)]


def head_lines(text: str) -> list[str]:
    """The first complete `records`, from which the format is detected."""
    for size in SAMPLE_CHARACTERS // 8, SAMPLE_CHARACTERS:  # the smaller sample usually suffices
        lines = records(text[:size])
        if len(lines) > SAMPLE_LINES:
            break
    if len(text) > size:
        lines = lines[:-1]  # the sample may end in the middle of a line
    return lines[:SAMPLE_LINES]


def read_delimited(
    text: str, delimiter: str | None = None, like: Table | None = None, named: bool = True
) -> Stored:
    """Detect a text table's format. The rows are parsed only when columns are requested.

    The ``delimiter`` is detected unless given. The columns take their names and units from the
    table ``like`` if given, and otherwise from the header. If there is no header, or ``named`` is
    false, they are called col1, col2 and so on.
    """
    lines = head_lines(text)
    layout = _layout(lines, delimiter, like, named)
    read = partial(_read, text, lines, layout)
    return Stored("", layout.names, read, _hint(lines, layout))


def _hint(lines: list[str], layout: Layout) -> str:
    """Advice to add to an error message if no header was found."""
    width = len(layout.names)
    default_names = [f"col{index + 1}" for index in range(width)]
    if layout.names != default_names:
        return ""
    for line in lines[: layout.skipped]:
        words = re.split(r"[\s,;|#]+", line)
        if _count_usual_names(words) > 1:
            return f". The line {line[:60]!r} is no header, as it does not hold {width} names"
    if width in (7, 8):
        return ". If it is Lenstool's id, x, y, a, b, angle, z, add --format lenstool"
    return ""


def split(line: str, delimiter: str) -> list[str]:
    """A line's cells, without quotes or padding. The delimiter " " means any spaces and tabs."""
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # a line of enormous length
        return []
    return [cell.strip() for cell in cells]


def _count_numbers(line: str, delimiter: str) -> int:
    """How many of a line's cells match `NUMBER`."""
    return sum(1 for cell in split(line, delimiter) if NUMBER.fullmatch(cell))


def _median_numbers(lines: list[str], delimiter: str) -> int:
    """The median count of numeric cells in a line."""
    return median_low(_count_numbers(line, delimiter) for line in lines)


def _count_usual_names(names: list[str]) -> int:
    """How many of the names are usual for a position, shape, weight or redshift column."""
    return sum(1 for name in names if is_usual(name))


def _layout(lines: list[str], delimiter: str | None, like: Table | None, named: bool) -> Layout:
    """Detect a table's format from its first ``lines``. See `read_delimited` for the rest."""
    typical_lines = _typical_lines(lines)
    if not delimiter:
        delimiter = max(DELIMITERS, key=partial(_median_numbers, typical_lines))
    typical_rows = [split(line, delimiter) for line in typical_lines]
    width = median_low(len(row) for row in typical_rows)
    typical_numbers = _median_numbers(typical_lines, delimiter)
    if not typical_numbers:
        raise InputError("it has no rows of numbers: give a catalogue with one row for each galaxy")
    decimal_comma = not _has_decimal_point(typical_rows)

    if like is not None or not named:  # with no header, every line but a comment is a row
        first_row = next(index for index, line in enumerate(lines) if not is_comment(line))
    else:
        first_row = next(
            index
            for index, line in enumerate(lines)
            if _is_data(line, delimiter, width, typical_numbers) or line is typical_lines[-1]
        )
    if like is not None:
        given_units = {column.name: column.unit for column in like.itercols()}
        return Layout(delimiter, like.colnames, given_units, first_row, decimal_comma)

    preamble = lines[:first_row] if named else []
    names, after_header = _header(preamble, delimiter, typical_rows, width)
    if _count_usual_names(names):
        # A damaged first row must be reported as such, not skipped as if it were a title.
        for index in range(after_header, first_row):
            if _count_numbers(lines[index], delimiter) > 1 and not is_comment(lines[index]):
                first_row = index
                break
    units = units_under(lines[after_header:first_row], delimiter, names)
    return Layout(delimiter, names, units, first_row, decimal_comma)


def _typical_lines(lines: list[str]) -> list[str]:
    """The last uncommented lines of the sample, which are likely to be rows of data."""
    uncommented = [line for line in lines if not is_comment(line)]
    if not uncommented:
        return [""]
    last = uncommented[-_TYPICAL_LINES:]
    if len(last) < _SHORT_TABLE:
        return last[len(last) // 2 :]  # the second half is past the header
    return last


def _has_decimal_point(rows: list[list[str]]) -> bool:
    """Whether any number in these rows of cells is written with a point."""
    return any("." in cell and NUMBER.fullmatch(cell) for row in rows for cell in row)


def _is_data(line: str, delimiter: str, width: int, typical_numbers: int) -> bool:
    """Whether a line is a row of data. Titles and headers have more words than rows do.

    A typical row has ``width`` cells, of which ``typical_numbers`` are numeric.
    """
    cells = split(line, delimiter)
    if len(cells) != width or is_comment(line):
        return False
    numbers = _count_numbers(line, delimiter)
    words = sum(1 for cell in cells if cell) - numbers
    extra_words = words - (width - typical_numbers)
    return numbers >= min(2, typical_numbers) and numbers > extra_words


def units_under(lines: list[str], delimiter: str, names: list[str]) -> dict[str, object]:
    """The units of angle or pixels, by column, in the ``lines`` between header and data."""
    units: dict[str, object] = {}
    for line in lines:
        cells = split(line.lstrip("# "), delimiter)
        if len(cells) != len(names):
            continue
        for name, cell in zip(names, cells, strict=True):
            unit = cell.strip("[]()")
            if UNIT_IN_NAME.fullmatch(f"[{unit}]"):
                units[name] = unit
    return units


def _header(
    lines: list[str], delimiter: str, rows: list[list[str]], width: int
) -> tuple[list[str], int]:
    """The ``width`` column names, and the index of the line after the header.

    ``lines`` precede the data, and ``rows`` are typical rows of cells. The names come from any
    ttype lines, or else from the line that is most like a header, commented or not.
    """
    ttype_names = _ttype_names(lines, width)
    if ttype_names:
        return ttype_names, len(lines)

    candidates: list[tuple[_HeaderRank, list[str]]] = []
    misfit_width = None  # of a line that looks like a header, but has too many or too few names
    for index, line in enumerate(lines):
        commented = is_comment(line)
        for separator in delimiter, " ":  # a header may use spaces even if the rows do not
            uses_delimiter = separator == delimiter
            names = split_names(line, separator)
            usual_names = _count_usual_names(names)
            if len(names) == width - 1 and uses_delimiter:
                names = completed(names, rows, commented)
            if len(names) == width:
                distinct_names = len(set(names) - {""})
                rank = _HeaderRank(
                    usual_names, uses_delimiter, not commented, distinct_names, index
                )
                candidates.append((rank, names))
            elif usual_names > 1 and not commented:
                misfit_width = len(names)

    no_header = _HeaderRank(0, False, False, 0, len(lines) - 1), [""] * width
    rank, names = max(candidates, default=no_header)
    if misfit_width and not rank.usual_names:
        raise InputError(
            f"its header has {misfit_width} names, and its rows {width} cells: name each one"
        )
    return unique_names(names), rank.line_index + 1


def _ttype_names(lines: list[str], width: int) -> list[str] | None:
    """The column names from lines such as "# ttype3 = e1", or None if there are no such lines."""
    by_number = {int(number): name for number, name in _TTYPE.findall("\n".join(lines))}
    if not by_number:
        return None
    out_of_range = min(by_number) < 1 or max(by_number) > width
    repeated = len(set(by_number.values())) < len(by_number)
    if out_of_range or repeated:
        raise InputError(f"its ttype lines do not name its {width} columns once each: mend them")
    return [by_number.get(number, f"col{number}") for number in range(1, width + 1)]


def split_names(line: str, separator: str) -> list[str]:
    """Split a possible header into names, without the mark of a comment."""
    if is_comment(line):
        line = line.lstrip("# ")
    names = split(line, separator)
    if separator != " ":
        return names
    # A unit in brackets belongs to the name before it. NUL marks the breaks between names.
    marked = "\0".join(names)
    return re.sub(r"\0(?=[\[(])", " ", marked).split("\0")


def unique_names(names: list[str]) -> list[str]:
    """Number the blank and repeated names by their column, as in col3 and mag_4."""
    unique = []
    for number, name in enumerate(names, 1):
        if not name:
            unique.append(f"col{number}")
        elif names.count(name) > 1:
            unique.append(f"{name}_{number}")
        else:
            unique.append(name)
    return unique


def completed(names: list[str], rows: list[list[str]], commented: bool) -> list[str]:
    """Add a blank name to a header that is one name short, if the ``rows`` explain why.

    Either each row ends in a delimiter, or each begins with a row label, as R writes them.
    """
    if not any(row[-1] for row in rows if row):
        return [*names, ""]
    labels = [row[0] for row in rows if row]
    are_measurements = any(NUMBER.fullmatch(label) and not label.isdigit() for label in labels)
    are_repeated = len(set(labels)) < len(labels)
    if commented or are_measurements or are_repeated:
        return names
    return ["", *names]


def _read(text: str, head: list[str], layout: Layout, names: list[str]) -> list[Table]:
    """Read the columns ``names``, as a single chunk. ``head`` is the text's `head_lines`."""
    table = _read_at_once(text, head, layout, names)
    if table is None:
        table = _read_checking_rows(text, layout, names)
    for name in layout.units.keys() & set(names):
        table[name].unit = layout.units[name]
    table.meta["decimal_comma"] = layout.decimal_comma
    return [table]


def _read_at_once(text: str, head: list[str], layout: Layout, names: list[str]) -> Table | None:
    """The fast path: parse all rows in one call. None if the lines need checking one by one."""
    search_from = 0
    for line in head[: layout.skipped + 1]:  # the last of these is the first row of data
        line_start = text.find(line, search_from)
        if line_start < 0:  # `records` has altered the line
            return None
        search_from = line_start + len(line)
    body = text[line_start:]
    # Each copy of a long text costs time, so a body that ends in one line break is left alone.
    if not re.search(r"\S\r?\n\Z", body[-3:]):
        body = body.rstrip("\r\n ") + "\n"
    try:
        table = _parse(body, layout, names)
    except (ValueError, ascii.cparser.CParserError):
        return None
    # A stray line among the rows turns numeric columns to text, masks them, or is not counted.
    has_clean_column = any(
        column.dtype.kind in "if" and not np.ma.is_masked(column) for column in table.itercols()
    )
    if has_clean_column and len(table) == body.count("\n"):
        return table
    return None


def _read_checking_rows(text: str, layout: Layout, names: list[str]) -> Table:
    """The slow path: drop blank lines and comments, and check each row's width before parsing."""
    width = len(layout.names)
    lines = records(text)[layout.skipped :]
    rows = [SHEET_ERROR.sub("nan", line) for line in lines if not is_comment(line)]
    for row in rows:
        if not _has_width(row, layout.delimiter, width):
            raise InputError(
                f"the row {row[:60]!r} does not have {width} cells like the others; the file "
                "may be cut short. Mend or remove that row"
            )
    table = _parse("\n".join(rows) + "\n", layout, names)
    if len(table) != len(rows):
        raise InputError("a quotation mark in it is never closed: mend that cell")
    return table


def _has_width(row: str, delimiter: str, width: int) -> bool:
    """Whether a row has ``width`` cells. Without quotes, a quick count usually settles it."""
    quick_count = len(row.split()) if delimiter == " " else row.count(delimiter) + 1
    if quick_count == width and '"' not in row:
        return True
    return len(split(row, delimiter)) == width


def _parse(body: str, layout: Layout, names: list[str]) -> Table:
    """Parse the columns ``names`` from rows of data, with astropy's fast reader."""
    # astropy would strip a tab from a row's end, and an empty cell with it.
    delimiter = _UNIT_SEPARATOR if layout.delimiter == "\t" else layout.delimiter
    body = _normalised(body, layout, delimiter)
    aliases = {name: f"c{index}" for index, name in enumerate(layout.names)}
    table = ascii.read(
        body,  # it ends in a line break, so it cannot be taken for a file's name
        format="fast_no_header",
        guess=False,
        delimiter=delimiter,
        names=list(aliases.values()),
        include_names=[aliases[name] for name in names],
        fill_values=GAPS,
    )
    return Table({name: table[aliases[name]] for name in names}, copy=False)


def _normalised(body: str, layout: Layout, delimiter: str) -> str:
    """Rewrite rows in ASCII, with decimal points, and with ``delimiter`` between the cells."""
    replacements = {} if body.isascii() else dict(IN_ASCII)
    if layout.delimiter in " \t":
        replacements["\t"] = delimiter
    if layout.decimal_comma and layout.delimiter != ",":
        replacements[","] = "."
    for old, new in replacements.items():
        body = body.replace(old, new)
    if not body.isascii():
        body = with_ascii_numerals(body).encode("ascii", "backslashreplace").decode()
    return body


def with_ascii_numerals(text: str) -> str:
    """The text with ordinary digits, points and minus signs in place of full-width ones."""
    for numeral in _FULL_WIDTH_NUMERALS:
        text = text.replace(numeral, unicodedata.normalize("NFKC", numeral))
    return text
