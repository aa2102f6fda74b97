"""The errors of a map, from remaking it many times."""

import os
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from lenscore.beyond.likelihood import FittedMap
from lenscore.beyond.problem import Problem
from lenscore.beyond.progress import report, reporting
from lenscore.beyond.shape_models import expected
from lenscore.beyond.solve import Solution
from lenscore.physics import Array, Reconstruction

BUDGET = 600_000  # galaxies and pixels over all draws; more give steadier errors, and take longer

#: From a map to the arrays whose errors are wanted.
Measure = Callable[[Reconstruction], list[Array]]


def default_count(problem: Problem) -> int:
    """The number of draws: 50, or as few as 10 for a very large catalogue."""
    return int(np.clip(BUDGET // (len(problem.galaxies) + problem.field.covered.size), 10, 50))


def usable_cores() -> int:
    """The number of processor cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def scatter(
    solution: Solution,
    measure: Measure,
    count: int,
    rng: np.random.Generator,
    executor: Executor | None = None,
) -> list[Array]:
    """The rms by which ``count`` redrawn maps differ from the map in each of its measures.

    Each has a random stream of its own, so the result does not depend on the ``executor``, which
    by default is a thread for each core.
    """
    own = measure(solution.map)
    variances = [np.zeros(values.shape) for values in own]
    with ExitStack() as stack:
        if executor is None:
            stack.enter_context(threadpool_limits(1))  # BLAS's own threads would fight ours
            executor = ThreadPoolExecutor(usable_cores())
            stack.callback(executor.shutdown, cancel_futures=True)
        others = executor.map(partial(_measure_a_draw, solution, measure), rng.spawn(count))
        for done, other in enumerate(others, 1):
            for variance, first, second in zip(variances, own, other, strict=True):
                variance += np.abs(second - first) ** 2 / count
            report("errors", done / count)
    return [np.sqrt(variance) for variance in variances]


@reporting(None)
def _measure_a_draw(solution: Solution, measure: Measure, rng: np.random.Generator) -> list[Array]:
    return measure(solution.redrawn(rng).map)


@reporting(None)
def with_bias(errors: list[Array], solution: Solution, measure: Measure) -> list[Array]:
    """Add in quadrature what a method that smooths gets wrong of the haloes, without noise."""
    if isinstance(solution.map, FittedMap) or not solution.fit.detected:
        return errors
    problem, model, grid = solution.problem, solution.fit.best.model, solution.map.grid
    truth, galaxies = Reconstruction(grid, *model(grid.points)), problem.galaxies
    level = replace(problem.level, kappa=truth.kappa[problem.level.region].mean())
    clean = replace(galaxies, epsilon=expected(galaxies, *model(galaxies.position)))
    found = level.imposed_on(solution.method(replace(problem, galaxies=clean, level=level)))
    parts = zip(errors, measure(found), measure(truth), strict=True)
    return [np.hypot(error, np.abs(ours - true)) for error, ours, true in parts]
