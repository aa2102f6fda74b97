"""A map fitted to the individual galaxies, in the spirit of Seitz, Schneider & Bartelmann 1998."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from lenscore.physics import Array, Galaxies, Grid, Reconstruction
from lenscore.physics.local import add_mass_sheet
from lenscore.support.progress import report
from lensmap.fit.evidence.shape_models import LEAST_SCATTER, ExactChi, GaussianEpsilon
from lensmap.fit.evidence.terms import Shapes
from lensmap.fit.haloes.halo_sum import HaloSum
from lensmap.fit.inversions.binned import linear_kappa
from lensmap.fit.pixels.minimise import minimise
from lensmap.fit.pixels.posterior import Posterior
from lensmap.fit.pixels.prior import SPREAD_ABOUT_HALOES, Prior
from lensmap.fit.problem import Problem

CONVERGED, NOT_CONVERGED, POOR_CORE = "converged", "not converged", "poor fit in the core"
TWO_CORES = "core in doubt"
#: Each try's floors for `ExactChi`, and the height in κ of its starting bumps. A good fit ends the
#: tries, so a further one costs time only for a hard lens.
TRIES = ((0.2, 0.04), 0.05), ((0.2, 0.04), 0), ((0.08, 0.02), 0), ((0.4, 0.1, 0.03), 0.02)
#: The same from fitted haloes, with a shift of their ln κ for the height. They know the parity.
TRIES_FROM_HALOES = ((0,), 0), ((0.2, 0.04), 0), ((0.4, 0.1, 0.03), -0.5)
FIRST_LENGTH = 2.5  # the prior's, in arcminutes at the paper's density; the evidence adjusts it
ROUGH, FINE = 2.0, 0.1  # tolerances in ln(posterior), early and last; tighter ones cost steps
REFIT = 0.1  # the same for a draw, which would stay too close to the map if it stopped early
RUNS = 25, 35, 50, 80, 120, 200  # steps between new preconditioners, each of which resets L-BFGS
LEAST_SOURCE_WIDTH = 0.15  # assumed even of circular sources, whose likelihood is all spikes
STRONG = 0.4  # the |ε| or κ that marks a core; lower would dilute its test with the outskirts
#: Standard deviations of `_clumping` that call for another try, and for a warning. Lower ones
#: would catch more wrong cores, and more right ones too.
DOUBTFUL, POOR = 2.0, 3.5


@dataclass(frozen=True, eq=False)
class Fit:
    """ln κ as the vector ``x``, with the noise levels and the prior that were measured with it."""

    x: Array
    noise: GaussianEpsilon
    prior: Prior
    converged: bool = False


class SharpMap(Reconstruction):
    """A map that was fitted to the data one by one. It has no smoothing, and holds in holes too."""


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedMap(SharpMap):
    """A reconstruction with the `Fit` behind it, from which `refit` resumes.

    It is the sum of any ``haloes`` and a ``rest``. Only that is interpolated, so cusps stay sharp.
    """

    state: Fit
    haloes: HaloSum | None
    rest: Reconstruction

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """κ and γ at any positions."""
        if not self.haloes:
            return super().__call__(positions)
        (kappa, gamma), (more_kappa, more_gamma) = self.haloes(positions), self.rest(positions)
        return kappa + more_kappa, gamma + more_gamma

    def with_sheet(self, sheet: float) -> Self:
        """After the mass-sheet transformation (4.10) with λ = ``sheet``."""
        moved = super().with_sheet(sheet)
        if not self.haloes:
            return moved
        haloes = self.haloes.on_sheet(add_mass_sheet(self.haloes.sheet, sheet))
        kappa, gamma = (1 - sheet) * self.rest.kappa, (1 - sheet) * self.rest.gamma
        return replace(moved, haloes=haloes, rest=replace(self.rest, kappa=kappa, gamma=gamma))


def likelihood(problem: Problem) -> FittedMap:
    """The most probable positive map, given the galaxies and a prior that favours smooth ln κ.

    The status is "converged", "not converged", or "poor fit in the core" if neighbouring galaxies
    there share their residuals, as they do when the fit has settled on the wrong parity.
    """
    posterior, tries = Posterior(problem), []
    width = max(problem.field.source_width, LEAST_SOURCE_WIDTH)
    for floors, height in TRIES_FROM_HALOES if posterior.haloes else TRIES:
        fit = _fit_in_stages(posterior, width, floors, _first_guess(posterior, problem, height))
        prior = fit.prior(posterior.log_kappa(fit.x))[0]  # each try has its own: leave it out
        tries.append((posterior(fit.x, replace(fit.noise, held=None), fit.prior)[0] - prior, fit))
        fit = min(tries, key=lambda attempt: attempt[0])[1]
        if (doubt := _clumping(posterior, fit)) < DOUBTFUL:
            break
    result = _as_map(posterior, problem.field.grid, fit)
    return replace(result, status=POOR_CORE) if doubt > POOR else result


def with_more_noise(galaxies: Galaxies, result: FittedMap, rng: np.random.Generator) -> Galaxies:
    """The galaxies, with new noise added to their shapes, as large as the fit has measured."""
    noise = result.state.noise
    variance = noise.variance(np.array(noise.held).mean(axis=0), galaxies.purity)
    return Shapes(galaxies, variance * galaxies.weight.mean()).redrawn(rng).galaxies


def refit(problem: Problem, fit: Fit, rng: np.random.Generator | None = None) -> FittedMap:
    """Resume a ``fit`` on other shapes. With ``rng``, the prior is centred on a draw from itself.

    For a linear model and noisier galaxies, that gives an exact draw from the posterior.
    """
    posterior = Posterior(problem)
    prior = replace(fit.prior, mean=np.log(posterior.base)) if posterior.haloes else fit.prior
    x = fit.x + np.ravel(prior.mean - fit.prior.mean)
    start = replace(fit, x=x, prior=prior.displaced(rng) if rng else prior)
    return _as_map(posterior, problem.field.grid, _converge(posterior, start, fit.noise, REFIT))


def _as_map(posterior: Posterior, grid: Grid, fit: Fit) -> FittedMap:
    status = CONVERGED if fit.converged else NOT_CONVERGED
    extra = np.exp(posterior.log_kappa(fit.x)) - posterior.base
    fine = extra[posterior.inner], posterior.shear(extra)
    rest = Reconstruction(
        grid, _coarsened(fine[0], posterior.step), _coarsened(fine[1], posterior.step)
    )
    haloes = posterior.haloes
    kappa, gamma = haloes.pixel_means(grid) if haloes else (0, 0)
    result = FittedMap(
        grid, rest.kappa + kappa, rest.gamma + gamma, status, state=fit, haloes=haloes, rest=rest
    )
    return result.with_sheet(posterior.sheet)


def _coarsened(values: Array, step: int) -> Array:
    """The fit's map at every ``step``-th point, averaged if that would skip over its structure."""
    # Galaxies see the map through bilinear interpolation, which smooths it by a²∇²/12.
    values = values + ndimage.laplace(values, mode="nearest") / 12
    return ndimage.gaussian_filter(values, np.sqrt(max(step**2 - 4, 0) / 12))[::step, ::step]


