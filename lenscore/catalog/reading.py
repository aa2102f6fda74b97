"""From a user's table to galaxies."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypedDict

import numpy as np
from astropy.table import Table, represent_mixins_as_columns

from lenscore.catalog import columns
from lenscore.catalog.options import ReadOptions
from lenscore.catalog.places import Places, find_places
from lenscore.catalog.shapes import Shapes, find_shapes
from lenscore.catalog.tables import read_tables
from lenscore.errors import InputError
from lenscore.physics import Array
from lenscore.physics.galaxies import Galaxies

FEWEST_GALAXIES = 50


class Notes(TypedDict):
    """How a catalogue was read, each with its keyword and comment in a map's header."""

    catalog: Annotated[str, "CATALOG", "input file"]
    columns: Annotated[str, "COLUMNS", "position, shape and weight columns"]
    shape: Annotated[str, "SHAPE", "definition of the input shapes"]
    flips: Annotated[str, "FLIPS", "components whose sign was changed"]
    cuts: Annotated[str, "CUTS", "row selection"]
    unit: Annotated[float, "INUNIT", "[arcmin] input unit of x; 0 if not given"]


@dataclass(frozen=True, eq=False)
class Catalog:
    """Galaxies from `read_catalog`, ready for `make_map`. Its length counts them."""

    galaxies: Galaxies
    redshifts: Array | InputError  # or why there are none, should they be needed
    redshifts_named: bool
    tangent_point: tuple[float, float] | None
    left_out: dict[str, int]
    notes: Notes
    path: Path | None

    def __len__(self) -> int:
        return len(self.galaxies)


@ReadOptions.as_keywords
def read_catalog(source: Any, **keywords: Any) -> Catalog:
    """Read a shape catalogue, and leave out the rows that cannot be used.

    Each keyword is the ``lenscore map`` flag of the same name. Columns with usual names need none.
    Anything missing or ambiguous raises an `InputError`.

    :param source: A path, an astropy table, a data frame, a structured array or a dict of arrays.
    """
    options = ReadOptions(**keywords)
    path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
    table = _pick(read_tables(path), options.hdu, options.e1) if path else as_table(source)
    table = represent_mixins_as_columns(table)  # a SkyCoord "c" becomes "c.ra" and "c.dec"

    shapes, places = find_shapes(table, options), find_places(table, options)
    weight, weights = _weights(table, options.weight)
    used, left_out = _usable(table, options.cuts, places, shapes, weights)
    tangent_point, position, turn, near = places.project(used)
    epsilon = (shapes.epsilon(used) * turn)[near]
    left_out["far from the rest"], used[used] = int((~near).sum()), near
    galaxies, order = _in_order(position[near], epsilon, weights[used])
    redshifts = _redshifts(table, options.redshift, np.flatnonzero(used)[order])
    notes: Notes = {
        "catalog": path.name if path else "",
        "columns": " ".join(filter(None, [*places.names, *shapes.names, weight])),
        "shape": shapes.kind,
        "flips": " ".join(["e1"] * options.flip_e1 + ["e2"] * options.flip_e2),
        "cuts": " and ".join(options.cuts),
        "unit": places.unit,
    }
    named = bool(options.redshift)
    return Catalog(galaxies, redshifts, named, tangent_point, left_out, notes, path)


def _weights(table: Table, given: str | None) -> tuple[str | None, Array]:
    if not (given or columns.matches(table, "weight")):
        return None, np.ones(len(table))
    name = columns.find(table, "weight", given)
    return name, columns.numbers(table, name)


def _usable(
    table: Table, cuts: list[str], places: Places, shapes: Shapes, weights: Array
) -> tuple[Array, dict[str, int]]:
    """The rows to use, and how many were left out for each reason."""
    used, left_out = np.ones(len(table), bool), {}
    faults = {
        "cut": ~np.all([used, *(columns.passes(table, cut) for cut in cuts)], 0),
        "with missing values": np.isnan(places.along + places.up + weights) | shapes.missing,
        "off the sky": places.off_the_sky,
        "with impossible shapes": shapes.impossible,
        "with no weight": weights <= 0,
    }
    for fault, rows in faults.items():
        left_out[fault], used = int((used & rows).sum()), used & ~rows
    require_enough(int(used.sum()), left_out)
    return used, left_out


def _in_order(position: Array, epsilon: Array, weights: Array) -> tuple[Galaxies, Array]:
    """Rounding far below any measurement, then sorting, makes equal catalogues equal to the bit."""
    weights = (weights / weights.max()).astype("f4").astype(float)
    galaxies = Galaxies(position.round(6), epsilon.round(6), weights)
    order = np.lexsort((galaxies.weight, galaxies.epsilon, galaxies.position))
    return galaxies[order], order


def _redshifts(table: Table, given: str | None, rows: Array) -> Array | InputError:
    try:
        return columns.numbers(table, columns.find(table, "redshift", given))[rows]
    except InputError as error:
        if given:
            raise
        return error


def require_enough(count: int, left_out: dict[str, int]) -> None:
    """Refuse a catalogue with too few usable rows."""
    if count < FEWEST_GALAXIES:
        raise InputError(
            f"too few galaxies: {tally(count, left_out)}. A map needs at least {FEWEST_GALAXIES}; "
            "check the columns, cuts and redshifts"
        )


def tally(count: int, left_out: dict[str, int]) -> str:
    """One line that accounts for every row."""
    reasons = ", ".join(f"{number} {reason}" for reason, number in left_out.items() if number)
    total = count + sum(left_out.values())
    return f"{count} of {total} rows used" + (f"; left out {reasons}" if reasons else "")


def as_table(source: Any) -> Table:
    """Anything tabular in memory as an astropy table, which shares its arrays."""
    data_frame = hasattr(source, "iloc") and not isinstance(source, Table)
    try:
        return Table.from_pandas(source) if data_frame else Table(source, copy=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"give a path, a table or a dict of equal arrays ({error})") from None


def _pick(tables: dict[str, Table], hdu: int | str | None, e1: str | None) -> Table:
    def wanted(number: str, table: Table) -> bool:
        if hdu is not None:
            return str(hdu).upper() in (number, str(table.meta.get("name")).upper())
        if e1:
            return e1.lower() in map(str.lower, table.colnames)
        return any(columns.matches(table, kind) for kind in ("epsilon", "chi", "either"))

    chosen = [table for number, table in tables.items() if wanted(number, table)]
    if len(chosen) == 1 or (len(tables) == 1 and hdu is None):
        return (chosen or list(tables.values()))[0]
    names = ", ".join(f"{n} {table.meta.get('name', '')}".strip() for n, table in tables.items())
    raise InputError(f"the file's tables are {names}: choose one with --hdu")
