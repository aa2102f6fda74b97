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

#: The share of the footprint, farthest from the peak, whose mean κ is fixed. A larger share would
#: average more noise away, but reach in to where the model's errors are larger.
OUTERMOST = 0.3
# Slopes p of Eq. (4.11).
OUTER_SLOPE = 3.0  # a halo that has been cut off, and has a finite mass
SHALLOW_SLOPE = 2.0  # an NFW halo that is never cut off; shows how much the choice of p matters
WHERE = f"the outermost {OUTERMOST:.0%} of the field"

_HIGHEST_OUTER_KAPPA = 0.5  # a higher mean κ means that the field does not reach the outskirts
_FEWEST_PIXELS = 8  # with galaxies, to which the outer profile is fitted


def outer_profile(
    galaxies: Galaxies, field: Field, centre: complex, slope: float = OUTER_SLOPE
) -> MeanKappa:
    """The mean κ of the outskirts, from Eq. (4.11) fitted to the shapes far from ``centre``.

    Shapes can hardly tell a shallow profile from a steep profile on a sheet, so p = ``slope`` is
    assumed. The profile's own centre is fitted, since a merger's peak is not its centre of mass.
    """
    galaxies = galaxies.undiluted
    grid = field.grid
    inner_radius = FIT_BEYOND * field.extent
    cells = grid.cells(galaxies.position)
    weight = grid.total(cells, galaxies.weight)
    weighted_shapes = grid.total(cells, galaxies.weight * galaxies.epsilon)
    used = (np.abs(grid.points - centre) > inner_radius) & (weight > 0)
    mean_shapes = weighted_shapes[used] / weight[used]
    profile = _fit_power_law(
        grid.points[used], mean_shapes, weight[used], centre, inner_radius, slope
    )

    region = outermost(field, centre)
    profile_kappa, _ = profile(grid.points[region])
    kappa = float(profile_kappa.mean().round(5))  # further digits depend on SciPy's version
    if kappa > _HIGHEST_OUTER_KAPPA or used.sum() < _FEWEST_PIXELS:
        raise InputError(
            "the field has no outskirts from which to fix the mass sheet: check the shapes and "
            "--pixel, or give a mean κ with --annulus"
        )
    return MeanKappa(grid, region, kappa, f"from a fitted outer profile, in {WHERE}")


def _fit_power_law(
    points: Array, shapes: Array, weight: Array, centre: complex, radius: float, slope: float
) -> PowerLaw:
    """Eq. (4.11) with p = ``slope``, fitted by least squares to the mean ``shapes`` at ``points``.

    The four parameters are κ at ``radius`` arcminutes, the core radius, and the x and y of the
    profile's offset from ``centre``. The three lengths are in units of ``radius``.
    """

    def profile(parameters: Array) -> PowerLaw:
        kappa_at_radius, core, x, y = parameters * [1, radius, radius, radius]
        amplitude = kappa_at_radius * np.hypot(radius, core) ** slope
        return PowerLaw(centre + x + 1j * y, amplitude, core, slope)

    def residuals(parameters: Array) -> Array:
        kappa, gamma = profile(parameters)(points)
        predicted, _ = mean_epsilon(1 - kappa, gamma)
        return (np.sqrt(weight) * (predicted - shapes)).view(float)

    start = [0.1, 0.5, 0, 0]
    lower = [0, 0.02, -0.5, -0.5]
    upper = [0.9, 1.5, 0.5, 0.5]
    solution = least_squares(residuals, start, bounds=(lower, upper), ftol=1e-12)
    return profile(solution.x)


def outskirts_of(model: AnyLens, field: Field, centre: complex, origin: str) -> MeanKappa:
    """The mean κ of a ``model`` in the part of the footprint that is farthest from ``centre``.

    ``origin`` is the start of the phrase that tells the summary where the value came from.
    """
    region = outermost(field, centre)
    kappa, _ = model(field.grid.points[region])
    return MeanKappa(field.grid, region, float(kappa.mean()), f"{origin} {WHERE}")


def outermost(field: Field, centre: complex) -> Array:
    """A boolean map of the share ``OUTERMOST`` of the footprint farthest from ``centre``."""
    radius = np.abs(field.grid.points - centre)
    inner_radius = np.quantile(radius[field.covered], 1 - OUTERMOST)
    return field.covered & (radius >= inner_radius)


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
