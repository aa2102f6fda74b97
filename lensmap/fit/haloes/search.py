"""The search for the haloes that best explain a catalogue: how many, where, and of what profile."""

from dataclasses import replace
from functools import reduce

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

MOST_HALOES = 30  # the evidence ends the search; this only bounds its time
WORTH_A_TRY = 3.5  # the S/N of a residual peak at which another halo is tried; lower tries noise
#: Galaxies nearest to the centre, and as many on the peaks, are fitted one by one. The rest are
#: averaged in cells, which is quicker but would blur a core.
SINGLE = 1500
FOR_THE_NOISE = 5000  # galaxies from which the scatter is measured: enough for 1%
HOPELESS = 20  # ln of the odds against a candidate at which it is no longer refined


def halo_prior(
    galaxies: Galaxies, field: Field, centre: complex | None = None, unit: float | None = None
) -> HaloPrior:
    """The prior for a catalogue. The main halo is expected at ``centre``, or near the peak."""
    wander = max(PAPER_SMOOTHING * field.resolution(len(galaxies)), field.grid.pixel)
    start = linear_peak(galaxies, field) if centre is None else centre
    return HaloPrior(start, field.extent, wander, unit, centre is not None)


def fit_model(
    galaxies: Galaxies,
    field: Field,
    prior: HaloPrior | None = None,
    terms: tuple[Term, ...] = (),
    free_sheet: bool = False,
) -> ModelFit:
    """Fit one halo, add others while the evidence rises, and keep every solution that matters.

    The shapes find the haloes, and the other ``terms`` join them in the last fits. With
    ``free_sheet``, λ is fitted from the start, which only a spread of redshifts can do.
    """
    prior = prior or halo_prior(galaxies, field)
    offset = galaxies.position - prior.centre
    ratio = significance(galaxies, field.filled, 2 * prior.wander)
    cells = _cells(offset, ratio.flat[field.grid.cells(galaxies.position)])
    points, near = grouped(galaxies, cells), galaxies[np.argsort(np.abs(offset))[:FOR_THE_NOISE]]

    def measured(fits: list[Optimum]) -> list[Optimum]:
        """Fitted again, with the noise that the best of them leaves."""
        mean = expected(near, *most_probable(fits).model(near.position))
        shapes = ShapeLikelihood(points, GaussianEpsilon.fitted(near, mean))
        return [optimise(each.model.reseeded(), shapes, ROUGH) for each in fits]

    # The first fits trust all shapes alike. There is one for each profile, and they grow together.
    alike = ShapeLikelihood(points, GaussianEpsilon(0, max(field.scatter, LEAST_SCATTER)))
    empty = [MassModel(prior, profile, (), {}) for profile in ("NFW", "cored")]
    empty = [model.on_sheet(0) if free_sheet else model for model in empty]
    seeds = _first_seeds(ratio, field, prior)
    current = [most_probable([_add_haloes(m, [seed], alike) for seed in seeds]) for m in empty]
    current, others = [cores.best(each) for each in measured(current)], []
    for count in range(1, MOST_HALOES):
        report("haloes", count / (count + 3))
        trial = _grown(current, galaxies, field)
        if not trial or most_probable(trial).evidence < most_probable(current).evidence:
            others += trial
            break
        current, others = measured(trial), current
    if len(current[0].model.seeds) > 1 and cores.unexplained(best := most_probable(current)):
        places = [halo.centre for halo in best.model.haloes]  # a trapped profile starts afresh
        others += [cores.best(_add_haloes(model, places, best.shapes)) for model in empty]
    found = _variants(measured(_hopeful(current + others)))
    no_lens = found[0].shapes.costs(*empty[0].on_sheet(0)(points.position)).sum()
    log_odds = float(logsumexp([each.evidence for each in found]) + no_lens)
    if terms:
        freed = any(term.frees_sheet for term in terms)
        starts = (m.on_sheet(m.sheet) if freed else m for m in (each.model for each in found))
        found = cores.distinct([optimise(m, found[0].shapes, FINE, terms) for m in starts])
    return ModelFit(tuple(found), log_odds, cells, terms)


def _first_seeds(ratio: Array, field: Field, prior: HaloPrior) -> list[complex]:
    """The prior's centre, and the most significant peak that could be meant, if it is elsewhere."""
    reach = 2.5 * MISCENTRING if prior.fixed_centre else np.inf
    points = field.grid.points
    peak = complex(points.flat[np.argmax(ratio * (np.abs(points - prior.centre) < reach))])
    return [prior.centre] + [peak] * bool(prior.wander < abs(peak - prior.centre) < reach)


