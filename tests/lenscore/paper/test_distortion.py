from dataclasses import replace

import numpy as np
import pytest
from helpers import LOPSIDED
from hypothesis import given
from hypothesis import strategies as st

from lenscore import Experiment
from lenscore.paper.distortion import estimate_distortion, solve_distortion
from lenscore.paper.linear import mean_chi
from lenscore.physics import local
from lenscore.physics.galaxies import draw_sources
from lenscore.physics.grid import Grid

EXPERIMENT = Experiment(LOPSIDED.with_peak(1.6), Grid(21, 27, 0.25), 1092)  # the paper's density
GALAXIES = replace(EXPERIMENT.galaxies(), weight=np.random.default_rng(0).uniform(0.5, 2, 1092))
CUTOFF = 3e-5  # the most that leaving out galaxies beyond 3.5 smoothing lengths may do


def all_weights(lengths):
    distance2 = abs(EXPERIMENT.grid.points[..., None] - GALAXIES.position) ** 2
    excess = distance2 - distance2.min(axis=2, keepdims=True)
    weights = GALAXIES.weight * np.exp(-excess / lengths[..., None] ** 2)
    return weights / weights.sum(axis=2, keepdims=True)


def lengths_from_row_below(rule):
    return np.vstack([np.full(rule.shape[1], 0.3), rule[:-1]])


@pytest.mark.parametrize("length", [0.2, None])
def test_mean_chi_equals_the_sum_over_all_galaxies(length):
    mean = mean_chi(GALAXIES, EXPERIMENT.grid, smoothing=length or 0.3, adaptive=not length)
    adaptive = lengths_from_row_below(0.3 * (1.05 - abs(mean)) ** 0.75)
    weights = all_weights(np.full(mean.shape, length) if length else adaptive)
    assert abs(mean - weights @ GALAXIES.chi).max() < CUTOFF


@pytest.mark.parametrize("length", [0.3, None])
def test_distortion_solves_the_weighted_equation(length):
    delta = estimate_distortion(
        GALAXIES, EXPERIMENT.grid, smoothing=length or 0.3, adaptive=not length
    )
    adaptive = lengths_from_row_below(1.8 / 40**0.5 * (1.05 - abs(delta) ** 2) ** 0.75)
    weights = all_weights(np.full(delta.shape, length) if length else adaptive)
    chi = local.capped(GALAXIES.chi, 0.999)
    terms = (chi - delta[..., None]) / (1 - (delta[..., None] * chi.conj()).real)
    assert abs((weights * terms).sum(axis=2)).max() < CUTOFF


@given(st.integers(0, 999), st.integers(1, 40), st.floats(0, 0.8))
def test_undoing_the_estimate_leaves_sources_unaligned(seed, count, g):
    chi = local.image_chi(draw_sources(count, 0.3, rng=np.random.default_rng(seed)), g * 1j)
    (delta,) = solve_distortion(chi, np.ones(count), np.array([0]))
    assert abs(local.source_chi(chi, local.epsilon_from_chi(delta)).mean()) < 1e-6


def test_a_tiny_smoothing_length_gives_the_nearest_galaxy():
    nearest = abs(EXPERIMENT.grid.points[..., None] - GALAXIES.position).argmin(axis=2)
    mean = mean_chi(GALAXIES, EXPERIMENT.grid, smoothing=1e-4, adaptive=False)
    assert mean == pytest.approx(GALAXIES.chi[nearest])