def _first_guess(posterior: Posterior, problem: Problem, height: float) -> Fit:
    """The haloes or a nearly flat map, with a prior and noise levels that suit the catalogue."""
    galaxies, field, outskirts = problem.galaxies, problem.field, problem.level.region
    scatter, length = max(field.scatter, LEAST_SCATTER), FIRST_LENGTH * field.spacing(len(galaxies))
    noise = GaussianEpsilon(scatter, scatter)
    if posterior.haloes:
        base = np.log(posterior.base)
        prior = Prior(posterior.grid, base, length, spread=SPREAD_ABOUT_HALOES)
        return Fit(base.ravel() + height, noise, prior)
    rough = linear_kappa(galaxies, field)
    rough -= rough[outskirts].mean()
    typical = posterior.target + rough[field.covered].mean()
    mean = np.log(max(posterior.target, 0.6 * typical))  # a skewed κ has its median below its mean
    prior = Prior(posterior.grid, mean, length)
    # Low bumps on the linear map's peaks let a compact clump grow in an empty field. The linear
    # map itself would be a worse start than a flat one: its core leads to the wrong parity.
    bumps = np.zeros(prior.grid.shape)
    excess = np.clip(rough - 2 * rough[outskirts].std(), 0, height)
    bumps[posterior.inner] = excess.ravel()[field.grid.cells(posterior.observed.points)]
    start = ndimage.gaussian_filter(np.log(np.exp(mean) + bumps), 3)
    return Fit(start.ravel(), noise, prior)


def _fit_in_stages(posterior: Posterior, width: float, floors: tuple[float, ...], fit: Fit) -> Fit:
    """Fit with the likelihood of χ at each floor, which finds the parity, and then with that of ε.

    A floor of 0 is one more round with ε. At the end each galaxy keeps the variance it has reached.
    """
    for stage, floor in enumerate((*floors, 0)):
        report("likelihood fit", stage / (len(floors) + 2))
        shapes = ExactChi(width, floor)
        held = replace(fit.noise, held=posterior.means(fit.x)[0] if posterior.haloes else None)
        fit = _converge(posterior, fit, shapes if floor else held, ROUGH)
        noise = GaussianEpsilon.fitted(posterior.galaxies, posterior.expected(fit.x)[0])
        prior = fit.prior.updated(posterior.log_kappa(fit.x), posterior.information(fit.x, noise))
        fit = Fit(fit.x, noise, prior)
    noise = replace(fit.noise, held=posterior.means(fit.x)[0])
    fit = _converge(posterior, replace(fit, noise=noise), noise, FINE)
    report("likelihood fit", 1)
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
    kappa = posterior.lens_at(*posterior.maps(fit.x))[0][0]
    strong = np.maximum(np.abs(mean), kappa) > STRONG  # |ε| is small again in the very centre
    if strong.sum() < 10:
        return 0.0
    position, residual = posterior.galaxies.position[strong], posterior.galaxies.epsilon - mean
    residual = (residual * np.sqrt(posterior.weight))[strong]
    tree = KDTree(np.column_stack([position.real, position.imag]))
    products = (residual[:, None] * np.conj(residual[tree.query(tree.data, k=4)[1][:, 1:]])).real
    variance = 2 * np.sum(products**2)  # most pairs come twice
    return float(products.sum() / np.sqrt(variance + 1e-300))
