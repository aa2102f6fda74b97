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
#: are close to NFW, so another profile needs support from the data. The other haloes are cored if
#: the main halo is, and NFW otherwise.
PROFILES = {"NFW": 0.9, "truncated NFW": 0.05, "cored": 0.05}
CONCENTRATION = 4.0  # the prior's median c200
CONCENTRATION_SCATTER = 0.3  # the prior's scatter of ln c
#: The `HaloPrior.unit` that is assumed without redshifts: a lens at z = 0.3, and sources at z = 1.
TYPICAL_UNIT = 1.7e-5
UNKNOWN_UNIT_SCATTER = 0.7  # the scatter of ln(unit) about that assumption
STRETCH_SCATTER = 0.3  # of each component of a halo's stretch; the typical axis ratio is then 0.7
#: The prior width of a free λ. A wider prior lets the λ of a weak lens run away, and a narrower
#: one pulls λ to 0.
SHEET_SCATTER = 0.2
#: The prior probability that a given centre is wrong. Higher values of this or of `MISCENTRING`
#: free the halo on weaker evidence, which widens the errors when the centre is right.
MISCENTRED = 0.1
MISCENTRING = 1.5  # the rms offset of a wrong centre along each axis, in arcminutes
FARTHEST = 8.0  # halo parameters are clipped at this many prior widths, to keep wild steps finite
STEP = 1e-5  # the finite-difference step for derivatives, in prior widths

#: A parameter's name: the index of its halo and a word such as "radius", or else `SHEET`.
Name = tuple[int, str]
SHEET = -1, "sheet"

_LARGEST_SHEET = 0.99  # at λ = 1 the transformation would erase the haloes


@dataclass(frozen=True)
class HaloPrior:
    """What is assumed of the haloes before the fit. Lengths are in arcminutes.

    :param centre: Where the main halo is sought, as x + iy.
    :param extent: The size of the field.
    :param wander: The prior width of a halo's position about its seed: how far the halo may move
        in one fit.
    :param unit: κs per arcminute of scale radius for δc = 1. It follows from the redshifts, and
        is None if they are unknown.
    :param fixed_centre: Whether ``centre`` was given as the centre of a known cluster.
    :param size: The factor on the typical radii of a cluster's haloes; under 1 for a smaller lens.
    """

    centre: complex
    extent: float
    wander: float
    unit: float | None = None
    fixed_centre: bool = False
    size: float = 1.0


@lru_cache(maxsize=64)
def log_normals(prior: HaloPrior, profile: str) -> dict[str, tuple[float, float]]:
    """The log-normal priors of a profile's parameters: the mean and width of each logarithm.

    ``radius`` is the core or scale radius in arcminutes. ``height`` is a cored halo's central κ,
    or an NFW halo's κs over its scale radius. ``cut`` is how far beyond the core or scale radius
    the halo fades, in units of that radius. A plain NFW halo has no ``cut``.
    """
    if profile == "cored":
        return {
            "height": (np.log(0.5), 1.2),
            "radius": (np.log(prior.size * prior.extent / 30), 1.3),
            "cut": (np.log(6), 1.0),
        }
    priors = {"height": _nfw_height_prior(prior.unit), "radius": (np.log(prior.size), 1.2)}
    if profile != "NFW":
        priors["cut"] = (np.log(2), 0.8)
    return priors


def _nfw_height_prior(unit: float | None) -> tuple[float, float]:
    """The mean and width of ln(κs/rs) = ln(unit × δc), from the prior on the concentration."""
    one_sigma_range = CONCENTRATION * np.exp([-CONCENTRATION_SCATTER, CONCENTRATION_SCATTER])
    low_density, high_density = overdensity(one_sigma_range)
    mean = np.log((unit or TYPICAL_UNIT) * np.sqrt(low_density * high_density))

    density_scatter = np.log(high_density / low_density) / 2
    unit_scatter = 0 if unit else UNKNOWN_UNIT_SCATTER
    return mean, np.hypot(density_scatter, unit_scatter)


