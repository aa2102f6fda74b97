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
from lensmap.fit.pixels.prior import Prior
from lensmap.fit.problem import CONVERGED, NOT_CONVERGED, POOR_CORE, Problem

#: The tries at a fit without haloes. Each gives the floors of `ExactChi`, one for each stage, and
#: the height in κ of the bumps on the starting map. The first good fit ends the tries, so the later
#: tries cost time only for a hard lens.
TRIES = (
    ((0.2, 0.04), 0.05),
    ((0.2, 0.04), 0),
    ((0.08, 0.02), 0),
    ((0.4, 0.1, 0.03), 0.02),
)
#: The tries that start from fitted haloes. Each gives the floors, and a shift of the haloes' ln κ.
#: None may skip `ExactChi`: the arcs would hold the haloes' critical curves in place, whatever
#: lumps there are, and the misfit would pass for noise.
TRIES_FROM_HALOES = (
    ((0.2, 0.04), 0),
    ((0.4, 0.1, 0.03), -0.5),
)
#: The prior's first correlation length, in arcminutes at the paper's density of galaxies. Without
#: haloes, each stage moves the length towards the highest evidence.
FIRST_LENGTH = 2.5

# Tolerances in ln(posterior). Tighter ones cost more steps.
ROUGH = 2.0  # for the early stages
FINE = 0.1  # for the last stage
REFIT = 0.1  # for a posterior draw, which would stay too close to the map if it stopped early

#: The steps in each run of the minimiser. Each run has a new preconditioner, which resets L-BFGS.
RUNS = 25, 35, 50, 80, 120, 200
LEAST_SOURCE_WIDTH = 0.15  # the least R of Eq. (2.22); circular sources' likelihood is all spikes
STRONG = 0.4  # the |ε| or κ that marks the core; a lower value dilutes its test with the outskirts

# Thresholds on `_clumping`, in standard deviations. Lower ones would catch more wrong cores, and
# would flag more correct ones too.
DOUBTFUL = 2.0  # calls for another try
POOR = 3.5  # gives the status POOR_CORE

_MEDIAN_OVER_MEAN = 0.6  # assumed of κ, whose skewed distribution has its median below its mean
_BUMP_THRESHOLD = 2  # standard deviations of the linear map's outskirts, above which a bump starts
_BUMP_SMOOTHING = 3  # pixels; the σ of the Gaussian that smooths the starting map
_LARGE_CATALOGUE = 10_000  # galaxies, above which the tolerances grow with their number
_FEWEST_IN_CORE = 10  # galaxies, below which the core is not tested
_NEIGHBOURS = 3  # with which each residual in the core is compared


@dataclass(frozen=True, eq=False)
class Fit:
    """The state of a pixel fit: ``x``, the flattened map of ln κ, and its hyperparameters.

    ``noise`` and ``prior`` are estimated along with the map. ``converged`` says whether the last
    minimisation met its tolerance.
    """

    x: Array
    noise: GaussianEpsilon
    prior: Prior
    converged: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedMap(Reconstruction):
    """A reconstruction that keeps its `Fit` as ``state``, from which `refit` resumes.

    With ``haloes``, the map is their sum with ``rest``, the difference that the pixels make. Only
    ``rest`` is interpolated between grid points, so the haloes' cusps stay sharp.
    """

    state: Fit
    haloes: HaloSum | None
    rest: Reconstruction

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """κ and γ at any positions, given as x + iy in arcminutes."""
        if not self.haloes:
            return super().__call__(positions)
        halo_kappa, halo_gamma = self.haloes(positions)
        rest_kappa, rest_gamma = self.rest(positions)
        return halo_kappa + rest_kappa, halo_gamma + rest_gamma

    def with_sheet(self, sheet: float) -> Self:
        """This map after the mass-sheet transformation (4.10) with λ = ``sheet``."""
        transformed = super().with_sheet(sheet)
        if not self.haloes:
            return transformed
        # The haloes carry the added constant, so the rest is only scaled.
        haloes = self.haloes.on_sheet(add_mass_sheet(self.haloes.sheet, sheet))
        rest_kappa = (1 - sheet) * self.rest.kappa
        rest_gamma = (1 - sheet) * self.rest.gamma
        rest = replace(self.rest, kappa=rest_kappa, gamma=rest_gamma)
        return replace(transformed, haloes=haloes, rest=rest)


