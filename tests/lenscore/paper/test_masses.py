import numpy as np
import pytest

from lenscore.paper.masses import enclosed_mass, lifting_sheet
from lenscore.physics.lenses import Halo


def test_enclosed_mass_matches_closed_form():
    radii, s, t = np.array([0.5, 1, 3]), 0.4, 2.0
    exact = 2 * np.pi * (np.hypot(s, radii) - s - np.hypot(t, radii) + t) / (1 / s - 1 / t)
    assert enclosed_mass(Halo(1 - 1j, 1, s, t), 1 - 1j, radii) == pytest.approx(exact)


def test_the_lifting_sheet_is_the_papers_for_its_lowest_point():
    assert lifting_sheet(np.array([1.2, -0.2])) == pytest.approx(0.17, abs=0.005)
