"""The posterior of haloes, blobs and the terms' own parameters, given any kinds of evidence."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lenscore.physics import Array
from lensmap.fit.evidence.terms import Term
from lensmap.fit.haloes.halo_sum import Fields
from lensmap.fit.strong.blobs import DetailedLens
from lensmap.fit.strong.layout import Layout
from lensmap.fit.strong.smooth import Smooth


@dataclass(frozen=True, eq=False)
class Joint:
    """The ``terms``, and the parts of the lens, with the order of their parameters in one vector.

    First come the blobs', then those of the ``smooth`` part, and last each term's own. The blobs of
    each of the layout's groups have a prior rms, its entry of ``spreads``. ``basis`` holds the
    blobs' fields at the `positions`.
    """

    terms: tuple[Term, ...]
    smooth: Smooth
    layout: Layout
    spreads: Array
    basis: Fields

    @classmethod
    def of(cls, terms: tuple[Term, ...], smooth: Smooth, layout: Layout) -> "Joint":
        """The problem, with every group of blobs at its first rms."""
        basis = layout.basis(np.hstack([term.positions for term in terms]))
        return cls(terms, smooth, layout, np.ones(layout.groups.max() + 1), basis)

    @cached_property
    def positions(self) -> Array:
        """Those of all the terms, in turn."""
        return np.hstack([term.positions for term in self.terms])

    @cached_property
    def places(self) -> list[slice]:
        """Each term's part of the `positions`."""
        return slices([term.positions.size for term in self.terms])

    @property
    def blobs(self) -> slice:
        """The blobs' part of the vector."""
        return slice(0, self.layout.groups.size)

    @cached_property
    def haloes(self) -> slice:
        """The smooth lens's part."""
        return slice(self.blobs.stop, self.blobs.stop + self.smooth.vector.size)

    @cached_property
    def owns(self) -> list[slice]:
        """Each term's part."""
        return slices([term.own_count for term in self.terms], self.haloes.stop)

    @property
    def nonlinear(self) -> slice:
        """All but the blobs' part."""
        return slice(self.blobs.stop, None)

    @cached_property
    def widths(self) -> Array:
        """The prior rms of every parameter."""
        widths = np.ones(self.owns[-1].stop)
        widths[self.blobs] = self.spreads[self.layout.groups]
        return widths

    def start(self) -> "Point":
        """The smooth lens as it is, with everything else at the middle of its prior."""
        values = np.zeros(self.widths.size)
        values[self.haloes] = self.smooth.vector
        return Point(self, values)


def slices(sizes: list[int], start: int = 0) -> list[slice]:
    """Consecutive slices of these ``sizes``."""
    ends = start + np.cumsum(sizes)
    return [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]


@dataclass(frozen=True, eq=False)
class Point:
    """The ``joint`` problem at some ``values`` of its parameters."""

    joint: Joint
    values: Array

    @cached_property
    def smooth(self) -> Smooth:
        """The haloes and the single galaxies."""
        return self.joint.smooth.at(self.values[self.joint.haloes])

    @property
    def lens(self) -> DetailedLens:
        """The whole lens."""
        return DetailedLens(self.smooth.lens, self.joint.layout.at(self.values[self.joint.blobs]))

    @cached_property
    def smooth_fields(self) -> Fields:
        """The fields of the smooth part, at all the terms' positions."""
        return self.smooth.lens.fields(self.joint.positions)

    @cached_property
    def arguments(self) -> list[tuple[Fields, Array]]:
        """For each term, the whole lens's fields at its positions, and its own parameters."""
        joint = self.joint
        heights = self.values[joint.blobs]
        fields = self.smooth_fields.plus(Fields(*(each @ heights for each in joint.basis)))
        pairs = zip(joint.places, joint.owns, strict=True)
        return [(fields.part(place), self.values[own]) for place, own in pairs]

    @cached_property
    def term_residuals(self) -> list[Array]:
        """Each term's residuals."""
        pairs = zip(self.joint.terms, self.arguments, strict=True)
        return [term.residuals_behind(*arguments) for term, arguments in pairs]

    @cached_property
    def residuals(self) -> Array:
        """All of them in one array."""
        return np.hstack(self.term_residuals)

    @cached_property
    def cost(self) -> float:
        """−ln(likelihood × prior), up to a constant."""
        standardised = self.values / self.joint.widths
        return float(self.residuals @ self.residuals + standardised @ standardised) / 2

    def response(self, changes: Fields) -> Array:
        """The residuals' derivatives, from those of the fields, each ``[position, parameter]``."""
        rows = zip(self.joint.terms, self.arguments, self.joint.places, strict=True)
        return np.vstack([term.response(*given, changes.part(at)) for term, given, at in rows])

    def moved(self, step: Array) -> "Point":
        """With ``step`` added to the parameters."""
        point = replace(self, values=self.values + step)
        if not step[self.joint.haloes].any():  # spares computing the same fields again
            vars(point)["smooth_fields"] = self.smooth_fields
        return point
