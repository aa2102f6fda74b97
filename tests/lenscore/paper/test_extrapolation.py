import numpy as np
import pytest
from helpers import OBLONG

from lenscore import Experiment
from lenscore.paper.extrapolation import extend, fit_profile
from lenscore.physics import local
from lenscore.physics.lenses import PowerLaw


def test_profile_is_recovered_and_extends_the_field():
    true = PowerLaw(0.5 - 1j, 0.5, 0.7, 1.4)
    delta = local.distortion(*true(OBLONG.points))
    fit = fit_profile(delta, OBLONG, true.centre)
    assert (fit.amplitude, fit.core, fit.slope) == pytest.approx((0.5, 0.7, 1.4), rel=1e-3)
    extended, wide = extend(delta, OBLONG, fit)
    assert wide.shape == (81, 65)
    assert extended == pytest.approx(local.distortion(*true(wide.points)), abs=1e-4)


@pytest.mark.slow
def test_extrapolated_mass_is_within_five_percent():
    def ratios(experiment, realisation):
        result = experiment.paper.extrapolated(experiment.galaxies(realisation))
        return experiment.mass_ratio(result, [1, 2, 3])

    assert np.median(Experiment().ensemble(ratios, 20), axis=0) == pytest.approx(1, abs=0.05)
