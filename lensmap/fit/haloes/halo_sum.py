"""Haloes on a mass sheet: the lens that a mass model describes, or the mean of several."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lenscore.physics import Array, Grid
from lenscore.physics.ellipsoid import Ellipsoid
from lenscore.physics.lenses import summed
from lenscore.physics.local import add_mass_sheet


@dataclass(frozen=True, eq=False)
class HaloSum:
    """The sum of ``haloes``, after the transformation (4.10) with λ = ``sheet``."""

    haloes: tuple[Ellipsoid, ...]
    sheet: float = 0.0

    @classmethod
    def mean_of(cls, lenses: Sequence["HaloSum"], shares: Array) -> "HaloSum":
        """The weighted mean. Whatever the ``shares`` lack of 1 stands for an empty sky."""
        sheets = np.array([lens.sheet for lens in lenses])
        factors = shares * (1 - sheets) / (1 - shares @ sheets)
        haloes = (
            replace(halo, amplitudes=factor * halo.amplitudes)
            for lens, factor in zip(lenses, factors, strict=True)
            for halo in lens.haloes
        )
        return cls(tuple(haloes), float(shares @ sheets))

    def on_sheet(self, sheet: float) -> "HaloSum":
        """The same haloes with λ = ``sheet``."""
        return replace(self, sheet=sheet)

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """κ and γ at ``positions``."""
        kappa, gamma = summed(self.haloes, positions)
        return add_mass_sheet(kappa, self.sheet), (1 - self.sheet) * gamma

    def deflection(self, positions: Array) -> Array:
        """The deflection angle in arcminutes. The sheet's is zero at the origin."""
        total = sum(halo.deflection(positions) for halo in self.haloes)
        return self.sheet * positions + (1 - self.sheet) * total

    def pixel_means(self, grid: Grid) -> tuple[Array, Array]:
        """κ and γ on a grid, averaged over the pixel near each centre, which may be a cusp."""
        points, (kappa, gamma) = grid.points, self(grid.points)
        near = np.any([np.abs(points - h.centre) < 1.5 * grid.pixel for h in self.haloes], axis=0)
        within = points[near][:, None] + Grid(4, 4, grid.pixel / 4).points.ravel()
        kappa[near], gamma[near] = (values.mean(axis=1) for values in self(within))
        return kappa, gamma
