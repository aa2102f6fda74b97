"""The kernel D that links κ and γ, applied by zero-padded FFT."""

from functools import lru_cache

import numpy as np
from scipy import fft

from lenscore.physics.arrays import Array
from lenscore.physics.local import abs2


def kernel(lag: Array) -> Array:
    """D(θ) of Eq. (2.10) at the complex separation θ = ``lag``, in 1/lag². D(0) is set to 0."""
    distance2 = abs2(lag)
    return lag**2 / np.where(distance2 > 0, distance2**2, 1)


def window(distance2: Array, size: Array | float) -> Array:
    """W(x; s) of Eq. (3.7), from the squared distance x² and s = ``size`` in the same unit."""
    u = distance2 / (2 * size**2)
    return 1 - (1 + u) * np.exp(-u)


@lru_cache(maxsize=8)
def kernel_spectrum(padded: tuple[int, ...], window_size: float = 0) -> Array:
    """The Fourier transform of −(a²/π) D W on an array of shape ``padded``; cached and read-only.

    ``window_size`` is the s of W in pixels; 0 leaves W out. D falls as 1/θ², so the pixel size a
    cancels. D is even, so the conjugate of this transform is the transform for D*.
    """
    y, x = (np.rint(fft.fftfreq(n) * n) for n in padded)  # lags in pixels: 0, 1, …, −2, −1
    lag = x + 1j * y[:, None]
    values = -kernel(lag) / np.pi
    if window_size:
        values *= window(abs2(lag), window_size)
    spectrum = fft.fft2(values)
    spectrum.flags.writeable = False
    return spectrum


def _convolve(values: Array, window_size: float) -> Array:
    """A map convolved with −(a²/π) D W, padded with zeros so that nothing wraps around."""
    ny, nx = values.shape
    padded = fft.next_fast_len(2 * ny - 1), fft.next_fast_len(2 * nx - 1)
    # In place and one axis at a time, so that rows of padding are never transformed.
    work = np.zeros(padded, complex)
    work[:ny, :nx] = values
    work[:ny] = fft.fft(work[:ny], overwrite_x=True)
    work = fft.fft(work, axis=0, overwrite_x=True)
    work *= kernel_spectrum(padded, window_size)
    work = fft.ifft(work, axis=0, overwrite_x=True)
    return fft.ifft(work[:ny], overwrite_x=True)[:, :nx].copy()


def shear_from_kappa(kappa: Array) -> Array:
    """γ of a κ map with square pixels and no mass outside it, Eqs. (2.9) and (4.4)."""
    return _convolve(kappa, 0)


def kappa_from_shear(gamma: Array, *, window_size: float = 0) -> Array:
    """κ of a γ map with square pixels and no shear outside it, Eqs. (2.11) and (4.1).

    The result is complex: its real part is κ and its imaginary part the B-mode.
    ``window_size`` is the s of Eq. (3.7) in pixels; 0 leaves the window out.
    """
    return np.conj(_convolve(np.conj(gamma), window_size))
