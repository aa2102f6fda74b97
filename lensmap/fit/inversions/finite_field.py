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

#: The weight of a link with no data. It fills holes and joins islands; more would flatten the map.
BRIDGE = 1e-6


def neumann_solver(covered: Array) -> Callable[[Array], Array]:
    """The function from γ on the ``covered`` points to κ, up to a constant, to second order."""
    ny, nx = covered.shape

    def differences(n: int) -> sparse.dia_matrix:
        return sparse.eye(n - 1, n, k=1) - sparse.eye(n - 1, n)

    # One row for each link between neighbouring points. The pixel size cancels throughout.
    links = (
        sparse.kron(sparse.eye(ny), differences(nx)),
        sparse.kron(differences(ny), sparse.eye(nx)),
    )
    measured = [abs(link) @ covered.ravel() == 2 for link in links]
    dx, dy = (link.tocsr()[rows] for link, rows in zip(links, measured, strict=True))

    def across(link: sparse.csr_matrix, other: sparse.csr_matrix) -> sparse.csr_matrix:
        """The ``other`` derivative, averaged onto the points and from there onto each link."""
        count = np.maximum(abs(other).T @ np.ones(other.shape[0]), 1)
        return abs(link) / 2 @ sparse.diags(1 / count) @ abs(other).T @ other

    # ∂κ/∂x = ∂γ₁/∂x + ∂γ₂/∂y and ∂κ/∂y = ∂γ₂/∂x − ∂γ₁/∂y; least squares takes their divergence.
    from_first, from_second = dx.T @ dx - dy.T @ dy, dx.T @ across(dx, dy) + dy.T @ across(dy, dx)
    if covered.all():
        ky, kx = (4 * np.sin(np.pi * np.arange(n) / (2 * n)) ** 2 for n in (ny, nx))
        eigenvalues = kx + ky[:, None]
        eigenvalues[0, 0] = np.inf

        def solve(source: Array) -> Array:
            return fft.idctn(fft.dctn(source.reshape(ny, nx)) / eigenvalues)
    else:
        laplacian = dx.T @ dx + dy.T @ dy + BRIDGE * sum(link.T @ link for link in links)
        laplacian += sparse.diags(np.arange(nx * ny) == covered.argmax(), dtype=float)  # a constant
        solve = splu(laplacian.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve

    def invert(gamma: Array) -> Array:
        source = from_first @ gamma.real.ravel() + from_second @ gamma.imag.ravel()
        return solve(source).reshape(ny, nx)

    return invert


def finite_step(covered: Array, level: MeanKappa) -> Step:
    """The paper's step with this inversion for Eq. (4.7). ``level`` sets the free constant."""
    solve = neumann_solver(covered)

    def invert(gamma: Array) -> Array:
        kappa = solve(damp(gamma))
        return kappa + (level.kappa - kappa[level.region].mean())

    return partial(step_with, invert)
