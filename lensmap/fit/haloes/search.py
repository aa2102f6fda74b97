"""The search for the haloes that best explain a catalogue: how many, where, and of what profile."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import logsumexp

from lenscore.experiment.field import Field
from lenscore.paper.distortion import PAPER_SMOOTHING
from lenscore.physics import Array, Galaxies
from lenscore.physics.lenses import summed
from lenscore.support.progress import report
from lensmap.fit.evidence.shape_models import LEAST_SCATTER, GaussianEpsilon, expected
from lensmap.fit.evidence.terms import Term
from lensmap.fit.haloes import cores
from lensmap.fit.haloes.model import MISCENTRING, HaloPrior, MassModel, log_normals
from lensmap.fit.haloes.model_fit import ModelFit, grouped
from lensmap.fit.haloes.optimum import (
    FINE,
    ROUGH,
    Optimum,
    ShapeLikelihood,
    most_probable,
    optimise,
)
from lensmap.fit.inversions.binned import linear_peak, significance

MOST_HALOES = 30  # the evidence ends the search; this limit only bounds its time
#: The S/N of a residual peak above which another halo is tried there. A lower limit tries noise.
WORTH_A_TRY = 3.5
#: This many galaxies nearest to the centre, and as many on the peaks, are fitted one by one. The
#: rest are averaged in cells, which is quicker but would blur a core.
SINGLE = 1500
FOR_THE_NOISE = 5000  # the central galaxies from which the scatter is measured: enough for 1%
#: The lumps of a rough cluster are left to the pixels. A further halo is then tried only apart
#: from it, where its κ is below this.
APART = 0.02
HOPELESS = 20  # a candidate whose ln(evidence) is this far below the best is no longer refined

_CELLS_PER_RADIAN = 14  # and per unit of ln(radius), so that a cell is roughly square
_SPLIT_OFFSETS = 0.3, 0.55  # how far each half of a split halo starts from the centre, over `reach`


def halo_prior(
    galaxies: Galaxies, field: Field, centre: complex | None = None, unit: float | None = None
) -> HaloPrior:
    """The prior on the haloes of a catalogue.

    The main halo is expected at ``centre``, or by default near the peak of the linear map.
    ``unit`` is the `HaloPrior.unit`, if redshifts give it.
    """
    smoothing = PAPER_SMOOTHING * field.resolution(len(galaxies))
    wander = max(smoothing, field.grid.pixel)
    start = linear_peak(galaxies, field) if centre is None else centre
    return HaloPrior(start, field.extent, wander, unit, fixed_centre=centre is not None)


def fit_model(
    galaxies: Galaxies,
    field: Field,
    prior: HaloPrior | None = None,
    terms: tuple[Term, ...] = (),
    free_sheet: bool = False,
) -> ModelFit:
    """Fit one halo, add others while the evidence rises, and keep every competitive solution.

    The search uses the shapes alone, and the other ``terms`` join them in the last fits. With
    ``free_sheet``, λ is fitted from the start, which needs sources with a spread of redshifts.
    The ``prior`` is by default made from the catalogue, with no centre or redshifts given.
    """
    prior = prior or halo_prior(galaxies, field)
    offset = galaxies.position - prior.centre
    signal_to_noise = significance(galaxies, field.filled, 2 * prior.wander)
    signal_at_galaxies = signal_to_noise.flat[field.grid.cells(galaxies.position)]
    cells = _assign_cells(offset, signal_at_galaxies)
    points = grouped(galaxies, cells)
    central_galaxies = galaxies[np.argsort(np.abs(offset))[:FOR_THE_NOISE]]
    refit = partial(_refit_with_measured_noise, points=points, noise_sample=central_galaxies)

    # One model of each profile is fitted, and the two gain their haloes together.
    empty_models = [MassModel(prior, profile, (), {}) for profile in ("NFW", "cored")]
    if free_sheet:
        empty_models = [model.on_sheet(0) for model in empty_models]
    seeds = _first_seeds(signal_to_noise, field, prior)
    single_haloes = _fit_first_halo(empty_models, seeds, points, field)
    single_haloes = [cores.best(fit) for fit in refit(single_haloes)]

    leaders, runners_up = _grow_while_evidence_rises(single_haloes, refit, galaxies, field)
    restarts = _restart_if_trapped(leaders, empty_models)
    candidates = _variants(refit(_hopeful(leaders + runners_up + restarts)))

    log_odds = _log_odds_of_a_cluster(candidates, empty_models[0])
    if terms:
        candidates = _refit_with_terms(candidates, terms)
    return ModelFit(tuple(candidates), log_odds, cells, terms)


def _assign_cells(offset: Array, signal: Array) -> Array:
    """Each galaxy's cell, numbered from 0, given its ``offset`` from the centre and its S/N.

    Cells form a log-polar grid, so each is a 14th of its distance from the centre wide. The
    galaxies that may lie in a core get a cell each: see `SINGLE`.
    """
    nonzero_offset = np.where(offset == 0, 1, offset)
    log_polar = np.log(nonzero_offset) * _CELLS_PER_RADIAN  # ln(radius) + i × angle
    ring = np.floor(log_polar.real)
    sector = np.floor(log_polar.imag)  # a ring has fewer than 100 sectors
    # Shared cells get half-integer labels, which cannot clash with the row numbers used below.
    labels = ring * 100 + sector + 0.5

    nearest = np.argsort(np.abs(offset))[:SINGLE]
    on_peaks = np.argsort(-signal)[:SINGLE]
    single = np.append(nearest, on_peaks)
    labels[single] = single
    _, cells = np.unique(labels, return_inverse=True)
    return cells


def _first_seeds(signal_to_noise: Array, field: Field, prior: HaloPrior) -> list[complex]:
    """Where to start the first halo: at the prior's centre, and at the highest peak of the S/N.

    The peak is left out if a halo could wander there from the centre. If the centre was given,
    only peaks within a plausible miscentring count.
    """
    search_radius = 2.5 * MISCENTRING if prior.fixed_centre else np.inf
    points = field.grid.points
    in_range = np.abs(points - prior.centre) < search_radius
    peak = complex(points.flat[np.argmax(signal_to_noise * in_range)])
    if prior.wander < abs(peak - prior.centre) < search_radius:
        return [prior.centre, peak]
    return [prior.centre]


def _fit_first_halo(
    empty_models: list[MassModel], seeds: list[complex], points: Galaxies, field: Field
) -> list[Optimum]:
    """For each empty model, the best fit of a single halo started at any of the ``seeds``."""
    # The noise has not been measured yet, so every shape is given the same scatter.
    uniform_noise = GaussianEpsilon(0, max(field.scatter, LEAST_SCATTER))
    shapes = ShapeLikelihood(points, uniform_noise)
    fits = []
    for model in empty_models:
        trials = [_add_haloes(model, [seed], shapes) for seed in seeds]
        fits.append(most_probable(trials))
    return fits


def _refit_with_measured_noise(
    fits: list[Optimum], points: Galaxies, noise_sample: Galaxies
) -> list[Optimum]:
    """Measure the noise from the best fit's residuals, and repeat every fit with that noise.

    The noise comes from the single galaxies of ``noise_sample``; the fits use the grouped
    ``points``.
    """
    best_model = most_probable(fits).model
    mean_shapes = expected(noise_sample, *best_model(noise_sample.position))
    noise = GaussianEpsilon.fitted(noise_sample, mean_shapes)
    shapes = ShapeLikelihood(points, noise)
    return [optimise(fit.model.reseeded(), shapes, ROUGH) for fit in fits]


def _grow_while_evidence_rises(
    fits: list[Optimum],
    refit: Callable[[list[Optimum]], list[Optimum]],
    galaxies: Galaxies,
    field: Field,
) -> tuple[list[Optimum], list[Optimum]]:
    """Add one halo at a time to the ``fits``, and ``refit`` them after each accepted halo.

    A cluster that proves rough gets no more, so that the search takes a bounded time.
    Returns the fits with the best number of haloes, and the runners-up: the fits with one halo
    fewer, and any rejected fits with one more.
    """
    runners_up: list[Optimum] = []
    core_searches = 0
    for n_haloes in range(1, MOST_HALOES):
        report("haloes", n_haloes / (n_haloes + 3))  # a guess, since the final number is unknown
        best = most_probable(fits)
        is_rough = cores.is_rough(best, core_searches)
        seeds = _residual_peak(best.model, galaxies, field, APART if is_rough else np.inf)
        in_core = any(cores.within(best.model, seed) for seed in seeds)
        search_core = not is_rough and (in_core or cores.unexplained(best))
        core_searches += search_core
        # Two haloes side by side can pass for one with a wide core, and leave no residual peak.
        may_be_two = n_haloes == 1 and best.model.profile == "cored"
        grown = _with_one_more_halo(fits, seeds, search_core or may_be_two, search_core)
        if not grown or most_probable(grown).evidence < best.evidence:
            return fits, runners_up + grown
        runners_up = fits
        fits = refit(grown)
    return fits, runners_up


def _with_one_more_halo(
    fits: list[Optimum], seeds: list[complex], split: bool, search_core: bool
) -> list[Optimum]:
    """Each fit with one more halo, or an empty list if there is nothing to try.

    The new halo starts on any of the ``seeds``. With ``split``, splitting a halo in two is tried as
    well, and with ``search_core`` other cores are explored.
    """
    if not seeds and not split:
        return []
    shapes = most_probable(fits).shapes
    grown = []
    for fit in fits:
        trials = []
        if seeds:
            trials.append(_add_haloes(fit.model, seeds, shapes))
        if split:
            trials += _split_widest_halo(fit)
        winner = most_probable(trials)
        if search_core:
            winner = cores.best(winner)
        grown.append(winner)
    return grown


def _residual_peak(
    model: MassModel, galaxies: Galaxies, field: Field, most_kappa: float
) -> list[complex]:
    """The highest peak of the residuals' S/N where the model's κ is under ``most_kappa``.

    It comes in a list, which is empty below `WORTH_A_TRY`.
    """
    residuals = galaxies.epsilon - expected(galaxies, *model(galaxies.position))
    residual_galaxies = replace(galaxies, epsilon=residuals)
    filter_sizes = model.prior.wander * np.array([1, 2.5])
    maps = [significance(residual_galaxies, field, size) for size in filter_sizes]
    signal_to_noise = np.max(maps, axis=0)
    if np.isfinite(most_kappa):
        signal_to_noise *= model.on_sheet(0)(field.grid.points)[0] < most_kappa
    if signal_to_noise.max() > WORTH_A_TRY:
        return [field.peak(signal_to_noise)]
    return []


def _split_widest_halo(fit: Optimum) -> list[Optimum]:
    """Fits in which the halo with the widest core is replaced by two along its long axis.

    The pair starts close together in the first fit, and farther apart in the second.
    """
    model = fit.model
    core_radii = [cores.reach(halo, halo.centre, model.prior.extent) for halo in model.haloes]
    widest = int(np.argmax(core_radii))
    halo = model.haloes[widest]
    other_haloes = [index for index in range(len(core_radii)) if index != widest]

    long_axis = np.exp(0.5j * np.angle(halo.stretch))
    core_ends = core_radii[widest] * long_axis * np.array([1, -1])
    fits = []
    for fraction in _SPLIT_OFFSETS:
        seeds = (halo.centre + fraction * core_ends).tolist()
        fits.append(_add_haloes(model.reseeded(other_haloes), seeds, fit.shapes))
    return fits


def _add_haloes(model: MassModel, seeds: list[complex], shapes: ShapeLikelihood) -> Optimum:
    """Add equal round haloes at the ``seeds``, and fit them together with the existing haloes."""
    kappa, gamma = model.on_sheet(0)(shapes.galaxies.position)
    new_haloes = range(len(model.seeds), len(model.seeds) + len(seeds))
    for seed in seeds:
        model = model.with_halo(seed)

    height, radius = _starting_size(model, new_haloes, kappa, gamma, shapes)
    for index in new_haloes:
        model = model.changed({(index, "height"): height, (index, "radius"): radius})
    return cores.from_outside(model, shapes)


def _starting_size(
    model: MassModel, new_haloes: range, kappa: Array, gamma: Array, shapes: ShapeLikelihood
) -> tuple[float, float]:
    """The best common height and radius of the ``new_haloes`` on a coarse grid, in prior widths.

    ``kappa`` and ``gamma`` are what the older haloes contribute at the galaxies.
    """
    positions = shapes.galaxies.position
    blunted = cores.blunted(shapes)
    _, height_width = log_normals(model.prior, model.profile_of(new_haloes[0]))["height"]

    trials = []
    for radius in np.linspace(-2, 1.5, 8):
        sized = model.changed({(index, "radius"): radius for index in new_haloes})
        new_kappa, new_gamma = summed([sized.halo(index) for index in new_haloes], positions)
        for height in np.linspace(-2, 2, 7):
            factor = np.exp(height_width * height)  # the height only scales a halo's κ and γ
            shape_cost = blunted.costs(kappa + factor * new_kappa, gamma + factor * new_gamma).sum()
            prior_cost = (radius**2 + height**2) / 2
            trials.append((shape_cost + prior_cost, height, radius))
    _, best_height, best_radius = min(trials)
    return best_height, best_radius


def _restart_if_trapped(fits: list[Optimum], empty_models: list[MassModel]) -> list[Optimum]:
    """New fits of each profile, if the best fit has several haloes and leaves a core unexplained.

    Haloes that were added one by one can trap a profile in a local maximum. The new fits start
    with all haloes at once, at the best fit's positions.
    """
    best = most_probable(fits)
    several_haloes = len(fits[0].model.seeds) > 1
    if not (several_haloes and cores.unexplained(best)):
        return []
    centres = [halo.centre for halo in best.model.haloes]
    return [cores.best(_add_haloes(model, centres, best.shapes)) for model in empty_models]


def _hopeful(fits: list[Optimum]) -> list[Optimum]:
    """The fits within `HOPELESS` of the best, and always the best NFW fit, which gives M200c."""
    best_nfw = most_probable([fit for fit in fits if fit.model.profile == "NFW"])
    least_evidence = most_probable(fits).evidence - HOPELESS
    return [fit for fit in fits if fit.evidence > least_evidence or fit is best_nfw]


def _variants(fits: list[Optimum]) -> list[Optimum]:
    """The final candidates: the fits refined, with their pinned, other-core and truncated forms."""
    shapes = fits[0].shapes
    refined = [optimise(model, shapes, FINE) for model in _centred_models(fits)]

    least_evidence = most_probable(refined).evidence - HOPELESS
    other_cores = []
    for fit in refined:
        if fit.evidence > least_evidence:
            other_cores += cores.explore(fit)
    candidates = _hopeful(cores.distinct(refined + other_cores))

    truncated = []
    for fit in candidates:
        if fit.model.profile == "NFW":
            start = replace(fit.model, profile="truncated NFW").changed({(0, "cut"): 1.0})
            truncated.append(optimise(start, shapes, FINE))
    return cores.distinct(candidates + truncated)


def _centred_models(fits: list[Optimum]) -> list[MassModel]:
    """The hopeful models, each with the halo nearest to the prior's centre as its main halo.

    If the centre was given, copies with the main halo pinned to it are included too.
    """
    prior = fits[0].model.prior
    best = most_probable(fits).model
    n_needed = len(best.seeds)  # the data call for this many haloes, and any others are spare
    best_offset = min(abs(halo.centre - prior.centre) for halo in best.haloes)
    best_is_centred = best_offset < prior.wander / 2

    models = []
    for fit in _hopeful(fits):
        n_haloes = len(fit.model.seeds)
        distances = np.abs(np.subtract(fit.model.seeds, prior.centre))
        needed_by_distance = np.argsort(distances[:n_needed]).tolist()
        spare = range(n_needed, n_haloes)  # these stay last, so none becomes the main halo
        model = fit.model.reseeded([*needed_by_distance, *spare])
        models.append(model)
        # With a spare halo, a massless halo could sit on a wrong centre, and so make it look right.
        if prior.fixed_centre and (best_is_centred or n_haloes <= n_needed):
            models.append(replace(model, pinned=True))
    return models


def _log_odds_of_a_cluster(candidates: list[Optimum], empty_model: MassModel) -> float:
    """ln of the Bayes factor for all the ``candidates`` together over a field with no lens."""
    shapes = candidates[0].shapes
    no_lens = empty_model.on_sheet(0)(shapes.galaxies.position)
    no_lens_cost = shapes.costs(*no_lens).sum()
    log_evidence = logsumexp([candidate.evidence for candidate in candidates])
    return float(log_evidence + no_lens_cost)


def _refit_with_terms(candidates: list[Optimum], terms: tuple[Term, ...]) -> list[Optimum]:
    """The candidates fitted to the shapes and ``terms``, with λ free if a term can measure it."""
    shapes = candidates[0].shapes
    starts = [candidate.model for candidate in candidates]
    if any(term.frees_sheet for term in terms):
        starts = [model.on_sheet(model.sheet) for model in starts]
    return cores.distinct([optimise(model, shapes, FINE, terms) for model in starts])
