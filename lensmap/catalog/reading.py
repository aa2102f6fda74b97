"""Read a shape catalogue: select the usable rows, calibrate the shapes and project them."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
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
from lensmap.catalog.redshift_columns import RedshiftColumns, redshift_columns, redshift_reader
from lensmap.catalog.shapes import Shapes, find_shapes, warn_of_repeats

FEWEST_GALAXIES = 50  # lower admits sparser fields, whose maps would be mostly shape noise
# Positions and shapes are rounded far below the precision of any measurement.
_DECIMALS = 6


class Notes(TypedDict):
    """How a catalogue was read. Each entry is annotated with its FITS keyword and comment."""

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
    """Galaxies from `read_catalog`, ready for `make_map`. ``len`` gives the number of galaxies."""

    galaxies: Galaxies
    read_redshifts: Callable[[], Array]  # deferred: a faulty column matters only if it is used
    redshifts_named: bool  # whether the user asked for each galaxy's own redshift or p(z)
    tangent_point: tuple[float, float] | None  # RA and Dec in degrees; None for x and y
    left_out: dict[str, int]  # the number of rows that were dropped for each reason
    notes: Notes
    path: Path | None  # None for a table in memory
    flips: tuple[bool, bool]  # whether the signs of e1 and e2 were changed
    # The measured shapes, and the phases that rotate them onto the plane; None with no calibration.
    uncalibrated: tuple[Shapes, Array] | None
    redshift_columns: RedshiftColumns = RedshiftColumns()

    def __len__(self) -> int:
        return len(self.galaxies)

    @property
    def unit(self) -> float:
        """The unit of the first coordinate in arcminutes, or 0 if none was stated for x and y."""
        return self.notes["unit"]

    def part(self, rows: Array) -> tuple[Galaxies, Notes]:
        """The galaxies in ``rows``, and the notes that describe them.

        A shear calibration divides by means over the sample, so it is redone for these rows.
        """
        galaxies = self.galaxies[rows]
        if not self.uncalibrated:
            return galaxies, self.notes
        shapes, rotation = self.uncalibrated
        epsilon, calibration = shapes[rows].epsilon(galaxies.weight)
        epsilon = (epsilon * rotation[rows]).round(_DECIMALS)
        notes = self.notes | {"calibration": calibration}
        return replace(galaxies, epsilon=epsilon), notes


@ReadOptions.as_keywords
def read_catalog(source: Any, **keywords: Any) -> Catalog:
    """Read a shape catalogue, and leave out the rows that cannot be used.

    Each keyword is the ``lenscore map`` flag of the same name. Columns with usual names need none.
    Anything missing or ambiguous raises an `InputError`.

    :param source: A path, an astropy table, a data frame, a structured array or a dict of arrays.
    """
    options = ReadOptions(**keywords)
    path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
    table, outside_cone = load(path or source, options)

    shapes = find_shapes(table, options)
    places = find_places(table, options)
    weight_name, weights = _read_weights(table, options.weight)
    column_names = [name for name in (*places.names, *shapes.names, weight_name) if name]

    usable, left_out = _usable_rows(table, options.cuts, places, shapes, weights, outside_cone)
    if not usable.any():
        _refuse_empty_columns(table, column_names, options.cuts)
    require_enough(int(usable.sum()), left_out)

    tangent_point, position, rotation, in_field = places.project(usable)
    left_out["far from the rest"] = int((~in_field).sum())
    rows = np.flatnonzero(usable)[in_field]
    shapes = shapes[rows]
    rotation = np.broadcast_to(rotation, in_field.shape)[in_field]
    galaxies, calibration = _rounded_galaxies(position[in_field], shapes, rotation, weights[rows])

    # Rounding and sorting make catalogues equal to the bit, whatever their format and row order.
    order = _sorting_order(galaxies)
    shapes = shapes[order]
    read_redshifts = redshift_reader(table, options.redshift, rows[order])
    measured = shapes.measured
    if options.redshift:
        measured = measured[read_redshifts() > 0]  # rows with no redshift will be left out later
    warn_of_repeats(measured)

    return Catalog(
        galaxies=galaxies[order],
        read_redshifts=read_redshifts,
        redshifts_named=options.names_redshifts,
        tangent_point=tangent_point,
        left_out=left_out,
        notes=_notes(path, options, column_names, shapes.kind, places.unit, calibration),
        path=path,
        flips=shapes.flips,
        uncalibrated=(shapes, rotation[order]) if shapes.terms else None,
        redshift_columns=redshift_columns(table, options, rows[order]),
    )


def _read_weights(table: Table, given: str | None) -> tuple[str | None, Array]:
    """The name and the values of the column of weights; None and ones if there is no column."""
    if not (given or columns.matches(table, "weight")):
        return None, np.ones(len(table))
    name = columns.find(table, "weight", given)
    return name, columns.numbers(table, name)


def _usable_rows(
    table: Table, cuts: list[str], places: Places, shapes: Shapes, weights: Array, outside_cone: int
) -> tuple[Array, dict[str, int]]:
    """A mask of the rows to use, and how many rows were left out for each reason.

    A row with several faults counts under the first. ``outside_cone`` is the number of rows that
    were dropped while the table was loaded.
    """
    passes_cuts = np.ones(len(table), bool)
    for cut in cuts:
        passes_cuts &= passes(table, cut)
    faults = {
        "cut": ~passes_cuts,
        "with missing values": np.isnan(places.along + places.up + weights) | shapes.missing,
        "off the sky": places.off_the_sky,
        "with impossible shapes": shapes.impossible,
        "with no weight": weights <= 0,
    }
    usable = np.ones(len(table), bool)
    left_out = {"outside the cone": outside_cone}
    for reason, faulty in faults.items():
        left_out[reason] = int((usable & faulty).sum())
        usable &= ~faulty
    return usable, left_out


def _refuse_empty_columns(table: Table, names: list[str], cuts: list[str]) -> None:
    """Raise an `InputError` for the first column, of ``names`` or of a cut, that has no values."""
    cut_names = []
    for cut in cuts:
        given, _, _ = parse_cut(cut)
        cut_names.append(columns.choose(table, "--keep", given, []))
    for name in names + cut_names:
        if name in table.colnames:  # an ellipse's names include a remark, such as "(from west)"
            columns.refuse_if_empty(table, name)


def _rounded_galaxies(
    position: Array, shapes: Shapes, rotation: Array, weights: Array
) -> tuple[Galaxies, str]:
    """Galaxies with calibrated ε in the plane's frame, and a description of the calibration.

    Positions and shapes are rounded. Weights are scaled to a maximum of 1, and rounded to single
    precision.
    """
    relative_weights = weights / weights.max()
    relative_weights = relative_weights.astype(np.float32).astype(float)
    epsilon, calibration = shapes.epsilon(relative_weights)
    epsilon = (epsilon * rotation).round(_DECIMALS)
    return Galaxies(position.round(_DECIMALS), epsilon, relative_weights), calibration


def _sorting_order(galaxies: Galaxies) -> Array:
    """The indices that sort galaxies by x, with ties broken by y, shape and weight."""
    x = galaxies.position.real
    order = np.argsort(x)
    # Sorting on several keys is slow, so it is kept for the galaxies that share an x.
    same_as_next = np.diff(x[order]) == 0
    is_tied = np.append(same_as_next, False) | np.append(False, same_as_next)
    tied_rows = order[is_tied]
    tied = galaxies[tied_rows]
    order[is_tied] = tied_rows[np.lexsort((tied.weight, tied.epsilon, tied.position))]
    return order


def _notes(
    path: Path | None,
    options: ReadOptions,
    column_names: list[str],
    shape_kind: str,
    unit: float,
    calibration: str,
) -> Notes:
    """The record of how the catalogue was read, for a map's header."""
    flipped = []
    if options.flip_e1:
        flipped.append("e1")
    if options.flip_e2:
        flipped.append("e2")
    cone = ""
    if options.cone is not None:
        cone = " ".join(f"{number:.10g}" for number in options.cone)
    return {
        "catalog": path.name if path else "",
        "columns": " ".join(column_names),
        "shape": "ellipse" if options.ellipse else shape_kind,
        "flips": " ".join(flipped),
        "cuts": " and ".join(options.cuts),
        "unit": unit,
        "calibration": calibration,
        "cone": cone,
    }


def require_enough(count: int, left_out: dict[str, int]) -> None:
    """Refuse a catalogue with too few usable rows."""
    if count < FEWEST_GALAXIES:
        raise InputError(
            f"too few galaxies: {tally(count, left_out)}. A map needs at least {FEWEST_GALAXIES}; "
            "check the columns, cuts and redshifts"
        )


def tally(count: int, left_out: dict[str, int]) -> str:
    """One line that says how many rows were used, and how many were left out for each reason."""
    total = count + sum(left_out.values())
    line = f"{count} of {total} rows used"
    reasons = [f"{number} {reason}" for reason, number in left_out.items() if number]
    if reasons:
        line += f"; left out {', '.join(reasons)}"
    return line
