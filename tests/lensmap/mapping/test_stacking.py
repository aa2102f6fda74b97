"""What a stack of clusters needs: chosen rings, ΔΣ, and the covariance of the aperture masses."""

from functools import partial

import numpy as np
import pytest
from astropy import constants, units
from astropy.cosmology import Planck18
from mock_catalogs import LENS, QUICK, plane_mock

from lenscore import DataWarning, InputError, make_map, read_map
from lenscore.physics import Galaxies
from lensmap.catalog.redshifts.efficiencies import Scales
from lensmap.mapping.measure.shear_profile import profile_table

Z_LENS = 0.35
MPC_PER_ARCMIN = (Planck18.kpc_proper_per_arcmin(Z_LENS)).to_value("Mpc/arcmin")
mapped = partial(make_map, unit="arcmin", centre=(LENS.real, LENS.imag), **QUICK)


def critical_density(z):
    """Σcrit in M☉/Mpc², by astropy alone."""
    lens = Planck18.angular_diameter_distance(Z_LENS)
    source = Planck18.angular_diameter_distance(z)
    between = (Planck18.comoving_distance(z) - Planck18.comoving_distance(Z_LENS)) / (1 + z)
    density = constants.c**2 / (4 * np.pi * constants.G) * source / (lens * between)
    return density.to_value("solMass/Mpc2")


def no_lens(points):
    return 0 * points.real, 0 * points


def test_delta_sigma_recovers_an_isothermal_sphere_in_rings_of_megaparsecs():
    table = plane_mock(1500)
    rng = np.random.default_rng(5)
    table["z"] = rng.uniform(0.4, 2.5, len(table))
    offset = np.array(table["x"] + 1j * table["y"]) - LENS
    radius = abs(offset) * MPC_PER_ARCMIN
    critical = critical_density(np.array(table["z"]))
    true = 4e13 / radius
    noise = 0.01 * rng.normal(size=(len(table), 2)) @ [1, 1j]
    shear = -true / critical * np.exp(2j * np.angle(offset)) + noise
    table["g1"], table["g2"] = shear.real, shear.imag

    profile = mapped(table, z_lens=Z_LENS, rings="200kpc 0.4Mpc 0.7Mpc 1.2Mpc").profile
    assert profile["proper_radius_min"] == pytest.approx([0.2, 0.4, 0.7], rel=1e-3)
    assert profile["radius_max"] * MPC_PER_ARCMIN == pytest.approx([0.4, 0.7, 1.2], rel=1e-3)
    assert profile["delta_sigma"].unit == units.solMass / units.Mpc**2
    tangential = -(shear * np.exp(-2j * np.angle(offset))).real
    for ring in profile:
        inside = (radius >= ring["proper_radius_min"]) & (radius < ring["proper_radius_max"])
        mean = partial(np.average, weights=inside * table["weight"] / critical**2)
        assert ring["n_galaxies"] == inside.sum()
        assert ring["sigma_crit"] == pytest.approx(mean(critical), rel=1e-3)
        assert ring["delta_sigma"] == pytest.approx(mean(tangential * critical), rel=1e-3)
        assert abs(ring["delta_sigma"] - mean(true)) < 4 * ring["delta_sigma_error"]
        assert abs(ring["delta_sigma_cross"]) < 4 * ring["delta_sigma_error"] < 0.2 * mean(true)


def test_the_errors_match_the_scatter_with_galaxies_that_may_lie_in_front():
    rng = np.random.default_rng(2)
    position = np.append(0.5, rng.uniform(1, 2, 199)) * np.exp(2j * np.pi * rng.random(200))
    weight = rng.uniform(0.3, 3, 200)
    efficiency = rng.uniform(0.5, 2, (3, 200)) * (rng.random((3, 200)) < 0.6)
    efficiency[:, 0] = 1
    assert not efficiency.any(axis=0).all()
    scales = Scales(0.3, 3e15, 1e11, 0.5, 0.6)
    tables = []
    for _ in range(200):
        shapes = 0.3 / np.sqrt(weight) * (rng.normal(size=(200, 2)) @ [1, 1j])
        galaxies = Galaxies(position, shapes, weight, efficiency)
        tables.append(profile_table(galaxies, no_lens, 0, scales, np.array([0, 0.9, 2.1])))
    for value, error in ("delta_sigma", "delta_sigma_error"), ("tangential", "error"):
        pulls = np.array([table[value] / table[error] for table in tables])
        assert pulls.std(axis=0) == pytest.approx(1, abs=0.15)  # three times its error


def test_the_boost_is_listed_and_not_applied():
    given = {"z_lens": Z_LENS, "z_source": 1, "rings": [0.5, 1, 2]}
    plain = mapped(plane_mock(), **given).profile
    boosted = mapped(plane_mock(), boost={"radius": [0, 9], "boost": [1.25, 1.25]}, **given).profile
    assert list(boosted["delta_sigma"]) == list(plain["delta_sigma"])
    assert boosted["boost"] == pytest.approx(1.25) and "boost" not in plain.colnames


@pytest.mark.parametrize("rings", [[0, 1, 20, 30], [20, 30]])
def test_an_empty_ring_keeps_its_row(rings, tmp_path):
    with pytest.warns(DataWarning, match="20′ to 30′ hold no galaxy"):
        result = mapped(plane_mock(), rings=rings, z_lens=Z_LENS, z_source=1)
    assert len(result.profile) == len(rings) - 1 and np.isnan(result.profile["delta_sigma"][-1])
    result.write(tmp_path / "map.fits")
    assert "nan" not in read_map(tmp_path / "map.fits").summary()


@pytest.mark.parametrize(
    ("rings", "message"),
    [
        ([1], "two or more edges"),
        ([2, 1], "rising order"),
        ("1 60arcsec", "rising order"),
        ([-1, 1], "--rings must be"),
        ("1 nan", "--rings"),
        ("1Mpc 2Mpc", "--rings cannot take '1Mpc': add --z-lens"),
    ],
)
def test_bad_rings_are_refused(rings, message):
    with pytest.raises(InputError, match=message):
        mapped(plane_mock(), rings=rings)


def test_rings_need_shapes():
    with pytest.raises(InputError, match="--rings needs a catalogue of shapes"):
        make_map(images={"x": [0, 1]}, z_lens=Z_LENS, rings=np.array([1, 2]))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("kappa", {"radii": [1.5]}),
        ("mass", {"z_lens": Z_LENS, "z_source": 1}),
        ("mass", {"z_lens": Z_LENS, "z_source": 1, "method": "likelihood"}),
    ],
)
def test_the_covariance_has_the_errors_on_its_diagonal(name, options, tmp_path):
    result = mapped(plane_mock(), **{"realisations": 4, "radii": [1.5, 1.0, 1.5001]} | options)
    result.write(tmp_path / "map.fits")
    stored = read_map(tmp_path / "map.fits")
    errors = stored.apertures.to_pandas()[f"{name}_error"]  # which needs plain columns
    correlation = stored.aperture_covariance / np.outer(errors, errors)
    assert correlation.diagonal() == pytest.approx(1)
    assert correlation == pytest.approx(correlation.T)
    assert correlation[0, -1] == pytest.approx(1, abs=1e-3)  # these are almost the same circle
    assert np.linalg.eigvalsh(correlation).min() > -1e-9
