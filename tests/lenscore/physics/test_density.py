import numpy as np
import pytest
from astropy import constants, units

from lenscore.physics.density import critical_density


def test_critical_density_is_the_printed_formula_in_astropys_units():
    d_lens, d_source, d_between = np.array([950, 1700, 1050]) * units.Mpc
    expected = constants.c**2 / (4 * np.pi * constants.G) * d_source / (d_lens * d_between)
    found = critical_density(950, 1050 / 1700)
    assert found == pytest.approx(expected.to_value("Msun/Mpc2"), rel=1e-9)
