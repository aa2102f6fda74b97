"""The map of a fit to multiple images, and its errors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lenscore.experiment.field import Field
from lenscore.physics import Galaxies, Grid
from lensmap.fit.evidence import sheet
from lensmap.fit.evidence.terms import MeanKappa
from lensmap.fit.pixels.likelihood import CONVERGED, NOT_CONVERGED, SharpMap, likelihood
from lensmap.fit.problem import Problem
from lensmap.fit.solution import Solution
from lensmap.fit.strong.blobs import DetailedLens
from lensmap.fit.strong.joint_fit import JointFit, blend

POOR_IMAGES = "poor fit of the images"


@dataclass(frozen=True, eq=False, kw_only=True)
class JointMap(SharpMap):
    """The pixel means of a ``lens``, which holds the finer detail."""

    lens: DetailedLens

    @classmethod
    def of(cls, lens: DetailedLens, grid: Grid, status: str = CONVERGED) -> "JointMap":
        """The map of a ``lens`` on a ``grid``."""
        return cls(grid, *lens.pixel_means(grid), status, lens=lens)


@dataclass(frozen=True, eq=False)
class JointSolution(Solution):
    """A `Solution` whose errors come from the draws of a `JointFit`."""

    map: JointMap
    fit: JointFit

    @classmethod
    def of(cls, fit: JointFit, galaxies: Galaxies, field: Field) -> "JointSolution":
        """The solution for a ``fit``, which has fixed the mass sheet itself."""
        status = CONVERGED if fit.best.fitted.converged else NOT_CONVERGED
        result = JointMap.of(fit.lens, field.grid, status)
        known = [term for term in fit.terms if isinstance(term, MeanKappa)]
        evidence = "the images and the shapes" if len(galaxies) else "the images"
        centre = fit.best.fitted.term.images.centre
        origin = f"from {evidence}, quoted for"
        level = known[0] if known else sheet.outskirts_of(result, field, centre, origin)
        problem = Problem(galaxies, field, level, fit.lens.haloes)
        return cls(result, fit, problem, likelihood, "images")

    def redrawn(self, rng: np.random.Generator) -> JointMap:
        """A draw from the posterior."""
        draws, _ = self.fit.draws(rng, 1)
        return JointMap.of(draws[0], self.map.grid)

    def seen_through(self, other: Any) -> JointMap:
        """The map that would have been found with an ``other``, weak lens in the way."""
        best = self.fit.best
        lenses = [self.fit.lens, best.lens_after(best.step_for(other)), best.fitted.point.lens]
        return JointMap.of(blend(lenses, np.array([1, 1, -1])), self.map.grid)
