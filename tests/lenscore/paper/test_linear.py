import numpy as np
import pytest
from helpers import LOPSIDED, OBLONG
from lenspack.image.inversion import ks93

from lenscore import Experiment
from lenscore.paper.distortion import estimate_distortion
from lenscore.paper.linear import adaptive_window, galaxy_sum, grid_sum, mean_chi
from lenscore.physics.grid import Grid


def test_galaxy_sum_equals_the_printed_formula():
    grid = Grid(7, 9, 0.8)
    galaxies = Experiment(LOPSIDED, grid, 900).galaxies()
    size = adaptive_window(LOPSIDED(grid.points)[0])
    assert adaptive_window(np.array(0.3)) == pytest.approx(0.2)
    lag = grid.points[..., None] - galaxies.position
    u = abs(lag) ** 2 / (2 * size[..., None] ** 2)
    terms = (1 - (1 + u) * np.exp(-u)) * (galaxies.chi.conj() / lag.conj() ** 2).real
    expected = -terms.sum(axis=2) / (2 * np.pi * 900 / (4.8 * 6.4))
    assert galaxy_sum(galaxies, grid, size) == pytest.approx(expected)


def test_linear_map_agrees_with_lenspack_away_from_the_edges():
    grid = Grid(160, 200, 0.125)
    gamma = LOPSIDED(grid.points)[1]
    difference = (grid_sum(2 * gamma) - ks93(gamma.real, gamma.imag)[0])[abs(grid.points) < 4]
    # The two fix the constant differently, and our sum is second order in the pixel.
    assert abs(difference - difference.mean()).max() < 0.015
    assert difference.std() < 0.002


@pytest.mark.parametrize("smooth", [mean_chi, estimate_distortion])
def test_a_weak_lens_is_recovered(smooth):
    experiment = Experiment(LOPSIDED.with_peak(0.05), OBLONG, 8000, 0)
    kappa = grid_sum(smooth(experiment.galaxies(), OBLONG, smoothing=experiment.field.smoothing))
    assert OBLONG.peak(kappa) == 0.75 - 1.25j
    assert np.polyfit(experiment.truth.ravel(), kappa.ravel(), 1)[0] == pytest.approx(1, abs=0.1)
