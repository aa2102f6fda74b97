"""The table of methods, and the step that they share: fixing the mass sheet."""

from collections.abc import Callable
from dataclasses import replace

from lenscore.beyond.binned import linear, linear_peak
from lenscore.beyond.finite_field import finite_step
from lenscore.beyond.likelihood import likelihood
from lenscore.beyond.settings import Settings
from lenscore.beyond.sheet import SheetRule, anchored, outer_profile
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


def invert(galaxies: Galaxies, method: str, settings: Settings) -> Reconstruction:
    """A map by any method, with the sheet that the settings' anchor asks for."""
    assert settings.anchor
    return anchored(METHODS[method](galaxies, settings), settings.anchor)


def reconstruct(
    galaxies: Galaxies,
    method: str = "likelihood",
    settings: Settings | None = None,
    rule: SheetRule = outer_profile,
) -> Reconstruction:
    """A map from galaxies alone, with its sheet fixed by ``rule``. Settings default to theirs."""
    settings = settings or choose_settings(galaxies)
    anchor = rule(galaxies, settings, linear_peak(galaxies, settings))
    return invert(galaxies, method, replace(settings, anchor=anchor))
