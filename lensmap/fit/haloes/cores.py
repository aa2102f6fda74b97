"""Fitting the core of a critical cluster, where the likelihood has many maxima.

An arc's shape changes abruptly when a critical curve passes it, so the likelihood has a local
maximum for each way of threading the curves between the galaxies. A fit must therefore be started
from many points. The *core* is the region where κ + \\|γ\\| exceeds `STRONG`.
"""

from dataclasses import replace

import numpy as np

from lenscore.physics import AnyLens, Array
from lensmap.fit.haloes.model import MassModel
from lensmap.fit.haloes.optimum import (
    FINE,
    GLANCE,
    ROUGH,
    Optimum,
    ShapeLikelihood,
    most_probable,
    optimise,
)

#: The κ + |γ| that bounds a core; it is 1 on the outer critical curve. A lower value leaves fewer
#: galaxies for a first fit, and a higher one lets arcs trap that fit in a local maximum.
STRONG = 0.7
#: Extra scatter per component of ε. More smooths the likelihood, but tells cores apart less well.
BLUNT = 0.2
DRAWS = 200  # random starting points that `explore` scores; more cost time
REFINED = 4  # how many of the best starting points are then fitted; more cost time
#: Other cores are tried when the variance of the arcs exceeds this fraction of that of unlensed
#: galaxies. Measurement noise alone gives about 0.15, and a lower limit would spend time on that.
NOISY_ARCS = 0.3
#: Solutions this many standard deviations apart are distinct. Fewer would count a solution twice.
APART = 3.0

_NEAR_CORE = 0.7  # the `strength` above which `within` counts a place as close to a core
_CORE_EDGE = 0.9  # the `strength` above which `explore` uses a galaxy to judge a core
_FEWEST_ARCS = 10  # galaxies that a core must hold before their scatter is judged


def strength(kappa: Array, gamma: Array) -> Array:
    """κ + \\|γ\\| in units of `STRONG`, so that it exceeds 1 inside a core."""
    return (kappa + np.abs(gamma)) / STRONG


def reach(lens: AnyLens, centre: complex, extent: float) -> float:
    """The radius of the core around ``centre``, in arcminutes.

    This is the smallest ring on which the mean `strength` is below 1. Rings are tried from 0.003
    to 0.5 times the field's ``extent``.
    """
    radii = extent * np.geomspace(0.003, 0.5, 40)
    directions = np.exp(2j * np.pi * np.arange(8) / 8)
    rings = centre + radii[:, None] * directions
    outside_core = strength(*lens(rings)).mean(axis=1) < 1
    return float(radii[np.argmax(outside_core)])


def within(model: MassModel, place: complex) -> bool:
    """Whether a ``place`` lies in or close to a core of the ``model``."""
    kappa, gamma = model(np.array([place]))
    return bool(strength(kappa, gamma)[0] > _NEAR_CORE)


def unexplained(fit: Optimum) -> bool:
    """Whether the fit has a core, and the arcs there scatter too widely about it.

    Behind the right lens the shape of an arc hardly depends on the shape of its source. A scatter
    that approaches that of unlensed galaxies therefore points to a wrong core.
    """
    return _arc_scatter(fit) > NOISY_ARCS


def is_rough(fit: Optimum, searches: int) -> bool:
    """Whether the core is still `unexplained` after so many ``searches`` that haloes cannot do it.

    One search is enough to tell, if the arcs then scatter more widely than unlensed galaxies.
    """
    return searches > 0 and _arc_scatter(fit) > (1 if searches == 1 else NOISY_ARCS)


def _arc_scatter(fit: Optimum) -> float:
    """The arcs' variance about the fit over that of unlensed galaxies; 0 with too few to tell."""
    if np.sum(strength(*fit.lens) > 1) < _FEWEST_ARCS:
        return 0.0
    # The expected |ε| is 1 on a critical curve, and 0 without a lens.
    arc_variance, unlensed_variance = fit.shapes.noise.variance(np.array([1, 0]))
    return float(arc_variance / unlensed_variance)


