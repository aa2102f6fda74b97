"""The climb to the joint optimum, while the data set the errors and the priors' widths."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from lenscore.physics import Array
from lenscore.support.progress import report
from lensmap.fit.gauss_newton import improved
from lensmap.fit.strong.image_term import ImageTerm
from lensmap.fit.strong.images import ImageMisfit
from lensmap.fit.strong.joint import Point
from lensmap.fit.strong.laplace import Laplace, Trial

#: The floor on the Jacobian's eigenvalues at each step. The first lens has its critical curves in
#: the wrong places, so they are let in slowly. A lower last floor trusts highly magnified images
#: more, and makes the fit less stable.
FLOORS = 1, 0.7, 0.5, 0.35, 0.25, 0.18, 0.12, 0.08, 0.05
MOST_STEPS = 40
SETTLED = 0.5  # the gain in ln(posterior), per 100 images, that ends the fit
#: The hyperprior of the blobs. The logarithm of each group's rms scatters by this about a common
#: value, which itself scatters by as much about 0.
SPREAD_SCATTER = 1.0
#: The least rms that the final fit allows wide blobs of which nothing is measured. It was chosen on
#: mock mergers, other than the benchmarks'. Less makes the errors of masses too small, and more
#: makes those of magnifications too wide.
UNSEEN_SPREAD = 1.0
WIDE = 0.5  # of the images' radius: blobs as wide as this get all of it

_LEAST_GAIN = 0.005  # for which a step is taken
_MOST_WIDENING_STEPS = 6
_STEADY_ERROR = 0.02  # the relative change in the images' error at which it has settled
_STEADY_SHEET = 0.002  # the same for the change of the mean κ at the images
_LONGEST_SPREAD_STEP = 0.7  # in ln(rms)


@dataclass(frozen=True, eq=False)
class Fitted:
    """The posterior about an optimum, and whether the steps towards it ``converged``.

    The problem's first term is that of the images. ``evidence`` is ln p(data, this solution), up
    to a constant.
    """

    laplace: Laplace
    converged: bool
    evidence: float

    @classmethod
    def at(cls, point: Point, converged: bool) -> "Fitted":
        """The fit whose optimum is this ``point``, with the Laplace approximation's evidence."""
        laplace = Laplace(point)
        joint = point.joint
        from_terms = sum(term.log_normalisation for term in joint.terms)
        from_priors = point.smooth.model.log_odds - _spread_cost(np.log(joint.spreads))
        evidence = from_terms + from_priors - point.cost - laplace.log_determinant / 2
        return cls(laplace, converged, evidence)

    @property
    def point(self) -> Point:
        """The optimum."""
        return self.laplace.point

    @property
    def term(self) -> ImageTerm:
        """The images, with their measured error and trust."""
        return _images_of(self.point)

    @property
    def misfit(self) -> ImageMisfit:
        """How the images miss their sources."""
        return self.term.misfit(*self.point.arguments[0])


def _images_of(point: Point) -> ImageTerm:
    return cast(ImageTerm, point.joint.terms[0])


def fit_jointly(point: Point) -> Fitted:
    """Climb from a ``point``, lowering its images' floor through the rest of the `FLOORS`.

    After each Gauss–Newton step, the terms' errors and the blobs' rms are measured anew.
    """
    floors = [floor for floor in FLOORS if floor < _images_of(point).floor]
    for count in range(MOST_STEPS):
        report("multiple images", (count + 1) / (count + 7))
        laplace = Laplace(point)
        start = Trial(laplace, point)
        better = improved(start, _LEAST_GAIN)
        floor = floors[count] if count < len(floors) else FLOORS[-1]
        renewed = _renewed(laplace, better.point, floor)
        small_gain = start.cost - better.cost < _settled_gain(point)
        converged = count >= len(floors) and small_gain and _is_steady(point, renewed)
        point = renewed
        if converged:
            break
    return Fitted.at(point, converged)


