"""The shear of a map that reaches beyond the field, as the likelihood fit needs it."""

import numpy as np
from scipy import fft

from lenscore.physics import Array
from lenscore.physics.kernel import kernel_spectrum

# A sum over pixels of size a gets each Fourier mode of γ₁ and γ₂ wrong by a fraction c k²a². A fit
# would notice, so the error is corrected. These are the c of γ₁ and of γ₂: the slopes at small k of
# the kernel's own transform.
PIXEL_ERRORS = -0.024, 0.103


class InnerShear:
    """The linear operator from κ to γ, Eq. (4.4), for one part of a map, and its adjoint.

    κ is a map of the given ``shape``, and γ is computed only in the rows and columns that ``inner``
    selects. That needs fewer lags than the whole map, so the FFTs need less padding. κ is real,
    which halves the work.
    """

    def __init__(self, shape: tuple[int, int], inner: tuple[slice, slice]) -> None:
        self.shape = shape
        self.inner = inner
        self.padded = tuple(
            _padded_length(length, part) for length, part in zip(shape, inner, strict=True)
        )
        self.parts = _transfer_functions(self.padded)

    def __call__(self, kappa: Array) -> Array:
        """The complex γ on the inner part, from ``kappa`` on the whole map."""
        rows, columns = self.inner
        height, width = self.padded
        kappa_spectrum = fft.fft(fft.rfft(kappa, width), height, axis=0)
        gamma_spectra = kappa_spectrum * self.parts
        # One axis at a time, so that only the inner rows go through the last transform.
        inner_rows = fft.ifft(gamma_spectra, axis=1, overwrite_x=True)[:, rows]
        gamma1, gamma2 = fft.irfft(inner_rows, width)
        return gamma1[:, columns] + 1j * gamma2[:, columns]

    def adjoint(self, gamma: Array) -> Array:
        """Turn a gradient by γ on the inner part into the gradient by κ on the whole map.

        The result is the derivative of Re Σ conj(``gamma``) γ(κ) by the κ of each pixel.
        """
        rows, columns = self.inner
        height, width = self.padded
        ny, nx = self.shape
        components = np.zeros((2, rows.stop, width))
        components[0, rows, columns] = gamma.real
        components[1, rows, columns] = gamma.imag
        gamma_spectra = fft.fft(fft.rfft(components), height, axis=1)
        from_gamma1, from_gamma2 = gamma_spectra * self.parts
        map_rows = fft.ifft(from_gamma1 + from_gamma2, axis=0, overwrite_x=True)[:ny]
        return fft.irfft(map_rows, width)[:, :nx]


def _padded_length(length: int, part: slice) -> int:
    """A fast FFT length at which no lag between a map's axis and its ``part`` wraps around."""
    reach = max(part.stop, length - part.start)
    return fft.next_fast_len(2 * reach - 1, real=True)


def _transfer_functions(padded: tuple[int, ...]) -> Array:
    """The real factors from a Fourier mode of κ to those of γ₁ and γ₂, as ``[2, ky, kx ≥ 0]``."""
    height, width = padded
    n_columns = width // 2 + 1
    spectrum = kernel_spectrum(padded)[:, :n_columns]
    # These forms of ka are periodic in k, as the spectrum is.
    ky = 2 * np.sin(np.pi * fft.fftfreq(height))
    kx = 2 * np.sin(np.pi * fft.fftfreq(width))
    k_squared = kx[:n_columns] ** 2 + ky[:, None] ** 2
    error1, error2 = PIXEL_ERRORS
    to_gamma1 = spectrum.real * (1 + error1 * k_squared)
    to_gamma2 = spectrum.imag * (1 + error2 * k_squared)
    return np.stack([to_gamma1, to_gamma2])
