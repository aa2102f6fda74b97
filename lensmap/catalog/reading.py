"""Read a shape catalogue: select the usable rows, calibrate the shapes and project them."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, TypedDict

import numpy as np
from astropy.table import Table

from lenscore.errors import InputError
from lenscore.physics import Array
from lenscore.physics.galaxies import Galaxies
from lensmap.catalog import columns
from lensmap.catalog.cuts import parse_cut, passes
from lensmap.catalog.loading import load
from lensmap.catalog.options import ReadOptions
from lensmap.catalog.places import Places, find_places
from lensmap.catalog.shapes import Shapes, find_shapes, warn_of_repeats

FEWEST_GALAXIES = 50  # lower admits sparser fields, whose maps would be mostly shape noise


class Notes(TypedDict):
    """How a catalogue was read, each with its keyword and comment in a map's header."""

    catalog: Annotated[str, "CATALOG", "input file"]
    columns: Annotated[str, "COLUMNS", "position, shape, calibration and weight columns"]
    shape: Annotated[str, "SHAPE", "definition of the input shapes"]
    flips: Annotated[str, "FLIPS", "components whose sign was changed"]
    cuts: Annotated[str, "CUTS", "row selection"]
    unit: Annotated[float, "INUNIT", "[arcmin] input unit of x; 0 if not given"]
    calibration: Annotated[str, "CALIB", "weighted means applied to the shapes"]
    cone: Annotated[str, "CONE", "RA, Dec, and radius in arcmin"]


@dataclass(frozen=True, eq=False)
class Catalog:
    """Galaxies from `read_catalog`, ready for `make_map`. Its length counts them."""

    galaxies: Galaxies
    read_redshifts: Callable[[], Array]  # deferred: a faulty column matters only if it is used
    redshifts_named: bool
    tangent_point: tuple[float, float] | None
    left_out: dict[str, int]
    notes: Notes
    path: Path | None
    flips: tuple[bool, bool]  # whether the signs of e1 and e2 were changed
    uncalibrated: tuple[Shapes, Array] | None  # and the phases that rotate them onto the plane

    def __len__(self) -> int:
        return len(self.galaxies)

    def part(self, rows: Array) -> tuple[Galaxies, Notes]:
        """Select ``rows``, recalibrate their shapes with their own means, and update the notes."""
        galaxies = self.galaxies[rows]
        if not self.uncalibrated:
            return galaxies, self.notes
        shapes, turn = self.uncalibrated
        epsilon, applied = shapes[rows].epsilon(galaxies.weight)
        notes = self.notes | {"calibration": applied}
        return replace(galaxies, epsilon=(epsilon * turn[rows]).round(6)), notes


@ReadOptions.as_keywords
def read_catalog(source: Any, **keywords: Any) -> Catalog:
    """Read a shape catalogue, and leave out the rows that cannot be used.

    Each keyword is the ``lenscore map`` flag of the same name. Columns with usual names need none.
    Anything missing or ambiguous raises an `InputError`.

    :param source: A path, an astropy table, a data frame, a structured array or a dict of arrays.
    """
    options = ReadOptions(**keywords)
    path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
    table, outside = load(path or source, options)

    shapes, places = find_shapes(table, options), find_places(table, options)
    weight, weights = _weights(table, options.weight)
    used, left_out = _usable(table, options.cuts, places, shapes, weights, outside)
    if not used.any():
        cut = (columns.choose(table, "--keep", parse_cut(each)[0], []) for each in options.cuts)
        for name in filter(
            table.colnames.__contains__, [*places.names, *shapes.names, weight, *cut]
        ):
            columns.refuse_if_empty(table, name)
    require_enough(int(used.sum()), left_out)
    centre, position, turn, near = places.project(used)
    left_out["far from the rest"], used[used] = int((~near).sum()), near

    # Rounding far below any measurement, then sorting, makes equal catalogues equal to the bit.
    shapes, turn = shapes[used], np.broadcast_to(turn, near.shape)[near]
    weights = (weights[used] / weights[used].max()).astype("f4").astype(float)
    epsilon, applied = shapes.epsilon(weights)
    galaxies = Galaxies(position[near].round(6), (epsilon * turn).round(6), weights)
    order = _order(galaxies)
    notes: Notes = {
        "catalog": path.name if path else "",
        "columns": " ".join(filter(None, [*places.names, *shapes.names, weight])),
        "shape": "ellipse" if options.ellipse else shapes.kind,
        "flips": " ".join(["e1"] * options.flip_e1 + ["e2"] * options.flip_e2),
        "cuts": " and ".join(options.cuts),
        "unit": places.unit,
        "calibration": applied,
        "cone": "" if options.cone is None else " ".join(f"{n:.10g}" for n in options.cone),
    }
    redshifts = _redshift_reader(table, options.redshift, np.flatnonzero(used)[order])
    # Rows without a redshift will be left out too.
    warn_of_repeats(shapes.measured[order][redshifts() > 0 if options.redshift else ...])
    raw = (shapes[order], turn[order]) if shapes.terms else None
    named, flips = bool(options.redshift), shapes.flips
    return Catalog(galaxies[order], redshifts, named, centre, left_out, notes, path, flips, raw)


