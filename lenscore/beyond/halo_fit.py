"""The search for the haloes that best explain a catalogue: how many, where, and of what profile."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from lenscore.beyond.binned import significance
from lenscore.beyond.halo_model import HaloModel, HaloPrior, Solution, expected
from lenscore.beyond.haloes import Haloes
from lenscore.beyond.settings import Settings
from lenscore.beyond.shape_models import GaussianEpsilon
from lenscore.physics import Array
from lenscore.physics.galaxies import Galaxies
from lenscore.physics.local import abs2

MOST_HALOES = 5
WORTH_A_TRY = 3.5  # the S/N of a peak in the residuals at which one more halo is tried
SINGLE = 1500  # galaxies nearest to the centre, and as many on the peaks, are fitted one by one
FOR_THE_NOISE = 5000  # galaxies from which the scatter is measured
DETECTED = 10.0  # ln of the odds over an empty field, from which the haloes are believed
BLIND = 2.5  # smoothing lengths around a halo's centre, which its first fit ignores
ROUGH, FINE = 10, 25  # evaluations allowed to each fit of the search, and to the last


@dataclass(frozen=True, eq=False)
class HaloFit:
    """The best solution for each profile, and what `redrawn` needs to vary them.

    ``cells`` groups the galaxies into ``points``, whose shapes have this ``variance`` at weight 1.
    """

    solutions: dict[str, Solution]
    cells: Array
    points: Galaxies
    variance: Array

    @property
    def probabilities(self) -> dict[str, float]:
        """Of each profile, given the shapes."""
        shares = softmax([each.evidence for each in self.solutions.values()])
        return dict(zip(self.solutions, shares.tolist(), strict=True))

    @property
    def best(self) -> Solution:
        """The most probable solution."""
        return max(self.solutions.values(), key=lambda each: each.evidence)

    @property
    def detected(self) -> bool:
        """Whether the haloes are more than a fit to noise."""
        empty = np.sum(self.points.weight * abs2(self.points.epsilon) / self.variance) / 2
        return bool(self.best.evidence + empty > DETECTED)

    def redrawn(self, sample: Galaxies, rng: np.random.Generator) -> Haloes:
        """The haloes of a ``sample`` with other shapes or weights, and a prior drawn anew.

        The profile is drawn by its probability. The parameters take one Gauss–Newton step.
        """
        name = rng.choice(list(self.solutions), p=list(self.probabilities.values()))
        model, values = self.solutions[name].model, self.solutions[name].values
        points = _grouped(sample, self.cells)
        mean, slopes = model.linearised(values, self.points)
        weighted = np.conj(slopes) * (points.weight / self.variance)
        before = np.conj(slopes) @ (
            self.points.weight / self.variance * (self.points.epsilon - mean)
        )
        pull = (weighted @ (points.epsilon - mean) - before).real + rng.normal(size=values.size)
        curvature = (weighted @ slopes.T).real + np.eye(values.size)
        return model.lens(values + np.linalg.solve(curvature, pull))


def fit_haloes(
    galaxies: Galaxies,
    settings: Settings,
    centre: complex,
    *,
    unit: float | None = None,
    fixed_centre: bool = False,
    free_sheet: bool = False,
) -> HaloFit:
    """Fit one halo near ``centre``, and add others while the evidence rises.

    The keywords are those of `HaloPrior`.
    """
    reach = max(settings.natural_smoothing(len(galaxies)), settings.grid.pixel)
    prior = HaloPrior(settings.extent, reach, unit, fixed_centre, free_sheet)
    signal = significance(galaxies, settings, 2 * reach).flat[
        settings.grid.cells(galaxies.position)
    ]
    cells = _cells(galaxies.position - centre, signal)
    points = _grouped(galaxies, cells)
    near = galaxies[np.argsort(np.abs(galaxies.position - centre))[:FOR_THE_NOISE]]
    # The first fits trust all shapes alike, so that a few arcs cannot pin a wrong core.
    variance = np.full(len(points), max(settings.scatter, 0.05) ** 2)
    current = {
        name: _add_halo(
            HaloModel(prior, name, ()), np.zeros(int(free_sheet)), centre, points, variance
        )
        for name in ("NFW", "cored")
    }
    for count in range(1, MOST_HALOES):
        settings.progress("haloes", count / MOST_HALOES)
        best = max(current.values(), key=lambda each: each.evidence)
        residual = galaxies.epsilon - expected(galaxies, *best.lens(galaxies.position))
        ratio = significance(replace(galaxies, epsilon=residual), settings, reach)
        if ratio.max() < WORTH_A_TRY:
            break
        seed = settings.peak(ratio)
        trial = {
            n: _add_halo(s.model, s.values, seed, points, variance) for n, s in current.items()
        }
        if max(each.evidence for each in trial.values()) < best.evidence:
            break
        current = trial

    for steps in ROUGH, FINE:
        lens = max(current.values(), key=lambda each: each.evidence).lens
        noise = GaussianEpsilon.fitted(near, expected(near, *lens(near.position)))
        variance = noise.variance(expected(points, *lens(points.position)))
        current = {n: s.model.fitted(s.values, points, variance, steps) for n, s in current.items()}
    whole = current["NFW"]
    cut = replace(whole.model, profile="truncated NFW")
    start = np.insert(whole.values, whole.model.parts[0].stop, 1.0)
    current[cut.profile] = cut.fitted(start, points, variance, FINE)
    return HaloFit(current, cells, points, variance)


def _add_halo(
    model: HaloModel, values: Array, seed: complex, points: Galaxies, variance: Array
) -> Solution:
    """Start a round halo at ``seed`` with the best of a range of sizes, and fit all again."""
    kappa, gamma = np.zeros((2, len(points)))
    if model.seeds:
        kappa, gamma = replace(model.lens(values), sheet=0)(points.position)
    index, model = len(model.seeds), model.grown(seed)
    part, trials = model.parts[-1], []
    width = model.prior.shape(model.profile_of(index))[0][1]
    for size in np.linspace(-2, 1.5, 8):
        own = np.zeros(part.stop - part.start)
        own[5] = size
        more_kappa, more_gamma = model.halo(index, own)(points.position)
        for height in np.linspace(-2, 2, 7):
            factor = np.exp(width * height)
            mean = expected(points, kappa + factor * more_kappa, gamma + factor * more_gamma)
            cost = np.sum(points.weight * abs2(mean - points.epsilon) / variance)
            trials.append((cost + size**2 + height**2, height, size))
    own[4:6] = min(trials)[1:]
    return _outside_in(model, np.insert(values, part.start, own), points, variance)


def _outside_in(model: HaloModel, start: Array, points: Galaxies, variance: Array) -> Solution:
    """Fit first without the arcs near the haloes' centres, where a wrong core is a trap."""
    centres = np.array([halo.centre for halo in model.lens(start).members])
    distance = np.abs(points.position - centres[:, None]).min(axis=0)
    blinded = variance * (1 + (BLIND * model.prior.wander / np.maximum(distance, 1e-6)) ** 8)
    start = model.fitted(start, points, blinded, ROUGH).values
    return model.fitted(start, points, variance, ROUGH)


def _cells(offset: Array, signal: Array) -> Array:
    """Each galaxy's cell: its own in any core, and elsewhere a 14th of its ``offset`` wide."""
    polar = np.log(np.where(offset == 0, 1, offset)) * 14
    key = np.floor(polar.real) * 100 + np.floor(polar.imag) + 0.5
    single = np.append(np.argsort(np.abs(offset))[:SINGLE], np.argsort(-signal)[:SINGLE])
    key[single] = single
    return np.unique(key, return_inverse=True)[1]


def _grouped(galaxies: Galaxies, cells: Array) -> Galaxies:
    """Each cell's weighted means, with its total weight in units of the mean galaxy's."""
    total = np.bincount(cells, galaxies.weight)

    def mean(values: Array) -> Array:
        real, imag = (np.bincount(cells, galaxies.weight * v) for v in (values.real, values.imag))
        return (real + 1j * imag) / total

    strength = galaxies.efficiency
    strength = np.array([mean(row).real for row in strength]) if strength.shape[1] > 1 else strength
    weight = total / galaxies.weight.mean()
    return Galaxies(mean(galaxies.position), mean(galaxies.epsilon), weight, strength)
