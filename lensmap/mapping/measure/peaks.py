"""A map's peaks. The linear map, whose noise is known, says which are significant."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from lenscore.experiment.field import Field
from lenscore.physics import Array, Grid, Reconstruction
from lensmap.fit.solution import Solution
from lensmap.mapping.checks.linear_map import Diagnosis

LISTED = 4.0  # the least S/N of a secondary peak; with a lower limit most maps would list noise
#: How far a peak must rise above the saddle that joins it to a higher peak, in units of the noise.
#: Less would split one clump in two, and more would join the two clumps of a merger.
PROMINENCE = 1.0
MOST_PEAKS = 20  # each is located again in every realisation for the errors
#: If the main peak lies over this many times `reach` from the linear map's, it gets the highest
#: S/N within `reach` of its own position.
NEAR = 3

#: A `summit` found beyond this share of `reach` is at the edge of the search, so it is on a slope.
_EDGE_OF_SEARCH = 0.95


class Peaks(NamedTuple):
    """A map's peaks, the most significant first: x + iy in arcminutes, and their S/N in the shapes.

    Without shapes the S/N is 0.
    """

    positions: Array
    signal_to_noise: Array


def find_peaks(solution: Solution, checks: Diagnosis | None) -> Peaks:
    """The peaks of a solution, which are ranked by the linear map's ``checks`` if there are shapes.

    Each of the linear map's peaks is moved to the map's own nearby peak, or dropped if there is
    none. The first is never dropped: it is followed uphill for as far as it takes, which may be
    into a hole among the galaxies. The solution then has the last word on their places.
    """
    if not checks:
        positions = solution.peaks(np.zeros(0, complex), significant=False)
        return Peaks(positions, np.zeros(positions.size))
    field = solution.field
    search_radius = reach(field)
    (start, *others), (main_ratio, *other_ratios) = _linear_peaks(checks, field.grid)

    main = start
    for _ in range(max(field.grid.shape)):
        previous = main
        main = summit(solution.map, field, previous)
        if abs(main - previous) < _EDGE_OF_SEARCH * search_radius:
            break
    around_main = (np.abs(field.grid.points - main) < search_radius) & (checks.density > 0)
    if abs(main - start) > NEAR * search_radius and around_main.any():
        main_ratio = checks.signal_to_noise[around_main].max()

    ratio_at = {main: main_ratio}
    for position, ratio in zip(others, other_ratios, strict=True):
        peak = summit(solution.map, field, position)
        is_maximum = abs(peak - position) < _EDGE_OF_SEARCH * search_radius
        is_new = np.abs(np.array(list(ratio_at)) - peak).min() > search_radius / 2
        if is_maximum and is_new:
            ratio_at[peak] = ratio
    seen = np.array(sorted(ratio_at, key=lambda peak: -ratio_at[peak]))
    ratios = np.array([ratio_at[peak] for peak in seen])

    positions = solution.peaks(seen, significant=ratios[0] >= LISTED)
    gaps = np.abs(positions[:, None] - seen)
    at_positions = checks.signal_to_noise.flat[field.grid.cells(positions)]
    was_seen = gaps.min(axis=1) < field.grid.pixel
    return Peaks(positions, np.where(was_seen, ratios[gaps.argmin(axis=1)], at_positions))


def _linear_peaks(checks: Diagnosis, grid: Grid) -> Peaks:
    """The linear map's distinct peaks. All but the first need `LISTED` and their `PROMINENCE`."""
    covered = checks.density > 0
    signal_to_noise = checks.signal_to_noise
    kappa = np.where(covered, checks.kappa, -np.inf)
    maxima = np.flatnonzero(covered & (kappa == ndimage.maximum_filter(kappa, 3)))
    main, *others = maxima[np.argsort(-signal_to_noise.flat[maxima])]

    kept = [main]
    for index in others[: 3 * MOST_PEAKS]:  # with spares, since some maxima fail the tests
        height = kappa.flat[index]
        ratio = signal_to_noise.flat[index]
        if ratio >= LISTED:
            # A prominent maximum is the highest point within a contour below it.
            regions, _ = ndimage.label(kappa > height * (1 - PROMINENCE / ratio))
            if kappa[regions == regions.flat[index]].max() <= height:
                kept.append(index)
    kept = kept[:MOST_PEAKS]
    return Peaks(grid.points.flat[kept], signal_to_noise.flat[kept])


def summit(result: Reconstruction, field: Field, near: complex) -> complex:
    """The position of a map's highest covered point within `reach` of ``near``.

    A coarse search and then a fine one locate it to a hundredth of the reach. If no point there is
    covered, ``near`` is returned.
    """
    search_radius = reach(field)
    best = near
    for half_side in search_radius, search_radius / 10:
        points = Grid(21, 21, half_side / 10, best).points.ravel()
        points = points[(np.abs(points - near) <= search_radius) & field.covers(points)]
        if points.size:
            kappa = result(points)[0]
            best = complex(points[kappa.argmax()])
    return best


def with_search_error(scatter: Array, field: Field) -> Array:
    """The rms errors of summits: their ``scatter`` between maps, and the step of their search."""
    step = reach(field) / 100
    return np.hypot(scatter, step / np.sqrt(6))  # rounding adds step²/12 along each axis


def reach(field: Field) -> float:
    """How far a map's peak may lie from the same peak in the linear map, in arcminutes."""
    return max(field.smoothing, 2 * field.grid.pixel)
