"""Share many positions among threads, a few at a time, so that memory stays small."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from lenscore.physics import Array
from lenscore.support.processors import usable_cores
from lensmap.fit.haloes.halo_sum import Fields
from lensmap.fit.strong.blobs import DetailedLens

AT_ONCE = 2000  # positions; fewer add Python's overhead, and more spill out of the cache
MOST_THREADS = 4  # more would mostly wait for the interpreter

Result = TypeVar("Result")


def in_batches(work: Callable[[Array], Result], count: int) -> list[Result]:
    """The results of ``work`` on consecutive batches of the indices below ``count``."""
    if count <= AT_ONCE:
        return [work(np.arange(count))]
    threads = min(usable_cores(), MOST_THREADS)
    rounds = int(np.ceil(count / (AT_ONCE * threads)))
    batches = np.array_split(np.arange(count), rounds * threads)
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, batches))


def fields_of(lens: DetailedLens, positions: Array) -> Fields:
    """The fields of one lens at any number of flat ``positions``."""
    parts = in_batches(lambda batch: lens.fields(positions[batch]), positions.size)
    return Fields(*map(np.hstack, zip(*parts, strict=True)))
