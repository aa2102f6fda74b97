"""The joint posterior about one point, with the blobs marginalised.

The residuals are nearly linear in the blobs, so the integral over them is Gaussian. It leaves the
least cost that the blobs can reach, plus ½ ln det of their curvature. That determinant depends on
the lens, and the fit minimises the sum of the two.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lenscore.physics import Array
from lensmap.fit.evidence.terms import Leverage, PerPosition
from lensmap.fit.haloes.halo_sum import Fields
from lensmap.fit.haloes.model import STEP
from lensmap.fit.strong.joint import Point, slices
from lensmap.fit.strong.marginal import Marginal, outer_blocks

MENDING_STEPS = 3  # in the blobs alone, after each trial step of the haloes


class Laplace:
    """The Gauss–Newton approximation to the posterior at a ``point``."""

    def __init__(self, point: Point) -> None:
        self.point = point
        self.joint = joint = point.joint
        self.rows = slices([residuals.size for residuals in point.term_residuals])
        self._blob_widths = joint.widths[joint.blobs]
        self.marginal = Marginal(point.response(joint.basis) * self._blob_widths)

        self._halo_changes = point.smooth.derivatives(joint.positions)
        self.slopes = np.hstack([point.response(self._halo_changes), self._own_slopes()])
        # How the blobs make up for a change of each nonlinear parameter, and what they leave of it.
        self._compensation = self.marginal.covariance_times(self.marginal.slopes.T @ self.slopes)
        left = self.slopes - self.marginal.slopes @ self._compensation
        curvature = left.T @ left + self._compensation.T @ self._compensation
        curvature += np.eye(len(curvature))
        factor = np.linalg.cholesky(curvature)
        self.log_determinant = self.marginal.log_determinant + 2 * np.log(factor.diagonal()).sum()
        self._root = np.linalg.inv(factor).T  # times its transpose, the covariance
        self._influence = left @ self._root

    def _own_slopes(self) -> Array:
        """The residuals' derivatives by the terms' own parameters."""
        point = self.point
        columns = []
        for term, (fields, own), rows in zip(
            self.joint.terms, point.arguments, self.rows, strict=True
        ):
            for step in STEP * np.eye(own.size):
                column = np.zeros(point.residuals.size)
                stepped = term.residuals_behind(fields, own + step)
                column[rows] = (stepped - point.residuals[rows]) / STEP
                columns.append(column)
        return np.reshape(columns, (-1, point.residuals.size)).T

    def covariance_times(self, vector: Array) -> Array:
        """The covariance of all parameters, times a ``vector``."""
        on_blobs = vector[self.joint.blobs] * self._blob_widths
        on_rest = vector[self.joint.nonlinear] - self._compensation.T @ on_blobs
        rest = self._root @ (self._root.T @ on_rest)
        blobs = self.marginal.covariance_times(on_blobs) - self._compensation @ rest
        return np.append(blobs * self._blob_widths, rest)

    def pull(self, residuals: Array) -> Array:
        """The gradient of half the squared ``residuals``, with this point's derivatives."""
        by_blobs = residuals @ self.marginal.slopes / self._blob_widths
        return np.append(by_blobs, residuals @ self.slopes)

    @property
    def measured_modes(self) -> Array:
        """For each blob, the share of its prior variance that the data remove."""
        through_haloes = np.sum((self._compensation @ self._root) ** 2, axis=1)
        return 1 - self.marginal.variances - through_haloes

    def leverage(self, index: int) -> Leverage:
        """The leverage of all parameters on the residuals of term number ``index``."""

        def blocks(rows: Array) -> Array:
            rows = rows + self.rows[index].start
            return self.marginal.leverage(rows) + outer_blocks(self._influence, rows)

        return blocks

    @cached_property
    def _occams(self) -> list[PerPosition]:
        curvature = self.slopes.T @ self.slopes + np.eye(self.slopes.shape[1])
        without_blobs = np.linalg.solve(np.linalg.cholesky(curvature), self.slopes.T).T
        shared = np.sum(without_blobs**2 - self._influence**2, axis=1)
        occams = []
        for term, given, rows in zip(
            self.joint.terms, self.point.arguments, self.rows, strict=True
        ):

            def of_blobs(chosen: Array, start: int = rows.start) -> Array:
                return self.marginal.leverage(chosen + start)

            occams.append(term.occam(*given, of_blobs, shared[rows]))
        return occams

    def occam(self, other: Point) -> float:
        """½ ln det of the blobs' curvature at an ``other`` point nearby, less its value here."""
        pairs = zip(self._occams, other.arguments, strict=True)
        return float(sum(occam(*given).sum() for occam, given in pairs))

    @cached_property
    def occam_gradient(self) -> Array:
        """The derivatives of `occam` by every parameter, at this point."""
        by_kappa = []
        by_gamma = []
        by_own = []
        for occam, (fields, own) in zip(self._occams, self.point.arguments, strict=True):
            alpha, kappa, gamma = fields
            by_kappa.append(occam(Fields(alpha, kappa + STEP, gamma), own))
            by_gamma1 = occam(Fields(alpha, kappa, gamma + STEP), own)
            by_gamma2 = occam(Fields(alpha, kappa, gamma + 1j * STEP), own)
            by_gamma.append(by_gamma1 - 1j * by_gamma2)
            by_own += [occam(fields, own + step).sum() for step in STEP * np.eye(own.size)]
        by_lens = [
            np.hstack(by_kappa) @ changes.kappa + (np.hstack(by_gamma) @ changes.gamma).real
            for changes in (self.joint.basis, self._halo_changes)
        ]
        return np.hstack([*by_lens, by_own]) / STEP

    def mending(self, gradient: Array) -> Array:
        """The Newton step for this ``gradient``, with all but the blobs held."""
        step = np.zeros(gradient.size)
        on_blobs = gradient[self.joint.blobs] * self._blob_widths
        step[self.joint.blobs] = -self.marginal.covariance_times(on_blobs) * self._blob_widths
        return step

    @cached_property
    def _along_scale(self) -> Array:
        """One more independent error, from the blobs' rms not being known.

        A mass sheet scales all blobs by one factor, and their prior must not hold that back.
        """
        joint = self.joint
        pull = self.point.values / joint.widths**2
        pull[joint.nonlinear] = 0
        response = self.covariance_times(pull)
        return response / np.sqrt(1 + pull @ self.point.values - pull @ response)

    @property
    def nonlinear_covariance(self) -> Array:
        """The covariance of all parameters but the blobs'."""
        along_scale = self._along_scale[self.joint.nonlinear]
        return self._root @ self._root.T + np.outer(along_scale, along_scale)

    def drawn(self, rng: np.random.Generator, count: int) -> Array:
        """Random steps from this point to draws from the posterior, ``[draw, parameter]``."""
        rest = self._root @ rng.normal(size=(len(self._root), count))
        blobs = self.marginal.drawn(rng, count) - self._compensation @ rest
        steps = np.hstack([blobs.T * self._blob_widths, rest.T])
        return steps + np.outer(rng.normal(size=count), self._along_scale)


