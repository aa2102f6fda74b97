"""Choose the grid, the footprint and the smoothing that suit a catalogue."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from lenscore.errors import InputError
from lenscore.experiment.field import PAPER_DENSITY, PAPER_PIXEL, PAPER_SCATTER, Field
from lenscore.paper.distortion import PAPER_SMOOTHING, PAPER_WIDTH
from lenscore.physics import Array, Galaxies, Grid
from lenscore.physics.local import abs2

MOST_POINTS = 4096**2  # a larger grid takes many gigabytes
FEWEST_POINTS = 5  # along each side
#: Galaxies that a circle should hold before its emptiness counts. Fewer would mask chance gaps
#: (at 12, six circles in a million), and more would take real holes for sky.
VOID = 12


def choose_field(
    galaxies: Galaxies, *, pixel: float | None = None, smoothing: float | None = None
) -> Field:
    """The field that suits a catalogue; ``pixel`` and ``smoothing`` (arcminutes) override.

    The paper's lengths are scaled to keep its number of galaxies in a pixel, and its noise in a
    smoothing circle. The factors are rounded to powers of 2^¼, so its own mock gets its values.
    """
    position, weight = galaxies.position, galaxies.weight
    tree = KDTree(np.column_stack([position.real, position.imag]), balanced_tree=False)
    distances, neighbours = tree.query(tree.data[:: len(galaxies) // 50_000 + 1], k=11)
    # The area out to the tenth neighbour has a gamma distribution, whose median is 9.67.
    density = 9.67 / max(np.pi * np.median(distances[:, -1]) ** 2, 1e-12)
    own, nearest = galaxies[neighbours[:, 0]], galaxies[neighbours[:, 1:4]]
    pairs = own.weight[:, None] * nearest.weight  # neighbours share the lens, which so cancels
    scatter = np.sqrt(np.average(abs2(own.epsilon[:, None] - nearest.epsilon), weights=pairs) / 4)

    spacing = np.sqrt(PAPER_DENSITY / density)
    noise = max(1, scatter / PAPER_SCATTER) * np.sqrt(np.mean(weight**2)) / weight.mean()
    natural = PAPER_SMOOTHING * _rounded(spacing * noise)
    grid = _grid(position, pixel or PAPER_PIXEL * _rounded(spacing))
    void = np.sqrt(VOID / (np.pi * density))
    covered = _footprint(tree, grid, void)
    width = min(1.0, PAPER_WIDTH * scatter / PAPER_SCATTER)
    return Field(grid, covered, smoothing or natural, width, float(scatter))


def _rounded(factor: float) -> float:
    return float(2 ** (np.round(4 * np.log2(factor)) / 4))


def _grid(position: Array, pixel: float) -> Grid:
    width, height = float(np.ptp(position.real)), float(np.ptp(position.imag))
    nx, ny = width / pixel + 1, height / pixel + 1
    if nx * ny > MOST_POINTS or min(nx, ny) < FEWEST_POINTS - 1:
        raise InputError(
            f"a pixel of {pixel:.3g}′ on a field of {width:.3g}′ × {height:.3g}′ makes a grid of "
            f"{nx:.0f} × {ny:.0f}; the limits are {FEWEST_POINTS} a side and 4096² in all. Change "
            "--pixel, or cut stray rows with --keep"
        )
    corner = position.real.min() + 1j * position.imag.min()
    return Grid.covering(width, height, pixel, complex(corner + (width + 1j * height) / 2))


def _footprint(tree: KDTree, grid: Grid, void: float) -> Array:
    """The points outside every empty circle of radius 2 × ``void``. Smaller gaps are bridged."""
    points = np.stack([grid.points.real, grid.points.imag], axis=-1)
    gap = tree.query(points, distance_upper_bound=3 * void + grid.pixel)[0]
    # The outermost points may lie a little beyond the galaxies; that is no gap.
    gap[[0, -1]] -= grid.pixel / 2
    gap[:, [0, -1]] -= grid.pixel / 2
    centres = gap > 2 * void
    if not centres.any():
        return np.ones(grid.shape, bool)
    return (ndimage.distance_transform_edt(~centres) * grid.pixel > 2 * void) | (gap < void / 2)
