"""The fit with blobs, against dense linear algebra and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lenscore.physics import Grid
from lensmap.fit.haloes.model import HaloPrior, MassModel
from lensmap.fit.strong.close_pairs import ClosePairs
from lensmap.fit.strong.deflectors import Deflector, suspected
from lensmap.fit.strong.fitting import SETTLED, fit_jointly, widened
from lensmap.fit.strong.image_term import ImageTerm
from lensmap.fit.strong.images import ARCSEC, REDSHIFT_STEPS, Images
from lensmap.fit.strong.joint import Joint
from lensmap.fit.strong.laplace import Laplace, Trial
from lensmap.fit.strong.layout import lay_out
from lensmap.fit.strong.marginal import Marginal
from lensmap.fit.strong.smooth import Smooth

POSITIONS = np.array([0.5 + 0.1j, -0.3 - 0.2j, 0.1 + 0.45j, -0.2 + 0.4j, 0.25 - 0.5j])
UNKNOWN = 1.2 + 0.05 * REDSHIFT_STEPS
IMAGES = Images(POSITIONS, np.array([0, 0, 0, 1, 1]), np.array([1.5, np.nan]), UNKNOWN)


@pytest.fixture(scope="module")
def point():
    model = MassModel(HaloPrior(0j, 4.0, 0.2), "NFW", (), {}).with_halo(0.05 - 0.02j)
    model = model.changed({(0, "stretch1"): 0.5}).on_sheet(0.05)
    smooth = Smooth(model).with_deflectors((Deflector(0.4 + 0.2j, 0.03, 1.5),))
    layout = lay_out(IMAGES, model.lens, Grid(21, 17, 0.2))
    term = ImageTerm(IMAGES, 2 * ARCSEC, np.linspace(0.5, 1, 5), 0.05, ClosePairs.among(IMAGES))
    start = Joint.of((term,), smooth, layout).start()
    return start.moved(np.random.default_rng(0).normal(0, 0.2, start.values.size))


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(2, 12), st.integers(2, 12))
def test_both_forms_of_the_marginal_are_the_dense_posterior(residuals, parameters):
    slopes = np.random.default_rng(0).normal(size=(residuals, parameters))
    covariance = np.linalg.inv(np.eye(parameters) + slopes.T @ slopes)
    marginal = Marginal(slopes)
    assert marginal.covariance_times(np.eye(parameters)) == pytest.approx(covariance)
    assert marginal.variances == pytest.approx(covariance.diagonal())
    assert marginal.log_determinant == pytest.approx(-np.linalg.slogdet(covariance)[1])
    (leverage,) = marginal.leverage(np.arange(residuals)[None])
    assert leverage == pytest.approx(slopes @ covariance @ slopes.T)
    draws = marginal.drawn(np.random.default_rng(1), 20_000)
    assert np.cov(draws) == pytest.approx(covariance, abs=0.04)


@pytest.mark.parametrize("with_a_pair", [False, True])
def test_the_gradient_is_that_of_the_cost_with_its_determinant(point, with_a_pair):
    if with_a_pair:
        pairs = ClosePairs(np.array([[3], [4]]), POSITIONS[4:] - POSITIONS[3])
        terms = (replace(point.joint.terms[0], pairs=pairs),)
        point = replace(point, joint=replace(point.joint, terms=terms))
    laplace = Laplace(point)
    start = Trial(laplace, point)
    for direction in np.random.default_rng(1).normal(size=(4, point.values.size)):
        ahead, behind = (Trial(laplace, point.moved(h * direction)).cost for h in (1e-5, -1e-5))
        assert start.gradient @ direction == pytest.approx((ahead - behind) / 2e-5, rel=2e-3)


def test_the_covariance_is_the_inverse_of_the_whole_curvature(point):
    laplace = Laplace(point)
    widths = point.joint.widths
    slopes = np.hstack([laplace.marginal.slopes / widths[point.joint.blobs], laplace.slopes])
    curvature = slopes.T @ slopes + np.diag(widths**-2)
    vector = np.random.default_rng(2).normal(size=widths.size)
    assert laplace.covariance_times(curvature @ vector) == pytest.approx(vector, abs=1e-6)
    expected = np.linalg.slogdet(curvature * np.outer(widths, widths))[1]
    assert laplace.log_determinant == pytest.approx(expected)


def test_the_occam_term_follows_the_true_determinant(point):
    """For images that are fitted, with no haloes to share their modes."""
    term = point.joint.terms[0]
    fields, own = point.arguments[0]

    def half_log_determinant(fields):
        misfit = term.misfit(fields, own)
        vars(misfit)["scatter"] = np.zeros((5, 2, 1))
        return Marginal(misfit.slopes(point.joint.basis)).log_determinant / 2

    misfit = term.misfit(fields, own)
    vars(misfit)["scatter"] = np.zeros((5, 2, 1))
    occam = term.occam(
        fields, own, Marginal(misfit.slopes(point.joint.basis)).leverage, np.zeros(10)
    )
    nearby = fields._replace(kappa=fields.kappa + 1e-4, gamma=fields.gamma * (1 + 2e-4j))
    expected = half_log_determinant(nearby) - half_log_determinant(fields)
    assert abs(expected) > 1e-5
    assert occam(nearby, own).sum() == pytest.approx(expected, rel=0.01)


def test_the_final_lens_is_the_optimum_under_the_prior_that_gives_its_errors(point):
    def gain_left(laplace):
        trial = Trial(laplace, laplace.point)
        return -trial.gradient @ trial.newton_step / 2

    first = fit_jointly(point)
    final = widened(first)
    assert np.all(final.point.joint.spreads > first.point.joint.spreads)
    assert final.evidence == first.evidence
    not_moved = Laplace(replace(final.point, values=first.point.values))
    assert gain_left(final.laplace) < SETTLED / 10 < gain_left(not_moved)


def with_family(offsets):
    positions = np.append(POSITIONS, 0.8 - 0.3j + np.array(offsets) * ARCSEC)
    family = np.append(IMAGES.family, [2] * len(offsets))
    return replace(IMAGES, positions=positions, family=family, strength=np.array([1.5, 1, 1.3]))


def test_a_galaxy_is_suspected_inside_a_cross_and_not_beside_an_arc():
    cross = 1.3 * np.exp(1j * np.array([0.2, 1.5, 3.0, 4.9]))
    (found,) = suspected(with_family([*cross, 25]))
    assert found.seed == pytest.approx(0.8 - 0.3j) and found.radius == pytest.approx(1.3 * ARCSEC)
    assert suspected(with_family(3 * np.exp(1j * np.array([0.1, 0.7, 1.4])))) == ()
    assert suspected(with_family([-1, 0, 1])) == ()


def test_a_lopsided_cross_gets_one_galaxy():
    around_the_galaxy = [-2.86 + 2.6j, 1.67 - 0.65j, 1.67 - 0.12j, -0.39 - 1.06j]
    (found,) = suspected(with_family(around_the_galaxy))
    assert abs(found.seed - (0.8 - 0.3j)) < found.radius


def test_a_galaxy_is_expected_to_be_stripped_in_a_cluster_and_not_alone():
    cross = 1.3 * np.exp(1j * np.array([0.2, 1.5, 3.0, 4.9]))
    (in_cluster,) = suspected(with_family(cross))
    (alone,) = suspected(Images(cross * ARCSEC, np.zeros(4, int), np.array([1.3]), UNKNOWN))
    usual = np.zeros(6)
    assert in_cluster.halo(usual).cores[-1] < 10 * in_cluster.radius < alone.halo(usual).cores[-1]
