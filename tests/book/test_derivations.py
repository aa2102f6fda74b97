"""The checks of the folded derivations in §2 and §3, as the default run records them."""

import json

import pytest

from lensbook.chapter.story import DEFAULT_RESULTS

RESULTS = json.loads(DEFAULT_RESULTS.read_bytes())["results"]


@pytest.mark.parametrize("equation", ["eq_2_16", "eq_2_20"])
def test_an_identity_holds_to_rounding(equation):
    assert RESULTS[equation]["difference"] < 1e-12


def test_the_error_of_the_distortion_shrinks_as_derived():
    """The scatter of 500 groups is known to about 3%, and the derivation is of first order."""
    factors = RESULTS["eq_2_23"]
    assert factors["simulated"] == pytest.approx(factors["closed_form"], rel=0.05)
    assert factors["power_law"] < factors["closed_form"]


def test_the_window_is_a_gaussian_filter():
    """A sum over pixels of s/10 errs at second order, which is a part in a hundred."""
    assert RESULTS["eq_3_7"]["mismatch"] < 0.01
