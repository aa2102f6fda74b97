"""The rows of delimited text. Every cell is kept as typed, unless only its number is wanted."""

import re
from functools import partial

import numpy as np
from astropy.io import ascii
from astropy.table import Table

from lenscore.errors import InputError
from lenscore.support.spelling import without_formula_guard
from lensmap.catalog.formats.delimiter_and_header import (
    BLANK,
    SAMPLE_CHARACTERS,
    Layout,
    filled_width,
    is_comment,
    lines_of,
    split,
    values_in,
)
from lensmap.catalog.formats.stored import NO_ROWS, Lines, Stored

# The missing values that astropy masks while parsing. Other spellings are handled later, slowly.
GAPS = [(gap, "0") for gap in ("", "NA", "--", "null", "NULL", "nan", "NaN")]
_UNIT_SEPARATOR = "\x1f"  # a control character that stands in for tabs between cells


def read_delimited(text: str, layout: Layout, form: str) -> Stored:
    """The table in a text with this ``layout``. Its rows are parsed only when they are wanted."""
    notes = {
        "format": form,
        "header": layout.header,
        "hint": layout.hint,
        "decimal_comma": layout.decimal_comma,
        "comments": "\n".join(re.findall(r"#[^\r\n]*", text)) if "#" in text else "",
        "unescaped": without_formula_guard,
    }
    read_typed = partial(_read_typed, text, layout, layout.names)
    return Stored("", layout.names, partial(_read, text, layout), 0, {}, notes, read_typed)


def _read(text: str, layout: Layout, names: list[str]) -> list[Table]:
    """The columns ``names``, as a single chunk. Every row must be whole."""
    table = _read_in_bulk(text, layout, names)
    if table is None:
        table, lines = _read_typed(text, layout, names)
        width = len(layout.names)
        for number in lines.numbers[lines.widths != width]:
            raise InputError(
                f"line {number} does not have {width} cells like the others; the file may be cut "
                "short. Mend or remove that row"
            )
        table = table[~lines.hashed]
        table.meta["commented_out"] = int(lines.hashed.sum())
    return [table]


def _read_typed(
    text: str, layout: Layout, names: list[str], most_rows: float = np.inf
) -> tuple[Table, Lines]:
    """The columns ``names`` as text, for which short rows are padded, and each row's line."""
    width = len(layout.names)
    columns: dict[int, list[str]] = {layout.names.index(name): [] for name in names}
    facts: list[tuple[int, int, int, bool]] = []
    block = 0
    end = 0  # of the rows, after which only notes follow
    for number, line in enumerate(lines_of(text)[layout.first_row :], layout.first_row + 1):
        if BLANK.fullmatch(line):
            block += 1
            continue
        cells = split(line, layout.delimiter)
        hashed = is_comment(line)
        # Under a header, a line with a row's cells and no space after its # may be a row.
        may_be_row = hashed and layout.header and re.match(r"#\S", line) and len(cells) == width
        if (hashed and not (may_be_row and values_in(cells))) or line.strip() == layout.header:
            continue  # the header comes again in files that were joined
        if len(facts) == most_rows:
            raise InputError(f"it has over {most_rows} rows, which is the limit")
        count = max(min(len(cells), width), filled_width(cells) if len(cells) > width else 0)
        facts.append((number, block, count, hashed))
        for index, column in columns.items():
            column.append(cells[index] if index < count else "")
        if not _is_note(line, cells, layout):
            end = len(facts)
    if not end:
        raise InputError(NO_ROWS)
    typed = [np.array(column[:end], object) for column in columns.values()]
    numbers, blocks, widths, hashed_rows = np.array(facts[:end]).T
    return _with_units(typed, names, layout), Lines(numbers, blocks, widths, hashed_rows == 1)


def _is_note(line: str, cells: list[str], layout: Layout) -> bool:
    """Whether a line would be a note if it stood under the table: it is mostly words."""
    if line[:1].isdigit() or len(words := re.findall(r"[^\W\d]{2,}", line)) < 2:
        return False
    values = [value for value in values_in(cells) if re.search(r"\d", value)]
    if layout.delimiter != " ":
        return not values
    return len(values) < 2 or (len(cells) != len(layout.names) and len(values) <= len(words) / 2)


def _read_in_bulk(text: str, layout: Layout, names: list[str]) -> Table | None:
    """A quick way to the same values for a regular file, with astropy's parser; else None."""
    start = re.match(rf"(?:[^\r\n]*\r?\n){{{layout.first_row}}}", text[:SAMPLE_CHARACTERS])
    if not start or start[0].count('"') % 2:
        return None
    body = text[start.end() :]
    has_hash = "#" in body
    if (has_hash and re.search(r"(?m)^\s*#\S", body)) or (layout.decimal_comma and "." in body):
        return None
    keeps_text = body.isascii() and not has_hash and not layout.decimal_comma
    if not body.isascii():
        body = body.encode("ascii", "replace").decode()
    if layout.decimal_comma and layout.delimiter != ",":
        body = body.replace(",", ".")
    # astropy would strip a tab from a row's end, and an empty cell with it.
    delimiter = _UNIT_SEPARATOR if layout.delimiter == "\t" else layout.delimiter
    if layout.delimiter in " \t":
        body = body.replace("\t", delimiter)
    if not body.endswith("\n"):  # without a line break it could be taken for a file's name
        body += "\n"
    aliases = {name: f"c{index}" for index, name in enumerate(layout.names)}
    try:
        table = ascii.read(
            body,
            format="fast_no_header",
            guess=False,
            delimiter=delimiter,
            names=list(aliases.values()),
            include_names=[aliases[name] for name in names],
            fill_values=GAPS,
        )
    except (ValueError, ascii.cparser.CParserError):
        return None
    # A stray line turns numeric columns to text or masks them, and an open quote swallows rows.
    numeric = [column for column in table.itercols() if column.dtype.kind in "if"]
    if all(map(np.ma.is_masked, numeric)) or not (keeps_text or len(numeric) == len(names)):
        return None
    if '"' in body and len(table) != body.rstrip().count("\n") + 1:
        return None
    return _with_units([table[aliases[name]] for name in names], names, layout)


def _with_units(columns: list, names: list[str], layout: Layout) -> Table:
    table = Table(dict(zip(names, columns, strict=True)), copy=False)
    for name in layout.units.keys() & set(names):
        table[name].unit = layout.units[name]
    return table
