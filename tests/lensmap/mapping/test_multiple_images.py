"""Maps from shapes and multiple images, of a merger whose images come from closed forms."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from scipy.ndimage import map_coordinates

from lensbook.mocks.strong import draw_merger
from lenscore import DataWarning, InputError, make_map, read_catalog, read_map

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("images")]
RADII = np.array([0.3, 0.6, 1])


@pytest.fixture(scope="module")
def cluster():
    return draw_merger(np.random.default_rng(22))


@pytest.fixture(scope="module")
def families(cluster):
    return cluster.families(16, np.random.default_rng(1))


def mapped(cluster, families, folder, **options):
    centre = cluster.centre.real, cluster.centre.imag
    usual = {"z_lens": cluster.z_lens, "z_source": 2, "centre": centre, "radii": RADII}
    usual |= {"redshift": "z", "unit": "arcmin", "realisations": 0}
    return make_map(cluster.table, **usual | cluster.write_lists(families, folder) | options)


@pytest.fixture(scope="module")
def result(cluster, families, tmp_path_factory):
    """The first family's last image is withheld, and so is the second family's redshift."""
    given = [families[0][:-1], families[1] * [1, 1, 0], *families[2:]]
    return mapped(cluster, given, tmp_path_factory.mktemp("lists"), realisations=16)


def test_the_core_is_weighed_to_a_few_percent(cluster, families, result, tmp_path):
    table = result.apertures
    assert table["mass"] == pytest.approx(cluster.masses(RADII), rel=0.04)
    assert np.all(abs(table["mass"] - cluster.masses(RADII)) < 3 * table["mass_error"])
    own = np.sqrt(table["mass_error"] ** 2 - table["mass_error_los"] ** 2)
    assert np.all(own < 0.03 * table["mass"]) and np.all(table["mass_error_los"] > 0)
    assert result.info["status"] == "converged" and not result.info["shapes_disagree"]
    alone = mapped(
        cluster, families, tmp_path, images=None, members=None, radii=[1], realisations=16
    )
    assert alone.core is None and alone.images is None
    (by_shapes,) = alone.apertures
    shapes_error = np.sqrt(by_shapes["mass_error"] ** 2 - by_shapes["mass_error_los"] ** 2)
    assert own[-1] < 0.7 * shapes_error


def test_a_mergers_m200c_is_withheld(cluster, result):
    assert result.info["merger"] and not result.quotes_m200c
    assert result.info["m200c_error"] < 0.6 * cluster.m200
    assert "M200c        not given, since" in result.summary()


@pytest.mark.xfail(strict=True, reason="this merger's M200c is 1.25 errors below its main halo's")
def test_m200c_is_the_main_haloes(cluster, result):
    assert abs(result.info["m200c"] - cluster.m200) < result.info["m200c_error"]


@pytest.mark.xfail(strict=True, reason="with images, this merger's M200c comes out 40% too low")
def test_m200c_is_within_a_quarter_of_the_truth(cluster, result):
    assert result.info["m200c"] == pytest.approx(cluster.m200, rel=0.25)


@pytest.mark.xfail(strict=True, reason="the blobs share the mass with the haloes, which leaves 33%")
def test_m200c_is_known_to_thirty_percent(cluster, result):
    assert result.info["m200c_error"] < 0.3 * cluster.m200


def test_the_lens_in_the_file_gives_the_tables_magnifications(result, tmp_path):
    result.write(tmp_path / "map.fits")
    rows = result.images[result.images["magnification"] < 5]
    lens = read_map(tmp_path / "map.fits").lens
    found = lens.predict(rows["x_predicted"], rows["y_predicted"], rows["redshift"])
    assert np.median(abs(np.log(found["magnification"] / rows["magnification"]))) < 0.02
    assert np.all(rows["magnification_low"] < rows["magnification"])
    assert np.all(rows["magnification"] < rows["magnification_high"])


def test_the_images_are_predicted(cluster, families, result):
    table, info = result.images, result.info
    assert 0.05 < info["image_error"] < 0.2 and info["image_rms"] < info["image_rms_left_out"] < 1
    gaps = np.hypot(table["x"] - table["x_predicted"], table["y"] - table["y_predicted"])
    assert table["offset"] == pytest.approx(60 * gaps, abs=1e-6, nan_ok=True)
    kappa, gamma = np.array(cluster.lens(np.array(table["x"] + 1j * table["y"])))
    strength = cluster.strength(np.array(table["redshift"]))
    true = 1 / ((1 - strength * kappa.real) ** 2 - abs(strength * gamma) ** 2)
    assert np.mean(table["parity"] == np.sign(true)) > 0.9
    assert np.nanmedian(table["magnification"] / abs(true)) == pytest.approx(1, abs=0.25)
    fitted = table[table["redshift_error"] > 0]
    assert len(fitted) == len(families[1]) and fitted["redshift_error"][0] < 1
    assert abs(fitted["redshift"][0] - families[1][0, 2]) < 3 * fitted["redshift_error"][0]
    unseen, (x, y, _) = result.unseen[result.unseen["sibling"] == "1.1"], families[0][-1]
    assert np.hypot(unseen["x"] - x, unseen["y"] - y).min() < 2 / 60


def test_the_planes_agree_with_each_other_and_with_the_images(cluster, result):
    core, table = result.core, result.images
    pixel = 60 * core.wcs.wcs.cdelt[0]
    (xy, xx), (yy, yx) = np.gradient(core.alpha1, pixel), np.gradient(core.alpha2, pixel)
    assert pixel <= 0.5 and np.quantile(abs((xx + yy) / 2 - core.kappa), 0.95) < 0.01  # no cusps
    assert np.quantile(abs((1 - xx) * (1 - yy) - xy * yx - 1 / core.magnification), 0.95) < 0.02
    own = table[np.char.startswith(np.array(table["id"]), "3.")]
    at = core.wcs.wcs_world2pix(own["x"], own["y"], 0)[::-1]
    alpha = map_coordinates(core.alpha1 + 1j * core.alpha2, at)
    beta = 60 * np.array(own["x"] + 1j * own["y"]) - cluster.strength(own["redshift"][0]) * alpha
    assert np.std(beta) < 0.2 and 10 < result.info["einstein_radius"] < 60


def test_the_file_holds_it_all(result, tmp_path):
    result.write(path := tmp_path / "map.fits")
    back = read_map(path)
    assert back.summary() == result.summary() and "Einstein" in back.summary()
    assert fits.getval(path, "LCFORMAT") == 4 and fits.getval(path, "BUNIT", "ALPHA2") == "arcsec"
    for name in "kappa", "magnification", "alpha1", "alpha2":
        assert np.array_equal(getattr(back.core, name), getattr(result.core, name))
    assert back.core.wcs.wcs.crpix == pytest.approx(result.core.wcs.wcs.crpix)
    assert list(back.images["id"]) == list(result.images["id"]) and len(back.unseen)
    with pytest.raises(InputError, match="is the input"):
        result.write(result._inputs[0], overwrite=True)


def test_a_wrong_image_is_named_and_does_not_bend_the_map(cluster, families, result, tmp_path):
    number = next(n for n, rows in enumerate(families) if len(rows) > 3)
    spoilt = [rows.copy() for rows in families]
    spoilt[number][0, :2] += 0.1, -0.08
    named = rf"do not bear out {number + 1}\.1,|families of {number + 1}\.1, .* not reproduced"
    with pytest.warns(DataWarning, match=named):
        found = mapped(cluster, spoilt, tmp_path)
    assert found.images["rejected"].sum() == 1
    assert found.apertures["mass"] == pytest.approx(result.apertures["mass"], rel=0.015)


def test_uncalibrated_shapes_are_named_and_do_not_bend_the_map(cluster, families, tmp_path):
    table = cluster.table | {name: 0.6 * cluster.table[name] for name in ("g1", "g2")}
    with pytest.warns(DataWarning, match="of what the images imply"):
        found = mapped(replace(cluster, table=table), families, tmp_path)
    assert found.info["shape_factor"] == pytest.approx(0.6, abs=0.1)
    assert found.apertures["mass"] == pytest.approx(cluster.masses(RADII), rel=0.05)


def test_a_mirrored_list_is_told_from_the_right_one(cluster, families, tmp_path):
    right = mapped(cluster, families[:6], tmp_path, members=None)  # any warning is an error here
    assert not right.info["shapes_disagree"]
    with pytest.warns(DataWarning, match="the shapes and the images disagree"):
        found = mapped(
            cluster, [rows * [-1, 1, 1] for rows in families[:6]], tmp_path, members=None
        )
    assert found.info["shapes_disagree"] and "DISAGREE in " in found.summary()
    assert "DISAGREE" in found.picture().get_suptitle()


@pytest.fixture(scope="module")
def random_lists(cluster, tmp_path_factory):
    """The map and the warnings from each of eight lists of six families at random places."""
    runs = []
    for seed in range(3, 11):
        rng = np.random.default_rng(seed)
        wrong = [np.c_[rng.uniform(-0.6, 0.6, (3, 2)), [2, 2, 2]] for _ in range(6)]
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = mapped(cluster, wrong, tmp_path_factory.mktemp("random"), members=None)
        runs.append((found, " ".join(str(each.message) for each in caught)))
    return runs


def test_every_random_list_is_called_a_poor_fit(random_lists):
    assert {found.info["status"] for found, _ in random_lists} == {"poor fit of the images"}


def test_a_poor_fit_warns_and_keeps_its_status_in_the_file(random_lists, tmp_path):
    poor = [run for run in random_lists if run[0].info["status"] == "poor fit of the images"]
    assert poor
    for found, warned in poor:
        assert "there are no masses" in warned and "No masses" in found.summary()
        assert not len(found.apertures) and np.isnan(found.images["magnification"]).all()
        with pytest.raises(InputError, match="poor fit|does not explain"):
            _ = found.lens
        found.write(tmp_path / "map.fits", overwrite=True)
        assert read_map(tmp_path / "map.fits").info["status"] == "poor fit of the images"


def test_one_pair_of_unknown_redshift_with_an_annulus(cluster, families, tmp_path):
    ring = cluster.centre + np.outer([1.85, 1.95], np.exp(1j * np.arange(0, 6.28, 0.1)))
    options = {"annulus": (1.8, 2, known := cluster.lens(ring)[0].mean()), "image_error": 0.3}
    found = mapped(cluster, [families[0][:2] * [1, 1, 0]], tmp_path, **options, members=None)
    assert found.info["outer_kappa"] == pytest.approx(known, abs=0.005)
    assert found.info["image_error"] == 0.3 and found.core.magnification[[0, -1]].min() > 0
    assert found.apertures["mass"] == pytest.approx(cluster.masses(RADII), rel=0.2)


@pytest.mark.parametrize("number", [1, 3])  # picked as pairs that the shapes' haloes do not explain
def test_one_family_does_not_take_the_mass_away(number, tmp_path):
    cluster = draw_merger(rng := np.random.default_rng([77, number]))
    found = mapped(cluster, cluster.families(1, rng), tmp_path, members=None)
    assert found.apertures["mass"] == pytest.approx(cluster.masses(RADII), rel=0.2)
    assert found.info["status"] == "converged"


def test_macs_j0416(data):
    given = {name: data / f"macs0416_{name}.cat" for name in ("images", "members")}
    given |= {"z_lens": 0.396, "z_source": 1.3, "cosmology": (70, 0.3), "radii": "100kpc 200kpc"}
    with pytest.warns(DataWarning, match="the images disagree|do not bear out|are not reproduced"):
        catalog = read_catalog(data / "macs0416_shapes.cat")
        found = make_map(catalog, **given, centre=(64.038161, -24.073222), realisations=0)
    assert found.info["shapes_disagree"] and found.images["rejected"].sum() < 5
    assert {name[:4] for name in found.unreproduced} <= {"16.2"}  # one family of the 88
    # Jauzac et al. (2014) have 1.60 within 200 kpc, and the shapes alone give about 1.1.
    assert found.apertures["mass"][1] == pytest.approx(1.60e14, rel=0.05)
    assert (found.info["n_images"], found.info["n_families"]) == (237, 88)
    assert found.info["einstein_radius"] > 15 and found.info["image_rms_left_out"] < 0.5
