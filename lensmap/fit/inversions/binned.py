"""The linear map with fixed smoothing, binned for speed."""

from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from lenscore.experiment.field import Field
from lenscore.physics import Array, Galaxies
from lenscore.physics.kernel import kappa_from_shear, kernel_spectrum
from lenscore.physics.local import abs2

#: The share of the highest S/N that the main peak must reach. At 1 it would be pulled towards the
#: best-sampled side of a clump; far lower, a noise peak at the edge could win.
NEARLY = 0.8


class Binned:
    """Eq. (3.8) for any shapes at fixed positions, each moved to its nearest grid point."""

    def __init__(self, galaxies: Galaxies, field: Field) -> None:
        self.field, self.weight = field, galaxies.weight
        self.cells = field.grid.cells(galaxies.position)
        self.total = self.smoothed(self.weight)

    def smoothed(self, values: Array | None) -> Array:
        """The Gaussian-smoothed sum of ``values`` in each pixel; without values, the counts."""
        grid = self.field.grid
        sigma = self.field.smoothing / np.sqrt(2) / grid.pixel
        radius = min(int(4 * sigma + 1), max(grid.shape))
        sums = grid.total(self.cells, values)
        return ndimage.gaussian_filter(sums, sigma, mode="constant", radius=radius)

    def mean(self, shapes: Array) -> Array:
        """The weighted mean of ``shapes``; 0 where there are no data."""
        sums = self.smoothed(self.weight * shapes)
        return sums / np.where(self.field.covered & (self.total > 0), self.total, np.inf)


def linear_kappa(galaxies: Galaxies, field: Field) -> Array:
    """Kaiser & Squires, Eq. (4.1), with the mean ε for the shear. No shape is clipped."""
    return kappa_from_shear(Binned(galaxies, field).mean(galaxies.epsilon)).real


def significance(galaxies: Galaxies, field: Field, size: float) -> Array:
    """The S/N of a clump of about ``size`` arcminutes at each covered point; 0 elsewhere.

    The filter is the paper's windowed kernel. Its noise is exact at edges and holes too.
    """
    grid, weight = field.grid, galaxies.weight
    cells = grid.cells(galaxies.position)
    sums = grid.total(cells, weight * galaxies.epsilon)
    width = size / np.sqrt(2) / grid.pixel
    padded = tuple(fft.next_fast_len(2 * n - 1) for n in grid.shape)
    squared = fft.rfft2(abs2(fft.ifft2(kernel_spectrum(padded, width))))
    variance = fft.irfft2(fft.rfft2(grid.total(cells, weight**2), padded) * squared, padded)
    noise = np.sqrt(np.maximum(variance[: grid.ny, : grid.nx], 1e-30)) * max(field.scatter, 0.02)
    return field.covered * kappa_from_shear(sums, window_size=width).real / noise


def linear_peak(galaxies: Galaxies, field: Field) -> complex:
    """The linear map's highest point among its most significant ones.

    It is smoothed to a twentieth of the field at least, to quell noise.
    """
    broad = replace(field, smoothing=max(field.smoothing, field.extent / 20))
    ratio = significance(galaxies, broad, broad.smoothing)
    trusted = ratio >= min(NEARLY * ratio.max(), ratio.max())
    return field.peak(np.where(trusted, linear_kappa(galaxies, broad), -np.inf))
