"""Where the blobs go, and how high they are expected to be."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from lenscore.physics import Array, Grid
from lensmap.fit.haloes.halo_sum import HaloSum
from lensmap.fit.strong.blobs import Blobs, Fields
from lensmap.fit.strong.images import ARCSEC, Images, as_pairs

MOST_BLOBS = 1500  # on lattices; the time of a fit grows as the cube of their number
NEAR = 1.8  # spacings from an image within which a lattice has blobs; more only cost time
ACROSS = 12  # spacings along the field's side, from which a lattice covers all of it
WIDTH = 0.8  # of a blob, in spacings; narrower ones leave ripples, and wider ones resolve less
#: A member is an isothermal sphere that is cut off, made of blobs of these widths in kpc, for the
#: light of the third brightest. Widths go as the root of the light, so the mass goes as the light.
MEMBER_WIDTHS = np.array([0.8, 2.4, 7.2, 21.6])
MOST_MEMBERS = 250  # that get a mass of their own, beside the one that their light implies
#: The rms heights at which the evidence starts: of the lattices, as a share of the κ expected
#: there, and of a member's second blob, as a share of the critical density.
LATTICE_SPREAD, MEMBER_SPREAD = 0.1, 0.5


@dataclass(frozen=True, eq=False)
class Members:
    """Cluster galaxies: their ``positions`` and ``magnitudes``, and a ``kiloparsec``'s angle."""

    positions: Array
    magnitudes: Array
    kiloparsec: float


@dataclass(frozen=True, eq=False)
class Layout:
    """``blobs`` whose heights are ``mixing`` times some parameters.

    Those of one of the ``groups`` share an rms, which is 1 until the data say otherwise.
    """

    blobs: Blobs
    mixing: sparse.csr_array
    groups: Array
    on_lattices: int  # the first so many blobs; the rest are the members'

    def basis(self, positions: Array) -> Fields:
        """The fields of each parameter, ``[position, parameter]``."""
        parts = [
            [values @ self.mixing for values in self.blobs.each(part)]
            for part in np.array_split(positions, positions.size // 50 + 1)
        ]
        alpha, kappa, gamma = map(np.vstack, zip(*parts, strict=True))
        return alpha, kappa, gamma

    def at(self, values: Array) -> Blobs:
        """The blobs for these parameters."""
        return Blobs(self.blobs.centres, self.blobs.widths, self.mixing @ values)


def lay_out(images: Images, members: Members | None, haloes: HaloSum, field: Grid) -> Layout:
    """Lattices that double in spacing away from the images and the haloes, and any members."""
    anchors = np.append(images.positions, [images.centre, *(h.centre for h in haloes.haloes[:1])])
    tree = KDTree(as_pairs(anchors))
    # The images resolve about a third of the distance that an even spread would put between them.
    finest = max(0.7 * images.radius / np.sqrt(images.positions.size), ARCSEC)
    while sum(map(len, (found := _lattices(anchors, finest, field)).values())) > MOST_BLOBS:
        finest *= 1.1
    critical = 1 / np.median(images.strengths(np.zeros(images.unknown.size)))
    centres, widths, parts = [], [], []
    for spacing, points in found.items():
        # Structure is in proportion to the κ around it. Near images that is about critical, and
        # falls off as an isothermal sphere's, whatever the shapes alone made of the haloes.
        away = np.hypot(tree.query(as_pairs(points))[0], spacing / 2) / images.radius
        expected = np.clip(
            haloes(points + spacing / 2)[0], 0.7 * critical / (1 + 2 * away), critical
        )
        centres.append(points)
        widths.append(np.full(points.size, WIDTH * spacing))
        parts.append(sparse.diags_array(LATTICE_SPREAD * expected))
    sizes = [part.shape[1] for part in parts]
    on_lattices = sum(sizes)
    if members:
        light = np.sort(members.magnitudes)[:3][-1] - members.magnitudes
        size = members.kiloparsec * 10 ** (0.2 * light)
        centres.append(np.repeat(members.positions, MEMBER_WIDTHS.size))
        widths.append(np.outer(size, MEMBER_WIDTHS).ravel())
        heights = MEMBER_SPREAD * critical * np.diag(MEMBER_WIDTHS[1] / MEMBER_WIDTHS)
        felt = size**2 / (tree.query(as_pairs(members.positions))[0] + 5 * size)
        chosen = sparse.eye_array(size.size).tocsc()[:, np.argsort(-felt)[:MOST_MEMBERS]]
        shared = np.tile(heights, (size.size, 1))
        own = sparse.kron(chosen, 0.3 * heights.sum(axis=1, keepdims=True))
        parts.append(sparse.hstack([sparse.csr_array(shared), own]))
        sizes += [shared.shape[1], own.shape[1]]
    blobs = Blobs(np.hstack(centres), np.hstack(widths), np.ones(sum(map(len, widths))))
    groups = np.repeat(np.arange(len(sizes)), sizes)
    return Layout(blobs, sparse.csr_array(sparse.block_diag(parts)), groups, on_lattices)


def _lattices(anchors: Array, spacing: float, field: Grid) -> dict[float, Array]:
    """The points of each lattice, by its spacing."""
    found, around = {}, Grid(5, 5, 1).points.ravel()
    while spacing < field.side / ACROSS:
        steps = (anchors - field.centre)[:, None] / spacing
        points = np.round(steps) + around
        found[spacing] = field.centre + spacing * np.unique(points[abs(points - steps) < NEAR])
        spacing *= 2
    while spacing < field.side / 2.5:
        sides = np.ptp(field.x) + spacing, np.ptp(field.y) + spacing
        found[spacing] = Grid.covering(*sides, spacing, field.centre).points.ravel()
        spacing *= 2
    return found
