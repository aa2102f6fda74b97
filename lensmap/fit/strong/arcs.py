"""Where the lens may lie if the images do not surround it, as when all are on one arc."""

import numpy as np

from lenscore.physics import Array
from lensmap.fit.strong.image_term import usual_error
from lensmap.fit.strong.images import ARCSEC, Images

THIN = 0.15  # the rms distance of the images from their arc, over half its length
#: Over half its length, the arc's sagitta at the most. A deeper arc runs round its lens.
DEEPEST = 0.7
#: The lens is tried at these distances from the arc's middle, in halves of its length.
DISTANCES = np.array([2, 5])
NEAREST = 4 * ARCSEC  # a lens within this is sought from the middle anyway
FARTHEST = 45 * ARCSEC  # about the largest Einstein radius of a cluster


def lenses_beside(positions: Array, error: float) -> Array:
    """Places for a lens, if ``positions`` with this ``error`` lie on one arc; otherwise none.

    They are on the arc's hollow side, or on both sides if it is straight within the error.
    """
    if positions.size < 3:
        return np.zeros(0, complex)
    middle = positions.mean()
    direction = np.exp(0.5j * np.angle(np.sum((positions - middle) ** 2)))
    offsets = (positions - middle) / direction
    half_length = np.ptp(offsets.real) / 2
    along = offsets.real / half_length
    parabola = np.polynomial.Polynomial.fit(along, offsets.imag, 2, domain=[-1, 1])
    sagitta = parabola.coef[2]
    width = np.std(offsets.imag - parabola(along))
    if width > THIN * half_length or abs(sagitta) > DEEPEST * half_length:
        return np.zeros(0, complex)
    sides = [np.sign(sagitta)] if abs(sagitta) > 3 * error else [1, -1]
    distances = np.unique(np.clip(DISTANCES * half_length, NEAREST, FARTHEST))
    return middle + 1j * direction * np.outer(distances, sides).ravel()


def other_centres(images: Images, given: complex | None) -> Array:
    """Where to seek the lens besides among the images: on a ``given`` centre, or beside an arc."""
    beside = lenses_beside(images.positions, images.error or usual_error(images))
    if given is not None:
        distance = abs(given - images.centre)
        is_outside = distance > (0.5 if beside.size else 1) * images.reach
        if is_outside and distance < images.reach + FARTHEST:
            return np.array([given])
    return beside
