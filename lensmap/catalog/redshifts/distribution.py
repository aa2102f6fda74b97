"""One redshift distribution for all sources: a sample, a histogram, or a table of n(z)."""

import re
import shlex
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
#: Reading a column as counts or as a density is ambiguous if the mean z differs by this fraction
#: or more. Masses change by about the same fraction.
MEAN_Z_TOLERANCE = 0.005


def read_distribution(source: Any, chosen: Any = None) -> tuple[Array, Array]:
    """Redshifts in rising order, and the fraction of the sources at each; the fractions sum to 1.

    ``source`` is a path, a table or a 1-D array. It holds z, or the edges of bins in z, and perhaps
    weights, counts or a density n(z). Edges need such a column. If there are several, as for
    tomographic bins, one must be ``chosen`` by its name, or by the number in that.
    """
    z_roles = ["redshift", "z_low", "z_high", "z_middle"]
    table = read_whole(source, lambda names: any(roles.is_usual(name, z_roles) for name in names))
    z, widths, used = _redshifts(table)
    others = [name for name in table.colnames if name not in used and _holds_data(table, name)]
    if chosen is not None:
        numbered = [name for name in others if re.sub(r"\D", "", name) == str(chosen)]
        given = numbered[0] if len(numbered) == 1 else str(chosen)
        others = [roles.choose(table, "--redshift-bin", given, [])]
    if len(others) > 1:
        raise InputError(
            f"--redshift-distribution has {roles.listing(others)} beside z: name the one that "
            f"holds your sources' n(z) or weights, as in --redshift-bin {shlex.quote(others[0])}"
        )
    if widths is not None and not others:
        raise InputError("--redshift-distribution needs counts or n(z) beside its edges")
    amounts = cells.numbers(table, others[0]) if others else np.ones(z.size)
    valid = (z >= 0) & (z <= HIGHEST_REDSHIFT) & (amounts >= 0)
    if not valid.all() or not amounts.any():
        raise InputError(
            "--redshift-distribution needs z from 0 to 20, then n(z) ≥ 0, with no gaps"
        )

    if others and np.ptp(z) > 0:
        name = others[0]
        if not COUNTS.fullmatch(name):
            named_as_weight = name in roles.usual(table, "weight")
            amounts = _as_counts(z, amounts, widths, name, named_as_weight)
    order = np.argsort(z)
    return z[order], amounts[order] / amounts.sum()


def _redshifts(table: Table) -> tuple[Array, Array | None, list[str]]:
    """Each row's redshift; the bins' widths, if edges are given; and the columns that tell of them.

    With no usual name for any of that, the redshifts are the first column that holds data.
    """
    lower, upper = roles.usual(table, "z_low"), roles.usual(table, "z_high")
    middles = roles.usual(table, "redshift") + roles.usual(table, "z_middle")
    used = lower + upper + middles
    if lower and upper:
        low, high = cells.numbers(table, lower[0]), cells.numbers(table, upper[0])
        return (low + high) / 2, np.abs(high - low), used
    if (lower or upper) and not middles and len(table) > 1:
        edges = cells.numbers(table, used[0])
        steps = np.diff(edges)
        if lower:
            widths = np.append(steps, steps[-1])
            return edges + widths / 2, np.abs(widths), used
        widths = np.append(steps[0], steps)
        return edges - widths / 2, np.abs(widths), used
    # In a short table 0, 1, 2, … may be redshifts. A longer run would pass the highest one.
    is_short = len(table) <= HIGHEST_REDSHIFT + 1
    names = middles or [name for name in table.colnames if is_short or _holds_data(table, name)]
    name = (names or table.colnames)[0]
    return cells.numbers(table, name), None, [*used, name]


def _holds_data(table: Table, name: str) -> bool:
    """Whether a column holds numbers, and does not only count the rows."""
    values, _ = cells.parsed(table, name)
    named_as_data = DENSITY.fullmatch(name) or COUNTS.fullmatch(name)
    counts_rows = len(table) > 1 and np.all(np.diff(values) == 1)
    return bool(named_as_data or (np.isfinite(values).any() and not counts_rows))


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
