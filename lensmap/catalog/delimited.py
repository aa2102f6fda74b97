"""Delimited text tables: detect the delimiter, header and units, then parse with astropy."""

import csv
import re
import unicodedata
from dataclasses import dataclass
from functools import partial
from statistics import median_low

import numpy as np
from astropy.io import ascii
from astropy.table import Table

from lenscore.errors import InputError
from lensmap.catalog.columns import UNIT_IN_NAME, is_usual
from lensmap.catalog.stored import Stored

GAP = r"nan|n/?a|null|none|indef|#n/a|#[a-z/0]+[!?]"
NUMBER = re.compile(rf"[-+−]?((\d+([.,]\d*)?|[.,]\d+)([ed][-+]?\d+)?|\d+:\d+:[\d.,]+|{GAP})", re.I)
# Also a row of empty cells, a rule under the header, or the fence around a pasted table.
BLANK = re.compile(r"[\s,;|\"=+\-\x1a]*|\s*```\w*\s*")
SHEET_ERROR = re.compile(r"^\s*#(N/A|[A-Z/0]+[!?])(?=[\s,;|])")  # a spreadsheet's, and no comment
QUOTED = re.compile(r'(?:^|(?<=[,;\t|]))"(?:[^"]|"")*"(?=[,;\t|\r]|$)', re.M)
DELIMITERS = "\t", ";", "|", ",", " "
SAMPLE_LINES, SAMPLE_CHARACTERS = 2000, 2**21  # more finds a later header, but is slower
GAPS = [(gap, "0") for gap in ("", "NA", "--", "null", "NULL", "nan", "NaN")]  # others are slower
#: astropy's quick reader takes only ASCII.
IN_ASCII = {"−": "-", "—": "-", "\xa0": " ", "°": "d", "′": "m", "″": "s"}


@dataclass(frozen=True)
class Layout:
    """A text table's format. ``skipped`` counts the `records` before the first row of data."""

    delimiter: str
    names: list[str]
    units: dict[str, object]
    skipped: int
    decimal_comma: bool


def is_comment(line: str) -> bool:
    """Whether a line is a comment."""
    return line.lstrip().startswith("#") and not SHEET_ERROR.match(line)


def records(text: str) -> list[str]:
    """The lines that are not blank. A quoted cell's line breaks become spaces."""
    lines = re.split(r"\r\n?|\n", text)
    if '"' in text and any(line.count('"') % 2 for line in lines):
        lines = re.split(r"\r\n?|\n", QUOTED.sub(lambda cell: " ".join(cell[0].split()), text))
    return [line.replace("\xa0", " ") for line in lines if not BLANK.fullmatch(line)]


def head_lines(text: str) -> list[str]:
    """The first complete `records`, from which the format is detected."""
    for size in SAMPLE_CHARACTERS // 8, SAMPLE_CHARACTERS:  # most tables need only the first
        if len(lines := records(text[:size])) > SAMPLE_LINES:
            break
    return (lines[:-1] if len(text) > size else lines)[:SAMPLE_LINES]


def read_delimited(
    text: str, delimiter: str | None = None, like: Table | None = None, named: bool = True
) -> Stored:
    """Read a text table. Its names and units come from ``like`` if given, else its header."""
    lines = head_lines(text)
    layout = _layout(lines, delimiter, like, named)
    return Stored("", layout.names, partial(_read, text, lines, layout), _hint(lines, layout))


def _hint(lines: list[str], layout: Layout) -> str:
    """Advice to add to an error message if no header was found."""
    width = len(layout.names)
    if layout.names != [f"col{index + 1}" for index in range(width)]:
        return ""
    for line in lines[: layout.skipped]:
        if sum(map(is_usual, re.split(r"[\s,;|#]+", line))) > 1:
            return f". The line {line[:60]!r} is no header, as it does not hold {width} names"
    lenstool = ". If it is Lenstool's id, x, y, a, b, angle, z, add --format lenstool"
    return lenstool * (width in (7, 8))


