"""The errors of a map, from remaking it many times."""

import os
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from lenscore.beyond.halo_fit import HaloFit
from lenscore.beyond.halo_model import expected
from lenscore.beyond.likelihood import FittedMap, refit, with_more_noise
from lenscore.beyond.settings import Settings, silent
from lenscore.beyond.sheet import SheetRule, anchored
from lenscore.mapping.methods import invert
from lenscore.physics import Array
from lenscore.physics.galaxies import Galaxies
from lenscore.physics.reconstruction import Reconstruction

BUDGET = 600_000  # galaxies and pixels over all realisations

#: From a map to the arrays whose errors are wanted.
Measure = Callable[[Reconstruction], list[Array]]


@dataclass(frozen=True, eq=False)
class Inversion:
    """A map, and all that is needed to make it again."""

    galaxies: Galaxies
    method: str
    settings: Settings
    rule: SheetRule
    centre: complex
    haloes: HaloFit | None
    result: Reconstruction

    def again(self, rng: np.random.Generator) -> Reconstruction:
        """Another map that the data allow, with its haloes and its sheet found anew.

        For the likelihood fit it is a draw from the posterior. The other methods get random
        weights, the Bayesian bootstrap of Rubin (1981), which opens no holes in the footprint.
        """
        galaxies, settings, result = self.galaxies, self.settings, self.result
        if isinstance(result, FittedMap):
            sample = with_more_noise(galaxies, result, rng)
        else:
            sample = replace(galaxies, weight=galaxies.weight * rng.exponential(size=len(galaxies)))
        if self.haloes:
            settings = replace(settings, haloes=self.haloes.redrawn(sample, rng))
        anchor = self.rule(sample, settings, self.centre)
        if anchor.error:
            anchor = replace(anchor, kappa=rng.normal(anchor.kappa, anchor.error))
        settings = replace(settings, anchor=anchor)
        if isinstance(result, FittedMap):
            return anchored(refit(sample, settings, result.state, rng), anchor)
        return invert(sample, self.method, settings)

    def bias(self, measure: Measure) -> list[Array] | None:
        """What a method that smooths gets wrong of the fitted haloes, from shapes without noise."""
        galaxies, settings = self.galaxies, self.settings
        if isinstance(self.result, FittedMap) or not (settings.haloes and settings.detected):
            return None
        assert settings.anchor
        truth = Reconstruction(settings.grid, *settings.haloes(settings.grid.points))
        anchor = replace(settings.anchor, kappa=truth.kappa[settings.anchor.region].mean())
        clean = replace(galaxies, epsilon=expected(galaxies, *settings.haloes(galaxies.position)))
        found = invert(clean, self.method, replace(settings, anchor=anchor))
        return [a - b for a, b in zip(measure(found), measure(truth), strict=True)]


def default_count(galaxies: Galaxies, settings: Settings) -> int:
    """The number of realisations: 50, or as few as 10 for a very large catalogue."""
    return int(np.clip(BUDGET // (len(galaxies) + settings.covered.size), 10, 50))


def usable_cores() -> int:
    """The number of processor cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def errors(
    inversion: Inversion,
    measure: Measure,
    count: int,
    rng: np.random.Generator,
    executor: Executor | None = None,
) -> list[Array]:
    """The rms by which ``count`` remade maps differ from the map in each of its measures.

    Any `Inversion.bias` is added in quadrature. Each map has a random stream of its own, so the
    errors do not depend on the ``executor``, which by default is a thread for each core.
    """
    progress = inversion.settings.progress
    inversion = replace(inversion, settings=replace(inversion.settings, progress=silent))
    own = measure(inversion.result)
    variances = [np.zeros(values.shape) for values in own]
    with ExitStack() as stack:
        if executor is None:
            stack.enter_context(threadpool_limits(1))  # BLAS's own threads would fight ours
            executor = ThreadPoolExecutor(usable_cores())
            stack.callback(executor.shutdown, cancel_futures=True)
        others = executor.map(partial(_measured_again, inversion, measure), rng.spawn(count))
        for done, other in enumerate(others, 1):
            for variance, first, second in zip(variances, own, other, strict=True):
                variance += np.abs(second - first) ** 2 / count
            progress("errors", done / count)
    biases = inversion.bias(measure) or [np.zeros(1)] * len(own)
    return [np.hypot(np.sqrt(v), np.abs(b)) for v, b in zip(variances, biases, strict=True)]


def _measured_again(
    inversion: Inversion, measure: Measure, rng: np.random.Generator
) -> list[Array]:
    return measure(inversion.again(rng))