def widened(fitted: Fitted) -> Fitted:
    """The fit under the blobs' `_uncertain_spreads`, which gives the final lens and its errors.

    With the most probable rms, the blobs that the data hardly measure would be held near 0, and the
    haloes' profile alone would set the mass beyond the images. The evidence stays as it was.
    """
    joint = replace(fitted.point.joint, spreads=_uncertain_spreads(fitted))
    laplace = Laplace(Point(joint, fitted.point.values))
    for _ in range(_MOST_WIDENING_STEPS):
        start = Trial(laplace, laplace.point)
        better = improved(start, _settled_gain(start.point) / 10)
        if better is start:
            break
        laplace = Laplace(better.point)
    return replace(fitted, laplace=laplace)


def _uncertain_spreads(fitted: Fitted) -> Array:
    """Each group's rms, allowing for its own uncertainty where few of its modes are measured.

    A group gets the mean of its variance over that uncertainty, and not the most probable one. The
    haloes can also hide the few measured modes of the wide blobs, so those get `UNSEEN_SPREAD` too.
    """
    joint = fitted.point.joint
    measured = np.maximum(np.bincount(joint.layout.groups, fitted.laplace.measured_modes), 0)
    curvature = np.diag(2 * measured) + _spread_precision(measured.size)
    spreads = joint.spreads * np.exp(np.linalg.inv(curvature).diagonal())
    width = joint.layout.lattice_widths / (WIDE * fitted.term.images.radius)
    unseen = UNSEEN_SPREAD * np.minimum(width, 1) ** 2 / np.sqrt(1 + measured / 2)
    return np.hypot(spreads, unseen)


def _settled_gain(point: Point) -> float:
    return SETTLED * max(1, _images_of(point).positions.size / 100)


def _is_steady(before: Point, after: Point) -> bool:
    error_change = _images_of(after).error / _images_of(before).error - 1
    sheet_change = np.mean(after.arguments[0][0].kappa - before.arguments[0][0].kappa)
    return bool(abs(error_change) < _STEADY_ERROR and abs(sheet_change) < _STEADY_SHEET)


def _renewed(laplace: Laplace, point: Point, floor: float) -> Point:
    """The same values, in a problem with the hyperparameters of highest evidence."""
    joint = point.joint
    terms = tuple(
        term.renewed(
            laplace.point.arguments[index], point.arguments[index], laplace.leverage(index), floor
        )
        for index, term in enumerate(joint.terms)
    )
    groups = joint.layout.groups
    squares = np.bincount(groups, point.values[joint.blobs] ** 2)
    measured = np.bincount(groups, laplace.measured_modes)
    spreads = _best_spreads(joint.spreads, squares, measured)
    return Point(replace(joint, terms=terms, spreads=spreads), point.values)


def _spread_precision(count: int) -> Array:
    """The inverse covariance of the hyperprior on ln(rms), for so many groups."""
    return np.linalg.inv(SPREAD_SCATTER**2 * (np.eye(count) + 1))


def _spread_cost(logarithms: Array) -> float:
    return float(logarithms @ _spread_precision(logarithms.size) @ logarithms) / 2


def _best_spreads(spreads: Array, squares: Array, measured: Array) -> Array:
    """Each group's rms, moved towards the highest evidence.

    Without the hyperprior, its square would be the sum of the group's ``squares`` over the number
    of modes that the data have ``measured`` (MacKay 1992).
    """
    precision = _spread_precision(spreads.size)
    logarithms = np.log(spreads)
    for _ in range(10):
        chi_squared = squares * np.exp(-2 * logarithms)
        gradient = measured - chi_squared + precision @ logarithms
        curvature = np.diag(chi_squared + np.maximum(measured, 0)) + precision
        logarithms = logarithms - np.linalg.solve(curvature, gradient)
    change = np.clip(logarithms - np.log(spreads), -_LONGEST_SPREAD_STEP, _LONGEST_SPREAD_STEP)
    return spreads * np.exp(change)
