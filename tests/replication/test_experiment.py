from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

from lenscore import Experiment
from lenscore.physics.grid import Grid
from lenscore.replication import studies
from lenscore.replication.scorecard import Check, Claim

SMALL = Experiment(grid=Grid(15, 21, 0.5), n_galaxies=400, seed=3)


def run(executor=None):
    return SMALL.ensemble(studies.convergence, 5, executor=executor)


def test_results_do_not_depend_on_the_workers():
    serial = run()
    assert len({row["chi2"] for row in serial}) == 5
    with ThreadPoolExecutor(3) as threads, ProcessPoolExecutor(2, get_context("spawn")) as pool:
        assert run(threads) == serial == run(pool)


@pytest.mark.filterwarnings("ignore:Port .* is already in use")
def test_an_ensemble_runs_on_dask():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        assert run(client.get_executor()) == run()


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
    good, bad = Check("a", np.array([1, 2, 90]), high=2), Check("b", np.array([True, False]), 0.6)
    verdicts = [Claim("", checks).verdict for checks in ([good], [good, bad], [bad])]
    assert verdicts == ["reproduced", "partly", "not reproduced"]
    assert (good.criterion, bad.criterion) == ("≤ 2", "≥ 0.6")
