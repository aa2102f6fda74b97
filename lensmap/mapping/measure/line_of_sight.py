"""Unrelated structure in front of the cluster and behind it, as a Gaussian random lens."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from astropy import units
from scipy.integrate import trapezoid

from lenscore.physics import Array, Galaxies
from lensmap.fit.draws import Sightlines
from lensmap.fit.strong.images import Images

TABLE = Path(__file__).with_name("line_of_sight.csv")  # its header says what it holds
LOWEST = 10  # the table's first multipole
HIGHEST = 1e5  # and its last
WAVES = 256  # in one realisation; more make it more nearly Gaussian, and cost time
POINTS_AT_ONCE = 2048  # positions evaluated together; more would only take memory

_MOST_SAMPLED = 5000  # galaxies over which the efficiency of each slab is averaged
_TABULATED = 41  # source planes for which the rms of κ is computed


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
        stride = len(galaxies) // _MOST_SAMPLED + 1
        sample = galaxies[np.arange(0, len(galaxies), stride)]

        slab_efficiency = _slab_efficiencies(z_lens, mean_efficiency * sample.efficiency).mean(1)

        lens_efficiency = sample.efficiency.mean(axis=0)
        weight = sample.weight * lens_efficiency
        responses = np.sum(slab_efficiency * weight, axis=1) / np.sum(lens_efficiency * weight)
        return cls(responses**2 @ _table()[:, 2:])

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


def draw_sightlines(
    z_lens: float,
    mean_efficiency: float,
    images: Images | None,
    count: int,
    rng: np.random.Generator,
) -> Sightlines:
    """The matter that a fitted lens leaves out, in ``count`` draws.

    Multiple ``images`` measure its shear, and its structure on the scales that they span, as part
    of the lens. Only its mean κ over them is then left.
    """
    efficiencies = np.linspace(0, 1, _TABULATED)
    slab_efficiency = _slab_efficiencies(z_lens, efficiencies[None])[:, 0]  # [slab, source]
    powers = _table()[:, 2:]
    multipoles = np.geomspace(LOWEST, HIGHEST, powers.shape[1])
    radius = images.radius * units.arcmin.to("rad") if images else 0
    window = np.exp(-((multipoles * radius) ** 2) / 4)  # nearly that of a disc, squared
    variances = trapezoid(powers * window, np.log(multipoles))
    spreads = np.sqrt(variances @ slab_efficiency**2)
    kappa, gamma1, gamma2 = rng.normal(size=(3, count))
    gamma = (gamma1 + 1j * gamma2) / np.sqrt(2)  # |γ| has the same rms as κ
    return Sightlines(
        efficiencies / mean_efficiency, spreads, kappa, 0 * gamma if images else gamma
    )


@cache
def _table() -> Array:
    """For each slab: its redshift, its comoving distance in megaparsecs, and then its powers."""
    return np.loadtxt(TABLE, delimiter=",")


def _slab_efficiencies(z_lens: float, efficiencies: Array) -> Array:
    """D_ds/D_s of each slab, along a new first axis, for sources with these of the lens's.

    In a flat universe D_ds/D_s is 1 − χ_lens/χ_source, where χ is the comoving distance. That gives
    each source's distance, and from it the efficiency of each slab.
    """
    redshifts, distances = _table()[:, :2].T
    lens_distance = np.interp(z_lens, np.append(0, redshifts), np.append(0, distances))
    inverse_source_distance = (1 - efficiencies) / lens_distance
    return np.maximum(1 - distances[:, None, None] * inverse_source_distance, 0)
