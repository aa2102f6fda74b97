"""The square around a strong lens's critical curves, and its Einstein radius."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from lenscore.physics import Array, Grid
from lensmap.fit.draws import LensDraws
from lensmap.fit.strong.blobs import DetailedLens
from lensmap.fit.strong.images import ARCSEC, Images

PIXEL = 0.5 * ARCSEC
FEWEST_POINTS = 301
MOST_POINTS = 901
# For the error of the Einstein radius, which these leave uncertain by about a tenth.
DRAWS_APART = 3  # one draw in so many is measured
COARSE_POINTS = 81


def core_grid(lens: DetailedLens, images: Images, strength: float) -> Grid:
    """A fine square that holds the images and the haloes' critical curves, with room to spare."""
    wide = Grid(101, 101, 0.06, images.centre)
    kappa, gamma = lens.haloes(wide.points)
    inside = wide.points[_critical_area(strength * kappa, strength * gamma)]
    reach = np.abs(np.append(images.positions, inside) - images.centre).max()
    side = 3 * max(reach, 10 * ARCSEC)
    count = int(np.clip(side / PIXEL + 2, FEWEST_POINTS, MOST_POINTS))
    return Grid(count, count, side / (count - 1), images.centre)


def einstein_radius(grid: Grid, kappa: Array, gamma: Array) -> float:
    """The radius of a circle with the area inside the largest tangential critical curve, or 0."""
    return grid.pixel * float(np.sqrt(_critical_area(kappa, gamma).sum() / np.pi))


def einstein_radius_error(
    grid: Grid, kappa: Array, gamma: Array, draws: LensDraws, strength: float
) -> float:
    """The rms of the ``draws``' Einstein radii about the best lens's, in arcminutes.

    ``kappa`` and ``gamma`` are the best lens's on the ``grid``, for sources of this ``strength``.
    The line of sight adds no error: the images measure the critical curve with it included.
    """
    inside = grid.points[_critical_area(kappa, gamma)]
    centre, side = grid.centre, grid.side
    if inside.size:
        centre = inside.mean()
        side = min(4 * abs(inside - centre).max() + 4 * grid.pixel, side)
    coarse = Grid(COARSE_POINTS, COARSE_POINTS, side / (COARSE_POINTS - 1), centre)
    some = replace(draws, haloes=draws.haloes[::DRAWS_APART], heights=draws.heights[::DRAWS_APART])
    _, kappas, gammas = some.with_best_first.fields(coarse.points.ravel()).times(strength)
    shape = coarse.points.shape
    best, *radii = [
        einstein_radius(coarse, kappa.reshape(shape), gamma.reshape(shape))
        for kappa, gamma in zip(kappas, gammas, strict=True)
    ]
    return float(np.sqrt(np.mean((np.array(radii) - best) ** 2)))


def _critical_area(kappa: Array, gamma: Array) -> Array:
    """A mask of the points inside the largest tangential critical curve."""
    islands, _ = ndimage.label(ndimage.binary_fill_holes(kappa + np.abs(gamma) > 1))
    sizes = np.bincount(islands.ravel(), minlength=2)
    return islands == 1 + sizes[1:].argmax()
