"""§2: the distortion δ on a grid, from the shapes of the galaxies near each point."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from lenscore.physics import Array, Galaxies, Grid
from lenscore.physics.local import abs2, capped

PAPER_WIDTH = 0.3  # R of Eq. (2.22)
PAPER_SMOOTHING = 0.3  # Δθ at the edge of the field, in arcminutes
CHI_CLIP = 0.999  # Eq. (2.21) has no solution inside the unit disc unless |χ| < 1
#: In smoothing lengths. A galaxy farther off has under 5e-6 of the nearest one's weight. At 3, the
#: error in δ often tips a point's parity, and the iteration ends on another map than the full sum.
REACH = 3.5


def solve_distortion(chi: Array, weight: Array, starts: Array) -> Array:
    """Solve Eqs. (2.19), (2.20) and (2.21) to 1e-7, for each group that begins at ``starts``.

    δ is the mean of χ under weights w/(1 − Re δχ*). Repeating that mean cannot leave the unit
    disc, and converges from any start.
    """
    sizes, parts = np.append(starts[1:], chi.size) - starts, np.array([chi.real, chi.imag])
    weighted, total = weight * parts, np.add.reduceat(weight, starts)
    delta = np.add.reduceat(weighted, starts, axis=1) / total
    for _ in range(10_000):
        first, second = delta.repeat(sizes, axis=1) * parts
        sums = np.add.reduceat(weighted / (1 - first - second), starts, axis=1)
        # The new weights add up to the old ones plus δ · sums, which saves summing them.
        previous, delta = delta, sums / (total + delta[0] * sums[0] + delta[1] * sums[1])
        if np.abs(delta - previous).max() < 1e-7:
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

    If ``adaptive``, that is Δθ in the first row, and Eq. (2.23) is scaled in proportion to it.
    ``covered`` and ``progress`` are those of `sweep`.
    """
    chi, rule = capped(galaxies.chi, CHI_CLIP), delta_smoothing_length if adaptive else None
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
    """Apply an ``estimate``, such as `solve_distortion`, to ``chi`` under Gaussian weights.

    It goes up the grid row by row, since a ``rule`` takes each point's Δθ from the point below.
    Points that are not ``covered`` get 0. ``progress`` is told the fraction of rows done.
    """
    covered = np.ones(grid.shape, bool) if covered is None else covered
    order = np.argsort(galaxies.position.imag)
    x, y = galaxies.position.real[order], galaxies.position.imag[order]
    chi, weight = chi[order], galaxies.weight[order]
    tree = KDTree(np.column_stack([x, y]), balanced_tree=False)
    points, nearest = grid.points[covered], np.zeros(grid.shape)
    nearest[covered] = tree.query(np.column_stack([points.real, points.imag]))[0]

    field, lengths, columns = np.zeros(grid.shape, complex), np.full(grid.nx, smoothing), grid.x
    for row, (row_y, used) in enumerate(zip(grid.y, covered, strict=True)):
        if used.any():
            at, closest, width = columns[used], nearest[row, used], lengths[used]
            # Reach and weights count from the nearest galaxy, so that no point is left empty.
            reach = np.hypot(closest, REACH * width)
            members, sizes = _neighbours(x, y, at, row_y, reach)
            distance2 = (x[members] - np.repeat(at, sizes)) ** 2 + (y[members] - row_y) ** 2
            exponent = (np.repeat(closest**2, sizes) - distance2) / np.repeat(width**2, sizes)
            kept = np.flatnonzero(exponent >= -(REACH**2))
            starts, members = np.searchsorted(kept, np.cumsum(sizes) - sizes), members[kept]
            weights = weight[members] * np.exp(exponent[kept])
            field[row, used] = estimate(chi[members], weights, starts)
        if rule:
            lengths = smoothing / PAPER_SMOOTHING * rule(field[row])
        if progress:
            progress((row + 1) / grid.ny)
    return field


def _neighbours(x: Array, y: Array, at: Array, row_y: float, reach: Array) -> tuple[Array, Array]:
    """The galaxies (sorted by y) in a cell around each point of a row, and how many each has."""
    low, high = np.searchsorted(y, [row_y - reach.max(), row_y + reach.max()], side="right")
    strip = low + np.argsort(x[low:high])
    first = np.searchsorted(x[strip], at - reach)
    sizes = np.searchsorted(x[strip], at + reach, side="right") - first
    offsets = np.repeat(first - (np.cumsum(sizes) - sizes), sizes)
    return strip[offsets + np.arange(sizes.sum())], sizes
