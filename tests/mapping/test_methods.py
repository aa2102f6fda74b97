from dataclasses import replace

import numpy as np
import pytest
from helpers import LOPSIDED, OBLONG
from lenspack.image.inversion import ks93
from lenspack.utils import bin2d
from scipy.ndimage import gaussian_filter

from lenscore import Experiment
from lenscore.beyond.binned import linear
from lenscore.beyond.sheet import outer_profile
from lenscore.mapping.defaults import choose_settings
from lenscore.mapping.diagnosis import diagnose
from lenscore.mapping.methods import METHODS, reconstruct
from lenscore.physics.galaxies import Galaxies
from lenscore.replication.mocks import surveyed

LENS = Experiment(LOPSIDED, OBLONG, 2700, seed=4)


def checks(galaxies):
    return diagnose(galaxies, choose_settings(galaxies), rng=np.random.default_rng(0))


def test_defaults_are_the_papers_on_its_mock_and_follow_the_noise():
    for realisation in range(5):
        settings = choose_settings(Experiment().galaxies(realisation))
        assert (settings.grid.shape, settings.grid.pixel) == ((41, 41), 0.25)
        assert settings.smoothing == 0.3 and settings.covered.all()
    noisy = choose_settings(surveyed(Experiment()))
    assert noisy.scatter == pytest.approx(np.hypot(0.26, 0.1), abs=0.015)
    assert noisy.smoothing == pytest.approx(0.3 * 2.5, rel=0.15)


@pytest.mark.parametrize("method", METHODS)
def test_holes_and_ragged_edges_are_masked(method):
    galaxies = LENS.galaxies()
    x, y = galaxies.position.real, galaxies.position.imag
    galaxies = galaxies[(abs(galaxies.position - 2 - 2.5j) > 1) & (x + y > -6.5)]
    settings = choose_settings(galaxies)
    points, covered = settings.grid.points, settings.covered
    assert not covered[(abs(points - 2 - 2.5j) < 0.7) | (points.real + points.imag < -7.2)].any()
    assert covered[(abs(points - 2 - 2.5j) > 1.3) & (points.real + points.imag > -6)].all()
    result = reconstruct(galaxies, method)
    assert abs(settings.peak(result.kappa) - LENS.centre) < 0.4
    assert LENS.mass_ratio(result, [1.5]) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("method", METHODS)
def test_galaxies_of_little_weight_have_little_say(method):
    good = LENS.galaxies()
    junk = np.arange(len(good)) % 2 == 0
    mixed = replace(good, epsilon=np.where(junk, -good.epsilon, good.epsilon))
    result = reconstruct(replace(mixed, weight=np.where(junk, 1e-6, 1)), method)
    assert LENS.mass_ratio(result, [1.5]) == pytest.approx(1, abs=0.2)


def test_binned_map_agrees_with_lenspack():
    galaxies = Experiment(LOPSIDED.with_peak(0.2), n_galaxies=60_000).galaxies()
    x, y, shape = galaxies.position.real, galaxies.position.imag, galaxies.epsilon
    peer = ks93(*bin2d(x, y, v=(shape.real, shape.imag), npix=41, extent=[-5.125, 5.125] * 2))[0]
    ours = linear(galaxies, Experiment().settings).kappa
    assert np.std((ours - gaussian_filter(peer, 0.3 / 2**0.5 / 0.25))[8:-8, 8:-8]) < 0.003


def test_extrapolated_method_beats_lenspack_at_its_best():
    experiment, ours, theirs = Experiment(seed=1995), [], []
    for galaxies in map(experiment.galaxies, range(20)):
        x, y, shape = galaxies.position.real, galaxies.position.imag, galaxies.epsilon
        binned = bin2d(x, y, v=(shape.real, shape.imag), npix=41, extent=[-5.125, 5.125] * 2)
        maps = (gaussian_filter(ks93(*binned)[0], s) for s in np.arange(0, 2, 0.125))
        theirs.append([experiment.errors(kappa)[0] for kappa in maps])
        result = reconstruct(galaxies, "extrapolated", rule=outer_profile)
        ours.append(experiment.errors(result(experiment.grid.points)[0])[0])
    assert np.median(ours) <= 0.75 * np.median(theirs, axis=0).min()


@pytest.mark.parametrize("galaxies", [LENS.galaxies(), surveyed(LENS.with_peak(1.5))])
def test_each_wrong_sign_is_named(galaxies):
    e = galaxies.epsilon
    advice = [
        checks(replace(galaxies, epsilon=z)).better_signs for z in (e, -e.conj(), e.conj(), -e)
    ]
    assert advice == ["", "--flip-e1", "--flip-e2", "--flip-e1 --flip-e2"]


def test_pure_noise_has_no_sign_and_no_significant_peak():
    empty, beaten = replace(LENS.with_peak(1e-9), n_galaxies=1200), []
    for realisation in range(12):
        found = checks(surveyed(empty, realisation))
        assert not found.better_signs
        beaten.append(np.mean(found.chance_peaks > found.signal_to_noise.max()))
    assert 0.25 < np.mean(beaten) < 0.75  # under pure noise this share is uniform


def test_the_chance_of_a_peak_holds_when_a_survey_allows_few_rotations(monkeypatch):
    monkeypatch.setattr("lenscore.mapping.diagnosis.ROTATION_BUDGET", 0)
    rng, beaten = np.random.default_rng(0), []
    for _ in range(24):
        x, y, first, second = rng.uniform(-1, 1, (4, 10_000))
        galaxies = Galaxies(12 * x + 8j * y, 0.4 * (first + 1j * second), np.ones(x.size))
        found = diagnose(galaxies, choose_settings(galaxies, pixel=0.25, smoothing=0.25), rng=rng)
        beaten.append(np.mean(found.chance_peaks > found.signal_to_noise.max()))
    assert np.mean(beaten) == pytest.approx(0.5, abs=3 / np.sqrt(12 * len(beaten)))
