"""Critical curves, traced through a mesh as the zeros of the two eigenvalues of A."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from lenscore.physics import Array
from lensmap.query.frame import ARCSEC
from lensmap.query.mesh import Mesh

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
    crossed = _crossed(mesh, values)
    # A line that enters a triangle by one side leaves it by exactly one other.
    links = mesh.sides[crossed[mesh.sides]].reshape(-1, 2)
    lines = []
    for chain in _chains(links):
        ends = mesh.ends[:, chain]
        start, end = mesh.points[ends]
        at_start, at_end = values[ends]
        lines.append(start + (end - start) * at_start / (at_start - at_end))
    return lines


def _chains(links: Array) -> list[list[int]]:
    """Join pairs of numbers into chains. A closed chain ends with its first number."""
    neighbours = defaultdict(list)
    for first, second in links.tolist():
        neighbours[first].append(second)
        neighbours[second].append(first)
    chains = []
    # Loose ends come first, so that an open chain is not begun in its middle.
    for start in sorted(neighbours, key=lambda number: len(neighbours[number])):
        chain = [start]
        while neighbours[chain[-1]]:
            following = neighbours[chain[-1]].pop()
            neighbours[following].remove(chain[-1])
            chain.append(following)
        if len(chain) > 1:
            chains.append(chain)
    return chains
