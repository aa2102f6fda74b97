"""Other functions, as earlier releases called them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

from lenscore.paper.nonlinear import damp, step_with
from lenscore.physics import Array, Galaxies, Reconstruction, kernel
from lenscore.released.settings import Settings
from lenscore.support.progress import reporting
from lensmap.fit import solve
from lensmap.fit.evidence.counts import kappa_from_counts
from lensmap.fit.evidence.terms import MeanKappa
from lensmap.fit.field import choose_field
from lensmap.fit.haloes.search import fit_model, halo_prior
from lensmap.fit.inversions.binned import linear_peak
from lensmap.fit.problem import Problem


def choose_settings(
    galaxies: Galaxies, *, pixel: float | None = None, smoothing: float | None = None
) -> Settings:
    """`choose_field`, as settings."""
    return Settings(**vars(choose_field(galaxies, pixel=pixel, smoothing=smoothing)))


def kernel_inversion(gamma: Array, window_size: float = 0.5) -> tuple[Array, Array]:
    """κ from γ, with a window of ``window_size`` pixels, and the shear of that κ."""
    kappa = kernel.kappa_from_shear(gamma, window_size=window_size).real
    return kappa, kernel.shear_from_kappa(kappa)


def iterate(
    delta: Array,
    galaxies: Galaxies,
    settings: Any,
    *,
    invert: Callable[[Array], tuple[Array, Array]] = kernel_inversion,
    damped: bool = True,
) -> Reconstruction:
    """The parity iteration, with its step made from ``invert``."""
    step = partial(step_with, lambda gamma: invert(damp(gamma) if damped else gamma)[0])
    return settings.paper.iterate(delta, galaxies, step)


def linear(galaxies: Galaxies, settings: Any) -> Reconstruction:
    """The linear map, with no haloes and no sheet."""
    level = MeanKappa(settings.grid, settings.covered, 0, "")
    return solve.linear(Problem(galaxies, settings, level))


def fit_haloes(
    galaxies: Galaxies,
    settings: Any,
    centre: complex,
    *,
    unit: float | None = None,
    fixed_centre: bool = False,
    free_sheet: bool = False,
) -> Any:
    """`fit_model`, whose best haloes were called ``best.lens``."""
    prior = replace(halo_prior(galaxies, settings, centre, unit), fixed_centre=fixed_centre)
    fit = fit_model(galaxies, settings, prior, free_sheet=free_sheet)
    return SimpleNamespace(best=SimpleNamespace(lens=fit.best.model), detected=fit.detected)


def from_counts(galaxies: Galaxies, settings: Any, density: float, slope: float) -> MeanKappa:
    """`kappa_from_counts`, with the haloes that the settings hold."""
    return kappa_from_counts(galaxies, settings, settings.haloes.on_sheet(0), density, slope)


def reconstruct(
    galaxies: Galaxies, method: str = "likelihood", settings: Any = None, rule: Any = None
) -> Reconstruction:
    """`solve`, with the sheet from the haloes or else from a ``rule`` such as `outer_profile`."""
    settings = settings or choose_settings(galaxies)
    with reporting(settings.progress):
        if rule is None:
            return solve.solve(galaxies, method, field=settings, iteration=settings).map
        level = rule(galaxies, settings, linear_peak(galaxies, settings))
        problem = Problem(galaxies, settings, level, iteration=settings)
        return level.imposed_on(solve.METHODS[method](problem))
