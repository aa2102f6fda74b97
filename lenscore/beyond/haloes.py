"""Elliptical haloes of any profile, each a sum of softened isothermal ones.

Those have κ and γ in closed form, so the sum is an exact lens however well it fits the profile.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lenscore.physics import Array
from lenscore.physics.lenses import nfw_profile
from lenscore.physics.local import add_mass_sheet

#: In scale radii. The sum has an NFW halo's κ and γ to 1%, from 0.03 to 30 of them.
CORES, FITTED_RADII = np.geomspace(0.004, 40, 12), np.geomspace(0.005, 30, 80)
POINTS_AT_ONCE = 4096  # keeps the work in the processor's cache


@lru_cache(maxsize=64)
def _nfw_shares(cut: float) -> Array:
    """The isothermal amplitudes of an NFW halo's κ over 1 + (x/cut)², x in scale radii."""
    whole = nfw_profile(FITTED_RADII)[0]
    basis = 1 / np.hypot(CORES, FITTED_RADII[:, None])
    wanted = whole / (1 + (FITTED_RADII / cut) ** 2)
    # The last row is the sum of the amplitudes, which would leave a tail as 1/x.
    rows = np.vstack([basis / whole[:, None], np.full(CORES.size, 100.0)])
    return np.linalg.lstsq(rows, np.append(wanted / whole, 0), rcond=None)[0]


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """κ = Σ ``amplitudes`` / √(``cores``² + ρ²), with lengths in arcminutes.

    ρ is the radius of the circle with the ellipse's area. The modulus of ``stretch`` is the
    logarithm of the long axis over the short one, and its phase twice the long axis's angle.
    """

    centre: complex
    stretch: complex
    amplitudes: Array
    cores: Array

    @classmethod
    def nfw(
        cls, centre: complex, stretch: complex, kappa_s: float, radius: float, cut: float = np.inf
    ) -> "Ellipsoid":
        """An NFW halo with κs = ρs rs/Σcrit and scale ``radius``, fading at ``cut`` such radii."""
        return cls(centre, stretch, kappa_s * radius * _nfw_shares(cut), radius * CORES)

    @classmethod
    def cored(
        cls, centre: complex, stretch: complex, kappa: float, core: float, cut: float
    ) -> "Ellipsoid":
        """Flat at ``kappa`` within ``core``, then isothermal, and falling as ρ⁻³ beyond ``cut``."""
        amplitude = kappa / (1 / core - 1 / cut)
        return cls(centre, stretch, np.array([amplitude, -amplitude]), np.array([core, cut]))

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """κ and γ at ``positions``."""
        q, turn = np.exp(-abs(self.stretch)), np.exp(0.5j * np.angle(self.stretch))
        own, core = np.ravel(positions - self.centre) / turn, self.cores[:, None]
        u2, v2, sums = own.real**2, own.imag**2, np.empty((3, own.size))
        moments = self.amplitudes * [np.ones(core.size), self.cores**2 * (1 / q - q)]
        for start in range(0, own.size, POINTS_AT_ONCE):
            part = slice(start, start + POINTS_AT_ONCE)
            radius = np.sqrt(core**2 + (q * u2[part] + v2[part] / q))
            spread = radius * (2 * core) + (u2[part] + v2[part])
            spread += core**2 * (1 / q + q)
            sums[0, part] = self.amplitudes @ (1 / radius)
            sums[1:, part] = moments @ (1 / (radius * spread))
        gamma = -(own**2 * sums[1] + sums[2]) * turn**2
        return sums[0].reshape(np.shape(positions)), gamma.reshape(np.shape(positions))


@dataclass(frozen=True, eq=False)
class Haloes:
    """Several haloes, the main one first, after the mass-sheet transformation λ = ``sheet``."""

    members: tuple[Ellipsoid, ...]
    sheet: float = 0.0

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """κ and γ at ``positions``."""
        kappa, gamma = np.sum([member(positions) for member in self.members], axis=0)
        return add_mass_sheet(kappa.real, self.sheet), (1 - self.sheet) * gamma


def pixel_means(lens: Haloes, points: Array, pixel: float) -> tuple[Array, Array]:
    """κ and γ at ``points``, averaged over the pixel near each centre, which may be a cusp."""
    kappa, gamma = lens(points)
    near = np.any([np.abs(points - halo.centre) < 1.5 * pixel for halo in lens.members], axis=0)
    steps = (np.arange(4) - 1.5) * (pixel / 4)
    within = points[near][:, None] + (steps + 1j * steps[:, None]).ravel()
    kappa[near], gamma[near] = (values.mean(axis=1) for values in lens(within))
    return kappa, gamma


def overdensity(concentration: Array | float) -> Array:
    """δc, an NFW halo's ρs over the critical density of the universe, for this c = r200/rs."""
    c = np.asarray(concentration)
    return 200 / 3 * c**3 / (np.log1p(c) - c / (1 + c))


def concentration(density: Array | float) -> Array:
    """The inverse of `overdensity`, for c from 0.05 to 200."""
    table = np.geomspace(0.05, 200, 2000)
    return np.exp(np.interp(np.log(density), np.log(overdensity(table)), np.log(table)))
