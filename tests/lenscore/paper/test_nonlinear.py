from dataclasses import replace

import numpy as np
import pytest
from helpers import LOPSIDED, OBLONG, direct_kernel
from scipy.interpolate import RegularGridInterpolator

from lenscore import Experiment
from lenscore.experiment import PaperMethod
from lenscore.paper import distortion
from lenscore.paper.nonlinear import iterate
from lenscore.physics.grid import Grid


@pytest.mark.parametrize("g_window", [0.5, 1])
def test_iteration_equals_the_printed_equations(g_window):
    """Neither side rounds, and twelve steps are too few for their last digits to grow."""
    grid = Grid(19, 23, 0.25)
    galaxies = Experiment(LOPSIDED.with_peak(1.8), grid, 900).galaxies()
    delta = distortion.estimate_distortion(galaxies, grid)
    result = iterate(delta, galaxies, grid, n_steps=12, g_window=g_window)

    plain, windowed, delta = direct_kernel(grid), direct_kernel(grid, g_window), delta.ravel()
    m2, m4 = 0.09 - 1 / np.expm1(1 / 0.09), 2 * 0.09**2 - 1.18 / np.expm1(1 / 0.09)
    mu1, mu2 = 1 - 3 * m4 / (4 * m2), (6 * m2 + m2**2 - 9 * m4) / (8 * m2)
    kappa, sign, maps, misfits, mirrored = np.zeros(delta.size), 1, [], [], False
    for _ in range(12):
        gamma = (1 - sign * np.sqrt(1 - abs(delta) ** 2)) / delta.conj() * (1 - kappa)
        cut = (1 + abs(gamma) ** 2 / 2) * np.exp(-(abs(gamma) ** 2) / 2)
        kappa = (windowed @ (cut * gamma.conj())).real
        own = plain @ kappa
        sign = np.sign((1 - kappa) ** 2 - abs(own) ** 2)
        model = 2 * own * (1 - kappa) / ((1 - kappa) ** 2 + abs(own) ** 2)
        model = RegularGridInterpolator((grid.y, grid.x), model.reshape(grid.shape))(
            (galaxies.position.imag, galaxies.position.real)
        )
        slack = 1 - abs(model) ** 2
        residual = galaxies.chi - (1 - m2 / 2 * slack**mu1) * model
        maps.append(kappa)
        misfits.append(np.sum(abs(residual) ** 2 / (m2 * slack ** (2 * mu2))))
        mirrored |= (sign < 0).any()
    assert mirrored
    assert result.misfit == pytest.approx(misfits, rel=1e-8)
    chosen = -1 if result.status == "stable" else np.argmin(misfits)
    assert result.kappa.ravel() == pytest.approx(maps[chosen], abs=1e-9)


def test_status_describes_the_run():
    experiment = Experiment()
    runs = [experiment.paper.nonlinear(experiment.galaxies(r)) for r in range(12)]
    assert {run.status for run in runs} == {"stable", "periodic", "fluctuating"}
    for run in runs:
        repeats = np.isclose(run.misfit[-13:-1], run.misfit[-1], rtol=1e-5)
        if run.status == "stable":
            assert run.change[-1] < 1e-4
        elif run.status == "periodic":
            assert repeats.any() and run.change[-1] > 1e-3
        else:
            assert run.change[-1] > 1e-4


def test_real_runs_stop_when_they_have_converged():
    experiment = Experiment(LOPSIDED, OBLONG)
    galaxies = experiment.galaxies()
    full = experiment.paper.nonlinear(galaxies)
    short = PaperMethod(experiment.field).nonlinear(galaxies)
    assert (full.misfit.size, short.status) == (82, "stable")
    assert short.misfit.size < 10
    assert abs(short.kappa - full.kappa).max() < 1e-4


def test_chi_squared_of_the_truth_is_the_number_of_galaxies():
    experiment = Experiment(LOPSIDED, OBLONG, 40_000)
    assert experiment.true_chi_squared(experiment.galaxies()) == pytest.approx(40_000, rel=0.02)


@pytest.mark.slow
def test_a_chaotic_run_does_not_amplify_rounding_errors():
    experiment = Experiment().with_peak(2.5)
    for realisation in range(3):
        galaxies = experiment.galaxies(realisation)
        nudged = replace(galaxies, epsilon=galaxies.epsilon * (1 + 5e-16))
        first, second = (experiment.paper.extrapolated(each) for each in (galaxies, nudged))
        assert first.status == "fluctuating"
        assert first.change == pytest.approx(second.change, abs=1e-6)
