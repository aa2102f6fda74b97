"""The likelihood fit's prior: ln κ is a Gaussian random field."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from lenscore.physics import Array, Grid

#: The prior's rms of ln κ about a constant. A larger rms follows noise; a smaller one hides clumps.
SPREAD = 1.3
#: The usual rms of ln κ about fitted haloes, where their κ is `USUAL_KAPPA`. Simulated clusters
#: have about this.
ROUGHNESS = 0.3
USUAL_KAPPA = 0.2
#: The weight of `ROUGHNESS` beside the data, as a number of measured modes. With less, noisy shapes
#: would call a lens smooth merely because they cannot see its lumps.
ROUGHNESS_WEIGHT = 2
FAINT_KAPPA = 0.02  # below which the roughness no longer grows outwards
#: The levels of information between which the preconditioner interpolates. Each further level saves
#: steps of the minimiser, and costs two FFTs a step.
LEVELS = 4

_LENGTH_FACTORS = 0.6, 1.6  # the range of the factor by which one update may change the length
_FIRST_LEVEL = 30  # times the least precision: below this, the prior rules nearly every mode
_TABLE_SIZE = 24  # levels of information at which the number of measured modes is tabulated


@dataclass(frozen=True, eq=False)
class Prior:
    """A Gaussian prior for a map of ln κ on a periodic ``grid``, with power ∝ (1 + k²ℓ²)⁻ⁿ.

    ln κ scatters by an rms of ``spread`` × ``scale`` about ``mean``; the last two may be maps. The
    correlation length ℓ is ``length``, in arcminutes, and n is ``slope``. ``absorbed``
    is the number of parameters with which the mean was itself fitted to the data.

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
    scale: Array | float = 1.0
    slope: float = 2.0
    absorbed: float = 0.0

    @classmethod
    def about_haloes(cls, grid: Grid, kappa: Array, length: float, absorbed: float) -> "Prior":
        """The prior for the lumps of a cluster whose haloes have this ``kappa``.

        Lumps have more fine structure than a whole cluster, and matter more in its outskirts.
        """
        scale = np.cbrt(USUAL_KAPPA / (kappa + FAINT_KAPPA))
        return cls(grid, np.log(kappa), length, 0.0, ROUGHNESS, scale, slope=1.5, absorbed=absorbed)

    @cached_property
    def precision(self) -> Array:
        """The inverse variance of each Fourier mode, in the layout of ``rfft2``."""
        frequency_squared = (
            fft.rfftfreq(self.grid.nx) ** 2 + fft.fftfreq(self.grid.ny)[:, None] ** 2
        )
        length_in_pixels = self.length / self.grid.pixel
        peak_power = 4 * np.pi * (self.slope - 1) * (length_in_pixels * self.spread) ** 2
        falling = (1 + (2 * np.pi * length_in_pixels) ** 2 * frequency_squared) ** self.slope
        return falling / peak_power

    def __call__(self, field: Array) -> tuple[float, Array]:
        """−ln p of ``field``, a map of ln κ, up to a constant; and its gradient, as a map."""
        offset = (field - self.mean) / self.scale
        gaussian_gradient = fft.irfft2(fft.rfft2(offset) * self.precision, field.shape)
        occam_term = self.occam * np.exp(field)  # also its own derivative by ln κ
        value = np.vdot(offset, gaussian_gradient) / 2 + occam_term.sum()
        return float(value), gaussian_gradient / self.scale + occam_term

    def deviation(self, rng: np.random.Generator) -> Array:
        """A random map of ln κ less the mean, drawn from this prior."""
        white_noise = fft.rfft2(rng.normal(size=self.grid.shape))
        return self.scale * fft.irfft2(white_noise / np.sqrt(self.precision), self.grid.shape)

    def updated(self, field: Array, information: Array) -> "Prior":
        """This prior moved towards the highest evidence, and with a new Occam term.

        ``field`` is the fitted map of ln κ, and ``information`` the precision with which the data
        measure ln κ in each pixel. At the highest evidence, the map's χ² under this prior equals
        the number of modes that the data measure. About haloes the spread is changed to that end,
        and otherwise the length.
        """
        modes = self._measured_modes(information * self.scale**2)
        penalty, _ = replace(self, occam=0.0)(field)
        chi_squared = max(2 * penalty, 1e-9)
        if np.ndim(self.mean) == 0:
            # Where the data measure them, the modes' χ² grows about as the length squared.
            factor = np.clip(np.sqrt(modes.sum() / chi_squared), *_LENGTH_FACTORS)
            return replace(self, length=self.length * factor, occam=modes / np.exp(field))
        squares = chi_squared * self.spread**2 + ROUGHNESS_WEIGHT * ROUGHNESS**2
        # The haloes have taken up some of the lumps. This is the difference, kept positive.
        free_modes = modes.sum() ** 2 / (modes.sum() + self.absorbed)
        spread = np.sqrt(squares / (free_modes + ROUGHNESS_WEIGHT))
        # Modes that the haloes already fit need no Occam term: keep only the share that the map's
        # own χ² accounts for.
        modes *= min(chi_squared / modes.sum(), 1)
        return replace(self, spread=spread, occam=modes / np.exp(field))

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
        log_information = np.log1p(information * self.scale**2 / unit)
        levels = np.linspace(0, max(log_information.max(), 1e-3), LEVELS)[:, None, None]
        spacing = levels[1]
        linear_weights = np.maximum(1 - np.abs(log_information - levels) / spacing, 0)
        # From a level to the pixel's own value. The power would be 1/2 where the data rule a mode
        # and 0 where the prior does, so 1/4 lies between.
        rescaling = np.exp((levels - log_information) / 4)
        blend = (linear_weights * rescaling * self.scale).astype("f4")
        total_precision = self.precision + unit * np.expm1(levels)
        filters = (total_precision**-0.5).astype("f4")

        def apply(gradient: Array) -> Array:
            # A square root of the inverse and then its transpose, so the product is symmetric.
            spectra = fft.rfft2(blend * gradient.astype("f4"))
            half_filtered = (spectra * filters).sum(axis=0)
            filtered = fft.irfft2(half_filtered * filters, gradient.shape)
            return (blend * filtered).sum(axis=0, dtype=float)

        return apply