def _weights(table: Table, given: str | None) -> tuple[str | None, Array]:
    if not (given or columns.matches(table, "weight")):
        return None, np.ones(len(table))
    name = columns.find(table, "weight", given)
    return name, columns.numbers(table, name)


def _usable(
    table: Table, cuts: list[str], places: Places, shapes: Shapes, weights: Array, outside: int
) -> tuple[Array, dict[str, int]]:
    """The rows to use, and how many were left out for each reason."""
    used, left_out = np.ones(len(table), bool), {"outside the cone": outside}
    faults = {
        "cut": ~np.all([used, *(passes(table, cut) for cut in cuts)], 0),
        "with missing values": np.isnan(places.along + places.up + weights) | shapes.missing,
        "off the sky": places.off_the_sky,
        "with impossible shapes": shapes.impossible,
        "with no weight": weights <= 0,
    }
    for fault, rows in faults.items():
        left_out[fault], used = int((used & rows).sum()), used & ~rows
    return used, left_out


def _order(galaxies: Galaxies) -> Array:
    """The indices that sort galaxies by x, with ties broken by y, shape and weight."""
    order = np.argsort(galaxies.position.real)
    same = np.diff(galaxies.position.real[order]) == 0
    tied = np.append(same, False) | np.append(False, same)
    some = galaxies[order[tied]]
    order[tied] = order[tied][np.lexsort((some.weight, some.epsilon, some.position))]
    return order


def _redshift_reader(table: Table, given: str | None, rows: Array) -> Callable[[], Array]:
    """A function that gives the redshifts of ``rows``. A ``given`` column is checked at once."""
    if given:
        return _redshifts(table, given, rows).copy
    names = columns.matches(table, "redshift")
    kept = Table({n: table[n] for n in table.colnames if n.removesuffix(".mask") in names})
    kept.meta = table.meta
    return partial(_redshifts, kept, given, rows)


def _redshifts(table: Table, given: str | None, rows: Array) -> Array:
    columns.refuse_if_empty(table, name := columns.find(table, "redshift", given))
    return columns.numbers(table, name)[rows]


def require_enough(count: int, left_out: dict[str, int]) -> None:
    """Refuse a catalogue with too few usable rows."""
    if count < FEWEST_GALAXIES:
        raise InputError(
            f"too few galaxies: {tally(count, left_out)}. A map needs at least {FEWEST_GALAXIES}; "
            "check the columns, cuts and redshifts"
        )


def tally(count: int, left_out: dict[str, int]) -> str:
    """One line that says how many rows were used, and how many were left out for each reason."""
    reasons = ", ".join(f"{number} {reason}" for reason, number in left_out.items() if number)
    total = count + sum(left_out.values())
    return f"{count} of {total} rows used" + (f"; left out {reasons}" if reasons else "")
