"""Lenstool's arclet files: id, x, y, a, b, angle, z, mag. The angle runs from west to north."""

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


def references(lines: list[str]) -> set[tuple[str, ...]]:
    """The mode and any position of each #REFERENCE line. With no mode, it is 0."""
    matches = filter(None, map(REFERENCE.fullmatch, lines))
    return {(found[1] or "0", *(found[2] or "").split()) for found in matches}


def reference(text: str) -> tuple[str, ...]:
    """The one of `references` that a file has. Without any, positions are in degrees."""
    first, *others = references(re.findall(r"#[^\r\n]*", text)) or {("0",)}
    if others:
        raise InputError("it has several different #REFERENCE lines: give one part at a time")
    return first


def origin(stated: tuple[str, ...]) -> tuple[float, float] | None:
    """The RA and Dec in degrees from which a `reference` counts offsets, if it does."""
    mode, *place = stated
    if mode in "02":
        return None
    if mode not in "13" or len(place) != 2:
        raise InputError("its first line must be '#REFERENCE 0', or mode 1, 2 or 3 and a position")
    ra = Angle(place[0], "hourangle" if mode == "1" else "deg").degree
    return float(ra), float(Angle(place[1], "deg").degree)


def offsets_on_the_sky(
    start: tuple[float, float], west: Array, north: Array
) -> tuple[Array, Array]:
    """RA and Dec, all in degrees. Lenstool's offsets are linear in both, with no projection."""
    return (start[0] - west / np.cos(np.radians(start[1]))) % 360, start[1] + north


def read_arclets(text: str) -> Table:
    """The arclets, with ε in g1 and g2."""
    mode = (stated := reference(text))[0]
    stored = read_delimited(text, named=False)
    if len(stored.columns) < 7:
        raise InputError("a Lenstool file needs an id and then the numbers x, y, a, b, angle, z")
    (table,) = stored.read(stored.columns)
    position = ["ra", "dec"] if mode == "0" else ["x", "y"]
    names = ["id", *position, "a", "b", "angle", "z", "mag"][: len(table.columns)]
    table.rename_columns(table.colnames[: len(names)], names)
    up, a, b = (columns.numbers(table, name) for name in (position[1], "a", "b"))
    if np.mean(np.minimum(a, b) < 0) > 0.2:
        raise InputError(
            "its a and b are often negative: if they are e1 and e2, add --format text and name "
            "the columns"
        )
    epsilon = columns.ellipse(table, "a", "b", "angle")
    table["g1"], table["g2"] = epsilon.real, epsilon.imag
    up = up[np.isfinite(up)]
    narrow = up.size and np.ptp(np.percentile(up, [5, 95])) < NARROWEST
    if mode == "0":
        if up.size and np.mean(np.abs(up) > 90) > 0.05:
            raise InputError(
                "its positions are offsets, not degrees: begin it with '#REFERENCE 3 RA DEC'"
            )
        table["ra"].unit = "deg"
    elif narrow:
        raise InputError(NOT_OFFSETS.format(mode))
    elif mode == "2":
        table["x"].unit = table["y"].unit = "pixel"  # whose size the user must give
    else:
        table["x"].unit = table["y"].unit = "arcsec"
        table.meta["reference"] = origin(stated)
    return table
