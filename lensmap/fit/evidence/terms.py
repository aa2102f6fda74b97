"""Terms of the likelihood. Each is one kind of evidence, and can score any lens."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np
from scipy import sparse

from lenscore.physics import Array, Galaxies, Grid, Reconstruction
from lenscore.physics.local import sheet_between
from lensmap.fit.evidence.shape_models import expected
from lensmap.fit.haloes.halo_sum import Fields

STEP = 1e-5  # for finite differences; a larger step sees curvature, and a smaller one rounding
EXACT = 1e-3  # the error given to an exactly known κ; a smaller one slows the fit of the haloes

Map = TypeVar("Map", bound=Reconstruction)
#: From a lens's fields and a term's own parameters, to one number for each of its positions.
PerPosition = Callable[[Fields, Array], Array]
#: A lens's fields at a term's positions, and the term's own parameters.
Arguments = tuple[Fields, Array]
#: From some rows of a term's residuals, ``[block, k]``, to their leverage, ``[block, k, k]``.
Leverage = Callable[[Array], Array]


class Term(ABC):
    """One kind of evidence, which depends on the lens at some ``positions``.

    Most terms depend on κ and γ alone. They define `residuals`, `slopes` and `redrawn`, and every
    fit can use them. A term that needs the deflection, or has parameters of its ``own``, defines
    `residuals_behind` and `response` instead, and only the fit with multiple images can use it.

    ``frees_sheet`` is true if the term can measure the mass sheet. The sheet is then fitted along
    with the haloes.
    """

    frees_sheet = False

    @property
    @abstractmethod
    def positions(self) -> Array:
        """Where the lens is needed, as a flat array of x + iy in arcminutes."""

    def residuals(self, kappa: Array, gamma: Array) -> Array:
        """(model − data)/error, as a flat real array. Half their sum of squares is −ln p."""
        raise NotImplementedError

    def slopes(self, kappa: Array, gamma: Array) -> tuple[Any, Any]:
        """The residuals' derivatives by κ and by γ: two matrices ``[residual, position]``.

        They may be dense or sparse. The second is complex: its real part is the derivative by γ₁,
        and its imaginary part that by γ₂.
        """
        raise NotImplementedError

    def redrawn(self, rng: np.random.Generator) -> "Term":
        """The same term with its data moved at random by their errors, for one error draw."""
        raise NotImplementedError

    def score(self, kappa: Array, gamma: Array) -> tuple[float, Array, Array]:
        """−ln p, and its derivatives by κ and γ at each position."""
        residuals = self.residuals(kappa, gamma)
        by_kappa, by_gamma = self.slopes(kappa, gamma)
        return residuals @ residuals / 2, residuals @ by_kappa, residuals @ by_gamma

    @property
    def own_count(self) -> int:
        """The number of the term's own parameters, each of which has the prior N(0, 1)."""
        return 0

    @property
    def log_normalisation(self) -> float:
        """The part of ln p that is not in the residuals, and that may differ between fits."""
        return 0.0

    def residuals_behind(self, fields: Fields, own: Array) -> Array:
        """The `residuals`, given all the ``fields`` of a lens and the term's ``own`` parameters."""
        return self.residuals(fields.kappa, fields.gamma)

    def response(self, fields: Fields, own: Array, changes: Fields) -> Array:
        """The residuals' derivatives, from those of the fields, each ``[position, parameter]``."""
        by_kappa, by_gamma = self.slopes(fields.kappa, fields.gamma)
        return by_kappa @ changes.kappa + (by_gamma.conj() @ changes.gamma).real

    def occam(self, fields: Fields, own: Array, leverage: Leverage, shared: Array) -> PerPosition:
        """How ½ ln det of the blobs' curvature changes on going from this lens to a nearby one.

        It changes wherever the lens sets how strongly a residual responds to the blobs.
        ``leverage`` is that of the blobs alone. For each residual, ``shared`` is the part of that
        which the haloes could absorb too. A mass sheet scales the haloes' effects along with the
        lens, so that part does not count against a sheet.
        """
        return lambda fields, own: np.zeros(self.positions.size)

    def renewed(
        self, before: Arguments, after: Arguments, leverage: Leverage, floor: float
    ) -> Self:
        """The term with its errors measured ``after`` a step.

        ``leverage`` is that of all parameters, ``before`` the step.
        """
        return self