@dataclass(frozen=True, eq=False)
class Trial:
    """A ``point`` near that of a `Laplace` approximation, for `gauss_newton.improved`."""

    laplace: Laplace
    point: Point

    @cached_property
    def cost(self) -> float:
        """−ln of the posterior with the blobs marginalised, up to a constant."""
        return self.point.cost + self.laplace.occam(self.point)

    @cached_property
    def gradient(self) -> Array:
        """The cost's derivatives, with the approximation's slopes."""
        from_prior = self.point.values / self.point.joint.widths**2
        return self.laplace.pull(self.point.residuals) + from_prior + self.laplace.occam_gradient

    @property
    def newton_step(self) -> Array:
        """The step to the approximation's minimum."""
        return -self.laplace.covariance_times(self.gradient)

    @property
    def nonlinear(self) -> slice:
        """All parameters but the blobs'."""
        return self.point.joint.nonlinear

    def moved(self, step: Array) -> "Trial":
        """After a ``step``, and a few in the blobs alone that mend what the haloes' spoilt."""
        trial = Trial(self.laplace, self.point.moved(step))
        for _ in range(MENDING_STEPS):
            mended = Trial(self.laplace, trial.point.moved(self.laplace.mending(trial.gradient)))
            if not mended.cost < trial.cost:
                break
            trial = mended
        return trial
