"""Lists of multiple images, and of the cluster's member galaxies.

A list is in Lenstool's format. A list of images may instead be plain: rows of x, y and z, with a
blank line between families. A family is the set of images of one source.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from astropy.table import Table

from lenscore.errors import InputError
from lenscore.physics import Array, Grid
from lenscore.support.options import as_number
from lensmap.catalog import columns, lenstool, sky
from lensmap.catalog.distances import HIGHEST_REDSHIFT
from lensmap.catalog.tables import read_lines

MOST_ROWS = 5000  # of either list; more would take gigabytes
# The tolerance within a family, as a fraction of 1 + z: its images are often measured separately.
SAME_REDSHIFT = 0.01
SAME_PLACE = 1e-4  # arcminutes, to which positions are rounded when looking for repeats
LENSTOOL = "id x y a b angle z mag"
PLAIN = "x y z"
# Captures the family in an image's id: "1" in 1a or 1.2, and "2.1" in 2.1a.
FAMILY = re.compile(r"(.*\d)[._-]?[a-z]+|(.+)\.\d+", re.I)

_WIDEST_LIST = 0.2  # degrees of Dec; images that spread more are likely in another unit
_NARROWEST_OFFSETS = 0.5  # arcseconds; offsets that spread less are refused, as likely degrees
_FEWEST_MEMBERS_INSIDE = 0.1  # fraction of the list; with fewer, the coordinates are likely wrong
_NEAR_THE_FIELD = 2.0  # arcminutes from its centre
_WIDEST_MAGNITUDE_OFFSET = 10  # from the median
_SMALLEST_MAGNITUDE = 5  # in absolute value; a smaller number is likely a redshift or a placeholder


class Coordinates(Protocol):
    """How positions are put on the map. A `Catalog` says that, and so does a list on its own."""

    @property
    def tangent_point(self) -> tuple[float, float] | None:
        """RA and Dec in degrees of the map's origin, or None if the positions are on a plane."""

    @property
    def unit(self) -> float:
        """The unit of the first coordinate in arcminutes, or 0 if none was stated for x and y."""


class _OwnCoordinates(NamedTuple):
    tangent_point: tuple[float, float] | None
    unit: float


@dataclass(frozen=True, eq=False)
class Listed:
    """The rows of a list, with one element of each array for each row.

    ``lines`` are the line numbers in the file, and ``positions`` are x + iy on the map, in
    arcminutes. ``values`` are the redshifts of images, or the magnitudes of member galaxies.
    """

    path: str
    lines: Array
    ids: Array
    positions: Array
    values: Array

    def refuse(self, rows: Array, fault: str) -> None:
        """If the mask ``rows`` selects any row, raise an `InputError` that names the first."""
        if rows.any():
            first = rows.argmax()
            raise InputError(
                f"{self.path}, line {self.lines[first]}: {str(self.ids[first])!r} {fault}"
            )


class _Row(NamedTuple):
    """A line of a list that holds cells."""

    line_number: int
    blanks_above: int  # all the blank lines so far, so the rows of a plain family share a count
    cells: list[str]


def _rows(lines: list[str]) -> Iterator[_Row]:
    """Split the lines into cells at spaces, commas and semicolons, ignoring comments and quotes."""
    blanks_above = 0
    for line_number, line in enumerate(lines, 1):
        if not re.search(r"[^\s,;]", line):
            blanks_above += 1
        uncommented = line.partition("#")[0]
        text = uncommented.replace("−", "-").replace('"', "").strip()
        cells = re.findall(r"[^\s,;]+", text)
        if cells:
            yield _Row(line_number, blanks_above, cells)


def _parse(path: Any, flag: str) -> tuple[list[_Row], bool, Array, tuple[str, ...] | None]:
    """A list's rows, whether it is plain, its `_numbers`, and a Lenstool list's #REFERENCE line."""
    if not isinstance(path, str | Path):
        raise InputError(f"{flag} needs the path of a file")
    lines = read_lines(Path(path).expanduser())
    rows = list(_rows(lines))
    if rows and all(np.isnan(as_number(cell)) for cell in rows[0].cells):
        del rows[0]  # the columns' names
    if not 0 < len(rows) <= MOST_ROWS:
        raise InputError(f"{path} has {len(rows)} rows: {flag} takes from 1 to {MOST_ROWS}")
    plain = flag == "--images" and len(rows[0].cells) == 3
    numbers = _numbers(rows, plain, path, flag)
    with _naming(path):
        reference = None if plain else lenstool.reference("\n".join(lines))
    return rows, plain, numbers, reference


