"""Functions as earlier releases called them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lenscore.beyond.binned import linear_peak
from lenscore.beyond.finite_field import finite_step
from lenscore.beyond.settings import Settings
from lenscore.beyond.sheet import SheetRule, outer_profile
from lenscore.mapping import methods, paper_methods, uncertainty
from lenscore.paper import extrapolation, linear
from lenscore.paper.masses import enclosed_mass
from lenscore.paper.nonlinear import damp
from lenscore.physics import Array, kernel, local
from lenscore.physics.galaxies import Galaxies
from lenscore.physics.lenses import PowerLaw
from lenscore.physics.reconstruction import Reconstruction


def mean_chi(galaxies: Galaxies, settings: Settings, *, length: float | None = None) -> Array:
    """`paper.linear.mean_chi`, with the grid and Δθ from ``settings``."""
    grid, covered, width = settings.grid, settings.covered, length or settings.smoothing
    return linear.mean_chi(galaxies, grid, smoothing=width, adaptive=not length, covered=covered)


def kernel_inversion(gamma: Array, window_size: float = 0.5) -> tuple[Array, Array]:
    """κ from γ, with a window of ``window_size`` pixels, and the shear of that κ."""
    kappa = kernel.kappa_from_shear(gamma, window_size=window_size).real
    return kappa, kernel.shear_from_kappa(kappa)


def iterate(
    delta: Array,
    galaxies: Galaxies,
    settings: Settings,
    *,
    invert: Callable[[Array], tuple[Array, Array]] = kernel_inversion,
    damped: bool = True,
) -> Reconstruction:
    """The parity iteration, with its step made from ``invert``."""

    def step(delta: Array, kappa: Array, sign: Array) -> tuple[Array, Array, Array]:
        measured = local.shear_from_distortion(delta, kappa, sign)
        kappa, gamma = invert(damp(measured) if damped else measured)
        return kappa, gamma, local.parity(kappa, gamma)

    return paper_methods.iterate(delta, galaxies, settings, step)


def iterate_finite(delta: Array, galaxies: Galaxies, settings: Settings) -> Reconstruction:
    """The parity iteration with the finite-field step."""
    assert settings.anchor
    step = finite_step(settings.covered, settings.anchor)
    return paper_methods.iterate(delta, galaxies, settings, step)


def extend(delta: Array, settings: Settings, profile: PowerLaw) -> tuple[Array, Settings]:
    """`paper.extrapolation.extend`, from settings to settings."""
    extended, wide = extrapolation.extend(delta, settings.grid, profile, covered=settings.covered)
    return extended, settings.on(wide)


class Errors(NamedTuple):
    """Standard deviations of κ at each grid point, and of the mass within each radius."""

    kappa: Array
    mass: Array


def bootstrap(
    galaxies: Galaxies,
    method: str,
    settings: Settings,
    rule: SheetRule,
    result: Reconstruction,
    apertures: tuple[complex, Array],
    *,
    count: int,
    rng: np.random.Generator,
) -> Errors:
    """`uncertainty.errors` of a map, and of its masses around a centre."""
    centre = linear_peak(galaxies, settings)
    inversion = uncertainty.Inversion(galaxies, method, settings, rule, centre, None, result)
    return Errors(
        *uncertainty.errors(
            inversion, lambda r: [r.kappa, enclosed_mass(r, *apertures)], count, rng
        )
    )


def reconstruct(
    galaxies: Galaxies,
    method: str = "likelihood",
    settings: Settings | None = None,
    rule: SheetRule = outer_profile,
) -> Reconstruction:
    """`methods.reconstruct`, with the outer profile as its default rule."""
    return methods.reconstruct(galaxies, method, settings, rule)
