"""The search for the haloes that best explain a catalogue: how many, where, and of what profile."""

from dataclasses import replace

import numpy as np

from lenscore.beyond.binned import linear_peak, significance
from lenscore.beyond.field import Field
from lenscore.beyond.model import HaloPrior, MassModel, log_normals
from lenscore.beyond.model_fit import ModelFit, Optimum, grouped, most_probable, optimise
from lenscore.beyond.progress import report
from lenscore.beyond.shape_models import LEAST_SCATTER, GaussianEpsilon, expected
from lenscore.beyond.terms import Shapes, Term
from lenscore.paper.distortion import PAPER_SMOOTHING
from lenscore.physics import Array, Galaxies

MOST_HALOES = 5  # each one slows every later fit
WORTH_A_TRY = 3.5  # the S/N of a residual peak at which another halo is tried; lower tries noise
#: Galaxies nearest to the centre, and as many on the peaks, are fitted one by one. The rest are
#: averaged in cells, which is quicker but would blur a core.
SINGLE = 1500
FOR_THE_NOISE = 5000  # galaxies from which the scatter is measured: enough for 1%
DETECTED = 10.0  # ln of the odds over an empty field that haloes need; lower lets noise through
BLIND = 2.5  # smoothing lengths that a first fit ignores; fewer leave arcs that can pin it
ROUGH, FINE = 10, 25  # steps of each fit in the search, and of the last; more cost time


def halo_prior(
    galaxies: Galaxies, field: Field, centre: complex | None = None, unit: float | None = None
) -> HaloPrior:
    """The prior for a catalogue. The main halo is held at ``centre``, or sought near the peak."""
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
    """Fit one halo, and add others while the evidence rises.

    The shapes find the haloes, and the other ``terms`` join them in the last fits. With
    ``free_sheet``, λ is fitted from the start, which only a spread of redshifts can do.
    """
    prior = prior or halo_prior(galaxies, field)
    offset, ratio = (
        galaxies.position - prior.centre,
        significance(galaxies, field, 2 * prior.wander),
    )
    cells = _cells(offset, ratio.flat[field.grid.cells(galaxies.position)])
    points, near = grouped(galaxies, cells), galaxies[np.argsort(np.abs(offset))[:FOR_THE_NOISE]]
    # The first fits trust all shapes alike, so that a few arcs cannot pin a wrong core.
    shapes = Shapes(points, np.full(len(points), max(field.scatter, LEAST_SCATTER) ** 2))
    empty = [MassModel(prior, profile, (), {}) for profile in ("NFW", "cored")]
    current = [_add_halo(m.on_sheet(0) if free_sheet else m, prior.centre, shapes) for m in empty]
    for count in range(1, MOST_HALOES):
        report("haloes", count / MOST_HALOES)
        best = most_probable(current)
        residual = galaxies.epsilon - expected(galaxies, *best.model(galaxies.position))
        ratio = significance(replace(galaxies, epsilon=residual), field, prior.wander)
        if ratio.max() < WORTH_A_TRY:
            break
        trial = [_add_halo(each.model, field.peak(ratio), shapes) for each in current]
        if most_probable(trial).evidence < best.evidence:
            break
        current = trial

    for steps in ROUGH, FINE:
        model = most_probable(current).model
        noise = GaussianEpsilon.fitted(near, expected(near, *model(near.position)))
        shapes = Shapes(points, noise.variance(expected(points, *model(points.position))))
        current = [optimise(each.model, [shapes], steps) for each in current]
    cut = replace(current[0].model, profile="truncated NFW").changed({(0, "cut"): 1.0})
    current.append(optimise(cut, [shapes], FINE))
    no_lens = shapes.score(*empty[0](points.position))[0]
    detected = bool(most_probable(current).evidence + no_lens > DETECTED)
    if terms:
        freed = any(term.frees_sheet for term in terms)
        starts = (m.on_sheet(m.sheet) if freed else m for m in (each.model for each in current))
        current = [optimise(start, [shapes, *terms], 2 * FINE) for start in starts]
    return ModelFit(tuple(current), detected, cells, shapes, terms)


def _add_halo(model: MassModel, seed: complex, shapes: Shapes) -> Optimum:
    """Start a round halo at ``seed`` with the best of a range of sizes, and fit all again."""
    kappa, gamma = model.on_sheet(0)(shapes.positions)
    index, model, trials = len(model.seeds), model.with_halo(seed), []
    width = log_normals(model.prior, model.profile_of(index))["height"][1]
    for radius in np.linspace(-2, 1.5, 8):
        more = model.changed({(index, "radius"): radius}).halo(index)(shapes.positions)
        for height in np.linspace(-2, 2, 7):
            factor = np.exp(width * height)
            miss = shapes.residuals(kappa + factor * more[0], gamma + factor * more[1])
            trials.append((miss @ miss + radius**2 + height**2, height, radius))
    _, height, radius = min(trials)
    model = model.changed({(index, "height"): height, (index, "radius"): radius})

    # First without the arcs near the haloes' centres, where a wrong core is a trap.
    distance = np.min([np.abs(shapes.positions - halo.centre) for halo in model.haloes], axis=0)
    blur = 1 + (BLIND * model.prior.wander / np.maximum(distance, 1e-6)) ** 8
    outside = optimise(model, [replace(shapes, variance=shapes.variance * blur)], ROUGH)
    return optimise(outside.model, [shapes], ROUGH)


def _cells(offset: Array, signal: Array) -> Array:
    """Each galaxy's cell: its own in any core, and elsewhere a 14th of its ``offset`` wide."""
    polar = np.log(np.where(offset == 0, 1, offset)) * 14
    key = np.floor(polar.real) * 100 + np.floor(polar.imag) + 0.5
    single = np.append(np.argsort(np.abs(offset))[:SINGLE], np.argsort(-signal)[:SINGLE])
    key[single] = single
    return np.unique(key, return_inverse=True)[1]
