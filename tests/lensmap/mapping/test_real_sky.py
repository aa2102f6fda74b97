"""Faint clusters, wrong centres, missing cores, members, and structure along the line of sight."""

import warnings
from functools import partial

import numpy as np
import pytest
from astropy import units
from astropy.table import Table
from colossus.cosmology import cosmology
from colossus.halo.mass_defs import changeMassDefinition
from mock_catalogs import QUICK, sky_mock

from lensbook.mocks.catalogues import measured_shapes, square_field
from lensbook.mocks.population import MockCluster, nfw_halo
from lenscore import DataWarning, InputError, make_map, read_catalog, read_map
from lenscore.physics import Galaxies
from lenscore.physics.lenses import Cluster
from lensmap.catalog import distances
from lensmap.fit import choose_field, fit_model
from lensmap.mapping.measure.line_of_sight import LineOfSight

CENTRE = 0.7 - 0.4j
HALO = nfw_halo(CENTRE, 0, 1e15, 4, 0.3)
MERGER = Cluster((HALO, nfw_halo(CENTRE - 2 + 1j, 0, 6e14, 4, 0.3)))
weigh = partial(make_map, unit="arcmin", z_lens=0.3, z_source=2, realisations=0)


def field(lens=HALO, seed=0, count=3000, side=12, widths=()):
    return square_field(lens, np.random.default_rng(seed), count, side, *widths)


def called_a_merger(lens, seed):
    return "looks like a merger" in weigh(field(lens, seed), method="linear").summary()


def true_masses(radii):
    return MockCluster({}, (HALO,), 0.3, 0, 0).masses(np.array(radii))


@pytest.mark.slow
def test_masses_grow_smoothly_from_an_empty_field_to_a_clear_cluster():
    masses = np.geomspace(3e13, 5e14, 12)
    given = {"radii": [2, 4, 6], "centre": (CENTRE.real, CENTRE.imag)}
    found = [weigh(field(nfw_halo(CENTRE, 0, m, 4, 0.3), 1, 2500, 15), **given) for m in masses]
    assert (found[0].info["haloes"], found[-1].info["haloes"]) == (0, 1)
    profiles = np.array([each.apertures["mass"] for each in found])
    assert np.all(np.diff(profiles, prepend=0) > 0)
    assert np.abs(np.diff(profiles[:, -1])).max() < 0.3 * profiles[-1, -1]


@pytest.mark.slow
@pytest.mark.parametrize("centre", [None, (1, -2)])
def test_an_empty_field_has_no_cluster_and_no_significant_mass(centre):
    nothing = field(lambda points: (0 * points.real, 0 * points), 4)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* reach beyond the data")  # noise may peak at the edge
        result = weigh(nothing, radii=[1, 2], realisations=12, centre=centre)
    assert not result.info["haloes"] and not result.info["significant"]
    assert np.all(abs(result.apertures["mass"]) < 2 * result.apertures["mass_error"])


@pytest.mark.slow
def test_the_evidence_sets_the_number_of_haloes():
    places = [x + 1j * (y + x / 9) for x in (-9, -3, 3, 9) for y in (-5, 5)]
    lens = Cluster(tuple(nfw_halo(place, 0, 4e14, 4, 0.3) for place in places))
    galaxies = read_catalog(field(lens, 0, 6000, 24, (0.11, 0))).galaxies
    found = np.array(
        [h.centre for h in fit_model(galaxies, choose_field(galaxies)).best.model.haloes]
    )
    assert found.size <= 10 and all(abs(found - place).min() < 0.2 for place in places)


@pytest.mark.slow
@pytest.mark.parametrize("offset", [1j, -2.5])
def test_a_wrong_centre_is_reported_and_keeps_the_apertures(offset):
    right, place = weigh(field(), centre=(CENTRE.real, CENTRE.imag)), CENTRE + offset
    with pytest.warns(DataWarning, match=r"centred ([\d.]+)′ from --centre") as caught:
        wrong = weigh(field(), centre=(place.real, place.imag), radii=[1])
    assert float(str(caught[0].message).split()[4][:-1]) == pytest.approx(abs(offset), abs=0.15)
    assert wrong.info["m200c"] == pytest.approx(right.info["m200c"], rel=0.2)
    assert wrong.info["centre_x"] + 1j * wrong.info["centre_y"] == pytest.approx(place)
    assert wrong.apertures["mass"][0] < 0.8 * true_masses([1.0])[0]


