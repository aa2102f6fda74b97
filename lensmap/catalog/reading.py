"""Read a shape catalogue: select the usable rows, calibrate the shapes and project them."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Annotated, Any, TypedDict

import numpy as np
from astropy.table import Table

from lenscore.errors import DataWarning, InputError
from lenscore.physics import Array
from lenscore.physics.galaxies import Galaxies
from lensmap.catalog import cells, other_columns, roles
from lensmap.catalog.cuts import parse_cut, passes
from lensmap.catalog.formats import files
from lensmap.catalog.formats.lenstool import as_arclets
from lensmap.catalog.formats.stored import joined
from lensmap.catalog.galaxy_positions import find_positions, project, within
from lensmap.catalog.options import ReadOptions
from lensmap.catalog.positions import Coordinates
from lensmap.catalog.redshifts import pz
from lensmap.catalog.redshifts.columns import RedshiftColumns, redshift_columns, redshift_reader
from lensmap.catalog.repeats import placeholders, repeated
from lensmap.catalog.shapes import Shapes, find_shapes
from lensmap.catalog.tables import as_path, open_table

#: The roles that the columns of a catalogue of shapes can play without a flag.
ROLES = ["ra", "dec", "x", "y", "weight", "redshift"]
ROLES += ["epsilon1", "epsilon2", "chi1", "chi2", "e1", "e2"]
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
    ignored: Annotated[str, "IGNORED", "columns that were set aside"]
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
    redshift_columns: RedshiftColumns
    unsettled: other_columns.Unsettled
    doubts: tuple[str, ...] = ()  # the warnings that came with reading it

    def __len__(self) -> int:
        return len(self.galaxies)

    @property
    def coordinates(self) -> Coordinates:
        """The tangent point, and the unit of the first coordinate."""
        return Coordinates(self.tangent_point, self.notes["unit"])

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
    with warnings.catch_warnings(record=True, action="always") as caught:
        catalog = _read(source, ReadOptions(**keywords))
    for warning in caught:
        warnings.warn(warning.message, stacklevel=2)
    doubts = [str(each.message) for each in caught if each.category is DataWarning]
    return replace(catalog, doubts=tuple(doubts))


def _read(source: Any, given: ReadOptions) -> Catalog:
    table, options, left_out = load(source, given)
    shapes = find_shapes(table, options)
    positions = find_positions(table, options)
    column_names = [*positions.names, *shapes.names]
    weights = np.ones(len(table))
    if weight_name := other_columns.find_weights(table, options.weight):
        column_names.append(weight_name)
        weights = cells.numbers(table, weight_name)

    passes_cuts = np.ones(len(table), bool)
    for cut in options.cuts:
        passes_cuts &= passes(table, cut)
    on_the_sky = positions.frame == "sky"
    faults = {
        "cut": ~passes_cuts,
        "with missing values": np.isnan(positions.first + positions.second + weights)
        | shapes.missing,
        "off the sky": on_the_sky & ((abs(positions.second) > 90) | (abs(positions.first) > 720)),
        "with impossible shapes": shapes.impossible,
        "with no weight": weights <= 0,
    }
    usable = np.ones(len(table), bool)
    for reason, faulty in faults.items():  # a row with several faults counts under the first
        left_out[reason] = int((usable & faulty).sum())
        usable &= ~faulty
    has_failed = placeholders(shapes.measured[usable])
    left_out["with one and the same shape"] = int(has_failed.sum())
    usable[usable] = ~has_failed
    if not usable.any():
        cut_names = [roles.choose(table, "--keep", parse_cut(cut)[0], []) for cut in options.cuts]
        for name in column_names + cut_names:
            if name in table.colnames:  # an ellipse's names include a remark, such as "(from west)"
                cells.refuse_if_empty(table, name)
    require_enough(int(usable.sum()), left_out)

    tangent_point, position, rotation, in_field = project(positions, usable)
    left_out["far from the rest"] = int((~in_field).sum())
    rows = np.flatnonzero(usable)[in_field]
    shapes = shapes[rows]
    rotation = np.broadcast_to(rotation, in_field.shape)[in_field]

    # Rounding and sorting make catalogues equal to the bit, whatever their format and row order.
    weights = (weights[rows] / weights[rows].max()).astype(np.float32).astype(float)
    other_columns.refuse_doubtful(table, options, rows, weights)
    epsilon, calibration = shapes.epsilon(weights)
    epsilon = (epsilon * rotation).round(_DECIMALS)
    galaxies = Galaxies(position[in_field].round(_DECIMALS), epsilon, weights)
    order = _sorting_order(galaxies)
    galaxies = galaxies[order]
    is_repeat = repeated(galaxies)
    left_out["repeated"] = int(is_repeat.sum())
    if is_repeat.any():
        galaxies = galaxies[~is_repeat]
        order = order[~is_repeat]
        require_enough(len(galaxies), left_out)
    rows = rows[order]

    path = as_path(source)
    cone = [] if options.cone is None else options.cone
    notes = Notes(
        catalog=path.name if path else "",
        columns=" ".join(column_names),
        shape="ellipse" if options.ellipse else shapes.kind,
        flips=" ".join(compress(["e1", "e2"], shapes.flips)),
        cuts=" and ".join(options.cuts),
        unit=60 * (positions.sizes[0] or float(on_the_sky)),
        calibration=calibration,
        ignored=" ".join(options.ignored),
        cone=" ".join(f"{number:.10g}" for number in cone),
    )
    xy = galaxies.position.real, galaxies.position.imag
    bare = {} if notes["unit"] else dict(zip(positions.names, xy, strict=True))
    return Catalog(
        galaxies=galaxies,
        read_redshifts=redshift_reader(table, options.redshift, rows),
        redshifts_named=given.names_redshifts,
        tangent_point=tangent_point,
        left_out=left_out,
        notes=notes,
        path=path,
        flips=shapes.flips,
        uncalibrated=(shapes[order], rotation[order]) if shapes.terms else None,
        redshift_columns=redshift_columns(table, options, rows),
        unsettled=other_columns.Unsettled.of(table, rows, table.meta["pz_column"], bare),
    )


def load(source: Any, options: ReadOptions) -> tuple[Table, ReadOptions, dict[str, int]]:
    """Read only the columns and rows that may be used.

    Also returns the options, with any p(z) that needs no flag, and counts of the rows passed over.
    """
    named_shape = (options.e1 or (options.ellipse or [""])[0]).lower()

    def has_shapes(names: list[str]) -> bool:
        if named_shape:
            return named_shape in map(str.lower, names)
        return any(roles.is_usual(name, ["epsilon1", "chi1", "e1"]) for name in names)

    chunks: list[Table] = []
    left_out = {"commented out": 0, "outside the cone": 0}
    with open_table(source, has_shapes, "--hdu", options.hdu, options.format) as stored:
        if options.cone is None and stored.length > files.MOST_ROWS:
            raise InputError(files.TOO_LONG)
        if stored.notes.get("format") == "lenstool":
            stored = as_arclets(stored)
        for name in options.ignored:
            roles.choose(Table(names=stored.columns), "--ignore", name, [])  # refuses a misspelling
        ignored = _spelt(stored.columns, options.ignored) - _spelt(stored.columns, options.columns)
        stored = replace(stored, columns=[name for name in stored.columns if name not in ignored])
        options, pz_column = other_columns.with_own_pz(stored, options)
        needed = _spelt(stored.columns, options.columns)
        needed |= {name for name in stored.columns if roles.is_usual(name, ROLES)}
        needed |= set(filter(other_columns.may_matter, stored.columns))
        names = [name for name in stored.columns if name.removesuffix(".mask") in needed]
        # With no column that is needed, one is read so that there is still a table to report on.
        for chunk in stored.chunks(names or stored.columns[:1]):
            chunk.meta["pz_column"] = pz_column
            left_out["commented out"] += chunk.meta.get("commented_out", 0)
            if options.cone is not None:
                inside = within(find_positions(chunk, options), *options.cone)
                chunk = chunk[inside]
                left_out["outside the cone"] += int((~inside).sum())
            if options.pz:
                chunk = pz.with_slices(chunk, options, chunks[-1] if chunks else None)
            chunks.append(chunk)
            if sum(map(len, chunks)) > files.MOST_ROWS:
                raise InputError(files.TOO_LONG)
        outside = left_out["outside the cone"]
        if outside and not any(map(len, chunks)):
            raise InputError(
                f"none of its {outside} rows is in the --cone: check that, and --ra-unit"
            )
        return joined(chunks), options, left_out


def _spelt(columns: list[str], given: list[str]) -> set[str]:
    """The ``columns`` that a user may mean by the ``given`` names."""
    wanted = {name.lower() for name in given}
    return {name for name in columns if wanted.intersection(roles.spellings(name))}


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
