"""The likelihood fit's prior: ln κ is a Gaussian random field."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from lenscore.physics import Array, Grid

#: The rms of ln κ about a constant, and about fitted haloes. More follows noise; less hides clumps.
SPREAD, SPREAD_ABOUT_HALOES = 1.3, 0.7
LEVELS = 4  # between which the preconditioner interpolates; each saves steps, and costs two FFTs


@dataclass(frozen=True, eq=False)
class Prior:
    """Power ∝ (1 + k²ℓ²)⁻² about ``mean`` on a periodic grid, with ℓ = ``length`` in arcminutes.

    The data bind ln κ more tightly where κ is higher, so the posterior's peak lies above its bulk
    and would give masses that are too high. The term ``occam`` × κ moves it back. It is the
    logarithm of the Occam factor, and equals the number of modes that the data measure in a pixel.
    """

    grid: Grid
    mean: Array | float
    length: float
    occam: Array | float = 0.0
    spread: float = SPREAD

    @cached_property
    def precision(self) -> Array:
        """The inverse variance of each Fourier mode."""
        k2 = fft.rfftfreq(self.grid.nx) ** 2 + fft.fftfreq(self.grid.ny)[:, None] ** 2
        length = self.length / self.grid.pixel
        return (1 + (2 * np.pi * length) ** 2 * k2) ** 2 / (4 * np.pi * (length * self.spread) ** 2)

    def __call__(self, field: Array) -> tuple[float, Array]:
        """−ln p of a map of ln κ, up to a constant, and its gradient."""
        offset = field - self.mean
        pull = fft.irfft2(fft.rfft2(offset) * self.precision, field.shape)
        modes = self.occam * np.exp(field)
        return float(np.vdot(offset, pull) / 2 + modes.sum()), pull + modes

    def displaced(self, rng: np.random.Generator) -> "Prior":
        """Centred on a random draw from itself. A refit then varies where the data say nothing."""
        white = fft.rfft2(rng.normal(size=self.grid.shape))
        draw = fft.irfft2(white / np.sqrt(self.precision), self.grid.shape)
        return replace(self, mean=self.mean + draw)

    def updated(self, field: Array, information: Array) -> "Prior":
        """One step towards the length of highest evidence, given the data's precision per pixel.

        At that length the map's roughness, as this prior measures it, equals the number of modes.
        """
        levels = np.geomspace(1e-6, max(information.max(), 1e-5), 24)
        shares = [np.mean(level / (level + self.precision)) for level in levels]
        modes = np.interp(information, levels, shares)
        roughness = max(2 * replace(self, occam=0.0)(field)[0], 1e-9)
        factor = np.clip(np.sqrt(modes.sum() / roughness), 0.6, 1.6)
        if np.ndim(self.mean):  # haloes have taken up some modes, and there the map has no excess
            modes *= min(roughness / modes.sum(), 1)
        return replace(self, length=self.length * factor, occam=modes / np.exp(field))

    def preconditioner(self, information: Array) -> Callable[[Array], Array]:
        """Roughly (prior precision + ``information``)⁻¹.

        The first is diagonal in Fourier space and the second on the map. So we filter for a few
        uniform levels of information, and blend the results pixel by pixel.
        """
        lowest = 30 * self.precision.min()
        height = np.log1p(information / lowest)
        levels = np.linspace(0, max(height.max(), 1e-3), LEVELS)[:, None, None]
        blend = np.maximum(1 - np.abs(height - levels) / levels[1], 0)
        blend = (blend * np.exp((levels - height) / 4)).astype("f4")  # it only steers the search
        filters = ((self.precision + lowest * np.expm1(levels)) ** -0.5).astype("f4")

        def apply(gradient: Array) -> Array:
            half = (fft.rfft2(blend * gradient.astype("f4")) * filters).sum(axis=0)
            return (blend * fft.irfft2(half * filters, gradient.shape)).sum(axis=0, dtype=float)

        return apply
