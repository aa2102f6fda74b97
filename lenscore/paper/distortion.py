"""§2: the distortion δ on a grid, from the shapes of the galaxies near each point."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from lenscore.physics import Array, Galaxies, Grid
from lenscore.physics.local import abs2, capped

PAPER_WIDTH = 0.3  # R of Eq. (2.22)
PAPER_SMOOTHING = 0.3  # Δθ at the edge of the field, in arcminutes
CHI_CLIP = 0.999  # Eq. (2.21) has no solution inside the unit disc unless |χ| < 1
#: Where the Gaussian weights are cut off, in smoothing lengths. A galaxy beyond has under 5e-6 of
#: the nearest galaxy's weight. With 3, the error in δ often flips a point's parity, and the
#: iteration ends on a different map from that of the sum over all galaxies.
REACH = 3.5
_TOLERANCE = 1e-7  # on each component of δ
_MAX_ITERATIONS = 10_000


def solve_distortion(chi: Array, weight: Array, starts: Array) -> Array:
    """Solve Eqs. (2.19), (2.20) and (2.21) to 1e-7, giving one δ for each group of galaxies.

    ``chi`` and ``weight`` hold the groups end to end, and ``starts`` is each group's first index.
    δ is the mean of χ under the weights w/(1 − Re δχ*). Iterating that mean cannot leave the unit
    disc, and converges from any start.
    """
    group_sizes = np.append(starts[1:], chi.size) - starts
    components = np.array([chi.real, chi.imag])  # [component, galaxy]
    weighted = weight * components
    total_weight = np.add.reduceat(weight, starts)
    delta = np.add.reduceat(weighted, starts, axis=1) / total_weight  # [component, group]
    for _ in range(_MAX_ITERATIONS):
        products = delta.repeat(group_sizes, axis=1) * components  # the two terms of Re δχ*
        sums = np.add.reduceat(weighted / (1 - products[0] - products[1]), starts, axis=1)
        # Σ w/(1 − Re δχ*) = Σ w + δ · sums, which saves a second sum over the galaxies.
        new_total_weight = total_weight + delta[0] * sums[0] + delta[1] * sums[1]
        previous = delta
        delta = sums / new_total_weight
        if np.abs(delta - previous).max() < _TOLERANCE:
            return delta[0] + 1j * delta[1]
    raise ArithmeticError("Eq. (2.21) did not converge")


def delta_smoothing_length(delta: Array) -> Array:
    """Δθ of Eq. (2.23) in arcminutes, for the paper's galaxy density and scatter."""
    return 1.8 / np.sqrt(40) * (1.05 - abs2(delta)) ** 0.75


def estimate_distortion(
    galaxies: Galaxies,
    grid: Grid,
    *,
    smoothing: float = PAPER_SMOOTHING,
    adaptive: bool = True,
    covered: Array | None = None,
    progress: Callable[[float], None] | None = None,
) -> Array:
    """The δ that solves Eq. (2.21) at each grid point, with Δθ = ``smoothing``.

    If ``adaptive``, only the first row uses ``smoothing``. Later rows follow Eq. (2.23), scaled by
    ``smoothing`` over the paper's 0.3′. See `sweep` for ``covered`` and ``progress``.
    """
    chi = capped(galaxies.chi, CHI_CLIP)
    rule = delta_smoothing_length if adaptive else None
    return sweep(galaxies, chi, grid, solve_distortion, smoothing, rule, covered, progress)


def sweep(
    galaxies: Galaxies,
    chi: Array,
    grid: Grid,
    estimate: Callable[[Array, Array, Array], Array],
    smoothing: float,
    rule: Callable[[Array], Array] | None = None,
    covered: Array | None = None,
    progress: Callable[[float], None] | None = None,
) -> Array:
    """The map of a local ``estimate`` from ``chi``, under the Gaussian weights of Eq. (2.21).

    ``estimate`` takes the arguments of `solve_distortion`. Rows are done from the bottom up,
    because a ``rule`` gives each point's Δθ from the estimate at the point below. Without a rule,
    Δθ is ``smoothing`` everywhere. Points that are not ``covered`` get 0. ``progress`` is called
    with the fraction of rows done.
    """
    if covered is None:
        covered = np.ones(grid.shape, bool)
    by_y = np.argsort(galaxies.position.imag)
    x = galaxies.position.real[by_y]
    y = galaxies.position.imag[by_y]
    chi = chi[by_y]
    weight = galaxies.weight[by_y]
    nearest = _nearest_distance(x, y, grid, covered)

    estimates = np.zeros(grid.shape, complex)
    lengths = np.full(grid.nx, smoothing)  # Δθ in each column
    column_x = grid.x
    for row, (row_y, used) in enumerate(zip(grid.y, covered, strict=True)):
        if used.any():
            members, gaussian, starts = _gaussian_groups(
                x, y, column_x[used], row_y, nearest[row, used], lengths[used]
            )
            estimates[row, used] = estimate(chi[members], weight[members] * gaussian, starts)
        if rule:
            lengths = smoothing / PAPER_SMOOTHING * rule(estimates[row])
        if progress:
            progress((row + 1) / grid.ny)
    return estimates


def _nearest_distance(x: Array, y: Array, grid: Grid, covered: Array) -> Array:
    """The map of the distance from each ``covered`` point to the nearest galaxy; 0 elsewhere."""
    tree = KDTree(np.column_stack([x, y]), balanced_tree=False)
    points = grid.points[covered]
    distance = np.zeros(grid.shape)
    distance[covered] = tree.query(np.column_stack([points.real, points.imag]))[0]
    return distance


def _gaussian_groups(
    x: Array, y: Array, point_x: Array, row_y: float, nearest: Array, lengths: Array
) -> tuple[Array, Array, Array]:
    """The galaxies within reach of each point of a row, as groups laid end to end.

    Returns their indices, their Gaussian weights for Δθ = ``lengths``, and each group's start.
    Reach and weights are relative to the galaxy at distance ``nearest``, so no group is empty.
    """
    reach = np.hypot(nearest, REACH * lengths)
    candidates, counts = _neighbours(x, y, point_x, row_y, reach)
    distance2 = (x[candidates] - np.repeat(point_x, counts)) ** 2 + (y[candidates] - row_y) ** 2
    exponent = (np.repeat(nearest**2, counts) - distance2) / np.repeat(lengths**2, counts)
    kept = np.flatnonzero(exponent >= -(REACH**2))
    starts = np.searchsorted(kept, np.cumsum(counts) - counts)
    return candidates[kept], np.exp(exponent[kept]), starts


def _neighbours(
    x: Array, y: Array, point_x: Array, row_y: float, reach: Array
) -> tuple[Array, Array]:
    """The indices of the galaxies in a box around each point, end to end, and each box's count.

    The galaxies must be sorted by ``y``. Each box encloses the circle of radius ``reach``.
    """
    low, high = np.searchsorted(y, [row_y - reach.max(), row_y + reach.max()], side="right")
    strip = low + np.argsort(x[low:high])  # the galaxies near the row, sorted by x
    first = np.searchsorted(x[strip], point_x - reach)
    counts = np.searchsorted(x[strip], point_x + reach, side="right") - first
    # Join the slices strip[first : first + count] of all points, without a Python loop.
    starts = np.cumsum(counts) - counts
    offsets = np.repeat(first - starts, counts)
    return strip[offsets + np.arange(counts.sum())], counts
