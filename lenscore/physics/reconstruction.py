"""What every inversion returns."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from lenscore.physics import local
from lenscore.physics.arrays import Array
from lenscore.physics.grid import Grid


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """κ and its shear on a grid, and how the method that made them ended.

    ``status`` is "direct" where there is nothing to iterate. The parity iteration ends "stable",
    "periodic", "fluctuating" or "diverged". ``misfit`` and ``change`` hold χ² and the largest
    change of κ at each step.
    """

    grid: Grid
    kappa: Array
    gamma: Array
    status: str = "direct"
    misfit: Array = field(default_factory=lambda: np.empty(0))
    change: Array = field(default_factory=lambda: np.empty(0))

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """κ and γ at any positions, so that a reconstruction serves as a lens."""
        interpolate = self.grid.interpolate
        return interpolate(self.kappa, positions), interpolate(self.gamma, positions)

    @property
    def distortion(self) -> Array:
        """The δ that this mass would cause, Eq. (2.12)."""
        return local.distortion(self.kappa, self.gamma)

    @property
    def chi_squared(self) -> float:
        """χ² of the iterate that the parity iteration returned; NaN for any other method."""
        if not self.misfit.size:
            return np.nan
        return float(self.misfit[-1] if self.status == "stable" else self.misfit.min())

    def cropped(self, grid: Grid) -> Self:
        """The part that lies on ``grid``. The present grid must be a padded copy of ``grid``."""
        inner = grid.within(self.grid)
        return replace(self, grid=grid, kappa=self.kappa[inner], gamma=self.gamma[inner])

    def with_sheet(self, sheet: float) -> Self:
        """After the mass-sheet transformation (4.10) with λ = ``sheet``."""
        kappa = local.add_mass_sheet(self.kappa, sheet)
        return replace(self, kappa=kappa, gamma=(1 - sheet) * self.gamma)
