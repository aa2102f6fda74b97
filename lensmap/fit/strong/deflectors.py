"""Single galaxies that split a source, which are too compact and steep for blobs to stand in."""

from dataclasses import dataclass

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
_WANDER = 0.3
_CORE = 0.02
_SHARE_SCATTER = 0.7  # of the logarithm of its Einstein radius
_CUT = 20  # the median, with a scatter of 1 in its logarithm


@dataclass(frozen=True)
class Deflector:
    """The prior of an isothermal galaxy near ``seed``, inside a ring of images of this ``radius``.

    ``strength`` is that of the ring's family. Lengths are in arcminutes.
    """

    seed: complex
    radius: float
    strength: float

    def halo(self, values: Array) -> Ellipsoid:
        """The galaxy for its `PARAMETERS`, each of which has the prior N(0, 1)."""
        x, y, stretch1, stretch2, share, cut = np.clip(values, -FARTHEST, FARTHEST)
        centre = self.seed + _WANDER * self.radius * complex(x, y)
        stretch = STRETCH_SCATTER * complex(stretch1, stretch2)
        own_share = 1 / (1 + self.radius / HALF_SHARE)
        einstein_radius = own_share * self.radius * np.exp(_SHARE_SCATTER * share)
        amplitude = einstein_radius / (2 * self.strength)
        cores = self.radius * np.array([_CORE, _CORE + _CUT * np.exp(cut)])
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
    found: list[Deflector] = []
    for rows in images.rows:
        family = images.positions[rows]
        for position in family:
            ring = _ring(family[np.abs(family - position) < 2 * WIDEST_RING], position)
            if ring and all(abs(ring[0] - other.seed) > other.radius for other in found):
                found.append(Deflector(*ring, strengths[rows[0]]))
    if not found and images.reach < SMALL_LIST:
        found.append(Deflector(images.centre, images.reach, 1 / images.critical))
    return tuple(found)


def _ring(neighbours: Array, position: complex) -> tuple[complex, float] | None:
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
