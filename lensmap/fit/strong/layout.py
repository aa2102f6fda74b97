"""Where the blobs go, and how high they are expected to be."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from lenscore.physics import Array, Grid
from lensmap.fit.haloes.halo_sum import Fields, HaloSum
from lensmap.fit.strong.blobs import Blobs
from lensmap.fit.strong.images import ARCSEC, Images, Members, as_pairs

MOST_BLOBS = 1500  # on lattices; the time of a fit grows as the cube of their number
NEAR = 1.8  # spacings from an image within which a lattice has blobs; more only cost time
ACROSS = 12  # spacings along the field's side, from which a lattice covers all of it
WIDTH = 0.8  # of a blob, in spacings; narrower ones leave ripples, and wider ones resolve less
#: A member is an isothermal sphere that is cut off, made of blobs of these widths in kpc, for the
#: light of the third brightest. Widths go as the root of the light, so the mass goes as the light.
MEMBER_WIDTHS = np.array([0.8, 2.4, 7.2, 21.6])
MOST_MEMBERS = 250  # that get a mass of their own, beside the one that their light implies
# The rms heights from which the evidence starts.
LATTICE_SPREAD = 0.1  # as a share of the κ that is expected there
MEMBER_SPREAD = 0.5  # of a member's second blob, as a share of the critical density
OWN_MASS_SPREAD = 0.3  # of one member's mass, as a share of that


@dataclass(frozen=True, eq=False)
class Layout:
    """``blobs`` whose heights are ``mixing`` times some parameters.

    The parameters of one of the ``groups`` share an rms, which is 1 until the data say otherwise.
    """

    blobs: Blobs
    mixing: sparse.csr_array
    groups: Array
    on_lattices: int  # the first so many blobs; the rest are the members'

    @property
    def lattice_widths(self) -> Array:
        """The width of each group's blobs if it is a lattice, and otherwise 0."""
        widths = np.zeros(self.groups.max() + 1)
        widths[self.groups[: self.on_lattices]] = self.blobs.widths[: self.on_lattices]
        return widths

    def basis(self, positions: Array) -> Fields:
        """The fields of each parameter, ``[position, parameter]``."""
        parts = [
            [values @ self.mixing for values in self.blobs.each(batch)]
            for batch in self.blobs.batches(positions)
        ]
        return Fields(*map(np.vstack, zip(*parts, strict=True)))

    def at(self, values: Array) -> Blobs:
        """The blobs for these parameters."""
        return replace(self.blobs, heights=self.mixing @ values)


def lay_out(images: Images, haloes: HaloSum, field: Grid) -> Layout:
    """Lattices that double in spacing away from the images and the main halo, and any members."""
    anchors = np.append(images.positions, [images.centre, haloes.haloes[0].centre])
    tree = KDTree(as_pairs(anchors))
    # The images resolve about a third of the distance that an even spread would put between them.
    finest = max(0.7 * images.radius / np.sqrt(images.positions.size), ARCSEC)
    lattices = _lattices(anchors, finest, field)
    while sum(map(len, lattices.values())) > MOST_BLOBS:
        finest *= 1.1
        lattices = _lattices(anchors, finest, field)

    centres = []
    widths = []
    mixings = []
    for spacing, points in lattices.items():
        # Structure is in proportion to the κ around it. Near images that is about critical, and
        # falls off as an isothermal sphere's, whatever the shapes alone made of the haloes.
        distance, _ = tree.query(as_pairs(points))
        least = 0.7 * images.critical / (1 + 2 * np.hypot(distance, spacing / 2) / images.radius)
        kappa, _ = haloes(points + spacing / 2)  # off the points, one of which may be on a cusp
        centres.append(points)
        widths.append(np.full(points.size, WIDTH * spacing))
        mixings.append(sparse.diags_array(LATTICE_SPREAD * np.clip(kappa, least, images.critical)))
    group_sizes = [points.size for points in lattices.values()]
    on_lattices = sum(group_sizes)

    if images.members:
        member_widths, shared, own = _members(images.members, tree, images.critical)
        centres.append(np.repeat(images.members.positions, MEMBER_WIDTHS.size))
        widths.append(member_widths)
        mixings.append(sparse.hstack([shared, own]))
        group_sizes += [shared.shape[1], own.shape[1]]

    all_widths = np.hstack(widths)
    blobs = Blobs(np.hstack(centres), all_widths, np.ones(all_widths.size))
    groups = np.repeat(np.arange(len(group_sizes)), group_sizes)
    return Layout(blobs, sparse.csr_array(sparse.block_diag(mixings)), groups, on_lattices)


def _members(
    members: Members, anchors: KDTree, critical: float
) -> tuple[Array, sparse.csr_array, sparse.csr_array]:
    """The widths of the members' blobs, and two matrices that mix parameters into their heights.

    The first has the profile that all members share. The second gives a mass of its own to each of
    the members that the images feel most.
    """
    third_brightest = np.sort(members.magnitudes)[:3][-1]
    size = members.kiloparsec * 10 ** (0.2 * (third_brightest - members.magnitudes))
    heights = MEMBER_SPREAD * critical * MEMBER_WIDTHS[1] / MEMBER_WIDTHS
    shared = sparse.csr_array(np.tile(np.diag(heights), (size.size, 1)))

    distance, _ = anchors.query(as_pairs(members.positions))
    deflection = size**2 / (distance + 5 * size)
    chosen = sparse.eye_array(size.size).tocsc()[:, np.argsort(-deflection)[:MOST_MEMBERS]]
    own = sparse.csr_array(sparse.kron(chosen, OWN_MASS_SPREAD * heights[:, None]))
    return np.outer(size, MEMBER_WIDTHS).ravel(), shared, own


def _lattices(anchors: Array, spacing: float, field: Grid) -> dict[float, Array]:
    """The points of each lattice, by its spacing. Fine ones lie only around the ``anchors``."""
    found = {}
    neighbourhood = Grid(5, 5, 1).points.ravel()
    while spacing < field.side / ACROSS:
        steps = (anchors - field.centre)[:, None] / spacing
        points = np.round(steps) + neighbourhood
        found[spacing] = field.centre + spacing * np.unique(points[abs(points - steps) < NEAR])
        spacing *= 2
    while spacing < field.side / 2.5:
        width = np.ptp(field.x) + spacing
        height = np.ptp(field.y) + spacing
        found[spacing] = Grid.covering(width, height, spacing, field.centre).points.ravel()
        spacing *= 2
    return found
