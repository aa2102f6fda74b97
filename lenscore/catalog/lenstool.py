"""Lenstool's arclet files: id, x, y, a, b, angle, z, mag. The angle runs from west to north."""

import re

import numpy as np
from astropy.coordinates import Angle
from astropy.table import Table

from lenscore.catalog import columns
from lenscore.catalog.delimited import read_delimited
from lenscore.errors import InputError

REFERENCE = re.compile(r"\s*#\s*REFERENCE(?:\s+(\d)((?:\s+[-+]?[\d.:]+){0,2}))?\s*(?:#.*)?", re.I)
NARROWEST = 5  # arcseconds or pixels; offsets that spread less are refused, as likely degrees


def references(lines: list[str]) -> set[tuple[str, ...]]:
    """The mode and any position of each #REFERENCE line. With no mode, it is 0."""
    matches = filter(None, map(REFERENCE.fullmatch, lines))
    return {(found[1] or "0", *(found[2] or "").split()) for found in matches}


def read_arclets(text: str) -> Table:
    """The arclets, with ε in g1 and g2. Without a #REFERENCE line, positions are in degrees."""
    (mode, *origin), *others = references(re.findall(r"#[^\r\n]*", text)) or {("0",)}
    if others:
        raise InputError("it has several different #REFERENCE lines: give one part at a time")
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
        raise InputError(
            f"its header says #REFERENCE {mode}, offsets from a point, but its positions are "
            "absolute degrees: change the header to #REFERENCE 0"
        )
    elif mode == "2":
        table["x"].unit = table["y"].unit = "pixel"  # whose size the user must give
    elif mode in "13" and len(origin) == 2:
        ra = Angle(origin[0], "hourangle" if mode == "1" else "deg").degree
        table["x"].unit = table["y"].unit = "arcsec"
        table.meta["reference"] = float(ra), float(Angle(origin[1], "deg").degree)
    else:
        raise InputError("its first line must be '#REFERENCE 0', or mode 1, 2 or 3 and a position")
    return table
