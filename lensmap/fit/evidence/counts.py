"""The mass sheet from the number of galaxies, after Broadhurst, Taylor & Peacock (1995).

Magnification μ spreads the galaxies apart, and lifts faint ones into the sample. For counts that
rise as 10^(S m) with magnitude, an unlensed density N becomes n = N \\|μ\\|^(2.5 S − 1).
"""

import numpy as np
from scipy import ndimage
from scipy.optimize import minimize_scalar
from scipy.spatial import KDTree

from lenscore.errors import InputError
from lenscore.experiment.field import Field
from lenscore.physics import AnyLens, Array, Galaxies, Grid
from lenscore.physics.local import add_mass_sheet, jacobian_determinant
from lensmap.fit.evidence.terms import MeanKappa

LEAST_POWER = 0.2  # of |2.5 S − 1|; below it, counts hardly respond to the lens
#: An empty circle marks a mask if it should hold this many galaxies. Fewer go missing by chance.
VOID = 10
#: The area left out around an empty circle's centre, in radii of that circle. The margin costs
#: area, but clears a mask's corners.
VOID_MARGIN = 1.5
#: The core, where det A is below this, is left out. There μ depends on every detail of the lens.
LEAST_JACOBIAN = 0.1
MOST_POINTS = 600  # along the side of the grid that measures areas; more are finer, and slower
SHEETS = -0.5, 0.7  # the range of λ that is searched

_SHEET_STEP = 0.01  # in λ, for the likelihood's second derivative
_EFFICIENCY_QUANTILES = 1 / 8, 3 / 8, 5 / 8, 7 / 8  # stand for the spread of source redshifts
_MASK_ROUNDS = 3  # of finding the masks and the density, each of which depends on the other


def density_power(slope: float) -> float:
    """The exponent 1 − 2.5 S in n/N = \\|det A\\|^(1 − 2.5 S), for the count slope S = ``slope``.

    A slope too near 0.4, where magnification leaves the counts unchanged, is an error.
    """
    power = 1 - 2.5 * slope
    if abs(power) < LEAST_POWER:
        raise InputError(
            f"at a --count-slope of {slope:g}, so near 0.4, magnification hardly changes the "
            "counts: select galaxies with a slope below 0.32 or above 0.48, or use another --sheet"
        )
    return power


def kappa_from_counts(
    galaxies: Galaxies, field: Field, haloes: AnyLens, density: float, slope: float
) -> MeanKappa:
    """The mean κ outside the core and the masks, with its error, from the galaxies' positions.

    The positions are taken as a Poisson process, of ``density`` per square arcminute without the
    lens and with the count ``slope`` S. The one parameter fitted is the λ of the mass-sheet
    transformation (4.10), applied to ``haloes``. Its error comes from the likelihood's curvature.
    """
    power = density_power(slope)
    grid, counted = counted_area(galaxies, field, haloes, power)
    is_counted = counted.flat[grid.cells(galaxies.position)]
    positions = galaxies.position[is_counted]
    if not positions.size:
        raise InputError("no galaxies are left to count outside the core: use another --sheet")
    efficiencies = np.quantile(galaxies.efficiency, _EFFICIENCY_QUANTILES)[:, None]
    lens_at_galaxies = haloes(positions)
    lens_on_grid = haloes(grid.points[counted])

    def cost(sheet: float) -> float:
        """−ln p of the Poisson process, up to a constant."""
        on_grid = _relative_density(lens_on_grid, sheet, efficiencies, power)
        at_galaxies = _relative_density(lens_at_galaxies, sheet, efficiencies, power)
        expected_count = density * grid.pixel**2 * on_grid.sum()
        return float(expected_count - np.log(at_galaxies).sum())

    sheet = minimize_scalar(cost, bounds=SHEETS, method="bounded").x
    lowest_sheet, highest_sheet = SHEETS
    if not lowest_sheet + _SHEET_STEP < sheet < highest_sheet - _SHEET_STEP:
        observed_density = positions.size / counted.sum() / grid.pixel**2
        raise InputError(
            f"the field holds {observed_density:.3g} galaxies per "
            f"arcmin², which no mass sheet can make of {density:g}: check --field-density, which "
            "must be for the same cuts, and --count-slope"
        )
    second_difference = cost(sheet + _SHEET_STEP) - 2 * cost(sheet) + cost(sheet - _SHEET_STEP)
    sheet_error = _SHEET_STEP / np.sqrt(second_difference)

    region = field.covered & counted.flat[grid.cells(field.grid.points)]
    halo_kappa, _ = haloes(field.grid.points[region])
    mean_halo_kappa = float(halo_kappa.mean())
    mean_kappa = add_mass_sheet(mean_halo_kappa, float(sheet))
    kappa_error = float(sheet_error * (1 - mean_halo_kappa))
    origin = (
        f"from the counts ({density:g} per arcmin2, slope {slope:g}), outside the core and masks"
    )
    return MeanKappa(field.grid, region, mean_kappa, origin, kappa_error)


