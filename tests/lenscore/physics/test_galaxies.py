import numpy as np
import pytest
from scipy.integrate import quad

from lenscore.physics import local
from lenscore.physics.galaxies import (
    draw_sources,
    image_statistics,
    moment_exponents,
    source_moment,
)


@pytest.mark.parametrize("width", [0.1, 0.3, 1.0])
def test_sources_and_moments_follow_the_density(width):
    chi = draw_sources(200_000, width, rng=np.random.default_rng(0))
    norm = width**2 * (1 - np.exp(-1 / width**2))
    assert abs(chi).max() < 1
    assert abs(chi.mean()) < 4 * width / np.sqrt(chi.size)
    for order in 2, 4, 6:
        exact = quad(lambda r, n: 2 * r ** (n + 1) * np.exp(-((r / width) ** 2)), 0, 1, (order,))[0]
        assert source_moment(order, width) == pytest.approx(exact / norm, rel=1e-6)
        assert np.mean(abs(chi) ** order) == pytest.approx(exact / norm, rel=0.04)


def test_exponents_are_the_papers():
    assert moment_exponents(0.3) == pytest.approx((0.86, 0.56), abs=0.006)


@pytest.mark.parametrize("g", [0.1, 0.3j, -0.5, 2.5])
def test_image_statistics_match_simulation(g):
    chi = local.image_chi(draw_sources(400_000, 0.3, rng=np.random.default_rng(1)), g + 0j)
    delta = local.distortion(0, g + 0j)
    zeta, variance = image_statistics(0.3)(1 - abs(delta) ** 2)
    assert chi.mean() == pytest.approx(zeta * delta, abs=0.003)
    assert chi.var() == pytest.approx(variance, rel=0.15)  # Eq. (4.9) is a series in small δ
