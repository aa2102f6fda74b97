"""Cluster members among the sources. They are not lensed, so they dilute the shear.

Members crowd towards each halo as 1/(1 + r²/core²). But magnification changes the density of the
true sources too, as a power of det A that depends on how the sample was selected. So the counts
are fitted with both, and what they allow is the prior with which the shapes are then fitted.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array
from scipy.special import logsumexp, softmax

from lenscore.experiment.field import Field
from lenscore.paper.masses import enclosed_mass
from lenscore.physics import Array, Galaxies
from lenscore.physics.local import abs2, jacobian_determinant
from lensmap.fit.evidence.counts import LEAST_JACOBIAN, counted_area
from lensmap.fit.evidence.shape_models import GaussianEpsilon
from lensmap.fit.evidence.terms import Shapes
from lensmap.fit.haloes.cores import from_outside
from lensmap.fit.haloes.model import MassModel
from lensmap.fit.haloes.model_fit import ModelFit
from lensmap.fit.haloes.optimum import ROUGH, Optimum, ShapeLikelihood, optimise
from lensmap.fit.haloes.search import FOR_THE_NOISE

# The priors. The first two are log-normal, and each is given by its median and its width.
EXCESS = 0.5, 1.2  # members per source, in the main halo's centre and with no lens
CORE = 0.2, 0.6  # megaparsecs
#: The mean and width of the Gaussian prior on the power 1 − 2.5 S. Within two widths S runs from
#: 0.1, as for faint red galaxies, to the 0.6 of Euclidean counts.
POWER = 0.125, 0.3
#: The prior probability that a field is deeper in its middle, as where a space telescope looked.
#: That also raises the counts there, but evenly and up to a sharp edge.
UNEVEN = 0.2
LEAST_PATCH = 1.0  # half the side of such a patch, in arcminutes
USUAL_SCALE = 0.27  # megaparsecs per arcminute, at z = 0.3, if the redshift is not known
#: The three variances of `GaussianEpsilon`, in units of that of an unlensed shape.
USUAL_VARIANCES = 0.8, 0.2, 0.2
SAMPLES = 64  # from the posterior of the counts
#: If the counts' Bayes factor for members is below this, the shapes are not asked. By themselves
#: they would take any flaw of the model's core for members.
LEAST_FACTOR = 0.3

_ROUNDS = 2  # in which the lens and the members are improved in turn
_DEVIATES = np.linspace(-3, 3, 25)
_POWERS = np.linspace(-1, 1, 21)
_PATCHES = 600
_DEEPER = np.geomspace(0.2, 5, 8)  # further galaxies in a deeper patch, per galaxy outside it
_CELLS_PER_RADIAN = 4  # and per unit of ln(radius), in which the galaxies are counted
_MOST_POINTS = 4000  # at which the model of the counts is evaluated


@dataclass(frozen=True, eq=False)
class Members:
    """Possible populations of members around the haloes of a ``model``, with their ``chances``.

    Each has its element of ``excesses``, ``cores`` (arcminutes) and ``powers``. The chances add up
    to the weight that is given to there being any members.
    """

    model: MassModel
    excesses: Array
    cores: Array
    powers: Array
    chances: Array

    def purities(self, positions: Array, chosen: Array | slice = slice(None)) -> Array:
        """The share of true sources at flat ``positions``, as ``[chosen population, position]``."""
        sources = _determinant(self.model, positions) ** self.powers[chosen, None]
        members = self.excesses[chosen, None] * _crowding(self.model, positions, self.cores[chosen])
        return sources / (sources + members)

    def purity(self, positions: Array) -> Array:
        """The mean of the `purities`."""
        batches = np.array_split(positions, positions.size // _MOST_POINTS + 1)
        return np.hstack([1 - self.chances @ (1 - self.purities(batch)) for batch in batches])

    def share(self, positions: Array) -> tuple[float, float]:
        """The share of members among the galaxies at some ``positions``, and its error."""
        shares = 1 - self.purities(positions[:_MOST_POINTS]).mean(axis=1)
        mean = self.chances @ shares
        return float(mean), float(np.sqrt(max(self.chances @ shares**2 - mean**2, 0)))

    def drawn(self, rng: np.random.Generator) -> "Dilution":
        """What one population, or none, would change, as a lens in the way."""
        index = np.searchsorted(np.cumsum(self.chances), rng.random())
        return Dilution(self, np.arange(self.chances.size) == index)


@dataclass(frozen=True, eq=False)
class Dilution:
    """A shear that changes the shapes as it would to assume the ``chosen`` members, or none."""

    members: Members
    chosen: Array

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """κ and γ at flat ``positions``."""
        members = self.members
        growth = members.purity(positions) / members.purities(positions, self.chosen).prod(axis=0)
        kappa, gamma = members.model(positions)
        # Inside a critical curve a shape grows as the shear falls.
        return 0 * kappa, (growth - 1) * gamma * np.sign(jacobian_determinant(kappa, gamma))

    def deflection(self, positions: Array) -> Array:
        """0, since members move no image."""
        return 0 * positions


def fit_with_members(
    galaxies: Galaxies,
    field: Field,
    fit_haloes: Callable[[Galaxies], ModelFit],
    megaparsecs: float | None,
    slope: float | None,
) -> tuple[Galaxies, ModelFit, Members | None]:
    """Fit the haloes and, if the counts show any, the members. Returns the galaxies' purity too.

    The members get the weight 1 − 1/K, where K is the Bayes factor for them from the counts and the
    shapes. So the result does not jump where they begin to show, at K = 1.

    :param megaparsecs: The length of an arcminute at the lens, if that is known.
    :param slope: S = d log N / dm, if that is known.
    """
    scale = megaparsecs or USUAL_SCALE
    fit = fit_haloes(galaxies)
    from_counts = partial(_from_counts, galaxies, field, scale=scale, slope=slope)
    log_factor, members = from_counts(fit.best.model)
    if log_factor <= np.log(LEAST_FACTOR):
        return galaxies, fit, None
    # Taking that limit off lets the members' weight rise from 0 there.
    log_factor += np.log1p(-LEAST_FACTOR * np.exp(-log_factor))
    log_of_shapes, members = _from_shapes(galaxies, fit.best, members, from_counts)
    log_factor += log_of_shapes
    if log_factor <= 0:
        return galaxies, fit, None
    members = replace(members, chances=-np.expm1(-log_factor) * members.chances)
    impure = replace(galaxies, purity=members.purity(galaxies.position))
    return impure, fit_haloes(impure), members


@dataclass(frozen=True, eq=False)
class _Mixture(ShapeLikelihood):
    """The likelihood of single galaxies, each of which is either a source or an unlensed member.

    Behind a strong shear a member stands out, so this tells their share. A Gaussian about the
    diluted mean, as in the other fits, cannot tell that from a weaker lens.
    """

    @cached_property
    def sources(self) -> ShapeLikelihood:
        """The likelihood if all galaxies were sources."""
        return ShapeLikelihood(replace(self.galaxies, purity=np.ones(1)), self.noise, self.blur)

    def log_chances(self, kappa: Array, gamma: Array) -> tuple[Array, Array]:
        """ln p of each shape for a source, and for a member."""
        return -self.sources.costs(kappa, gamma), -self.sources.costs(0 * kappa, 0 * gamma)

    def costs(self, kappa: Array, gamma: Array) -> Array:
        """−ln p of each shape."""
        as_source, as_member = self.log_chances(kappa, gamma)
        purity = self.galaxies.purity
        return -np.logaddexp(as_source + np.log(purity), as_member + np.log1p(-purity))

    def held(self, kappa: Array, gamma: Array) -> Shapes:
        """The sources' Gaussian, with each galaxy weighted by its chance of being a source."""
        as_source, _ = self.log_chances(kappa, gamma)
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

    The lens and the members are improved in turn, from the ``best`` fit without any.
    """
    distances = abs(galaxies.position - best.model.centres[0])
    central = galaxies[np.argsort(distances)[:FOR_THE_NOISE]]
    central = replace(central, weight=central.weight / galaxies.weight.mean())
    fit = without = optimise(best.model, ShapeLikelihood(central, best.shapes.noise), ROUGH)
    # That fit's noise has grown to take in any members, so only its level without a lens is kept.
    unlensed = best.shapes.noise.variance(np.zeros(1))[0]
    noise = GaussianEpsilon(*np.sqrt(unlensed * np.array(USUAL_VARIANCES)))
    for _ in range(_ROUNDS):
        mixture = _Mixture(replace(central, purity=members.purity(central.position)), noise)
        fit = from_outside(fit.model, mixture)
        _, members = from_counts(fit.model)  # a stronger lens also magnifies more
        gains = []
        for purity in members.purities(central.position):
            trial = _Mixture(replace(central, purity=purity), noise)
            gradient = fit.pull(trial.slopes(*fit.lens), ()) + fit.model.vector
            regained = gradient @ np.linalg.solve(fit.curvature, gradient) / 2  # by refitting
            cost = trial.costs(*fit.lens).sum() + fit.model.vector @ fit.model.vector / 2
            gains.append(without.cost - cost + regained)
        members = replace(members, chances=softmax(gains))
    return float(logsumexp(gains) - np.log(len(gains))), members


def _from_counts(
    galaxies: Galaxies, field: Field, model: MassModel, scale: float, slope: float | None
) -> tuple[float, Members]:
    """ln of the counts' Bayes factor for members, and equally likely populations of them.

    Without members the field may be even, or deeper in its middle.
    The counts are taken in cells outside the core and the masks. Their likelihood is Poisson's,
    widened by as much as the cells scatter beyond that, as through clustering.
    """
    grid, counted = counted_area(galaxies, field, model, power=0)
    polar = _CELLS_PER_RADIAN * np.log(grid.points[counted] - model.centres[0] + 1e-9)
    _, cells = np.unique(np.floor(polar.real) + 1j * np.floor(polar.imag), return_inverse=True)
    weight = galaxies.weight * galaxies.weight.sum() / np.sum(galaxies.weight**2)  # in galaxies
    counts = np.bincount(cells, grid.total(grid.cells(galaxies.position), weight)[counted])

    excesses = EXCESS[0] * np.exp(EXCESS[1] * _DEVIATES)
    cores = CORE[0] / scale * np.exp(CORE[1] * _DEVIATES[::3])
    powers = _POWERS if slope is None else np.array([1 - 2.5 * slope])
    of_powers = softmax(-(((powers - POWER[0]) / POWER[1]) ** 2) / 2)
    of_members = softmax(-(_DEVIATES[:, None] ** 2 + _DEVIATES[::3] ** 2) / 2)
    if not counts.sum():
        return 0.0, Members(model, excesses[:1], cores[:1], powers[:1], np.ones(1))

    # Each cell's mean density is taken from some of its points.
    _, first_points = np.unique(cells, return_index=True)
    chosen = np.union1d(first_points, np.arange(0, cells.size, cells.size // _MOST_POINTS + 1))
    points = grid.points[counted][chosen]
    area = np.bincount(cells) / np.bincount(cells[chosen])
    in_cells = csr_array((area[cells[chosen]], (np.arange(chosen.size), cells[chosen])))

    # The numbers that are expected in the cells, up to a factor, with the cells on the last axis.
    sources = _determinant(model, points) ** powers[:, None] @ in_cells
    members = excesses[:, None, None] * (_crowding(model, points, cores) @ in_cells)
    crowded = sources + members.reshape(-1, 1, counts.size)  # [population, power, cell]
    covered = _patches(model, points, field) @ in_cells / np.bincount(cells)
    depths = 1 + (_DEEPER[:, None, None] * covered).reshape(-1, counts.size)
    depths = np.vstack([np.ones(counts.size), depths])  # the first field is even

    total = counts.sum()
    with_members = np.log(crowded) @ counts - total * np.log(crowded.sum(axis=-1))
    with_depths = (np.log(depths) @ counts)[:, None] + np.log(sources) @ counts
    with_depths -= total * np.log(depths @ sources.T)  # [field, power]
    if with_members.max() > with_depths.max():
        fitted = crowded.reshape(-1, counts.size)[with_members.argmax()]
    else:
        best_depth, best_power = np.unravel_index(with_depths.argmax(), with_depths.shape)
        fitted = depths[best_depth] * sources[best_power]
    fitted = fitted * total / fitted.sum()
    pearson = ((counts - fitted) ** 2 / fitted)[fitted > 3]
    widening = max(pearson.sum() / max(pearson.size - 3, 1), 1)

    of_depths = np.append(1 - UNEVEN, np.full(len(depths) - 1, UNEVEN / (len(depths) - 1)))
    without = logsumexp(with_depths / widening, b=np.outer(of_depths, of_powers))
    log_posterior = with_members / widening + np.log(np.outer(of_members, of_powers))

    # A fixed seed will do, since the samples only stand for the posterior.
    posterior = softmax(log_posterior).ravel()
    samples = np.random.default_rng(0).choice(posterior.size, SAMPLES, p=posterior)
    excess, core, power = np.unravel_index(samples, (excesses.size, cores.size, powers.size))
    chances = np.full(SAMPLES, 1 / SAMPLES)
    found = Members(model, excesses[excess], cores[core], powers[power], chances)
    return float(logsumexp(log_posterior) - without), found


def _patches(model: MassModel, positions: Array, field: Field) -> Array:
    """Random rectangles that hold the main halo, as ``[rectangle, position]`` masks."""
    rng = np.random.default_rng(0)  # a fixed seed will do, since they only stand for a prior
    widest = max(field.extent / 2 / LEAST_PATCH, 1)
    half_sides = LEAST_PATCH * widest ** rng.random((2, _PATCHES, 1))
    middles = half_sides * rng.uniform(-0.6, 0.6, half_sides.shape)
    turned = (positions - model.centres[0]) * np.exp(0.5j * np.pi * rng.random((_PATCHES, 1)))
    offsets = np.stack([turned.real, turned.imag]) - middles
    return np.all(abs(offsets) < half_sides, axis=0)


def _determinant(model: MassModel, positions: Array) -> Array:
    """\\|det A\\|, with a floor for the spread of redshifts, which blurs the critical curves."""
    return np.maximum(abs(jacobian_determinant(*model(positions))), LEAST_JACOBIAN)


def _crowding(model: MassModel, positions: Array, cores: Array) -> Array:
    """The members' density, ``[core, position]``: 1 in the heaviest halo, and by mass in others."""
    masses = np.hstack([enclosed_mass(halo, halo.centre, np.ones(1)) for halo in model.haloes])
    density = np.zeros((cores.size, positions.size))
    for centre, mass in zip(model.centres, masses, strict=True):
        density += mass / masses.max() / (1 + abs2(positions - centre) / cores[:, None] ** 2)
    return density
