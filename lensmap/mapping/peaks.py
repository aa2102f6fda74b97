"""A map's peaks. The linear map, whose noise is known, says which are significant."""

import numpy as np
from scipy import ndimage

from lenscore.experiment.field import Field
from lenscore.physics import Array, Grid, Reconstruction
from lensmap.mapping.diagnosis import Diagnosis

LISTED = 4.0  # the S/N from which a peak is listed; lower, and most maps would list noise
#: In units of the noise, how far a peak must rise over the pass to a higher one. Less would split
#: one clump in two, and more would join a merger's two.
PROMINENCE = 1.0
MOST_PEAKS = 20  # each is sought again in every error draw
NEAR = 3  # in `reach`es: a map's peak that lies farther from the linear map's has an S/N of its own


def candidates(checks: Diagnosis, field: Field) -> tuple[Array, Array]:
    """The position and S/N of the linear map's distinct peaks, the most significant first."""
    covered, ratio = checks.density > 0, checks.signal_to_noise
    kappa = np.where(covered, checks.kappa, -np.inf)
    summits = np.flatnonzero(covered & (kappa == ndimage.maximum_filter(kappa, 3)))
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


def of_the_map(result: Reconstruction, field: Field, checks: Diagnosis) -> tuple[Array, Array]:
    """The `candidates` moved to the map's own peaks, less any where it has none.

    The first is followed uphill for as far as it takes, which may be into a hole.
    """
    places, ratios = candidates(checks, field)
    main, ratio = places[0], ratios[0]
    for _ in range(max(field.grid.shape)):
        before, main = main, summit(result, field, main)
        if abs(main - before) < 0.95 * reach(field):
            break
    around = (np.abs(field.grid.points - main) < reach(field)) & (checks.density > 0)
    if abs(main - places[0]) > NEAR * reach(field) and around.any():
        ratio = checks.signal_to_noise[around].max()
    found = {main: ratio}
    for place, ratio in zip(places[1:], ratios[1:], strict=True):
        top = summit(result, field, place)
        apart = np.abs(np.array(list(found)) - top).min() > reach(field) / 2
        if apart and abs(top - place) < 0.95 * reach(field):
            found[top] = ratio
    order = sorted(found, key=lambda place: -found[place])
    return np.array(order), np.array([found[place] for place in order])