def _relative_density(
    lens: tuple[Array, Array], sheet: float, efficiencies: Array, power: float
) -> Array:
    """n/N behind a ``lens``, given as κ and γ, after the transformation with λ = ``sheet``.

    The result is averaged over the sources' lensing ``efficiencies``, which form a column.
    """
    kappa, gamma = lens
    kappa = efficiencies * add_mass_sheet(kappa, sheet)
    gamma = efficiencies * (1 - sheet) * gamma
    determinant = np.abs(jacobian_determinant(kappa, gamma))
    inverse_magnification = np.maximum(determinant, LEAST_JACOBIAN / 10)
    return np.mean(inverse_magnification**power, axis=0)


def counted_area(
    galaxies: Galaxies, field: Field, haloes: AnyLens, power: float
) -> tuple[Grid, Array]:
    """A fine grid, and a boolean map of its points that are clear of the core, edges and masks.

    Masks and edges are found as circles with no galaxies. A circle is judged by the number that it
    should hold behind the ``haloes``, where the density follows det A to the given ``power``. So
    depletion by the lens is not taken for a mask, and a mask does not count as depletion.
    """
    position = galaxies.position
    separation = field.grid.pixel * np.sqrt(field.covered.sum() / len(galaxies))
    grid = _counting_grid(field.grid, separation)
    pixel_area = grid.pixel**2
    tree = KDTree(np.column_stack([position.real, position.imag]))
    to_nearest_galaxy, _ = tree.query(np.stack([grid.points.real, grid.points.imag], axis=-1))

    kappa, gamma = haloes(grid.points)
    determinant = jacobian_determinant(kappa, gamma)
    outside_core = (kappa < 1) & (determinant > LEAST_JACOBIAN)
    relative_density = np.where(outside_core, determinant, LEAST_JACOBIAN) ** power

    cells = grid.cells(position)
    unlensed_density = 1 / separation**2
    for _ in range(_MASK_ROUNDS):
        void_radius = np.sqrt(VOID / (np.pi * unlensed_density * relative_density))
        not_void = (to_nearest_galaxy < void_radius) | ~outside_core
        to_nearest_void = ndimage.distance_transform_edt(not_void) * grid.pixel
        counted = outside_core & (to_nearest_void > VOID_MARGIN * void_radius)
        count = max(counted.flat[cells].sum(), 1)
        effective_area = max(relative_density[counted].sum() * pixel_area, pixel_area)
        unlensed_density = count / effective_area
    return grid, counted


def _counting_grid(field_grid: Grid, separation: float) -> Grid:
    """A grid that resolves the galaxies' mean ``separation``, in arcminutes.

    It reaches beyond the field, so that the field's edges show as empty circles, as masks do.
    """
    pixel = max(separation / 3, field_grid.side / MOST_POINTS)
    rim = 10 * separation
    width = np.ptp(field_grid.x) + rim
    height = np.ptp(field_grid.y) + rim
    return Grid.covering(width, height, pixel, field_grid.centre)
