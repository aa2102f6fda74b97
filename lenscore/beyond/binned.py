"""The linear map with fixed smoothing, binned for speed."""

from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from lenscore.beyond.settings import Settings
from lenscore.physics import Array
from lenscore.physics.galaxies import Galaxies
from lenscore.physics.kernel import kappa_from_shear, kernel_spectrum
from lenscore.physics.local import abs2
from lenscore.physics.reconstruction import Reconstruction

NEARLY = 0.8  # of the highest S/N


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


def significance(galaxies: Galaxies, settings: Settings, size: float) -> Array:
    """The S/N of a clump of about ``size`` arcminutes at each covered point; 0 elsewhere.

    The filter is the paper's windowed kernel. Its noise is exact at edges and holes too.
    """
    grid, weight = settings.grid, galaxies.weight
    cells, shapes = grid.cells(galaxies.position), weight * galaxies.epsilon
    sums = grid.total(cells, shapes.real) + 1j * grid.total(cells, shapes.imag)
    width = size / np.sqrt(2) / grid.pixel
    padded = tuple(fft.next_fast_len(2 * n - 1) for n in grid.shape)
    squared = fft.rfft2(abs2(fft.ifft2(kernel_spectrum(padded, width))))
    variance = fft.irfft2(fft.rfft2(grid.total(cells, weight**2), padded) * squared, padded)
    noise = np.sqrt(np.maximum(variance[: grid.ny, : grid.nx], 1e-30)) * max(settings.scatter, 0.02)
    return settings.covered * kappa_from_shear(sums, window_size=width).real / noise


def linear_peak(galaxies: Galaxies, settings: Settings) -> complex:
    """The linear map's highest point among its most significant ones.

    It is smoothed to a twentieth of the field at least, to quell noise.
    """
    broad = replace(settings, smoothing=max(settings.smoothing, settings.extent / 20))
    ratio = significance(galaxies, broad, broad.smoothing)
    trusted = ratio >= min(NEARLY * ratio.max(), ratio.max())
    return settings.peak(np.where(trusted, linear(galaxies, broad).kappa, -np.inf))
