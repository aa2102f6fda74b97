"""What an observer quotes: masses on a given centre, peaks, the shear profile, and their errors."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from helpers import OBLONG
from mock_catalogs import LENS, QUICK, as_table, on_sky, plane_mock, sky_mock

from lensbook.mocks.catalogues import surveyed
from lensbook.mocks.population import SURVEYS, draw_cluster
from lenscore import DataWarning, Experiment, InputError, make_map, read_catalog
from lenscore.physics.lenses import MERGER, Cluster, Halo


@pytest.mark.slow
def test_masses_of_clusters_that_outreach_the_field_are_unbiased_and_within_their_errors():
    misses, pulls = [], []
    for seed in range(8):
        cluster = draw_cluster(SURVEYS["One space pointing"], np.random.default_rng(seed))
        given = {"z_lens": cluster.z_lens, "centre": (cluster.centre.real, cluster.centre.imag)}
        catalog = read_catalog(cluster.table, unit="arcmin")
        (row,) = make_map(
            catalog, radii=[1], realisations=8, line_of_sight="off", **given
        ).apertures
        (true,) = cluster.masses([1.0])
        misses.append(row["mass"] / true - 1)
        pulls.append((row["mass"] - true) / row["mass_error"])
    assert abs(np.mean(misses)) < 0.1  # three times its error; the outer profile gives −0.18
    assert 0.4 < np.sqrt(np.mean(np.square(pulls))) < 2


@pytest.mark.slow
@pytest.mark.parametrize("method", ["likelihood", "linear"])
def test_a_merger_has_two_peaks_finer_than_a_pixel(method):
    galaxies = surveyed(Experiment(MERGER.with_peak(0.6), n_galaxies=4000), intrinsic=0.1, noise=0)
    result = make_map(as_table(galaxies), method=method, realisations=6)
    peaks = result.peaks[:2]
    offsets = abs(peaks["x"] + 1j * peaks["y"] - [-1.4 + 0.9j, 1.6 - 1.1j])
    assert np.all(offsets < np.minimum(0.1, 4 * peaks["position_error"]))
    assert np.all(np.diff(result.peaks["signal_to_noise"]) < 0)
    assert (result.info["peak_x"], result.info["peak_y"]) == pytest.approx(tuple(peaks[0])[:2])
    assert "Also" in result.summary()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["linear", "finite-field"])
def test_a_high_peak_among_few_galaxies_is_not_the_main_one(method):
    lens = Cluster((Halo(-1 - 2j, 0.25, 0.5, 2),))
    galaxies = surveyed(Experiment(lens, OBLONG, 4000), intrinsic=0.1, noise=0)
    table, offset = as_table(galaxies), galaxies.position - (3.2 + 4.2j)
    corner = abs(offset) < 1.2
    wild = np.where(corner, -0.5 * np.exp(2j * np.angle(offset)), galaxies.epsilon)
    table |= {"g1": wild.real, "g2": wild.imag}
    kept = ~corner | (np.arange(4000) % 8 == 0)
    result = make_map({k: v[kept] for k, v in table.items()}, method=method, realisations=0)
    assert np.nanmax(result.kappa) > 1.2 * result.info["peak_kappa"]
    assert abs(result.info["peak_x"] + 1j * result.info["peak_y"] - (-1 - 2j)) < 0.4


@pytest.mark.parametrize("method", ["likelihood", "nonlinear"])
def test_the_residual_b_mode_shows_a_swirl_and_not_a_flawless_critical_lens(method):
    galaxies = Experiment(n_galaxies=1500, source_width=0.05).with_peak(2).galaxies()
    offset = galaxies.position - (3 - 3j)
    swirl = -0.1j * offset**2 / (abs(offset) ** 2 + 0.25) ** 2
    spoilt = replace(galaxies, epsilon=galaxies.epsilon + swirl)
    result = make_map(as_table(spoilt), method=method, realisations=0)
    x, y = result.wcs.pixel_to_world_values(*np.indices(result.kappa.shape)[::-1])
    at_swirl, at_lens = abs(x + 1j * y - (3 - 3j)) < 0.5, abs(x + 1j * y) < 2
    assert abs(result.residual_b_mode[at_lens]).max() < abs(result.b_mode[at_lens]).max() / 4
    found = result.residual_b_mode[at_swirl].mean()  # 0.2 at its centre, before smoothing
    assert found == pytest.approx(0.09, abs=0.04)


def test_the_profile_is_the_tangential_shear():
    profile = make_map(plane_mock(4000), centre=(LENS.real, LENS.imag), **QUICK).profile
    true = 0.15 * profile["radius"] ** 2 / (profile["radius"] ** 2 + 0.3**2) ** 1.5
    for values in (
        profile["tangential"] - true,
        profile["cross"],
        profile["tangential"] - profile["model"],
    ):
        assert 0.2 < np.mean((values / profile["error"]) ** 2) < 3
    assert profile["n_galaxies"].sum() == 4000


def test_a_centre_on_the_sky_or_in_pixels_and_radii_in_any_order():
    place, radii = on_sky(LENS, 150, -30), [1.5, 0.8, 1.2]
    sky = make_map(sky_mock(count=1000), centre=(place.ra.deg, place.dec.deg), radii=radii, **QUICK)
    pixels = plane_mock(1000)
    pixels["x"], pixels["y"] = 300 * pixels["x"], 300 * pixels["y"]
    centre = 300 * LENS.real, 300 * LENS.imag
    plane = make_map(read_catalog(pixels, unit="0.2arcsec"), centre=centre, radii=radii, **QUICK)
    assert list(sky.apertures["radius"]) == radii
    assert np.array(sky.apertures["kappa"]) == pytest.approx(plane.apertures["kappa"], rel=0.02)
    assert (plane.info["centre_x"], plane.info["centre_y"]) == pytest.approx((LENS.real, LENS.imag))


def test_a_circle_beyond_the_field_rests_on_the_halo_and_says_so():
    cluster = draw_cluster(SURVEYS["Mosaic"], np.random.default_rng(0))
    catalog = read_catalog(cluster.table, unit="arcmin")
    with pytest.warns(DataWarning, match="8′ reach beyond the data"):
        result = make_map(catalog, z_lens=cluster.z_lens, radii=[8], realisations=0)
    assert result.apertures["mass"][0] == pytest.approx(cluster.masses([8.0])[0], rel=0.35)


def test_masses_scale_with_the_hubble_constant():
    def mass(cosmology):
        result = make_map(sky_mock(), z_lens=0.3, z_source=1, cosmology=cosmology, **QUICK)
        return result.apertures["mass"][0]

    assert mass(["50", "0.3"]) == pytest.approx(2 * mass((100, 0.3)), rel=0.01)
    assert mass("planck18") == mass(None) != mass("WMAP9")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"centre": (10, -30)}, "outside the field"),
        ({"centre": (150,)}, "needs 2 numbers"),
        ({"radii": [1, -2]}, "--radii must be a number from"),
        ({"radii": []}, "needs some numbers"),
        ({"cosmology": "Planck18"}, "add --z-lens"),
        ({"z_lens": 0.3, "z_source": 1, "cosmology": (0.7, 0.3)}, "an H0 from 20"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        make_map(sky_mock(), **QUICK | options)


@pytest.mark.slow
def test_a_smoothing_method_owns_up_to_its_bias():
    galaxies = Experiment(source_width=0.05).with_peak(2.5).galaxies()
    given = {"centre": (0.1, -0.1), "radii": [0.6], "realisations": 4}
    (row,) = make_map(as_table(galaxies), method="linear", **given).apertures
    assert row["kappa_error"] > 0.1 * row["kappa"]  # its noise is under 2%


@pytest.mark.slow
def test_errors_are_the_same_on_a_dask_cluster(dask):
    def errors(executor):
        return make_map(sky_mock(), realisations=4, executor=executor).error

    serial = errors(ThreadPoolExecutor(1))
    assert np.array_equal(serial, errors(None))
    assert errors(dask) == pytest.approx(serial, rel=1e-3)
