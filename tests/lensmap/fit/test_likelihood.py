from dataclasses import replace

import numpy as np
import pytest
from helpers import LOPSIDED, OBLONG
from mock_catalogs import as_table
from scipy.optimize import rosen, rosen_der

from lensbook.mocks.catalogues import surveyed
from lenscore import Experiment, make_map, solve
from lenscore.physics.galaxies import Galaxies
from lenscore.physics.grid import Grid
from lenscore.physics.kernel import shear_from_kappa
from lenscore.physics.lenses import Cluster, Halo, MapLens
from lensmap.fit.evidence.shape_models import ExactChi, GaussianEpsilon, mean_epsilon
from lensmap.fit.evidence.sheet import outer_profile
from lensmap.fit.evidence.terms import Shapes
from lensmap.fit.field import choose_field
from lensmap.fit.haloes.model import HaloPrior, MassModel
from lensmap.fit.pixels import likelihood
from lensmap.fit.pixels.inner_shear import InnerShear
from lensmap.fit.pixels.minimise import minimise
from lensmap.fit.pixels.posterior import Posterior
from lensmap.fit.pixels.prior import Prior
from lensmap.fit.problem import Problem

CRITICAL = Experiment(LOPSIDED.with_peak(1.8), OBLONG, 2700, seed=7)


HALO = MassModel(HaloPrior(0j, 10, 0.3), "NFW", (), {}).with_halo(0.7 - 1.2j).lens


def reconstruct(galaxies, method="likelihood"):
    return solve(galaxies, method).map


@pytest.mark.parametrize(
    "shapes",
    [
        ExactChi(0.3, 0.1),
        *(GaussianEpsilon(0.2, 0.05, 0.1, m) for m in (None, np.linspace(0, 1, 400))),
    ],
)
@pytest.mark.parametrize("redshifts", [(1, 1), (1, 400), (3, 1)])
@pytest.mark.parametrize("haloes", [None, HALO])
def test_gradient_matches_finite_differences(shapes, redshifts, haloes):
    rng = np.random.default_rng(0)
    galaxies = replace(
        replace(CRITICAL, n_galaxies=400).galaxies(),
        weight=rng.uniform(0.5, 2, 400),
        efficiency=rng.uniform(0.6, 1.3, redshifts),
    )
    field, term = choose_field(galaxies), Shapes(CRITICAL.galaxies(1)[:5], np.full(5, 0.1))
    level = outer_profile(galaxies, field, 0.75 - 1.25j)
    posterior = Posterior(Problem(galaxies, field, level, haloes, (term,)))
    prior = Prior(posterior.grid, -3, 2, rng.random(posterior.grid.shape))
    x = np.log(CRITICAL.lens(posterior.grid.points)[0]).ravel()
    kappa, gamma = posterior.maps(x)
    assert (abs(gamma) > abs(1 - kappa)).any()  # both parities take part
    gradient = posterior(x, shapes, prior)[1]
    for step in rng.normal(size=(3, x.size)):
        up, down = (posterior(x + sign * 1e-6 * step, shapes, prior)[0] for sign in (1, -1))
        assert (up - down) / 2e-6 == pytest.approx(gradient @ step, rel=1e-5)


def test_the_density_of_chi_integrates_to_one_for_any_lens():
    chi = Grid(401, 401, 0.005).points.ravel()
    chi = chi[abs(chi) < 1]
    galaxies = Galaxies(chi, chi / (1 + np.sqrt(1 - abs(chi) ** 2)), np.ones(chi.size))
    for gamma in 0j, 0.2 + 0.3j, 2j:
        cost = ExactChi(0.3, 0)(galaxies, np.ones(1), np.array([gamma]))[0]
        density = np.exp(-cost - 1 / 0.09) / (np.pi * 0.09)
        assert density.sum() * 0.005**2 == pytest.approx(1, abs=1e-3)


def test_inner_shear_is_closer_to_the_closed_form_than_the_plain_sum():
    grid, inner = Grid(241, 281, 0.125), (slice(100, 181), slice(90, 151))
    kappa, gamma = LOPSIDED(grid.points)
    plain = abs(shear_from_kappa(kappa) - gamma)[inner].max()
    assert abs(InnerShear(grid.shape, inner)(kappa) - gamma[inner]).max() < plain / 3


