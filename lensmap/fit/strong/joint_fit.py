"""The candidate lenses of a fit to multiple images, with their probabilities and their draws."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from lenscore.physics import Array, Galaxies
from lenscore.physics.local import parity
from lensmap.fit.draws import LensDraws
from lensmap.fit.evidence.shape_models import LEAST_SCATTER, GaussianEpsilon
from lensmap.fit.evidence.terms import Term
from lensmap.fit.haloes.halo_sum import Fields, HaloSum
from lensmap.fit.haloes.model_fit import ModelFit
from lensmap.fit.haloes.optimum import Optimum, ShapeLikelihood
from lensmap.fit.strong.blobs import DetailedLens
from lensmap.fit.strong.fitting import Fitted
from lensmap.fit.strong.shape_factor import ShapeFactor

SMALL = 0.02  # the part of a step that the haloes really take; the rest is extrapolated
ALIKE = 0.9  # the share of the images whose parities two like candidates have in common


@dataclass(frozen=True)
class Agreement:
    """Two tests of the shapes against the images: their ``factor``, and their pattern.

    ``strain`` is how much higher the shapes' χ² is in the joint fit than for their own haloes.
    """

    factor: ShapeFactor
    strain: float


class Deflectors(NamedTuple):
    """The single galaxies of a lens. Lengths are in arcminutes, and errors are rms."""

    centres: Array
    position_errors: Array
    einstein_radii: Array  # that each would have alone
    einstein_radius_errors: Array
    ring_radii: Array  # of the images that called for each


@dataclass(frozen=True, eq=False, kw_only=True)
class Candidate(Optimum):
    """The haloes of one ``fitted`` lens, with the errors that all its other parameters leave."""

    fitted: Fitted

    @classmethod
    def of(cls, fitted: Fitted, galaxies: Galaxies, terms: tuple[Term, ...]) -> "Candidate":
        """The candidate for a fit to these ``galaxies`` and ``terms``, besides the images."""
        shapes = ShapeLikelihood(galaxies, GaussianEpsilon(0, LEAST_SCATTER))
        return cls(fitted.point.smooth.model, shapes, terms, fitted=fitted)

    @cached_property
    def evidence(self) -> float:
        """That of the whole lens."""
        return self.fitted.evidence

    @cached_property
    def curvature(self) -> Array:
        """The inverse of the haloes' covariance."""
        count = len(self.model.values)
        return np.linalg.inv(self.fitted.laplace.nonlinear_covariance[:count, :count])

    @cached_property
    def deflectors(self) -> Deflectors:
        """The single galaxies that the images call for."""
        smooth = self.fitted.point.smooth
        variances = self.fitted.laplace.nonlinear_covariance.diagonal()[len(self.model.values) :]
        variances = variances[: smooth.values.size].reshape(smooth.values.shape)
        errors = [each.errors(own) for each, own in zip(smooth.deflectors, variances, strict=True)]
        position_errors, relative_errors = np.reshape(errors, (-1, 2)).T
        centres = np.array([galaxy.centre for galaxy in smooth.galaxies], complex)
        radii = np.array([2 * galaxy.amplitudes[0] for galaxy in smooth.galaxies])
        rings = np.array([each.radius for each in smooth.deflectors])
        return Deflectors(centres, position_errors, radii, radii * relative_errors, rings)

    def step_for(self, other: Any) -> Array:
        """The change of every parameter that an ``other``, weak lens in the way would cause."""
        point = self.fitted.point
        positions = point.joint.positions
        fields = Fields(other.deflection(positions), *other(positions))
        residuals = point.response(Fields(*(each[:, None] for each in fields))).ravel()
        return self.fitted.laplace.covariance_times(self.fitted.laplace.pull(residuals))

    def lens_after(self, step: Array) -> DetailedLens:
        """The lens after a ``step`` of every parameter, to first order.

        The blobs make up for a change of the haloes only to that order.
        """
        point = self.fitted.point
        lenses = [point.smooth.lens, point.moved(SMALL * step).smooth.lens]
        haloes = HaloSum.mean_of(lenses, np.array([1 - 1 / SMALL, 1 / SMALL]))
        heights = (point.values + step)[point.joint.blobs]
        return DetailedLens(haloes, point.joint.layout.at(heights))