@dataclass(frozen=True, eq=False)
class Shapes(Term):
    """The shapes of ``galaxies``, with Gaussian errors.

    Each component of a galaxy's ε has the variance ``variance`` divided by the galaxy's weight.
    """

    galaxies: Galaxies
    variance: Array

    @property
    def positions(self) -> Array:
        """The galaxies' positions."""
        return self.galaxies.position

    @property
    def precision(self) -> Array:
        """1/σ for each galaxy, where σ is the error of one component of ε."""
        return np.sqrt(self.galaxies.weight / self.variance)

    def residuals(self, kappa: Array, gamma: Array) -> Array:
        """(expected ε − measured ε)/σ, with the two components of each galaxy side by side."""
        difference = expected(self.galaxies, kappa, gamma) - self.galaxies.epsilon
        return (self.precision * difference).view(float)

    def slopes(self, kappa: Array, gamma: Array) -> tuple[Any, Any]:
        """The residuals' derivatives by κ and by γ, from forward differences.

        The matrices are sparse, since a shape depends only on the lens at its own position.
        """
        unmoved = self.residuals(kappa, gamma)

        def derivative(kappa_step: float, gamma_step: complex) -> Array:
            moved = self.residuals(kappa + kappa_step, gamma + gamma_step)
            return (moved - unmoved) / STEP

        by_kappa = derivative(STEP, 0.0)
        by_gamma1 = derivative(0.0, STEP)
        by_gamma2 = derivative(0.0, STEP * 1j)
        by_gamma = by_gamma1 + 1j * by_gamma2

        # Each row has one entry, and each galaxy's column has two rows.
        row_starts = np.arange(2 * kappa.size + 1)
        columns = row_starts[:-1] // 2
        return (
            sparse.csr_array((by_kappa, columns, row_starts)),
            sparse.csr_array((by_gamma, columns, row_starts)),
        )

    def redrawn(self, rng: np.random.Generator) -> "Shapes":
        """This term with Gaussian noise, as large as the errors, added to every shape."""
        noise = rng.normal(size=2 * len(self.galaxies)).view(complex) / self.precision
        noisier = replace(self.galaxies, epsilon=self.galaxies.epsilon + noise)
        return replace(self, galaxies=noisier)


@dataclass(frozen=True, eq=False)
class MeanKappa(Term):
    """A mean ``kappa`` ± ``error`` over a ``region`` of the grid, which fixes the mass sheet.

    ``region`` is a boolean map. An ``error`` of 0 means that the value is exact. ``origin`` says,
    for the summary, where the value came from.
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
        """A single residual: the lens's mean κ less the known mean, over the error."""
        return np.array([(kappa.mean() - self.kappa) / max(self.error, EXACT)])

    def slopes(self, kappa: Array, gamma: Array) -> tuple[Array, Array]:
        """The residual's derivatives, which are the same for every κ and zero for γ."""
        by_kappa = np.full((1, kappa.size), 1 / (kappa.size * max(self.error, EXACT)))
        return by_kappa, np.zeros_like(by_kappa)

    def redrawn(self, rng: np.random.Generator) -> "MeanKappa":
        """This term with its mean κ drawn from a Gaussian of its error; unchanged if exact."""
        if not self.error:
            return self
        return replace(self, kappa=rng.normal(self.kappa, self.error))

    def imposed_on(self, result: Map) -> Map:
        """The map ``result`` after the transformation (4.10) that gives the region this mean κ."""
        present_mean = result.kappa[self.region].mean()
        return result.with_sheet(sheet_between(present_mean, self.kappa))
