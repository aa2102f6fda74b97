"""Arrival times, and how an image moves when the lens changes a little."""

import numpy as np

from lenscore.physics import Array
from lenscore.physics.local import abs2, jacobian_determinant

#: Added to det A in quadrature, so that an image on a critical curve moves only finitely.
LEAST_DETERMINANT = 0.005


def fermat_potential(positions: Array, source: Array | complex, potential: Array) -> Array:
    """½ \\|θ − β\\|² − ψ in square arcminutes, for the ``potential`` ψ of the source's own plane.

    Its differences between images, times (1 + z_lens) D_d D_s / (c D_ds), are their time delays.
    """
    return abs2(positions - source) / 2 - potential


def image_shift(source_shift: Array, kappa: Array, gamma: Array) -> Array:
    """How far an image moves, to first order, if its source moves: A⁻¹ times ``source_shift``."""
    determinant = jacobian_determinant(kappa, gamma)
    adjugate = (1 - kappa) * source_shift + gamma * np.conj(source_shift)
    return adjugate * determinant / (determinant**2 + LEAST_DETERMINANT**2)
