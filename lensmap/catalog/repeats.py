"""Rows that must not count: a galaxy that is listed again, and a shape that marks a failure."""

import numpy as np
from scipy.spatial import KDTree

from lenscore.physics import Array, Galaxies

SAME_GALAXY = 0.5 / 60  # arcminutes within which two tiles may place one galaxy
SAMPLE = 50_000  # the most rows that are searched to see whether there is anything to find

_STRIPS = 50  # across the field, which make up that sample
_FEWEST_FAILED = 10  # rows with one shape,
_LEAST_FAILED_SHARE = 0.005  # and this fraction of all the rows, mark a failure


def repeated(galaxies: Galaxies) -> Array:
    """A mask of the rows that list a galaxy again, among ``galaxies`` that are sorted by x.

    A row with the position and shape of another always does. Overlapping tiles measure a galaxy
    twice, so close pairs do too, if they are far too many for chance and their shapes are alike.
    Of each pair the one with less weight goes.
    """
    equals_next = (np.diff(galaxies.position) == 0) & (np.diff(galaxies.epsilon) == 0)
    is_repeat = np.append(equals_next, False)
    rows = np.flatnonzero(~is_repeat)
    strips = np.array_split(rows, _STRIPS)
    sample = galaxies[np.hstack([strip[: SAMPLE // _STRIPS] for strip in strips])]
    pairs = _pairs(sample, 4 * SAME_GALAXY)
    gaps = abs(sample.position[pairs[0]] - sample.position[pairs[1]])
    by_chance = np.sum(gaps > 2 * SAME_GALAXY) / 12  # that ring has 12 times the area
    first, second = sample.epsilon[pairs[:, gaps < SAME_GALAXY]]
    are_many = first.size > 2 * by_chance + 4 * np.sqrt(by_chance + 1)
    if are_many and np.sum(abs(first - second) ** 2) < np.sum(abs(first + second) ** 2) / 3:
        one, other = rows[_pairs(galaxies[rows], SAME_GALAXY)]
        is_repeat[np.where(galaxies.weight[one] < galaxies.weight[other], one, other)] = True
    return is_repeat


def _pairs(galaxies: Galaxies, distance: float) -> Array:
    """The indices of the galaxies within a ``distance`` of each other, as ``[2, pair]``."""
    points = np.column_stack([galaxies.position.real, galaxies.position.imag])
    return KDTree(points, balanced_tree=False).query_pairs(distance, output_type="ndarray").T


def placeholders(shapes: Array) -> Array:
    """A mask of the complex ``shapes``, such as (0, 0), that stand for a failed measurement.

    Those are far commoner than the other values, which coarse rounding alone would not make them.
    """
    stride = shapes.size // SAMPLE + 1
    values, counts = np.unique(shapes[::stride], return_counts=True)
    if values.size < _FEWEST_FAILED:  # a mock with no noise
        return np.zeros(shapes.size, bool)
    least = max(_FEWEST_FAILED, _LEAST_FAILED_SHARE * counts.sum(), 5 * np.sort(counts)[-5])
    return np.isin(shapes, values[counts >= least])
