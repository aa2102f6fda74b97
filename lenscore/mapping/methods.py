"""The table of methods, and the step that they share: fixing the mass sheet."""

from collections.abc import Callable
from dataclasses import replace

from lenscore.beyond.binned import linear, linear_peak
from lenscore.beyond.finite_field import finite_step
from lenscore.beyond.halo_fit import HaloFit, fit_haloes
from lenscore.beyond.likelihood import likelihood
from lenscore.beyond.settings import Settings
from lenscore.beyond.sheet import (
    SheetRule,
    anchored,
    from_haloes,
    from_redshifts,
    with_outside_shear,
)
from lenscore.mapping.defaults import choose_settings
from lenscore.mapping.paper_methods import estimate_distortion, extrapolated, iterate, nonlinear
from lenscore.physics.galaxies import Galaxies
from lenscore.physics.reconstruction import Reconstruction


def finite_field(galaxies: Galaxies, settings: Settings) -> Reconstruction:
    """From galaxies to κ: Eqs. (2.21) and (2.23), then the finite-field iteration."""
    assert settings.anchor, "the finite-field inversion needs the mass sheet fixed"
    step = finite_step(settings.covered, settings.anchor)
    return iterate(estimate_distortion(galaxies, settings), galaxies, settings, step)


METHODS: dict[str, Callable[[Galaxies, Settings], Reconstruction]] = {
    "linear": linear,
    "nonlinear": nonlinear,
    "extrapolated": extrapolated,
    "finite-field": finite_field,
    "likelihood": likelihood,
}
STOP_AT_THE_EDGE = "linear", "nonlinear"  # they take the shear outside the footprint to be zero


def invert(galaxies: Galaxies, method: str, settings: Settings) -> Reconstruction:
    """A map by any method, with the sheet that the settings' anchor asks for."""
    assert settings.anchor
    result = METHODS[method](galaxies, settings)
    if settings.anchor.haloes and method in STOP_AT_THE_EDGE:
        result = with_outside_shear(result, settings, settings.anchor.haloes)
    return anchored(result, settings.anchor)


def with_haloes(settings: Settings, fit: HaloFit) -> Settings:
    """The settings, told of the fitted haloes."""
    return replace(settings, haloes=fit.best.lens, detected=fit.detected)


def reconstruct(
    galaxies: Galaxies,
    method: str = "likelihood",
    settings: Settings | None = None,
    rule: SheetRule = from_haloes,
) -> Reconstruction:
    """A map from galaxies alone, with its sheet fixed by ``rule``. Settings default to theirs."""
    settings = settings or choose_settings(galaxies)
    centre = linear_peak(galaxies, settings)
    if rule in (from_haloes, from_redshifts) and not settings.haloes:
        fit = fit_haloes(galaxies, settings, centre, free_sheet=rule is from_redshifts)
        settings = with_haloes(settings, fit)
    return invert(galaxies, method, replace(settings, anchor=rule(galaxies, settings, centre)))