def _grown(current: list[Optimum], galaxies: Galaxies, field: Field) -> list[Optimum]:
    """Each fit with one more halo, if the residuals call for one.

    It starts on their highest peak. In a core that fits badly, a halo is also split in two.
    """
    best = most_probable(current)
    model, grown = best.model, []
    residual = galaxies.epsilon - expected(galaxies, *model(galaxies.position))
    sizes = model.prior.wander * np.array([1, 2.5])
    ratio = np.max([significance(replace(galaxies, epsilon=residual), field, s) for s in sizes], 0)
    seeds = [field.peak(ratio)] if ratio.max() > WORTH_A_TRY else []
    in_core = cores.unexplained(best) or any(cores.within(model, seed) for seed in seeds)
    for each in current if seeds or in_core else []:
        trials = [_add_haloes(each.model, seeds, best.shapes)] if seeds else []
        trials += _split(each) if in_core else []
        grown.append(cores.best(most_probable(trials)) if in_core else most_probable(trials))
    return grown


def _variants(fits: list[Optimum]) -> list[Optimum]:
    """The fits, and their versions that are pinned, have another core, or are truncated."""
    prior, shapes = fits[0].model.prior, fits[0].shapes
    best, models = most_probable(fits).model, []
    earned = len(best.seeds)
    centred = min(abs(halo.centre - prior.centre) for halo in best.haloes) < prior.wander / 2
    for model in (each.model for each in _hopeful(fits)):
        # The main halo is the nearest to the centre, of those that the data call for.
        distance, count = np.abs(np.subtract(model.seeds, prior.centre)), len(model.seeds)
        order = [*np.argsort(distance[:earned]).tolist(), *range(earned, count)]
        models.append(model.reseeded(order))
        # A spare halo could sit on a wrong centre with no mass, and so excuse it.
        if prior.fixed_centre and (centred or count <= earned):
            models.append(replace(models[-1], pinned=True))
    fits = [optimise(model, shapes, FINE) for model in models]
    limit = most_probable(fits).evidence - HOPELESS
    fits += [other for each in fits if each.evidence > limit for other in cores.explore(each)]
    fits = _hopeful(cores.distinct(fits))
    cut = (replace(f.model, profile="truncated NFW") for f in fits if f.model.profile == "NFW")
    return cores.distinct(
        fits + [optimise(m.changed({(0, "cut"): 1.0}), shapes, FINE) for m in cut]
    )


def _hopeful(fits: list[Optimum]) -> list[Optimum]:
    """Those that may yet prove best, and always the best NFW one, which gives M200c."""
    nfw = most_probable([each for each in fits if each.model.profile == "NFW"])
    limit = most_probable(fits).evidence - HOPELESS
    return [each for each in fits if each.evidence > limit or each is nfw]


def _add_haloes(model: MassModel, seeds: list[complex], shapes: ShapeLikelihood) -> Optimum:
    """Start equal round haloes at ``seeds``, with the best of a range of sizes, and fit all."""
    positions, blunt = shapes.galaxies.position, cores.blunted(shapes)
    kappa, gamma = model.on_sheet(0)(positions)
    new, trials = range(len(model.seeds), len(model.seeds) + len(seeds)), []
    model = reduce(MassModel.with_halo, seeds, model)
    width = log_normals(model.prior, model.profile_of(new[0]))["height"][1]
    for radius in np.linspace(-2, 1.5, 8):
        sized = model.changed({(index, "radius"): radius for index in new})
        more = summed([sized.halo(index) for index in new], positions)
        for height in np.linspace(-2, 2, 7):
            factor = np.exp(width * height)
            cost = blunt.costs(kappa + factor * more[0], gamma + factor * more[1]).sum()
            trials.append((cost + (radius**2 + height**2) / 2, height, radius))
    sizes = dict(zip(["height", "radius"], min(trials)[1:], strict=True))
    start = model.changed({(index, word): sizes[word] for index in new for word in sizes})
    return cores.from_outside(start, shapes)


def _split(fit: Optimum) -> list[Optimum]:
    """With the halo of the widest core replaced by two along its long axis, near and far apart."""
    model = fit.model
    reaches = [cores.reach(halo, halo.centre, model.prior.extent) for halo in model.haloes]
    index = int(np.argmax(reaches))
    halo, rest = model.haloes[index], [n for n in range(len(reaches)) if n != index]
    axis = reaches[index] * np.exp(0.5j * np.angle(halo.stretch)) * np.array([1, -1])
    pairs = ((halo.centre + share * axis).tolist() for share in (0.3, 0.55))
    return [_add_haloes(model.reseeded(rest), pair, fit.shapes) for pair in pairs]


def _cells(offset: Array, signal: Array) -> Array:
    """Each galaxy's cell: its own in any core, and elsewhere a 14th of its ``offset`` wide."""
    polar = np.log(np.where(offset == 0, 1, offset)) * 14
    key = np.floor(polar.real) * 100 + np.floor(polar.imag) + 0.5
    single = np.append(np.argsort(np.abs(offset))[:SINGLE], np.argsort(-signal)[:SINGLE])
    key[single] = single
    return np.unique(key, return_inverse=True)[1]
