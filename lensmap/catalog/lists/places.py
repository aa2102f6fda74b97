"""Put the rows of a list on the map."""

import re
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from astropy.table import Table

from lenscore.errors import InputError
from lenscore.physics import Array, Grid
from lensmap.catalog import columns, sky
from lensmap.catalog.lists.listing import Listing
from lensmap.catalog.reference import offsets_from, offsets_on_the_sky, read_reference

SAME_PLACE = 1e-4  # arcminutes, to which positions are rounded when looking for repeats
WIDEST_LIST = 0.2  # degrees of Dec; images that spread more are likely in another unit

_NARROWEST_OFFSETS = 0.5  # arcseconds; positions that spread less are taken to be degrees
_NEAR_THE_ORIGIN = 0.5  # degrees


class Coordinates(Protocol):
    """How positions are put on the map. A `Catalog` says that, and so does a list on its own."""

    @property
    def tangent_point(self) -> tuple[float, float] | None:
        """RA and Dec in degrees of the map's origin, or None if the positions are on a plane."""

    @property
    def unit(self) -> float:
        """The unit of the first coordinate in arcminutes, or 0 if none was stated for x and y."""


class OwnCoordinates(NamedTuple):
    """The `Coordinates` of a map that has no catalogue."""

    tangent_point: tuple[float, float] | None
    unit: float


@dataclass(frozen=True, eq=False)
class Stated:
    """Positions as a list states them.

    :ivar frame: "sky" for RA and Dec, "offsets" for x and y, both in degrees; "pixels"; or
        "unstated" for bare numbers, which are in the catalogue's own coordinates.
    :ivar origin: The RA and Dec from which offsets count, if the list says.
    :ivar unit: The unit in which the list gives offsets, in arcminutes.
    """

    first: Array
    second: Array
    frame: str
    origin: tuple[float, float] | None = None
    unit: float = 0


def stated_positions(listing: Listing) -> Stated:
    """Read a list's positions, with their units and Lenstool's #REFERENCE line."""
    named_as_sky = "ra" in listing.columns
    roles = ("ra", "dec") if named_as_sky else ("x", "y")
    sizes = [_unit(listing.table, listing.columns[role]) for role in roles]
    is_sexagesimal = any(columns.SEXAGESIMAL.search(cell) for cell in listing.labels(roles[0]))
    first = listing.values(roles[0], partial(_angles, size=sizes[0], sexagesimal="hourangle"))
    second = listing.values(roles[1], partial(_angles, size=sizes[1], sexagesimal="deg"))
    listing.add_fault(np.isnan(first + second), "has no position: mend it, or remove it")

    if is_sexagesimal or (named_as_sky and (sizes[0] or 0) >= 1):
        return Stated(first, second, "sky")
    if sizes[0] is not None:
        if named_as_sky:
            raise InputError(
                "its RA is in a unit of offsets, which may run east or west: give degrees, or "
                "offsets to the west and north as x and y"
            )
        second = second if sizes[1] else second * sizes[0]
        origin = read_reference(listing.comments, rows_are_degrees=False).origin
        return Stated(first, second, "offsets", origin, 60 * sizes[0])

    usable = ~listing.faulty
    reference = read_reference(
        listing.comments, _spread_like_degrees(first[usable], second[usable])
    )
    if reference.origin:
        return Stated(first / 3600, second / 3600, "offsets", reference.origin, 1 / 60)
    if reference.mode == 2:
        return Stated(first + reference.point[0], second + reference.point[1], "pixels")
    return Stated(first, second, "unstated")


def _unit(table: Table, name: str) -> float | None:
    """The size in degrees of a column's unit. Pixels are the catalogue's own, so they give None."""
    if re.match(r"px|pix", columns.stated_unit(table, name), re.I):
        return None
    return columns.unit_of(table, name, None, "the column's name or unit")


def _angles(table: Table, name: str, size: float | None, sexagesimal: str) -> Array:
    """A column in degrees if it states a unit or is sexagesimal, and otherwise as it stands."""
    if size is None and not any(map(columns.SEXAGESIMAL.search, columns.texts(table, name))):
        return columns.numbers(table, name)  # an offset of exactly −99″ is no missing value
    return columns.degrees(table, name, size, sexagesimal)


