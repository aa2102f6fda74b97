"""The layout of delimited text: its lines and cells, its delimiter, its header and its units."""

import csv
import re
from dataclasses import dataclass
from statistics import median_high
from typing import NamedTuple

from lenscore.errors import InputError
from lensmap.catalog.cells import IN_ASCII, UNIT_IN_NAME
from lensmap.catalog.formats.stored import NO_ROWS
from lensmap.catalog.roles import is_usual

DELIMITERS = "\t;|, "  # in order of preference; the space stands for any white space
# The size of the sample in which the layout is detected. More finds a later header, but is slower.
SAMPLE_LINES = 2000
SAMPLE_CHARACTERS = 2**21

_SHEET_ERROR = r"#(?:N/A|[A-Z/0]+[!?])"  # a spreadsheet's error code, which is no comment
_DECIMAL = r"(\d+([.,]\d*)?|[.,]\d+)([ed][-+]?\d+)?"
_ANGLE = r"\d+[:hd° ] ?\d+[:m′' ] ?[\d.,]+[s″\"]?"
_GAP = rf"nan|inf(inity)?|n/?a|null|none|indef|{_SHEET_ERROR}"
#: A cell of data: a number with a decimal point or comma, a sexagesimal angle, or a missing value.
VALUE = re.compile(rf"[-+]?({_DECIMAL}|{_ANGLE}|{_GAP})", re.I)
#: A blank line, a row of empty cells, a rule under the header, or a pasted table's code fence.
BLANK = re.compile(r"[\s,;|\"=+\-\x1a]*|\s*```\w*\s*")
# A line that starts with #, or whose only cell does, as a spreadsheet saves a comment.
_COMMENT = re.compile(rf'\s*(?!{_SHEET_ERROR})(#|"#([^"]|"")*"\D*$)')
# A remark at the end of a row. The # of "arc #1" starts none.
_REMARK = re.compile(rf"\s#(?=\s|$)|(?<=[\d-])\s*(?!{_SHEET_ERROR})#(?!\d)")
# A cell in double quotes, which may span several lines.
_QUOTED = re.compile(r'(?:^|(?<=[,;\t|]))"(?:[^"]|"")*"(?=[,;\t|]|$)', re.M)
# RA and Dec in six cells, as journals print them. The sign of Dec tells them from other numbers.
_IN_SIX_CELLS = re.compile(
    r"(?<!\S)(\d\d?) +(\d\d) +(\d\d(?:\.\d*)?)(\s+[-+−]\d\d?) +(\d\d) +(\d\d(?:\.\d*)?)(?!\S)"
)
# A comment that names one column in the style of a FITS keyword: "# ttype3 = e1".
_TTYPE = re.compile(r"^\W*ttype(\d+)\s*=\s*['\"]?([^\s'\"]+)", re.I | re.M)
# Words that mark a line as a sentence about the columns, and not as their names.
_PROSE = {"and", "are", "at", "for", "from", "in", "is", "of", "the", "with"}
_TYPICAL_ROWS = 50  # from each end of the sample


@dataclass(frozen=True)
class Layout:
    """How a text table is laid out.

    ``header`` is the line with the ``names``, or "". ``first_row`` is an index among `lines_of`.
    ``hint`` says why a line that looks like a header is none.
    """

    delimiter: str
    names: list[str]
    units: dict[str, str]
    header: str
    first_row: int
    decimal_comma: bool
    hint: str


class _Header(NamedTuple):
    """A line that may be the header. Headers compare field by field; the highest wins."""

    usual_names: int
    uses_delimiter: bool
    uncommented: bool
    distinct_names: int
    line_index: int
    names: list[str]


def lines_of(text: str) -> list[str]:
    """A text's lines. A quoted cell's line breaks become spaces."""
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if '"' in text and any(line.count('"') % 2 for line in text.split("\n")):
        text = _QUOTED.sub(lambda cell: cell[0].replace("\n", " "), text)
    return text.split("\n")


