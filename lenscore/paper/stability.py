"""How a step of §4.1 amplifies errors in a critical core. This analysis is not the paper's."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigs

from lenscore.paper.nonlinear import PAPER_G_WINDOW
from lenscore.physics import Array, local
from lenscore.physics.kernel import kappa_from_shear


def growth_factor(kappa: Array, gamma: Array, *, g_window: float = PAPER_G_WINDOW) -> float:
    """The factor by which each step multiplies the fastest-growing error about the true maps.

    With the exact δ and parity, Eq. (4.2) turns an error e in κ into an error −g e in the shear,
    and Eq. (4.7) turns that into the next error in κ. This is the largest modulus among the
    eigenvalues of that linear map. Above 1, the true solution repels the iteration. Of G only the
    window is kept, ``g_window`` pixels wide, since its other factor is near 1 for real shears.
    """
    if np.any(kappa == 1):
        return np.inf  # g is infinite there
    g = local.reduced_shear(kappa, gamma)

    def next_error(error: Array) -> Array:
        shear_error = -g * error.reshape(g.shape)
        return kappa_from_shear(shear_error, window_size=g_window).real.ravel()

    one_step = LinearOperator((g.size, g.size), next_error, dtype=float)
    start = np.random.default_rng(0).normal(size=g.size)  # ARPACK's own start is not repeatable
    eigenvalues = eigs(one_step, k=4, v0=start, tol=1e-8, return_eigenvectors=False)
    return float(np.abs(eigenvalues).max())