@pytest.mark.slow
def test_a_catalogue_without_its_core_is_weighed_by_the_galaxies_around_it():
    table = Table(field(seed=1, widths=(0.11, 0)))
    result = weigh(table[abs(table["x"] + 1j * table["y"] - CENTRE) > 2])  # and does not warn
    (peak,) = result.peaks
    assert abs(peak["x"] + 1j * peak["y"] - CENTRE) < 0.5
    radii, masses = result.apertures["radius"], np.array(result.apertures["mass"])
    assert radii[0] >= 2 and masses == pytest.approx(true_masses(radii), rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["likelihood", "linear"])
def test_members_are_fitted_unless_a_boost_is_given(method, request):
    rng, radius = np.random.default_rng(2), np.linspace(0, 9, 37)
    places = (12 * (rng.random(8000) - 0.5)).view(complex)
    places = places[rng.random(4000) < 1 / (1 + abs(places - CENTRE) ** 2 / 4)]
    shapes = measured_shapes(0 * places.real, 0 * places, rng, 0.11, 0)
    members = {"x": places.real, "y": places.imag, "g1": shapes.real, "g2": shapes.imag}
    clean, options = field(count=4000, widths=(0.11, 0)), {"radii": [2], "method": method}
    mixed = {name: np.append(clean[name], members[name]) for name in clean}
    diluted = weigh(mixed, boost="off", **options)
    fitted = weigh(mixed, **options)
    restored = weigh(
        mixed, boost={"radius": radius, "boost": 1 + 1 / (1 + radius**2 / 4)}, **options
    )
    mass = weigh(clean, **options).apertures["mass"][0]
    assert diluted.apertures["mass"][0] < 0.85 * mass
    assert restored.apertures["mass"][0] == pytest.approx(mass, rel=0.07)
    inner_share = 1 - 1 / (1 + 4 * np.log(1.25))  # of that profile, within 1′
    assert abs(fitted.info["member_share"] - inner_share) < 3 * fitted.info["member_share_error"]
    assert "member_share" not in restored.info and "member_share" not in diluted.info
    assert fitted.apertures["mass"][0] > diluted.apertures["mass"][0] + 0.05 * mass
    reason = "with members that reach so far out, the fitted mass is still 8–10% low"
    request.applymarker(pytest.mark.xfail(strict=True, reason=reason))
    assert fitted.apertures["mass"][0] == pytest.approx(mass, rel=0.07)


@pytest.mark.slow
def test_a_merger_is_called_one():
    assert all(called_a_merger(MERGER, seed) for seed in range(4))
    assert not any(called_a_merger(HALO, seed) for seed in range(4))


@pytest.mark.parametrize("z", [0.2, 0.6])
def test_the_other_halo_masses_are_those_of_colossus(z, tmp_path):
    table = field(nfw_halo(CENTRE, 0, 6e14, 5, z), 0, 600, 8, (0.05, 0))
    weigh(table, z_lens=z, cosmology=(67, 0.35), method="linear").write(tmp_path / "map.fits")
    info = read_map(tmp_path / "map.fits").info
    given = {"H0": 67, "Om0": 0.35, "sigma8": 0.8, "ns": 0.96, "Ob0": 0.05, "relspecies": False}
    h = cosmology.setCosmology("flat", given, persistence="").h
    for name in "500c", "200m":
        theirs = changeMassDefinition(info["m200c"] * h, info["concentration"], z, "200c", name)[0]
        assert info[f"m{name}"] == pytest.approx(theirs / h, rel=0.003)
        assert (
            0.5
            < (info[f"m{name}_error"] / info[f"m{name}"]) / (info["m200c_error"] / info["m200c"])
            < 1.5
        )


