import numpy as np
import pytest
from astropy import constants, units
from astropy.cosmology import Planck18
from helpers import LOPSIDED, OBLONG

from lensbook.mocks.catalogues import surveyed
from lensbook.studies.sheet import sheet_recovery
from lenscore import DataWarning, Experiment, InputError, make_map, read_catalog
from lenscore.paper.masses import enclosed_mass
from lensmap.catalog import distances

EXPERIMENT = Experiment(LOPSIDED.with_peak(1.2), OBLONG, 3000, seed=9)
Z = np.random.default_rng(0).uniform(0.5, 2.5, 3000)


def critical_density(z):
    distance = Planck18.angular_diameter_distance
    between = (Planck18.comoving_distance(z) - Planck18.comoving_distance(0.4)) / (1 + z)
    density = constants.c**2 / (4 * np.pi * constants.G) * distance(z) / distance(0.4) / between
    return density.to_value("Msun / Mpc2")


def catalog(experiment=EXPERIMENT, z=Z, intrinsic=0.1, **keywords):
    """The experiment's κ is that of sources at z = 2."""
    strength = critical_density(2.0) / critical_density(Z)
    galaxies = surveyed(experiment, intrinsic=intrinsic, noise=intrinsic / 5, efficiency=strength)
    position, shape = galaxies.position, galaxies.epsilon
    table = {"x": position.real, "y": position.imag, "g1": shape.real, "g2": shape.imag, "z": z}
    return read_catalog(table, unit="arcmin", **keywords)


@pytest.mark.parametrize("z", [0.45, 1.0, 6.0])
def test_critical_density_matches_astropy(z):
    assert distances.critical_density(0.4, z) == pytest.approx(critical_density(z), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("named", "options", "tolerance"),
    [
        (None, {}, 0.02),
        ("z", {"z_source": 2.0}, 0.02),
        (None, {"redshift_distribution": {"z": np.arange(0.55, 2.5, 0.1), "n": np.ones(20)}}, 0.04),
        (None, {"method": "extrapolated"}, 0.06),  # its smoothing moves mass outwards
    ],
)
def test_masses_are_the_true_ones(named, options, tolerance):
    """With nearly round sources, so that a few percent wrong in a distance would show."""
    galaxies = catalog(intrinsic=0.01, redshift=named)
    result = make_map(galaxies, z_lens=0.4, realisations=0, **options)
    (row,) = result.apertures[result.apertures["radius"] == 1.5]
    scale = (Planck18.angular_diameter_distance(0.4) * units.arcmin.to("rad")).value
    area = enclosed_mass(EXPERIMENT.lens, EXPERIMENT.centre, [1.5])[0]
    assert row["mass"] == pytest.approx(area * scale**2 * critical_density(2.0), rel=tolerance)
    stated = critical_density(2.0) / critical_density(result.info["z_source"])
    assert row["kappa"] == pytest.approx(stated * area / (np.pi * 1.5**2), rel=tolerance)


def test_a_shallower_outer_profile_gives_more_mass():
    result = make_map(catalog(), z_lens=0.4, sheet="profile", method="linear", realisations=0)
    assert all(result.apertures["mass_shallow"] > result.apertures["mass"])
    assert "if the outskirts fall" in result.summary()


def test_foreground_and_unknown_redshifts_are_counted():
    z = np.concatenate([[0.1, 0.4, np.nan, -99, 0], Z[5:]])
    rows = make_map(catalog(z=z), method="linear", z_lens=0.4, realisations=0).info["rows"]
    assert rows == "2995 of 3000 rows used; left out 3 with no redshift, 2 in front of the lens"


@pytest.mark.slow
@pytest.mark.parametrize("method", ["linear", "finite-field", "likelihood"])
def test_an_annulus_gets_the_kappa_it_is_given(method):
    options = {"z_lens": 0.4, "z_source": 3.0, "annulus": (2, 3, 0.15), "realisations": 0}
    result = make_map(catalog(redshift="z"), method=method, **options)
    x, y = result.wcs.pixel_to_world_values(*np.indices(result.kappa.shape)[::-1])
    radius = abs(x + 1j * y - EXPERIMENT.centre)
    assert result.kappa[(radius > 2) & (radius < 3)].mean() == pytest.approx(0.15, abs=0.01)


@pytest.mark.slow
def test_redshifts_find_a_sheet_behind_a_critical_lens():
    found = [sheet_recovery(EXPERIMENT.with_peak(1.8), 0, added) for added in (0, 0.2)]
    assert [each["redshifts"] for each in found] == pytest.approx([0, 0.2], abs=0.07)
    assert abs(found[1]["profile"]) < 0.03


@pytest.mark.slow
def test_redshifts_give_a_weak_lens_a_wide_error():
    options = {"z_lens": 0.4, "sheet": "redshifts", "realisations": 12, "radii": [2]}
    with pytest.warns(DataWarning, match="no critical curves"):
        result = make_map(catalog(EXPERIMENT.with_peak(0.2)), **options)
    (row,) = result.apertures
    assert abs(row["kappa"]) < 2.5 * row["kappa_error"] and 0.08 < row["kappa_error"] < 0.35


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"z_source": 1}, "add --z-lens"),
        ({"z_lens": 3}, "3000 in front of the lens"),
        ({"z_lens": 0.4, "redshift_distribution": [1], "sheet": "redshifts"}, "a spread of values"),
        ({"z_lens": 0.4, "redshift_distribution": [0.1, 0.2]}, "every source in front"),
        ({"annulus": (20, 30, 0)}, "holds no data"),
        ({"sheet": "annulus"}, "--annulus INNER"),
    ],
)
def test_impossible_requests_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        make_map(catalog(), **options)


@pytest.mark.slow
def test_the_distribution_file_is_never_replaced(tmp_path):
    (path := tmp_path / "nz.fits").write_text("z n\n0.8 1\n1.2 2\n")
    result = make_map(
        catalog(), method="linear", z_lens=0.4, redshift_distribution=path, realisations=0
    )
    with pytest.raises(InputError, match="is the input"):
        result.write(path, overwrite=True)
    assert 0.8 < result.info["z_source"] < 1.2


@pytest.mark.slow
def test_a_distribution_may_have_any_spacing_and_column_order():
    def plane(z, order):
        table = dict([("z", z), ("n", z**2 * np.exp(-3 * z))][::order])
        options = {"z_lens": 0.4, "redshift_distribution": table, "realisations": 0}
        return make_map(catalog(), method="linear", **options).info["z_source"]

    even = plane(np.linspace(0.01, 4, 200), 1)
    assert plane(np.geomspace(0.01, 4, 200), -1) == pytest.approx(even, rel=0.01)
