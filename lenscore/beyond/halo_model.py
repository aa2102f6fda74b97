"""How well some haloes, with given parameters, explain the galaxies."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from lenscore.beyond.haloes import Ellipsoid, Haloes, overdensity
from lenscore.beyond.shape_models import mean_epsilon
from lenscore.physics import Array
from lenscore.physics.galaxies import Galaxies

#: The profiles that the main halo may have, with their prior probabilities. Simulated clusters
#: are close to NFW, so the data must speak for another. The other haloes are NFW, or cored too.
PROFILES = {"NFW": 0.9, "truncated NFW": 0.05, "cored": 0.05}
CONCENTRATION, CONCENTRATION_SCATTER = 4.0, 0.3  # the median c200, and the scatter of ln c
TYPICAL_UNIT, UNKNOWN_UNIT_SCATTER = 1.7e-5, 0.7  # of `HaloPrior.unit`: z = 0.3, sources at 1
STRETCH_SCATTER = 0.3  # in each component; the typical axis ratio is then 0.7
SHEET_SCATTER = 0.2  # of a λ that the redshifts are to find
FARTHEST = 8.0  # in widths of the prior; it keeps a wild trial step finite
STEP = 1e-5  # for derivatives, in the same unit


@dataclass(frozen=True)
class HaloPrior:
    """What is assumed of haloes in a field of this ``extent`` (arcminutes).

    ``wander`` is how far a centre may lie from where it was first seen. ``unit`` is κs per
    arcminute of scale radius for δc = 1, which the redshifts give.
    """

    extent: float
    wander: float
    unit: float | None = None
    fixed_centre: bool = False
    free_sheet: bool = False

    def shape(self, profile: str) -> list[tuple[float, float]]:
        """The mean and width of the logarithm of each parameter of a profile."""
        if profile == "cored":  # the central κ, the core, and the cut over the core less 1
            return [(np.log(0.5), 1.2), (np.log(self.extent / 30), 1.3), (np.log(6), 1.0)]
        low, high = overdensity(
            CONCENTRATION * np.exp([-CONCENTRATION_SCATTER, CONCENTRATION_SCATTER])
        )
        width = np.hypot(np.log(high / low) / 2, 0 if self.unit else UNKNOWN_UNIT_SCATTER)
        density = np.log((self.unit or TYPICAL_UNIT) * np.sqrt(low * high))
        # κs over the scale radius, the scale radius, and any cut in scale radii less 1
        return [(density, width), (0.0, 1.2), (np.log(2), 0.8)][: 2 + (profile != "NFW")]


@dataclass(frozen=True, eq=False)
class HaloModel:
    """Haloes near some ``seeds``. Each parameter counts widths of its prior from its mean.

    A halo's parameters are x, y, two of stretch, and then its profile's. A sheet comes last.
    """

    prior: HaloPrior
    profile: str
    seeds: tuple[complex, ...]

    def profile_of(self, index: int) -> str:
        """The profile of one halo."""
        return "NFW" if index and self.profile != "cored" else self.profile

    @property
    def parts(self) -> list[slice]:
        """Where each halo's parameters lie."""
        sizes = [4 + len(self.prior.shape(self.profile_of(n))) for n in range(len(self.seeds))]
        ends = np.cumsum(sizes).tolist()
        return [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]

    def sizes(self, index: int, values: Array) -> Array:
        """One halo's profile parameters, as `HaloPrior.shape` lists them, from all of its own."""
        mean, width = np.transpose(self.prior.shape(self.profile_of(index)))
        return np.exp(mean + width * np.clip(values[..., 4:], -FARTHEST, FARTHEST))

    def halo(self, index: int, values: Array) -> Ellipsoid:
        """One halo, from its own parameters."""
        x, y, first, second = np.clip(values[:4], -FARTHEST, FARTHEST)
        wander = 0 if self.prior.fixed_centre and not index else self.prior.wander
        place = self.seeds[index] + wander * (x + 1j * y), STRETCH_SCATTER * (first + 1j * second)
        height, radius, *cut = self.sizes(index, values)
        if self.profile == "cored":
            return Ellipsoid.cored(*place, height, radius, radius * (1 + cut[0]))
        return Ellipsoid.nfw(*place, height * radius, radius, *np.add(1, cut))

    def lens(self, values: Array) -> Haloes:
        """All the haloes, and the sheet."""
        members = tuple(self.halo(n, values[part]) for n, part in enumerate(self.parts))
        return Haloes(members, self.sheet(values))

    def sheet(self, values: Array) -> float:
        """λ, which is 0 unless it is free."""
        return float(min(SHEET_SCATTER * values[-1], 0.9)) if self.prior.free_sheet else 0.0

    def linearised(self, values: Array, points: Galaxies) -> tuple[Array, Array]:
        """Each point's mean ε, and its derivative by each parameter."""
        parts, sheet = self.parts, self.sheet(values)
        each = [np.array(self.halo(n, values[p])(points.position)) for n, p in enumerate(parts)]
        total = np.sum(each, axis=0)
        changes = [
            (self.halo(n, values[part] + step)(points.position) - each[n]) / STEP
            for n, part in enumerate(parts)
            for step in STEP * np.eye(part.stop - part.start)
        ]
        if self.prior.free_sheet:
            changes.append(SHEET_SCATTER / (1 - sheet) * (np.array([[1], [0]]) - total))
        kappa, gamma = sheet + (1 - sheet) * total[0].real, (1 - sheet) * total[1]
        mean = expected(points, kappa, gamma)
        by_kappa, by_first, by_second = (
            (expected(points, kappa + STEP * a, gamma + STEP * b) - mean) * ((1 - sheet) / STEP)
            for a, b in [(1, 0), (0, 1), (0, 1j)]
        )
        kappas, gammas = np.swapaxes(changes, 0, 1)
        return mean, by_kappa * kappas.real + by_first * gammas.real + by_second * gammas.imag

    def fitted(self, start: Array, points: Galaxies, variance: Array, steps: int) -> "Solution":
        """The most probable parameters, by Levenberg–Marquardt from ``start``."""
        root = np.sqrt(points.weight / variance)

        def misfit(values: Array) -> Array:
            mean = expected(points, *self.lens(values)(points.position))
            return np.append((root * (mean - points.epsilon)).view(float), values)

        def slopes(values: Array) -> Array:
            by_each = np.ascontiguousarray(root * self.linearised(values, points)[1])
            return np.hstack([by_each.view(float), np.eye(values.size)]).T

        # Stop once a step gains under a twentieth in ln(posterior).
        found = least_squares(
            misfit, start, slopes, method="lm", ftol=0.05 / len(points), x_scale=1, max_nfev=steps
        )
        return Solution(self, found.x, found.cost, found.jac.T @ found.jac)

    def grown(self, seed: complex) -> "HaloModel":
        """With one more halo."""
        return replace(self, seeds=(*self.seeds, seed))


@dataclass(frozen=True, eq=False)
class Solution:
    """A model's best parameters, with −ln(posterior) and its curvature there."""

    model: HaloModel
    values: Array
    cost: float
    curvature: Array

    @property
    def lens(self) -> Haloes:
        """The haloes that these parameters describe."""
        return self.model.lens(self.values)

    @property
    def evidence(self) -> float:
        """ln p(shapes, model), up to a constant, in Laplace's approximation."""
        prior = self.model.prior
        # A further halo could have been anywhere in the field, not only near its seed.
        places = max(prior.extent**2 / (2 * np.pi * prior.wander**2), 1)
        odds = np.log(PROFILES[self.model.profile]) - np.log(places) * (len(self.model.seeds) - 1)
        return float(odds - self.cost - np.linalg.slogdet(self.curvature)[1] / 2)


def expected(galaxies: Galaxies, kappa: Array, gamma: Array) -> Array:
    """Each galaxy's mean ε behind κ and γ, over the redshifts that it may have."""
    strength = galaxies.efficiency
    return mean_epsilon(1 - strength * kappa, strength * gamma)[0].mean(axis=0)
