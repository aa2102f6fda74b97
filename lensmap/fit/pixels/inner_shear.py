"""The shear of a map that reaches beyond the field, as the likelihood fit needs it."""

import numpy as np
from scipy import fft

from lenscore.physics import Array
from lenscore.physics.kernel import kernel_spectrum

# A sum over pixels gets each mode of γ₁ and γ₂ wrong by a fraction c k²a². A fit would notice, so
# we undo it. The two c are the small-k slopes of the kernel's own transform.
PIXEL_ERRORS = -0.024, 0.103


class InnerShear:
    """Eq. (4.4) on the ``inner`` part of a map of this ``shape`` alone, and its adjoint.

    Fewer lags are needed there, so the padding is smaller; and κ is real, which halves the work.
    """

    def __init__(self, shape: tuple[int, int], inner: tuple[slice, slice]) -> None:
        self.shape, self.inner = shape, inner
        self.padded = tuple(
            fft.next_fast_len(2 * max(part.stop, n - part.start) - 1, real=True)
            for n, part in zip(shape, inner, strict=True)
        )
        spectrum = kernel_spectrum(self.padded)[:, : self.padded[1] // 2 + 1]
        ky, kx = (2 * np.sin(np.pi * fft.fftfreq(n)) for n in self.padded)
        k2 = kx[: spectrum.shape[1]] ** 2 + ky[:, None] ** 2
        first, second = (1 + error * k2 for error in PIXEL_ERRORS)
        self.parts = np.stack([spectrum.real * first, spectrum.imag * second])

    def __call__(self, kappa: Array) -> Array:
        """γ on the inner part."""
        (rows, columns), (height, width) = self.inner, self.padded
        spectrum = fft.fft(fft.rfft(kappa, width), height, axis=0) * self.parts
        first, second = fft.irfft(fft.ifft(spectrum, axis=1, overwrite_x=True)[:, rows], width)
        return first[:, columns] + 1j * second[:, columns]

    def adjoint(self, gamma: Array) -> Array:
        """The gradient by κ of Re Σ conj(``gamma``) γ."""
        (rows, columns), (height, width) = self.inner, self.padded
        placed = np.zeros((2, rows.stop, width))
        placed[:, rows, columns] = gamma.real, gamma.imag
        first, second = fft.fft(fft.rfft(placed), height, axis=1) * self.parts
        back = fft.ifft(first + second, axis=0, overwrite_x=True)[: self.shape[0]]
        return fft.irfft(back, width)[:, : self.shape[1]]
