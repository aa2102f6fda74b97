"""An elliptical halo of any profile, as a sum of isothermal ones, which have closed forms."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from lenscore.physics.arrays import Array

POINTS_AT_ONCE = 4096  # more would spill out of the processor's cache; fewer add Python's overhead
# In scale radii. Twelve cores give an NFW halo's κ and γ to 1%, from 0.03 to 30 scale radii.
NFW_CORES, NFW_RADII = np.geomspace(0.004, 40, 12), np.geomspace(0.005, 30, 80)


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """A sum of softened isothermal ellipsoids, κ = Σ amplitude / √(core² + ρ²).

    ρ is the radius of the circle with the ellipse's area, in arcminutes. The modulus of
    ``stretch`` is ln(long axis / short axis), and its phase is twice the long axis's angle.
    """

    centre: complex
    stretch: complex
    amplitudes: Array
    cores: Array

    @classmethod
    def cored(
        cls, centre: complex, stretch: complex, kappa: float, core: float, cut: float
    ) -> Self:
        """Flat at ``kappa`` within ``core``, then isothermal, and falling as ρ⁻³ beyond ``cut``."""
        amplitude = kappa / (1 / core - 1 / cut)
        return cls(centre, stretch, np.array([amplitude, -amplitude]), np.array([core, cut]))

    @classmethod
    def nfw(
        cls, centre: complex, stretch: complex, kappa_s: float, radius: float, cut: float = np.inf
    ) -> Self:
        """An NFW halo with κs = ρs rs/Σcrit and scale ``radius``, fading at ``cut`` such radii."""
        return cls(centre, stretch, kappa_s * radius * _nfw_amplitudes(cut), radius * NFW_CORES)

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """κ and γ at ``positions``, in closed form."""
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

    def deflection(self, positions: Array) -> Array:
        """The deflection angle at ``positions``, as x + iy in arcminutes."""
        q, turn = np.exp(-abs(self.stretch)), np.exp(0.5j * np.angle(self.stretch))
        own = (np.asarray(positions)[..., None] - self.centre) / turn
        radius = np.sqrt(self.cores**2 + q * own.real**2 + own.imag**2 / q)
        flat = max(np.sqrt(1 / q - q), 1e-8)  # a round halo is the limit
        along = np.arctan(flat * own.real / (radius + self.cores / q))
        across = np.arctanh(flat * own.imag / (radius + self.cores * q))
        return (along + 1j * across) @ self.amplitudes * (2 * turn / flat)


def nfw_profile(x: Array) -> tuple[Array, Array]:
    """κ of a round NFW halo at ``x`` scale radii, and the mean κ inside, both in units of κs."""
    x = np.where(np.abs(x - 1) < 1e-5, 1 + 1e-5, x)  # the formula is 0/0 at 1
    f = np.abs(np.arccos(1 / x + 0j) / np.sqrt(x**2 - 1 + 0j))
    return 2 * (1 - f) / (x**2 - 1), 4 * (np.log(x / 2) + f) / x**2


@lru_cache(maxsize=64)
def _nfw_amplitudes(cut: float) -> Array:
    """The isothermal amplitudes that sum to an NFW halo's κ over 1 + (x/cut)², x in scale radii."""
    whole = nfw_profile(NFW_RADII)[0]
    basis = 1 / np.hypot(NFW_CORES, NFW_RADII[:, None])
    wanted = whole / (1 + (NFW_RADII / cut) ** 2)
    # The last row holds the sum of the amplitudes at zero, or it would leave a tail as 1/x.
    rows = np.vstack([basis / whole[:, None], np.full(NFW_CORES.size, 100.0)])
    return np.linalg.lstsq(rows, np.append(wanted / whole, 0), rcond=None)[0]
