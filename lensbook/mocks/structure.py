"""Mock structure along the line of sight: Gaussian planes on a grid three times the field's side.

It shares only the table of power with the toolkit's errors, which use one plane of waves.
"""

import numpy as np
from scipy import fft

from lenscore.physics import Array, Grid
from lensmap.catalog import distances
from lensmap.mapping.measure.line_of_sight import TABLE

POINTS = 512  # along the grid's side
MULTIPOLES = np.geomspace(10, 1e5, 13)


def structure(
    side: float, rng: np.random.Generator, positions: Array, z: Array
) -> tuple[Array, Array]:
    """κ and γ for sources at these positions and redshifts, in a field of this side."""
    grid = Grid(POINTS, POINTS, 3 * side / POINTS)
    pixel = np.radians(grid.pixel / 60)
    ell = 2 * np.pi * (fft.fftfreq(POINTS, pixel) + 1j * fft.fftfreq(POINTS, pixel)[:, None])
    ell[0, 0] = MULTIPOLES[0]
    kappa = np.zeros(z.size)
    gamma = np.zeros(z.size, complex)
    for slabs in np.split(np.loadtxt(TABLE, delimiter=","), 14):
        logs = np.log(abs(ell)), np.log(MULTIPOLES), np.log(slabs[:, 2:].sum(axis=0))
        power = 2 * np.pi * np.exp(np.interp(*logs, right=-np.inf)) / abs(ell) ** 2
        power[0, 0] = 0
        modes = fft.fft2(rng.normal(size=grid.shape)) * np.sqrt(power) / pixel
        share = distances.efficiency(slabs[:, 0].mean(), z)
        kappa = kappa + share * grid.interpolate(fft.ifft2(modes).real, positions)
        gamma = gamma + share * grid.interpolate(fft.ifft2(modes * ell / ell.conj()), positions)
    return kappa, gamma
