"""A table's positions: as it states them, on the sky, and on the map."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from astropy.table import Table

from lenscore.errors import InputError
from lenscore.physics import Array, Grid
from lensmap.catalog import cells, sky
from lensmap.catalog.formats.lenstool import read_reference

_NARROWEST_OFFSETS = 0.5  # arcseconds; positions that spread less are taken to be degrees
_NEAR_THE_ORIGIN = 0.5  # degrees


class Coordinates(NamedTuple):
    """How positions are put on the map.

    :ivar tangent_point: RA and Dec in degrees of the map's origin, or None on a plane.
    :ivar unit: That of the first coordinate in arcminutes, or 0 if none was stated for x and y.
    """

    tangent_point: tuple[float, float] | None
    unit: float


@dataclass(frozen=True, eq=False)
class Positions:
    """Positions as a table states them, in the columns with these ``names``.

    :ivar frame: "sky" for RA and Dec, "offsets" for x and y, both in degrees; "pixels"; or
        "unstated" for bare numbers.
    :ivar sizes: Of the columns' units in degrees, or None where the table states none.
    :ivar origin: The RA and Dec from which offsets count, if the table says.
    """

    names: tuple[str, str]
    first: Array
    second: Array
    frame: str
    sizes: tuple[float | None, float | None]
    origin: tuple[float, float] | None = None

    def on_the_sky(self) -> tuple[Array, Array]:
        """RA and Dec in degrees. Lenstool's offsets are linear in both, with no projection."""
        if self.origin:
            ra, dec = self.origin
            return (ra - self.first / np.cos(np.radians(dec))) % 360, dec + self.second
        if self.frame == "pixels":
            raise InputError("its positions are pixels, but the map is on the sky: give degrees")
        if self.frame == "offsets":
            raise InputError(
                "its positions are offsets from a point that it does not name, but the map is on "
                "the sky: give degrees, or begin a text file with '#REFERENCE 3 RA DEC'"
            )
        return self.first, self.second

    def on_the_map(
        self, coordinates: Coordinates, anchor: tuple[float, float] | None = None
    ) -> Array:
        """As x + iy in arcminutes. Bare numbers are in the map's own ``coordinates``.

        For a map on a plane, ``anchor`` is the RA and Dec of its origin, if another list told it.
        """
        if coordinates.tangent_point:
            return sky.to_plane(*self.on_the_sky(), coordinates.tangent_point)
        if anchor and self.origin != anchor and (self.origin or self.frame in ("sky", "unstated")):
            ra, dec = self.on_the_sky()
            west = ((anchor[0] - ra + 180) % 360 - 180) * np.cos(np.radians(anchor[1]))
            offsets = west + 1j * (dec - anchor[1])
            # Bare numbers are degrees only if that puts them beside the anchor.
            if self.frame != "unstated" or np.mean(abs(offsets) < _NEAR_THE_ORIGIN) > 0.9:
                return 60 * offsets
        if self.frame == "sky":
            raise InputError("its positions are on the sky, but the map's are x and y: give those")
        arcminutes_per_unit = 60 if self.frame == "offsets" else coordinates.unit or 1
        return (self.first + 1j * self.second) * arcminutes_per_unit


def read_positions(
    table: Table,
    names: tuple[str, str],
    named_as_sky: bool,
    comments: str = "",
    given_units: tuple[str | None, str | None] = (None, None),
) -> Positions:
    """Read two columns, with their units and any #REFERENCE line among a file's ``comments``.

    ``named_as_sky`` says that they play the roles of RA and Dec. ``given_units`` are the user's.
    """
    units = [given_units[index] or cells.stated_unit(table, names[index]) for index in (0, 1)]
    in_pixels = bool(re.match(r"px|pix", units[0], re.I))
    if in_pixels:
        units = ["", ""]
    size = cells.unit_size(units[0], names[0], "--ra-unit" if named_as_sky else "--unit")
    size_up = cells.unit_size(units[1], names[1], "--unit") or (None if named_as_sky else size)
    first = cells.angles(table, names[0], size, "hourangle")
    second = cells.angles(table, names[1], size_up)
    if cells.is_sexagesimal(table, names[0]) or (named_as_sky and size):
        return Positions(names, first, second, "sky", (size, size_up))

    known = np.isfinite(first + second)
    are_degrees = False
    if comments and not size and known.sum() > 1:
        across_ra_zero = (first[known] - first[known][0] + 180) % 360
        are_degrees = max(np.ptp(across_ra_zero), np.ptp(second[known])) < _NARROWEST_OFFSETS
    reference = read_reference(comments, are_degrees)
    if reference.mode == 2:
        in_pixels = True
        first = first + reference.point[0] * (size or 1)
        second = second + reference.point[1] * (size or 1)
    if reference.origin and not size:
        size = size_up = 1 / 3600
        first = first / 3600
        second = second / 3600
    frame = "offsets" if size else "pixels" if in_pixels else "unstated"
    return Positions(names, first, second, frame, (size, size_up), reference.origin)


def outside(positions: Array, grid: Grid) -> Array:
    """A mask of the positions that lie outside the grid. A position of NaN counts as outside."""
    offset = positions - grid.centre
    within_x = abs(offset.real) <= np.ptp(grid.x) / 2
    within_y = abs(offset.imag) <= np.ptp(grid.y) / 2
    return ~(within_x & within_y)
