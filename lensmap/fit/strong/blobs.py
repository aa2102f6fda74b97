"""Round Gaussian blobs of κ, and the lens that they make together with haloes."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from lenscore.paper.masses import enclosed_mass
from lenscore.physics import Array, Grid
from lenscore.physics.kernel import shear_from_kappa
from lenscore.physics.local import abs2
from lensmap.fit.haloes.halo_sum import Fields, HaloSum

PAIRS_AT_ONCE = 100_000  # of a point and a blob; more would spill out of the processor's cache
COARSE = 65  # points a side on which smooth parts are computed; more are slower, and no better
SHARP = 0.03  # of a grid's side: the widest blob that those points would miss
PADDING = 0.2  # of a grid's side: the margin on which sharp blobs are painted too
PIXEL_BLUR = 0.4  # in pixels: the Gaussian that stands for an average over one pixel


@dataclass(frozen=True, eq=False)
class Blobs:
    """κ = Σ height × exp(−r²/2 width²) about the ``centres``. Lengths are in arcminutes."""

    centres: Array
    widths: Array
    heights: Array

    @classmethod
    def none(cls) -> "Blobs":
        """No blobs at all."""
        return cls(np.zeros(0, complex), np.zeros(0), np.zeros(0))

    def __getitem__(self, rows: Array) -> "Blobs":
        return Blobs(self.centres[rows], self.widths[rows], self.heights[rows])

    def batches(self, positions: Array) -> list[Array]:
        """Flat ``positions``, in parts that are small enough for `each`."""
        count = positions.size * self.widths.size // PAIRS_AT_ONCE + 1
        return np.array_split(positions, count)

    def each(self, positions: Array) -> Fields:
        """The fields of every blob, each ``[position, blob]``."""
        offset = positions[:, None] - self.centres
        distance2 = abs2(offset) + 1e-20
        u = distance2 * (0.5 / self.widths**2)
        share_inside = -np.expm1(-np.minimum(u, 40))
        kappa = self.heights * (1 - share_inside)
        mean_inside = self.heights * share_inside / u
        gamma = (kappa - mean_inside) / distance2 * offset**2
        return Fields(mean_inside * offset, kappa, gamma)

    def each_potential(self, positions: Array) -> Array:
        """The lensing potential of every blob, ``[position, blob]``, in square arcminutes."""
        u = (abs2(positions[:, None] - self.centres) + 1e-20) * (0.5 / self.widths**2)
        shape = np.log(u) + np.euler_gamma
        near = u < 30  # farther out the exponential integral is negligible
        shape[near] += special.exp1(u[near])
        return self.heights * self.widths**2 * shape

    def fields(self, positions: Array) -> Fields:
        """The fields of their sum."""
        parts = [
            [values.sum(axis=1) for values in self.each(batch)]
            for batch in self.batches(positions.ravel())
        ]
        alpha, kappa, gamma = np.hstack(parts).reshape(3, *positions.shape)
        return Fields(alpha, kappa.real, gamma)

    def painted(self, grid: Grid, blur: float) -> Array:
        """κ on a grid, smoothed by a Gaussian of ``blur`` pixels so that no mass falls between."""
        variance = self.widths**2 + (blur * grid.pixel) ** 2

        def along(axis: Array, centres: Array) -> Array:
            return np.exp(-np.minimum((axis[:, None] - centres) ** 2 / (2 * variance), 60))

        heights = self.heights * self.widths**2 / variance
        return (along(grid.y, self.centres.imag) * heights) @ along(grid.x, self.centres.real).T

    def on_grid(self, grid: Grid) -> Fields:
        """The fields on a fine, square grid, smoothed by half a pixel.

        Sharp blobs are painted and convolved. The rest vary slowly there, and are interpolated.
        """
        offset = self.centres - grid.centre
        farthest = np.maximum(abs(offset.real), abs(offset.imag))
        is_near = farthest < (0.5 + 0.4 * PADDING) * grid.side
        is_sharp = is_near & (self.widths < SHARP * grid.side)

        padded = grid.padded(PADDING)
        kappa = self[is_sharp].painted(padded, 0.5)
        sharp = Fields(deflection_of(kappa) * grid.pixel, kappa, shear_from_kappa(kappa))
        sharp = Fields(*(values[grid.within(padded)] for values in sharp))

        coarse = Grid(COARSE, COARSE, 1.06 * grid.side / (COARSE - 1), grid.centre)
        on_coarse = self[~is_sharp].fields(coarse.points)
        return sharp.plus(Fields(*(coarse.interpolate(each, grid.points) for each in on_coarse)))

    def enclosed(self, centre: complex, radii: Array) -> Array:
        """∫κ d²θ within each of ``radii``, in closed form."""
        distance = abs(self.centres - centre)
        edge, middle = np.broadcast_arrays(radii[:, None], distance) / self.widths
        share = 1.0 * (middle < edge)
        straddles = abs(middle - edge) < 5
        share[straddles] = special.chndtr(edge[straddles] ** 2, 2, middle[straddles] ** 2)
        return share @ (2 * np.pi * self.widths**2 * self.heights)


def deflection_of(kappa: Array) -> Array:
    """The deflection, in pixels, of a square map with no mass outside it."""
    side = len(kappa)
    size = fft.next_fast_len(2 * side)
    steps = fft.fftfreq(size, 1 / size)
    lags = steps + 1j * steps[:, None]
    kernel = fft.fft2(lags / (np.pi * np.maximum(abs2(lags), 1)))
    return fft.ifft2(kernel * fft.fft2(kappa, (size, size)))[:side, :side]


@dataclass(frozen=True, eq=False)
class DetailedLens:
    """``haloes``, and ``blobs`` for whatever they miss."""

    haloes: HaloSum
    blobs: Blobs

    def fields(self, positions: Array) -> Fields:
        """The deflection in arcminutes, κ and γ."""
        return self.blobs.fields(positions).plus(self.haloes.fields(positions))

    def on_grid(self, grid: Grid) -> Fields:
        """The same on a fine, square grid. This is far quicker, but blurs by half a pixel."""
        alpha = np.array([self.haloes.deflection(row) for row in grid.points])  # spares memory
        return self.blobs.on_grid(grid).plus(Fields(alpha, *self.haloes(grid.points)))

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """κ and γ at ``positions``."""
        _, kappa, gamma = self.fields(positions)
        return kappa, gamma

    def enclosed(self, centre: complex, radii: Array) -> Array:
        """∫κ d²θ within each of ``radii``."""
        return enclosed_mass(self.haloes, centre, radii) + self.blobs.enclosed(centre, radii)

    def pixel_means(self, grid: Grid) -> tuple[Array, Array]:
        """κ and γ on a coarse grid, averaged over about a pixel."""
        kappa, gamma = self.haloes.pixel_means(grid)
        padded = grid.padded(0.5)  # wide blobs reach past the grid, and shear it from there
        painted = self.blobs.painted(padded, PIXEL_BLUR)
        inside = grid.within(padded)
        return kappa + painted[inside], gamma + shear_from_kappa(painted)[inside]