def likelihood(problem: Problem) -> FittedMap:
    """The most probable positive map, given the galaxies and a prior that favours smooth ln κ.

    A fit can settle on the wrong parity in the core, and neighbouring galaxies there then have
    correlated residuals. In that case the fit is tried from other starts, and the best is kept.

    The status is "converged", "not converged", or "poor fit in the core" if the residuals of the
    best try are still strongly correlated.
    """
    posterior = Posterior(problem)
    source_width = max(problem.field.source_width, LEAST_SOURCE_WIDTH)
    tries = TRIES_FROM_HALOES if posterior.haloes else TRIES
    scored_fits = []
    for floors, height in tries:
        start = _first_guess(posterior, problem, height)
        fit = _fit_in_stages(posterior, source_width, floors, start)
        scored_fits.append((_cost_without_prior(posterior, fit), fit))
        _, best = min(scored_fits, key=lambda scored: scored[0])
        clumping = _clumping(posterior, best)
        if clumping < DOUBTFUL:
            break
    result = _as_map(posterior, problem.field.grid, best)
    if clumping > POOR:
        return replace(result, status=POOR_CORE)
    return result


def with_more_noise(galaxies: Galaxies, result: FittedMap, rng: np.random.Generator) -> Galaxies:
    """The galaxies with Gaussian noise added to their shapes, of the fitted variance."""
    noise = result.state.noise
    variance = noise.variance_of(galaxies, np.array(noise.held))
    # The fit's variance is for a galaxy of mean weight, and that of `Shapes` for a weight of 1.
    shapes = Shapes(galaxies, variance * galaxies.weight.mean())
    return shapes.redrawn(rng).galaxies


def refit(problem: Problem, fit: Fit, deviation: Array | float = 0.0) -> FittedMap:
    """Resume a ``fit`` on a ``problem`` with other shapes or haloes, keeping its hyperparameters.

    The prior's mean is moved by ``deviation``. If that is drawn from the prior, and the shapes come
    from `with_more_noise`, the result is a posterior draw, which is exact for a linear model.
    """
    posterior = Posterior(problem)
    prior = fit.prior
    if posterior.haloes:
        prior = replace(prior, mean=np.log(posterior.base))
    x = fit.x + np.ravel(prior.mean - fit.prior.mean)  # keeps the map's offset from the haloes
    start = replace(fit, x=x, prior=replace(prior, mean=prior.mean + deviation))
    refitted = _converge(posterior, start, fit.noise, REFIT)
    return _as_map(posterior, problem.field.grid, refitted)


def _cost_without_prior(posterior: Posterior, fit: Fit) -> float:
    """The cost by which tries are compared. It omits the prior, since each try has its own."""
    prior_cost, _ = fit.prior(posterior.log_kappa(fit.x))
    total_cost, _ = posterior(fit.x, replace(fit.noise, held=None), fit.prior)
    return total_cost - prior_cost


def _as_map(posterior: Posterior, grid: Grid, fit: Fit) -> FittedMap:
    """The ``fit`` as a map on the field's own ``grid``, with the mass sheet applied."""
    excess = np.exp(posterior.log_kappa(fit.x)) - posterior.base  # κ beyond that of any haloes
    rest_kappa = _coarsened(excess[posterior.inner], posterior.step)
    rest_gamma = _coarsened(posterior.shear(excess), posterior.step)
    rest = Reconstruction(grid, rest_kappa, rest_gamma)

    haloes = posterior.haloes
    halo_kappa, halo_gamma = haloes.pixel_means(grid) if haloes else (0, 0)
    kappa = rest_kappa + halo_kappa
    gamma = rest_gamma + halo_gamma
    status = CONVERGED if fit.converged else NOT_CONVERGED
    result = FittedMap(grid, kappa, gamma, status, state=fit, haloes=haloes, rest=rest)
    return result.with_sheet(posterior.sheet)


def _coarsened(values: Array, step: int) -> Array:
    """A fine map at every ``step``-th point. A step above 2 skips structure, so it is averaged."""
    # Galaxies see the map through bilinear interpolation, which smooths it by a²∇²/12.
    as_seen = values + ndimage.laplace(values, mode="nearest") / 12
    sigma = np.sqrt(max(step**2 - 4, 0) / 12)
    return ndimage.gaussian_filter(as_seen, sigma)[::step, ::step]


def _first_guess(posterior: Posterior, problem: Problem, height: float) -> Fit:
    """The start of a try, with a prior and noise levels that suit the catalogue.

    With haloes, the map is their ln κ plus ``height``. Without, it is flat but for bumps of up to
    ``height`` in κ.
    """
    field = problem.field
    scatter = max(field.scatter, LEAST_SCATTER)
    noise = GaussianEpsilon(scatter, scatter)
    length = FIRST_LENGTH * field.spacing(len(problem.galaxies))
    if posterior.haloes:
        prior = Prior.about_haloes(posterior.grid, posterior.base, length, problem.fitted)
        return Fit(np.ravel(prior.mean) + height, noise, prior)
    flat_log_kappa, start = _flat_map_with_bumps(posterior, problem, height)
    return Fit(start.ravel(), noise, Prior(posterior.grid, flat_log_kappa, length))


