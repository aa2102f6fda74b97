from dataclasses import replace

import numpy as np
import pytest
from helpers import LOPSIDED, OBLONG
from lenspack.image.inversion import ks93
from lenspack.utils import bin2d
from mock_catalogs import as_table
from scipy.ndimage import gaussian_filter

from lensbook.mocks.catalogues import surveyed
from lenscore import Experiment, make_map, solve
from lenscore.experiment.method import IterationOptions
from lenscore.physics.galaxies import Galaxies
from lenscore.physics.lenses import Cluster, Halo
from lensmap.fit.evidence.sheet import outer_profile
from lensmap.fit.field import choose_field
from lensmap.fit.inversions.binned import linear_kappa
from lensmap.fit.problem import Problem
from lensmap.fit.solve import METHODS
from lensmap.mapping.checks.linear_map import diagnose

LENS = Experiment(LOPSIDED, OBLONG, 2700, seed=4)


def checks(galaxies):
    return diagnose(galaxies, choose_field(galaxies), rng=np.random.default_rng(0))


def test_defaults_are_the_papers_on_its_mock_and_follow_the_noise():
    for realisation in range(5):
        field = choose_field(Experiment().galaxies(realisation))
        assert (field.grid.shape, field.grid.pixel) == ((41, 41), 0.25)
        assert field.smoothing == 0.3 and field.covered.all()
    noisy = choose_field(surveyed(Experiment()))
    assert noisy.scatter == pytest.approx(np.hypot(0.26, 0.1), abs=0.015)
    assert noisy.smoothing == pytest.approx(0.3 * 2.5, rel=0.15)


@pytest.mark.parametrize("method", METHODS)
def test_holes_and_ragged_edges_are_masked(method):
    galaxies = LENS.galaxies()
    x, y = galaxies.position.real, galaxies.position.imag
    galaxies = galaxies[(abs(galaxies.position - 2 - 2.5j) > 1) & (x + y > -6.5)]
    field = choose_field(galaxies)
    points, covered = field.grid.points, field.covered
    assert not covered[(abs(points - 2 - 2.5j) < 0.7) | (points.real + points.imag < -7.2)].any()
    assert covered[(abs(points - 2 - 2.5j) > 1.3) & (points.real + points.imag > -6)].all()
    result = solve(galaxies, method).map
    assert abs(field.peak(result.kappa) - LENS.centre) < 0.4
    assert LENS.mass_ratio(result, [1.5]) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("method", METHODS)
def test_galaxies_of_little_weight_have_little_say(method):
    good = LENS.galaxies()
    junk = np.arange(len(good)) % 2 == 0
    mixed = replace(good, epsilon=np.where(junk, -good.epsilon, good.epsilon))
    result = solve(replace(mixed, weight=np.where(junk, 1e-6, 1)), method).map
    assert LENS.mass_ratio(result, [1.5]) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("method", METHODS)
def test_the_jacobian_is_that_of_the_lens(method):
    """det A/(1 − κ)² is 1 − |g|², whatever the sheet. Taking g for γ puts g a third too high."""
    broad = Cluster((Halo(0.5 - 0.7j, 0.8, 1.2, 4),))  # smoothing still takes 8% off its g
    experiment = Experiment(broad, OBLONG, 2700, 0.05)
    result = make_map(as_table(experiment.galaxies()), method=method, realisations=0)
    x, y = result.wcs.pixel_to_world_values(*np.indices(result.kappa.shape)[::-1])
    kappa, gamma = experiment.lens(x + 1j * y)
    ring = abs(abs(x + 1j * y - experiment.centre) - 1.3) < 0.2
    g = np.sqrt(1 - result.jacobian / (1 - result.kappa) ** 2)
    assert g[ring].mean() == pytest.approx(abs(gamma / (1 - kappa))[ring].mean(), rel=0.12)


def test_the_iterations_constants_count_when_not_run_as_published():
    galaxies = LENS.with_peak(1.5).galaxies()
    fit = solve(galaxies, "linear").fit
    usual, short, wide = (
        solve(galaxies, "nonlinear", fit=fit, iteration=IterationOptions(**given)).map
        for given in ({}, {"n_steps": 3}, {"g_window": 2})
    )
    assert short.misfit.size == 3 < usual.misfit.size
    assert wide.kappa.max() < 0.8 * usual.kappa.max()


