"""Every image of a source: the solutions θ of β = θ − strength × α(θ)."""

from collections.abc import Callable

import numpy as np

from lenscore.physics import Array, Grid
from lenscore.physics.local import jacobian_determinant

STEPS = 15  # of Newton's method; a start that needs more is near no image
SOLVED = 1e-6  # arcminutes by which an image may miss its source
SAME = 2e-4  # arcminutes within which two solutions are one image

#: From positions to the deflection, κ and γ there.
FieldsAt = Callable[[Array], tuple[Array, Array, Array]]


def find_images(
    fields: FieldsAt,
    grid: Grid,
    alpha: Array,
    sources: Array,
    strengths: Array,
    guesses: list[Array] | None = None,
) -> list[tuple[Array, Array]]:
    """For each source, the positions of its images and their signed magnifications.

    ``fields`` gives the deflection, κ and γ anywhere, and ``alpha`` is the deflection on the
    ``grid``. Each cell whose corners surround the source is refined by Newton's method. So images
    beyond the grid are missed, and so may be one of two that share a cell, unless it is near one
    of that source's ``guesses``.
    """
    points = grid.points
    cell_centres = points[:-1, :-1] + grid.pixel * (0.5 + 0.5j)
    starts = []
    for source, strength in zip(sources, strengths, strict=True):
        miss = points - strength * alpha - source
        starts.append(cell_centres[_changes_sign(miss.real) & _changes_sign(miss.imag)])
    if guesses:
        starts = [np.append(*pair) for pair in zip(guesses, starts, strict=True)]
    owner = np.repeat(np.arange(len(starts)), [each.size for each in starts])
    positions, magnifications = refined(
        fields, np.hstack(starts), sources[owner], strengths[owner], 2 * grid.pixel
    )

    found = []
    for number in range(len(starts)):
        own = np.flatnonzero((owner == number) & np.isfinite(positions))
        gaps = abs(positions[own, None] - positions[own])
        repeats = np.tril(gaps < SAME, -1).any(axis=1)
        distinct = own[~repeats]
        found.append((positions[distinct], magnifications[distinct]))
    return found


def refined(
    fields: FieldsAt, starts: Array, sources: Array, strengths: Array, reach: float
) -> tuple[Array, Array]:
    """The image near each start, or NaN, and its magnification. ``reach`` limits each step."""
    positions = starts.copy()
    determinants = np.ones(starts.size)
    unsolved = np.arange(starts.size)
    for _ in range(STEPS):
        alpha, kappa, gamma = (strengths[unsolved] * each for each in fields(positions[unsolved]))
        miss = sources[unsolved] - positions[unsolved] + alpha
        determinants[unsolved] = jacobian_determinant(kappa, gamma)
        step = ((1 - kappa) * miss + gamma * miss.conj()) / determinants[unsolved]
        positions[unsolved] += step / np.maximum(1, abs(step) / reach)
        unsolved = unsolved[abs(miss) > SOLVED]
        if not unsolved.size:
            break
    positions[unsolved] = np.nan
    return positions, 1 / determinants


def _changes_sign(values: Array) -> Array:
    """For each cell of a map, whether its four corners differ in sign."""
    above = values > 0
    corner = above[:-1, :-1]
    return (corner != above[1:, :-1]) | (corner != above[:-1, 1:]) | (corner != above[1:, 1:])
