"""A regular grid of square pixels. Positions are complex, x + iy, in arcminutes."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, sparse

from lenscore.errors import InputError
from lenscore.physics.arrays import Array


@dataclass(frozen=True)
class Grid:
    """``nx`` by ``ny`` points, ``pixel`` arcminutes apart, around ``centre``.

    Maps on it are indexed ``[y, x]``, with x growing to the west and y to the north.
    """

    nx: int
    ny: int
    pixel: float
    centre: complex = 0j

    def __post_init__(self) -> None:
        if min(self.nx, self.ny) < 2 or not self.pixel > 0:
            raise InputError(f"a grid needs at least 2 points a side and a pixel above 0: {self}")

    @classmethod
    def covering(cls, width: float, height: float, pixel: float, centre: complex = 0j) -> "Grid":
        """The smallest grid whose outermost points enclose a rectangle (arcminutes)."""
        # The 1e-9 keeps rounding error from adding a point to a whole number of pixels.
        nx, ny = (int(np.ceil(side / pixel - 1e-9)) + 1 for side in (width, height))
        return cls(nx, ny, pixel, centre)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of a map on this grid."""
        return self.ny, self.nx

    @property
    def x(self) -> Array:
        """The x of each column."""
        return self.centre.real + self.pixel * (np.arange(self.nx) - (self.nx - 1) / 2)

    @property
    def y(self) -> Array:
        """The y of each row."""
        return self.centre.imag + self.pixel * (np.arange(self.ny) - (self.ny - 1) / 2)

    @property
    def points(self) -> Array:
        """The position of every grid point, as a map."""
        return self.x + 1j * self.y[:, None]

    @property
    def side(self) -> float:
        """The length of the longer side, from first point to last."""
        return self.pixel * (max(self.shape) - 1)

    def refined(self, step: int) -> "Grid":
        """The same field with pixels ``step`` times smaller."""
        nx, ny = ((n - 1) * step + 1 for n in (self.nx, self.ny))
        return Grid(nx, ny, self.pixel / step, self.centre)

    def through(self, position: complex) -> "Grid":
        """The grid, moved by at most half a cell so that one of its points is at ``position``."""
        return replace(self, centre=self.centre + position - self.nearest(position))

    def padded(self, fraction: float) -> "Grid":
        """This grid with a margin of ``fraction`` times each side added at both ends."""
        nx, ny = (n + 2 * round(fraction * (n - 1)) for n in (self.nx, self.ny))
        return replace(self, nx=nx, ny=ny)

    def within(self, larger: "Grid") -> tuple[slice, slice]:
        """The slices that cut this grid out of a map on a larger one with the same spacing."""
        row = round((self.y[0] - larger.y[0]) / self.pixel)
        column = round((self.x[0] - larger.x[0]) / self.pixel)
        return slice(row, row + self.ny), slice(column, column + self.nx)

    def enlarged(self, nx: int, ny: int) -> "Grid":
        """A grid of ``nx`` by ``ny`` points that includes this grid's; `within` locates them."""
        # Adding an odd number of points along an axis moves the centre by half a pixel.
        odd = (nx - self.nx) % 2 + 1j * ((ny - self.ny) % 2)
        return Grid(nx, ny, self.pixel, self.centre + self.pixel * odd / 2)

    def pixels(self, positions: Array) -> tuple[Array, Array]:
        """Fractional (row, column) of each position, which may lie beyond the grid."""
        row = (positions.imag - self.y[0]) / self.pixel
        column = (positions.real - self.x[0]) / self.pixel
        return row, column

    def indices(self, positions: Array) -> tuple[Array, Array]:
        """Fractional (row, column) of each position, clipped to the grid's edge."""
        row, column = self.pixels(positions)
        return np.clip(row, 0, self.ny - 1), np.clip(column, 0, self.nx - 1)

    def position(self, row: Array, column: Array) -> Array:
        """The position at a fractional row and column: the inverse of `pixels`."""
        return complex(self.x[0], self.y[0]) + self.pixel * (column + 1j * row)

    def cells(self, positions: Array) -> Array:
        """The index, in a flattened map, of the point nearest to each position."""
        row, column = self.indices(positions)
        return (row + 0.5).astype(np.intp) * self.nx + (column + 0.5).astype(np.intp)

    def nearest(self, position: complex) -> complex:
        """The grid point nearest to a position."""
        return complex(self.points.flat[self.cells(np.array(position))])

    def total(self, cells: Array, values: Array | None = None) -> Array:
        """The map of ``values`` summed in their ``cells``; without values, the counts."""
        if values is not None and np.iscomplexobj(values):
            return self.total(cells, values.real) + 1j * self.total(cells, values.imag)
        return np.bincount(cells, values, self.nx * self.ny).reshape(self.shape).astype(float)

    def bilinear(self, positions: Array) -> sparse.csr_array:
        """The sparse matrix that interpolates a flattened map bilinearly to ``positions``."""
        row, column = self.indices(positions)
        bottom = np.minimum(row.astype(int), self.ny - 2)
        left = np.minimum(column.astype(int), self.nx - 2)
        dy = row - bottom
        dx = column - left
        weights = np.stack([(1 - dy) * (1 - dx), (1 - dy) * dx, dy * (1 - dx), dy * dx], axis=1)
        corners = (bottom * self.nx + left)[:, None] + [0, 1, self.nx, self.nx + 1]
        row_starts = np.arange(0, weights.size + 1, 4)  # four corners for each position
        shape = (positions.size, self.nx * self.ny)
        return sparse.csr_array((weights.ravel(), corners.ravel(), row_starts), shape=shape)

    def interpolate(self, values: Array, positions: Array) -> Array:
        """A map at any positions, by cubic spline; beyond the edge, the edge's value."""
        return ndimage.map_coordinates(values, self.indices(positions), order=3, mode="nearest")

    def peak(self, values: Array) -> complex:
        """The position of a map's highest point, ignoring NaN."""
        return complex(self.points.flat[np.nanargmax(values)])
