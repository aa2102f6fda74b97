"""Haloes on a mass sheet: the lens that a mass model describes, or the mean of several."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lenscore.physics import Array, Grid
from lenscore.physics.ellipsoid import Ellipsoid
from lenscore.physics.lenses import summed
from lenscore.physics.local import add_mass_sheet

_CUSP_RADIUS = 1.5  # in pixels; grid points this close to a halo's centre are averaged
_SUBPIXELS = 4  # samples along each side of a pixel that is averaged


class Fields(NamedTuple):
    """What a lens does at some positions: its deflection α in arcminutes, its κ and its γ."""

    alpha: Array
    kappa: Array
    gamma: Array

    def plus(self, other: "Fields") -> "Fields":
        """The fields of two lenses in one plane."""
        return Fields(self.alpha + other.alpha, self.kappa + other.kappa, self.gamma + other.gamma)

    def times(self, factor: Array | float) -> "Fields":
        """Each field multiplied by ``factor``, as for another source plane."""
        return Fields(factor * self.alpha, factor * self.kappa, factor * self.gamma)

    def part(self, rows: Array | slice) -> "Fields":
        """The fields at some of the positions, which run along the first axis."""
        return Fields(self.alpha[rows], self.kappa[rows], self.gamma[rows])


@dataclass(frozen=True, eq=False)
class HaloSum:
    """The sum of ``haloes``, after the mass-sheet transformation (4.10) with λ = ``sheet``.

    As in §4.3, κ becomes λ + (1 − λ)κ and γ becomes (1 − λ)γ, so λ = 0 changes nothing.
    """

    haloes: tuple[Ellipsoid, ...]
    sheet: float = 0.0

    @classmethod
    def mean_of(cls, lenses: Sequence["HaloSum"], shares: Array) -> "HaloSum":
        """The lens whose κ and γ are the means of those of ``lenses``, weighted by ``shares``.

        If the shares sum to less than 1, the remaining weight goes to an empty sky.
        """
        sheets = np.array([lens.sheet for lens in lenses])
        mean_sheet = shares @ sheets
        # Each lens scales its haloes by its own 1 − λ, and the result by that of the mean sheet.
        factors = shares * (1 - sheets) / (1 - mean_sheet)
        haloes = []
        for lens, factor in zip(lenses, factors, strict=True):
            for halo in lens.haloes:
                haloes.append(replace(halo, amplitudes=factor * halo.amplitudes))
        return cls(tuple(haloes), float(mean_sheet))

    def on_sheet(self, sheet: float) -> "HaloSum":
        """The same haloes with λ = ``sheet``."""
        return replace(self, sheet=sheet)

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """κ and γ at ``positions``, which are x + iy in arcminutes."""
        kappa, gamma = summed(self.haloes, positions)
        return add_mass_sheet(kappa, self.sheet), (1 - self.sheet) * gamma

    def deflection(self, positions: Array) -> Array:
        """The deflection angle in arcminutes. The sheet's contribution is zero at the origin."""
        by_haloes = sum(halo.deflection(positions) for halo in self.haloes)
        return self.sheet * positions + (1 - self.sheet) * by_haloes

    def potential(self, positions: Array) -> Array:
        """The lensing potential in square arcminutes, whose gradient is the `deflection`."""
        by_haloes = sum(halo.potential(positions) for halo in self.haloes)
        return self.sheet * np.abs(positions) ** 2 / 2 + (1 - self.sheet) * by_haloes

    def fields(self, positions: Array) -> Fields:
        """The deflection, κ and γ."""
        kappa, gamma = self(positions)
        return Fields(self.deflection(positions), kappa, gamma)

    def pixel_means(self, grid: Grid) -> tuple[Array, Array]:
        """Maps ``[y, x]`` of κ and γ on a grid.

        A halo's centre may be a cusp, so the pixels near each centre are averaged over their area.
        Elsewhere the value at the grid point is used.
        """
        points = grid.points
        kappa, gamma = self(points)

        distances = [np.abs(points - halo.centre) for halo in self.haloes]
        near_cusp = np.any([each < _CUSP_RADIUS * grid.pixel for each in distances], axis=0)
        offsets = Grid(_SUBPIXELS, _SUBPIXELS, grid.pixel / _SUBPIXELS).points.ravel()
        fine_kappa, fine_gamma = self(points[near_cusp][:, None] + offsets)
        kappa[near_cusp] = fine_kappa.mean(axis=1)
        gamma[near_cusp] = fine_gamma.mean(axis=1)
        return kappa, gamma
