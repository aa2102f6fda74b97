import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from lenscore.physics import local


def disc(low, high):
    return st.builds(lambda r, t: r * np.exp(1j * t), st.floats(low, high), st.floats(0, 6.28))


kappas = st.floats(-0.5, 3).filter(lambda kappa: abs(kappa - 1) > 0.02)


@given(kappas, disc(0.01, 1.5), disc(0, 0.9))
def test_chi_follows_from_mapping_second_moments(kappa, gamma, chi):
    moments = np.array([[1 + chi.real, chi.imag], [chi.imag, 1 - chi.real]])
    a = np.array([[1 - kappa - gamma.real, -gamma.imag], [-gamma.imag, 1 - kappa + gamma.real]])
    assume(abs(np.linalg.det(a)) > 0.01)
    g, source = local.reduced_shear(kappa, gamma), local.chi_from_moments(a @ moments @ a.T)
    assert local.source_chi(chi, g) == pytest.approx(source, abs=1e-9)
    assert local.image_chi(source, g) == pytest.approx(chi, abs=1e-6)
    assert local.jacobian_determinant(kappa, gamma) == pytest.approx(np.linalg.det(a))
    assert local.parity(kappa, gamma) == np.sign(np.linalg.det(a))


@given(disc(0.01, 5))
def test_g_and_its_inverse_give_the_same_distortion(g):
    assert local.distortion(0, g) == pytest.approx(local.distortion(0, 1 / np.conj(g)))
    assert local.distortion(0, g) == pytest.approx(local.image_chi(0j, g))


@given(kappas, disc(0, 1.5), st.floats(-2, 0.9))
def test_any_mass_sheet_gives_the_same_distortion(kappa, gamma, sheet):
    moved = local.add_mass_sheet(kappa, sheet)
    assert local.distortion(moved, (1 - sheet) * gamma) == pytest.approx(
        local.distortion(kappa, gamma)
    )
    assert local.sheet_between(kappa, moved) == pytest.approx(sheet, abs=1e-9)


@given(kappas, disc(0.01, 1.5))
def test_parity_picks_the_branch_that_returns_the_shear(kappa, gamma):
    delta, sign = local.distortion(kappa, gamma), local.parity(kappa, gamma)
    assert local.shear_from_distortion(delta, kappa, sign) == pytest.approx(gamma, abs=1e-6)


def test_no_distortion_is_no_shear():
    assert local.shear_from_distortion(0j, 0.3, 1) == 0


@given(st.floats(0.01, 1), st.floats(0, 3.14))
def test_chi_and_epsilon_of_one_ellipse(ratio, angle):
    phase = np.exp(2j * angle)
    chi, epsilon = phase * (1 - ratio**2) / (1 + ratio**2), phase * (1 - ratio) / (1 + ratio)
    assert local.chi_from_epsilon(epsilon) == pytest.approx(chi)
    assert local.epsilon_from_chi(chi) == pytest.approx(epsilon)


def test_noisy_shapes_are_not_folded_back():
    assert local.chi_from_epsilon(1.6j) == pytest.approx(1j)
    assert local.epsilon_from_chi(1.1j) == pytest.approx(1.1j)
