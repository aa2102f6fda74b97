"""L-BFGS (Nocedal 1980) with a preconditioner, which SciPy's version does not take."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lenscore.physics import Array

MEMORY = 20  # past steps that estimate the curvature; more save steps, but make each one slower
WINDOW = 10  # steps over which progress is judged; fewer would mistake a pause for convergence
LONGEST_STEP = 1.0  # in any one variable; they are logarithms, so longer steps overshoot

_MOST_BACKTRACKS = 30  # step lengths that the line search tries before it gives up
_BACKTRACK_FACTOR = 0.3  # shortens a step that was refused
_SUFFICIENT_DECREASE = 1e-4  # the share of the predicted decrease that a step must reach (Armijo)

_Objective = Callable[[Array], tuple[float, Array]]


@dataclass(frozen=True, eq=False)
class _PastStep:
    """A step and the change of the gradient over it, which together measure the curvature.

    ``scaled_change`` is the preconditioned ``change``. Keeping it means that the preconditioner is
    applied only once a step. ``curvature`` is ``step @ change``.
    """

    step: Array
    change: Array
    scaled_change: Array
    curvature: float


def minimise(
    objective: Callable[[Array], tuple[float, Array]],
    start: Array,
    precondition: Callable[[Array], Array],
    tolerance: float,
    most_steps: int,
) -> tuple[Array, bool]:
    """Minimise a function. Return the last point reached, and whether the search converged.

    :param objective: Returns the function's value and gradient at a point.
    :param start: The first point, a flat array.
    :param precondition: Applies an approximate inverse Hessian to a gradient. It must be linear.
    :param tolerance: The search has converged when ten steps together lower the value by less than
        this. If no step lowers the value, the decrease that the preconditioned gradient predicts
        must be less than this.
    :param most_steps: After so many steps, the search ends without having converged.
    """
    x = start
    value, gradient = objective(start)
    scaled_gradient = precondition(gradient)
    scale = 1.0
    history: deque[_PastStep] = deque(maxlen=MEMORY)
    values = [value]
    for _ in range(most_steps):
        direction = _inverse_hessian_product(gradient, scaled_gradient, history, scale)
        accepted = _line_search(objective, x, value, gradient, direction)
        if accepted is None:
            return x, bool(gradient @ scaled_gradient < tolerance)
        step, value, new_gradient = accepted

        new_scaled_gradient = precondition(new_gradient)
        change = new_gradient - gradient
        scaled_change = new_scaled_gradient - scaled_gradient
        curvature = float(step @ change)
        if curvature > 0:  # otherwise the estimated Hessian would not stay positive definite
            history.append(_PastStep(step, change, scaled_change, curvature))
            scale = curvature / float(change @ scaled_change)

        x = x + step
        gradient = new_gradient
        scaled_gradient = new_scaled_gradient
        values.append(value)
        if len(values) > WINDOW and values[-WINDOW - 1] - value < tolerance:
            return x, True
    return x, False


def _inverse_hessian_product(
    gradient: Array, scaled_gradient: Array, history: deque[_PastStep], scale: float
) -> Array:
    """The estimated inverse Hessian times the ``gradient``, by the two-loop recursion of L-BFGS.

    The estimate starts from ``scale`` times the preconditioner, and ``scaled_gradient`` is the
    preconditioned gradient. The result points uphill.
    """
    remainder = gradient.copy()
    direction = scaled_gradient.copy()
    coefficients = []
    for past in reversed(history):
        coefficient = past.step @ remainder / past.curvature
        remainder -= coefficient * past.change
        direction -= coefficient * past.scaled_change
        coefficients.append(coefficient)
    direction *= scale
    for past, coefficient in zip(history, reversed(coefficients), strict=True):
        correction = coefficient - past.change @ direction / past.curvature
        direction += correction * past.step
    return direction


def _line_search(
    objective: _Objective, x: Array, value: float, gradient: Array, direction: Array
) -> tuple[Array, float, Array] | None:
    """Step from ``x`` against ``direction``, and shorten the step until the value falls enough.

    Return the step with the value and gradient at its end, or None if every length fails.
    """
    largest_component = max(np.abs(direction).max(), 1e-300)
    step = -direction * min(1, LONGEST_STEP / largest_component)
    for _ in range(_MOST_BACKTRACKS):
        new_value, new_gradient = objective(x + step)
        if new_value <= value + _SUFFICIENT_DECREASE * (gradient @ step):
            return step, new_value, new_gradient
        step *= _BACKTRACK_FACTOR
    return None
