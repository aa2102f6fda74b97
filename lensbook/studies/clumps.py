"""The clumps of a true map, and how well another map shows them."""

import numpy as np
from scipy import ndimage

from lenscore.experiment.observation import Experiment
from lenscore.physics import Array

Place = tuple[int, int]  # a row and a column

PAPER_CLUMPS = 3  # beside the main one
RING = 3  # cells: the radius of the ring against which a clump's contrast is taken


def contrast(kappa: Array, place: Place) -> float:
    """κ at a ``place`` less its mean on a ring around it, so that a map's zero does not matter."""
    rows, columns = np.indices(kappa.shape)
    ring = np.rint(np.hypot(rows - place[0], columns - place[1])) == RING
    return float(kappa[place] - kappa[ring].mean())


def small_clumps(experiment: Experiment) -> list[Place]:
    """The true map's peaks outside the core that stand out by a contour, the clearest first."""
    truth = experiment.truth
    grid = experiment.grid
    has_whole_ring = ndimage.binary_erosion(np.ones(grid.shape), iterations=RING)
    outside_core = np.abs(grid.points - experiment.centre) > grid.side / 10
    peaks = _local_maxima(truth, 0) & has_whole_ring & outside_core
    contrasts = {
        (row, column): contrast(truth, (row, column)) for row, column in np.argwhere(peaks)
    }
    clear = [place for place, value in contrasts.items() if value >= _lowest_contour(truth)]
    return sorted(clear, key=lambda place: -contrasts[place])


def weakest_contrast(experiment: Experiment, kappa: Array) -> float:
    """A map's `contrast` over the true one, at the least of the three clearest `small_clumps`.

    It is NaN for a lens with no small clump.
    """
    clumps = small_clumps(experiment)[:PAPER_CLUMPS]
    if not clumps:
        return np.nan
    return contrast(kappa, clumps[-1]) / contrast(experiment.truth, clumps[-1])


def count_false_peaks(kappa: Array, truth: Array) -> int:
    """The number of a map's peaks that lie more than two pixels from every true peak."""
    threshold = _lowest_contour(truth)
    near_peak = ndimage.binary_dilation(_local_maxima(truth, threshold), iterations=2)
    return (_local_maxima(kappa, threshold) & ~near_peak).sum()


def unlikeness(experiment: Experiment) -> tuple[bool, int, float]:
    """How far a lens is from the paper's description of its cluster, as a key to sort by.

    The items are whether a second clump reaches κ = 1; by how many the small clumps miss three; and
    the relative rms departure of κ from its mean in rings, from 2′ to 5′.
    """
    truth = experiment.truth
    clumps = small_clumps(experiment)
    distance = np.abs(experiment.grid.points - experiment.centre)
    outskirts = (distance > 2) & (distance <= 5)
    rings = np.rint(distance[outskirts] / experiment.grid.pixel).astype(int)
    ring_means = ndimage.mean(truth[outskirts], rings, rings)
    departure = np.sqrt(np.mean((truth[outskirts] / ring_means - 1) ** 2))
    has_rival = any(truth[place] >= 1 for place in clumps)
    return has_rival, abs(len(clumps) - PAPER_CLUMPS), float(departure)


def _local_maxima(kappa: Array, threshold: float) -> Array:
    """A mask of the points above ``threshold`` that are the highest of their 3 × 3 pixels."""
    return (kappa == ndimage.maximum_filter(kappa, 3)) & (kappa > threshold)


def _lowest_contour(truth: Array) -> float:
    """The paper's lowest contour, κ = 0.1 for a peak of 1.5, scaled to this lens."""
    return truth.max() / 15
