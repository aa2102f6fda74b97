"""The likelihood fit's prior: ln κ is a Gaussian random field."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from lenscore.physics import Array, Grid

#: The prior's rms of ln κ about a constant. A larger rms follows noise; a smaller one hides clumps.
SPREAD = 1.3
#: The prior's rms of ln κ about fitted haloes.
SPREAD_ABOUT_HALOES = 0.7
#: The levels of information between which the preconditioner interpolates. Each further level saves
#: steps of the minimiser, and costs two FFTs a step.
LEVELS = 4

_LENGTH_FACTORS = 0.6, 1.6  # the range of the factor by which one update may change the length
_FIRST_LEVEL = 30  # times the least precision: below this, the prior rules nearly every mode
_TABLE_SIZE = 24  # levels of information at which the number of measured modes is tabulated


@dataclass(frozen=True, eq=False)
class Prior:
    """A Gaussian prior for a map of ln κ on a periodic ``grid``, with power ∝ (1 + k²ℓ²)⁻².

    ln κ scatters by an rms of ``spread`` about ``mean``, which is a constant or a map. The
    correlation length ℓ is ``length``, in arcminutes.

    The data constrain ln κ more tightly where κ is higher. So the posterior's maximum lies above
    most of its probability, and would give masses that are too high. To correct that, the term
    ``occam`` × κ of each pixel is added to −ln p. It approximates −ln of the Occam factor,
    the posterior's width over the prior's. Each mode that the data measure narrows as 1/κ, so that
    term's slope by ln κ is the number of such modes: ``occam`` is that over the last fit's κ.
    """

    grid: Grid
    mean: Array | float
    length: float
    occam: Array | float = 0.0
    spread: float = SPREAD

    @cached_property
    def precision(self) -> Array:
        """The inverse variance of each Fourier mode, in the layout of ``rfft2``."""
        frequency_squared = (
            fft.rfftfreq(self.grid.nx) ** 2 + fft.fftfreq(self.grid.ny)[:, None] ** 2
        )
        length_in_pixels = self.length / self.grid.pixel
        peak_power = 4 * np.pi * (length_in_pixels * self.spread) ** 2
        return (1 + (2 * np.pi * length_in_pixels) ** 2 * frequency_squared) ** 2 / peak_power

    def __call__(self, field: Array) -> tuple[float, Array]:
        """−ln p of ``field``, a map of ln κ, up to a constant; and its gradient, as a map."""
        offset = field - self.mean
        gaussian_gradient = fft.irfft2(fft.rfft2(offset) * self.precision, field.shape)
        occam_term = self.occam * np.exp(field)  # also its own derivative by ln κ
        value = np.vdot(offset, gaussian_gradient) / 2 + occam_term.sum()
        return float(value), gaussian_gradient + occam_term

    def displaced(self, rng: np.random.Generator) -> "Prior":
        """This prior with its mean moved to a random draw from the prior.

        A fit with the moved prior varies from draw to draw even where the data say nothing.
        """
        white_noise = fft.rfft2(rng.normal(size=self.grid.shape))
        draw = fft.irfft2(white_noise / np.sqrt(self.precision), self.grid.shape)
        return replace(self, mean=self.mean + draw)

    def updated(self, field: Array, information: Array) -> "Prior":
        """This prior with its length moved towards the highest evidence, and a new Occam term.

        ``field`` is the fitted map of ln κ, and ``information`` the precision with which the data
        measure ln κ in each pixel. At the length of highest evidence, the map's roughness (its χ²
        under this prior) equals the number of modes that the data measure.
        """
        modes = self._measured_modes(information)
        gaussian_part = replace(self, occam=0.0)
        penalty, _ = gaussian_part(field)
        roughness = max(2 * penalty, 1e-9)
        # Where the data measure them, the modes' roughness grows about as the length squared.
        factor = np.clip(np.sqrt(modes.sum() / roughness), *_LENGTH_FACTORS)
        centred_on_haloes = np.ndim(self.mean) > 0
        if centred_on_haloes:
            # Modes that the haloes already fit need no Occam term: keep only the share that the
            # map's own roughness accounts for.
            modes *= min(roughness / modes.sum(), 1)
        return replace(self, length=self.length * factor, occam=modes / np.exp(field))

    def _measured_modes(self, information: Array) -> Array:
        """The effective number of modes, from 0 to 1, that the data measure in each pixel.

        Each pixel gets the number that would hold if its ``information`` were the same everywhere.
        """
        levels = np.geomspace(1e-6, max(information.max(), 1e-5), _TABLE_SIZE)
        modes_at_level = [np.mean(level / (level + self.precision)) for level in levels]
        return np.interp(information, levels, modes_at_level)

    def preconditioner(self, information: Array) -> Callable[[Array], Array]:
        """A function that multiplies a map by roughly (prior precision + ``information``)⁻¹.

        The prior's precision is diagonal in Fourier space, and the information is diagonal on the
        map. So the function filters for a few uniform levels of information, and blends the results
        pixel by pixel. Single precision is enough, since the result only steers the search.
        """
        # The levels are spaced evenly in ln(1 + information/unit). Arrays are [level, y, x].
        unit = _FIRST_LEVEL * self.precision.min()
        log_information = np.log1p(information / unit)
        levels = np.linspace(0, max(log_information.max(), 1e-3), LEVELS)[:, None, None]
        spacing = levels[1]
        linear_weights = np.maximum(1 - np.abs(log_information - levels) / spacing, 0)
        # From a level to the pixel's own value. The power would be 1/2 where the data rule a mode
        # and 0 where the prior does, so 1/4 lies between.
        rescaling = np.exp((levels - log_information) / 4)
        blend = (linear_weights * rescaling).astype("f4")
        total_precision = self.precision + unit * np.expm1(levels)
        filters = (total_precision**-0.5).astype("f4")

        def apply(gradient: Array) -> Array:
            # A square root of the inverse and then its transpose, so the product is symmetric.
            spectra = fft.rfft2(blend * gradient.astype("f4"))
            half_filtered = (spectra * filters).sum(axis=0)
            filtered = fft.irfft2(half_filtered * filters, gradient.shape)
            return (blend * filtered).sum(axis=0, dtype=float)

        return apply
