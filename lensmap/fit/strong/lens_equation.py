"""Every image of a source: the solutions θ of β = θ − strength × α(θ)."""

from collections.abc import Callable

import numpy as np

from lenscore.physics import Array, Grid
from lenscore.physics.local import jacobian_determinant
from lensmap.fit.strong.blobs import Fields

STEPS = 15  # of Newton's method; a start that needs more is near no image
SOLVED, SAME = 1e-6, 2e-4  # arcminutes: a miss of the source, and a distance between two images


def find_images(
    fields: Callable[[Array], Fields],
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
    points, starts = grid.points, []
    for source, strength in zip(sources, strengths, strict=True):
        miss = points - strength * alpha - source
        cells = _changes_sign(miss.real) & _changes_sign(miss.imag)
        starts.append(points[:-1, :-1][cells] + grid.pixel * (0.5 + 0.5j))
    if guesses:
        starts = list(map(np.append, guesses, starts))
    owner = np.repeat(np.arange(len(starts)), list(map(len, starts)))
    theta, magnification = refined(
        fields, np.hstack(starts), sources[owner], strengths[owner], 2 * grid.pixel
    )
    found = []
    for number in range(len(starts)):
        own = np.flatnonzero((owner == number) & np.isfinite(theta))
        again = np.tril(abs(theta[own][:, None] - theta[own]) < SAME, -1).any(axis=1)
        found.append((theta[own[~again]], magnification[own[~again]]))
    return found


def refined(
    fields: Callable[[Array], Fields], starts: Array, sources: Array, strengths: Array, reach: float
) -> tuple[Array, Array]:
    """The image near each start, or NaN, and its magnification. ``reach`` limits each step."""
    theta, det, open_ = starts.copy(), np.ones(starts.size), np.arange(starts.size)
    for _ in range(STEPS):
        alpha, kappa, gamma = (strengths[open_] * each for each in fields(theta[open_]))
        miss, det[open_] = sources[open_] - theta[open_] + alpha, jacobian_determinant(kappa, gamma)
        step = ((1 - kappa) * miss + gamma * miss.conj()) / det[open_]
        theta[open_] += step / np.maximum(1, abs(step) / reach)
        if not (open_ := open_[abs(miss) > SOLVED]).size:
            break
    theta[open_] = np.nan
    return theta, 1 / det


def _changes_sign(values: Array) -> Array:
    above = values > 0
    corner = above[:-1, :-1]
    return (corner != above[1:, :-1]) | (corner != above[:-1, 1:]) | (corner != above[1:, 1:])
