"""What the counts of galaxies say of cluster members, beside magnification and uneven depth."""

import numpy as np
from scipy.sparse import csr_array
from scipy.special import logsumexp, softmax

from lenscore.experiment.field import Field
from lenscore.physics import Array, Galaxies
from lensmap.fit.evidence.contamination import Members, blurred_determinant, crowding
from lensmap.fit.evidence.counts import counted_area
from lensmap.fit.haloes.model import MassModel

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
SAMPLES = 64  # from the posterior of the counts

_DEVIATES = np.linspace(-3, 3, 25)
_POWERS = np.linspace(-1, 1, 21)
_PATCHES = 600
_DEEPER = np.geomspace(0.2, 5, 8)  # further galaxies in a deeper patch, per galaxy outside it
_CELLS_PER_RADIAN = 4  # and per unit of ln(radius), in which the galaxies are counted
_MOST_POINTS = 4000  # at which the model of the counts is evaluated


def members_from_counts(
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
        return -np.inf, Members(model, excesses[:1], cores[:1], powers[:1], np.ones(1))

    # Each cell's mean density is taken from some of its points.
    _, first_points = np.unique(cells, return_index=True)
    chosen = np.union1d(first_points, np.arange(0, cells.size, cells.size // _MOST_POINTS + 1))
    points = grid.points[counted][chosen]
    area = np.bincount(cells) / np.bincount(cells[chosen])
    in_cells = csr_array((area[cells[chosen]], (np.arange(chosen.size), cells[chosen])))

    # The numbers that are expected in the cells, up to a factor, with the cells on the last axis.
    sources = blurred_determinant(model, points) ** powers[:, None] @ in_cells
    members = excesses[:, None, None] * (crowding(model, points, cores) @ in_cells)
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
