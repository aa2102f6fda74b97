"""Rules for the mass sheet, which shapes at one redshift leave free. Each gives a `MeanKappa`."""

import numpy as np
from scipy.optimize import least_squares

from lenscore.errors import InputError
from lenscore.experiment.field import Field
from lenscore.experiment.method import FIT_BEYOND
from lenscore.physics import Array, Galaxies
from lenscore.physics.lenses import AnyLens, PowerLaw
from lensmap.fit.evidence.shape_models import mean_epsilon
from lensmap.fit.evidence.terms import MeanKappa

#: The share of the footprint, farthest from the peak, whose mean κ is fixed. More would average
#: more noise away, but reach in to where the model's errors are larger.
OUTERMOST = 0.3
OUTER_SLOPE = 3.0  # a halo that has been cut off, and has a finite mass
SHALLOW_SLOPE = 2.0  # an NFW halo that goes on for ever; it shows how much the choice matters
WHERE = f"the outermost {OUTERMOST:.0%} of the field"


def outer_profile(
    galaxies: Galaxies, field: Field, centre: complex, slope: float = OUTER_SLOPE
) -> MeanKappa:
    """The mean κ of the outskirts according to Eq. (4.11), fitted to the shapes around ``centre``.

    Shapes can hardly tell a shallow profile from a steep one on a sheet, so p = ``slope`` is
    assumed. The profile's own centre is fitted, since a merger's peak is not its centre of mass.
    """
    galaxies, grid, inner = galaxies.undiluted, field.grid, FIT_BEYOND * field.extent
    cells, radius = grid.cells(galaxies.position), np.abs(grid.points - centre)
    weight = grid.total(cells, galaxies.weight)
    used = (radius > inner) & (weight > 0)
    sums = grid.total(cells, galaxies.weight * galaxies.epsilon)[used]
    points, weight = grid.points[used], weight[used]

    def profile(values: Array) -> PowerLaw:
        kappa, core, x, y = values * [1, inner, inner, inner]
        return PowerLaw(centre + x + 1j * y, kappa * np.hypot(inner, core) ** slope, core, slope)

    def misfit(values: Array) -> Array:
        kappa, gamma = profile(values)(points)
        return (np.sqrt(weight) * (mean_epsilon(1 - kappa, gamma)[0] - sums / weight)).view(float)

    bounds = [0, 0.02, -0.5, -0.5], [0.9, 1.5, 0.5, 0.5]
    fitted = profile(least_squares(misfit, [0.1, 0.5, 0, 0], bounds=bounds, ftol=1e-12).x)
    region = outermost(field, centre)
    kappa = float(fitted(grid.points[region])[0].mean().round(5))  # the rest depends on SciPy
    if kappa > 0.5 or used.sum() < 8:
        raise InputError(
            "the field has no outskirts from which to fix the mass sheet: check the shapes and "
            "--pixel, or give a mean κ with --annulus"
        )
    return MeanKappa(grid, region, kappa, f"from a fitted outer profile, in {WHERE}")


def outskirts_of(model: AnyLens, field: Field, centre: complex, origin: str) -> MeanKappa:
    """The mean κ that a ``model`` has in the outskirts around ``centre``."""
    region = outermost(field, centre)
    kappa = float(model(field.grid.points[region])[0].mean())
    return MeanKappa(field.grid, region, kappa, f"{origin} {WHERE}")


def outermost(field: Field, centre: complex) -> Array:
    """The part of the footprint that is farthest from ``centre``."""
    radius = np.abs(field.grid.points - centre)
    return field.covered & (radius >= np.quantile(radius[field.covered], 1 - OUTERMOST))


def annulus(field: Field, centre: complex, inner: float, outer: float, kappa: float) -> MeanKappa:
    """A known mean ``kappa`` between two radii (arcminutes) around ``centre``."""
    radius = np.abs(field.grid.points - centre)
    region = field.covered & (radius >= inner) & (radius <= outer)
    if not region.any():
        raise InputError(
            f"the annulus from {inner:g}′ to {outer:g}′ holds no data: widen it, within the "
            f"{radius[field.covered].max():.3g}′ that the field reaches from the centre"
        )
    origin = f"as given, in the annulus from {inner:g} to {outer:g} arcmin"
    return MeanKappa(field.grid, region, kappa, origin)
