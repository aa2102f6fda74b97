"""Critical curves, traced through a mesh as the zeros of the two eigenvalues of A."""

from typing import NamedTuple

import numpy as np

from lenscore.physics import Array
from lensmap.fit.strong.images import ARCSEC
from lensmap.fit.strong.mesh import Mesh

KINDS = {"tangential": -1, "radial": 1}  # the sign of |γ| in the eigenvalue 1 − κ ± |γ|
ROUNDS = 4  # of halving the triangles that a curve crosses
FINEST = 0.15 * ARCSEC  # a side that is this short is not halved


class Curve(NamedTuple):
    """One of the `KINDS`, and its ``points``. A closed curve ends with its first point."""

    kind: str
    points: Array


def critical_curves(mesh: Mesh, strength: float) -> list[Curve]:
    """The critical curves for a source plane of this ``strength``, the longest first."""
    for _ in range(ROUNDS):
        crossed = [_crossed(mesh, _eigenvalue(mesh, strength, kind)) for kind in KINDS]
        is_on_curve = np.any(crossed, axis=0)[mesh.sides].any(axis=1)
        chosen = np.zeros(mesh.ends.shape[1], bool)
        chosen[mesh.sides[is_on_curve]] = True
        chosen &= mesh.lengths > FINEST
        if not chosen.any():
            break
        mesh = mesh.halved(chosen)

    curves = [
        Curve(kind, points)
        for kind in KINDS
        for points in _zeros(mesh, _eigenvalue(mesh, strength, kind))
    ]
    return sorted(curves, key=lambda curve: -abs(np.diff(curve.points)).sum())


def _eigenvalue(mesh: Mesh, strength: float, kind: str) -> Array:
    return 1 - strength * (mesh.fields.kappa - KINDS[kind] * abs(mesh.fields.gamma))


def _crossed(mesh: Mesh, values: Array) -> Array:
    """A mask of the sides along which ``values`` change sign."""
    start, end = values[mesh.ends] > 0
    return start != end


def _zeros(mesh: Mesh, values: Array) -> list[Array]:
    """The lines on which ``values`` at the mesh's points vanish, by linear interpolation."""
    from matplotlib.figure import Figure  # matplotlib loads only when it is needed
    from matplotlib.tri import Triangulation

    triangles = Triangulation(mesh.points.real, mesh.points.imag, mesh.triangles)
    contours = Figure().add_subplot().tricontour(triangles, values, levels=[0])
    return [line @ [1, 1j] for line in contours.allsegs[0] if len(line) > 1]
