"""Small lenses to query, whose answers have closed forms."""

from dataclasses import replace

import numpy as np
from astropy.cosmology import FlatLambdaCDM

from lenscore.physics import Grid
from lenscore.physics.ellipsoid import Ellipsoid
from lensmap.catalog.distances import source_plane
from lensmap.fit.draws import LensDraws
from lensmap.fit.haloes.halo_sum import HaloSum
from lensmap.fit.strong.blobs import Blobs, DetailedLens
from lensmap.query.frame import Frame
from lensmap.query.lens import Lens
from lensmap.query.planes import SourcePlanes

COSMOLOGY = FlatLambdaCDM(62, 0.35)
Z_LENS, EFFICIENCY = 0.4, 0.6
CENTRE, RADIUS = 0.7 - 0.3j, 0.4  # of the sphere, and its Einstein radius at that efficiency
GRID = Grid(41, 25, 0.15, 0.2 + 0.1j)
SCATTER = 0.01  # of the draws' masses
FACTORS = 1 + SCATTER * np.array([-1.0, 1.0] * 10)


def sphere(centre=CENTRE, radius=RADIUS):
    return Ellipsoid(centre, 0j, np.array([radius / 2]), np.array([1e-9]))


def distance(*redshifts):
    """The angular diameter distance to one redshift, or between two."""
    near, far = (0, *redshifts)[-2:]
    return (COSMOLOGY.comoving_distance(far) - COSMOLOGY.comoving_distance(near)) / (1 + far)


def einstein_radius(z):
    return RADIUS * float(distance(Z_LENS, z) / distance(z)) / EFFICIENCY


def scaled_draws(*haloes, blobs=None, sheet=0.0, factors=FACTORS):
    """Draws that differ only by a factor on the haloes and blobs."""
    blobs = blobs or Blobs.none()
    drawn = (
        HaloSum(tuple(replace(h, amplitudes=factor * h.amplitudes) for h in haloes), sheet)
        for factor in factors
    )
    best = DetailedLens(HaloSum(haloes, sheet), blobs)
    return LensDraws(best, tuple(drawn), np.outer(factors, blobs.heights))


def lens_of(draws, z_lens=Z_LENS, tangent_point=None, unit=1.0):
    planes = None
    if z_lens:
        own_plane = source_plane(z_lens, EFFICIENCY, COSMOLOGY)
        planes = SourcePlanes.tabulated(z_lens, own_plane, EFFICIENCY, COSMOLOGY)
    return Lens(draws, Frame(tangent_point, unit, GRID, GRID.points.real < 2.5), planes, True)


NFW = Ellipsoid.nfw(CENTRE, 0.3 - 0.2j, 0.3, 0.9)
BLOBS = Blobs(np.array([0.2 + 0.1j, 1 - 0.8j]), np.array([0.3, 0.1]), np.array([0.11, -0.07]))
LUMPY = scaled_draws(NFW, Ellipsoid.cored(-0.5 + 0.4j, 0.1j, 0.5, 0.1, 1), blobs=BLOBS, sheet=0.05)
