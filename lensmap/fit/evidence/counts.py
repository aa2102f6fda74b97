"""The mass sheet from the number of galaxies, after Broadhurst, Taylor & Peacock (1995).

Magnification μ spreads the galaxies apart, and lifts faint ones into the sample. For counts that
rise as 10^(S m) with magnitude, that leaves n = N \\|μ\\|^(2.5 S − 1) of N per unit area.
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
VOID = 10  # galaxies missing from a circle that mark a mask; fewer go missing by chance
VOID_MARGIN = 1.5  # times that circle's radius is left out: costs area, but clears a mask's corners
LEAST_JACOBIAN = 0.1  # marks the core, which is left out; lower, μ depends on every detail of it
MOST_POINTS = 600  # along the side of the grid that measures areas; more are finer, and slower
SHEETS = -0.5, 0.7  # the range of λ that is searched


def density_power(slope: float) -> float:
    """The power of \\|det A\\| = 1/\\|μ\\| that the density follows, for the count slope S."""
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
    """The field's mean κ, from the sheet under ``haloes`` that best explains where galaxies lie.

    They are taken as a Poisson process, of ``density`` per square arcminute without the lens.
    """
    power = density_power(slope)
    grid, counted = counted_area(galaxies, field, haloes, power)
    inside = galaxies.position[counted.flat[grid.cells(galaxies.position)]]
    if not inside.size:
        raise InputError("no galaxies are left to count outside the core: use another --sheet")
    strengths = np.quantile(galaxies.efficiency, [1 / 8, 3 / 8, 5 / 8, 7 / 8])[:, None]
    seen, everywhere = haloes(inside), haloes(grid.points[counted])

    def relative(lens: tuple[Array, Array], sheet: float) -> Array:
        kappa, gamma = strengths * add_mass_sheet(lens[0], sheet), strengths * (1 - sheet) * lens[1]
        size = np.maximum(np.abs(jacobian_determinant(kappa, gamma)), LEAST_JACOBIAN / 10)
        return np.mean(size**power, axis=0)

    def cost(sheet: float) -> float:
        expected = density * grid.pixel**2 * relative(everywhere, sheet).sum()
        return float(expected - np.log(relative(seen, sheet)).sum())

    sheet, step = minimize_scalar(cost, bounds=SHEETS, method="bounded").x, 0.01
    if not SHEETS[0] + step < sheet < SHEETS[1] - step:
        raise InputError(
            f"the field holds {inside.size / counted.sum() / grid.pixel**2:.3g} galaxies per "
            f"arcmin², which no mass sheet can make of {density:g}: check --field-density, which "
            "must be for the same cuts, and --count-slope"
        )
    error = step / np.sqrt(cost(sheet + step) - 2 * cost(sheet) + cost(sheet - step))
    region = field.covered & counted.flat[grid.cells(field.grid.points)]
    kappa = float(haloes(field.grid.points[region])[0].mean())
    origin = (
        f"from the counts ({density:g} per arcmin2, slope {slope:g}), outside the core and masks"
    )
    lifted = add_mass_sheet(kappa, float(sheet))
    return MeanKappa(field.grid, region, lifted, origin, float(error * (1 - kappa)))


def counted_area(
    galaxies: Galaxies, field: Field, haloes: AnyLens, power: float
) -> tuple[Grid, Array]:
    """A fine grid, and the points of it that lie clear of the core, the edges and the masks.

    An empty circle is judged by the galaxies that the lens should have left in it. So a depletion
    is not taken for a mask, and a mask does not count as a depletion.
    """
    coarse, position = field.grid, galaxies.position
    apart = coarse.pixel * np.sqrt(field.covered.sum() / len(galaxies))
    pixel, rim = max(apart / 3, coarse.side / MOST_POINTS), 10 * apart
    grid = Grid.covering(np.ptp(coarse.x) + rim, np.ptp(coarse.y) + rim, pixel, coarse.centre)
    tree = KDTree(np.column_stack([position.real, position.imag]))
    gap = tree.query(np.stack([grid.points.real, grid.points.imag], axis=-1))[0]
    kappa, gamma = haloes(grid.points)
    outside = (kappa < 1) & (jacobian_determinant(kappa, gamma) > LEAST_JACOBIAN)
    shape = np.where(outside, jacobian_determinant(kappa, gamma), LEAST_JACOBIAN) ** power
    level, cells = 1 / apart**2, grid.cells(position)
    for _ in range(3):  # the density and the masks each depend on the other
        radius = np.sqrt(VOID / (np.pi * level * shape))
        clear = ndimage.distance_transform_edt((gap < radius) | ~outside) * pixel
        counted = outside & (clear > VOID_MARGIN * radius)
        level = max(counted.flat[cells].sum(), 1) / max(shape[counted].sum() * pixel**2, pixel**2)
    return grid, counted
