import numpy as np
import pytest
from helpers import LOPSIDED

from lenscore import Experiment
from lenscore.experiment.method import PaperMethod
from lenscore.physics.grid import Grid
from lenscore.physics.kernel import kappa_from_shear
from lenscore.physics.local import distortion
from lensmap.fit.evidence.terms import MeanKappa
from lensmap.fit.inversions.finite_field import finite_step, neumann_solver


@pytest.mark.parametrize("ragged", [False, True])
def test_error_is_second_order_in_the_pixel(ragged):
    errors = []
    for pixel in 0.125, 0.0625, 0.03125:
        grid = Grid.covering(6, 10, pixel)
        kappa, gamma = LOPSIDED(grid.points)
        covered = np.ones(grid.shape, bool)
        if ragged:
            covered = (abs(grid.points - 1 - 2j) > 0.8) & (grid.points.real + grid.points.imag > -6)
        recovered = neumann_solver(covered)(np.where(covered, gamma, 99))
        errors.append(np.std((recovered - kappa)[covered]))
    assert np.divide(errors[:-1], errors[1:]) == pytest.approx(4, abs=0.7)
    assert errors[-1] < np.std(kappa_from_shear(gamma).real - kappa) / 30


def test_iteration_recovers_a_critical_lens_from_its_exact_distortion():
    experiment = Experiment(LOPSIDED.with_peak(1.2), Grid.covering(6, 10, 0.1), source_width=0)
    kappa, gamma = experiment.lens(experiment.grid.points)
    outer = abs(experiment.grid.points) > 4
    level = MeanKappa(experiment.grid, outer, kappa[outer].mean(), "")
    step = finite_step(experiment.field.covered, level)
    paper = PaperMethod(experiment.field)
    result = paper.iterate(distortion(kappa, gamma), experiment.galaxies(), step)
    assert (abs(gamma) > abs(1 - kappa)).any()
    assert np.std(result.kappa - kappa) < 0.01  # G trims the largest shears
