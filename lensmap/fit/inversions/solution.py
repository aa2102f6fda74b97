"""The solution of a method that smooths the shapes and inverts them."""

from dataclasses import replace

import numpy as np

from lenscore.experiment.field import Field
from lenscore.physics import AnyLens, Reconstruction
from lensmap.fit.evidence.shape_models import expected
from lensmap.fit.solution import Solution


class InvertedSolution(Solution):
    """A smoothed map, which holds only on the footprint, and whose errors include its bias."""

    resolved_by = "smoothing"
    errors_by = "Bayesian bootstrap"

    @property
    def field(self) -> Field:
        """The footprint."""
        return self.problem.field

    @property
    def lens(self) -> AnyLens:
        """The haloes, since the map is too smooth to predict the shapes in a core."""
        return self.model

    def redrawn(self, rng: np.random.Generator) -> Reconstruction:
        """The map of the galaxies with random weights: the Bayesian bootstrap of Rubin (1981).

        Unlike resampling, that opens no holes in the footprint.
        """
        galaxies = self.problem.galaxies
        weight = galaxies.weight * rng.exponential(size=len(galaxies))
        return self._drawn(replace(galaxies, weight=weight), self.method, rng)

    def bias_tests(self) -> list[tuple[Reconstruction, Reconstruction]]:
        """The fitted haloes, and the method's map of the noiseless shapes that they predict."""
        problem = self.problem
        haloes = self.fit.mean
        grid = self.map.grid
        truth = Reconstruction(grid, *haloes(grid.points))
        true_level = replace(problem.level, kappa=truth.kappa[problem.level.region].mean())

        galaxies = problem.galaxies
        noiseless = replace(galaxies, epsilon=expected(galaxies, *haloes(galaxies.position)))
        recovered = self.method(replace(problem, galaxies=noiseless, level=true_level))
        return [(truth, true_level.imposed_on(recovered))]
