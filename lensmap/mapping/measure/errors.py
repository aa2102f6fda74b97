"""The errors of a map, its aperture masses and its peaks, from remaking it many times."""

from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from lenscore.physics import Array, Reconstruction
from lenscore.support.processors import usable_cores
from lenscore.support.progress import report, reporting
from lensmap.fit.evidence.contamination import Members
from lensmap.fit.solution import Cause, Solution
from lensmap.mapping.measure.apertures import Apertures
from lensmap.mapping.measure.line_of_sight import LineOfSight
from lensmap.mapping.measure.peaks import summit, with_search_error

#: The number of galaxies plus pixels, summed over all realisations. A larger budget gives steadier
#: errors, and takes longer.
BUDGET = 600_000
#: The most maps that are remade for the peaks alone. With this many, the error of a position is
#: itself uncertain by about 12%.
MOST_FOR_PEAKS = 16


@dataclass(frozen=True)
class Plan:
    """How the errors are to be computed.

    :ivar realisations: The number of maps to remake with new noise, or None for the default.
    :ivar structure: The unrelated structure along the line of sight, or None to leave it out.
    :ivar members: The cluster members that were fitted, if any.
    :ivar rng: Spawns a random stream for each map, so the result does not depend on the executor.
    :ivar peak_rng: For whatever else the solution knows of its peaks' errors.
    :ivar executor: Shares out the maps. By default, a thread for each core.
    """

    realisations: int | None
    structure: LineOfSight | None
    members: Members | None
    rng: np.random.Generator
    peak_rng: np.random.Generator
    executor: Executor | None


@dataclass(frozen=True, eq=False)
class Errors:
    """The rms errors that so many ``realisations`` give.

    :ivar kappa: Of the map, ``[y, x]``.
    :ivar masses: Of ∫κ d²θ in the apertures, as "_error" and, from the line of sight, "_error_los".
    :ivar covariance: Of those integrals.
    :ivar peaks: Of the peaks' positions, in arcminutes.
    """

    realisations: int
    kappa: Array
    masses: dict[str, Array]
    covariance: Array
    peaks: Array


class _Quantities(NamedTuple):
    """What gets errors; or the squares of their shifts, where the masses' is an outer product."""

    kappa: Array
    masses: Array
    peaks: Array

    def squared_shift(self, other: "_Quantities", share: float = 1) -> "_Quantities":
        kappa, masses, peaks = (np.sqrt(share) * (b - a) for a, b in zip(self, other, strict=True))
        return _Quantities(kappa**2, np.outer(masses, masses), np.abs(peaks) ** 2)

    def plus(self, other: "_Quantities") -> "_Quantities":
        return _Quantities(*map(np.add, self, other))


def estimate_errors(
    solution: Solution, apertures: Apertures, peaks: Array, plan: Plan
) -> Errors | None:
    """The errors, or None if the plan asks for no realisations.

    By default there are 50, or as few as 10 for a very large catalogue. The ``peaks`` are those of
    the unpinned solution, so their errors come from its draws.
    """
    affordable = BUDGET // (len(solution.problem.galaxies) + solution.map.kappa.size)
    count = int(np.clip(affordable, 10, 50) if plan.realisations is None else plan.realisations)
    if not count:
        return None
    total, from_structure = _variances(solution, apertures, peaks, plan, count)
    masses = {"_error": np.sqrt(total.masses.diagonal())}
    if plan.structure:
        masses["_error_los"] = np.sqrt(from_structure.masses.diagonal())

    free = solution.unpinned
    peak_variances = total.peaks
    if free is not solution:
        with reporting(None):
            of_free, _ = _variances(free, apertures, peaks, plan, min(count, MOST_FOR_PEAKS))
        peak_variances = of_free.peaks
    scatter = np.maximum(np.sqrt(peak_variances), free.least_peak_errors(peaks, plan.peak_rng))
    peak_errors = with_search_error(scatter, solution.field)
    return Errors(count, np.sqrt(total.kappa), masses, total.masses, peak_errors)


def _variances(
    solution: Solution, apertures: Apertures, peaks: Array, plan: Plan, count: int
) -> tuple[_Quantities, _Quantities]:
    """The total variances from ``count`` realisations, and their part from the line of sight.

    The parts from noise, from the line of sight and from the members' share are each the mean
    squared difference between remade maps and the map itself. The total adds them, and the square
    of any bias of the method.
    """
    # A draw of the last two has no noise of its own to average out, so half as many will do.
    counts: dict[Cause | None, int] = {None: count}  # None asks for new noise
    counts |= dict.fromkeys(filter(None, [plan.structure, plan.members]), max(count // 2, 2))
    causes = [cause for cause, number in counts.items() for _ in range(number)]
    measure = partial(_measure, solution, apertures, peaks)
    measured = measure(solution.map)
    total = from_structure = measured.squared_shift(measured)
    with _executor_of(plan) as executor:
        streams = plan.rng.spawn(len(causes))
        results = executor.map(partial(_remake, solution, measure), causes, streams)
        for done, (cause, remeasured) in enumerate(zip(causes, results, strict=True), 1):
            shift = measured.squared_shift(remeasured, 1 / counts[cause])
            total = total.plus(shift)
            if cause and cause is plan.structure:
                from_structure = from_structure.plus(shift)
            report("errors", done / len(causes))
    with reporting(None):
        for truth, recovered in solution.bias_tests():
            total = total.plus(measure(truth).squared_shift(measure(recovered)))
    return total, from_structure


def _measure(
    solution: Solution, apertures: Apertures, peaks: Array, result: Reconstruction
) -> _Quantities:
    """A map's κ, its masses in the ``apertures``, and its own peaks near the ``peaks``."""
    masses = solution.enclosed(apertures.centre, apertures.radii, result)
    field = solution.field
    summits = np.array([summit(result, field, peak) for peak in peaks])
    return _Quantities(result.kappa, masses, summits)


@reporting(None)
def _remake(
    solution: Solution, measure: partial, cause: Cause | None, rng: np.random.Generator
) -> _Quantities:
    """Measure a map remade through a draw of some ``cause``, or if that is None with new noise."""
    if cause:
        return measure(solution.seen_through(cause.drawn(rng)))
    return measure(solution.redrawn(rng))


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