def test_a_map_that_was_not_iterated_has_no_chi_squared():
    assert np.isnan(solve(LENS.galaxies(), "linear").map.chi_squared)


def test_one_efficiency_for_each_galaxy_may_be_a_flat_array():
    galaxies, strength = LENS.galaxies()[:800], np.linspace(0.8, 1.2, 800)
    flat, row = (solve(replace(galaxies, efficiency=e)).map for e in (strength, strength[None]))
    assert np.array_equal(flat.kappa, row.kappa)


def test_binned_map_agrees_with_lenspack():
    galaxies = Experiment(LOPSIDED.with_peak(0.2), n_galaxies=60_000).galaxies()
    x, y, shape = galaxies.position.real, galaxies.position.imag, galaxies.epsilon
    peer = ks93(*bin2d(x, y, v=(shape.real, shape.imag), npix=41, extent=[-5.125, 5.125] * 2))[0]
    ours = linear_kappa(galaxies, Experiment().field)
    assert np.std((ours - gaussian_filter(peer, 0.3 / 2**0.5 / 0.25))[8:-8, 8:-8]) < 0.003


@pytest.mark.slow
def test_extrapolated_method_beats_lenspack_at_its_best():
    experiment, ours, theirs = Experiment(seed=1995), [], []
    for galaxies in map(experiment.galaxies, range(20)):
        x, y, shape = galaxies.position.real, galaxies.position.imag, galaxies.epsilon
        binned = bin2d(x, y, v=(shape.real, shape.imag), npix=41, extent=[-5.125, 5.125] * 2)
        maps = (gaussian_filter(ks93(*binned)[0], s) for s in np.arange(0, 2, 0.125))
        theirs.append([experiment.errors(kappa)[0] for kappa in maps])
        field = choose_field(galaxies)
        result = METHODS["extrapolated"](
            Problem(galaxies, field, outer_profile(galaxies, field, 0j))
        )
        ours.append(experiment.errors(result(experiment.grid.points)[0])[0])
    assert np.median(ours) <= 0.75 * np.median(theirs, axis=0).min()


@pytest.mark.parametrize("galaxies", [LENS.galaxies(), surveyed(LENS.with_peak(1.5))])
def test_each_wrong_sign_is_named(galaxies):
    e = galaxies.epsilon
    advice = [
        checks(replace(galaxies, epsilon=z)).better_signs.flags
        for z in (e, -e.conj(), e.conj(), -e)
    ]
    assert advice == ["", "--flip-e1", "--flip-e2", "--flip-e1 --flip-e2"]


def test_pure_noise_has_no_sign_and_no_significant_peak():
    empty, beaten = replace(LENS.with_peak(1e-9), n_galaxies=1200), []
    for realisation in range(12):
        found = checks(surveyed(empty, realisation))
        assert not any(found.better_signs)
        beaten.append(np.mean(found.chance_peaks > found.signal_to_noise.max()))
    assert 0.25 < np.mean(beaten) < 0.75  # under pure noise this share is uniform


@pytest.mark.slow
def test_the_chance_of_a_peak_holds_when_a_survey_allows_few_rotations(monkeypatch):
    monkeypatch.setattr("lensmap.mapping.checks.linear_map.ROTATION_BUDGET", 0)
    rng, beaten = np.random.default_rng(0), []
    for _ in range(24):
        x, y, first, second = rng.uniform(-1, 1, (4, 10_000))
        galaxies = Galaxies(12 * x + 8j * y, 0.4 * (first + 1j * second), np.ones(x.size))
        found = diagnose(galaxies, choose_field(galaxies, pixel=0.25, smoothing=0.25), rng=rng)
        beaten.append(np.mean(found.chance_peaks > found.signal_to_noise.max()))
    assert np.mean(beaten) == pytest.approx(0.5, abs=3 / np.sqrt(12 * len(beaten)))