def test_noise_levels_come_from_the_residuals():
    experiment = replace(CRITICAL, n_galaxies=30_000)
    galaxies = surveyed(experiment, intrinsic=0.2, noise=0.1)
    kappa, gamma = experiment.lens(galaxies.position)
    noise = GaussianEpsilon.fitted(galaxies, mean_epsilon(1 - kappa, gamma)[0])
    assert noise.variance(np.array([0, 1])) ** 0.5 == pytest.approx([0.05**0.5, 0.1], abs=0.02)


def test_minimiser_finds_a_known_minimum_and_admits_when_it_has_not():
    def run(steps):
        return minimise(lambda x: (rosen(x), rosen_der(x)), np.zeros(6), np.copy, 1e-14, steps)

    assert run(500)[0] == pytest.approx(1, abs=1e-5)
    assert (run(500)[1], run(12)[1]) == (True, False)


def test_fit_beats_the_iteration_on_a_lopsided_critical_lens():
    galaxies = CRITICAL.galaxies()
    fit, paper = (reconstruct(galaxies, method) for method in ("likelihood", "extrapolated"))
    errors = [np.array(CRITICAL.errors(result(OBLONG.points)[0])) for result in (fit, paper)]
    assert fit.status == "converged"
    assert all(errors[0] < errors[1] / 2)
    assert CRITICAL.mass_ratio(fit, [1, 2]) == pytest.approx(1, abs=0.06)


def test_a_small_cluster_is_found_in_a_wide_noisy_field():
    lens = Cluster((Halo(4 - 3j, 0.6, 0.5, 3),))
    experiment = Experiment(lens, Grid(61, 51, 0.5), 8000, seed=2)
    result = reconstruct(surveyed(experiment))
    assert abs(result.grid.peak(result.kappa) - (4 - 3j)) < 1


@pytest.mark.slow
def test_a_core_that_no_lens_could_make_is_reported():
    galaxies = CRITICAL.galaxies()
    core = abs(galaxies.position - CRITICAL.centre) < 0.9
    twisted = replace(galaxies, epsilon=np.where(core, np.exp(0.9j), 1) * galaxies.epsilon)
    assert reconstruct(twisted).status == "poor fit in the core"


def test_running_out_of_steps_is_reported(monkeypatch):
    monkeypatch.setattr(likelihood, "RUNS", (12,))
    monkeypatch.setattr(likelihood, "FINE", 1e-9)
    assert reconstruct(CRITICAL.with_peak(0.3).galaxies()).status == "not converged"


@pytest.mark.slow
@pytest.mark.parametrize("method", ["linear", "likelihood"])
def test_errors_match_the_scatter_between_catalogues(method):
    """On the road that users take. Each scatter is known to 16%, and each error to 11%."""
    experiment = replace(CRITICAL.with_peak(0.4), n_galaxies=700)
    given = {"method": method, "centre": (0.75, -1.25), "radii": [1.2, 2], "pixel": 0.5}
    results = [
        make_map(as_table(experiment.galaxies(r)), realisations=20 * (r < 2), **given)
        for r in range(20)
    ]
    scatter = np.std([each.apertures["kappa"] for each in results], axis=0, ddof=1)
    quoted = np.mean([each.apertures["kappa_error"] for each in results[:2]], axis=0)
    assert np.all((quoted / scatter > 0.65) & (quoted / scatter < 1.7))


@pytest.mark.slow
def test_a_heavy_core_is_right():
    heavy = Experiment(seed=1996).with_peak(2.5)
    for realisation in range(3):
        result = reconstruct(heavy.galaxies(realisation))
        assert result.status == "converged"
        assert heavy.errors(result(heavy.grid.points)[0])[1] < 0.05  # a wrong parity gives 0.4


@pytest.mark.slow
def test_the_map_shows_what_no_halo_could():
    """A thin bar of mass beside the cluster."""
    points = Grid(129, 161, 0.0625).points
    bar = 0.25 * np.exp(-(((points.real + 2) / 0.35) ** 2) - ((points.imag + 1) / 2.5) ** 8)
    lens = MapLens(Halo(1 + 1j, 0.9, 0.4, 1.5)(points)[0] + bar, 0.0625)
    result = reconstruct(Experiment(lens, OBLONG, 6000).galaxies())
    spine = -2 + 1j * np.linspace(-2.7, 0.7, 9)
    assert np.all(result(spine)[0] > 2 * result(spine - 1)[0])
    assert result(spine)[0].mean() == pytest.approx(lens(spine)[0].mean(), rel=0.25)
