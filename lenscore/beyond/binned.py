"""The linear map with fixed smoothing, binned for speed."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from lenscore.beyond.settings import Settings
from lenscore.physics import Array
from lenscore.physics.galaxies import Galaxies
from lenscore.physics.kernel import kappa_from_shear
from lenscore.physics.reconstruction import Reconstruction


class Binned:
    """Eq. (3.8) for any shapes at fixed positions, each moved to its nearest grid point."""

    def __init__(self, galaxies: Galaxies, settings: Settings) -> None:
        self.settings, self.weight = settings, galaxies.weight
        self.cells = settings.grid.cells(galaxies.position)
        self.total = self.smoothed(self.weight)

    def smoothed(self, values: Array | None) -> Array:
        """The Gaussian-smoothed sum of real ``values`` in each pixel."""
        grid = self.settings.grid
        sigma = self.settings.smoothing / np.sqrt(2) / grid.pixel
        radius = min(int(4 * sigma + 1), max(grid.shape))
        sums = grid.total(self.cells, values)
        return ndimage.gaussian_filter(sums, sigma, mode="constant", radius=radius)

    def mean(self, shapes: Array) -> Array:
        """The weighted mean of ``shapes``; 0 where there are no data."""
        sums = self.smoothed(self.weight * shapes.real) + 0j
        sums.imag = self.smoothed(self.weight * shapes.imag)
        return sums / np.where(self.settings.covered & (self.total > 0), self.total, np.inf)


def linear(galaxies: Galaxies, settings: Settings) -> Reconstruction:
    """Kaiser & Squires, Eq. (4.1), with the mean ε as the shear. No shape is clipped."""
    gamma = Binned(galaxies, settings).mean(galaxies.epsilon)
    return Reconstruction(settings.grid, kappa_from_shear(gamma).real, gamma)


def linear_peak(galaxies: Galaxies, settings: Settings) -> complex:
    """Where the linear map peaks, smoothed to a twentieth of the field at least to quell noise."""
    broad = replace(settings, smoothing=max(settings.smoothing, settings.extent / 20))
    return settings.peak(linear(galaxies, broad).kappa)
