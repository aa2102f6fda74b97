"""A lens's answers against an off-centre isothermal sphere, and against direct calculations."""

from dataclasses import replace

import numpy as np
import pytest
from astropy import constants, units
from mock_catalogs import on_sky
from mock_lenses import (
    BLOBS,
    CENTRE,
    FACTORS,
    LUMPY,
    NFW,
    RADIUS,
    SCATTER,
    Z_LENS,
    distance,
    einstein_radius,
    lens_of,
    scaled_draws,
    sphere,
)

from lenscore import DataWarning, InputError
from lensmap.fit.haloes.halo_sum import HaloSum
from lensmap.fit.strong.blobs import Blobs
from lensmap.fit.strong.lens_equation import refined

SPHERE = lens_of(scaled_draws(sphere()))
POINTS = np.array([1.3 + 0.2j, 0.5 - 0.2j, -1 + 1j])
TURN = np.exp(0.7j)


def places(table):
    return np.array(table["x"] + 1j * table["y"])


@pytest.mark.parametrize("lens", [NFW, sphere(), LUMPY.best.haloes, BLOBS])
def test_the_deflection_is_the_gradient_of_the_potential(lens):
    def potential(at):
        return lens.each_potential(at).sum(axis=1) if lens is BLOBS else lens.potential(at)

    slopes = [(potential(POINTS + h) - potential(POINTS - h)) / 2e-5 for h in (1e-5, 1e-5j)]
    alpha = lens.fields(POINTS).alpha if lens is BLOBS else lens.deflection(POINTS)
    assert slopes[0] + 1j * slopes[1] == pytest.approx(alpha, abs=1e-7)


def test_all_draws_at_once_equal_each_alone():
    odd = HaloSum(()), HaloSum((NFW, NFW, replace(NFW, centre=0.1j)), -0.2)
    draws = replace(LUMPY, haloes=(*odd, *LUMPY.haloes[2:]))
    together = np.array(draws.fields(POINTS))
    for number in range(4):  # the blobs are summed in single precision
        assert together[:, number] == pytest.approx(
            np.array(draws[number].fields(POINTS)), abs=1e-6
        )


def test_a_sphere_at_three_redshifts():
    z = [1, 2.5, 9]
    table = SPHERE.predict(POINTS.real, POINTS.imag, z)
    offset = POINTS - CENTRE
    ratio = np.array([einstein_radius(each) for each in z]) / abs(offset)
    assert table["kappa"] == pytest.approx(ratio / 2)
    assert table["kappa_error"] == pytest.approx(SCATTER * ratio / 2)
    gamma = table["gamma1"] + 1j * table["gamma2"]
    assert gamma == pytest.approx(-ratio / 2 * offset / offset.conj())
    assert table["alpha1"] + 1j * table["alpha2"] == pytest.approx(60 * ratio * offset)
    assert table["parity"] * table["magnification"] == pytest.approx(1 / (1 - ratio))
    assert list(table["parity"]) == [1, -1, 1]
    drawn = 1 / (1 - FACTORS[:, None] * ratio)
    assert SPHERE.draws(POINTS.real, POINTS.imag, z).magnification == pytest.approx(drawn)
    assert table["magnification_low"] == pytest.approx(abs(drawn).min(axis=0))
    assert table["magnification_high"] == pytest.approx(abs(drawn).max(axis=0))


def test_many_sources_keep_their_order():
    x = np.linspace(-2, 2, 4500)
    kappa = RADIUS / 2 / abs(x + 1j - CENTRE)
    assert np.allclose(SPHERE.predict(x, 1)["kappa"], kappa)


def test_a_spheres_counter_image_and_its_delay():
    radius, outer, error = einstein_radius(2), 0.6, 0.2 / 60
    given = CENTRE + outer * TURN
    seen, other = SPHERE.counter_images(given.real, given.imag, 2, error=0.2)
    inner = 2 * radius - outer
    assert places(other) == pytest.approx(CENTRE - inner * TURN, abs=1e-6)
    assert (other["magnification"], other["parity"]) == pytest.approx(
        (inner / (radius - inner), -1)
    )
    assert (seen["given"], seen["delay"], seen["delay_error"]) == (True, 0, 0)
    assert seen["position_error1"] == pytest.approx(0.2)

    scale = (1 + Z_LENS) * distance(Z_LENS) * distance(2) / distance(Z_LENS, 2) / constants.c
    days = scale.to_value("day") * units.arcmin.to("rad") ** 2
    assert other["delay"] == pytest.approx(days * (outer**2 - inner**2) / 2, rel=1e-5)
    changes = 2 * inner * radius * SCATTER, 2 * radius * error
    assert other["delay_error"] == pytest.approx(days * np.hypot(*changes), rel=1e-3)
    moves = 2 * radius * SCATTER, error, error * inner / outer
    assert other["position_error"] == pytest.approx(60 * np.linalg.norm(moves), rel=1e-3)


