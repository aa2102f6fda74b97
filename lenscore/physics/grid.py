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

    def padded(self, fraction: float) -> "Grid":
        """This grid with a margin of ``fraction`` times each side added at both ends."""
        nx, ny = (n + 2 * round(fraction * (n - 1)) for n in (self.nx, self.ny))
        return replace(self, nx=nx, ny=ny)

    def within(self, larger: "Grid") -> tuple[slice, slice]:
        """The slices that cut this grid out of a map on a padded copy of it."""
        row, column = (larger.ny - self.ny) // 2, (larger.nx - self.nx) // 2
        return slice(row, row + self.ny), slice(column, column + self.nx)

    def enlarged(self, nx: int, ny: int) -> "Grid":
        """A grid of ``nx`` by ``ny`` points that holds this one's, where `within` finds them."""
        odd = (nx - self.nx) % 2 + 1j * ((ny - self.ny) % 2)
        return Grid(nx, ny, self.pixel, self.centre + self.pixel * odd / 2)

    def pixels(self, positions: Array) -> tuple[Array, Array]:
        """Fractional (row, column) of each position, which may lie beyond the grid."""
        return (positions.imag - self.y[0]) / self.pixel, (positions.real - self.x[0]) / self.pixel

    def indices(self, positions: Array) -> tuple[Array, Array]:
        """The same, held to the grid's edge."""
        row, column = self.pixels(positions)
        return np.clip(row, 0, self.ny - 1), np.clip(column, 0, self.nx - 1)

    def position(self, row: Array, column: Array) -> Array:
        """The position at a fractional row and column: the inverse of `pixels`."""
        return complex(self.x[0], self.y[0]) + self.pixel * (column + 1j * row)

    def cells(self, positions: Array) -> Array:
        """The index, in a flattened map, of the point nearest to each position."""
        row, column = self.indices(positions)
        return (row + 0.5).astype(np.intp) * self.nx + (column + 0.5).astype(np.intp)

    def total(self, cells: Array, values: Array | None = None) -> Array:
        """The map of ``values`` summed in their ``cells``; without values, the counts."""
        if values is not None and np.iscomplexobj(values):
            return self.total(cells, values.real) + 1j * self.total(cells, values.imag)
        return np.bincount(cells, values, self.nx * self.ny).reshape(self.shape).astype(float)

    def bilinear(self, positions: Array) -> sparse.csr_array:
        """The sparse matrix that takes a flattened map to its values at ``positions``."""
        row, column = self.indices(positions)
        low = np.minimum(row.astype(int), self.ny - 2)
        left = np.minimum(column.astype(int), self.nx - 2)
        v, u = row - low, column - left
        shares = np.stack([(1 - v) * (1 - u), (1 - v) * u, v * (1 - u), v * u], axis=1)
        corners = (low * self.nx + left)[:, None] + [0, 1, self.nx, self.nx + 1]
        parts = shares.ravel(), corners.ravel(), np.arange(0, shares.size + 1, 4)
        return sparse.csr_array(parts, shape=(positions.size, self.nx * self.ny))

    def interpolate(self, values: Array, positions: Array) -> Array:
        """A map at any positions, by cubic spline; beyond the edge, the edge's value."""
        return ndimage.map_coordinates(values, self.indices(positions), order=3, mode="nearest")

    def peak(self, values: Array) -> complex:
        """The position of a map's highest point, ignoring NaN."""
        return complex(self.points.flat[np.nanargmax(values)])