def _split(line: str, delimiter: str) -> list[str]:
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # a line of enormous length
        return []
    return [cell.strip() for cell in cells]


def _numbers(line: str, delimiter: str) -> int:
    return sum(bool(NUMBER.fullmatch(cell)) for cell in _split(line, delimiter))


def _layout(lines: list[str], given: str | None, like: Table | None, named: bool) -> Layout:
    late = [line for line in lines if not is_comment(line)][-100:] or [""]
    late = late[len(late) // 2 :] if len(late) < 10 else late  # past the header of a short table
    delimiter = given or max(DELIMITERS, key=lambda d: median_low(_numbers(n, d) for n in late))
    rows = [_split(line, delimiter) for line in late]
    width, usual = median_low(map(len, rows)), median_low(_numbers(n, delimiter) for n in late)
    if not usual:
        raise InputError("it has no rows of numbers: give a catalogue with one row for each galaxy")

    def is_data(line: str) -> bool:
        """Whether a line is a row of data. Titles and headers have more words than rows do."""
        cells, numbers = _split(line, delimiter), _numbers(line, delimiter)
        extra_words = sum(map(bool, cells)) - numbers - (width - usual)
        plausible = numbers >= min(2, usual) and numbers > extra_words
        return plausible and len(cells) == width and not is_comment(line)

    first = next(n for n, line in enumerate(lines) if is_data(line) or line is late[-1])
    comma = not any("." in cell and NUMBER.fullmatch(cell) for row in rows for cell in row)
    if like is not None or not named:  # every line but a comment is then a row
        first = next(n for n, line in enumerate(lines) if not is_comment(line))
    if like is not None:
        known = {column.name: column.unit for column in like.itercols()}
        return Layout(delimiter, like.colnames, known, first, comma)
    names, under = _header(lines[:first] if named else [], delimiter, rows, width)
    if any(map(is_usual, names)):  # a damaged first row must not pass for a title
        damaged = (n for n in range(under, first) if _numbers(lines[n], delimiter) > 1)
        first = next((n for n in damaged if not is_comment(lines[n])), first)
    units: dict[str, object] = {}
    for line in lines[under:first]:  # a row of units
        if len(cells := _split(line.lstrip("# "), delimiter)) == width:
            bare = zip(names, (cell.strip("[]()") for cell in cells), strict=True)
            units |= {name: unit for name, unit in bare if UNIT_IN_NAME.fullmatch(f"[{unit}]")}
    return Layout(delimiter, names, units, first, comma)


def _header(
    lines: list[str], delimiter: str, rows: list[list[str]], width: int
) -> tuple[list[str], int]:
    """The names in the line most like a header, commented or not, and the next line's index."""
    numbered = re.findall(r"^\W*ttype(\d+)\s*=\s*['\"]?([^\s'\"]+)", "\n".join(lines), re.I | re.M)
    if listed := {int(number): name for number, name in numbered}:
        if not 1 <= min(listed) <= max(listed) <= width or len(set(listed.values())) < len(listed):
            raise InputError(
                f"its ttype lines do not name its {width} columns once each: mend them"
            )
        return [listed.get(n, f"col{n}") for n in range(1, width + 1)], len(lines)
    candidates: list[tuple[tuple[int, bool, bool, int, int], list[str]]] = []
    misfit = None
    for number, line in enumerate(lines):
        for separator in delimiter, " ":
            names = _split(line.lstrip("# ") if is_comment(line) else line, separator)
            if separator == " ":  # a unit in brackets belongs to the name before it
                names = re.sub(r"\0(?=[\[(])", " ", "\0".join(names)).split("\0")
            known = sum(map(is_usual, names))
            if len(names) == width - 1 and separator == delimiter:
                names = _completed(names, rows, is_comment(line))
            if len(names) == width:
                distinct = len(set(names) - {""})
                rank = known, separator == delimiter, not is_comment(line), distinct, number
                candidates.append((rank, names))
            elif known > 1 and not is_comment(line):
                misfit = len(names)
    rank, names = max(candidates, default=((0, False, False, 0, len(lines) - 1), [""] * width))
    if misfit and not rank[0]:
        raise InputError(
            f"its header has {misfit} names, and its rows {width} cells: name each one"
        )
    return [
        name if name and names.count(name) == 1 else f"{name or 'col'}{'_' * bool(name)}{index}"
        for index, name in enumerate(names, 1)
    ], rank[-1] + 1


def _completed(names: list[str], rows: list[list[str]], commented: bool) -> list[str]:
    """Add a blank name to a header, if the rows end in a delimiter or begin with R's labels."""
    if not any(row[-1] for row in rows if row):
        return [*names, ""]
    labels = [row[0] for row in rows if row]
    measured = any(NUMBER.fullmatch(label) and not label.isdigit() for label in labels)
    return names if commented or measured or len(set(labels)) < len(labels) else ["", *names]


def _read(text: str, head: list[str], layout: Layout, names: list[str]) -> list[Table]:
    table = _at_once(text, head, layout, names)
    if table is None:
        width, delimiter = len(layout.names), layout.delimiter
        lines = records(text)[layout.skipped :]
        rows = [SHEET_ERROR.sub("nan", line) for line in lines if not is_comment(line)]
        for row in rows:
            plain = len(row.split()) if delimiter == " " else row.count(delimiter) + 1
            if (plain != width or '"' in row) and len(_split(row, delimiter)) != width:
                raise InputError(
                    f"the row {row[:60]!r} does not have {width} cells like the others; the file "
                    "may be cut short. Mend or remove that row"
                )
        table = _parse("\n".join(rows) + "\n", layout, names)
        if len(table) != len(rows):
            raise InputError("a quotation mark in it is never closed: mend that cell")
    for name in layout.units.keys() & set(names):
        table[name].unit = layout.units[name]
    table.meta["decimal_comma"] = layout.decimal_comma
    return [table]


def _at_once(text: str, head: list[str], layout: Layout, names: list[str]) -> Table | None:
    """The fast path: parse all rows in one call. None if the lines need checking one by one."""
    start = 0
    for line in head[: layout.skipped + 1]:
        if (begins := text.find(line, start)) < 0:
            return None
        start = begins + len(line)
    body = text[begins:]  # each copy of a long text costs time, so a usual ending is left alone
    if not re.search(r"\S\r?\n\Z", body[-3:]):
        body = body.rstrip("\r\n ") + "\n"
    try:
        table = _parse(body, layout, names)
    except (ValueError, ascii.cparser.CParserError):
        return None
    plain = any(c.dtype.kind in "if" and not np.ma.is_masked(c) for c in table.itercols())
    return table if plain and len(table) == body.count("\n") else None


def _parse(body: str, layout: Layout, names: list[str]) -> Table:
    swaps = {} if body.isascii() else dict(IN_ASCII)
    # astropy would strip a tab from a row's end, and an empty cell with it.
    delimiter = "\x1f" if layout.delimiter == "\t" else layout.delimiter
    swaps |= {"\t": delimiter} if layout.delimiter in " \t" else {}
    swaps |= {",": "."} if layout.decimal_comma and layout.delimiter != "," else {}
    for old, new in swaps.items():
        body = body.replace(old, new)
    if not body.isascii():
        for digit in "０１２３４５６７８９．－":  # as East Asian keyboards type them
            body = body.replace(digit, unicodedata.normalize("NFKC", digit))
        body = body.encode("ascii", "backslashreplace").decode()
    keys = {name: f"c{index}" for index, name in enumerate(layout.names)}
    table = ascii.read(
        body,  # it ends in a line break, so it cannot be taken for a file's name
        format="fast_no_header",
        guess=False,
        delimiter=delimiter,
        names=list(keys.values()),
        include_names=[keys[name] for name in names],
        fill_values=GAPS,
    )
    return Table({name: table[keys[name]] for name in names}, copy=False)