@contextmanager
def _naming(path: Any) -> Iterator[None]:
    """Put the file's name before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read(path: Any, coordinates: Coordinates, flag: str) -> Listed:
    """Read the list given to ``flag``, --images or --members, and place its rows on the map."""
    rows, plain, (x, y, values), reference = _parse(path, flag)
    ids = _plain_ids(rows) if plain else [row.cells[0] for row in rows]
    with _naming(path):
        positions = _on_the_map(x, y, reference, coordinates)
    line_numbers = np.array([row.line_number for row in rows])
    return Listed(str(path), line_numbers, np.array(ids), positions, values)


def own_coordinates(path: Any, unit: str | None) -> Coordinates:
    """The coordinates of a list of images that comes with no catalogue.

    Given a ``unit``, its positions are x and y on a plane. Otherwise they are on the sky.
    """
    if unit is not None:
        degrees = columns.unit_of(Table({"x": [0.0]}), "x", unit, "--unit")
        return _OwnCoordinates(None, 60 * (degrees or 0))
    _, _, (x, y, _), reference = _parse(path, "--images")
    with _naming(path):
        origin = lenstool.origin(reference) if reference else None
        if origin:
            return _OwnCoordinates(origin, 60)
        is_pixels = reference is not None and reference[0] == "2"
        if is_pixels or np.ptp(y) > _WIDEST_LIST or np.abs(y).max() > 90:
            raise InputError("its positions are not RA and Dec in degrees: give their --unit")
        tangent_point, _, _ = sky.flatten(x, y)
    return _OwnCoordinates(tangent_point, 60)


def _numbers(rows: list[_Row], plain: bool, path: str | Path, flag: str) -> Array:
    """x, y, and the redshift or magnitude, with shape (3, rows). A malformed row is refused."""
    if flag == "--images":
        expected = f"'{LENSTOOL}', or every row as '{PLAIN}'"
    else:
        expected = "'id x y a b angle mag'"
    width = len(rows[0].cells)
    wanted_columns = (0, 1, 2) if plain else (1, 2, 6)
    numbers = []
    for row in rows:
        complete = len(row.cells) == width and width > max(wanted_columns)
        values = [as_number(row.cells[column]) for column in wanted_columns] if complete else []
        if not complete or not np.isfinite(values).all():
            raise InputError(
                f"{path}, line {row.line_number}: write every row as {expected}, with decimal "
                "points"
            )
        numbers.append(values)
    return np.transpose(numbers)


def _plain_ids(rows: list[_Row]) -> list[str]:
    """The ids 1.1, 1.2, 2.1 and so on for a plain list, in which a blank line ends a family."""
    family_sizes: Counter[int] = Counter()
    ids = []
    for row in rows:
        family_sizes[row.blanks_above] += 1
        family_number = len(family_sizes)
        image_number = family_sizes[row.blanks_above]
        ids.append(f"{family_number}.{image_number}")
    return ids


def _on_the_map(
    x: Array, y: Array, reference: tuple[str, ...] | None, coordinates: Coordinates
) -> Array:
    """Convert a list's coordinates to positions x + iy on the map, in arcminutes.

    A Lenstool list's coordinates are as its #REFERENCE line says. A plain list has no
    ``reference``: it is in degrees if the catalogue is on the sky, and otherwise in the
    catalogue's own unit.
    """
    mode = reference[0] if reference else "0"
    origin = lenstool.origin(reference) if reference else None
    if not coordinates.tangent_point:  # the catalogue is in a plane, not on the sky
        catalog_unit = coordinates.unit or 1
        arcminutes_per_unit = 1 / 60 if origin else catalog_unit
        return (x + 1j * y) * arcminutes_per_unit
    if mode == "2":
        raise InputError(
            "its positions are pixels, but the catalogue's are on the sky: give degrees"
        )
    if origin:
        if x.size > 1 and max(np.ptp(x), np.ptp(y)) < _NARROWEST_OFFSETS:
            raise InputError(lenstool.NOT_OFFSETS.format(mode))
        ra, dec = lenstool.offsets_on_the_sky(origin, x / 3600, y / 3600)
    else:
        ra, dec = x, y
    grid = Grid(2, 2, 1)  # any grid will do: it serves only to define the projection
    column, row = sky.grid_wcs(grid, coordinates.tangent_point).wcs_world2pix(ra, dec, 0)
    return grid.position(row, column)


def _outside(listed: Listed, grid: Grid) -> Array:
    """A mask of the rows that lie outside the grid. A position of NaN counts as outside."""
    offset = listed.positions - grid.centre
    within_x = abs(offset.real) <= np.ptp(grid.x) / 2
    within_y = abs(offset.imag) <= np.ptp(grid.y) / 2
    return ~(within_x & within_y)


def read_images(
    path: Any, coordinates: Coordinates, grid: Grid, z_lens: float
) -> tuple[Listed, Array, Array]:
    """Read and check a list of multiple images.

    Returns the images, the index of each image's family (from 0, in order of appearance), and
    each family's redshift. An unknown redshift is written as 0 in the list, and returned as NaN.
    """
    images = _read(path, coordinates, "--images")
    family = _family_indices(images)
    _check_images(images, family, grid)
    return images, family, _family_redshifts(images, family, z_lens)


def _family_indices(images: Listed) -> Array:
    """The index of each image's family, which its id names, in order of first appearance."""
    matches = [FAMILY.fullmatch(image_id) for image_id in images.ids]
    unmatched = np.array([match is None for match in matches])
    images.refuse(unmatched, "names no family: write 1.2, 1a or 2.1a")
    names = [match[1] or match[2] for match in matches if match]
    indices = {name: index for index, name in enumerate(dict.fromkeys(names))}
    return np.array([indices[name] for name in names])


