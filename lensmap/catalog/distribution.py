"""One redshift distribution for all sources: a sample, a histogram, or a table of n(z)."""

import re
from typing import Any

import numpy as np

from lenscore.errors import InputError
from lenscore.physics import Array
from lensmap.catalog import columns
from lensmap.catalog.distances import HIGHEST_REDSHIFT
from lensmap.catalog.loading import load_whole

DENSITY = re.compile(r"d?[np]_?/?(d?z|\(z\)|of_?z)?|pdf|density", re.I)
COUNTS = re.compile(r"counts?|num(ber)?|n_?(gal|obj)\w*|hist(ogram)?|frac(tion)?|share", re.I)
EDGES = r"(z|bin)_?(min|lo|low|lower|left)", r"(z|bin)_?(max|hi|high|upper|right)"
MATTERS = 0.005  # a change of the mean z by which two readings differ; masses move about as much


def read_distribution(source: Any) -> tuple[Array, Array]:
    """Redshifts in rising order, and the share of the sources that each stands for."""
    table, widths = load_whole(source).copy(), None
    edges = [name for edge in EDGES for name in table.colnames if re.fullmatch(edge, name, re.I)]
    if len(edges) == 2:
        low, high = (columns.numbers(table, name) for name in edges)
        table.remove_columns([n for n in table.colnames if re.match(r"z|bin|redshift", n, re.I)])
        table["z"], widths = (low + high) / 2, np.abs(high - low)
    named = columns.matches(table, "redshift")[:1]
    names = sorted(table.colnames, key=lambda name: name not in named)
    values = {name: columns.numbers(table, name) for name in names}
    for name in names[len(named) :]:
        # A short table of z = 0, 1, 2 could look like row numbers, unless z is another column.
        counts = np.all(np.diff(values[name]) == 1) and (named or len(table) > HIGHEST_REDSHIFT + 1)
        if counts and len(values) > 1 and not (DENSITY.fullmatch(name) or COUNTS.fullmatch(name)):
            del values[name]
    if len(values) > 2 or (widths is not None and len(values) < 2):
        raise InputError("--redshift-distribution needs z alone, or with weights, counts or n(z)")
    (_, z), *rest = values.items()
    name, number = rest[0] if rest else ("", np.ones(z.size))
    if not np.all((z >= 0) & (z <= HIGHEST_REDSHIFT) & (number >= 0)) or not number.any():
        raise InputError(
            "--redshift-distribution needs z from 0 to 20, then n(z) ≥ 0, with no gaps"
        )
    order = np.argsort(z)
    if rest and np.ptp(z) and not COUNTS.fullmatch(name):
        weighted = name in columns.matches(table, "weight")
        number = _shares(z, number, widths, name, weighted)
    return z[order], number[order] / number.sum()


def _shares(z: Array, number: Array, widths: Array | None, name: str, weighted: bool) -> Array:
    """A column as it stands if it counts or weights galaxies; times its bins if it is a density."""
    steps, edged = np.diff(z), widths is not None
    # A grid's steps keep their sign, and change by less than a factor of 3 from row to row.
    gridded = edged or np.all(steps[1:] * steps[:-1] > 0.3 * (steps[1:] ** 2 + steps[:-1] ** 2))
    widths = np.gradient(np.sort(z))[np.argsort(np.argsort(z))] if widths is None else widths
    spread = number * widths
    counted = np.all(number == number.round()) or abs(number.sum() - 1) < 1e-3
    if DENSITY.fullmatch(name) and not (counted and name.lower() in ("n", "p")):
        return spread
    if weighted and not gridded:
        return number
    if edged and counted != (abs(spread.sum() - 1) < 1e-3):
        return number if counted else spread
    means = [np.average(z, weights=each) for each in (number, spread)]
    if (gridded or DENSITY.fullmatch(name)) and abs(means[0] / means[1] - 1) < MATTERS:
        return number if weighted else spread
    raise InputError(
        f"{name!r} in --redshift-distribution could be read in ways that give a mean z of "
        f"{means[0]:.2f} or {means[1]:.2f}: name it 'counts' if it is the number in each bin or a "
        "weight for each galaxy, or 'density' if it is n(z)"
    )