def _flat_map_with_bumps(
    posterior: Posterior, problem: Problem, height: float
) -> tuple[float, Array]:
    """A typical ln κ, and a map of ln κ at that level with bumps on the linear map's peaks.

    The bumps, at most ``height`` in κ, let a compact clump grow in an empty field. The linear map
    itself would be a worse start than a flat map: its core leads to the wrong parity.
    """
    field = problem.field
    outskirts = problem.level.region
    linear = linear_kappa(problem.galaxies, field)
    linear -= linear[outskirts].mean()
    mean_kappa = posterior.target + linear[field.covered].mean()
    flat_log_kappa = np.log(max(posterior.target, _MEDIAN_OVER_MEAN * mean_kappa))

    threshold = _BUMP_THRESHOLD * linear[outskirts].std()
    peaks = np.clip(linear - threshold, 0, height)
    bumps = np.zeros(posterior.grid.shape)
    bumps[posterior.inner] = peaks.ravel()[field.grid.cells(posterior.observed.points)]
    log_kappa = np.log(np.exp(flat_log_kappa) + bumps)
    return flat_log_kappa, ndimage.gaussian_filter(log_kappa, _BUMP_SMOOTHING)


def _fit_in_stages(
    posterior: Posterior, source_width: float, floors: tuple[float, ...], fit: Fit
) -> Fit:
    """Fit with the likelihood of χ at each floor, which finds the parity, and then with that of ε.

    The noise levels and the prior are estimated anew after each stage. A last, finer minimisation
    holds each galaxy's variance at the value reached.
    """
    stage_floors = (*floors, None)  # None stands for the likelihood of ε
    for stage, floor in enumerate(stage_floors):
        report("likelihood fit", stage / (len(stage_floors) + 1))
        shapes: ExactChi | GaussianEpsilon
        if floor:
            shapes = ExactChi(source_width, floor)
        elif posterior.haloes:
            shapes = _noise_with_held_variance(posterior, fit)
        else:
            shapes = replace(fit.noise, held=None)
        fit = _converge(posterior, fit, shapes, ROUGH)
        fit = _with_updated_hyperparameters(posterior, fit)

    noise = _noise_with_held_variance(posterior, fit)
    fit = _converge(posterior, replace(fit, noise=noise), noise, FINE)
    report("likelihood fit", 1)
    return fit


def _noise_with_held_variance(posterior: Posterior, fit: Fit) -> GaussianEpsilon:
    """The fit's noise model, with each galaxy's variance fixed at its value for the present map."""
    mean_shapes, _ = posterior.means(fit.x)
    return replace(fit.noise, held=mean_shapes)


def _with_updated_hyperparameters(posterior: Posterior, fit: Fit) -> Fit:
    """The same map, with the noise levels fitted to its residuals and the prior updated."""
    expected_shapes, _ = posterior.expected(fit.x)
    noise = GaussianEpsilon.fitted(posterior.galaxies, expected_shapes)
    information = posterior.information(fit.x, noise)
    prior = fit.prior.updated(posterior.log_kappa(fit.x), information)
    return Fit(fit.x, noise, prior)


def _converge(
    posterior: Posterior, fit: Fit, shapes: ExactChi | GaussianEpsilon, tolerance: float
) -> Fit:
    """Minimise in runs of growing length, each with a preconditioner that suits the map so far."""
    objective = partial(posterior, shapes=shapes, prior=fit.prior)
    # ln(posterior) sums over the galaxies, so a large catalogue needs a tolerance to match.
    tolerance *= max(1, len(posterior.galaxies) / _LARGE_CATALOGUE)
    for steps in RUNS:
        precondition = posterior.preconditioner(fit.x, fit.noise, fit.prior)
        x, converged = minimise(objective, fit.x, precondition, tolerance, steps)
        fit = replace(fit, x=x, converged=converged)
        if converged:
            break
    return fit


def _clumping(posterior: Posterior, fit: Fit) -> float:
    """The correlation of neighbouring galaxies' residuals in the core, in standard deviations.

    The result is 0 if the core holds too few galaxies to tell.
    """
    galaxies = posterior.galaxies
    expected_shapes, _ = posterior.expected(fit.x)
    kappa, _ = posterior.lens_at(*posterior.maps(fit.x))[0]
    # κ is tested too, since |ε| is small again in the very centre.
    in_core = np.maximum(np.abs(expected_shapes), kappa) > STRONG
    if in_core.sum() < _FEWEST_IN_CORE:
        return 0.0

    position = galaxies.position[in_core]
    residual = ((galaxies.epsilon - expected_shapes) * np.sqrt(posterior.weight))[in_core]
    tree = KDTree(np.column_stack([position.real, position.imag]))
    _, nearest = tree.query(tree.data, k=_NEIGHBOURS + 1)
    neighbours = nearest[:, 1:]  # the nearest of all is the galaxy itself
    products = (residual[:, None] * np.conj(residual[neighbours])).real
    variance = 2 * np.sum(products**2)  # most pairs are counted twice
    return float(products.sum() / np.sqrt(variance + 1e-300))
