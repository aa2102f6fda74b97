"""The linear map with fixed smoothing, binned for speed."""

from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from lenscore.experiment.field import Field
from lenscore.physics import Array, Galaxies
from lenscore.physics.kernel import kappa_from_shear, kernel_spectrum
from lenscore.physics.local import abs2

#: The share of the highest S/N that the main peak must reach. At 1, the peak would be pulled
#: towards the best-sampled side of a clump; far lower, a noise peak at the edge could win.
NEARLY = 0.8

_LEAST_SCATTER = 0.02  # per component of ε; keeps the S/N finite for circular sources


class Binned:
    """The Gaussian-weighted local mean of Eq. (3.8), for any shapes at the galaxies' positions.

    Each galaxy is moved to its nearest grid point, so that the mean is a convolution on the grid.
    """

    def __init__(self, galaxies: Galaxies, field: Field) -> None:
        self.field = field
        self.weight = galaxies.weight
        self.cells = field.grid.cells(galaxies.position)
        self.total = self.smoothed(self.weight)

    def smoothed(self, values: Array | None) -> Array:
        """The smoothed map of ``values``, one per galaxy, summed in pixels; None gives counts."""
        grid = self.field.grid
        sigma = self.field.smoothing / np.sqrt(2) / grid.pixel  # Eq. (3.8) has exp(−θ²/Δθ²)
        radius = min(int(4 * sigma + 1), max(grid.shape))
        sums = grid.total(self.cells, values)
        return ndimage.gaussian_filter(sums, sigma, mode="constant", radius=radius)

    def mean(self, shapes: Array) -> Array:
        """The map of the weighted local mean of ``shapes``; 0 where there are no data."""
        sums = self.smoothed(self.weight * shapes)
        has_data = self.field.covered & (self.total > 0)
        return sums / np.where(has_data, self.total, np.inf)


def linear_kappa(galaxies: Galaxies, field: Field) -> Array:
    """The Kaiser & Squires map of κ, Eq. (4.1), with the mean ε for γ. No shape is clipped."""
    mean_shapes = Binned(galaxies, field).mean(galaxies.epsilon)
    return kappa_from_shear(mean_shapes).real


def significance(galaxies: Galaxies, field: Field, size: float) -> Array:
    """The map of the S/N of a clump of about ``size`` arcminutes; 0 outside the footprint.

    The filter is the paper's kernel with the window of Eq. (3.7). The noise is summed over the
    actual galaxies, so it is exact at edges and holes too.
    """
    grid = field.grid
    cells = grid.cells(galaxies.position)
    window_size = size / np.sqrt(2) / grid.pixel
    weighted_shapes = grid.total(cells, galaxies.weight * galaxies.epsilon)
    signal = kappa_from_shear(weighted_shapes, window_size=window_size).real

    squared_weights = grid.total(cells, galaxies.weight**2)
    variance = _filtered_variance(squared_weights, window_size)
    noise = np.sqrt(np.maximum(variance, 1e-30)) * max(field.scatter, _LEAST_SCATTER)
    return field.covered * signal / noise


def _filtered_variance(squared_weights: Array, window_size: float) -> Array:
    """The variance of the filtered map, for shapes with a variance of 1 in each component.

    It is the map of ``squared_weights`` convolved with the squared modulus of the windowed kernel.
    ``window_size`` is in pixels.
    """
    ny, nx = squared_weights.shape
    padded = fft.next_fast_len(2 * ny - 1), fft.next_fast_len(2 * nx - 1)
    kernel = fft.ifft2(kernel_spectrum(padded, window_size))
    squared_kernel_spectrum = fft.rfft2(abs2(kernel))
    variance = fft.irfft2(fft.rfft2(squared_weights, padded) * squared_kernel_spectrum, padded)
    return variance[:ny, :nx]


def linear_peak(galaxies: Galaxies, field: Field) -> complex:
    """The position of the linear map's highest κ, among the points of nearly the highest S/N.

    To suppress noise, the smoothing length is at least a twentieth of the field's extent.
    """
    smoothing = max(field.smoothing, field.extent / 20)
    smoother_field = replace(field, smoothing=smoothing)
    signal_to_noise = significance(galaxies, smoother_field, smoothing)
    highest = signal_to_noise.max()
    threshold = min(NEARLY * highest, highest)  # the highest point passes even if it is negative
    kappa = linear_kappa(galaxies, smoother_field)
    return field.peak(np.where(signal_to_noise >= threshold, kappa, -np.inf))
