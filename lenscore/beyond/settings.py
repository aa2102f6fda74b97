"""What a method is told about a catalogue, beside its galaxies."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lenscore.beyond.haloes import Haloes
from lenscore.paper.distortion import PAPER_SMOOTHING, PAPER_WIDTH
from lenscore.paper.nonlinear import PAPER_G_WINDOW
from lenscore.physics import Array
from lenscore.physics.grid import Grid

PAPER_DENSITY = 33.6  # galaxies per square arcminute
PAPER_PIXEL = 0.25  # arcminutes
PAPER_SCATTER = 0.11  # what the paper's sources give each component of ε
FIT_BEYOND = 0.2  # of the field's longer side: the paper's 2′ in 10′

#: Called with a task's name and the fraction of it that is done.
Progress = Callable[[str, float], None]


def silent(task: str, done: float) -> None:
    """Report no progress."""


@dataclass(frozen=True, eq=False)
class Anchor:
    """The mean ``kappa`` over a ``region`` of the grid, which fixes the mass sheet.

    ``error`` is an uncertainty of it that the shapes do not show. The likelihood fit builds on
    the ``haloes``, if there are any. ``free`` says that the galaxies' redshifts set the sheet.
    """

    region: Array
    kappa: float
    free: bool = False
    haloes: Haloes | None = None
    error: float = 0.0


@dataclass(frozen=True, eq=False)
class Settings:
    """Where and how finely to map.

    ``covered`` marks the grid points with data. ``smoothing`` is Δθ in arcminutes where there is
    no distortion, and ``source_width`` the R of Eq. (2.22) that describes the shape noise.
    ``as_published`` asks for the paper's 2N steps and its χ², with no allowance for real data.
    ``scatter`` is the rms of one component of ε. ``n_steps``, ``g_window`` and ``fit_radius``
    are the paper's constants. ``haloes`` were fitted to the galaxies, and ``detected`` says
    that they are more than noise.
    """

    grid: Grid
    covered: Array
    smoothing: float = PAPER_SMOOTHING
    source_width: float = PAPER_WIDTH
    as_published: bool = False
    progress: Progress = silent
    scatter: float = PAPER_SCATTER
    anchor: Anchor | None = None
    n_steps: int | None = None
    g_window: float = PAPER_G_WINDOW
    fit_radius: float | None = None
    haloes: Haloes | None = None
    detected: bool = False

    @property
    def scale(self) -> float:
        """The factor by which each of the paper's smoothing lengths is multiplied."""
        return self.smoothing / PAPER_SMOOTHING

    @property
    def extent(self) -> float:
        """The field's longer side in arcminutes, or less if galaxies fill little of the grid."""
        return min(self.grid.side, 2 * self.grid.pixel * float(np.sqrt(self.covered.sum())))

    @property
    def outskirts(self) -> float:
        """The radius beyond which a profile is fitted: ``fit_radius``, or a fifth of the field."""
        return self.fit_radius or FIT_BEYOND * self.extent

    def spacing(self, count: int) -> float:
        """The distance between ``count`` galaxies on the footprint, in units of the paper's."""
        return self.grid.pixel * float(np.sqrt(PAPER_DENSITY * self.covered.sum() / count))

    def natural_smoothing(self, count: int) -> float:
        """The Δθ that gives the paper's noise, whatever ``smoothing`` was asked for."""
        return PAPER_SMOOTHING * self.spacing(count) * max(1, self.scatter / PAPER_SCATTER)

    def covers(self, positions: Array) -> Array:
        """Whether each position lies on the footprint."""
        cells = self.grid.cells(positions)
        near = np.abs(self.grid.points.flat[cells] - positions) < self.grid.pixel
        return self.covered.flat[cells] & near

    def peak(self, kappa: Array) -> complex:
        """The position of a map's highest covered point."""
        return complex(self.grid.points[self.covered][kappa[self.covered].argmax()])

    def on(self, grid: Grid) -> "Settings":
        """The same settings on another grid, all of it covered."""
        return replace(self, grid=grid, covered=np.ones(grid.shape, bool))
