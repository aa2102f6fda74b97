"""The toolkit's functions with the signatures that they had in earlier releases."""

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
    """The result of `choose_field`, as the ``Settings`` that earlier releases used."""
    field = choose_field(galaxies, pixel=pixel, smoothing=smoothing)
    return Settings(**vars(field))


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
    """The parity iteration of §4.1 on a map of the distortion ``delta``.

    ``invert`` takes γ and returns κ and the shear of that κ; only κ is used. If ``damped``, γ is
    first multiplied by the damping factor of Eq. (4.6).
    """

    def kappa_from(gamma: Array) -> Array:
        if damped:
            gamma = damp(gamma)
        return invert(gamma)[0]

    return settings.paper.iterate(delta, galaxies, partial(step_with, kappa_from))


def linear(galaxies: Galaxies, settings: Any) -> Reconstruction:
    """The linear map, with no haloes and no sheet."""
    level = MeanKappa(settings.grid, settings.covered, kappa=0, origin="")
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
    """Fit haloes to the shapes, seeking the main halo at ``centre``.

    `HaloPrior` explains ``unit`` and ``fixed_centre``. The result holds only ``detected``, and the
    best model as ``best.lens``.
    """
    prior = halo_prior(galaxies, settings, centre, unit)
    prior = replace(prior, fixed_centre=fixed_centre)
    fit = fit_model(galaxies, settings, prior, free_sheet=free_sheet)
    best = SimpleNamespace(lens=fit.best.model)
    return SimpleNamespace(best=best, detected=fit.detected)


def from_counts(galaxies: Galaxies, settings: Any, density: float, slope: float) -> MeanKappa:
    """The mean κ from counts, given their unlensed ``density`` per square arcminute and ``slope``.

    The magnification's pattern comes from the settings' haloes, without their mass sheet.
    """
    haloes = settings.haloes.on_sheet(0)
    return kappa_from_counts(galaxies, settings, haloes, density, slope)


def reconstruct(
    galaxies: Galaxies, method: str = "likelihood", settings: Any = None, rule: Any = None
) -> Reconstruction:
    """The map that a ``method`` makes of the galaxies, with its mass sheet fixed.

    Without a ``rule`` this is the map of `solve`, whose sheet comes from fitted haloes. With a rule
    such as `outer_profile`, no haloes are fitted. The rule is given the galaxies, the settings and
    the linear map's peak, and returns the mean κ that fixes the sheet.
    """
    settings = settings or choose_settings(galaxies)
    with reporting(settings.progress):
        if rule is None:
            return solve.solve(galaxies, method, field=settings, iteration=settings).map
        peak = linear_peak(galaxies, settings)
        level = rule(galaxies, settings, peak)
        problem = Problem(galaxies, settings, level, iteration=settings)
        result = solve.METHODS[method](problem)
        return level.imposed_on(result)
