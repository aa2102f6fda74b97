import numpy as np
import pytest
from helpers import LOPSIDED, OBLONG
from scipy.integrate import quad
from scipy.ndimage import maximum_filter

from lenscore import InputError
from lenscore.physics.galaxies import lensed
from lenscore.physics.grid import Grid
from lenscore.physics.lenses import (
    MERGER,
    MODEL_CLUSTER,
    PAPER_GRID,
    Clumpy,
    Halo,
    MapLens,
    PowerLaw,
)


def test_model_cluster_is_as_described():
    kappa = MODEL_CLUSTER(Grid(41, 41, 0.25).points)[0]
    assert (round(kappa.max(), 2), round(kappa.mean(), 3)) == (1.50, 0.083)
    scaled = MODEL_CLUSTER.with_peak(2.5)(Grid(41, 41, 0.25).points)[0]
    assert scaled == pytest.approx(kappa * 2.5 / kappa.max())


def test_kappa_and_shear_are_derivatives_of_one_potential():
    """Eqs. (2.4) and (2.7) imply ∂κ/∂x + i ∂κ/∂y = ∂γ/∂x − i ∂γ/∂y."""
    dx, dy = (
        (np.array(LOPSIDED(OBLONG.points + step)) - LOPSIDED(OBLONG.points - step)) / 2e-5
        for step in (1e-5, 1e-5j)
    )
    assert dx[0] + 1j * dy[0] == pytest.approx(dx[1] - 1j * dy[1], abs=1e-7)


def test_major_axis_turns_anticlockwise():
    halo, along = Halo(1 + 2j, 1, 0.3, 2, 0.5, 0.6), np.exp(0.6j)
    assert halo(np.array(1 + 2j))[0] == pytest.approx(1)
    assert halo(np.array(1 + 2j + along))[0] == pytest.approx(
        halo(np.array(1 + 2j + 0.5j * along))[0]
    )


def test_images_around_a_mass_are_tangential():
    offsets = 1.5 * np.exp(1j * np.linspace(0, 6, 13))
    positions = 1 - 2j + offsets
    images = lensed(positions, np.zeros(13), *Halo(1 - 2j, 0.8, 0.4, 3)(positions))
    major_axis = np.exp(0.5j * np.angle(images.chi))
    assert abs(images.chi).min() > 0.1
    assert (major_axis * offsets.conj()).real == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("slope", [0.7, 2, 3.5])
def test_power_law_shear_is_mean_kappa_less_kappa(slope):
    mean = quad(lambda r: 2 * r * 0.6 / (r**2 + 0.8**2) ** (slope / 2), 0, 2)[0] / 4
    kappa, gamma = PowerLaw(1j, 0.6, 0.8, slope)(np.array(1j + 2 * np.exp(0.3j)))
    assert kappa == pytest.approx(0.6 / 4.64 ** (slope / 2))
    assert gamma == pytest.approx(-(mean - kappa) * np.exp(0.6j))


def test_map_lens_matches_the_lens_it_was_sampled_from():
    lens = MapLens(LOPSIDED(Grid(300, 341, 0.08).points)[0], 0.08)
    for ours, exact in zip(lens(OBLONG.points), LOPSIDED(OBLONG.points), strict=True):
        assert abs(ours - exact).max() < 4e-3  # the error of the sum at this pixel size
    scaled = lens.with_peak(2)
    assert scaled.averaged(Grid(3, 3, lens.grid.side / 40, lens.centre))[0].max() == pytest.approx(
        2
    )
    assert scaled.gamma == pytest.approx(lens.gamma * scaled.kappa.max() / lens.kappa.max())


@pytest.mark.parametrize(
    "kappa", [np.ones(9), np.full((5, 5), np.nan), np.zeros((5, 5)), np.full((5, 5), 1j)]
)
def test_unusable_maps_are_refused(kappa):
    with pytest.raises(InputError, match="κ map must"):
        MapLens(kappa, 0.1)


def test_the_clumpy_lens_is_critical_and_has_the_shear_of_its_mass():
    lens, fine = Clumpy().with_peak(1.5), Grid(481, 481, 0.05)
    kappa, gamma = lens(fine.points)
    assert lens(Grid(41, 41, 0.25).points)[0].max() == pytest.approx(1.5)
    assert ((1 - kappa) ** 2 < abs(gamma) ** 2).any()
    assert np.sum(kappa == maximum_filter(kappa, 3)) >= 25
    error = abs(MapLens(kappa, 0.05).gamma - gamma)[abs(fine.points) < 5]
    assert np.median(error) < 1e-3


@pytest.mark.parametrize("lens", [MODEL_CLUSTER, MERGER])
@pytest.mark.parametrize("radius", [0.05, 0.3, 2])
def test_another_core_keeps_the_peak_and_the_other_clumps(lens, radius):
    other, points = lens.with_core(radius), PAPER_GRID.points
    assert other(points)[0].max() == pytest.approx(lens(points)[0].max())
    assert other.haloes[0].core == radius and other.haloes[1:] == lens.haloes[1:]
    assert lens.with_core(lens.haloes[0].core).haloes[0].kappa == pytest.approx(
        lens.haloes[0].kappa
    )
