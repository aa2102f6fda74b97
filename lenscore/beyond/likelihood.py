"""A map fitted to the individual galaxies, in the spirit of Seitz, Schneider & Bartelmann 1998."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from lenscore.beyond.binned import linear
from lenscore.beyond.haloes import Haloes, pixel_means
from lenscore.beyond.minimise import minimise
from lenscore.beyond.posterior import Posterior
from lenscore.beyond.prior import SPREAD_ABOUT_HALOES, Prior
from lenscore.beyond.settings import Settings
from lenscore.beyond.shape_models import ExactChi, GaussianEpsilon
from lenscore.physics import Array
from lenscore.physics.galaxies import Galaxies
from lenscore.physics.local import add_mass_sheet
from lenscore.physics.reconstruction import Reconstruction

#: Each try's floors, and the height in κ of its starting bumps. A good fit ends the tries.
TRIES = ((0.2, 0.04), 0.05), ((0.2, 0.04), 0), ((0.08, 0.02), 0), ((0.4, 0.1, 0.03), 0.02)
#: The same from fitted haloes, with a shift of their ln κ for the height. They know the parity.
TRIES_FROM_HALOES = ((0,), 0), ((0.2, 0.04), 0), ((0.4, 0.1, 0.03), -0.5)
FIRST_LENGTH = 2.5  # arcminutes, at the paper's density; the evidence then adjusts it
ROUGH, FINE = 2.0, 0.1  # tolerances in ln(posterior), for the early stages and the last
REFIT = 0.1  # a sample that stopped early would stay too close to the original
RUNS = 25, 35, 50, 80, 120, 200  # steps between renewals of the preconditioner
LEAST_SCATTER, LEAST_SOURCE_WIDTH = 0.05, 0.15  # assumed even of circular sources
STRONG = 0.4  # the |ε| that a lens causes in its core
DOUBTFUL, POOR = 2.0, 3.5  # standard deviations of `_clumping`


@dataclass(frozen=True, eq=False)
class Fit:
    """A solution, with the noise levels and the prior that were measured on the way to it."""

    x: Array
    noise: GaussianEpsilon
    prior: Prior
    converged: bool = False
    means: Array = field(default_factory=lambda: np.zeros((1, 1)))  # set each galaxy's variance


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedMap(Reconstruction):
    """A reconstruction with the `Fit` behind it, from which `refit` resumes.

    If it stands on ``haloes``, only its ``rest`` is interpolated, so their cusps stay sharp.
    """

    state: Fit
    haloes: Haloes | None = None
    rest: Reconstruction | None = None

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """κ and γ at any positions."""
        if not (self.haloes and self.rest):
            return super().__call__(positions)
        (kappa, gamma), (more_kappa, more_gamma) = self.haloes(positions), self.rest(positions)
        return kappa + more_kappa, gamma + more_gamma

    def with_sheet(self, sheet: float) -> Self:
        """After the mass-sheet transformation (4.10) with λ = ``sheet``."""
        moved = super().with_sheet(sheet)
        if not (self.haloes and self.rest):
            return moved
        haloes = replace(self.haloes, sheet=add_mass_sheet(self.haloes.sheet, sheet))
        kappa, gamma = (1 - sheet) * self.rest.kappa, (1 - sheet) * self.rest.gamma
        return replace(moved, haloes=haloes, rest=replace(self.rest, kappa=kappa, gamma=gamma))


def likelihood(galaxies: Galaxies, settings: Settings) -> FittedMap:
    """The most probable positive map, given the galaxies and a prior that favours smooth ln κ.

    The status is "converged", "not converged", or "poor fit in the core" if neighbouring galaxies
    there share their residuals, as they do when the fit has settled on the wrong parity.
    """
    posterior, tries = Posterior(galaxies, settings), []
    for floors, height in TRIES_FROM_HALOES if posterior.haloes else TRIES:
        fit = _solve(posterior, settings, floors, _first_guess(posterior, settings, height))
        prior = fit.prior(posterior.log_kappa(fit.x))[0]  # each try has its own: leave it out
        tries.append((posterior(fit.x, fit.noise, fit.prior)[0] - prior, fit))
        fit = min(tries, key=lambda attempt: attempt[0])[1]
        if (doubt := _clumping(posterior, fit)) < DOUBTFUL:
            break
    result = _as_map(posterior, settings, fit)
    return replace(result, status="poor fit in the core") if doubt > POOR else result


def with_more_noise(galaxies: Galaxies, result: FittedMap, rng: np.random.Generator) -> Galaxies:
    """The galaxies, with a second helping of the noise that the fit has measured."""
    variance = result.state.noise.variance(result.state.means.mean(axis=0))
    noise = rng.normal(size=2 * len(galaxies)).view(complex)
    noise *= np.sqrt(variance * galaxies.weight.mean() / galaxies.weight)
    return replace(galaxies, epsilon=galaxies.epsilon + noise)


def refit(sample: Galaxies, settings: Settings, fit: Fit, rng: np.random.Generator) -> FittedMap:
    """Resume a ``fit`` on a noisier ``sample``, with the prior centred on a draw from itself.

    For a linear model that gives an exact draw from the posterior.
    """
    posterior = Posterior(sample, settings)
    prior = replace(fit.prior, mean=np.log(posterior.base)) if posterior.haloes else fit.prior
    x = fit.x + np.ravel(prior.mean - fit.prior.mean)
    start = replace(fit, x=x, prior=prior.displaced(rng))
    shapes = replace(fit.noise, held=fit.means)
    return _as_map(posterior, settings, _converge(posterior, start, shapes, REFIT))


def _as_map(posterior: Posterior, settings: Settings, fit: Fit) -> FittedMap:
    status, grid = "converged" if fit.converged else "not converged", settings.grid
    extra = np.exp(posterior.log_kappa(fit.x)) - posterior.base
    fine = extra[posterior.inner], posterior.shear(extra)
    rest = Reconstruction(
        grid, _coarsened(fine[0], posterior.step), _coarsened(fine[1], posterior.step)
    )
    haloes = posterior.haloes
    kappa, gamma = pixel_means(haloes, grid.points, grid.pixel) if haloes else (0, 0)
    result = FittedMap(
        grid, rest.kappa + kappa, rest.gamma + gamma, status, state=fit, haloes=haloes, rest=rest
    )
    return result.with_sheet(posterior.sheet)


def _coarsened(values: Array, step: int) -> Array:
    """The fit's map at every ``step``-th point, averaged if that would skip over its structure."""
    # Galaxies see the map through bilinear interpolation, which smooths it by a²∇²/12.
    values = values + ndimage.laplace(values, mode="nearest") / 12
    return ndimage.gaussian_filter(values, np.sqrt(max(step**2 - 4, 0) / 12))[::step, ::step]


