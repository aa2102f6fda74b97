"""Single galaxies that split a source, which are too compact and steep for blobs to stand in."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lenscore.physics import Array
from lenscore.physics.ellipsoid import Ellipsoid
from lensmap.fit.haloes.model import FARTHEST, STRETCH_SCATTER
from lensmap.fit.strong.images import ARCSEC, Images

PARAMETERS = 6  # of each: its position and stretch, its Einstein radius and its outer cut
WIDEST_RING = 4 * ARCSEC  # the radius of the widest ring of images that one galaxy may make
WIDEST_GAP = 1.15 * np.pi  # radians of the ring without an image; a wider gap is just an arc
#: A whole list that lies within this of its middle may be the work of a group's central galaxy.
SMALL_LIST = 10 * ARCSEC
#: The wider a ring, the more of its mass is a halo's. At this radius the galaxy is expected to
#: supply half.
HALF_SHARE = 6 * ARCSEC

# The prior, in units of the ring's radius.
_WANDER = 0.4  # along each axis; a cluster's shear moves a ring this far off its galaxy in mocks
_CORE = 0.02
_SHARE_SCATTER = 0.7  # of the logarithm of its Einstein radius
_CUT = 20  # the median for a lone galaxy, with a scatter of 1 in its logarithm


class Ring(NamedTuple):
    """A circle through some images of the ``family`` with this index, in arcminutes."""

    centre: complex
    radius: float
    family: int

    def overlaps(self, other: "Ring") -> bool:
        """Whether the two circles share any area."""
        return abs(self.centre - other.centre) < self.radius + other.radius


@dataclass(frozen=True)
class Deflector:
    """The prior of an isothermal galaxy near ``seed``, inside a ring of images of this ``radius``.

    ``strength`` is that of the ring's family. ``tidal_radius`` is where a cluster around the
    galaxy would strip its mass. Lengths are in arcminutes.
    """

    seed: complex
    radius: float
    strength: float
    tidal_radius: float = np.inf

    def halo(self, values: Array) -> Ellipsoid:
        """The galaxy for its `PARAMETERS`, each of which has the prior N(0, 1)."""
        x, y, stretch1, stretch2, share, cut = np.clip(values, -FARTHEST, FARTHEST)
        centre = self.seed + _WANDER * self.radius * complex(x, y)
        stretch = STRETCH_SCATTER * complex(stretch1, stretch2)
        own_share = 1 / (1 + self.radius / HALF_SHARE)
        einstein_radius = own_share * self.radius * np.exp(_SHARE_SCATTER * share)
        amplitude = einstein_radius / (2 * self.strength)
        usual_cut = min(_CUT * self.radius, self.tidal_radius)
        cores = _CORE * self.radius + np.array([0, usual_cut * np.exp(cut)])
        return Ellipsoid(centre, stretch, np.array([amplitude, -amplitude]), cores)

    def errors(self, variances: Array) -> tuple[float, float]:
        """From the parameters' variances: the rms error of its position, and of ln(its mass)."""
        x, y, _, _, share, _ = variances
        return _WANDER * self.radius * np.sqrt(x + y), _SHARE_SCATTER * np.sqrt(share)


def suspected(images: Images) -> tuple[Deflector, ...]:
    """A galaxy in each small ring that three or more images of one family surround.

    A small list with no such ring gets one galaxy in its middle.
    """
    strengths = images.strengths(np.zeros(images.unknown.size))
    found = []
    for rings in _overlapping(_rings(images)):
        centre = complex(np.mean([ring.centre for ring in rings]))
        radius = float(np.mean([ring.radius for ring in rings]))
        strength = strengths[rings[0].family]
        found.append(Deflector(centre, radius, strength, _tidal_radius(images, centre, radius)))
    if not found and images.reach < SMALL_LIST:
        found.append(Deflector(images.centre, images.reach, 1 / images.critical))
    return tuple(found)


def _tidal_radius(images: Images, centre: complex, radius: float) -> float:
    """Where a galaxy inside a ring of this ``radius`` is no denser than the cluster around it.

    For two isothermal spheres that is their distance times the ratio of their velocity dispersions,
    which is the root of the ratio of their Einstein radii. The cluster's is taken from the spread
    of all the ``images``, less what one galaxy could make.
    """
    cluster_radius = images.radius - WIDEST_RING
    if cluster_radius <= 0:
        return np.inf
    distance = max(abs(centre - images.centre), images.radius)
    return float(distance * np.sqrt(radius / cluster_radius))


def _rings(images: Images) -> Iterator[Ring]:
    """For each image that lies on a small ring of its own family, that ring."""
    for number, rows in enumerate(images.rows):
        family = images.positions[rows]
        for position in family:
            circle = _circle(family[np.abs(family - position) < 2 * WIDEST_RING], position)
            if circle:
                yield Ring(*circle, number)


def _overlapping(rings: Iterable[Ring]) -> list[list[Ring]]:
    """The rings in groups that overlap, each of which stands for one galaxy.

    A lopsided cross lies on no one circle, though its images do in threes.
    """
    groups: list[list[Ring]] = []
    for ring in rings:
        group = next((each for each in groups if ring.overlaps(each[0])), None)
        if group is None:
            groups.append([ring])
        else:
            group.append(ring)
    return groups


def _circle(neighbours: Array, position: complex) -> tuple[complex, float] | None:
    """The centre and radius of a small circle that the images nearest to ``position`` surround."""
    nearest_first = neighbours[np.argsort(np.abs(neighbours - position))]
    for count in range(nearest_first.size, 2, -1):
        offsets = nearest_first[:count] - position
        # On a circle, |z|² is a linear function of x and y.
        design = np.column_stack([2 * offsets.real, 2 * offsets.imag, np.ones(count)])
        (x, y, _), _, rank, _ = np.linalg.lstsq(design, np.abs(offsets) ** 2, rcond=1e-9)
        if rank < 3:  # they lie on a line
            continue
        spokes = offsets - complex(x, y)
        angles = np.sort(np.angle(spokes))
        gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
        radius = float(np.abs(spokes).mean())
        if radius < WIDEST_RING and gaps.max() < WIDEST_GAP:
            return position + complex(x, y), radius
    return None