@pytest.mark.parametrize(
    "radii",
    [
        ["500kpc", "0.4Mpc", "90arcsec", 2],
        "[500 kpc; 0.4 mpc, 1.5arcmin 2]",
        [500 * units.kpc, "4e2kpc", 90 * units.arcsec, 2.0],
    ],
)
def test_radii_are_angles_or_proper_lengths(radii):
    table = weigh(field(count=1500), radii=radii, method="linear").apertures
    scale = distances.megaparsecs_per_arcminute(0.3)
    assert list(table["radius"]) == pytest.approx([0.5 / scale, 0.4 / scale, 1.5, 2])
    assert list(table["proper_radius"][:2]) == pytest.approx([0.5, 0.4])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"radii": ["500kpc"]}, "add --z-lens"),
        ({"radii": ["3furlongs"]}, "give numbers in arcsec"),
        ({"radii": ["1.2.3"]}, "--radii must be a number"),
        ({"line_of_sight": "on"}, "add --z-lens"),
        ({"line_of_sight": "maybe"}, "on or off"),
        ({"boost": {"r": [1], "b": [2]}}, "the columns radius and boost"),
        ({"boost": {"radius": [1, 2], "boost": [1.2, 0.8]}}, "must be from 1"),
        ({"boost": {"radius": [1, 1], "boost": [1.2, 1.1]}}, "only once"),
        ({"boost": Table({"radius": [1] * units.Mpc, "boost": [2]})}, "in arcminutes"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        make_map(sky_mock(), **QUICK | options)


def sight_line(z_lens, z_source):
    galaxies = Galaxies(*np.ones((3, 4)))
    return LineOfSight.seen_by(galaxies, z_lens, float(distances.efficiency(z_lens, z_source)))


@pytest.mark.parametrize("z_lens", [0.1, 0.6])
def test_the_power_of_the_structure_is_limbers_whatever_the_lens(z_lens):
    """The values are from an independent run of CAMB, at multipoles of 100, 1000 and 10,000."""
    assert sight_line(z_lens, 1).power[3:10:3] == pytest.approx([1.3e-5, 6.9e-5, 17e-5], rel=0.05)


def test_drawn_structure_has_that_variance_and_the_shear_of_its_mass():
    rng, structure = np.random.default_rng(0), sight_line(0.3, 1)
    points = (600 * rng.random(6000)).view(complex)
    kappa, gamma = np.hstack([structure.drawn(rng)(points) for _ in range(5)])
    variance = np.trapezoid(structure.power, dx=np.log(10) / 3)
    assert [kappa.real.var(), gamma.var()] == pytest.approx([variance] * 2, rel=0.06)
    lens, near = structure.drawn(rng), points[:50] / 600
    (kappa_x, gamma_x), (kappa_y, gamma_y) = (
        np.subtract(lens(near + step), lens(near - step)) for step in (1e-3, 1e-3j)
    )
    assert kappa_x + 1j * kappa_y == pytest.approx(gamma_x - 1j * gamma_y, abs=2e-6)  # Kaiser's


@pytest.mark.slow
def test_the_error_from_the_line_of_sight_adds_in_quadrature():
    table = field(count=1500)
    options = {"radii": [3], "centre": (CENTRE.real, CENTRE.imag)}
    on, off = (
        weigh(table, realisations=12, line_of_sight=each, **options) for each in (None, "off")
    )
    (row,), (without,) = on.apertures, off.apertures
    assert row["mass"] == without["mass"] and "line of sight" in on.summary()
    assert row["mass_error"] == pytest.approx(
        np.hypot(without["mass_error"], row["mass_error_los"])
    )
    errors = off.info["m200c_error"], on.info["m200c_error_los"]
    assert on.info["m200c_error"] == pytest.approx(np.hypot(*errors))
    assert 0.05 < row["mass_error_los"] / row["mass"] < 0.25  # the benchmarks test its size
