"""A mass model: a few elliptical haloes and a mass sheet, with named parameters and their prior."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from math import lgamma

import numpy as np

from lenscore.physics import Array
from lenscore.physics.ellipsoid import Ellipsoid
from lensmap.fit.haloes.halo_sum import HaloSum
from lensmap.fit.haloes.nfw import overdensity

#: The profiles that the main halo may have, with their prior probabilities. Simulated clusters
#: are close to NFW, so the data must speak for another. The other haloes are NFW, or cored too.
PROFILES = {"NFW": 0.9, "truncated NFW": 0.05, "cored": 0.05}
CONCENTRATION, CONCENTRATION_SCATTER = 4.0, 0.3  # the median c200, and the scatter of ln c
TYPICAL_UNIT, UNKNOWN_UNIT_SCATTER = 1.7e-5, 0.7  # of `HaloPrior.unit`: z = 0.3, sources at 1
STRETCH_SCATTER = 0.3  # in each component; the typical axis ratio is then 0.7
SHEET_SCATTER = 0.2  # of a free λ; wider lets a weak lens's run away, narrower pulls it to 0
#: The chance that a given centre is wrong, and by how many arcminutes in each direction. Higher
#: values free the halo on weaker evidence, which widens the errors for a right centre.
MISCENTRED, MISCENTRING = 0.1, 1.5
FARTHEST = 8.0  # in widths of the prior; it keeps a wild trial step finite
STEP = 1e-5  # for derivatives, in the same unit

#: A parameter's name: the index of its halo and a word, or `SHEET`.
Name = tuple[int, str]
SHEET = -1, "sheet"


@dataclass(frozen=True)
class HaloPrior:
    """What is assumed of the haloes in a field of this ``extent``. Lengths are in arcminutes.

    The main one is sought near ``centre``, which with ``fixed_centre`` is known to be a cluster's.
    ``wander`` is how far any may move in one fit. ``unit`` is κs per arcminute of scale radius for
    δc = 1, which redshifts give.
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
    If ``pinned``, the main halo lies exactly on the prior's centre.
    """

    prior: HaloPrior
    profile: str
    seeds: tuple[complex, ...]
    values: dict[Name, float]
    pinned: bool = False

    @property
    def log_odds(self) -> float:
        """ln of the prior probability of this profile, and of haloes near these seeds."""
        prior, count = self.prior, len(self.seeds)
        # A halo could have been anywhere in the field, and in any order.
        anywhere = -np.log(max(prior.extent**2 / (2 * np.pi * prior.wander**2), 1))
        main = np.log1p(-MISCENTRED) if self.pinned else anywhere
        if prior.fixed_centre and not self.pinned:
            offset = abs(self.seeds[0] - prior.centre) / MISCENTRING
            main = np.log(MISCENTRED * min(prior.wander / MISCENTRING, 1) ** 2) - offset**2 / 2
        return float(np.log(PROFILES[self.profile]) + main + anywhere * (count - 1) + lgamma(count))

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

    def reseeded(self, order: Sequence[int] | None = None) -> "MassModel":
        """The same haloes, or those in ``order``, each free to wander from where it now is."""
        order = range(len(self.seeds)) if order is None else order
        values = {
            (new, word): 0.0 if word in ("x", "y") else value
            for new, old in enumerate(order)
            for (index, word), value in self.values.items()
            if index == old
        }
        values |= {SHEET: self.values[SHEET]} if SHEET in self.values else {}
        return replace(self, seeds=tuple(self.haloes[old].centre for old in order), values=values)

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
        centre = self.seeds[index] + self.prior.wander * (x + 1j * y)
        centre = self.prior.centre if self.pinned and not index else centre
        place = centre, STRETCH_SCATTER * (first + 1j * second)
        sizes = self.sizes(index)
        height, radius, cut = sizes["height"], sizes["radius"], 1 + sizes.get("cut", np.inf)
        if self.profile == "cored":
            return Ellipsoid.cored(*place, height, radius, radius * cut)
        return Ellipsoid.nfw(*place, height * radius, radius, cut)

    @cached_property
    def haloes(self) -> tuple[Ellipsoid, ...]:
        """Every `halo`."""
        return tuple(map(self.halo, range(len(self.seeds))))

    @property
    def lens(self) -> HaloSum:
        """The haloes on their sheet."""
        return HaloSum(self.haloes, self.sheet)

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """κ and γ at ``positions``."""
        return self.lens(positions)

    def derivatives(self, positions: Array) -> tuple[Array, Array]:
        """Of κ and of γ, each ``[position, parameter]``."""
        each, changes = [np.array(halo(positions)) for halo in self.haloes], []
        for (index, word), value in self.values.items():
            if (index, word) == SHEET:
                changes.append(SHEET_SCATTER * (np.array([[1], [0]]) - np.sum(each, axis=0)))
            elif word == "height":  # which scales the whole halo
                width = log_normals(self.prior, self.profile_of(index))[word][1]
                changes.append(each[index] * (width * (1 - self.sheet)))
            else:
                moved = self.changed({(index, word): value + STEP}).halo(index)(positions)
                changes.append((moved - each[index]) * ((1 - self.sheet) / STEP))
        by_kappa, by_gamma = np.stack(changes, axis=-1)
        return by_kappa.real.copy(), by_gamma
