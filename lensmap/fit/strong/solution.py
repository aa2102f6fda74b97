"""From shapes and multiple images to a map, its haloes and its errors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lenscore.experiment.field import Field
from lenscore.physics import Array, Galaxies, Grid
from lensmap.fit.evidence import sheet
from lensmap.fit.evidence.terms import MeanKappa, Term
from lensmap.fit.haloes.halo_sum import HaloSum
from lensmap.fit.haloes.model import MassModel
from lensmap.fit.haloes.model_fit import ModelFit, grouped
from lensmap.fit.haloes.optimum import Optimum
from lensmap.fit.pixels.likelihood import CONVERGED, NOT_CONVERGED, SharpMap, likelihood
from lensmap.fit.problem import Problem
from lensmap.fit.solve import Solution
from lensmap.fit.strong.blobs import DetailedLens
from lensmap.fit.strong.fitting import fit_jointly
from lensmap.fit.strong.images import Images
from lensmap.fit.strong.joint import Joint, State
from lensmap.fit.strong.layout import Members, lay_out

POOR_IMAGES = "poor fit of the images"
RINGS = 7  # cells of shapes to an e-fold of radius; fewer would blur the shear by over 1%
#: A smooth bump of the blobs, in units of the critical density at the images, that is made a halo
#: of its own, and how many may be. A lower limit would also take galaxies, and costs fits.
CLUMP, MOST_CLUMPS = 0.25, 3
FAR = 1.0  # arcminutes; hardly any halo makes images farther from itself
REJECTED = 0.05  # the trust below which an image is named as misidentified
MOST_POINTS = 1000  # at which a mean κ is taken; more only cost memory
SMALL = 0.02  # the part of a step that the haloes take; the rest is extrapolated


@dataclass(frozen=True, eq=False, kw_only=True)
class JointMap(SharpMap):
    """The pixel means of a ``lens``, which holds the finer detail."""

    lens: DetailedLens


@dataclass(frozen=True, eq=False, kw_only=True)
class JointHaloes(Optimum):
    """The haloes of a joint fit, with the ``covariance`` that all other parameters leave them."""

    covariance: Array

    @cached_property
    def curvature(self) -> Array:
        """The covariance's inverse."""
        return np.linalg.inv(self.covariance)


@dataclass(frozen=True, eq=False)
class JointFit(ModelFit):
    """Those haloes as the one candidate, and the whole ``state`` of the fit.

    ``strain`` is how much higher the shapes' χ² is than for their own best haloes.
    """

    state: State
    strain: float

    def whole_response(self, other: Any) -> Array:
        """The change of every parameter that an ``other``, weak lens in the way would cause."""
        state, joint = self.state, self.state.joint
        fields = other.deflection(joint.images.positions), *other(joint.positions)
        residuals = state.response(*(each[:, None] for each in fields)).ravel()
        return (state.root @ (residuals @ state.slopes)) @ state.root

    def response_to(self, chosen: Optimum, other: Any) -> Array:
        """The haloes' part of that."""
        return self.whole_response(other)[self.state.joint.haloes]


@dataclass(frozen=True, eq=False)
class JointSolution(Solution):
    """A `Solution` whose errors come from the curvature of the joint posterior."""

    map: JointMap
    fit: JointFit

    def redrawn(self, rng: np.random.Generator) -> JointMap:
        """A draw from the posterior, with κ alone."""
        return self._moved(rng.normal(size=self.fit.state.values.size) @ self.fit.state.root)

    def seen_through(self, other: Any) -> JointMap:
        """The κ that would have been found with an ``other``, weak lens in the way."""
        return self._moved(self.fit.whole_response(other))

    def _moved(self, step: Array) -> JointMap:
        """To first order, since the blobs make up for a change of the haloes only to that."""
        state, grid = self.fit.state, self.map.grid
        both = [state.model.lens, state.moved(SMALL * step).model.lens]
        haloes = HaloSum.mean_of(both, np.array([1 - 1 / SMALL, 1 / SMALL]))
        lens = replace(state.joint.lens(state.values + step), haloes=haloes)
        return JointMap(grid, lens.pixel_kappa(grid), np.full(grid.shape, np.nan), lens=lens)


def solve_with_images(
    galaxies: Galaxies, field: Field, fit: ModelFit, images: Images, members: Members | None = None
) -> JointSolution:
    """Fit the images, the shapes and the other terms together, from the shapes' own ``fit``."""
    polar = RINGS * np.log(galaxies.position - images.centre + 1e-9)
    cells = np.unique(np.floor(polar.real) + 1j * np.floor(polar.imag), return_inverse=True)[1]
    shapes = replace(fit.best.shapes, galaxies=grouped(galaxies, cells))
    model, terms, grid = _first_model(fit, images), tuple(map(_thinned, fit.terms)), field.grid
    trust = np.ones(images.positions.size)
    for _ in range(MOST_CLUMPS + 1):
        layout = lay_out(images, members, model.lens, grid)
        state, converged = fit_jointly(Joint(images, layout, model, shapes, terms), trust)
        trust = state.weights.trust
        if (place := _clump(state)) is None:
            break
        model = state.model.reseeded().with_halo(place).changed({(len(model.seeds), "radius"): -1})

    state = replace(state, weights=replace(state.weights, free_scale=True))
    lens, part = state.joint.lens(state.values), state.root[:, state.joint.haloes]
    status = CONVERGED if converged else NOT_CONVERGED
    result = JointMap(grid, lens.pixel_kappa(grid), lens.pixel_gamma(grid), status, lens=lens)
    haloes = JointHaloes(state.model, shapes, terms, covariance=part.T @ part)
    known = [term for term in fit.terms if isinstance(term, MeanKappa)]
    origin = "from the images and the shapes, quoted for"
    level = known[0] if known else sheet.outskirts_of(result, field, images.centre, origin)
    problem = Problem(galaxies, field, level, lens.haloes)
    alone = replace(state.shapes, galaxies=shapes.galaxies)
    before = alone.residuals(*fit.best.model(alone.positions))
    strain = np.sum(state.shapes.residuals(*state.fields[1][0][1:]) ** 2) - before @ before
    joint = JointFit((haloes,), np.inf, cells, terms, state, strain)  # images prove a lens
    return JointSolution(result, joint, problem, likelihood, "images")


def _first_model(fit: ModelFit, images: Images) -> MassModel:
    """The shapes' NFW haloes, free to move, and one among the images if none is near them."""
    model = replace(fit.likely("NFW")[0][0].model.reseeded(), pinned=False)
    if np.abs(np.subtract.outer(model.seeds, images.positions)).min() < FAR:
        return model
    more = model.with_halo(images.centre)
    return more if fit.detected or model.prior.fixed_centre else more.reseeded([len(model.seeds)])


def _clump(state: State) -> complex | None:
    """Where the lattices hold what seems to be a further halo, if anywhere."""
    images, layout = state.joint.images, state.joint.layout
    blobs = layout.at(state.values[state.joint.blobs])[np.arange(layout.on_lattices)]
    grid = Grid(61, 61, images.radius / 15, images.centre)
    excess = blobs.painted(grid, 3) * np.median(state.misfit.strength)
    return grid.peak(excess) if excess.max() > CLUMP else None


def _thinned(term: Term) -> Term:
    if not isinstance(term, MeanKappa):
        return term
    stride = term.region.sum() // MOST_POINTS + 1
    every = np.cumsum(term.region).reshape(term.region.shape) % stride == 0
    return replace(term, region=term.region & every)
