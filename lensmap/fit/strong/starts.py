"""The haloes from which a fit to multiple images starts."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from lenscore.paper.masses import enclosed_mass
from lenscore.physics import Grid
from lensmap.fit.haloes.model import SHEET, HaloPrior, MassModel, log_normals
from lensmap.fit.haloes.model_fit import ModelFit
from lensmap.fit.strong.arcs import FARTHEST, other_centres
from lensmap.fit.strong.fitting import Fitted
from lensmap.fit.strong.images import ARCSEC, LEAST_RADIUS, Images
from lensmap.fit.strong.joint import Point

BESIDE = 0.3  # arcminutes outside a list of images, within which a halo is taken to make them
#: A halo with under this share of the heaviest one's central mass is never the main one.
MINOR = 0.3
MAIN_RADIUS = 0.5  # arcminutes, within which that mass is taken
#: A smooth bump of the blobs, in units of the critical density at the images, that is made a halo
#: of its own. A lower limit would also take galaxies, and costs fits.
CLUMP = 0.25
_GALAXY = 1 * ARCSEC  # a typical Einstein radius

# In units of the images' radius.
_SCALE_RADIUS = 3  # of a typical NFW halo
_CORE = 0.3  # at which a cored halo starts
_WANDER = 0.5


def first_models(images: Images, prior: HaloPrior, fit: ModelFit | None) -> list[MassModel]:
    """The NFW haloes of the shapes' ``fit``, and one among the images if none is near them.

    If the images lie on one side of the lens, the starts with a halo on that side come first.
    """
    others = other_centres(images, prior.centre if prior.fixed_centre else None)
    if fit and fit.detected:
        model = replace(fit.likely("NFW")[0][0].model.reseeded(), pinned=False)
        distance = np.abs(np.subtract(model.seeds, images.centre)).min()
        if distance < images.reach + BESIDE:
            return [model]
        makes_an_arc = others.size and distance < images.reach + FARTHEST
        return [*([model] if makes_an_arc else []), _with_small_halo(model, images.centre)]

    beside = [_lone_halo(seed, abs(seed - images.centre), prior, fit) for seed in others]
    return [*beside, _lone_halo(images.centre, min(images.radius, images.reach), prior, fit)]


def _lone_halo(seed: complex, radius: float, prior: HaloPrior, fit: ModelFit | None) -> MassModel:
    """One NFW halo at ``seed``, with images this ``radius`` from it.

    Where the shapes show no cluster, only the images say how large the lens is. It may be a group
    or a single galaxy, so the prior of the haloes' size then follows that radius.
    """
    cluster_chance = expit(fit.log_odds) if fit else 0
    # A galaxy's isothermal profile already holds its dark matter, so little is left for a halo.
    scale_radius = radius * min(_SCALE_RADIUS, radius / _GALAXY)
    size = min(scale_radius, 1) ** (1 - cluster_chance)
    prior = replace(prior, size=size, wander=_WANDER * max(radius, LEAST_RADIUS))
    model = MassModel(prior, "NFW", (), {}).with_halo(seed)
    if fit and SHEET in fit.best.model.values:
        return model.on_sheet(0)
    return model


def as_cored(model: MassModel, images: Images) -> MassModel:
    """Cored haloes with the places, shapes and inner masses of a ``model``'s NFW haloes."""
    model = model.reseeded()
    priors = log_normals(model.prior, "cored")
    radius_mean, radius_width = priors["radius"]
    _, height_width = priors["height"]
    core = (np.log(_CORE * images.radius) - radius_mean) / radius_width
    within = np.array([images.radius])

    cored = replace(model, profile="cored")
    for index, halo in enumerate(model.haloes):
        cored = cored.changed({(index, "radius"): core, (index, "height"): 0, (index, "cut"): 1})
        wanted = enclosed_mass(halo, halo.centre, within)[0]
        found = enclosed_mass(cored.halo(index), halo.centre, within)[0]
        cored = cored.changed({(index, "height"): np.log(wanted / found) / height_width})
    return cored


def with_clump(fitted: Fitted) -> MassModel | None:
    """The fitted haloes and a small new one, if the lattices hold what seems to be another."""
    images = fitted.term.images
    on_lattices = np.arange(fitted.point.joint.layout.on_lattices)
    grid = Grid(61, 61, images.radius / 15, images.centre)
    excess = fitted.point.lens.blobs[on_lattices].painted(grid, 3)
    if excess.max() < CLUMP * images.critical:
        return None
    return _with_small_halo(fitted.point.smooth.model.reseeded(), grid.peak(excess))


def _with_small_halo(model: MassModel, seed: complex) -> MassModel:
    return model.with_halo(seed).changed({(len(model.seeds), "radius"): -1})


def with_main_halo_first(fitted: Fitted, by_place: bool) -> Fitted:
    """The same lens, whose first halo is the one with the most mass near its centre.

    If ``by_place``, it is the one nearest to the prior's centre, unless that is a `MINOR` one.
    """
    point = fitted.point
    model = point.smooth.model
    within = np.array([MAIN_RADIUS])
    masses = np.hstack([enclosed_mass(halo, halo.centre, within) for halo in model.haloes])
    distances = np.abs([halo.centre - model.prior.centre for halo in model.haloes])
    distances[masses < MINOR * masses.max()] = np.inf
    main = int(distances.argmin() if by_place else masses.argmax())
    if main == 0:
        return fitted
    others = [index for index in range(masses.size) if index != main]
    smooth = replace(point.smooth, model=model.reseeded([main, *others]))
    values = point.values.copy()
    values[point.joint.haloes] = smooth.vector
    reordered = Point(replace(point.joint, smooth=smooth), values)
    return Fitted.at(reordered, fitted.converged)
