"""The growth factor of the iteration, and the least-squares solution of the same equation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lenscore import Experiment, InputError
from lenscore.paper import least_squares
from lenscore.paper.nonlinear import iterate, step_with
from lenscore.paper.stability import growth_factor
from lenscore.physics import Grid, local
from lenscore.physics.kernel import kappa_from_shear, shear_from_kappa
from lenscore.physics.lenses import MERGER, MODEL_CLUSTER, Cluster, Halo

OBLONG = Grid(23, 17, 0.3)
FINE = Grid(81, 81, 0.125)


def dense_kernel(grid, window=0):
    """−(a²/π) D W between every pair of grid points, by Eqs. (2.10) and (3.7) and with no FFT."""
    lag = (grid.points.ravel()[:, None] - grid.points.ravel()) / grid.pixel
    distance2 = np.where(lag == 0, np.inf, abs(lag) ** 2)
    kernel = -(lag**2) / distance2**2 / np.pi
    if window:
        u = abs(lag) ** 2 / (2 * window**2)
        kernel *= 1 - (1 + u) * np.exp(-u)
    return kernel


@pytest.mark.parametrize("window", [0, 0.5, 1])
@pytest.mark.parametrize("lens", [MERGER, MODEL_CLUSTER, MERGER.with_peak(0.6)])
def test_the_growth_factor_is_the_dense_matrixs_largest_eigenvalue(lens, window):
    kappa, gamma = lens(OBLONG.points)
    g = (gamma / (1 - kappa)).ravel()
    one_step = -(dense_kernel(OBLONG, window).conj() * g).real
    expected = abs(np.linalg.eigvals(one_step)).max()
    assert growth_factor(kappa, gamma, g_window=window) == pytest.approx(expected, rel=1e-6)


def test_two_runs_of_the_real_step_part_at_that_rate():
    kappa, gamma = MODEL_CLUSTER(FINE.points)
    delta = local.distortion(kappa, gamma)
    sign = local.parity(kappa, gamma)

    def take_step(kappa):
        return step_with(lambda g: kappa_from_shear(g, window_size=0.5).real, delta, kappa, sign)[0]

    gap = np.random.default_rng(0).normal(size=kappa.shape)
    rates = []
    for _ in range(60):
        gap = take_step(kappa + gap / np.linalg.norm(gap)) - take_step(kappa)
        rates.append(np.linalg.norm(gap))
    measured = np.exp(np.log(rates[20:]).mean())
    assert measured == pytest.approx(growth_factor(kappa, gamma), rel=0.05)


def test_a_point_on_the_ring_has_an_infinite_growth_factor():
    kappa, gamma = MERGER(OBLONG.points)
    kappa[3, 4] = 1
    assert growth_factor(kappa, gamma) == np.inf


def test_conjugate_gradients_find_the_dense_least_squares_solution():
    kappa, gamma = MERGER(OBLONG.points)
    sign = local.parity(kappa, gamma)
    g = (gamma / (1 - kappa)).ravel()
    a = np.where(abs(g) <= 1, 1, 1 / g)
    matrix = a[:, None] * dense_kernel(OBLONG) + np.diag(a * g)
    stacked = np.vstack([matrix.real, matrix.imag])
    expected, (misfit,), *_ = np.linalg.lstsq(stacked, np.r_[(a * g).real, (a * g).imag])
    fit = least_squares.solve_with_parity(local.distortion(kappa, gamma), sign)
    assert (sign < 0).any()
    assert fit.kappa.ravel() == pytest.approx(expected, abs=2e-3)
    assert fit.misfit == pytest.approx(misfit, rel=1e-3)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0.2, 2.2), st.floats(0.5, 1), st.floats(0, 3))
def test_a_descent_never_raises_the_misfit(peak, axis_ratio, angle):
    lens = Halo(0.4 - 0.3j, peak, 0.5, 2, axis_ratio, angle)
    delta = local.distortion(*lens(OBLONG.points))
    first = least_squares.solve_with_parity(delta, np.ones(OBLONG.shape))
    assert least_squares.descend(delta, first.kappa).misfit <= first.misfit * (1 + 1e-3)


def test_a_map_is_recovered_from_its_own_distortion():
    kappa = MERGER(OBLONG.points)[0]
    gamma = shear_from_kappa(kappa)
    fit = least_squares.solve_with_parity(
        local.distortion(kappa, gamma), local.parity(kappa, gamma)
    )
    assert fit.kappa == pytest.approx(kappa, abs=5e-3)


UNSEEN = Cluster((Halo(-0.8 + 0.5j, 1.8, 0.5, 2.5, 0.6, 2.4), Halo(2 - 1j, 0.5, 0.3, 1.2)))


@pytest.mark.slow
@pytest.mark.parametrize("lens", [MODEL_CLUSTER, MERGER, UNSEEN])
def test_on_a_fine_grid_the_search_has_under_three_tenths_of_the_iterations_error(lens):
    experiment = Experiment(lens, FINE)
    delta = local.distortion(*lens(FINE.points))
    iterated = experiment.paper.iterate(delta, experiment.galaxies()).kappa
    searched = least_squares.search_parity(delta).kappa
    assert experiment.errors(searched)[1] < 0.3 * experiment.errors(iterated)[1]


def test_no_distortion_gives_no_mass_and_a_gap_is_refused():
    delta = np.zeros(OBLONG.shape, complex)
    assert not least_squares.search_parity(delta).kappa.any()
    delta[2, 3] = np.nan
    with pytest.raises(InputError, match="finite"):
        least_squares.search_parity(delta)


@pytest.mark.parametrize("n_steps", [12, None])
def test_a_run_that_blows_up_has_diverged(n_steps):
    experiment = Experiment(n_steps=n_steps)

    def bare_step(delta, kappa, sign):
        return step_with(lambda gamma: kappa_from_shear(gamma).real, delta, kappa, sign)

    runs = [experiment.paper.nonlinear(experiment.galaxies(n), bare_step) for n in range(8)]
    blown_up = [run for run in runs if run.change[-1] > 100]
    assert blown_up and {run.status for run in blown_up} == {"diverged"}
    assert all(np.isfinite(run.kappa).all() for run in runs)


def test_a_run_that_is_not_finite_has_diverged():
    experiment = Experiment(grid=OBLONG, n_galaxies=200)

    def broken_step(delta, kappa, sign):
        return kappa + np.nan, delta, sign

    delta = np.zeros(OBLONG.shape, complex)
    run = iterate(delta, experiment.galaxies(), OBLONG, take_step=broken_step)
    assert run.status == "diverged" and run.change.size == 1
