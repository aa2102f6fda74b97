"""Where a map is made: the grid, the footprint and the smoothing."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

from lenscore.paper.distortion import PAPER_SMOOTHING, PAPER_WIDTH
from lenscore.physics import Array, Grid

PAPER_DENSITY = 33.6  # galaxies per square arcminute
PAPER_PIXEL = 0.25  # arcminutes
PAPER_SCATTER = 0.11  # what the paper's sources give each component of ε


@dataclass(frozen=True, eq=False)
class Field:
    """A grid, with the points that have data marked as ``covered``, and the galaxies' noise.

    ``smoothing`` is Δθ in arcminutes where there is no distortion. ``source_width`` is the R of
    Eq. (2.22) that describes the shape noise, and ``scatter`` the rms of one component of ε.
    """

    grid: Grid
    covered: Array
    smoothing: float = PAPER_SMOOTHING
    source_width: float = PAPER_WIDTH
    scatter: float = PAPER_SCATTER

    @property
    def scale(self) -> float:
        """The factor by which each of the paper's smoothing lengths is multiplied."""
        return self.smoothing / PAPER_SMOOTHING

    @property
    def extent(self) -> float:
        """The grid's longer side in arcminutes, but at most twice the root of the covered area."""
        return min(self.grid.side, 2 * self.grid.pixel * float(np.sqrt(self.covered.sum())))

    @property
    def filled(self) -> Self:
        """The same field with its holes covered: the shear around a hole measures its mass."""
        return replace(self, covered=ndimage.binary_fill_holes(self.covered))

    def spacing(self, count: int) -> float:
        """The mean spacing of ``count`` galaxies on the footprint, over the paper's spacing."""
        return self.grid.pixel * float(np.sqrt(PAPER_DENSITY * self.covered.sum() / count))

    def resolution(self, count: int) -> float:
        """The factor on the paper's lengths that gives ``count`` galaxies the paper's noise."""
        return self.spacing(count) * max(1, self.scatter / PAPER_SCATTER)

    def covers(self, positions: Array) -> Array:
        """Whether each position lies on the footprint."""
        cells = self.grid.cells(positions)
        # A position far off the grid also has a nearest point, on the edge.
        near = np.abs(self.grid.points.flat[cells] - positions) < self.grid.pixel
        return self.covered.flat[cells] & near

    def peak(self, kappa: Array) -> complex:
        """The position of a map's highest covered point."""
        return complex(self.grid.points[self.covered][kappa[self.covered].argmax()])

    def on(self, grid: Grid) -> Self:
        """The same smoothing and noise on another grid, all of it covered."""
        return replace(self, grid=grid, covered=np.ones(grid.shape, bool))
