"""Lenstool's files: the rows id, x, y, a, b, angle, z, mag, under ``#REFERENCE mode RA DEC``.

The angle runs from west to north, and the line says what x and y are.
In mode 0 they are RA and Dec in degrees. In modes 1 and 3 they are arcseconds west and north of
the stated point, whose RA is in hours (mode 1) or degrees (mode 3). In mode 2 they are pixels,
counted from the stated pixel.
"""

import re
from dataclasses import dataclass

import numpy as np
from astropy.coordinates import Angle
from astropy.table import Table

from lenscore.errors import InputError
from lensmap.catalog import cells
from lensmap.catalog.formats.stored import Stored

NOT_OFFSETS = (
    "its header says #REFERENCE {}, offsets from a point, but its positions are absolute degrees: "
    "change the header to #REFERENCE 0"
)
COLUMNS = "id", "x", "y", "a", "b", "angle", "z", "mag"
FEWEST_COLUMNS = 7
NARROWEST = 5  # arcseconds or pixels; a catalogue whose y spreads less is taken to be in degrees

_MOST_NEGATIVE_AXES = 0.2  # fraction of rows; with more, a and b are likely e1 and e2
_MOST_BEYOND_POLES = 0.05  # fraction of rows with |Dec| > 90°; with more, they are likely offsets
# Lenstool itself heeds only this spelling. Others, such as "# Reference", are comments to it.
_BINDING = "#REFERENCE"
_LINE = re.compile(r"#\s*REFERENCE[:=]?(?:[\s,;\"]*(?:#|$)|[\s,;]+(\d)(?!\w|\.\d)([^#]*))", re.I)
_COORDINATE = re.compile(r"(?<![\w.])[-+]?(?:\d+:\d+:)?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?", re.I)
_DECIMAL_COMMAS = re.compile(r"[\s;]+[-+]?[\d:]+(,\d+)?[\s;]+[-+]?[\d:]+(,\d+)?(?![\d.])")
_FORM = "write '#REFERENCE 0', '#REFERENCE 3 RA DEC' in degrees, or mode 1 with hh:mm:ss dd:mm:ss"


@dataclass(frozen=True)
class Reference:
    """A file's ``mode``, and its ``point``: RA and Dec in degrees, or in mode 2 a pixel."""

    mode: int = 0
    point: tuple[float, float] = (0.0, 0.0)

    @property
    def origin(self) -> tuple[float, float] | None:
        """The point on the sky from which offsets count; None in modes 0 and 2."""
        return self.point if self.mode in (1, 3) else None


def reference_lines(text: str) -> list[re.Match[str]]:
    """The comments that are #REFERENCE lines, in any case and with or without a space."""
    comments = re.findall(r"#[^\r\n]*", text)
    matches = [_LINE.search(comment) for comment in comments]
    return [match for match in matches if match]


def read_reference(text: str, rows_are_degrees: bool) -> Reference:
    """The reference of a file with this ``text``. Without a #REFERENCE line it is mode 0.

    A line that Lenstool would take for a comment is heeded unless ``rows_are_degrees``, which
    says that the positions spread too little to be offsets. Under a line that Lenstool does heed,
    such positions are refused.
    """
    lines = reference_lines(text)
    binding = [line for line in lines if line[0].startswith(_BINDING)]
    if rows_are_degrees:
        for line in binding:
            if line[1] in ("1", "2", "3"):
                raise InputError(NOT_OFFSETS.format(line[1]))
        lines = binding
    found = {_parsed(line) for line in binding or lines}
    if len(found) > 1:
        raise InputError("it has several different #REFERENCE lines: give one part at a time")
    return found.pop() if found else Reference()


def _parsed(line: re.Match[str]) -> Reference:
    """The mode and the point on one line. Words and commas around the numbers are passed over."""
    mode = int(line[1] or 0)
    if mode == 0:
        return Reference()
    rest = line[2].replace("−", "-")
    if _DECIMAL_COMMAS.match(rest):
        rest = rest.replace(",", ".")
    numbers = _COORDINATE.findall(rest)
    if mode == 2 and not numbers:
        return Reference(mode)
    try:
        return Reference(mode, _point(mode, numbers))
    except ValueError:
        raise InputError(f"cannot use its line {line[0].strip()[:70]!r}: {_FORM}") from None


def _point(mode: int, numbers: list[str]) -> tuple[float, float]:
    """The point that a line's ``numbers`` give. Raises `ValueError` unless that is certain."""
    first, second, *others = numbers
    is_sexagesimal = ":" in first
    # Hours, minutes and seconds with spaces between them would pass for RA, Dec and a remark.
    in_parts = len(others) >= 4 and not is_sexagesimal
    if mode > 3 or in_parts:
        raise ValueError(mode)
    if mode == 2:
        return float(first), float(second)
    ra = Angle(first, "hourangle" if mode == 1 else "deg").degree
    dec = Angle(second, "deg").degree
    may_be_hours = mode == 3 and is_sexagesimal and ra < 24
    if may_be_hours or abs(ra) > 360 or abs(dec) > 90:
        raise ValueError(first, second)
    return float(ra), float(dec)


def as_arclets(stored: Stored) -> Stored:
    """A Lenstool file's table with its columns named, and the ellipticity ε added as g1 and g2.

    The positions are in ra and dec in mode 0 of the `Reference`, and otherwise in x and y.
    """
    (table,) = stored.chunks(stored.columns)
    if len(table.columns) < FEWEST_COLUMNS:
        raise InputError("a Lenstool file needs an id and then the numbers x, y, a, b, angle, z")
    names = [*COLUMNS, *table.colnames[len(COLUMNS) :]]
    table = Table(dict(zip(names, table.itercols(), strict=False)), meta=table.meta, copy=False)
    smaller_axis = np.minimum(cells.numbers(table, "a"), cells.numbers(table, "b"))
    if np.mean(smaller_axis < 0) > _MOST_NEGATIVE_AXES:
        raise InputError(
            "its a and b are often negative: if they are e1 and e2, add --format text and name "
            "the columns"
        )
    epsilon = cells.ellipse(table, "a", "b", "angle")
    table["g1"] = epsilon.real
    table["g2"] = epsilon.imag

    y = cells.numbers(table, "y")
    y = y[np.isfinite(y)]
    rows_are_degrees = y.size > 0 and np.ptp(np.percentile(y, [5, 95])) < NARROWEST
    if read_reference(table.meta["comments"], rows_are_degrees).mode == 0:
        if np.sum(np.abs(y) > 90) > _MOST_BEYOND_POLES * y.size:
            raise InputError(
                "its positions are offsets, not degrees: begin it with '#REFERENCE 3 RA DEC'"
            )
        table.rename_columns(["x", "y"], ["ra", "dec"])
        table["ra"].unit = "deg"
    return Stored.whole(table, stated={}, notes=table.meta)
