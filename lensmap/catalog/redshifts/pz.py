"""Each galaxy's redshift distribution p(z), from an array column.

A p(z) may have hundreds of bins, and a catalogue millions of rows. So each p(z) is cut, as it is
read, into `SLICES` slices of equal probability, and only the mean redshift of each is kept.
"""

from collections.abc import Iterator

import numpy as np
from astropy.table import Table

from lenscore.errors import InputError
from lenscore.physics import Array
from lensmap.catalog import roles
from lensmap.catalog.distances import HIGHEST_REDSHIFT
from lensmap.catalog.options import ReadOptions

#: More slices follow a narrow tail of p(z) better, and take more memory.
SLICES = 64
SLICED = "p(z) in slices"  # the name of the column that holds them
VALUES_AT_ONCE = 2**20  # of p(z), so that the work needs little memory

_ROUNDING = 1e-6  # of a p(z)'s peak: a negative value as small as this counts as 0


def slices(z: Array, probability: Array) -> Array:
    """The redshifts of `SLICES` equally probable slices, ``[galaxy, slice]``, in rising order.

    ``probability`` is ``[galaxy, bin]``, and need not be normalised. ``z`` broadcasts to it, and
    rises along each row. Each slice's redshift is that of its mean scale factor 1/(1 + z), in
    which the strength of lensing is more nearly linear than in z.
    """
    probability = probability / probability.sum(axis=1, keepdims=True)
    start = np.zeros((len(probability), 1))
    cumulative = np.hstack([start, np.cumsum(probability, axis=1)])
    integral = np.hstack([start, np.cumsum(probability / (1 + z), axis=1)])

    # One interpolation serves every galaxy, once each row is shifted past the row before it.
    shifts = 2 * np.arange(len(probability))[:, None]
    quantiles = np.minimum(np.linspace(0, 1, SLICES + 1), cumulative[:, -1:])
    at_quantiles = np.interp(quantiles + shifts, (cumulative + shifts).ravel(), integral.ravel())
    scale_factors = SLICES * np.diff(at_quantiles, axis=1)
    return (1 / scale_factors - 1).astype(np.float32)


def with_slices(table: Table, options: ReadOptions, earlier: Table | None) -> Table:
    """The table with the column `SLICED` in place of those of p(z) and its grid.

    A p(z) that is all zero, or has a negative or missing value, gets slices of NaN. ``earlier``
    is the result for the chunk of rows before this one, whose p(z) must be as long.
    """
    name = roles.choose(table, "--pz", options.pz, [])
    grid_name = options.pz_grid_column and roles.choose(
        table, "--pz-grid", options.pz_grid_column, []
    )
    lengths = _lengths(table, name, "--pz")
    earlier_length = 0 if earlier is None else earlier.meta["pz_length"]
    if grid_name:
        mismatched = (_lengths(table, grid_name, "--pz-grid") != lengths) & (lengths > 0)
        if mismatched.any():
            row = mismatched.argmax()
            raise InputError(
                f"a p(z) in {name!r} has {lengths[row]} values, and its grid in {grid_name!r} has "
                f"{np.size(table[grid_name][row])}: give one redshift for each value, such as the "
                "centres of the bins"
            )
    else:
        found = np.setdiff1d(np.append(lengths, earlier_length), [0])
        if found.size > 1:
            raise InputError(
                f"the rows of {name!r} have from {found[0]} to {found[-1]} values, so they share "
                "no grid: name a column of each row's redshifts with --pz-grid"
            )

    sliced = np.full((len(table), SLICES), np.nan, np.float32)
    for rows in _batches(lengths):
        density = _as_floats(table, name, rows)
        if grid_name:
            z = _as_floats(table, grid_name, rows)
        else:
            first, last = options.pz_grid_range
            z = np.linspace(first, last, density.shape[1])[None]
        highest = density.max(axis=1)
        is_positive = (highest > 0) & (density.min(axis=1) >= -_ROUNDING * highest)
        usable = np.isfinite(highest) & is_positive
        z = _checked_grid(z[usable], grid_name) if grid_name else z
        if usable.any():
            probability = np.maximum(density[usable], 0) * np.gradient(z, axis=1)
            sliced[rows[usable]] = slices(np.maximum(z, 0), probability)

    others = {each: table[each] for each in table.colnames if each not in (name, grid_name)}
    meta = table.meta | {"pz_length": int(lengths.max(initial=earlier_length))}
    return Table(others | {SLICED: sliced}, meta=meta, copy=False)


def _lengths(table: Table, name: str, flag: str) -> Array:
    """The number of values in each row of an array column; 0 for an empty cell."""
    column = np.asarray(table[name])
    if column.dtype == object:
        lengths = np.array([np.size(cell) if np.ndim(cell) else 0 for cell in column], int)
        is_array = all(cell is None or not isinstance(cell, str | bytes) for cell in column[:100])
    else:
        lengths = np.full(len(column), int(np.prod(column.shape[1:])))
        is_array = column.dtype.kind in "iuf" and column.ndim > 1
    if not is_array or np.any(lengths == 1):
        raise InputError(
            f"{flag} needs an array of numbers in each row, which {name!r} does not hold: use "
            "FITS, Parquet or HDF5, or for a single redshift --redshift and --redshift-error"
        )
    return lengths


def _batches(lengths: Array) -> Iterator[Array]:
    """The indices of the rows that are not empty, in small groups of one length."""
    for length in np.setdiff1d(lengths, [0]):
        rows = np.flatnonzero(lengths == length)
        yield from np.array_split(rows, rows.size * length // VALUES_AT_ONCE + 1)


def _as_floats(table: Table, name: str, rows: Array) -> Array:
    """Some rows of an array column as ``[row, value]``, with NaN where a value is masked."""
    cells = table[name].data[rows]
    if cells.dtype == object:
        stack = np.ma.stack if np.ma.isMaskedArray(cells[0]) else np.stack
        cells = stack(list(cells))
    return np.ma.filled(cells.astype(float), np.nan).reshape(rows.size, -1)


def _checked_grid(z: Array, name: str) -> Array:
    """The grids ``[row, bin]`` of a column, unless one does not rise within the allowed range.

    CLMM's quantiles of a Gaussian may start below 0, where they stand for the foreground.
    """
    rises = np.all(np.diff(z, axis=1) > 0)
    if not (rises and np.all(z[:, 0] > -1) and np.all(z[:, -1] <= HIGHEST_REDSHIFT)):
        raise InputError(
            f"the redshifts in {name!r} must rise along each row, from near 0 to at most "
            f"{HIGHEST_REDSHIFT:g}: check that --pz and --pz-grid are not exchanged"
        )
    return z
