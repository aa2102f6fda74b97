"""Cluster members among the sources. They are not lensed, so they dilute the shear.

Members crowd towards each halo as 1/(1 + r²/core²). But magnification changes the density of the
true sources too, as a power of det A that depends on how the sample was selected.
"""

from dataclasses import dataclass

import numpy as np

from lenscore.paper.masses import enclosed_mass
from lenscore.physics import Array
from lenscore.physics.local import abs2, jacobian_determinant
from lensmap.fit.evidence.counts import LEAST_JACOBIAN
from lensmap.fit.haloes.model import MassModel

_POINTS_AT_ONCE = 4000  # more take more memory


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
        sources = blurred_determinant(self.model, positions) ** self.powers[chosen, None]
        members = self.excesses[chosen, None] * crowding(self.model, positions, self.cores[chosen])
        return sources / (sources + members)

    def purity(self, positions: Array) -> Array:
        """The mean of the `purities`."""
        batches = np.array_split(positions, positions.size // _POINTS_AT_ONCE + 1)
        return np.hstack([1 - self.chances @ (1 - self.purities(batch)) for batch in batches])

    def share(self, positions: Array) -> tuple[float, float]:
        """The share of members among the galaxies at some ``positions``, and its error."""
        shares = 1 - self.purities(positions[:_POINTS_AT_ONCE]).mean(axis=1)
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


def blurred_determinant(model: MassModel, positions: Array) -> Array:
    """\\|det A\\|, with a floor for the spread of redshifts, which blurs the critical curves."""
    return np.maximum(abs(jacobian_determinant(*model(positions))), LEAST_JACOBIAN)


def crowding(model: MassModel, positions: Array, cores: Array) -> Array:
    """The members' density, ``[core, position]``: 1 in the heaviest halo, and by mass in others."""
    masses = np.hstack([enclosed_mass(halo, halo.centre, np.ones(1)) for halo in model.haloes])
    density = np.zeros((cores.size, positions.size))
    for centre, mass in zip(model.centres, masses, strict=True):
        density += mass / masses.max() / (1 + abs2(positions - centre) / cores[:, None] ** 2)
    return density