def _first_guess(posterior: Posterior, settings: Settings, height: float) -> Fit:
    """The haloes or a nearly flat map, with a prior and noise levels that suit the catalogue."""
    assert settings.anchor
    scatter, length = max(settings.scatter, LEAST_SCATTER), FIRST_LENGTH * posterior.spacing
    noise = GaussianEpsilon(scatter, scatter)
    if posterior.haloes:
        base = np.log(posterior.base)
        prior = Prior(posterior.grid, base, length, spread=SPREAD_ABOUT_HALOES)
        return Fit(base.ravel() + height, noise, prior)
    rough = linear(posterior.galaxies, settings).kappa
    rough -= rough[settings.anchor.region].mean()
    typical = posterior.target + rough[settings.covered].mean()
    mean = np.log(max(posterior.target, 0.6 * typical))  # a skewed κ has its median below its mean
    prior = Prior(posterior.grid, mean, length)
    # Low bumps on the linear map's peaks let a compact clump grow in an empty field. The linear
    # map itself would be a worse start than a flat one: its core leads to the wrong parity.
    bumps = np.zeros(prior.grid.shape)
    excess = np.clip(rough - 2 * rough[settings.anchor.region].std(), 0, height)
    bumps[posterior.inner] = excess.ravel()[settings.grid.cells(posterior.field.points)]
    start = ndimage.gaussian_filter(np.log(np.exp(mean) + bumps), 3)
    return Fit(start.ravel(), noise, prior)


def _solve(posterior: Posterior, settings: Settings, floors: tuple[float, ...], fit: Fit) -> Fit:
    """Fit with the likelihood of χ at each floor, which finds the parity, and then with that of ε.

    A floor of 0 is one more round with ε. At the end each galaxy keeps the variance it has reached.
    """
    for stage, floor in enumerate((*floors, 0)):
        settings.progress("likelihood fit", stage / (len(floors) + 2))
        shapes = ExactChi(max(settings.source_width, LEAST_SOURCE_WIDTH), floor)
        held = replace(fit.noise, held=posterior.means(fit.x)[0] if posterior.haloes else None)
        fit = _converge(posterior, fit, shapes if floor else held, ROUGH)
        noise = GaussianEpsilon.fitted(posterior.galaxies, posterior.expected(fit.x)[0])
        prior = fit.prior.updated(posterior.log_kappa(fit.x), posterior.information(fit.x, noise))
        fit = Fit(fit.x, noise, prior)
    fit = replace(fit, means=posterior.means(fit.x)[0])
    fit = _converge(posterior, fit, replace(fit.noise, held=fit.means), FINE)
    settings.progress("likelihood fit", 1)
    return fit


def _converge(
    posterior: Posterior, fit: Fit, shapes: ExactChi | GaussianEpsilon, tolerance: float
) -> Fit:
    """Minimise in runs of growing length, with a preconditioner that suits the map so far."""
    objective = partial(posterior, shapes=shapes, prior=fit.prior)
    # ln(posterior) sums over the galaxies, so a large catalogue needs a tolerance to match.
    tolerance *= max(1, len(posterior.galaxies) / 10_000)
    for steps in RUNS:
        precondition = posterior.preconditioner(fit.x, fit.noise, fit.prior)
        x, converged = minimise(objective, fit.x, precondition, tolerance, steps)
        fit = replace(fit, x=x, converged=converged)
        if converged:
            break
    return fit


def _clumping(posterior: Posterior, fit: Fit) -> float:
    """How strongly neighbours' residuals agree where the lens is strong, in standard deviations."""
    mean = posterior.expected(fit.x)[0]
    strong = np.abs(mean) > STRONG
    if strong.sum() < 10:
        return 0.0
    position, residual = posterior.galaxies.position[strong], posterior.galaxies.epsilon - mean
    residual = (residual * np.sqrt(posterior.weight))[strong]
    tree = KDTree(np.column_stack([position.real, position.imag]))
    products = (residual[:, None] * np.conj(residual[tree.query(tree.data, k=4)[1][:, 1:]])).real
    variance = 2 * np.sum(products**2)  # most pairs come twice
    return float(products.sum() / np.sqrt(variance + 1e-300))