def blend(lenses: list[DetailedLens], shares: Array) -> DetailedLens:
    """The weighted sum of lenses whose blobs lie in the same places."""
    haloes = HaloSum.mean_of([lens.haloes for lens in lenses], shares)
    heights = shares @ [lens.blobs.heights for lens in lenses]
    return DetailedLens(haloes, replace(lenses[0].blobs, heights=heights))


@dataclass(frozen=True, eq=False)
class JointFit(ModelFit):
    """A `ModelFit` whose candidates also hold blobs. Without shapes, there is no ``agreement``.

    ``image_odds`` is ln of the Bayes factor, from the images alone, for a lens over chance.
    """

    agreement: Agreement | None
    image_odds: float

    @property
    def best(self) -> Candidate:
        """The most probable candidate."""
        return cast(Candidate, super().best)

    @cached_property
    def _likely(self) -> tuple[list[Candidate], Array]:
        candidates, shares = self.likely()
        return cast(list[Candidate], candidates), shares

    @cached_property
    def _alike(self) -> tuple[list[Candidate], Array]:
        """The likely candidates whose images have the best one's parities, and their weights.

        The mean of lenses with other parities may have critical curves that neither has.
        """
        candidates, shares = self._likely
        misfits = [each.fitted.misfit for each in candidates]
        fields = [misfit.fields.times(misfit.strength) for misfit in misfits]
        parities = np.array([parity(kappa, gamma) for _, kappa, gamma in fields])
        is_alike = np.mean(parities == parities[0], axis=1) > ALIKE
        kept = [each for each, alike in zip(candidates, is_alike, strict=True) if alike]
        return kept, shares[is_alike] / shares[is_alike].sum()

    @cached_property
    def lens(self) -> DetailedLens:
        """The mean of like candidates. The lens equation is linear in α, so it fits as they do."""
        candidates, shares = self._alike
        return blend([each.fitted.point.lens for each in candidates], shares)

    @property
    def strengths(self) -> Array:
        """Each image's strength, likewise averaged."""
        candidates, shares = self._alike
        return shares @ [each.fitted.misfit.strength for each in candidates]

    @property
    def deflector_chance(self) -> float:
        """The probability that the suspected single galaxies are needed."""
        candidates, shares = self._likely
        return float(shares @ [bool(each.fitted.point.smooth.deflectors) for each in candidates])

    def response_to(self, chosen: Optimum, other: Any) -> Array:
        """The haloes' part of `Candidate.step_for`."""
        candidate = cast(Candidate, chosen)
        start = candidate.fitted.point.joint.haloes.start
        return candidate.step_for(other)[start : start + len(chosen.model.values)]

    def draws(self, rng: np.random.Generator, count: int) -> LensDraws:
        """``count`` draws of the lens, each with its own strengths of the images."""
        candidates, shares = self._likely
        chosen = np.sort(rng.choice(len(candidates), count, p=shares))
        lenses = []
        strengths = []
        for index, number in zip(*np.unique(chosen, return_counts=True), strict=True):
            fitted = candidates[index].fitted
            redshifts = fitted.point.joint.owns[0]
            # Opposite steps come in pairs, so that the draws centre on the fit.
            half = fitted.laplace.drawn(rng, (number + 1) // 2)
            for step in np.vstack([half, -half])[:number]:
                lenses.append(candidates[index].lens_after(step))
                steps = (fitted.point.values + step)[redshifts]
                strengths.append(fitted.term.images.strengths(steps))
        haloes = tuple(lens.haloes for lens in lenses)
        heights = np.array([lens.blobs.heights for lens in lenses])
        return LensDraws(self.lens, haloes, heights, np.array(strengths))
