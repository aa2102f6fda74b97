"""The paper's Eq. (4.2), solved by least squares. This repair is ours, not the paper's.

Write the reduced shear as g = b/a, with neither \\|a\\| nor \\|b\\| above 1. Eq. (4.2) then reads
a γ = b (1 − κ), which is linear in κ and has no singularity. The shear is that of the map itself,
Eq. (4.4), so there is no mass outside the grid; that assumption also fixes the mass sheet.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator, cg

from lenscore.errors import InputError
from lenscore.physics import Array, local
from lenscore.physics.kernel import kappa_from_shear, shear_from_kappa

TOLERANCE = 1e-5  # of conjugate gradients, relative to the right-hand side
MOST_PASSES = 30  # of solving and taking the parity anew; about five are usual
#: Where \\|δ\\| is above such a level a critical curve may be near. Each level gives one start.
DOUBT_LEVELS = 0.8, 0.9, 0.95
HEAVIER = 1.1, 1.25, 1.5, 2.0  # factors on the best map, whose parities give further starts


class Fit(NamedTuple):
    """A map of κ, and its ``misfit`` Σ \\|a γ − b (1 − κ)\\|²."""

    kappa: Array
    misfit: float


def solve_with_parity(delta: Array, sign: Array, start: Array | None = None) -> Fit:
    """The κ that best fits a map of δ, for a given map of the parity ``sign``.

    A map to ``start`` from only saves time, since the minimum is unique.
    """
    g = local.epsilon_from_chi(delta)  # the branch of Eq. (2.13) with |g| ≤ 1
    a = np.where(sign > 0, 1, np.conj(g))
    b = np.where(sign > 0, g, 1)
    return _solve(a, b, start)


def solve_outside_doubt(delta: Array, doubt: Array) -> Fit:
    """The κ that best fits δ, with positive parity except at the points in ``doubt``.

    At those points only the direction of the shear is fitted, which is that of δ for either
    parity: Im(γ δ*) = 0.
    """
    g = local.epsilon_from_chi(delta)
    direction = np.exp(1j * np.angle(delta))
    a = np.where(doubt, 1j * np.conj(direction), 1)
    b = np.where(doubt, 0, g)
    return _solve(a, b, None, real_only=doubt)


def descend(delta: Array, kappa: Array) -> Fit:
    """From a first ``kappa``, take the parity by Eq. (4.5) and solve, until the parity repeats.

    Eq. (4.5) picks the branch of lesser misfit at each point, so the misfit never rises. The
    result is a local minimum, which need not be the lowest.
    """
    sign = local.parity(kappa, shear_from_kappa(kappa))
    for _ in range(MOST_PASSES):
        fit = solve_with_parity(delta, sign, kappa)
        kappa = fit.kappa
        previous_sign = sign
        sign = local.parity(kappa, shear_from_kappa(kappa))
        if np.array_equal(sign, previous_sign):
            break
    return fit


def search_parity(delta: Array) -> Fit:
    """The κ of least misfit to a map of δ, among descents from several first parities.

    The parity changes only on critical curves, where \\|δ\\| = 1. So the first maps leave it open
    wherever \\|δ\\| is high, and in any region that such points enclose. The search then starts
    again from heavier copies of the best map, as a wrong parity tends to make the core too light.
    """
    if not np.isfinite(delta).all():
        raise InputError("δ must be finite at every grid point: fill or crop its gaps")
    starts = [np.zeros(delta.shape)]
    for level in DOUBT_LEVELS:
        doubt = ndimage.binary_fill_holes(np.abs(delta) > level)
        starts.append(solve_outside_doubt(delta, doubt).kappa)
    best = _best_descent(delta, starts)
    while True:
        rival = _best_descent(delta, [factor * best.kappa for factor in HEAVIER])
        if rival.misfit >= 0.999 * best.misfit:  # a smaller gain is the solver's own tolerance
            return best
        best = rival


def _best_descent(delta: Array, starts: list[Array]) -> Fit:
    fits = [descend(delta, start) for start in starts]
    return min(fits, key=lambda fit: fit.misfit)


def _solve(a: Array, b: Array, start: Array | None, real_only: Array | bool = False) -> Fit:
    """Minimise Σ \\|a γ + b κ − b\\|² by conjugate gradients on the normal equations.

    At the points marked ``real_only``, the imaginary part of the residual is left out.
    """

    def forward(kappa: Array) -> Array:
        values = a * shear_from_kappa(kappa) + b * kappa
        return np.where(real_only, values.real, values)

    def transposed(residual: Array) -> Array:
        through_shear = kappa_from_shear(np.conj(a) * residual)
        return (through_shear + np.conj(b) * residual).real

    def normal(flat: Array) -> Array:
        return transposed(forward(flat.reshape(b.shape))).ravel()

    matrix = LinearOperator((b.size, b.size), normal, dtype=float)
    first = None if start is None else start.ravel()
    solution, _ = cg(matrix, transposed(b).ravel(), first, rtol=TOLERANCE, maxiter=2000)
    kappa = solution.reshape(b.shape)
    return Fit(kappa, float(local.abs2(forward(kappa) - b).sum()))
