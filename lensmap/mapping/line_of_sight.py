"""Unrelated structure in front of the cluster and behind it, as a Gaussian random lens."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy import units

from lenscore.physics import Array, Galaxies

TABLE = Path(__file__).with_name("line_of_sight.csv")  # its header says what it holds
LOWEST, HIGHEST = 10, 1e5  # the table's multipoles
WAVES = 256  # in one draw; more make it more nearly Gaussian, and cost time
POINTS_AT_ONCE = 2048  # more would only take memory


@dataclass(frozen=True, eq=False)
class Waves:
    """A lens whose κ is a sum of plane waves. Wavenumbers are kx + i ky, per arcminute."""

    wavenumbers: Array
    amplitudes: Array
    phases: Array

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """κ and γ at a flat array of ``positions``."""
        k, turn, sums = self.wavenumbers, 2 * np.angle(self.wavenumbers), []
        slopes = np.array([k.real, k.imag, self.phases], "f4")  # the cosines are then far quicker
        weights = (self.amplitudes * [np.ones(k.size), np.cos(turn), np.sin(turn)]).astype("f4").T
        for part in np.array_split(positions, positions.size // POINTS_AT_ONCE + 1):
            places = np.array([part.real, part.imag, np.ones(part.size)], "f4").T
            sums.append(np.cos(places @ slopes) @ weights)
        kappa, first, second = np.vstack(sums).T.astype(float)
        return kappa, first + 1j * second

    def deflection(self, positions: Array) -> Array:
        """The deflection angle there, in arcminutes."""
        phases = (positions[:, None] * self.wavenumbers.conj()).real + self.phases
        return np.sin(phases) @ (2 * self.amplitudes / self.wavenumbers.conj())


@dataclass(frozen=True, eq=False)
class LineOfSight:
    """The ``power`` ℓ²C/2π of κ, at multipoles spaced evenly in ln ℓ over the table's range."""

    power: Array

    @classmethod
    def seen_by(cls, galaxies: Galaxies, z_lens: float, mean_efficiency: float) -> "LineOfSight":
        """The structure as a lens at the cluster's distance that would mislead a fit as much.

        ``mean_efficiency`` is the D_ds/D_s that a galaxy's efficiency of 1 stands for.
        """
        table = np.loadtxt(TABLE, delimiter=",")
        sample = galaxies[np.arange(0, len(galaxies), len(galaxies) // 5000 + 1)]
        lens = np.interp(z_lens, np.append(0, table[:, 0]), np.append(0, table[:, 1]))
        # In a flat universe D_ds/D_s is 1 − χ_lens/χ_source, and likewise for each slab.
        nearness = (1 - mean_efficiency * sample.efficiency) / lens
        felt = np.maximum(1 - table[:, 1, None, None] * nearness, 0).mean(axis=1)
        strength = sample.efficiency.mean(axis=0)
        weight = sample.weight * strength
        shares = np.sum(felt * weight, axis=1) / np.sum(strength * weight)
        return cls(shares**2 @ table[:, 2:])

    def drawn(self, rng: np.random.Generator) -> Waves:
        """One realisation."""
        share = (np.arange(WAVES) + rng.random(WAVES)) / WAVES
        power = np.exp(np.interp(share, np.linspace(0, 1, self.power.size), np.log(self.power)))
        size = LOWEST * (HIGHEST / LOWEST) ** share * units.arcmin.to("rad")
        direction, phases = rng.uniform(0, 2 * np.pi, (2, WAVES))
        amplitudes = np.sqrt(2 * power * np.log(HIGHEST / LOWEST) / WAVES)
        return Waves(size * np.exp(1j * direction), amplitudes, phases)
