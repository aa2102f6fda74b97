"""The errors of a map, from remaking it many times."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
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

#: The number of galaxies plus pixels, summed over all realisations. A larger budget gives steadier
#: errors, and takes longer.
BUDGET = 600_000

#: A function from a map to the arrays whose errors are wanted.
Measure = Callable[[Reconstruction], list[Array]]


@dataclass(frozen=True)
class Plan:
    """How the errors are to be computed.

    :ivar realisations: The number of maps to remake with new noise, or None for the default.
    :ivar structure: The unrelated structure along the line of sight, or None to leave it out.
    :ivar rng: Spawns a random stream for each map, so the result does not depend on the executor.
    :ivar executor: Shares out the maps. By default, a thread for each core.
    """

    realisations: int | None
    structure: LineOfSight | None
    rng: np.random.Generator
    executor: Executor | None = None

    def count(self, problem: Problem) -> int:
        """The number of realisations: by default 50, or as few as 10 for a very large catalogue."""
        if self.realisations is not None:
            return int(self.realisations)
        affordable = BUDGET // (len(problem.galaxies) + problem.field.covered.size)
        return int(np.clip(affordable, 10, 50))


@dataclass(frozen=True, eq=False)
class Errors:
    """The errors of the arrays that a `Measure` returns.

    :ivar total: Each array's error.
    :ivar from_structure: Each array's error from the line of sight; empty if that is left out.
    :ivar covariance: The covariance of one flat array, whose diagonal is its total error squared.
    """

    total: list[Array]
    from_structure: list[Array]
    covariance: Array


def errors(solution: Solution, measure: Measure, plan: Plan, correlated: int = 0) -> Errors:
    """The errors of what ``measure`` returns, with the covariance of array number ``correlated``.

    The parts from noise and from the line of sight are each the rms difference between remade maps
    and the map itself. The total adds them in quadrature, and then the method's `biases`.
    """
    noise_count = plan.count(solution.problem)
    # A draw of the structure has no noise of its own to average out, so half as many will do.
    structure_count = max(noise_count // 2, 2) if plan.structure else 0
    # One entry for each map to remake, where None asks for new noise.
    structures = [None] * noise_count + [plan.structure] * structure_count

    measured = measure(solution.map)
    noise_variances = [np.zeros(values.shape) for values in measured]
    structure_variances = [np.zeros(values.shape) for values in measured]
    covariance = _outer_square(np.zeros_like(measured[correlated]))
    with _executor_of(plan) as executor:
        streams = plan.rng.spawn(len(structures))
        results = executor.map(partial(_remake, solution, measure), structures, streams)
        for done, (structure, remeasured) in enumerate(zip(structures, results, strict=True), 1):
            variances = structure_variances if structure else noise_variances
            count = structure_count if structure else noise_count
            _add_to_variances(variances, measured, remeasured, count)
            covariance += _outer_square(remeasured[correlated] - measured[correlated]) / count
            report("errors", done / len(structures))

    total_errors = [
        np.sqrt(from_noise + from_structure)
        for from_noise, from_structure in zip(noise_variances, structure_variances, strict=True)
    ]
    if offsets := biases(solution, measure):
        pairs = zip(total_errors, offsets, strict=True)
        total_errors = [np.hypot(error, np.abs(offset)) for error, offset in pairs]
        covariance += _outer_square(offsets[correlated])
    structure_errors = [np.sqrt(variance) for variance in structure_variances]
    return Errors(total_errors, structure_errors if plan.structure else [], covariance)


def _outer_square(shift: Array) -> Array:
    """The contribution of one ``shift`` of a flat array to that array's covariance."""
    return np.outer(shift, np.conj(shift)).real


@contextmanager
def _executor_of(plan: Plan) -> Iterator[Executor]:
    """The plan's executor, or else a pool with a thread for each core, shut down after use."""
    if plan.executor is not None:
        yield plan.executor
        return
    with threadpool_limits(1):  # BLAS's own threads would compete with the pool's
        pool = ThreadPoolExecutor(usable_cores())
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)


def _add_to_variances(
    variances: list[Array], measured: list[Array], remeasured: list[Array], count: int
) -> None:
    """Add, in place, one remade map's share of the mean squared difference over ``count`` maps."""
    for variance, original, remade in zip(variances, measured, remeasured, strict=True):
        variance += np.abs(remade - original) ** 2 / count


@reporting(None)
def _remake(
    solution: Solution, measure: Measure, structure: LineOfSight | None, rng: np.random.Generator
) -> list[Array]:
    """Measure a map remade through a draw of ``structure``, or if that is None with new noise."""
    if structure:
        return measure(solution.seen_through(structure.drawn(rng)))
    return measure(solution.redrawn(rng))


@reporting(None)
def biases(solution: Solution, measure: Measure) -> list[Array]:
    """The bias that a method which smooths causes in each array that ``measure`` returns.

    The bias is found by applying the method to the noiseless shapes that the fitted haloes predict,
    and comparing the result with those haloes. For a likelihood fit the list is empty.
    """
    if isinstance(solution.map, SharpMap):
        return []
    problem = solution.problem
    haloes = solution.fit.mean
    grid = solution.map.grid
    truth = Reconstruction(grid, *haloes(grid.points))
    true_level = replace(problem.level, kappa=truth.kappa[problem.level.region].mean())

    galaxies = problem.galaxies
    noiseless = replace(galaxies, epsilon=expected(galaxies, *haloes(galaxies.position)))
    noiseless_problem = replace(problem, galaxies=noiseless, level=true_level)
    recovered = true_level.imposed_on(solution.method(noiseless_problem))

    pairs = zip(measure(recovered), measure(truth), strict=True)
    return [found - true for found, true in pairs]