def test_first_order_errors_match_solving_each_draw():
    draws = scaled_draws(NFW, blobs=BLOBS, sheet=0.05, factors=1 + (FACTORS - 1) / 10)
    given = np.array([CENTRE + 0.12 + 0.3j])
    table = lens_of(draws).counter_images(given.real, given.imag, error=0)[1:]
    solved = []
    for lens in (draws[0], draws[1]):
        source = np.repeat(given - lens.fields(given).alpha, len(table))
        solved.append(refined(lens.fields, places(table), source, np.ones(len(table)), 0.1))
    positions, mu = zip(*solved, strict=True)
    assert len(table) >= 2
    assert table["position_error"] == pytest.approx(30 * abs(np.subtract(*positions)), rel=0.02)
    assert table["magnification_high"] == pytest.approx(np.abs(mu).max(axis=0), rel=1e-3)


def test_a_spheres_critical_curve_and_caustic():
    curve, caustic = SPHERE.critical_curves(3)[0], SPHERE.caustics(3)[0]
    assert curve.meta["kind"] == "tangential" and places(curve)[0] == places(curve)[-1]
    assert abs(places(curve) - CENTRE) == pytest.approx(einstein_radius(3), abs=0.01 / 60)
    assert abs(places(caustic) - CENTRE).max() < 0.01 / 60
    assert SPHERE.critical_curves(0.2) == []


GALAXY = CENTRE + 1.3 * TURN
WIDTHS = np.array([0.15, 0.45, 1.35]) / 60


@pytest.mark.parametrize(
    "draws",
    [
        scaled_draws(sphere(), sphere(GALAXY, 1 / 60)),
        scaled_draws(sphere(), blobs=Blobs(np.full(3, GALAXY), WIDTHS, 0.02 / WIDTHS)),
    ],
)
def test_a_cross_around_a_small_galaxy_is_found_from_each_image(draws):
    lens = lens_of(draws)
    source = GALAXY - RADIUS * TURN + 0.03 / 60
    starts = GALAXY + 1.5 / 60 * TURN * 1j ** np.arange(4)
    cross, _ = refined(draws.best.fields, starts, np.full(4, source), np.ones(4), 0.005)
    assert np.unique(cross.round(4)).size == 4
    table = lens.counter_images(cross.real, cross.imag)
    for number in range(4):
        found = places(table[table["source"] == number])
        assert abs(found[:, None] - cross).min(axis=0).max() < 1e-5
    assert any(0.5 < 60 * abs(places(c) - GALAXY).mean() < 3 for c in lens.critical_curves())


def test_the_sky_and_other_units_give_the_same():
    expected = SPHERE.predict(POINTS.real, POINTS.imag, 2)["alpha1"]
    on_the_sky = lens_of(SPHERE.model, tangent_point=(0.01, -60.0), unit=60)
    sky = on_sky(POINTS, 0.01, -60)
    in_pixels = lens_of(SPHERE.model, unit=0.01)
    for table in (
        on_the_sky.predict(sky.ra.deg, sky.dec.deg, 2),
        on_the_sky.predict(sky.ra.to("hourangle"), sky.dec.to("rad"), 2),
        in_pixels.predict(100 * POINTS.real, 100 * POINTS.imag, 2),
        in_pixels.predict(60 * POINTS.real * units.arcsec, POINTS.imag * units.arcmin, 2),
    ):
        assert table["alpha1"] == pytest.approx(expected, abs=1e-4)
    assert places(table) == pytest.approx(100 * POINTS)
    images = on_the_sky.counter_images(sky.ra[1], sky.dec[1], 2)
    truth = on_sky(places(SPHERE.counter_images(0.5, -0.2, 2)), 0.01, -60)
    assert images["ra"] == pytest.approx(truth.ra.deg, abs=1e-7)
    with pytest.raises(InputError, match="give RA and Dec in degrees"):
        on_the_sky.predict(sky.dec.deg, sky.ra.deg, 2)


def test_the_foreground_is_not_lensed_and_the_outside_is_flagged():
    with pytest.warns(DataWarning, match="2 of 3 positions lie outside"):
        table = SPHERE.predict([1, 2.8, 0], [0, 0, 2.5], [0.1, Z_LENS, 2])
    assert list(table["constrained"]) == [True, False, False]
    assert list(table["magnification_high"][:2]) == [1, 1]
    (alone,) = SPHERE.counter_images(0.8, -0.3, 0.1)
    assert (alone["magnification"], alone["delay"]) == (1, 0)


def test_a_lens_without_a_redshift_has_only_its_own_plane():
    lens = lens_of(SPHERE.model, z_lens=None)
    assert lens.predict(1.7, -0.3)["kappa"] == pytest.approx([RADIUS / 2])
    assert len(lens.counter_images(1.2, -0.3, delays=False)) == 2
    for ask in (lambda: lens.predict(1, 1, 2), lambda: lens.counter_images(1, 1)):
        with pytest.raises(InputError, match="remake it with --z-lens"):
            ask()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, np.nan], 0, 2), "row 2 of 2 has no position"),
        ((np.ma.array([0, 1], mask=[1, 0]), 0, 2), "row 1 of 2 has no position"),
        ((0, 0, [2, -99, 0]), r"row 2 of 3 \(the first of 2 such\) has no z"),
        (([0, 1], [0, 1], [1, 2, 3]), "one for each source"),
        (("here", 0, 2), "must be a number"),
        ((1 * units.kpc, 0, 2), "not convertible"),
        ((np.zeros((2, 2)), 0, 2), "flatten"),
        (([], [], 2), "empty"),
        ((1e300, 0, 2), "check its unit"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        SPHERE.predict(*arguments)
