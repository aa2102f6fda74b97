"""L-BFGS (Nocedal 1980) with a preconditioner, which SciPy's version does not take."""

from collections import deque
from collections.abc import Callable

import numpy as np

from lenscore.physics import Array

MEMORY = 20  # steps that inform the curvature; more save steps, but make each dearer
WINDOW = 10  # steps over which progress is judged; fewer would take a pause for the end
LONGEST_STEP = 1.0  # in any one variable; they are logarithms, so longer steps overshoot


def minimise(
    objective: Callable[[Array], tuple[float, Array]],
    start: Array,
    precondition: Callable[[Array], Array],
    tolerance: float,
    most_steps: int,
) -> tuple[Array, bool]:
    """The minimum of an ``objective`` (value and gradient), and whether it was reached.

    ``precondition`` applies an approximate inverse Hessian. The search has converged when ten
    steps together lower the value by less than ``tolerance``.
    """
    x, (value, gradient) = start, objective(start)
    pairs: deque[tuple[Array, Array, Array, float]] = deque(maxlen=MEMORY)
    values, scaled, size = [value], precondition(gradient), 1.0
    for _ in range(most_steps):
        # Each pair keeps its preconditioned change, so one application serves each step.
        remainder, direction, shares = gradient.copy(), scaled.copy(), []
        for step, change, scaled_change, curvature in reversed(pairs):
            shares.append(step @ remainder / curvature)
            remainder -= shares[-1] * change
            direction -= shares[-1] * scaled_change
        direction *= size
        for (step, change, _, curvature), share in zip(pairs, reversed(shares), strict=True):
            direction += (share - change @ direction / curvature) * step

        step = -direction * min(1, LONGEST_STEP / max(np.abs(direction).max(), 1e-300))
        for _ in range(30):
            new_value, new_gradient = objective(x + step)
            if new_value <= value + 1e-4 * (gradient @ step):
                break
            step *= 0.3
        else:
            return x, bool(gradient @ scaled < tolerance)
        new_scaled = precondition(new_gradient)
        change, scaled_change = new_gradient - gradient, new_scaled - scaled
        if (curvature := float(step @ change)) > 0:
            pairs.append((step, change, scaled_change, curvature))
            size = curvature / float(change @ scaled_change)
        x, value, gradient, scaled = x + step, new_value, new_gradient, new_scaled
        values.append(value)
        if len(values) > WINDOW and values[-WINDOW - 1] - value < tolerance:
            return x, True
    return x, False
