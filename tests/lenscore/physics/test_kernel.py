import numpy as np
import pytest
from helpers import LOPSIDED, direct_kernel

from lenscore.physics.grid import Grid
from lenscore.physics.kernel import kappa_from_shear, shear_from_kappa


@pytest.mark.parametrize("shape", [(9, 9), (12, 12), (7, 16), (14, 5), (2, 3)])
@pytest.mark.parametrize("window_size", [0, 0.5])
def test_fft_equals_direct_sum(shape, window_size):
    grid = Grid(shape[1], shape[0], 0.37)
    kappa, real, imaginary = np.random.default_rng(1).normal(size=(3, *shape))
    gamma = real + 1j * imaginary
    forward = direct_kernel(grid) @ kappa.ravel()
    backward = direct_kernel(grid, window_size).conj() @ gamma.ravel()
    assert abs(shear_from_kappa(kappa).ravel() - forward).max() < 1e-10
    assert abs(kappa_from_shear(gamma, window_size=window_size).ravel() - backward).max() < 1e-10


def test_shear_converges_to_closed_form():
    errors = []
    for pixel in 0.2, 0.1, 0.05:
        grid = Grid.covering(40, 48, pixel)  # wide, so that the mass outside hardly matters
        kappa, gamma = LOPSIDED(grid.points)
        errors.append(abs(shear_from_kappa(kappa) - gamma)[abs(grid.points) < 4].max())
    assert errors[0] > 3 * errors[1] > 9 * errors[2]  # second order would give 4
    assert errors[2] < 2e-3


def test_shear_turned_by_45_degrees_is_pure_b_mode():
    kappa, gamma = LOPSIDED(Grid(201, 161, 0.125).points)
    modes = kappa_from_shear(1j * gamma)
    assert abs(modes.imag - kappa).max() < 0.02
    assert abs(modes.real).max() < 0.01  # the error of the sum at this pixel size
