"""Terms of the likelihood. Each is one kind of evidence, and can score any lens."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from lenscore.physics import Array, Galaxies, Grid, Reconstruction
from lenscore.physics.local import sheet_between
from lensmap.fit.evidence.shape_models import expected

STEP = 1e-5  # for derivatives; a larger one sees curvature, and a smaller one rounding
EXACT = 1e-3  # the error in κ that stands for none; a smaller one slows the fit of the haloes


class Term(ABC):
    """Evidence that depends on the lens's κ and γ at some ``positions``.

    ``frees_sheet`` says that it can measure the mass sheet, which is then fitted with the haloes.
    """

    frees_sheet = False

    @property
    @abstractmethod
    def positions(self) -> Array:
        """Where κ and γ are needed, as a flat array of x + iy in arcminutes."""

    @abstractmethod
    def residuals(self, kappa: Array, gamma: Array) -> Array:
        """(model − data)/error, as a flat real array. Half their sum of squares is −ln p."""

    @abstractmethod
    def slopes(self, kappa: Array, gamma: Array) -> tuple[Any, Any]:
        """The residuals' derivatives by κ, and by γ₁ + i by γ₂, each ``[residual, position]``."""

    @abstractmethod
    def redrawn(self, rng: np.random.Generator) -> "Term":
        """The same term with its data moved at random by their errors, for one error draw."""

    def score(self, kappa: Array, gamma: Array) -> tuple[float, Array, Array]:
        """−ln p, and its derivatives by κ and γ at each position."""
        residuals, (by_kappa, by_gamma) = self.residuals(kappa, gamma), self.slopes(kappa, gamma)
        return residuals @ residuals / 2, residuals @ by_kappa, residuals @ by_gamma


@dataclass(frozen=True, eq=False)
class Shapes(Term):
    """The shapes of ``galaxies``, each component with this ``variance`` at a weight of 1."""

    galaxies: Galaxies
    variance: Array

    @property
    def positions(self) -> Array:
        """Those of the galaxies."""
        return self.galaxies.position

    @property
    def precision(self) -> Array:
        """One over each galaxy's error."""
        return np.sqrt(self.galaxies.weight / self.variance)

    def residuals(self, kappa: Array, gamma: Array) -> Array:
        """Two for each galaxy."""
        miss = expected(self.galaxies, kappa, gamma) - self.galaxies.epsilon
        return (self.precision * miss).view(float)

    def slopes(self, kappa: Array, gamma: Array) -> tuple[Any, Any]:
        """Sparse matrices, since a shape feels only the lens at its own position."""
        here, rows = self.residuals(kappa, gamma), np.arange(2 * kappa.size + 1)
        by_kappa, by_first, by_second = (
            (self.residuals(kappa + STEP * a, gamma + STEP * b) - here) / STEP
            for a, b in [(1, 0), (0, 1), (0, 1j)]
        )
        layout, by_gamma = (rows[:-1] // 2, rows), by_first + 1j * by_second
        return sparse.csr_array((by_kappa, *layout)), sparse.csr_array((by_gamma, *layout))

    def redrawn(self, rng: np.random.Generator) -> "Shapes":
        """With new noise added to every shape."""
        noise = rng.normal(size=2 * len(self.galaxies)).view(complex) / self.precision
        return replace(self, galaxies=replace(self.galaxies, epsilon=self.galaxies.epsilon + noise))


@dataclass(frozen=True, eq=False)
class MeanKappa(Term):
    """A mean ``kappa`` ± ``error`` over a ``region`` of the grid, which fixes the mass sheet.

    ``origin`` says, for the summary, where the value came from.
    """

    grid: Grid
    region: Array
    kappa: float
    origin: str
    error: float = 0.0
    frees_sheet = True

    @property
    def positions(self) -> Array:
        """The region's grid points."""
        return self.grid.points[self.region]

    def residuals(self, kappa: Array, gamma: Array) -> Array:
        """One, for the mean."""
        return np.array([(kappa.mean() - self.kappa) / max(self.error, EXACT)])

    def slopes(self, kappa: Array, gamma: Array) -> tuple[Array, Array]:
        """Equal for every κ, and zero for γ."""
        by_kappa = np.full((1, kappa.size), 1 / (kappa.size * max(self.error, EXACT)))
        return by_kappa, 0 * by_kappa

    def redrawn(self, rng: np.random.Generator) -> "MeanKappa":
        """With the mean drawn from its error."""
        return replace(self, kappa=rng.normal(self.kappa, self.error)) if self.error else self

    def imposed_on(self, result: Reconstruction) -> Reconstruction:
        """A map after the transformation (4.10) that gives the region this mean κ."""
        return result.with_sheet(sheet_between(result.kappa[self.region].mean(), self.kappa))
