"""The Gauss–Newton step with which every mass model is fitted, with blobs or without."""

from typing import Protocol, Self, TypeVar

import numpy as np

from lenscore.physics import Array

LONGEST_STEP = 1.5  # the most that one step changes a parameter, in prior widths; more overshoots

_STEP_FRACTIONS = 0.4 ** np.arange(6)  # the parts of a step that the line search tries in turn
_SUFFICIENT_DECREASE = 0.1  # the share of the gradient's predicted gain that a step must achieve


class Posterior(Protocol):
    """A posterior at one vector of parameters."""

    @property
    def cost(self) -> float:
        """−ln of the posterior, up to a constant."""

    @property
    def gradient(self) -> Array:
        """The cost's derivatives by the parameters."""

    @property
    def newton_step(self) -> Array:
        """The step to the minimum of the cost's Gauss–Newton approximation."""

    @property
    def nonlinear(self) -> slice:
        """The parameters to which `LONGEST_STEP` applies."""

    def moved(self, step: Array) -> Self:
        """The same posterior, with ``step`` added to the parameters."""


Point = TypeVar("Point", bound=Posterior)


def improved(current: Point, tolerance: float) -> Point:
    """The point after one step, or ``current`` if less than ``tolerance`` is to be gained."""
    step = current.newton_step
    linear_gain = -current.gradient @ step  # twice the gain that the quadratic model predicts
    if linear_gain < 2 * tolerance:
        return current
    step = step / max(1, np.abs(step[current.nonlinear]).max() / LONGEST_STEP)
    trial = _line_search(current, step)
    return current if current.cost - trial.cost < tolerance / 4 else trial


def _line_search(current: Point, step: Array) -> Point:
    """Shorten a ``step`` until it lowers the cost enough (Armijo's rule), and take it.

    If no length passes, the shortest trial is returned, and its cost may be higher than before.
    """
    for fraction in _STEP_FRACTIONS:
        shortened = step * fraction
        trial = current.moved(shortened)
        if trial.cost < current.cost + _SUFFICIENT_DECREASE * current.gradient @ shortened:
            break
    return trial
