"""A mass model: a few elliptical haloes and a mass sheet, with named parameters and their prior."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from lenscore.beyond.nfw import overdensity
from lenscore.physics import Array, Grid
from lenscore.physics.ellipsoid import Ellipsoid
from lenscore.physics.lenses import summed
from lenscore.physics.local import add_mass_sheet

#: The profiles that the main halo may have, with their prior probabilities. Simulated clusters
#: are close to NFW, so the data must speak for another. The other haloes are NFW, or cored too.
PROFILES = {"NFW": 0.9, "truncated NFW": 0.05, "cored": 0.05}
CONCENTRATION, CONCENTRATION_SCATTER = 4.0, 0.3  # the median c200, and the scatter of ln c
TYPICAL_UNIT, UNKNOWN_UNIT_SCATTER = 1.7e-5, 0.7  # of `HaloPrior.unit`: z = 0.3, sources at 1
STRETCH_SCATTER = 0.3  # in each component; the typical axis ratio is then 0.7
SHEET_SCATTER = 0.2  # of a free λ; wider lets a weak lens's run away, narrower pulls it to 0
FARTHEST = 8.0  # in widths of the prior; it keeps a wild trial step finite
STEP = 1e-5  # for derivatives, in the same unit

#: A parameter's name: the index of its halo and a word, or `SHEET`.
Name = tuple[int, str]
SHEET = -1, "sheet"


@dataclass(frozen=True)
class HaloPrior:
    """What is assumed of the haloes in a field of this ``extent``. Lengths are in arcminutes.

    The main one is sought near ``centre``. ``wander`` is how far any may lie from where it was
    first seen. ``unit`` is κs per arcminute of scale radius for δc = 1, which redshifts give.
    """

    centre: complex
    extent: float
    wander: float
    unit: float | None = None
    fixed_centre: bool = False


@lru_cache(maxsize=64)
def log_normals(prior: HaloPrior, profile: str) -> dict[str, tuple[float, float]]:
    """The mean and width of the logarithm of each of a profile's parameters.

    ``height`` is a cored halo's central κ, or an NFW halo's κs over its scale ``radius``. ``cut``
    is how far beyond the core or scale radius the halo fades, in units of that radius.
    """
    if profile == "cored":
        radius = np.log(prior.extent / 30), 1.3
        return {"height": (np.log(0.5), 1.2), "radius": radius, "cut": (np.log(6), 1.0)}
    low, high = overdensity(CONCENTRATION * np.exp([-CONCENTRATION_SCATTER, CONCENTRATION_SCATTER]))
    width = np.hypot(np.log(high / low) / 2, 0 if prior.unit else UNKNOWN_UNIT_SCATTER)
    height = np.log((prior.unit or TYPICAL_UNIT) * np.sqrt(low * high)), width
    whole = {"height": height, "radius": (0.0, 1.2)}
    return whole if profile == "NFW" else whole | {"cut": (np.log(2), 0.8)}


@dataclass(frozen=True, eq=False)
class MassModel:
    """Haloes near some ``seeds``, the main one first, after a mass-sheet transformation.

    Each of the ``values`` counts widths of its prior from its mean, so all have the prior N(0, 1).
    A halo's are x, y, stretch1, stretch2 and those of `log_normals`. Without `SHEET`, λ is 0.
    """

    prior: HaloPrior
    profile: str
    seeds: tuple[complex, ...]
    values: dict[Name, float]

    @property
    def vector(self) -> Array:
        """The values, as a fit varies them."""
        return np.array(list(self.values.values()))

    def at(self, vector: Array) -> "MassModel":
        """The same model with another `vector`."""
        return replace(self, values=dict(zip(self.values, vector.tolist(), strict=True)))

    def changed(self, values: dict[Name, float]) -> "MassModel":
        """With some values changed or added."""
        merged = (self.values | values).items()  # halo by halo, and then the sheet
        return replace(self, values=dict(sorted(merged, key=lambda v: (v[0] == SHEET, v[0][0]))))

    def with_halo(self, seed: complex) -> "MassModel":
        """With one more halo, at the middle of its prior."""
        index = len(self.seeds)
        words = "x", "y", "stretch1", "stretch2", *log_normals(self.prior, self.profile_of(index))
        return replace(self, seeds=(*self.seeds, seed)).changed({(index, w): 0.0 for w in words})

    def on_sheet(self, sheet: float) -> "MassModel":
        """The same haloes with λ = ``sheet``."""
        return self.changed({SHEET: sheet / SHEET_SCATTER})

    @property
    def sheet(self) -> float:
        """λ of Eq. (4.10), which must stay clear of 1."""
        return min(SHEET_SCATTER * self.values.get(SHEET, 0.0), 0.99)

    def profile_of(self, index: int) -> str:
        """The profile of one halo."""
        return "NFW" if index and self.profile != "cored" else self.profile

    def _value(self, index: int, word: str) -> float:
        return min(max(self.values[index, word], -FARTHEST), FARTHEST)

    def sizes(self, index: int) -> dict[str, float]:
        """One halo's `log_normals` parameters, in their own units."""
        priors = log_normals(self.prior, self.profile_of(index)).items()
        return {w: np.exp(mean + width * self._value(index, w)) for w, (mean, width) in priors}

    def halo(self, index: int) -> Ellipsoid:
        """One halo, before the mass-sheet transformation."""
        x, y, first, second = (self._value(index, w) for w in ("x", "y", "stretch1", "stretch2"))
        wander = 0 if self.prior.fixed_centre and not index else self.prior.wander
        place = self.seeds[index] + wander * (x + 1j * y), STRETCH_SCATTER * (first + 1j * second)
        sizes = self.sizes(index)
        height, radius, cut = sizes["height"], sizes["radius"], 1 + sizes.get("cut", np.inf)
        if self.profile == "cored":
            return Ellipsoid.cored(*place, height, radius, radius * cut)
        return Ellipsoid.nfw(*place, height * radius, radius, cut)

    @cached_property
    def haloes(self) -> tuple[Ellipsoid, ...]:
        """Every `halo`."""
        return tuple(map(self.halo, range(len(self.seeds))))

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """κ and γ at ``positions``."""
        kappa, gamma = summed(self.haloes, positions)
        return add_mass_sheet(kappa, self.sheet), (1 - self.sheet) * gamma

    def deflection(self, positions: Array) -> Array:
        """The deflection angle in arcminutes. The sheet's is zero at the origin."""
        total = sum(halo.deflection(positions) for halo in self.haloes)
        return self.sheet * positions + (1 - self.sheet) * total

    def derivatives(self, positions: Array) -> tuple[Array, Array]:
        """Of κ and of γ, each ``[position, parameter]``."""
        each, changes = [np.array(halo(positions)) for halo in self.haloes], []
        for (index, word), value in self.values.items():
            if (index, word) == SHEET:
                changes.append(SHEET_SCATTER * (np.array([[1], [0]]) - np.sum(each, axis=0)))
            else:
                moved = self.changed({(index, word): value + STEP}).halo(index)(positions)
                changes.append((moved - each[index]) * ((1 - self.sheet) / STEP))
        by_kappa, by_gamma = np.stack(changes, axis=-1)
        return by_kappa.real, by_gamma

    def pixel_means(self, grid: Grid) -> tuple[Array, Array]:
        """κ and γ on a grid, averaged over the pixel near each centre, which may be a cusp."""
        points, (kappa, gamma) = grid.points, self(grid.points)
        near = np.any([np.abs(points - h.centre) < 1.5 * grid.pixel for h in self.haloes], axis=0)
        within = points[near][:, None] + Grid(4, 4, grid.pixel / 4).points.ravel()
        kappa[near], gamma[near] = (values.mean(axis=1) for values in self(within))
        return kappa, gamma
