"""A map's peaks. The linear map, whose noise is known, says which are significant."""

import numpy as np
from scipy import ndimage

from lenscore.beyond.field import Field
from lenscore.mapping.diagnosis import Diagnosis
from lenscore.physics import Array, Grid, Reconstruction

LISTED = 4.0  # the S/N from which a peak is listed; lower, and most maps would list noise
#: In units of the noise, how far a peak must rise over the pass to a higher one. Less would split
#: one clump in two, and more would join a merger's two.
PROMINENCE = 1.0
MOST_PEAKS = 20  # each is sought again in every error draw
CLIMBS = 3  # times that the search for the main peak may move on; more could reach another


def candidates(checks: Diagnosis, field: Field) -> tuple[Array, Array]:
    """The position and S/N of the linear map's distinct peaks, the most significant first."""
    kappa, ratio = np.where(field.covered, checks.kappa, -np.inf), checks.signal_to_noise
    summits = np.flatnonzero(field.covered & (kappa == ndimage.maximum_filter(kappa, 3)))
    first, *others = summits[np.argsort(-ratio.flat[summits])]
    kept = [first]
    for index in (each for each in others[: 3 * MOST_PEAKS] if ratio.flat[each] >= LISTED):
        height = kappa.flat[index]
        islands = ndimage.label(kappa > height * (1 - PROMINENCE / ratio.flat[index]))[0]
        if kappa[islands == islands.flat[index]].max() <= height:
            kept.append(index)
    return field.grid.points.flat[kept[:MOST_PEAKS]], ratio.flat[kept[:MOST_PEAKS]]


def summit(result: Reconstruction, field: Field, near: complex) -> complex:
    """A map's highest covered point within `reach` of ``near``, to a hundredth of that."""
    best = near
    for half in reach(field), reach(field) / 10:
        points = Grid(21, 21, half / 10, best).points.ravel()
        points = points[(np.abs(points - near) <= reach(field)) & field.covers(points)]
        best = complex(points[result(points)[0].argmax()]) if points.size else best
    return best


def reach(field: Field) -> float:
    """How far a peak may lie from where the linear map has it, in arcminutes."""
    return max(field.smoothing, 2 * field.grid.pixel)


def refined(
    result: Reconstruction, field: Field, places: Array, ratios: Array
) -> tuple[Array, Array]:
    """The `candidates` moved to the map's own peaks, less any where it has none."""
    main = places[0]
    for _ in range(CLIMBS):
        before, main = main, summit(result, field, main)
        if abs(main - before) < 0.95 * reach(field):
            break
    found = {main: ratios[0]}
    for place, ratio in zip(places[1:], ratios[1:], strict=True):
        top = summit(result, field, place)
        apart = np.abs(np.array(list(found)) - top).min() > reach(field) / 2
        if apart and abs(top - place) < 0.95 * reach(field):
            found[top] = ratio
    return np.array(list(found)), np.array(list(found.values()))