def sample_of(text: str) -> list[str]:
    """The first `lines_of` a text, from which its format is detected."""
    return lines_of(text[:SAMPLE_CHARACTERS])[:SAMPLE_LINES]


def is_comment(line: str) -> bool:
    """Whether a line starts with #, but not with a spreadsheet's error code."""
    return bool(_COMMENT.match(line))


def split(line: str, delimiter: str) -> list[str]:
    """A line's cells as typed, without their quotes and padding, or any remark after them."""
    remark = "#" in line and _REMARK.search(line)
    if remark and line.count('"', 0, remark.start()) % 2 == 0:
        line = line[: remark.start()]
    if delimiter == " ":
        line = _IN_SIX_CELLS.sub(r"\1:\2:\3\4:\5:\6", line)
        if '"' not in line:
            return line.split()
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # a line of enormous length
        return []
    return [cell.strip() for cell in cells]


def values_in(cells: list[str]) -> list[str]:
    """Those of the cells that hold a `VALUE`."""
    return [cell for cell in cells if VALUE.fullmatch(cell.translate(IN_ASCII))]


def filled_width(cells: list[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return max((number for number, cell in enumerate(cells, 1) if cell), default=0)


def looks_like_a_row(line: str) -> bool:
    """Whether a line, however it is split, has mostly numbers or at least two precise ones."""
    words = re.findall(r'[^\s,;|"#]+', line)
    values = values_in(words)
    precise = [value for value in values if re.search(r"\.\d{3}|\d[:m′]\d", value)]
    return len(values) > len(words) / 2 or len(precise) > 1


def find_layout(lines: list[str], delimiters: str = DELIMITERS) -> Layout:
    """Detect a table's layout from its first ``lines``."""
    filled = [index for index, line in enumerate(lines) if not BLANK.fullmatch(line)]
    uncommented = [index for index in filled if not is_comment(lines[index])]
    if not uncommented:
        raise InputError(NO_ROWS)
    ends = sorted({*uncommented[: 2 * _TYPICAL_ROWS], *uncommented[-_TYPICAL_ROWS:]})
    # If no line is like a row, the rows are mostly words, or all their ids start with #.
    typical = [index for index in ends if looks_like_a_row(lines[index])] or filled[-1:]

    ranked = []
    for preference, delimiter in enumerate(delimiters):
        rows = [split(lines[index], delimiter) for index in typical]
        count = median_high(len(values_in(row)) for row in rows)
        if not count:
            continue
        width = median_high(map(len, rows))
        are_clear = [_is_clear(row, width, count) for row in rows]
        first_clear = typical[are_clear.index(True)] if any(are_clear) else typical[-1]
        header = _find_header(lines[:first_clear], delimiter, rows)
        # Spaces within a cell delimit nothing, unless they part numbers that make no angle.
        texts = (cell for row in rows for cell in row if not values_in([cell]))
        is_packed = any(cell and cell.split() == values_in(cell.split()) for cell in texts)
        is_named = bool(header.usual_names and header.uses_delimiter and not is_packed)
        decimals = sum(not value.isdigit() for row in rows for value in values_in(row))
        regular = sum(len(row) == width for row in rows)
        rank = (True, 0, 0) if is_named else (False, decimals, regular * (not is_packed))
        ranked.append((rank, -preference, delimiter, rows, first_clear, header))
    if not ranked:
        raise InputError(NO_ROWS)
    _, _, delimiter, rows, first_clear, header = max(ranked)
    return _completed(lines[:first_clear], delimiter, rows, header)


def _is_clear(cells: list[str], width: int, typical_values: int) -> bool:
    """Whether a line is clearly a row of data. Titles and headers have more words than rows do."""
    values = len(values_in(cells))
    extra_words = sum(map(bool, cells)) - values - (width - typical_values)
    return len(cells) == width and values >= min(2, typical_values) and values > extra_words


def _find_header(lines: list[str], delimiter: str, rows: list[list[str]]) -> _Header:
    """Of the ``lines`` above the data, the one most like a header for these ``rows`` of cells.

    It may be commented, and may use spaces even if the rows do not. Rows may stop short of it.
    """
    fitting_widths = range(median_high(map(filled_width, rows)), max(map(len, rows)) + 1)
    # R writes a label before each row, for which the header has no name.
    labels = [row[0] for row in rows if row]
    are_labels = len(set(labels)) == len(labels) and all(map(str.isdigit, values_in(labels)))
    found = [_Header(0, False, False, 0, -1, [])]
    for index, line in enumerate(lines):
        if BLANK.fullmatch(line) or looks_like_a_row(line):
            continue
        uncommented = not is_comment(line)
        for separator in delimiter, " ":
            uses_delimiter = separator == delimiter
            names = _names_in(line, separator)
            lacks_one = len(names) == fitting_widths.start - 1
            if lacks_one and uncommented and uses_delimiter and are_labels:
                names = ["", *names]
            are_names = all(map(str.isdigit, values_in(names))) and not _PROSE.intersection(names)
            if len(names) in fitting_widths and are_names:
                distinct = len(set(names) - {""})
                usual = _count_usual(names)
                found.append(_Header(usual, uses_delimiter, uncommented, distinct, index, names))
    return max(found)


def _completed(lines: list[str], delimiter: str, rows: list[list[str]], header: _Header) -> Layout:
    """The layout with this ``header``, among the ``lines`` above the first clear row."""
    widths = [len(row) for row in rows]
    width = median_high(widths)
    if not header.names and width < 4 and width + 1 in widths:  # some rows have a redshift too
        width += 1
    names = _ttype_names(lines, width) or header.names + [""] * (width - len(header.names))

    hint = ". If it is Lenstool's id, x, y, a, b, angle, z, add --format lenstool"
    hint = hint if width in (7, 8) and not any(names) else ""
    for line in [] if _count_usual(names) else lines:
        words = re.findall(r"[^\s,;|#]+", line)
        if _count_usual(words) and not is_comment(line) and not _PROSE.intersection(words):
            raise InputError(
                f"its header has {len(words)} names, and its rows {width} cells: name each one"
            )
        if _count_usual(words) and not any(names):
            hint = f". The line {line[:60]!r} is no header, as it does not hold {width} names"
    names = [
        f"{name}_{number}" if name and names.count(name) > 1 else name or f"col{number}"
        for number, name in enumerate(names, 1)
    ]

    # Under a header only units and captions are skipped, so that a damaged row is reported.
    units = {}
    first_row = len(lines)
    for index, line in enumerate(lines[header.line_index + 1 :], header.line_index + 1):
        cells = split(line.lstrip("# "), delimiter)
        if header.names:
            is_row = bool(values_in(cells)) or not any(cells[1:])
        else:
            is_row = looks_like_a_row(line) and not all(map(str.isdigit, values_in(cells)))
        if is_row and not BLANK.fullmatch(line) and (header.names or not is_comment(line)):
            first_row = min(first_row, index)
        if len(cells) == len(names) and index < first_row:
            for name, cell in zip(names, cells, strict=True):
                if UNIT_IN_NAME.fullmatch(f"[{cell.strip('[]()')}]"):
                    units[name] = cell.strip("[]()")

    values = "".join(value for row in rows for value in values_in(row))
    decimal_comma = values.count(",") > values.count(".")
    header_line = lines[header.line_index].strip() if header.names else ""
    return Layout(delimiter, names, units, header_line, first_row, decimal_comma, hint)


def _count_usual(names: list[str]) -> int:
    """How many of the names are usual for some role; but 0 for one alone, which may be chance."""
    count = sum(map(is_usual, names))
    return count if count > 1 else 0


def _names_in(line: str, separator: str) -> list[str]:
    """Split a possible header into names, without the mark of a comment."""
    names = split(line.lstrip("# ") if is_comment(line) else line, separator)
    if separator != " ":
        return names
    # A unit in brackets belongs to the name before it. NUL marks the breaks between names.
    return re.sub(r"\0(?=[\[(])", " ", "\0".join(names)).split("\0")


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
