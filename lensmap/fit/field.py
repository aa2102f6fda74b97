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
#: The most by which ``pixel`` may divide the default, which leaves a galaxy to about 30 pixels.
#: Finer pixels show nothing more, and the time to smooth a map grows as the cube of this factor.
MOST_REFINEMENT = 8
QUICK_SIDE = 128  # a grid of up to this number squared is allowed however few the galaxies are
#: The galaxies that a circle should hold before its emptiness counts. A smaller number would mask
#: chance gaps (at 12, six circles in a million are empty); a larger one would take holes for sky.
VOID = 12

_SAMPLE_SIZE = 50_000  # the most galaxies around which the density and the scatter are measured
_DENSITY_NEIGHBOUR = 10  # the neighbour whose distance measures the density
#: The density times the area out to the tenth neighbour has a gamma distribution with this median.
_MEDIAN_COUNT = 9.67
_SCATTER_NEIGHBOURS = 3  # with which each galaxy's shape is compared


def choose_field(
    galaxies: Galaxies, *, pixel: float | None = None, smoothing: float | None = None
) -> Field:
    """The grid, footprint, smoothing and shape noise that suit a catalogue.

    The paper's pixel is scaled to keep the paper's number of galaxies in a pixel. Its smoothing
    length is scaled to keep the paper's noise in a smoothing circle. Both factors are rounded to
    powers of 2^¼, so that a mock like the paper's gets exactly the paper's values.

    ``pixel`` and ``smoothing``, in arcminutes, override those choices. An `InputError` refuses a
    pixel that is far finer than the galaxies could fill, and a smoothing longer than the field.
    """
    position = galaxies.position
    weight = galaxies.weight
    tree = KDTree(np.column_stack([position.real, position.imag]), balanced_tree=False)
    stride = len(galaxies) // _SAMPLE_SIZE + 1
    # Column 0 of each result is the sampled galaxy itself.
    distances, neighbours = tree.query(tree.data[::stride], k=_DENSITY_NEIGHBOUR + 1)
    median_area = np.pi * np.median(distances[:, -1]) ** 2
    density = _MEDIAN_COUNT / max(median_area, 1e-12)
    scatter = _shape_scatter(galaxies, neighbours)

    # Both are relative to the paper's. Unequal weights add to the noise of a mean.
    spacing = np.sqrt(PAPER_DENSITY / density)
    noise = max(1, scatter / PAPER_SCATTER) * np.sqrt(np.mean(weight**2)) / weight.mean()
    default_smoothing = PAPER_SMOOTHING * _rounded(spacing * noise)
    default_pixel = PAPER_PIXEL * _rounded(spacing)

    if pixel:
        _check_pixel(pixel, default_pixel, position)
    grid = _grid(position, pixel or default_pixel)
    if smoothing:
        _check_smoothing(smoothing, default_smoothing, grid)
    void_radius = np.sqrt(VOID / (np.pi * density))
    covered = _footprint(tree, grid, void_radius)
    source_width = min(1.0, PAPER_WIDTH * scatter / PAPER_SCATTER)
    return Field(grid, covered, smoothing or default_smoothing, source_width, float(scatter))


def _shape_scatter(galaxies: Galaxies, neighbours: Array) -> float:
    """The rms of one component of ε, from the differences between neighbouring galaxies.

    Neighbours are lensed alike, so the lens cancels. Each row of ``neighbours`` holds the index of
    a galaxy, and then those of its neighbours from the nearest outwards.
    """
    sampled = galaxies[neighbours[:, 0]]
    nearest = galaxies[neighbours[:, 1 : _SCATTER_NEIGHBOURS + 1]]
    pair_weights = sampled.weight[:, None] * nearest.weight
    squared_differences = abs2(sampled.epsilon[:, None] - nearest.epsilon)
    # Each difference holds the variance four times: two galaxies, with two components each.
    return np.sqrt(np.average(squared_differences, weights=pair_weights) / 4)


def _rounded(factor: float) -> float:
    """``factor`` rounded to a whole power of 2^¼."""
    return float(2 ** (np.round(4 * np.log2(factor)) / 4))


def _check_pixel(pixel: float, default: float, position: Array) -> None:
    """Refuse a ``pixel`` (arcminutes) that would take long and leave nearly every pixel empty."""
    area = np.ptp(position.real) * np.ptp(position.imag)
    finest = _as_printed(min(default / MOST_REFINEMENT, np.sqrt(area) / QUICK_SIDE))
    if pixel < finest:
        raise InputError(
            f"--pixel {pixel:g} is far finer than {position.size} galaxies can fill: the limit "
            f"here is {finest:g}′. Give at least that, in arcminutes, or drop --pixel to get "
            f"{default:.2g}′"
        )


def _check_smoothing(smoothing: float, default: float, grid: Grid) -> None:
    """Refuse a ``smoothing`` (arcminutes) that averages all the galaxies at every point."""
    longest = _as_printed(max(grid.side, default))
    if smoothing > longest:
        raise InputError(
            f"--smoothing {smoothing:g} is longer than the field, and would leave no map: the "
            f"limit here is {longest:g}′. Give less, in arcminutes, or drop --smoothing to get "
            f"{default:.2g}′"
        )


def _as_printed(limit: float) -> float:
    """``limit`` to two figures, so that the value which a message states is itself allowed."""
    return float(f"{limit:.2g}")


def _grid(position: Array, pixel: float) -> Grid:
    """The smallest grid with this ``pixel`` (arcminutes) that encloses every ``position``."""
    width = float(np.ptp(position.real))
    height = float(np.ptp(position.imag))
    nx = width / pixel + 1
    ny = height / pixel + 1
    if nx * ny > MOST_POINTS or min(nx, ny) < FEWEST_POINTS - 1:
        raise InputError(
            f"a pixel of {pixel:.3g}′ on a field of {width:.3g}′ × {height:.3g}′ makes a grid of "
            f"{nx:.0f} × {ny:.0f}; the limits are {FEWEST_POINTS} a side and 4096² in all. Change "
            "--pixel, or cut stray rows with --keep"
        )
    corner = position.real.min() + 1j * position.imag.min()
    centre = complex(corner + (width + 1j * height) / 2)
    return Grid.covering(width, height, pixel, centre)


def _footprint(tree: KDTree, grid: Grid, void_radius: float) -> Array:
    """A boolean map of the points that have data, given the ``tree`` of the galaxies' positions.

    A hole is a circle of twice ``void_radius`` (arcminutes) with no galaxy; smaller gaps are
    bridged. A point has data if it lies outside every hole, or very near a galaxy.
    """
    points = np.stack([grid.points.real, grid.points.imag], axis=-1)
    to_nearest_galaxy, _ = tree.query(points, distance_upper_bound=3 * void_radius + grid.pixel)
    # The outermost points may lie a little beyond the galaxies; that is no gap.
    to_nearest_galaxy[[0, -1]] -= grid.pixel / 2
    to_nearest_galaxy[:, [0, -1]] -= grid.pixel / 2

    hole_radius = 2 * void_radius
    hole_centres = to_nearest_galaxy > hole_radius
    if not hole_centres.any():
        return np.ones(grid.shape, bool)
    to_nearest_centre = ndimage.distance_transform_edt(~hole_centres) * grid.pixel
    outside_holes = to_nearest_centre > hole_radius
    near_a_galaxy = to_nearest_galaxy < void_radius / 2
    return outside_holes | near_a_galaxy
