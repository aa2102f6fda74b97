"""Fixing the mass sheet, which shapes at one redshift leave free."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from lenscore.beyond.haloes import Haloes
from lenscore.beyond.settings import Anchor, Settings
from lenscore.beyond.shape_models import mean_epsilon
from lenscore.errors import InputError
from lenscore.physics import Array
from lenscore.physics.galaxies import Galaxies
from lenscore.physics.kernel import kappa_from_shear
from lenscore.physics.lenses import PowerLaw
from lenscore.physics.local import sheet_between
from lenscore.physics.reconstruction import Reconstruction

OUTERMOST = 0.3  # the share of the footprint, farthest from the peak, that anchors the sheet
OUTER_SLOPE = 3.0  # a halo that has been cut off, and has a finite mass
SHALLOW_SLOPE = 2.0  # an NFW halo that goes on for ever; it shows how much the choice matters

#: Takes the galaxies, the settings and the cluster's centre.
SheetRule = Callable[[Galaxies, Settings, complex], Anchor]


def outer_profile(
    galaxies: Galaxies, settings: Settings, centre: complex, slope: float = OUTER_SLOPE
) -> Anchor:
    """The mean κ of the outskirts according to Eq. (4.11), fitted to the shapes around ``centre``.

    Shapes can hardly tell a shallow profile from a steep one on a sheet, so p = ``slope`` is
    assumed. The profile's own centre is fitted, since a merger's peak is not its centre of mass.
    """
    grid, inner = settings.grid, settings.outskirts
    cells, radius = grid.cells(galaxies.position), np.abs(grid.points - centre)
    weight, shapes = grid.total(cells, galaxies.weight), galaxies.weight * galaxies.epsilon
    used = (radius > inner) & (weight > 0)
    sums = (grid.total(cells, shapes.real) + 1j * grid.total(cells, shapes.imag))[used]
    points, weight = grid.points[used], weight[used]

    def profile(values: Array) -> PowerLaw:
        kappa, core, x, y = values * [1, inner, inner, inner]
        return PowerLaw(centre + x + 1j * y, kappa * np.hypot(inner, core) ** slope, core, slope)

    def misfit(values: Array) -> Array:
        kappa, gamma = profile(values)(points)
        return (np.sqrt(weight) * (mean_epsilon(1 - kappa, gamma)[0] - sums / weight)).view(float)

    bounds = [0, 0.02, -0.5, -0.5], [0.9, 1.5, 0.5, 0.5]
    fitted = profile(least_squares(misfit, [0.1, 0.5, 0, 0], bounds=bounds, ftol=1e-12).x)
    region = outermost(settings, centre)
    kappa = float(fitted(grid.points[region])[0].mean().round(5))  # the rest depends on SciPy
    if kappa > 0.5 or used.sum() < 8:
        raise InputError(
            "the field has no outskirts from which to fix the mass sheet: check the shapes and "
            "--pixel, or give a mean κ with --annulus"
        )
    return Anchor(region, kappa)


def from_haloes(galaxies: Galaxies, settings: Settings, centre: complex) -> Anchor:
    """The mean κ of the outskirts according to the fitted haloes, with any sheet that they have."""
    assert settings.haloes, "the haloes must be fitted first"
    region = outermost(settings, centre)
    kappa = float(settings.haloes(settings.grid.points[region])[0].mean())
    return Anchor(region, kappa, haloes=settings.haloes if settings.detected else None)


def from_redshifts(galaxies: Galaxies, settings: Settings, centre: complex) -> Anchor:
    """The same, for haloes that were fitted with a free sheet."""
    return replace(from_haloes(galaxies, settings, centre), free=True)


def outermost(settings: Settings, centre: complex) -> Array:
    """The part of the footprint that is farthest from ``centre``."""
    radius = np.abs(settings.grid.points - centre)
    return settings.covered & (radius >= np.quantile(radius[settings.covered], 1 - OUTERMOST))


def annulus(
    settings: Settings, centre: complex, inner: float, outer: float, kappa: float
) -> Anchor:
    """A known mean ``kappa`` between two radii (arcminutes) around ``centre``."""
    radius = np.abs(settings.grid.points - centre)
    region = settings.covered & (radius >= inner) & (radius <= outer)
    if not region.any():
        raise InputError(
            f"the annulus from {inner:g}′ to {outer:g}′ holds no data: widen it, within the "
            f"{radius[settings.covered].max():.3g}′ that the field reaches from the centre"
        )
    return Anchor(region, kappa)


def anchored(result: Reconstruction, anchor: Anchor) -> Reconstruction:
    """After the transformation (4.10) that gives the anchor's region its mean κ."""
    return result.with_sheet(sheet_between(result.kappa[anchor.region].mean(), anchor.kappa))


def with_outside_shear(
    result: Reconstruction, settings: Settings, haloes: Haloes
) -> Reconstruction:
    """A kernel sum's map, completed by the ``haloes``' shear wherever there are no data.

    That adds nothing at the main halo, since a constant is the anchor's business.
    """
    grid, wide = settings.grid, settings.grid.padded(0.5)
    gamma = haloes(wide.points)[1]
    gamma[grid.within(wide)][settings.covered] = 0
    missing = kappa_from_shear(gamma).real[grid.within(wide)]
    at_halo = missing.flat[grid.cells(np.array(haloes.members[0].centre))]
    return replace(result, kappa=result.kappa + missing - at_halo)
