"""Text catalogues as people save them. This finds the layout; astropy does the parsing."""

import codecs
import csv
import re
from statistics import median_low

import numpy as np
from astropy.coordinates import Angle
from astropy.io import ascii
from astropy.table import Table

from lenscore.catalog.columns import UNIT_IN_NAME, is_usual
from lenscore.errors import InputError

NUMBER = re.compile(r"[-+−]?((\d+([.,]\d*)?|[.,]\d+)([ed][-+]?\d+)?|\d+:\d+:[\d.,]+|nan)", re.I)
BLANK = re.compile(r"[\s,;|\"=+\-\x1a]*")  # also a row of empty cells, or a rule under the header
REFERENCE = re.compile(r"\s*#REFERENCE\s+(\d.*)", re.I)
DELIMITERS = "\t", ";", "|", ",", " "
SAMPLE = 2000  # lines from which the layout is judged


def decode(content: bytes) -> str:
    """Text in UTF-8, UTF-16 or UTF-32, or in a code page, which can alter only names."""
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


def parse_text(text: str) -> Table:
    """An ECSV, SExtractor, Lenstool, CSV or whitespace table."""
    lines = [line for line in text.replace("\xa0", " ").splitlines() if line.strip()]
    if not lines:
        raise InputError("it is empty: give a catalogue with one row for each galaxy")
    if lines[0].lstrip().startswith("# %ECSV"):
        return ascii.read(lines, format="ecsv")
    lines = [line for line in lines if not BLANK.fullmatch(line)]
    if references := [found[1] for found in map(REFERENCE.match, lines) if found]:
        return _arclets(lines, references)
    if sum(bool(re.match(rf"\s*#\s*{n}\s+\w", line)) for n in (1, 2) for line in lines[:50]) == 2:
        return ascii.read(lines, format="sextractor", guess=False)
    return _delimited(lines)


def _split(line: str, delimiter: str) -> list[str]:
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # a line of enormous length
        return []
    return [cell.strip() for cell in cells]


def _numbers(line: str, delimiter: str) -> int:
    return sum(bool(NUMBER.fullmatch(cell)) for cell in _split(line, delimiter))


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#")


def _delimited(lines: list[str], named: bool = True) -> Table:
    late = [line for line in lines[:SAMPLE] if not _is_comment(line)][-100:] or [""]
    delimiter = max(DELIMITERS, key=lambda d: median_low(_numbers(line, d) for line in late))
    width = median_low(len(_split(line, delimiter)) for line in late)
    usual = median_low(_numbers(line, delimiter) for line in late)
    if not usual:
        raise InputError("it has no rows of numbers: give a catalogue with one row for each galaxy")

    def is_data(line: str) -> bool:
        """Not a title or a header, which have more words than the rows do."""
        cells, numbers = _split(line, delimiter), _numbers(line, delimiter)
        extra_words = sum(map(bool, cells)) - numbers - (width - usual)
        plausible = numbers >= min(2, usual) and numbers > extra_words
        return plausible and len(cells) == width and not _is_comment(line)

    first = next(n for n, line in enumerate(lines) if is_data(line) or line is late[-1])
    names, under = _header(lines[:first] if named else [], delimiter, width)
    if names and any(map(is_usual, names)):  # a damaged first row must not pass for a title
        first = next((n for n in range(under, first) if _numbers(lines[n], delimiter) > 1), first)
    rows = [line for line in lines[first:] if not _is_comment(line)]
    if delimiter == " ":
        rows = [row.replace("\t", " ") for row in rows]
    for row in rows:
        plain = len(row.split()) if delimiter == " " else row.count(delimiter) + 1
        if plain != width and len(_split(row, delimiter)) != width:
            raise InputError(
                f"the row {row[:60]!r} does not have {width} cells like the others; the file may "
                "be cut short. Mend or remove that row"
            )
    table = ascii.read(rows, format="no_header", delimiter=delimiter, names=names, guess=False)
    for line in lines[under:first]:  # a row of units
        if len(units := _split(line.lstrip("# "), delimiter)) == width:
            for column, unit in zip(table.itercols(), units, strict=True):
                if UNIT_IN_NAME.fullmatch(f"[{unit.strip('[]()')}]"):
                    column.unit = unit.strip("[]()")
    cells = (cell for line in late for cell in _split(line, delimiter))
    table.meta["decimal_comma"] = not any("." in c and NUMBER.fullmatch(c) for c in cells)
    return table


def _header(lines: list[str], delimiter: str, width: int) -> tuple[list[str] | None, int]:
    """The names in the line most like a header, commented or not, and the next line's index."""
    candidates = []
    for number, line in enumerate(lines):
        for separator in delimiter, " ":
            names = _split(line.lstrip("# ") if _is_comment(line) else line, separator)
            names = names + [""] if len(names) == width - 1 and separator != " " else names
            if len(names) == width:
                known, distinct = sum(map(is_usual, names)), len(set(names) - {""})
                rank = known, separator == delimiter, not _is_comment(line), distinct, number
                candidates.append((rank, names))
    if not candidates:
        return None, len(lines)
    rank, names = max(candidates)
    return [
        name if name and names.count(name) == 1 else f"{name or 'col'}{'_' * bool(name)}{index}"
        for index, name in enumerate(names, 1)
    ], rank[-1] + 1


def _arclets(lines: list[str], references: list[str]) -> Table:
    """Lenstool's id, x, y, a, b, angle, z, mag. The angle runs from west through north."""
    if len({tuple(line.split()) for line in references}) > 1:
        raise InputError("it has several different #REFERENCE lines: give one part at a time")
    mode, *origin = references[0].split()[:3]
    if mode not in ("0", "1", "2", "3") or (mode in "13" and len(origin) < 2):
        raise InputError("its first line must be '#REFERENCE 0', or mode 1, 2 or 3 and a position")
    table = _delimited(lines, named=False)
    if len(table.columns) < 7 or any(c.dtype.kind not in "if" for c in table.columns[1:7].values()):
        raise InputError("a Lenstool file needs an id and then the numbers x, y, a, b, angle, z")
    position = ["ra", "dec"] if mode == "0" else ["x", "y"]
    names = ["id", *position, "a", "b", "angle", "z", "mag"][: len(table.columns)]
    table.rename_columns(table.colnames[: len(names)], names)
    a, b = np.array(table["a"], float), np.array(table["b"], float)
    if np.mean(np.minimum(a, b) < 0) > 0.2:
        raise InputError("its a and b are often negative: if they are e1 and e2, name the columns")
    epsilon = (a - b) / np.where((a > 0) & (b > 0), a + b, np.nan)
    epsilon = epsilon * np.exp(2j * np.radians(np.array(table["angle"], float)))
    table["g1"], table["g2"] = epsilon.real, epsilon.imag
    if mode == "0":
        table["ra"].unit = "deg"
    elif mode == "2":
        table["x"].unit = table["y"].unit = "pixel"  # whose size the user must give
    else:
        ra = Angle(origin[0], "hourangle" if mode == "1" else "deg").degree
        dec = Angle(origin[1], "deg").degree
        if max(np.median(abs(table["x"] - ra)), np.median(abs(table["y"] - dec))) < 1:
            raise InputError(
                f"its header says #REFERENCE {mode}, arcseconds from a point, but its positions "
                "are absolute degrees: change the header to #REFERENCE 0"
            )
        table["x"].unit = table["y"].unit = "arcsec"
        table.meta["tangent_point"] = float(ra), float(dec)
    return table
