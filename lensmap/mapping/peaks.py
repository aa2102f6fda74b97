"""A map's peaks. The linear map, whose noise is known, says which are significant."""

import numpy as np
from scipy import ndimage

from lenscore.experiment.field import Field
from lenscore.physics import Array, Grid, Reconstruction
from lensmap.mapping.diagnosis import Diagnosis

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


def candidates(checks: Diagnosis, field: Field) -> tuple[Array, Array]:
    """The position and S/N of the linear map's distinct peaks, the most significant first.

    The first is always listed. The others need an S/N of `LISTED`, and their `PROMINENCE`.
    """
    covered = checks.density > 0
    signal_to_noise = checks.signal_to_noise
    kappa = np.where(covered, checks.kappa, -np.inf)
    maxima = np.flatnonzero(covered & (kappa == ndimage.maximum_filter(kappa, 3)))
    main, *others = maxima[np.argsort(-signal_to_noise.flat[maxima])]

    kept = [main]
    for index in others[: 3 * MOST_PEAKS]:  # with spares, since some maxima fail the tests
        ratio = signal_to_noise.flat[index]
        if ratio >= LISTED and _is_prominent(kappa, index, ratio):
            kept.append(index)
    kept = kept[:MOST_PEAKS]
    return field.grid.points.flat[kept], signal_to_noise.flat[kept]


def _is_prominent(kappa: Array, index: int, signal_to_noise: float) -> bool:
    """Whether the maximum at a flat ``index`` is the highest point within its contour.

    The contour lies `PROMINENCE` times the noise below the maximum.
    """
    height = kappa.flat[index]
    contour = height * (1 - PROMINENCE / signal_to_noise)  # the noise is height over S/N
    regions, _ = ndimage.label(kappa > contour)
    own_region = regions == regions.flat[index]
    return bool(kappa[own_region].max() <= height)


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


def summits(result: Reconstruction, field: Field, positions: Array) -> Array:
    """The `summit` near each of the ``positions``."""
    return np.array([summit(result, field, position) for position in positions])


def with_search_error(scatter: Array, field: Field) -> Array:
    """The rms errors of summits: their ``scatter`` between maps, and the step of their search."""
    step = reach(field) / 100
    return np.hypot(scatter, step / np.sqrt(6))  # rounding adds step²/12 along each axis


def reach(field: Field) -> float:
    """How far a map's peak may lie from the same peak in the linear map, in arcminutes."""
    return max(field.smoothing, 2 * field.grid.pixel)


def of_the_map(result: Reconstruction, field: Field, checks: Diagnosis) -> tuple[Array, Array]:
    """The position and S/N of a map's own peaks, the most significant first.

    Each of the linear map's `candidates` is moved to the nearby peak of ``result``, or dropped if
    there is none. The first candidate is never dropped: it is followed uphill for as far as it
    takes. That may be into a hole among the galaxies, if ``field`` counts its holes as covered.
    """
    positions, ratios = candidates(checks, field)
    search_radius = reach(field)

    main = _climb(result, field, positions[0])
    main_ratio = ratios[0]
    around_main = (np.abs(field.grid.points - main) < search_radius) & (checks.density > 0)
    if abs(main - positions[0]) > NEAR * search_radius and around_main.any():
        main_ratio = checks.signal_to_noise[around_main].max()

    ratio_at = {main: main_ratio}
    for position, ratio in zip(positions[1:], ratios[1:], strict=True):
        peak = summit(result, field, position)
        is_maximum = abs(peak - position) < _EDGE_OF_SEARCH * search_radius
        is_new = np.abs(np.array(list(ratio_at)) - peak).min() > search_radius / 2
        if is_maximum and is_new:
            ratio_at[peak] = ratio
    ordered = sorted(ratio_at, key=lambda peak: -ratio_at[peak])
    return np.array(ordered), np.array([ratio_at[peak] for peak in ordered])


def _climb(result: Reconstruction, field: Field, start: complex) -> complex:
    """Follow a map uphill from ``start``, one `summit` at a time, to a local maximum."""
    position = start
    for _ in range(max(field.grid.shape)):
        previous = position
        position = summit(result, field, previous)
        if abs(position - previous) < _EDGE_OF_SEARCH * reach(field):
            break
    return position
