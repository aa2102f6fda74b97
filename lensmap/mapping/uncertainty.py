"""The errors of a map, from remaking it many times."""

from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from lenscore.physics import Array, Reconstruction
from lenscore.support.processors import usable_cores
from lenscore.support.progress import report, reporting
from lensmap.fit.evidence.shape_models import expected
from lensmap.fit.pixels.likelihood import SharpMap
from lensmap.fit.problem import Problem
from lensmap.fit.solve import Solution
from lensmap.mapping.line_of_sight import LineOfSight

BUDGET = 600_000  # galaxies and pixels over all draws; more give steadier errors, and take longer

#: From a map to the arrays whose errors are wanted.
Measure = Callable[[Reconstruction], list[Array]]


@dataclass(frozen=True)
class Plan:
    """How errors are found: from how many maps, through what ``structure``, and on which cores.

    Each map has a random stream of its own, so the result does not depend on the ``executor``,
    which by default is a thread for each core.
    """

    realisations: int | None
    structure: LineOfSight | None
    rng: np.random.Generator
    executor: Executor | None = None

    def count(self, problem: Problem) -> int:
        """The number of draws: by default 50, or as few as 10 for a very large catalogue."""
        usual = np.clip(BUDGET // (len(problem.galaxies) + problem.field.covered.size), 10, 50)
        return int(usual if self.realisations is None else self.realisations)


def errors(solution: Solution, measure: Measure, plan: Plan) -> tuple[list[Array], list[Array]]:
    """The whole error of each of a map's measures, and the part from the line of sight, if any.

    Each part is the rms by which remade maps differ from the map.
    """
    count, own = plan.count(solution.problem), measure(solution.map)
    # A draw of the structure has no noise of its own to average out, so half as many will do.
    kinds = [None] * count + [plan.structure] * (max(count // 2, 2) if plan.structure else 0)
    noise, structure = ([np.zeros(values.shape) for values in own] for _ in range(2))
    with ExitStack() as stack:
        if (executor := plan.executor) is None:
            stack.enter_context(threadpool_limits(1))  # BLAS's own threads would fight ours
            executor = ThreadPoolExecutor(usable_cores())
            stack.callback(executor.shutdown, cancel_futures=True)
        others = executor.map(
            partial(_remake, solution, measure), kinds, plan.rng.spawn(len(kinds))
        )
        for done, (kind, other) in enumerate(zip(kinds, others, strict=True), 1):
            variances, number = (structure, len(kinds) - count) if kind else (noise, count)
            for variance, first, second in zip(variances, own, other, strict=True):
                variance += np.abs(second - first) ** 2 / number
            report("errors", done / len(kinds))
    whole = [np.sqrt(first + second) for first, second in zip(noise, structure, strict=True)]
    return with_bias(whole, solution, measure), [np.sqrt(v) for v in structure if plan.structure]


@reporting(None)
def _remake(
    solution: Solution, measure: Measure, structure: LineOfSight | None, rng: np.random.Generator
) -> list[Array]:
    remade = solution.seen_through(structure.drawn(rng)) if structure else solution.redrawn(rng)
    return measure(remade)


@reporting(None)
def with_bias(errors: list[Array], solution: Solution, measure: Measure) -> list[Array]:
    """Add in quadrature what a method that smooths gets wrong of the haloes, without noise."""
    if isinstance(solution.map, SharpMap):
        return errors
    problem, model, grid = solution.problem, solution.fit.mean, solution.map.grid
    truth, galaxies = Reconstruction(grid, *model(grid.points)), problem.galaxies
    level = replace(problem.level, kappa=truth.kappa[problem.level.region].mean())
    clean = replace(galaxies, epsilon=expected(galaxies, *model(galaxies.position)))
    found = level.imposed_on(solution.method(replace(problem, galaxies=clean, level=level)))
    parts = zip(errors, measure(found), measure(truth), strict=True)
    return [np.hypot(error, np.abs(ours - true)) for error, ours, true in parts]
