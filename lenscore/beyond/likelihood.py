"""A map fitted to the individual galaxies, in the spirit of Seitz, Schneider & Bartelmann 1998."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from lenscore.beyond.binned import linear
from lenscore.beyond.minimise import minimise
from lenscore.beyond.posterior import Posterior
from lenscore.beyond.prior import Prior
from lenscore.beyond.settings import Settings
from lenscore.beyond.shape_models import ExactChi, GaussianEpsilon
from lenscore.physics import Array
from lenscore.physics.galaxies import Galaxies
from lenscore.physics.reconstruction import Reconstruction

#: Each try's floors, and the height in κ of its starting bumps. A good fit ends the tries.
TRIES = ((0.2, 0.04), 0.05), ((0.2, 0.04), 0), ((0.08, 0.02), 0), ((0.4, 0.1, 0.03), 0.02)
FIRST_LENGTH = 2.5  # arcminutes, at the paper's density; the evidence then adjusts it
ROUGH, FINE = 2.0, 0.1  # tolerances in ln(posterior), for the early stages and the last
REFIT = 0.01  # a bootstrap sample that stopped early would stay too close to the original
RUNS = 25, 35, 50, 80, 120, 200  # steps between renewals of the preconditioner
MASS_BIAS = 0.005  # on mocks, the prior moves this share of the mass from the peak to its flanks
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


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedMap(Reconstruction):
    """A reconstruction with the `Fit` behind it, from which `refit` resumes."""

    state: Fit


def likelihood(galaxies: Galaxies, settings: Settings) -> FittedMap:
    """The most probable positive map, given the galaxies and a prior that favours smooth ln κ.

    The status is "converged", "not converged", or "poor fit in the core" if neighbouring galaxies
    there share their residuals, as they do when the fit has settled on the wrong parity.
    """
    posterior, tries = Posterior(galaxies, settings), []
    for floors, height in TRIES:
        fit = _solve(posterior, settings, floors, _first_guess(posterior, settings, height))
        prior = fit.prior(posterior.log_kappa(fit.x))[0]  # each try has its own: leave it out
        tries.append((posterior(fit.x, fit.noise, fit.prior)[0] - prior, fit))
        fit = min(tries, key=lambda attempt: attempt[0])[1]
        if (doubt := _clumping(posterior, fit)) < DOUBTFUL:
            break
    result = _as_map(posterior, settings, fit)
    return replace(result, status="poor fit in the core") if doubt > POOR else result


def refit(galaxies: Galaxies, settings: Settings, fit: Fit, rng: np.random.Generator) -> FittedMap:
    """Resume from a ``fit`` to other weights, with the prior centred on a draw from itself."""
    posterior = Posterior(galaxies, settings)
    x = fit.x if posterior.free else np.append(fit.x[:-1], posterior.sheet)
    fit = _finish(posterior, replace(fit, x=x, prior=fit.prior.displaced(rng)), REFIT)
    return _as_map(posterior, settings, fit)


def _as_map(posterior: Posterior, settings: Settings, fit: Fit) -> FittedMap:
    status = "converged" if fit.converged else "not converged"
    kappa, gamma = (_coarsened(values, posterior.step) for values in posterior.maps(fit.x))
    result = FittedMap(settings.grid, kappa, gamma, status, state=fit, mass_bias=MASS_BIAS)
    return result.with_sheet(fit.x[-1])


def _coarsened(values: Array, step: int) -> Array:
    """The fit's map at every ``step``-th point, averaged if that would skip over its structure."""
    # Galaxies see the map through bilinear interpolation, which smooths it by a²∇²/12.
    values = values + ndimage.laplace(values, mode="nearest") / 12
    return ndimage.gaussian_filter(values, np.sqrt(max(step**2 - 4, 0) / 12))[::step, ::step]


def _first_guess(posterior: Posterior, settings: Settings, height: float) -> Fit:
    """A nearly flat map, with a prior and noise levels that suit the catalogue."""
    assert settings.anchor
    rough = linear(posterior.galaxies, settings).kappa
    rough -= rough[settings.anchor.region].mean()
    typical = posterior.target + rough[settings.covered].mean()
    mean = np.log(max(posterior.target, 0.6 * typical))  # a skewed κ has its median below its mean
    prior = Prior(posterior.grid, mean, FIRST_LENGTH * posterior.spacing)
    # Low bumps on the linear map's peaks let a compact clump grow in an empty field. The linear
    # map itself would be a worse start than a flat one: its core leads to the wrong parity.
    bumps = np.zeros(prior.grid.shape)
    excess = np.clip(rough - 2 * rough[settings.anchor.region].std(), 0, height)
    bumps[posterior.inner] = excess.ravel()[settings.grid.cells(posterior.field.points)]
    start = ndimage.gaussian_filter(np.log(np.exp(mean) + bumps), 3)
    scatter = max(settings.scatter, LEAST_SCATTER)
    return Fit(np.append(start, posterior.sheet), GaussianEpsilon(scatter, scatter), prior)


def _solve(posterior: Posterior, settings: Settings, floors: tuple[float, ...], fit: Fit) -> Fit:
    """Fit first with the likelihood of χ, which finds the parity, and then with that of ε."""
    for stage, floor in enumerate((*floors, None)):
        settings.progress("likelihood fit", stage / (len(floors) + 2))
        shapes = (
            ExactChi(max(settings.source_width, LEAST_SOURCE_WIDTH), floor) if floor else fit.noise
        )
        fit = _converge(posterior, fit, shapes, ROUGH)
        noise = GaussianEpsilon.fitted(posterior.galaxies, posterior.expected(fit.x)[0])
        prior = fit.prior.updated(posterior.log_kappa(fit.x), posterior.information(fit.x, noise))
        fit = Fit(fit.x, noise, prior)
    fit = _finish(posterior, fit, FINE)
    settings.progress("likelihood fit", 1)
    return fit


def _finish(posterior: Posterior, fit: Fit, tolerance: float) -> Fit:
    """The last stage, in which each galaxy keeps the variance that it has reached."""
    shapes = replace(fit.noise, held=posterior.means(fit.x)[0])
    return _converge(posterior, fit, shapes, tolerance)


def _converge(
    posterior: Posterior, fit: Fit, shapes: ExactChi | GaussianEpsilon, tolerance: float
) -> Fit:
    """Minimise in runs of growing length, with a preconditioner that suits the map so far."""
    objective = partial(posterior, shapes=shapes, prior=fit.prior)
    # ln(posterior) sums over the galaxies, so a large catalogue needs a tolerance to match.
    tolerance *= max(1, len(posterior.galaxies) / 10_000)
    free = posterior.free and isinstance(shapes, GaussianEpsilon)
    for steps in RUNS:
        precondition = posterior.preconditioner(fit.x, fit.noise, fit.prior, free)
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
