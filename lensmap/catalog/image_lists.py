"""Lists of multiple images, and of the cluster's own galaxies."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lenscore.errors import InputError
from lenscore.physics import Array, Grid
from lenscore.support.options import as_number
from lensmap.catalog import lenstool, sky
from lensmap.catalog.distances import HIGHEST_REDSHIFT
from lensmap.catalog.reading import Catalog
from lensmap.catalog.tables import read_lines

MOST_ROWS = 5000  # of either list; more would take gigabytes
SAME_REDSHIFT = 0.01  # of 1 + z: images of one source are often measured one by one
SAME_PLACE = 1e-4  # arcminutes
LENSTOOL, PLAIN = "id x y a b angle z mag", "x y z"
FAMILY = re.compile(r"(.*\d)[._-]?[a-z]+|(.+)\.\d+", re.I)


@dataclass(frozen=True, eq=False)
class Listed:
    """The rows of a list: ``positions`` on the map, and redshifts or magnitudes as ``values``."""

    path: str
    lines: Array
    ids: Array
    positions: Array
    values: Array

    def refuse(self, rows: Array, fault: str) -> None:
        """Raise an `InputError` that names the first of the marked ``rows``, if there is one."""
        if rows.any():
            first = rows.argmax()
            raise InputError(
                f"{self.path}, line {self.lines[first]}: {str(self.ids[first])!r} {fault}"
            )


def _rows(lines: list[str]) -> Iterator[tuple[int, int, list[str]]]:
    """Each row's line, the number of blank lines before it, and its cells."""
    blanks = 0
    for number, line in enumerate(lines, 1):
        blanks += not re.search(r"[^\s,;]", line)
        text = line.partition("#")[0].replace("−", "-").replace('"', "").strip()
        if cells := re.findall(r"[^\s,;]+", text):
            yield number, blanks, cells


def _read(path: Any, catalog: Catalog, flag: str) -> Listed:
    if not isinstance(path, str | Path):
        raise InputError(f"{flag} needs the path of a file")
    lines = read_lines(Path(path).expanduser())
    rows = list(_rows(lines))
    if rows and all(np.isnan(as_number(cell)) for cell in rows[0][2]):
        del rows[0]  # the columns' names
    if not 0 < len(rows) <= MOST_ROWS:
        raise InputError(f"{path} has {len(rows)} rows: {flag} takes from 1 to {MOST_ROWS}")
    plain, ids, numbers = len(rows[0][2]) == 3 and flag == "--images", [], []
    families: dict[int, int] = {}
    for line, blanks, cells in rows:
        fitting = len(cells) == 3 if plain else len(cells) >= 7 and len(cells) == len(rows[0][2])
        wanted = cells if plain else [*cells[1:3], *cells[6:7]]
        numbers.append([as_number(cell) for cell in wanted])
        if not (fitting and np.isfinite(numbers[-1]).all()):
            form = f"'{LENSTOOL}', or every row as '{PLAIN}'"
            form = form if flag == "--images" else "'id x y a b angle mag'"
            raise InputError(f"{path}, line {line}: write every row as {form}, with decimal points")
        families[blanks] = families.get(blanks, 0) + 1
        ids.append(f"{len(families)}.{families[blanks]}" if plain else cells[0])
    x, y, values = np.transpose(numbers)
    try:
        positions = _on_the_map(
            x, y, None if plain else lenstool.reference("\n".join(lines)), catalog
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return Listed(str(path), np.array([row[0] for row in rows]), np.array(ids), positions, values)


def _on_the_map(x: Array, y: Array, reference: tuple[str, ...] | None, catalog: Catalog) -> Array:
    """Plain rows are in the catalogue's own coordinates, and Lenstool's as its header says."""
    mode, origin = (reference[0], lenstool.origin(reference)) if reference else ("0", None)
    if not catalog.tangent_point:
        return (x + 1j * y) * (1 / 60 if origin else catalog.notes["unit"] or 1)
    if mode == "2":
        raise InputError(
            "its positions are pixels, but the catalogue's are on the sky: give degrees"
        )
    if origin and x.size > 1 and max(np.ptp(x), np.ptp(y)) < 0.5:
        raise InputError(lenstool.NOT_OFFSETS.format(mode))
    if origin:
        x, y = lenstool.offsets_on_the_sky(origin, x / 3600, y / 3600)
    grid = Grid(2, 2, 1)
    column, row = sky.grid_wcs(grid, catalog.tangent_point).wcs_world2pix(x, y, 0)
    return grid.position(row, column)


def _outside(listed: Listed, grid: Grid) -> Array:
    offset = listed.positions - grid.centre
    return ~((abs(offset.real) <= np.ptp(grid.x) / 2) & (abs(offset.imag) <= np.ptp(grid.y) / 2))


def read_images(
    path: Any, catalog: Catalog, grid: Grid, z_lens: float
) -> tuple[Listed, Array, Array]:
    """The images, each one's family from 0, and each family's redshift, which is NaN if unknown."""
    listed = _read(path, catalog, "--images")
    z, positions, found = listed.values, listed.positions, [FAMILY.fullmatch(i) for i in listed.ids]
    listed.refuse(np.array([not each for each in found]), "names no family: write 1.2, 1a or 2.1a")
    names = [each[1] or each[2] for each in found if each]
    numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
    family = np.array([numbers[name] for name in names])
    listed.refuse(_repeats(listed.ids), "is repeated: give each image an id of its own")
    listed.refuse(
        _outside(listed, grid),
        "lies outside the field of the shapes: check its position, the list's #REFERENCE line and "
        "the catalogue's --unit",
    )
    places = np.round(positions / SAME_PLACE)
    listed.refuse(
        _repeats(np.c_[family, places.real, places.imag]), "repeats a position: remove it"
    )
    listed.refuse(
        np.bincount(family)[family] < 2,
        "is alone in its family: add its counter-image, or remove it",
    )
    listed.refuse(
        (z != 0) & (z <= z_lens),
        f"is not behind the lens at z = {z_lens:g}: check --z-lens, or write 0 for an unknown z",
    )
    listed.refuse(
        z > HIGHEST_REDSHIFT, f"has z over {HIGHEST_REDSHIFT:g}: write 0 for an unknown z"
    )
    first = np.full(len(numbers), np.nan)
    first[family[z > 0][::-1]] = z[z > 0][::-1]
    listed.refuse(
        (z > 0) & (abs(z - first[family]) > SAME_REDSHIFT * (1 + z)),
        "has another redshift than its family: give all the same, or part two families by their "
        "ids or by a blank line",
    )
    return listed, family, first


def _repeats(values: Array) -> Array:
    return ~np.isin(np.arange(len(values)), np.unique(values, return_index=True, axis=0)[1])


def read_members(path: Any, catalog: Catalog, grid: Grid) -> tuple[Array, Array]:
    """The positions and magnitudes of the cluster's galaxies that lie in the field."""
    listed = _read(path, catalog, "--members")
    inside, magnitudes = ~_outside(listed, grid), listed.values
    if inside.mean() < 0.1:
        listed.refuse(~inside, "lies outside the field, as do most: check the #REFERENCE line")
    listed.refuse(
        (abs(magnitudes - np.median(magnitudes)) > 10) | (abs(magnitudes) < 5),
        "has no likely magnitude in the seventh column: mend the row, or remove it",
    )
    return listed.positions[inside], magnitudes[inside]