def blunted(shapes: ShapeLikelihood) -> ShapeLikelihood:
    """The likelihood with the scatter `BLUNT` added, so that no single arc dominates it."""
    return replace(shapes, blur=BLUNT**2)


def _fit_outside_cores(model: MassModel, shapes: ShapeLikelihood) -> Optimum:
    """Fit the model to the galaxies outside its cores.

    Galaxies are faded out smoothly, by an extra scatter that rises steeply with `strength`.
    """
    for effort in GLANCE, ROUGH:  # two passes, since the core moves as the fit improves
        local_strength = strength(*model(shapes.galaxies.position))
        extra_scatter = BLUNT * np.minimum(local_strength, 3) ** 6
        faded = replace(shapes, blur=extra_scatter**2)
        fit = optimise(model.reseeded(), faded, effort)
        model = fit.model
    return fit


def from_outside(model: MassModel, shapes: ShapeLikelihood) -> Optimum:
    """Fit a rough ``model`` first to the galaxies outside its cores, and then to all galaxies."""
    outer_fit = _fit_outside_cores(model, shapes)
    return optimise(outer_fit.model.reseeded(), shapes, ROUGH)


def explore(fit: Optimum) -> list[Optimum]:
    """Other solutions for the cores of a fit. The list is empty if no galaxy lies in a core.

    Starting models are drawn from the posterior of a fit to the galaxies outside the cores. The
    starts that best suit the galaxies inside are fitted to all galaxies, first with extra scatter
    in the cores and then without it.
    """
    shapes = fit.shapes
    local_strength = strength(*fit.lens)
    if local_strength.max() < 1:
        return []

    outer_fit = _fit_outside_cores(fit.model, shapes)
    in_core = (local_strength > _CORE_EDGE) | (strength(*outer_fit.lens) > _CORE_EDGE)
    blur = (BLUNT / 2) ** 2
    core_shapes = replace(shapes, galaxies=shapes.galaxies[in_core], blur=blur)
    starts = _promising_starts(outer_fit, core_shapes)

    softened = replace(shapes, blur=blur * in_core)
    rough_fits = distinct([optimise(start, softened, GLANCE) for start in starts])
    return [optimise(rough.model, shapes, FINE) for rough in rough_fits]


def _promising_starts(outer_fit: Optimum, core_shapes: ShapeLikelihood) -> list[MassModel]:
    """Of `DRAWS` posterior draws of ``outer_fit``, the `REFINED` that best suit the core."""
    rng = np.random.default_rng(0)  # a fixed seed will do, since these are only starting points
    deviates = rng.normal(size=(DRAWS, outer_fit.model.vector.size))
    deviates[0] = 0  # the outer fit itself also competes
    starts = [outer_fit.moved(step).model for step in deviates @ outer_fit.spread]

    positions = core_shapes.galaxies.position
    core_costs = [core_shapes.costs(*start(positions)).sum() for start in starts]
    outer_costs = np.sum(deviates**2, axis=1) / 4  # half the rise in the outer fit's cost
    ranking = np.argsort(core_costs + outer_costs)
    return [starts[index] for index in ranking[:REFINED]]


def best(fit: Optimum) -> Optimum:
    """The most probable of a fit and the solutions that `explore` finds for it."""
    return most_probable([fit, *explore(fit)])


def distinct(found: list[Optimum]) -> list[Optimum]:
    """The solutions in order of rising cost, without any that duplicates a better solution."""
    kept: list[Optimum] = []
    for solution in sorted(found, key=lambda fit: fit.cost):
        if not any(_same_solution(solution, better) for better in kept):
            kept.append(solution)
    return kept


def _same_solution(first: Optimum, second: Optimum) -> bool:
    """Whether two fits are of one kind, and predict the same shapes to within `APART` errors."""
    if _kind(first.model) != _kind(second.model):
        return False
    shapes = second.gaussian
    difference = shapes.residuals(*first.lens) - shapes.residuals(*second.lens)
    return bool(difference @ difference < APART**2)


def _kind(model: MassModel) -> tuple[str, bool, int]:
    """A model's discrete choices: its profile, whether it is pinned, and its number of haloes."""
    return model.profile, model.pinned, len(model.seeds)
