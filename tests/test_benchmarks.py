"""The benchmarks that reach into the fit, at their smallest, so that they keep up with it."""

import numpy as np
import photometric
import pytest
import sampler

pytestmark = pytest.mark.slow


def test_the_fits_sheet_lies_within_the_sampled_posterior():
    _, mean, spread, fitted, _ = sampler.compared(0, steps=200)
    assert abs(float(fitted) - float(mean.split()[0])) < float(spread)


def test_every_way_to_give_redshifts_weighs_the_same_cluster():
    found = np.array(photometric.measure(0, z_lens=0.3, outliers=0, seed=1, draws=0))
    inner_masses = found[:, 0, 0]
    assert inner_masses == pytest.approx(inner_masses[0], rel=0.1)
