from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

from lensbook.claims.scorecard import Check, Claim
from lensbook.studies import paper as studies
from lenscore import Experiment
from lenscore.physics.grid import Grid

SMALL = Experiment(grid=Grid(15, 21, 0.5), n_galaxies=400, seed=3)


def run(executor=None):
    runs = SMALL.ensemble(studies.convergence, 5, executor=executor)
    return [run | {"kappa": run["kappa"].tolist()} for run in runs]


@pytest.mark.slow
def test_results_do_not_depend_on_the_workers():
    serial = run()
    assert len({row["chi2"] for row in serial}) == 5
    with ThreadPoolExecutor(3) as threads, ProcessPoolExecutor(2, get_context("spawn")) as pool:
        assert run(threads) == serial == run(pool)


@pytest.mark.slow
def test_an_ensemble_runs_on_dask(dask):
    assert run(dask) == run()


def test_positions_depend_on_neither_lens_nor_sources():
    other = SMALL.with_peak(0.4).with_circular_sources()
    assert np.array_equal(other.galaxies(2).position, SMALL.galaxies(2).position)
    assert not np.array_equal(SMALL.galaxies(1).position, SMALL.galaxies(2).position)


def test_noise_measures_the_scatter_in_the_outskirts():
    truth = np.zeros((40, 50))
    truth[:5] = 1
    maps = truth + np.random.default_rng(0).normal(size=(3, 40, 50)) * (0.1 + truth)
    assert studies.noise(maps, truth) == pytest.approx(0.1, rel=0.06)


def test_verdicts_follow_from_the_checks():
    values = np.append(np.arange(40.0), 900)  # the median is 20, give or take about 3
    good, close, bad = (Check("a", values, high=limit) for limit in (30, 21, 10))
    cases = [good], [good, bad], [bad], [bad, close], [good, close]
    verdicts = "reproduced", "partly", "not reproduced", "not reproduced", "undecided"
    assert tuple(Claim("", checks).verdict for checks in cases) == verdicts
    assert (good.criterion, Check("b", values < 9, 0.6).criterion) == ("≤ 30", "≥ 0.6")


def test_a_pass_counts_only_if_its_control_does_not_pass():
    values = np.arange(40.0)
    earned, hollow = (Check("a", values, high=30, control=values + more) for more in (50, 1))
    assert (earned.outcome, hollow.outcome) == ("passes", "passes")
    assert [Claim("", [each]).verdict for each in (earned, hollow)] == ["reproduced", "undecided"]
    assert [each.record()["control"]["outcome"] for each in (earned, hollow)] == ["fails", "passes"]
    bad = Check("b", values, low=35)
    assert Claim("", [hollow, bad]).verdict == "not reproduced"
    assert Claim("", [earned, hollow, bad]).deciding is bad


def test_a_few_catalogues_give_no_verdict():
    outcomes = [Check("a", np.arange(float(n)), high=30).outcome for n in (2, 5, 6)]
    assert outcomes == ["undecided", "undecided", "passes"]


@pytest.mark.parametrize("yes_or_no", [False, True])
def test_a_value_on_its_limit_is_rarely_decided(yes_or_no):
    samples = np.random.default_rng(0).standard_cauchy((400, 40))
    checks = [Check("", s > 0, 0.5) if yes_or_no else Check("", s, 0) for s in samples]
    assert 0.92 < np.mean([check.outcome == "undecided" for check in checks]) < 0.99
