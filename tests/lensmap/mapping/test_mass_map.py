import gzip
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from mock_catalogs import LENS, QUICK, as_text, on_sky, sky_mock

from lenscore import InputError, make_map, read_catalog, read_map
from lenscore.support.files import write_atomically
from lensmap.mapping.result.mass_map import CARDS

PLANES = "kappa", "b_mode", "coverage", "error", "jacobian"


@pytest.fixture(scope="module")
def result():
    table = sky_mock(count=1500)
    table = table[(table["ra"] < 150.02) | (table["dec"] < -30)]  # a corner with no data
    return make_map(table, method="linear", realisations=2, z_lens=0.3, z_source=1.0)


def assert_equal(found, expected):
    for name in *PLANES, "residual_b_mode", "profile", "peaks":
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))
    assert found.info == expected.info
    assert found.summary() == expected.summary()
    np.testing.assert_array_equal(found.apertures, expected.apertures)
    corners = [[0, 0], [30, 20]]
    world = (each.wcs.wcs_pix2world(corners, 0) for each in (found, expected))
    np.testing.assert_allclose(*world, rtol=0, atol=1e-10)


@pytest.mark.parametrize("name", ["map.fits", "map.fits.gz"])
def test_a_map_is_valid_fits_and_reads_back_equal(name, result, tmp_path):
    result.write(tmp_path / name)
    assert {path.name for path in tmp_path.iterdir()} == {name, "map.png"}
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    assert_equal(found := read_map(tmp_path / name), result)
    assert found.apertures["mass"].unit == "solMass"
    assert np.isnan(found.kappa).any()
    np.testing.assert_array_equal(np.isnan(found.kappa), found.coverage == 0)
    with fits.open(tmp_path / name) as hdus:
        hdus.verify("exception")
        assert [h.name for h in hdus[1:]] == [
            "BMODE",
            "COVERAGE",
            "ERROR",
            "DETA",
            "BRESID",
            "APERTURES",
            "PROFILE",
            "PEAKS",
            "APCOV",
            "LENS",
            "LENSHALOES",
            "LENSBLOBS",
            "LENSAREA",
        ]
        assert hdus[0].header["LCFORMAT"] == 4
        assert {"M200C", "M200CERR", "CONC", "CONCERR"} <= set(hdus[0].header)


def test_any_text_in_names_and_cuts_survives(tmp_path):
    source = tmp_path / ('l\'amas "é" 星 100%41 & $_$ ' + "long " * 25 + ".csv")
    table = sky_mock()
    table["Größe 'a'"] = 1.0
    source.write_text(as_text(table), "utf-8")
    result = make_map(read_catalog(source, keep=["Größe 'a' > 0 "] * 6), **QUICK)
    result.write(tmp_path / "map.fits")
    assert_equal(found := read_map(tmp_path / "map.fits"), result)
    assert found.info["catalog"] == source.name
    assert found.error is None
    with fits.open(tmp_path / "map.fits") as hdus:
        hdus.verify("exception")
        assert "ERROR" not in hdus


@pytest.mark.slow
def test_text_of_every_length_fits_the_header(result, tmp_path):
    """Around the lengths at which a card loses its comment, and at which it is continued."""
    for length in 19, 55, 69:
        texts = {name: "x" * (length - n) for n, name in enumerate(["cuts", "catalog", "columns"])}
        replace(result, info=result.info | texts).write(tmp_path / "map.fits", overwrite=True)
        assert read_map(tmp_path / "map.fits").info == result.info | texts


def test_a_file_of_format_1_opens_whole(tmp_path):
    """Never remake this file: it stands for the maps that users have kept."""
    found = read_map(Path(__file__).with_name("format_1.fits.gz"))
    assert {getattr(found, name).shape for name in PLANES} == {(11, 17)}
    assert len(found.info) == 29 and set(found.info) <= set(CARDS)
    assert (found.info["catalog"], found.info["n_galaxies"]) == ("maquette é.csv", 400)
    assert found.kappa.max() == pytest.approx(found.info["peak_kappa"])
    row, column = np.unravel_index(found.kappa.argmax(), found.kappa.shape)
    assert found.wcs.pixel_to_world(column, row).separation(on_sky(LENS, 150, -30)).arcmin < 0.5
    assert (found.apertures["mass_error"].quantity.to_value("solMass") > 1e10).all()
    assert "400 of 400 rows" in found.summary()
    found.write(tmp_path / "again.fits")
    assert_equal(read_map(tmp_path / "again.fits"), found)


def test_a_file_of_format_2_opens_whole(tmp_path):
    """Never remake this file either."""
    found = read_map(Path(__file__).with_name("format_2.fits.gz"))
    assert {getattr(found, name).shape for name in (*PLANES, "residual_b_mode")} == {(11, 17)}
    assert len(found.info) == 42 and (len(found.profile), len(found.apertures)) == (11, 4)
    assert found.peaks["ra"][0] == pytest.approx(149.97041, abs=1e-5)
    assert "(8.8 ± 1.2) × 10¹⁴ M☉, c = 3.6 ± 0.4" in found.summary()
    found.write(tmp_path / "again.fits")
    assert_equal(read_map(tmp_path / "again.fits"), found)


@pytest.mark.parametrize("number", [3, 4])
def test_a_stored_map_keeps_the_summary_that_its_release_printed(number, tmp_path):
    """Never remake these files either."""
    path = Path(__file__).with_name(f"format_{number}.fits.gz")
    found = read_map(path)
    assert found.summary() == path.with_name(f"format_{number}_summary.txt").read_text("utf-8")
    found.write(tmp_path / "again.fits")
    with fits.open(path) as stored, fits.open(tmp_path / "again.fits") as again:
        assert again[0].header["LCFORMAT"] == number
        assert [hdu.name for hdu in again] == [hdu.name for hdu in stored]
        for old, new in zip(stored, again, strict=True):
            assert old.data.tobytes() == new.data.tobytes(), old.name


def test_other_files_are_refused(result, tmp_path):
    result.write(path := tmp_path / "map.fits")
    (tmp_path / "short.fits.gz").write_bytes(gzip.compress(path.read_bytes())[:3000])
    for name in "short.fits.gz", "map.png", "absent.fits":
        with pytest.raises(InputError, match="cannot read the map"):
            read_map(tmp_path / name)
    fits.setval(path, "LCFORMAT", value=5)
    with pytest.raises(InputError, match="upgrade lenscore"):
        read_map(path)
    fits.delval(path, "LCFORMAT")
    with pytest.raises(InputError, match="did not write it"):
        read_map(path)


def test_writing_never_replaces_the_catalogue(tmp_path):
    sky_mock().write(source := tmp_path / "shapes.fits")
    with pytest.raises(InputError, match="is the input"):
        make_map(source, **QUICK).write(source, overwrite=True)


def test_a_failed_write_changes_neither_file(tmp_path):
    (first := tmp_path / "first").write_bytes(b"old")
    with pytest.raises(TypeError):
        write_atomically({first: b"new", tmp_path / "second": None})
    assert list(tmp_path.iterdir()) == [first]
    assert first.read_bytes() == b"old"
