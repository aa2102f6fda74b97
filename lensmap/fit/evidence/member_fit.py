"""The fit of cluster members to the shapes, with what the counts allow as its prior."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import logsumexp, softmax

from lenscore.experiment.field import Field
from lenscore.physics import Array, Galaxies
from lenscore.support.progress import reporting
from lensmap.fit.evidence.contamination import Members
from lensmap.fit.evidence.member_counts import members_from_counts
from lensmap.fit.evidence.shape_models import GaussianEpsilon
from lensmap.fit.evidence.sheet import outskirts_of
from lensmap.fit.evidence.terms import Shapes
from lensmap.fit.field import choose_field
from lensmap.fit.haloes.model import MassModel
from lensmap.fit.haloes.model_fit import ModelFit
from lensmap.fit.haloes.optimum import ROUGH, Optimum, ShapeLikelihood, optimise
from lensmap.fit.haloes.search import FOR_THE_NOISE
from lensmap.fit.pixels.likelihood import FittedMap, likelihood
from lensmap.fit.problem import Problem

USUAL_SCALE = 0.27  # megaparsecs per arcminute, at z = 0.3, if the redshift is not known
#: The three variances of `GaussianEpsilon`, in units of that of an unlensed shape.
USUAL_VARIANCES = 0.8, 0.2, 0.2

_ROUNDS = 2  # in which the lens and the members are improved in turn


def fit_with_members(
    galaxies: Galaxies,
    field: Field,
    fit_haloes: Callable[[Galaxies], ModelFit],
    megaparsecs: float | None,
    slope: float | None,
) -> tuple[Galaxies, ModelFit, Members | None]:
    """Fit the haloes and, if the data show any, the members. Returns the galaxies' purity too.

    The members get the weight 1 − 1/K, where K is the Bayes factor for them from the counts and the
    shapes. So the result does not jump where they begin to show, at K = 1.

    :param megaparsecs: The length of an arcminute at the lens, if that is known.
    :param slope: S = d log N / dm, if that is known.
    """
    scale = megaparsecs or USUAL_SCALE
    fit = fit_haloes(galaxies)
    from_counts = partial(members_from_counts, galaxies, field, scale=scale, slope=slope)
    log_factor, members = from_counts(fit.best.model)
    if np.isneginf(log_factor):  # nothing could be counted
        return galaxies, fit, None
    log_of_shapes, members = _from_shapes(galaxies, fit.best, members, from_counts)
    log_factor += log_of_shapes
    if log_factor <= 0:
        return galaxies, fit, None
    members = replace(members, chances=-np.expm1(-log_factor) * members.chances)
    impure = replace(galaxies, purity=members.purity(galaxies.position))
    return impure, fit_haloes(impure), members


@dataclass(frozen=True, eq=False)
class _Lumpy(ShapeLikelihood):
    """The likelihood of haloes on which lie fixed ``lumps``: their κ and γ at the galaxies."""

    lumps: tuple[Array | float, Array | float] = 0.0, 0.0

    def costs(self, kappa: Array, gamma: Array) -> Array:
        """−ln p of each shape, for the haloes' κ and γ."""
        lump_kappa, lump_gamma = self.lumps
        return super().costs(kappa + lump_kappa, gamma + lump_gamma)


@dataclass(frozen=True, eq=False)
class _Mixture(_Lumpy):
    """The likelihood of single galaxies, each of which is either a source or an unlensed member.

    Behind a strong shear a member stands out, so this tells their share. A Gaussian about the
    diluted mean, as in the other fits, cannot tell that from a weaker lens.
    """

    @cached_property
    def sources(self) -> _Lumpy:
        """The likelihood if all galaxies were sources."""
        return _Lumpy(replace(self.galaxies, purity=np.ones(1)), self.noise, self.blur, self.lumps)

    @cached_property
    def as_member(self) -> Array:
        """ln p of each shape, if the galaxy is a member."""
        no_lens = np.zeros(len(self.galaxies))
        return -replace(self.sources, lumps=(0.0, 0.0)).costs(no_lens, no_lens)

    def costs(self, kappa: Array, gamma: Array) -> Array:
        """−ln p of each shape."""
        as_source = -self.sources.costs(kappa, gamma)
        purity = self.galaxies.purity
        return -np.logaddexp(as_source + np.log(purity), self.as_member + np.log1p(-purity))

    def held(self, kappa: Array, gamma: Array) -> Shapes:
        """The sources' Gaussian, with each galaxy weighted by its chance of being a source."""
        as_source = -self.sources.costs(kappa, gamma)
        chance = self.galaxies.purity * np.exp(as_source + self.costs(kappa, gamma))
        gaussian = self.sources.held(kappa, gamma)
        weight = np.maximum(chance, 1e-9) * self.galaxies.weight
        return replace(gaussian, galaxies=replace(gaussian.galaxies, weight=weight))


def _from_shapes(
    galaxies: Galaxies,
    best: Optimum,
    members: Members,
    from_counts: Callable[[MassModel], tuple[float, Members]],
) -> tuple[float, Members]:
    """ln of the central shapes' Bayes factor for ``members``, and those with their new chances.

    The haloes and the members are improved in turn, from the ``best`` fit without any. With
    members and without, the haloes carry the lumps of a map. Smooth haloes alone would miss many
    arcs of a real cluster, and those would pass for members.
    """
    distances = abs(galaxies.position - best.model.centres[0])
    central = galaxies[np.argsort(distances)[:FOR_THE_NOISE]]
    central = replace(central, weight=central.weight / galaxies.weight.mean())
    mapped = _map_around(best.model, central)
    lumps = mapped.rest(central.position)
    pure = _Lumpy(central, replace(mapped.state.noise, held=None), lumps=lumps)
    fit = without = optimise(best.model, pure, ROUGH)
    # That fit's noise has grown to take in any members, so only its level without a lens is kept.
    unlensed = best.shapes.noise.variance(np.zeros(1))[0]
    noise = GaussianEpsilon(*np.sqrt(unlensed * np.array(USUAL_VARIANCES)))
    for _ in range(_ROUNDS):
        impure = replace(central, purity=members.purity(central.position))
        fit = optimise(fit.model, _Mixture(impure, noise, lumps=lumps), ROUGH)
        _, members = from_counts(fit.model)  # a stronger lens also magnifies more
        # All populations are tried at once, along the first axis.
        impure = replace(central, purity=members.purities(central.position))
        trials = _Mixture(impure, noise, lumps=lumps)
        gradients = fit.pull(trials.slopes(*fit.lens), ()) + fit.model.vector
        steps = np.linalg.solve(fit.curvature, gradients.T).T
        regained = np.sum(gradients * steps, axis=1) / 2  # by refitting
        costs = trials.costs(*fit.lens).sum(axis=1) + fit.model.vector @ fit.model.vector / 2
        gains = without.cost - costs + regained
        members = replace(members, chances=softmax(gains))
    return float(logsumexp(gains) - np.log(len(gains))), members


@reporting(None)
def _map_around(model: MassModel, galaxies: Galaxies) -> FittedMap:
    """The likelihood map of some galaxies, around the haloes of a ``model``."""
    field = choose_field(galaxies)
    level = outskirts_of(model, field, model.prior.centre, "from the fitted halo, in")
    return likelihood(Problem(galaxies, field, level, model.lens))