def _check_images(images: Listed, family: Array, grid: Grid) -> None:
    """Refuse an image that is repeated, lies outside the field, or has no counter-image."""
    images.refuse(_repeats(images.ids), "is repeated: give each image an id of its own")
    images.refuse(
        _outside(images, grid),
        "lies outside the field of the shapes: check its position, the list's #REFERENCE line and "
        "the catalogue's --unit",
    )
    rounded = np.round(images.positions / SAME_PLACE)
    family_and_position = np.c_[family, rounded.real, rounded.imag]
    images.refuse(_repeats(family_and_position), "repeats a position: remove it")
    family_sizes = np.bincount(family)
    images.refuse(
        family_sizes[family] < 2, "is alone in its family: add its counter-image, or remove it"
    )


def _family_redshifts(images: Listed, family: Array, z_lens: float) -> Array:
    """Each family's first known redshift, or NaN. Impossible and discordant ones are refused."""
    z = images.values
    images.refuse(
        (z != 0) & (z <= z_lens),
        f"is not behind the lens at z = {z_lens:g}: check --z-lens, or write 0 for an unknown z",
    )
    images.refuse(
        z > HIGHEST_REDSHIFT, f"has z over {HIGHEST_REDSHIFT:g}: write 0 for an unknown z"
    )
    known = z > 0
    family_z = np.full(family.max() + 1, np.nan)
    # The last value assigned to an index stays, so reversing keeps each family's first redshift.
    family_z[family[known][::-1]] = z[known][::-1]
    discordant = abs(z - family_z[family]) > SAME_REDSHIFT * (1 + z)
    images.refuse(
        known & discordant,
        "has another redshift than its family: give all the same, or part two families by their "
        "ids or by a blank line",
    )
    return family_z


def _repeats(values: Array) -> Array:
    """A mask of the elements, or the rows of a 2-D array, that equal an earlier one."""
    _, first_occurrences = np.unique(values, return_index=True, axis=0)
    return ~np.isin(np.arange(len(values)), first_occurrences)


def read_members(paths: Any, coordinates: Coordinates, grid: Grid) -> tuple[Array, Array]:
    """The positions (x + iy, in arcminutes) and magnitudes of the member galaxies in the field.

    ``paths`` names one file or several. A galaxy that two rows put in one place counts once.
    """
    is_several = isinstance(paths, Sequence) and not isinstance(paths, str)
    found = [_members_in(path, coordinates, grid) for path in (paths if is_several else [paths])]
    positions, magnitudes = map(np.hstack, zip(*found, strict=True))
    is_first = ~_repeats(np.round(positions / SAME_PLACE))
    return positions[is_first], magnitudes[is_first]


def _members_in(path: Any, coordinates: Coordinates, grid: Grid) -> tuple[Array, Array]:
    members = _read(path, coordinates, "--members")
    inside = ~_outside(members, grid)
    # A field that was chosen for the images alone may be far smaller than the list's.
    is_near = abs(members.positions - grid.centre) < _NEAR_THE_FIELD
    if (inside | is_near).mean() < _FEWEST_MEMBERS_INSIDE:
        members.refuse(~inside, "lies outside the field, as do most: check the #REFERENCE line")
    magnitudes = members.values
    far_from_median = abs(magnitudes - np.median(magnitudes)) > _WIDEST_MAGNITUDE_OFFSET
    near_zero = abs(magnitudes) < _SMALLEST_MAGNITUDE
    members.refuse(
        far_from_median | near_zero,
        "has no likely magnitude in the seventh column: mend the row, or remove it",
    )
    return members.positions[inside], magnitudes[inside]
