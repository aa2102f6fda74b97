"""Terms of the fit with blobs, which may need the deflection and have parameters of their own."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lenscore.physics import Array
from lensmap.fit.evidence.terms import Shapes, Term
from lensmap.fit.haloes.halo_sum import Fields

#: From a lens's fields and a term's own parameters, to one number for each of its positions.
PerPosition = Callable[[Fields, Array], Array]
#: A lens's fields at a term's positions, and the term's own parameters.
Arguments = tuple[Fields, Array]
#: From some rows of a term's residuals, ``[block, k]``, to their leverage, ``[block, k, k]``.
Leverage = Callable[[Array], Array]


class JointTerm(ABC):
    """One kind of evidence. Its ``own`` parameters, if it has any, have the prior N(0, 1).

    Each method takes the ``fields`` of a lens at the term's `positions`.
    """

    @property
    @abstractmethod
    def positions(self) -> Array:
        """Where the fields are needed, as a flat array of x + iy in arcminutes."""

    @property
    def own_count(self) -> int:
        """The number of its own parameters."""
        return 0

    @property
    def log_normalisation(self) -> float:
        """The part of ln p that is not in the residuals, and that may differ between fits."""
        return 0.0

    @abstractmethod
    def residuals(self, fields: Fields, own: Array) -> Array:
        """A flat real array. Half its sum of squares is −ln p."""

    @abstractmethod
    def response(self, fields: Fields, own: Array, changes: Fields) -> Array:
        """The residuals' derivatives, from those of the fields, each ``[position, parameter]``."""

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


def _response(term: Term, fields: Fields, changes: Fields) -> Array:
    by_kappa, by_gamma = term.slopes(fields.kappa, fields.gamma)
    return by_kappa @ changes.kappa + (by_gamma.conj() @ changes.gamma).real


def pairs_of_rows(count: int) -> Array:
    """The rows of the two residuals that each of ``count`` positions has."""
    return np.arange(2 * count).reshape(count, 2)


@dataclass(frozen=True, eq=False)
class Plain(JointTerm):
    """Any `Term` of κ and γ, such as an annulus or counts."""

    term: Term

    @property
    def positions(self) -> Array:
        """The term's."""
        return self.term.positions

    def residuals(self, fields: Fields, own: Array) -> Array:
        """The term's."""
        return self.term.residuals(fields.kappa, fields.gamma)

    def response(self, fields: Fields, own: Array, changes: Fields) -> Array:
        """By the chain rule, from the term's slopes."""
        return _response(self.term, fields, changes)


@dataclass(frozen=True, eq=False)
class ScaledShapes(JointTerm):
    """``shapes`` that are a linear factor times those that the lens implies.

    The factor is the term's own parameter. Its prior has this ``mean`` and ``width``.
    """

    shapes: Shapes
    mean: float = 1.0
    width: float = 0.0

    @property
    def positions(self) -> Array:
        """The galaxies'."""
        return self.shapes.positions

    @property
    def own_count(self) -> int:
        """One, the factor."""
        return 1

    def factor(self, own: Array) -> float:
        """The factor on the shapes."""
        return self.mean + self.width * own[0]

    def _scaled(self, own: Array) -> Shapes:
        galaxies = self.shapes.galaxies
        # A galaxy's expected shape is in proportion to its purity, so that can carry the factor.
        diluted = replace(galaxies, purity=self.factor(own) * galaxies.purity)
        return replace(self.shapes, galaxies=diluted)

    def residuals(self, fields: Fields, own: Array) -> Array:
        """Two for each galaxy."""
        return self._scaled(own).residuals(fields.kappa, fields.gamma)

    def response(self, fields: Fields, own: Array, changes: Fields) -> Array:
        """By the chain rule, from the shapes' slopes."""
        return _response(self._scaled(own), fields, changes)

    def occam(self, fields: Fields, own: Array, leverage: Leverage, shared: Array) -> PerPosition:
        """A shape responds to the blobs in proportion to the factor, and about as 1/(1 − κ)."""
        efficiency = self.shapes.galaxies.efficiency.mean(axis=0)

        def response_squared(fields: Fields, own: Array) -> Array:
            size = (1 - efficiency * fields.kappa) ** 2 + np.abs(efficiency * fields.gamma) ** 2
            return (self.factor(own) ** 2 + 1e-4) / (size + 1e-3)

        blocks = leverage(pairs_of_rows(self.positions.size))
        own_share = np.trace(blocks, axis1=1, axis2=2) - shared.reshape(-1, 2).sum(axis=1)
        share = np.clip(own_share / 2, 0, 1)
        present = response_squared(fields, own)
        return lambda fields, own: np.log1p(share * (response_squared(fields, own) / present - 1))
