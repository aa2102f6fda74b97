"""An inversion that needs no data outside the field: method 3 of §4.2.

∇κ follows locally from the derivatives of γ (Kaiser 1995). The κ whose gradient is closest to that
solves a Neumann problem (Seitz & Schneider 2001), which a cosine transform makes diagonal on a
rectangle (Lombardi & Bertin 1999).
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import fft, sparse
from scipy.sparse.linalg import splu

from lenscore.paper.nonlinear import Step, damp, step_with
from lenscore.physics import Array
from lensmap.fit.evidence.terms import MeanKappa

#: The weight of a link with no data. Such links fill holes and join islands; a larger weight would
#: flatten the map.
BRIDGE = 1e-6


def neumann_solver(covered: Array) -> Callable[[Array], Array]:
    """A function that turns a map of γ into a map of κ, using only the ``covered`` points.

    ``covered`` is a boolean map. κ is found up to a constant, and is accurate to second order in
    the pixel size.
    """
    ny, nx = covered.shape

    # A link joins two neighbouring points. Each of these matrices has a row for each link, and
    # takes a flattened map to its differences along them. The pixel size cancels throughout.
    all_dx = sparse.kron(sparse.eye(ny), _differences(nx))
    all_dy = sparse.kron(_differences(ny), sparse.eye(nx))
    dx = _measured_links(all_dx, covered)
    dy = _measured_links(all_dy, covered)

    # ∂κ/∂x = ∂γ₁/∂x + ∂γ₂/∂y and ∂κ/∂y = ∂γ₂/∂x − ∂γ₁/∂y; least squares takes their divergence.
    from_gamma1 = dx.T @ dx - dy.T @ dy
    from_gamma2 = dx.T @ _derivative_across(dx, dy) + dy.T @ _derivative_across(dy, dx)

    if covered.all():
        solve = _cosine_solver(ny, nx)
    else:
        bridges = all_dx.T @ all_dx + all_dy.T @ all_dy
        laplacian = dx.T @ dx + dy.T @ dy + BRIDGE * bridges
        # Tying the first covered point to κ = 0 fixes the free constant.
        is_anchor = np.arange(nx * ny) == covered.argmax()
        laplacian += sparse.diags(is_anchor, dtype=float)
        solve = splu(laplacian.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve

    def invert(gamma: Array) -> Array:
        source = from_gamma1 @ gamma.real.ravel() + from_gamma2 @ gamma.imag.ravel()
        return solve(source).reshape(ny, nx)

    return invert


def _differences(n: int) -> sparse.dia_matrix:
    """The matrix that takes ``n`` values to the n − 1 differences between neighbours."""
    return sparse.eye(n - 1, n, k=1) - sparse.eye(n - 1, n)


def _measured_links(links: sparse.spmatrix, covered: Array) -> sparse.csr_matrix:
    """The rows of ``links`` that join two ``covered`` points."""
    covered_ends = abs(links) @ covered.ravel()
    return links.tocsr()[covered_ends == 2]


def _derivative_across(links: sparse.csr_matrix, crossing: sparse.csr_matrix) -> sparse.csr_matrix:
    """The matrix that takes a map to its derivative at right angles to each of the ``links``.

    The differences along the ``crossing`` links are averaged onto the points, and the points'
    values are averaged onto the ``links``.
    """
    crossing_to_points = abs(crossing).T
    crossings_per_point = np.maximum(crossing_to_points @ np.ones(crossing.shape[0]), 1)
    points_to_links = abs(links) / 2
    return points_to_links @ sparse.diags(1 / crossings_per_point) @ crossing_to_points @ crossing


def _cosine_solver(ny: int, nx: int) -> Callable[[Array], Array]:
    """A function that solves the Neumann problem on a full rectangle, given a flattened source."""
    along_y = 4 * np.sin(np.pi * np.arange(ny) / (2 * ny)) ** 2
    along_x = 4 * np.sin(np.pi * np.arange(nx) / (2 * nx)) ** 2
    eigenvalues = along_x + along_y[:, None]
    eigenvalues[0, 0] = np.inf  # sets the free constant, the mean of κ, to zero

    def solve(source: Array) -> Array:
        return fft.idctn(fft.dctn(source.reshape(ny, nx)) / eigenvalues)

    return solve


def finite_step(covered: Array, level: MeanKappa) -> Step:
    """A step of the paper's parity iteration, with this inversion in place of Eq. (4.7).

    The free constant in κ is chosen to give the region of ``level`` its mean κ.
    """
    solve = neumann_solver(covered)

    def invert(gamma: Array) -> Array:
        kappa = solve(damp(gamma))
        constant = level.kappa - kappa[level.region].mean()
        return kappa + constant

    return partial(step_with, invert)
