"""An elliptical halo of any profile, as a sum of isothermal ones, which have closed forms."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from lenscore.physics.arrays import Array

POINTS_AT_ONCE = 4096  # more would spill out of the processor's cache; fewer add Python's overhead
# In scale radii. Twelve cores give an NFW halo's κ and γ to 1%, from 0.03 to 30 scale radii.
NFW_CORES = np.geomspace(0.004, 40, 12)
NFW_RADII = np.geomspace(0.005, 30, 80)  # where the sum is fitted to the NFW profile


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
        """An NFW halo with κs = ρs rs/Σcrit and scale radius rs = ``radius`` in arcminutes.

        It is truncated smoothly at ``cut`` scale radii.
        """
        return cls(centre, stretch, kappa_s * radius * _nfw_amplitudes(cut), radius * NFW_CORES)

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """κ and γ at ``positions``, in closed form."""
        q, rotation = self._axis_ratio_and_rotation()
        offset = np.ravel(positions - self.centre) / rotation  # the long axis is now along x
        x2 = offset.real**2
        y2 = offset.imag**2
        core = self.cores[:, None]  # arrays in the loop are [component, point]
        # Each component has γ = −amplitude (offset² + core² (1/q − q)) / (radius × denominator).
        shear_weights = self.amplitudes * [np.ones(core.size), self.cores**2 * (1 / q - q)]
        kappa = np.empty(offset.size)
        shear_sums = np.empty((2, offset.size))
        for start in range(0, offset.size, POINTS_AT_ONCE):
            chunk = slice(start, start + POINTS_AT_ONCE)
            radius = np.sqrt(core**2 + (q * x2[chunk] + y2[chunk] / q))
            denominator = radius * (2 * core) + (x2[chunk] + y2[chunk])
            denominator += core**2 * (1 / q + q)
            kappa[chunk] = self.amplitudes @ (1 / radius)
            shear_sums[:, chunk] = shear_weights @ (1 / (radius * denominator))
        gamma = -(offset**2 * shear_sums[0] + shear_sums[1]) * rotation**2
        return kappa.reshape(np.shape(positions)), gamma.reshape(np.shape(positions))

    def deflection(self, positions: Array) -> Array:
        """The deflection angle at ``positions``, as x + iy in arcminutes."""
        q, rotation = self._axis_ratio_and_rotation()
        offset = (np.asarray(positions)[..., None] - self.centre) / rotation
        radius = np.sqrt(self.cores**2 + q * offset.real**2 + offset.imag**2 / q)
        flattening = max(np.sqrt(1 / q - q), 1e-8)  # the floor avoids 0/0 for a round halo
        along = np.arctan(flattening * offset.real / (radius + self.cores / q))
        across = np.arctanh(flattening * offset.imag / (radius + self.cores * q))
        return (along + 1j * across) @ self.amplitudes * (2 * rotation / flattening)

    def potential(self, positions: Array) -> Array:
        """The lensing potential ψ at ``positions`` in square arcminutes, up to a constant."""
        q, rotation = self._axis_ratio_and_rotation()
        offset = np.asarray(positions) - self.centre
        turned = offset[..., None] / rotation
        radius = np.sqrt(self.cores**2 + q * turned.real**2 + turned.imag**2 / q)
        logarithm = np.log((radius + self.cores / q) ** 2 + (1 / q - q) * turned.real**2)
        without_cores = (np.conj(offset) * self.deflection(positions)).real
        return without_cores - logarithm @ (self.amplitudes * self.cores)

    def _axis_ratio_and_rotation(self) -> tuple[float, complex]:
        """q = short axis / long axis, and the unit complex number along the long axis."""
        return np.exp(-abs(self.stretch)), np.exp(0.5j * np.angle(self.stretch))


def nfw_profile(x: Array) -> tuple[Array, Array]:
    """κ of a round NFW halo at ``x`` scale radii, and the mean κ inside, both in units of κs."""
    x = np.where(np.abs(x - 1) < 1e-5, 1 + 1e-5, x)  # the formula is 0/0 at 1
    # Complex arithmetic turns arccos into arccosh for x < 1, so one formula serves for all x.
    f = np.abs(np.arccos(1 / x + 0j) / np.sqrt(x**2 - 1 + 0j))
    kappa = 2 * (1 - f) / (x**2 - 1)
    mean_inside = 4 * (np.log(x / 2) + f) / x**2
    return kappa, mean_inside


@lru_cache(maxsize=64)
def _nfw_amplitudes(cut: float) -> Array:
    """The isothermal amplitudes whose sum best fits κ_NFW(x) / (1 + (x/cut)²), x in scale radii."""
    untruncated = nfw_profile(NFW_RADII)[0]
    truncated = untruncated / (1 + (NFW_RADII / cut) ** 2)
    basis = 1 / np.hypot(NFW_CORES, NFW_RADII[:, None])
    # Residuals are relative to the untruncated κ. A last, heavily weighted row makes the
    # amplitudes sum to zero, since any remainder would leave a tail that falls as 1/x.
    design = np.vstack([basis / untruncated[:, None], np.full(NFW_CORES.size, 100.0)])
    target = np.append(truncated / untruncated, 0)
    return np.linalg.lstsq(design, target, rcond=None)[0]
