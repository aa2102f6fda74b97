"""One redshift distribution for all sources: a sample, a histogram, or a table of n(z)."""

import re
from typing import Any

import numpy as np
from astropy.table import Table

from lenscore.errors import InputError
from lenscore.physics import Array
from lensmap.catalog import cells, roles
from lensmap.catalog.distances import HIGHEST_REDSHIFT
from lensmap.catalog.tables import read_whole

# The names of columns that hold a density n(z), the number in each bin, and the edges of the bins.
DENSITY = re.compile(r"d?[np]_?/?(d?z|\(z\)|of_?z)?|pdf|density", re.I)
COUNTS = re.compile(r"counts?|num(ber)?|n_?(gal|obj)\w*|hist(ogram)?|frac(tion)?|share", re.I)
EDGES = r"(z|bin)_?(min|lo|low|lower|left)", r"(z|bin)_?(max|hi|high|upper|right)"
#: Reading a column as counts or as a density is ambiguous if the mean z differs by this fraction
#: or more. Masses change by about the same fraction.
MEAN_Z_TOLERANCE = 0.005


def read_distribution(source: Any) -> tuple[Array, Array]:
    """Redshifts in rising order, and the fraction of the sources at each; the fractions sum to 1.

    ``source`` is a path, a table or a 1-D array. It holds z, or the edges of bins in z, and at
    most one more column: weights, counts or a density n(z). Bin edges need that column. A column
    of row numbers is ignored.
    """
    table = read_whole(source).copy()
    widths = _replace_edges_with_centres(table)
    values = _data_columns(table)
    if len(values) > 2 or (widths is not None and len(values) < 2):
        raise InputError("--redshift-distribution needs z alone, or with weights, counts or n(z)")

    z_name, *other_names = values
    z = values[z_name]
    amounts = values[other_names[0]] if other_names else np.ones(z.size)
    valid = (z >= 0) & (z <= HIGHEST_REDSHIFT) & (amounts >= 0)
    if not valid.all() or not amounts.any():
        raise InputError(
            "--redshift-distribution needs z from 0 to 20, then n(z) ≥ 0, with no gaps"
        )

    if other_names and np.ptp(z) > 0:
        name = other_names[0]
        if not COUNTS.fullmatch(name):
            named_as_weight = name in roles.usual(table, "weight")
            amounts = _as_counts(z, amounts, widths, name, named_as_weight)
    order = np.argsort(z)
    return z[order], amounts[order] / amounts.sum()


def _replace_edges_with_centres(table: Table) -> Array | None:
    """Replace a histogram's bin edges, in place, by a column "z" of the bins' centres.

    Returns the bins' widths, or None if the table has no pair of edge columns.
    """
    edge_names = []
    for pattern in EDGES:
        edge_names += [name for name in table.colnames if re.fullmatch(pattern, name, re.I)]
    if len(edge_names) != 2:
        return None
    low = cells.numbers(table, edge_names[0])
    high = cells.numbers(table, edge_names[1])
    superseded = [name for name in table.colnames if re.match(r"z|bin|redshift", name, re.I)]
    table.remove_columns(superseded)
    table["z"] = (low + high) / 2
    return np.abs(high - low)


def _data_columns(table: Table) -> dict[str, Array]:
    """The table's columns as numbers, with the redshifts first and any row numbers dropped.

    The redshifts are the first column with a usual name for them, or else the first that is kept.
    """
    z_names = roles.usual(table, "redshift")[:1]
    other_names = [name for name in table.colnames if name not in z_names]
    values = {name: cells.numbers(table, name) for name in z_names + other_names}
    # In a short table, 0, 1, 2, … may be the redshifts, unless another column is named as z.
    # A longer run would pass the highest redshift, so it can only number the rows.
    if not z_names and len(table) <= HIGHEST_REDSHIFT + 1:
        return values
    for name in other_names:
        rises_by_one = np.all(np.diff(values[name]) == 1)
        named_as_data = DENSITY.fullmatch(name) or COUNTS.fullmatch(name)
        if rises_by_one and not named_as_data and len(values) > 1:
            del values[name]
    return values


def _as_counts(
    z: Array, amounts: Array, widths: Array | None, name: str, named_as_weight: bool
) -> Array:
    """The relative number of sources in each row, from the ``amounts`` in the column ``name``.

    Counts and weights are returned as they are, and a density n(z) is multiplied by the widths of
    the bins. ``widths`` is None if the table gave no bin edges. If neither the name nor the values
    tell which the column holds, and the choice matters, an `InputError` asks for a clearer name.
    """
    has_edges = widths is not None
    on_grid = has_edges or _is_grid(z)
    if widths is None:
        rank = np.argsort(np.argsort(z))
        widths = np.gradient(np.sort(z))[rank]
    integrated = amounts * widths  # the counts, if the column is a density

    looks_like_counts = np.all(amounts == amounts.round()) or _sums_to_one(amounts)
    looks_like_density = _sums_to_one(integrated)
    named_as_density = DENSITY.fullmatch(name)
    # A bare "n" or "p" is also a common name for the number or the probability in each bin.
    name_in_doubt = looks_like_counts and name.lower() in ("n", "p")

    if named_as_density and not name_in_doubt:
        return integrated
    if named_as_weight and not on_grid:  # a sample of galaxies, each with its weight
        return amounts
    if has_edges and looks_like_counts != looks_like_density:
        return amounts if looks_like_counts else integrated

    mean_if_counts = np.average(z, weights=amounts)
    mean_if_density = np.average(z, weights=integrated)
    if (on_grid or named_as_density) and abs(
        mean_if_counts / mean_if_density - 1
    ) < MEAN_Z_TOLERANCE:
        return amounts if named_as_weight else integrated
    raise InputError(
        f"{name!r} in --redshift-distribution could be read in ways that give a mean z of "
        f"{mean_if_counts:.2f} or {mean_if_density:.2f}: name it 'counts' if it is the number in "
        "each bin or a weight for each galaxy, or 'density' if it is n(z)"
    )


def _is_grid(z: Array) -> bool:
    """Whether the steps in z keep their sign, and change from row to row by a factor below 3."""
    steps = np.diff(z)
    earlier = steps[:-1]
    later = steps[1:]
    # For the ratio r of two steps, r > 0.3 (r² + 1) holds just when 1/3 < r < 3.
    return bool(np.all(later * earlier > 0.3 * (later**2 + earlier**2)))


def _sums_to_one(values: Array) -> bool:
    return bool(abs(values.sum() - 1) < 1e-3)
