"""Lenstool's arclet files: id, x, y, a, b, angle, z, mag. The angle runs from west to north."""

import numpy as np
from astropy.table import Table

from lenscore.errors import InputError
from lensmap.catalog import columns
from lensmap.catalog.delimited import read_delimited
from lensmap.catalog.reference import read_reference

NARROWEST = 5  # arcseconds or pixels; a catalogue whose y spreads less is taken to be in degrees

_MOST_NEGATIVE_AXES = 0.2  # fraction of rows; with more, a and b are likely e1 and e2
_MOST_BEYOND_POLES = 0.05  # fraction of rows with |Dec| > 90°; with more, they are likely offsets


def read_arclets(text: str) -> Table:
    """An arclet file's table, with the ellipticity ε added as the columns g1 and g2.

    The positions are in ra and dec in mode 0 of the `Reference`, and otherwise in x and y. The
    origin of any offsets is in ``meta["reference"]``.
    """
    table = _read_named_columns(text)
    y = columns.numbers(table, "y")
    y = y[np.isfinite(y)]
    _add_ellipticity(table)
    rows_are_degrees = y.size > 0 and np.ptp(np.percentile(y, [5, 95])) < NARROWEST
    reference = read_reference(text, rows_are_degrees)
    if reference.mode == 0:
        if np.sum(np.abs(y) > 90) > _MOST_BEYOND_POLES * y.size:
            raise InputError(
                "its positions are offsets, not degrees: begin it with '#REFERENCE 3 RA DEC'"
            )
        table.rename_columns(["x", "y"], ["ra", "dec"])
        table["ra"].unit = "deg"
    elif reference.mode == 2:
        for name, start in zip("xy", reference.point, strict=True):
            table[name] = columns.numbers(table, name) + start
            table[name].unit = "pixel"  # whose size the user must give
    else:
        table["x"].unit = table["y"].unit = "arcsec"
        table.meta["reference"] = reference.origin
    return table


def _read_named_columns(text: str) -> Table:
    """Read every column, and give the first seven or eight their names in Lenstool's order."""
    stored = read_delimited(text, named=False)
    if len(stored.columns) < 7:
        raise InputError("a Lenstool file needs an id and then the numbers x, y, a, b, angle, z")
    (table,) = stored.read(stored.columns)
    names = ["id", "x", "y", "a", "b", "angle", "z", "mag"][: len(table.columns)]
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
