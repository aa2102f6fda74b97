"""Lenstool's arclet files: id, x, y, a, b, angle, z, mag. The angle runs from west to north.

A line ``#REFERENCE mode RA DEC`` says what x and y are. In mode 0 they are RA and Dec in degrees,
and in mode 2 pixels. In modes 1 and 3 they are arcseconds west and north of the stated point,
whose RA is in hours (mode 1) or degrees (mode 3).
"""

import re

import numpy as np
from astropy.coordinates import Angle
from astropy.table import Table

from lenscore.errors import InputError
from lenscore.physics import Array
from lensmap.catalog import columns
from lensmap.catalog.delimited import read_delimited

REFERENCE = re.compile(r"\s*#\s*REFERENCE(?:\s+(\d)((?:\s+[-+]?[\d.:]+){0,2}))?\s*(?:#.*)?", re.I)
NARROWEST = 5  # arcseconds or pixels; offsets that spread less are refused, as likely degrees
NOT_OFFSETS = (
    "its header says #REFERENCE {}, offsets from a point, but its positions are absolute degrees: "
    "change the header to #REFERENCE 0"
)

_MOST_NEGATIVE_AXES = 0.2  # fraction of rows; with more, a and b are likely e1 and e2
_MOST_BEYOND_POLES = 0.05  # fraction of rows with |Dec| > 90°; with more, they are likely offsets


def references(lines: list[str]) -> set[tuple[str, ...]]:
    """The distinct #REFERENCE lines, each as its mode and any RA and Dec. The default mode is 0."""
    found = set()
    for line in lines:
        match = REFERENCE.fullmatch(line)
        if match:
            mode = match[1] or "0"
            position = (match[2] or "").split()
            found.add((mode, *position))
    return found


def reference(text: str) -> tuple[str, ...]:
    """A file's only #REFERENCE line, as `references` gives it. A file with none is in mode 0."""
    comments = re.findall(r"#[^\r\n]*", text)
    found = references(comments)
    if not found:
        return ("0",)
    if len(found) > 1:
        raise InputError("it has several different #REFERENCE lines: give one part at a time")
    return found.pop()


def origin(stated: tuple[str, ...]) -> tuple[float, float] | None:
    """The RA and Dec in degrees from which a `reference` counts offsets; None in modes 0 and 2."""
    mode, *position = stated
    if mode in ("0", "2"):
        return None
    if mode not in ("1", "3") or len(position) != 2:
        raise InputError("its first line must be '#REFERENCE 0', or mode 1, 2 or 3 and a position")
    ra = Angle(position[0], "hourangle" if mode == "1" else "deg")
    dec = Angle(position[1], "deg")
    return float(ra.degree), float(dec.degree)


def offsets_on_the_sky(
    start: tuple[float, float], west: Array, north: Array
) -> tuple[Array, Array]:
    """The RA and Dec at offsets ``west`` and ``north`` of the point ``start``, all in degrees.

    Lenstool's offsets are linear in RA and Dec, with no projection.
    """
    start_ra, start_dec = start
    ra = (start_ra - west / np.cos(np.radians(start_dec))) % 360
    dec = start_dec + north
    return ra, dec


def read_arclets(text: str) -> Table:
    """An arclet file's table, with the ellipticity ε added as the columns g1 and g2.

    The positions are in ra and dec in mode 0, and otherwise in x and y. The `origin` of any
    offsets is in ``meta["reference"]``.
    """
    stated = reference(text)
    mode = stated[0]
    position_names = ["ra", "dec"] if mode == "0" else ["x", "y"]
    table = _read_named_columns(text, position_names)
    y = columns.numbers(table, position_names[1])
    _add_ellipticity(table)
    _check_positions_fit_mode(y, mode)
    if mode == "0":
        table["ra"].unit = "deg"
    elif mode == "2":
        table["x"].unit = table["y"].unit = "pixel"  # whose size the user must give
    else:
        table["x"].unit = table["y"].unit = "arcsec"
        table.meta["reference"] = origin(stated)
    return table


def _read_named_columns(text: str, position_names: list[str]) -> Table:
    """Read every column, and give the first seven or eight their names in Lenstool's order."""
    stored = read_delimited(text, named=False)
    if len(stored.columns) < 7:
        raise InputError("a Lenstool file needs an id and then the numbers x, y, a, b, angle, z")
    (table,) = stored.read(stored.columns)
    names = ["id", *position_names, "a", "b", "angle", "z", "mag"][: len(table.columns)]
    table.rename_columns(table.colnames[: len(names)], names)
    return table


def _add_ellipticity(table: Table) -> None:
    """Add the columns g1 and g2, the components of ε, from the axes a and b and the angle."""
    major = columns.numbers(table, "a")
    minor = columns.numbers(table, "b")
    if np.mean(np.minimum(major, minor) < 0) > _MOST_NEGATIVE_AXES:
        raise InputError(
            "its a and b are often negative: if they are e1 and e2, add --format text and name "
            "the columns"
        )
    epsilon = columns.ellipse(table, "a", "b", "angle")
    table["g1"] = epsilon.real
    table["g2"] = epsilon.imag


def _check_positions_fit_mode(y: Array, mode: str) -> None:
    """Refuse offsets that are declared as degrees, and the reverse, judging by the y column."""
    y = y[np.isfinite(y)]
    if not y.size:
        return
    if mode == "0":
        if np.mean(np.abs(y) > 90) > _MOST_BEYOND_POLES:
            raise InputError(
                "its positions are offsets, not degrees: begin it with '#REFERENCE 3 RA DEC'"
            )
    elif np.ptp(np.percentile(y, [5, 95])) < NARROWEST:
        raise InputError(NOT_OFFSETS.format(mode))