def _spread_like_degrees(first: Array, second: Array) -> bool:
    """Whether positions lie too close together to be arcseconds or pixels."""
    if first.size < 2:
        return False
    across_ra_zero = (first - first[0] + 180) % 360
    return bool(max(np.ptp(across_ra_zero), np.ptp(second)) < _NARROWEST_OFFSETS)


def on_the_map(
    stated: Stated, coordinates: Coordinates, anchor: tuple[float, float] | None = None
) -> Array:
    """A list's positions as x + iy on the map, in arcminutes.

    For a map on a plane, ``anchor`` is the RA and Dec of its origin, if another list has told it.
    """
    if coordinates.tangent_point:
        return _projected(*_on_the_sky(stated), coordinates.tangent_point)
    if anchor and stated.origin != anchor and _lies_near(stated, anchor):
        west, north = offsets_from(anchor, *_on_the_sky(stated))
        return 60 * (west + 1j * north)
    if stated.frame == "sky":
        raise InputError("its positions are on the sky, but the map's are x and y: give those")
    arcminutes_per_unit = 60 if stated.frame == "offsets" else coordinates.unit or 1
    return (stated.first + 1j * stated.second) * arcminutes_per_unit


def _lies_near(stated: Stated, anchor: tuple[float, float]) -> bool:
    """Whether a list can be put on the sky beside the ``anchor``. Bare numbers may be degrees."""
    if stated.frame != "unstated":
        return stated.frame == "sky" or stated.origin is not None
    west, north = offsets_from(anchor, stated.first, stated.second)
    return bool(np.mean(np.hypot(west, north) < _NEAR_THE_ORIGIN) > 0.9)


def _on_the_sky(stated: Stated) -> tuple[Array, Array]:
    """RA and Dec in degrees."""
    if stated.origin:
        return offsets_on_the_sky(stated.origin, stated.first, stated.second)
    if stated.frame == "pixels":
        raise InputError(
            "its positions are pixels, but the catalogue's are on the sky: give degrees"
        )
    if stated.frame == "offsets":
        raise InputError(
            "its positions are offsets from a point that it does not name, but the catalogue's "
            "are on the sky: give degrees, or begin a text file with '#REFERENCE 3 RA DEC'"
        )
    return stated.first, stated.second


def _projected(ra: Array, dec: Array, tangent_point: tuple[float, float]) -> Array:
    grid = Grid(2, 2, 1)  # any grid will do: it serves only to define the projection
    column, row = sky.grid_wcs(grid, tangent_point).wcs_world2pix(ra, dec, 0)
    return grid.position(row, column)


def outside(positions: Array, grid: Grid) -> Array:
    """A mask of the positions that lie outside the grid. A position of NaN counts as outside."""
    offset = positions - grid.centre
    within_x = abs(offset.real) <= np.ptp(grid.x) / 2
    within_y = abs(offset.imag) <= np.ptp(grid.y) / 2
    return ~(within_x & within_y)


def why_outside(stated: Stated, coordinates: Coordinates, grid: Grid, rows: Array) -> str:
    """The likely reason why the ``rows`` in a mask lie outside the field, with its remedy."""
    if coordinates.tangent_point and not stated.origin:
        ra = stated.first[rows]
        dec = stated.second[rows]
        mended = {
            "its RA and Dec seem to be swapped: exchange those columns": (dec, ra),
            "its RA seems to be in hours: give degrees, or name that column 'ra [hour]'": (
                15 * ra,
                dec,
            ),
            "its Dec seems to have the wrong sign: mend that": (ra, -dec),
        }
        for cause, position in mended.items():
            if np.mean(outside(_projected(*position, coordinates.tangent_point), grid)) < 0.5:
                return cause
    return "check its position, the list's #REFERENCE line and the catalogue's --unit"


def repeats(values: Array) -> Array:
    """A mask of the elements, or the rows of a 2-D array, that equal an earlier one."""
    _, first_occurrences = np.unique(values, return_index=True, axis=0)
    return ~np.isin(np.arange(len(values)), first_occurrences)
