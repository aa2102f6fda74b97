"""Round Gaussian blobs of κ, and the lens that they make together with haloes."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, special

from lenscore.paper.masses import enclosed_mass
from lenscore.physics import Array, Grid
from lenscore.physics.kernel import shear_from_kappa
from lenscore.physics.local import abs2
from lensmap.fit.haloes.halo_sum import HaloSum

PAIRS_AT_ONCE = 100_000  # of a point and a blob; more would spill out of the processor's cache
COARSE = 65  # points a side on which smooth parts are computed; more are slower, and no better
SHARP, PADDING = 0.03, 0.2  # of a grid's side: the widest blob that those points miss, and a margin

#: The deflection, κ and γ.
Fields = tuple[Array, Array, Array]


@dataclass(frozen=True, eq=False)
class Blobs:
    """κ = Σ height × exp(−r²/2 width²) about the ``centres``. Lengths are in arcminutes."""

    centres: Array
    widths: Array
    heights: Array

    def __getitem__(self, rows: Array) -> "Blobs":
        return Blobs(self.centres[rows], self.widths[rows], self.heights[rows])

    def each(self, positions: Array) -> Fields:
        """The `Fields` of every blob, each ``[position, blob]``."""
        offset = positions[:, None] - self.centres
        squared = abs2(offset) + 1e-20
        u = squared * (0.5 / self.widths**2)
        outside = np.expm1(-np.minimum(u, 40))
        kappa, mean = self.heights * (1 + outside), -self.heights * outside / u
        return mean * offset, kappa, (kappa - mean) / squared * offset**2

    def fields(self, positions: Array) -> Fields:
        """The `Fields` of their sum."""
        parts = np.array_split(
            positions.ravel(), positions.size * self.widths.size // PAIRS_AT_ONCE + 1
        )
        sums = np.hstack([[values.sum(axis=1) for values in self.each(part)] for part in parts])
        alpha, kappa, gamma = sums.reshape(3, *positions.shape)
        return alpha, kappa.real, gamma

    def painted(self, grid: Grid, blur: float) -> Array:
        """κ on a grid, smoothed by a Gaussian of ``blur`` pixels so that no mass falls between."""
        variance = self.widths**2 + (blur * grid.pixel) ** 2
        across, up = (
            np.exp(-np.minimum((axis[:, None] - centres) ** 2 / (2 * variance), 60))
            for axis, centres in [(grid.x, self.centres.real), (grid.y, self.centres.imag)]
        )
        return (up * (self.heights * self.widths**2 / variance)) @ across.T

    def on_grid(self, grid: Grid) -> Fields:
        """The `Fields` on a fine, square grid, smoothed by half a pixel.

        Sharp blobs are painted and convolved. The rest vary slowly there, and are interpolated.
        """
        offset, wide = self.centres - grid.centre, grid.padded(PADDING)
        near = np.maximum(abs(offset.real), abs(offset.imag)) < (0.5 + 0.4 * PADDING) * grid.side
        sharp = near & (self.widths < SHARP * grid.side)
        kappa = self[sharp].painted(wide, 0.5)
        fine = _deflection(kappa) * grid.pixel, kappa, shear_from_kappa(kappa)
        coarse = Grid(COARSE, COARSE, 1.06 * grid.side / (COARSE - 1), grid.centre)
        smooth = (coarse.interpolate(v, grid.points) for v in self[~sharp].fields(coarse.points))
        alpha, kappa, gamma = (a[grid.within(wide)] + b for a, b in zip(fine, smooth, strict=True))
        return alpha, kappa, gamma

    def enclosed(self, centre: complex, radii: Array) -> Array:
        """∫κ d²θ within each of ``radii``, in closed form."""
        edge, middle = np.broadcast_arrays(radii[:, None], abs(self.centres - centre)) / self.widths
        share, cut = 1.0 * (middle < edge), abs(middle - edge) < 5
        share[cut] = special.chndtr(edge[cut] ** 2, 2, middle[cut] ** 2)
        return share @ (2 * np.pi * self.widths**2 * self.heights)


def _deflection(kappa: Array) -> Array:
    """Of a square map with no mass outside it, in pixels."""
    size = fft.next_fast_len(2 * len(kappa))
    lags = fft.fftfreq(size, 1 / size) + 1j * fft.fftfreq(size, 1 / size)[:, None]
    kernel = fft.fft2(lags / (np.pi * np.maximum(abs2(lags), 1)))
    return fft.ifft2(kernel * fft.fft2(kappa, (size, size)))[: len(kappa), : len(kappa)]


@dataclass(frozen=True, eq=False)
class DetailedLens:
    """``haloes``, and ``blobs`` for whatever they miss."""

    haloes: HaloSum
    blobs: Blobs

    def fields(self, positions: Array) -> Fields:
        """The deflection in arcminutes, κ and γ."""
        own, (kappa, gamma) = self.blobs.fields(positions), self.haloes(positions)
        return own[0] + self.haloes.deflection(positions), own[1] + kappa, own[2] + gamma

    def on_grid(self, grid: Grid) -> Fields:
        """The same on a fine, square grid."""
        own, (kappa, gamma) = self.blobs.on_grid(grid), self.haloes(grid.points)
        alpha = np.array([self.haloes.deflection(row) for row in grid.points])  # spares memory
        return own[0] + alpha, own[1] + kappa, own[2] + gamma

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """κ and γ at ``positions``."""
        return self.fields(positions)[1:]

    def enclosed(self, centre: complex, radii: Array) -> Array:
        """∫κ d²θ within each of ``radii``."""
        return enclosed_mass(self.haloes, centre, radii) + self.blobs.enclosed(centre, radii)

    def pixel_kappa(self, grid: Grid) -> Array:
        """κ on a coarse grid, averaged over about a pixel."""
        return self.haloes.pixel_means(grid)[0] + self.blobs.painted(grid, 0.4)

    def pixel_gamma(self, grid: Grid) -> Array:
        """γ likewise."""
        widths = np.hypot(self.blobs.widths, 0.4 * grid.pixel)
        heights = self.blobs.heights * (self.blobs.widths / widths) ** 2
        blurred = replace(self.blobs, widths=widths, heights=heights)
        return self.haloes.pixel_means(grid)[1] + blurred.fields(grid.points)[2]
