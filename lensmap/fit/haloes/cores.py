"""Finding a critical core.

An arc's shape changes abruptly when a critical curve passes it, so the likelihood has a local
maximum for each way of threading the curves between the galaxies. A fit must start many times.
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

#: The κ + |γ| that bounds a core; it is 1 on the outer critical curve. Lower leaves fewer galaxies
#: for a first fit, and higher lets arcs pin that fit.
STRONG = 0.7
BLUNT = 0.2  # scatter added to each shape; more smooths the likelihood, and tells cores apart less
DRAWS, REFINED = 200, 4  # cores that are tried, and how many are fitted; more cost time
#: The variance of arcs over that of unlensed galaxies at which other cores are tried. Measurement
#: noise alone gives about 0.15, and a lower limit would spend time on that.
NOISY_ARCS = 0.3
APART = 3.0  # standard deviations that make two solutions; fewer would count one of them twice


def strength(kappa: Array, gamma: Array) -> Array:
    """κ + \\|γ\\| in units of `STRONG`."""
    return (kappa + np.abs(gamma)) / STRONG


def reach(lens: AnyLens, centre: complex, extent: float) -> float:
    """The mean radius of the core around ``centre``, in a field of this ``extent``."""
    radii = extent * np.geomspace(0.003, 0.5, 40)
    rings = centre + radii[:, None] * np.exp(2j * np.pi * np.arange(8) / 8)
    return float(radii[np.argmax(strength(*lens(rings)).mean(axis=1) < 1)])


def within(model: MassModel, place: complex) -> bool:
    """Whether a place lies in a core, or close to one."""
    return bool(strength(*model(np.array([place])))[0] > 0.7)


def unexplained(fit: Optimum) -> bool:
    """Whether a core's arcs scatter about the fit much as unlensed galaxies would."""
    on_arcs, unlensed = fit.shapes.noise.variance(np.array([1, 0]))
    return bool(np.sum(strength(*fit.lens) > 1) >= 10 and on_arcs > NOISY_ARCS * unlensed)


def blunted(shapes: ShapeLikelihood) -> ShapeLikelihood:
    """The likelihood with so much more noise that no single arc matters."""
    return replace(shapes, blur=BLUNT**2)


def _outside(model: MassModel, shapes: ShapeLikelihood) -> Optimum:
    """The model fitted without the galaxies in its cores, which fade out smoothly."""
    for effort in GLANCE, ROUGH:  # the core moves as the fit improves
        blur = (BLUNT * np.minimum(strength(*model(shapes.galaxies.position)), 3) ** 6) ** 2
        found = optimise(model.reseeded(), replace(shapes, blur=blur), effort)
        model = found.model
    return found


def from_outside(model: MassModel, shapes: ShapeLikelihood) -> Optimum:
    """Fit a rough model outside its cores first, and then everywhere."""
    return optimise(_outside(model, shapes).model.reseeded(), shapes, ROUGH)


def explore(fit: Optimum) -> list[Optimum]:
    """Other solutions for the cores of a fit, if there are galaxies in them.

    Cores are drawn from the errors of a fit to the galaxies outside. Those that suit the galaxies
    inside best, with a blunted noise, are then fitted to all.
    """
    shapes, inside = fit.shapes, strength(*fit.lens) > 0.9
    if strength(*fit.lens).max() < 1:
        return []
    outer, rng = _outside(fit.model, shapes), np.random.default_rng(0)  # only starting points
    inside |= strength(*outer.lens) > 0.9
    core = replace(shapes, galaxies=shapes.galaxies[inside], blur=(BLUNT / 2) ** 2)
    normal = rng.normal(size=(DRAWS, outer.model.vector.size))
    normal[0] = 0
    starts = [outer.moved(step).model for step in normal @ outer.spread]
    costs = [core.costs(*model(core.galaxies.position)).sum() for model in starts]
    chosen = np.argsort(costs + np.sum(normal**2, axis=1) / 4)[:REFINED]
    soft = replace(shapes, blur=(BLUNT / 2) ** 2 * inside)
    rough = distinct([optimise(starts[n], soft, GLANCE) for n in chosen])
    return [optimise(each.model, shapes, FINE) for each in rough]


def best(fit: Optimum) -> Optimum:
    """The most probable of a fit and the solutions of `explore`."""
    return most_probable([fit, *explore(fit)])


def distinct(found: list[Optimum]) -> list[Optimum]:
    """The solutions, less any that is a better one over again."""
    kept: list[Optimum] = []
    for each in sorted(found, key=lambda each: each.cost):
        if not any(_same(each, other) for other in kept):
            kept.append(each)
    return kept


def _same(first: Optimum, second: Optimum) -> bool:
    """Whether two are one kind of model, and lie within each other's errors."""
    one, two = first.model, second.model
    if (one.profile, one.pinned, len(one.seeds)) != (two.profile, two.pinned, len(two.seeds)):
        return False
    gap = second.gaussian.residuals(*first.lens) - second.gaussian.residuals(*second.lens)
    return bool(gap @ gap < APART**2)
