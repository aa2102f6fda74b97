"""The limits and measures that the claims share."""

import numpy as np

from lenscore.physics import Array
from lenscore.replication.experiment import Experiment

Study = dict[str, Array]
SIMILAR = 1 / 1.5, 1.5
SOME, MOST = 0.05, 0.5  # of the catalogues


def rms(maps: Array, where: Array | bool = True) -> Array:
    """The rms of each map, at the points ``where``; 0 if there are none."""
    where = np.broadcast_to(where, maps.shape[1:])
    return np.sqrt((np.abs(maps[:, where]) ** 2).sum(axis=1) / max(where.sum(), 1))


def ratio(top: Array, bottom: Array | float) -> Array:
    """``top`` over a ``bottom`` that is positive or zero."""
    return top / np.maximum(bottom, 1e-12)


def about(value: float) -> tuple[float, float]:
    """The limits for a value that the paper quotes."""
    return 0.75 * value, 1.25 * value


def rim(experiment: Experiment, inner: float, outer: float) -> Array:
    """The points between two fractions of the way from the field's middle to its edge."""
    x, y = np.meshgrid(*(np.abs(np.linspace(-1, 1, n)) for n in experiment.truth.shape[::-1]))
    return (np.maximum(x, y) > inner) & (np.maximum(x, y) <= outer)
