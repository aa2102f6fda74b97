"""One redshift distribution for all sources: a sample, perhaps weighted, or a table of n(z)."""

import re
from typing import Any

import numpy as np

from lenscore.catalog import columns
from lenscore.catalog.distances import HIGHEST_REDSHIFT
from lenscore.catalog.loading import load_whole
from lenscore.errors import InputError
from lenscore.physics import Array

DENSITY = re.compile(r"(d?[np]_?/?(d?z|\(z\)|of_?z)?|pdf|density|counts?|number)", re.I)


def read_distribution(source: Any) -> tuple[Array, Array]:
    """Redshifts in rising order, and the share of the sources that each stands for."""
    table = load_whole(source)
    named = columns.matches(table, "redshift")[:1]
    names = sorted(table.colnames, key=lambda name: name not in named)
    values = {name: columns.numbers(table, name) for name in names}
    for name in names[len(named) :]:
        # A short table of z = 0, 1, 2 could look like row numbers, unless z is another column.
        counts = np.all(np.diff(values[name]) == 1) and (named or len(table) > HIGHEST_REDSHIFT + 1)
        if counts and len(values) > 1 and not DENSITY.fullmatch(name):
            del values[name]
    if len(values) > 2:
        raise InputError("--redshift-distribution needs z alone, or with weights or with n(z)")
    (_, z), *rest = values.items()
    name, number = rest[0] if rest else ("", np.ones(z.size))
    if not np.all((z >= 0) & (z <= HIGHEST_REDSHIFT) & (number >= 0)) or not number.any():
        raise InputError(
            "--redshift-distribution needs z from 0 to 20, then n(z) ≥ 0, with no gaps"
        )
    order = np.argsort(z)
    share = number[order]
    if rest and np.ptp(z) and _is_density(z, name, name in columns.matches(table, "weight")):
        share = share * np.gradient(z[order])  # unevenly spaced rows stand for unequal ranges
    return z[order], share / share.sum()


def _is_density(z: Array, name: str, called_weight: bool) -> bool:
    """Whether the second column is n(z), and not each sampled galaxy's weight."""
    steps = np.diff(z)
    # A grid's steps keep their sign, and change by less than a factor of 3 from row to row.
    gridded = np.all(steps[1:] * steps[:-1] > 0.3 * (steps[1:] ** 2 + steps[:-1] ** 2))
    if DENSITY.fullmatch(name) or (gridded and not called_weight):
        return True
    if called_weight and (not gridded or np.allclose(steps, steps[0], rtol=0.02)):
        return False
    raise InputError(
        f"--redshift-distribution could be a table of n(z), or a sample of galaxies with {name!r} "
        "for each: name that column 'n' if it is n(z), name it 'weight' and shuffle the rows if "
        "it weights a sample, or remove it"
    )
