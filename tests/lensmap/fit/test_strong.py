"""Blobs, the lens equation and the images' misfit, against closed forms and differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lenscore.paper.masses import enclosed_mass
from lenscore.physics import Grid
from lenscore.physics.ellipsoid import Ellipsoid
from lensmap.fit.haloes.halo_sum import Fields, HaloSum
from lensmap.fit.strong.blobs import Blobs, DetailedLens
from lensmap.fit.strong.core import einstein_radius
from lensmap.fit.strong.images import REDSHIFT_STEPS, ImageMisfit, Images
from lensmap.fit.strong.lens_equation import find_images
from lensmap.fit.strong.mesh import make_mesh
from lensmap.mapping.measure.line_of_sight import LineOfSight
from lensmap.query.estimates import magnification

BLOBS = Blobs(
    np.array([0.2 - 0.1j, -0.5 + 0.3j, 1.3 + 0.2j, 0.4j]),
    np.array([0.03, 0.4, 0.04, 0.05]),
    np.array([1.0, 0.6, 0.8, -0.3]),
)
POINTS = np.array([0.21 - 0.13j, -0.9 + 0.1j, 0.5 + 0.7j, 0.03 + 0.35j, -0.2 - 0.6j])
SPHERE = Ellipsoid(0.1 - 0.2j, 0, np.array([0.25]), np.array([1e-9]))  # an Einstein radius of 0.5′
WAVES = LineOfSight(np.full(5, 1e-2)).drawn(np.random.default_rng(0))


@pytest.mark.parametrize(
    "fields", [BLOBS.fields, lambda points: (WAVES.deflection(points), *WAVES(points))]
)
def test_the_deflection_has_kappa_and_gamma_for_its_derivatives(fields):
    by_x, by_y = ((fields(POINTS + h)[0] - fields(POINTS - h)[0]) / 2e-6 for h in (1e-6, 1e-6j))
    assert (by_x - 1j * by_y) / 2 == pytest.approx(fields(POINTS)[1], abs=1e-4)
    assert (by_x + 1j * by_y) / 2 == pytest.approx(fields(POINTS)[2], abs=1e-4)


def test_the_quick_ways_agree_with_the_direct_sum():
    grid = Grid(301, 301, 2 / 300, 0.1 + 0.05j)
    exact = BLOBS.fields(grid.points)
    for quick, direct, room in zip(BLOBS.on_grid(grid), exact, (5e-4, 0.02, 0.02), strict=True):
        assert abs(quick - direct).max() < room  # what smoothing by half a pixel does
    radii = np.array([0.15, 0.3, 0.5])
    summed = enclosed_mass(lambda points: BLOBS.fields(points)[1:], 0.1j, radii)
    assert BLOBS.enclosed(0.1j, radii) == pytest.approx(summed, rel=2e-3)
    coarse = Grid(41, 35, 0.2)
    assert BLOBS.painted(coarse, 0.6).sum() * 0.04 == pytest.approx(
        BLOBS.enclosed(0, np.array([9.0]))[0], rel=1e-3
    )


@given(st.floats(0.03, 0.4), st.floats(0, 6.3), st.floats(1, 1.5))
def test_an_isothermal_sphere_has_its_two_images(distance, angle, strength):
    lens, grid = DetailedLens(HaloSum((SPHERE,)), BLOBS[np.arange(0)]), Grid(71, 61, 0.05)
    direction, ring = np.exp(1j * angle), 0.5 * strength
    given = np.array([SPHERE.centre + distance * direction]), np.array([strength])
    (theta,) = find_images(make_mesh(lens, grid, strength), *given, [np.zeros(0, complex)])
    mu = magnification(lens.fields(theta).times(strength))
    bright = np.argsort(-mu * (abs(mu) > 0.01))[[0, -1]]
    assert np.sum(abs(mu) > 0.01) == 2
    assert theta[bright] - SPHERE.centre == pytest.approx(
        direction * (distance + np.array([ring, -ring])), abs=1e-5
    )
    assert mu[bright] == pytest.approx(1 + np.array([ring, -ring]) / distance, rel=1e-3)


def test_the_einstein_radius_of_a_sphere():
    grid = Grid(200, 180, 0.01)
    assert einstein_radius(grid, *SPHERE(grid.points)) == pytest.approx(0.5, rel=2e-3)
    assert einstein_radius(grid, *(0 * each for each in SPHERE(grid.points))) == 0


def test_the_misfit_has_the_right_gradient_and_ignores_a_sheet(monkeypatch):
    images = Images(POINTS, np.array([0, 1, 0, 1, 1]), np.ones(2), 1 + 0 * REDSHIFT_STEPS)

    def misfit(fields, strength, floor):
        return ImageMisfit(images, Fields(*fields), strength, np.linspace(1, 2, 5), floor)

    def cost(heights):
        fields = Blobs(BLOBS.centres, BLOBS.widths, heights * BLOBS.heights).fields(POINTS)
        return misfit(fields, 1 + 0.3 * images.family, 0.1)

    here = cost(np.ones(4))
    moved = [np.sum(cost(1 + 1e-6 * step).residuals ** 2) / 2 for step in np.eye(4)]
    numerical = (np.array(moved) - np.sum(here.residuals**2) / 2) / 1e-6
    assert here.residuals @ here.slopes(BLOBS.each(POINTS)) == pytest.approx(numerical, abs=1e-4)
    alpha, kappa, gamma = plain = BLOBS.fields(POINTS)
    sheeted = 0.9 * POINTS + 0.1 * alpha, 0.9 + 0.1 * kappa, 0.1 * gamma
    # Like the floor, the cap for demagnified images departs from this on purpose.
    monkeypatch.setattr("lensmap.fit.strong.images.LARGEST_EIGENVALUE", np.inf)
    before, after = (misfit(each, np.ones(5), 0).residuals for each in (plain, sheeted))
    assert after == pytest.approx(before)
