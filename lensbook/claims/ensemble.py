"""The studies on which the claims are measured. Each is run when a claim first needs it."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from lensbook.studies import isolated
from lensbook.studies import paper as studies
from lenscore.experiment.observation import Experiment
from lenscore.physics import Array

#: What a study measured, by name, with one entry for each catalogue.
Study = dict[str, Array]


class Ensemble:
    """So many catalogues of one experiment."""

    def __init__(self, experiment: Experiment, size: int) -> None:
        self.experiment = experiment
        self.size = size

    def run(self, measure: Callable[[Experiment, int], studies.Measured]) -> Study:
        """``measure`` on every catalogue."""
        return studies.columns(self.experiment.ensemble(measure, self.size))

    def exact(self, value: Array | float) -> Array:
        """A number that depends on no single catalogue, repeated for each."""
        return np.full(self.size, value)

    @cached_property
    def linear(self) -> Study:
        """The linear maps of §3."""
        return self.run(studies.weak_maps)

    @cached_property
    def nonlinear(self) -> Study:
        """The maps and masses of §4."""
        return self.run(studies.reconstructions)

    @cached_property
    def details(self) -> Study:
        """What the paper's remarks in passing need."""
        return self.run(studies.details)

    @cached_property
    def role_of_g(self) -> Study:
        """The iteration without G, and with other windows in it."""
        return self.run(studies.role_of_g)

    @cached_property
    def rectangle(self) -> Study:
        """The linear map of a rectangular field."""
        return self.run(studies.rectangle)

    @cached_property
    def lighter(self) -> Experiment:
        """The lens at half its mass, or less if that would still be critical."""
        return self.experiment.with_peak(min(self.experiment.truth.max() / 2, 0.75))

    @cached_property
    def half_mass(self) -> Study:
        """The iteration on the `lighter` lens."""
        return studies.columns(self.lighter.ensemble(studies.convergence, self.size))

    @cached_property
    def weak_limit(self) -> Study:
        """The linear maps of §3, were the weak-lensing approximation exact."""
        return self.run(isolated.weak_limit)
