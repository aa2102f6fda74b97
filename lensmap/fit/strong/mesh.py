"""Triangles that tile the lens plane, and are small wherever a strong lens changes quickly.

A cluster's critical curve is a hundred times the size of a galaxy's, so no even grid serves both.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import Delaunay

from lenscore.physics import Array, Grid
from lensmap.fit.haloes.halo_sum import Fields
from lensmap.fit.strong.batches import fields_of
from lensmap.fit.strong.blobs import DetailedLens
from lensmap.fit.strong.images import ARCSEC

CELLS = 48  # along the longer side, before any is divided
MARGIN = 0.25  # of that side, added all round, since an image may lie beyond the map
STRONG = 0.7  # the κ + |γ| below which the lens is too far from critical to need small triangles
CHANGE = 0.25  # of κ and γ along a side, above which it is halved; less finds fainter images
COMPACT = 0.1  # the central κ from which a blob gets a point of its own
SHORTEST = 0.08 * ARCSEC  # a side that is this short is not halved
SPARE_ROUNDS = 2  # of halving beyond those that reach that length, since each makes new sides
MOST_POINTS = 100_000  # at which halving stops


@dataclass(frozen=True, eq=False)
class Mesh:
    """Flat ``points`` in arcminutes, with the ``fields`` of a ``lens`` at them."""

    lens: DetailedLens
    points: Array
    fields: Fields

    @cached_property
    def triangles(self) -> Array:
        """The indices of the corners, ``[triangle, 3]``."""
        offsets = self.points - self.points.mean()
        return Delaunay(np.c_[offsets.real, offsets.imag]).simplices.astype(np.int64)

    @cached_property
    def _numbered_sides(self) -> tuple[Array, Array]:
        following = np.roll(self.triangles, -1, axis=1)
        lower = np.minimum(self.triangles, following)
        higher = np.maximum(self.triangles, following)
        codes, numbers = np.unique(lower * self.points.size + higher, return_inverse=True)
        return np.array(np.divmod(codes, self.points.size)), numbers.reshape(-1, 3)

    @property
    def ends(self) -> Array:
        """The indices of the two ends of each distinct side, ``[2, side]``."""
        return self._numbered_sides[0]

    @property
    def sides(self) -> Array:
        """The numbers of each triangle's sides, ``[triangle, 3]``."""
        return self._numbered_sides[1]

    @property
    def lengths(self) -> Array:
        """The length of each side."""
        start, end = self.points[self.ends]
        return abs(end - start)

    def halved(self, chosen: Array) -> "Mesh":
        """The mesh with a new point in the middle of each side that the mask selects."""
        middles = self.points[self.ends[:, chosen]].mean(axis=0)
        added = fields_of(self.lens, middles)
        fields = Fields(*map(np.append, self.fields, added))
        return Mesh(self.lens, np.append(self.points, middles), fields)


def make_mesh(lens: DetailedLens, grid: Grid, strength: float) -> Mesh:
    """A mesh over the ``grid`` and its margin, for source planes of up to this ``strength``."""
    margin = 2 * MARGIN * grid.side
    width = np.ptp(grid.x) + margin
    height = np.ptp(grid.y) + margin
    coarse = Grid.covering(width, height, max(width, height) / CELLS, grid.centre)
    seeds = _compact_centres(lens, strength, coarse.pixel)
    offsets = seeds - grid.centre
    is_inside = (abs(offsets.real) < width / 2) & (abs(offsets.imag) < height / 2)
    points = np.append(coarse.points, seeds[is_inside])
    mesh = Mesh(lens, points, fields_of(lens, points))
    for _ in range(int(np.log2(coarse.pixel / SHORTEST)) + 1 + SPARE_ROUNDS):
        too_long = _too_long(mesh, strength)
        if not too_long.any() or mesh.points.size > MOST_POINTS:
            break
        mesh = mesh.halved(too_long)
    return mesh


def _compact_centres(lens: DetailedLens, strength: float, spacing: float) -> Array:
    """Points at the haloes, and at the blobs that could hide between points of this ``spacing``."""
    blobs = lens.blobs
    is_compact = (blobs.widths < spacing) & (strength * abs(blobs.heights) > COMPACT)
    centres = np.append([halo.centre for halo in lens.haloes.haloes], blobs.centres[is_compact])
    # Rounding merges centres that nearly coincide, and the offset keeps a point off a cusp.
    step = SHORTEST / 4
    return step * (np.unique(np.round(centres / step)) + 0.1 + 0.1j)


def _too_long(mesh: Mesh, strength: float) -> Array:
    """A mask of the sides along which a nearly critical lens changes too much."""
    kappa = strength * mesh.fields.kappa[mesh.ends]
    gamma = strength * mesh.fields.gamma[mesh.ends]
    stretching = kappa + abs(gamma)
    change = abs(kappa[1] - kappa[0]) + abs(gamma[1] - gamma[0])
    # Deep inside a critical curve only the relative change matters.
    allowed = CHANGE * np.maximum(stretching.min(axis=0), 1) ** 2
    return (stretching.max(axis=0) > STRONG) & (change > allowed) & (mesh.lengths > SHORTEST)