def _parameter_order(name: Name) -> tuple[bool, int]:
    """A sort key that lists the parameters halo by halo, with the sheet last."""
    halo_index, _ = name
    return name == SHEET, halo_index


@dataclass(frozen=True, eq=False)
class MassModel:
    """Elliptical haloes after a mass-sheet transformation, described by standardised parameters.

    :param prior: What is assumed of the haloes.
    :param profile: The main halo's profile, a key of `PROFILES`.
    :param seeds: For each halo, the prior mean of its position. The main halo comes first.
    :param values: Each parameter's distance from its prior mean, in prior widths, so that all have
        the prior N(0, 1). A halo's parameters are x, y, stretch1, stretch2 and those of
        `log_normals`. Without an entry for `SHEET`, λ is held at 0.
    :param pinned: Whether the main halo lies exactly on the prior's centre.
    """

    prior: HaloPrior
    profile: str
    seeds: tuple[complex, ...]
    values: dict[Name, float]
    pinned: bool = False

    @property
    def log_odds(self) -> float:
        """ln of the prior probability of this profile, and of haloes near these seeds."""
        prior = self.prior
        n_haloes = len(self.seeds)
        # A halo could have been anywhere in the field, of which its own prior covers one patch.
        n_patches = max(prior.extent**2 / (2 * np.pi * prior.wander**2), 1)
        log_patch = -np.log(n_patches)

        if self.pinned:
            log_main_halo = np.log1p(-MISCENTRED)
        elif prior.fixed_centre:
            offset = abs(self.seeds[0] - prior.centre) / MISCENTRING
            patch_share = min(prior.wander / MISCENTRING, 1) ** 2
            log_main_halo = np.log(MISCENTRED * patch_share) - offset**2 / 2
        else:
            log_main_halo = log_patch

        log_profile = np.log(PROFILES[self.profile])
        log_other_haloes = log_patch * (n_haloes - 1)
        log_orderings = lgamma(n_haloes)  # the other haloes could be listed in (n − 1)! orders
        return float(log_profile + log_main_halo + log_other_haloes + log_orderings)

    @property
    def vector(self) -> Array:
        """The ``values`` as a flat array, which is what a fit varies."""
        return np.array(list(self.values.values()))

    def at(self, vector: Array) -> "MassModel":
        """The same model with another `vector` of parameters."""
        values = dict(zip(self.values, vector.tolist(), strict=True))
        return replace(self, values=values)

    def changed(self, values: dict[Name, float]) -> "MassModel":
        """The same model with some ``values`` changed or added."""
        merged = self.values | values
        names = sorted(merged, key=_parameter_order)
        return replace(self, values={name: merged[name] for name in names})

    def with_halo(self, seed: complex) -> "MassModel":
        """The model with one more halo at ``seed``, whose parameters are at their prior means."""
        index = len(self.seeds)
        size_priors = log_normals(self.prior, self.profile_of(index))
        words = "x", "y", "stretch1", "stretch2", *size_priors
        extended = replace(self, seeds=(*self.seeds, seed))
        return extended.changed({(index, word): 0.0 for word in words})

    def reseeded(self, order: Sequence[int] | None = None) -> "MassModel":
        """The same haloes, with each seed moved to its halo's present centre.

        The next fit may then move each halo by another `HaloPrior.wander`. ``order`` lists the
        indices of the haloes to keep, in their new order; by default all stay as they are.
        """
        if order is None:
            order = range(len(self.seeds))

        values: dict[Name, float] = {}
        for new_index, old_index in enumerate(order):
            for (index, word), value in self.values.items():
                if index == old_index:
                    values[new_index, word] = 0.0 if word in ("x", "y") else value
        if SHEET in self.values:
            values[SHEET] = self.values[SHEET]

        seeds = tuple(self.haloes[index].centre for index in order)
        return replace(self, seeds=seeds, values=values)

    def on_sheet(self, sheet: float) -> "MassModel":
        """The same haloes with λ = ``sheet``. This also makes λ a free parameter of later fits."""
        return self.changed({SHEET: sheet / SHEET_SCATTER})

    @property
    def sheet(self) -> float:
        """λ of Eq. (4.10), capped just below 1."""
        return min(SHEET_SCATTER * self.values.get(SHEET, 0.0), _LARGEST_SHEET)

    def profile_of(self, index: int) -> str:
        """The profile of halo number ``index``. Only the main halo can be a truncated NFW."""
        if index == 0 or self.profile == "cored":
            return self.profile
        return "NFW"

    def _clipped(self, index: int, word: str) -> float:
        """One of a halo's ``values``, limited to ±`FARTHEST`."""
        return min(max(self.values[index, word], -FARTHEST), FARTHEST)

    def sizes(self, index: int) -> dict[str, float]:
        """One halo's height, radius and any cut, in the units that `log_normals` describes."""
        priors = log_normals(self.prior, self.profile_of(index))
        return {
            word: np.exp(mean + width * self._clipped(index, word))
            for word, (mean, width) in priors.items()
        }

    def _centre(self, index: int) -> complex:
        """One halo's position, as x + iy in arcminutes."""
        if self.pinned and index == 0:
            return self.prior.centre
        offset = self._clipped(index, "x") + 1j * self._clipped(index, "y")
        return self.seeds[index] + self.prior.wander * offset

    def _stretch(self, index: int) -> complex:
        """One halo's elongation, as `Ellipsoid` defines it."""
        standardised = self._clipped(index, "stretch1") + 1j * self._clipped(index, "stretch2")
        return STRETCH_SCATTER * standardised

    def halo(self, index: int) -> Ellipsoid:
        """Halo number ``index``, before the mass-sheet transformation."""
        centre = self._centre(index)
        stretch = self._stretch(index)
        sizes = self.sizes(index)
        height = sizes["height"]
        radius = sizes["radius"]
        cut = 1 + sizes.get("cut", np.inf)  # counted from the centre, in units of the radius
        if self.profile == "cored":
            return Ellipsoid.cored(centre, stretch, height, radius, radius * cut)
        return Ellipsoid.nfw(centre, stretch, height * radius, radius, cut)

    @cached_property
    def haloes(self) -> tuple[Ellipsoid, ...]:
        """Every `halo`, the main one first."""
        return tuple(self.halo(index) for index in range(len(self.seeds)))

    @property
    def centres(self) -> Array:
        """The haloes' positions, as x + iy in arcminutes."""
        return np.array([halo.centre for halo in self.haloes])

    @property
    def lens(self) -> HaloSum:
        """The haloes on their sheet."""
        return HaloSum(self.haloes, self.sheet)

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """κ and γ at ``positions``, which are x + iy in arcminutes."""
        return self.lens(positions)

    def derivatives(self, positions: Array) -> tuple[Array, Array]:
        """The derivatives of κ and of γ by the `vector`, each ``[position, parameter]``.

        Those by the sheet and the heights are analytic, and the rest are forward differences.
        """
        # Each halo's κ and γ, as the two rows of one complex array.
        halo_fields = [np.array(halo(positions)) for halo in self.haloes]
        columns = []
        for (index, word), value in self.values.items():
            if (index, word) == SHEET:
                unit_sheet = np.array([[1], [0]])  # κ = 1 and γ = 0
                column = SHEET_SCATTER * (unit_sheet - np.sum(halo_fields, axis=0))
            elif word == "height":  # a halo's κ and γ are proportional to its height
                _, width = log_normals(self.prior, self.profile_of(index))["height"]
                column = halo_fields[index] * (width * (1 - self.sheet))
            else:
                stepped_halo = self.changed({(index, word): value + STEP}).halo(index)
                difference = stepped_halo(positions) - halo_fields[index]
                column = difference * ((1 - self.sheet) / STEP)
            columns.append(column)
        kappa_derivatives, gamma_derivatives = np.stack(columns, axis=-1)
        return kappa_derivatives.real.copy(), gamma_derivatives
