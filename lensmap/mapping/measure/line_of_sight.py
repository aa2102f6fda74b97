"""Unrelated structure in front of the cluster and behind it, as a Gaussian random lens."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy import units

from lenscore.physics import Array, Galaxies

TABLE = Path(__file__).with_name("line_of_sight.csv")  # its header says what it holds
LOWEST = 10  # the table's first multipole
HIGHEST = 1e5  # and its last
WAVES = 256  # in one realisation; more make it more nearly Gaussian, and cost time
POINTS_AT_ONCE = 2048  # positions evaluated together; more would only take memory

_MOST_SAMPLED = 5000  # galaxies over which the efficiency of each slab is averaged


@dataclass(frozen=True, eq=False)
class Waves:
    """A lens whose κ is a sum of plane waves, amplitude × cos(k·θ + phase).

    Wavenumbers are kx + i ky, in radians per arcminute.
    """

    wavenumbers: Array
    amplitudes: Array
    phases: Array

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """κ and γ at a flat array of ``positions``."""
        k = self.wavenumbers
        # A row (x, y, 1) times this matrix is each wave's k·θ + phase. Single precision makes the
        # cosines far quicker.
        to_phases = np.array([k.real, k.imag, self.phases], np.float32)
        # A wave's γ is its κ times exp(2iφ), where φ is the direction of k.
        double_angle = 2 * np.angle(k)
        factors = [np.ones(k.size), np.cos(double_angle), np.sin(double_angle)]
        weights = (self.amplitudes * factors).astype(np.float32).T  # [wave, (κ, γ1, γ2)]

        sums = []
        for batch in np.array_split(positions, positions.size // POINTS_AT_ONCE + 1):
            rows = np.array([batch.real, batch.imag, np.ones(batch.size)], np.float32).T
            sums.append(np.cos(rows @ to_phases) @ weights)
        kappa, gamma1, gamma2 = np.vstack(sums).T.astype(float)
        return kappa, gamma1 + 1j * gamma2

    def deflection(self, positions: Array) -> Array:
        """The complex deflection angle at a flat array of ``positions``, in arcminutes."""
        phases = (positions[:, None] * self.wavenumbers.conj()).real + self.phases
        return np.sin(phases) @ (2 * self.amplitudes / self.wavenumbers.conj())


@dataclass(frozen=True, eq=False)
class LineOfSight:
    """The ``power`` ℓ²C/2π of κ, at multipoles spaced evenly in ln ℓ over the table's range."""

    power: Array

    @classmethod
    def seen_by(cls, galaxies: Galaxies, z_lens: float, mean_efficiency: float) -> "LineOfSight":
        """The power of a lens at the cluster's distance that biases a fit as the structure does.

        The universe is cut into slabs. Each slab's power is weighted by the square of the κ that
        a least-squares fit to these galaxies would assign to the cluster, per unit κ of the slab.
        ``mean_efficiency`` is the D_ds/D_s that a galaxy's efficiency of 1 stands for.
        """
        table = np.loadtxt(TABLE, delimiter=",")
        slab_redshifts = table[:, 0]
        slab_distances = table[:, 1]  # comoving, in megaparsecs
        slab_powers = table[:, 2:]  # [slab, multipole], for infinitely distant sources
        stride = len(galaxies) // _MOST_SAMPLED + 1
        sample = galaxies[np.arange(0, len(galaxies), stride)]

        # In a flat universe D_ds/D_s is 1 − χ_lens/χ_source, where χ is the comoving distance.
        # That gives each source's distance, and from it the efficiency of each slab.
        lens_distance = np.interp(
            z_lens, np.append(0, slab_redshifts), np.append(0, slab_distances)
        )
        inverse_source_distance = (1 - mean_efficiency * sample.efficiency) / lens_distance
        distance_ratios = slab_distances[:, None, None] * inverse_source_distance
        slab_efficiency = np.maximum(1 - distance_ratios, 0).mean(axis=1)  # [slab, galaxy]

        lens_efficiency = sample.efficiency.mean(axis=0)
        weight = sample.weight * lens_efficiency
        responses = np.sum(slab_efficiency * weight, axis=1) / np.sum(lens_efficiency * weight)
        return cls(responses**2 @ slab_powers)

    def drawn(self, rng: np.random.Generator) -> Waves:
        """A random realisation, with one wave in each of `WAVES` equal intervals of ln ℓ."""
        fractions = (np.arange(WAVES) + rng.random(WAVES)) / WAVES  # of the range of ln ℓ
        table_fractions = np.linspace(0, 1, self.power.size)
        power = np.exp(np.interp(fractions, table_fractions, np.log(self.power)))
        multipoles = LOWEST * (HIGHEST / LOWEST) ** fractions
        wavenumbers = multipoles * units.arcmin.to("rad")
        directions, phases = rng.uniform(0, 2 * np.pi, (2, WAVES))
        # A wave's variance, amplitude²/2, is the power times its interval of ln ℓ.
        amplitudes = np.sqrt(2 * power * np.log(HIGHEST / LOWEST) / WAVES)
        return Waves(wavenumbers * np.exp(1j * directions), amplitudes, phases)
