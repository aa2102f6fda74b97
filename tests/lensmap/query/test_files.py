"""The lens in a map's file, and the command that reads it."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from mock_catalogs import LENS, QUICK, on_sky, plane_mock, sky_mock
from mock_lenses import LUMPY, lens_of, scaled_draws

from lenscore import InputError, make_map, read_map
from lenscore.__main__ import main
from lensmap.catalog.tables import read_whole
from lensmap.mapping.result.contents import Core
from lensmap.mapping.result.mass_map import FROM_SHAPES, _to_hdus

OLD = Path(__file__).parents[1] / "mapping"
SOURCES = "id,x,y,z\n1.10,0.8,0.0,2\n1.1,-1,1,0.2\n"


def saved(result, path):
    """Without the picture, which is slow."""
    _to_hdus(result).writeto(path, output_verify="exception")
    return path


def assert_same(first, second):
    assert first.colnames == second.colnames
    assert all(np.array_equal(first[name], second[name]) for name in first.colnames)


@pytest.fixture(scope="module")
def result():
    return make_map(sky_mock(), z_lens=0.3, z_source=1.0, **QUICK)


@pytest.fixture
def predict(result, tmp_path, monkeypatch, capsys):
    """Runs the command on a strong lens on a plane, and returns its exit code and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    saved(replace(result, _lens=lens_of(LUMPY)), "map.fits")

    def run(*flags, sources=SOURCES, path="map.fits"):
        Path("sources.csv").write_text(sources, "utf-8")
        return main(["predict", path, "sources.csv", *flags]), capsys.readouterr().err

    return run


def test_a_map_of_shapes_has_the_lens_of_its_haloes(result, tmp_path):
    place = on_sky(np.array([LENS + 1.5j]), 150, -30)
    table = result.lens.predict(place.ra, place.dec)
    assert table["z"][0] == 1 and "without the pixel map's detail" in repr(result.lens)
    assert table["gamma1"][0] == pytest.approx(0.15 * 1.5**2 / 2.34**1.5, rel=0.2)
    assert 0 < table["gamma1_error"][0] < 0.02
    for again in read_map(saved(result, tmp_path / "m.fits")), pickle.loads(pickle.dumps(result)):
        assert_same(again.lens.predict(place.ra, place.dec), table)


@pytest.mark.parametrize("draws", [LUMPY, scaled_draws()], ids=["lumpy", "empty"])
def test_the_file_gives_the_same_answers(draws, result, tmp_path):
    lens = lens_of(draws, unit=1 / 60)
    back = read_map(saved(replace(result, _lens=lens), tmp_path / "map.fits")).lens
    assert_same(back.predict([60, -20], [9, 5], 3), lens.predict([60, -20], [9, 5], 3))
    assert_same(back.counter_images(60, 9, 3), lens.counter_images(60, 9, 3))
    assert back.regions() == lens.regions() and back.has_images


@pytest.mark.parametrize("number", [1, 2, 3])
def test_earlier_formats_stay_and_say_how_to_get_a_lens(number, result, tmp_path):
    old = OLD / f"format_{number}.fits.gz"
    if number == 3:
        unpickled = replace(result)
        del vars(unpickled)["_lens"], vars(unpickled)["_format"]
        old = saved(unpickled, tmp_path / "old.fits")
    found = read_map(old)
    with pytest.raises(InputError, match="remake it"):
        _ = found.lens
    assert fits.getval(saved(found, tmp_path / "again.fits"), "LCFORMAT") == number


def test_a_map_from_images_alone_reads_back(result, tmp_path):
    planes = np.arange(36.0).reshape(6, 2, 3)
    extra = {"gamma1": planes[4], "gamma2": planes[5], "z_source": 2.0, "efficiency": 0.7}
    info = {name: value for name, value in result.info.items() if name != "n_galaxies"}
    alone = replace(
        result,
        **dict.fromkeys(FROM_SHAPES),
        **dict.fromkeys(["images", "unseen", "deflectors"], Table({"x": [1.0]})),
        core=Core(*planes[:4], result.wcs, **extra),
        info=info | {"n_images": 1},
    )
    back = read_map(path := saved(alone, tmp_path / "map.fits"))
    assert all(getattr(back, name) is None for name in FROM_SHAPES) and len(back.deflectors) == 1
    assert all(np.array_equal(getattr(back.core, name), extra[name]) for name in extra)
    assert fits.getval(path, "DDSDS", "ALPHA2") == 0.7
    assert "BUNIT" not in fits.getheader(path, "COREGAMMA1")

    core = Core(*planes[:4], result.wcs)
    third = replace(result, images=alone.images, unseen=alone.unseen, core=core, _lens=None)
    back = read_map(
        path := saved(replace(third, info=result.info | {"n_images": 1}), tmp_path / "3")
    )
    assert fits.getval(path, "LCFORMAT") == 3 and np.array_equal(back.core.alpha2, planes[3])
    assert back.core.gamma1 is back.core.z_source is back.deflectors is None


def test_the_command_writes_all_three_files(predict):
    flags = "--out", "out.ecsv", "--counter-images", "images.fits", "--regions", "all.reg"
    assert predict(*flags) == (0, "")
    table, images = Table.read("out.ecsv"), Table.read("images.fits")
    assert list(table["id"]) == ["1.10", "1.1"] and table["magnification"][1] == 1
    assert list(images["id"]) == ["1.10"] * (len(images) - 1) + ["1.1"] and len(images) > 2
    regions = Path("all.reg").read_text()
    assert regions.count("point(") == len(images) and "tag={caustic}" in regions
    assert "point(25.0000000,12.3333333) # point=circle color=green" in regions
    assert "add --overwrite" in predict(*flags)[1]
    assert predict(*flags, "--overwrite")[0] == 0


@pytest.mark.parametrize("suffix", ["fits.gz", "csv", "tsv", "txt", "vot", "parquet", "h5"])
def test_one_row_in_every_format(suffix, predict):
    pytest.importorskip({"parquet": "pyarrow", "h5": "h5py"}.get(suffix, "astropy"))
    sources = "name,x [arcsec],y [arcsec],z\né 1,90,30,2\n"
    assert predict("--out", f"out.{suffix}", sources=sources) == (0, "")
    assert float(read_whole(f"out.{suffix}")["x"][0]) == pytest.approx(1.5)


def test_sources_on_the_sky(predict, result):
    saved(result, "sky.fits")
    sources = "RA DEC z_phot z\n10:00:00 -30:00:30 9 2\n"
    assert predict("--out", "o.csv", "--regions", "o.reg", sources=sources, path="sky.fits")[0] == 0
    assert list(Table.read("o.csv")[0]["ra", "z"]) == pytest.approx([150, 2])
    assert "icrs" in Path("o.reg").read_text()


def test_a_map_without_a_redshift(predict):
    saved(make_map(plane_mock(), **QUICK), "bare.fits")
    assert "remake it with --z-lens" in predict("--out", "out.csv", path="bare.fits")[1]
    assert predict("--out", "out.csv", sources="x y\n0.5 1\n", path="bare.fits") == (0, "")


@pytest.mark.parametrize(
    ("flags", "sources", "message"),
    [
        ("--out sources.csv --overwrite", SOURCES, "is the input"),
        ("--out a.csv --regions map.fits --overwrite", SOURCES, "another --regions"),
        ("--out a.csv --counter-images ./a.csv", SOURCES, "its own file"),
        ("--out a.png", SOURCES, "must end in"),
        ("--out a.csv", "x,y\n1,2\n", "needs a column 'z'"),
        ("--out a.csv", "ra,dec,z\n1,2,2\n", "needs a column 'x'"),
        ("--out a.csv", SOURCES + "3,1,1,\n", "row 3 of 3 has no z"),
    ],
)
def test_a_refusal_writes_nothing(flags, sources, message, predict):
    code, error = predict(*flags.split(), sources=sources)
    assert code == 2 and message in error
    assert {path.name for path in Path().iterdir()} == {"map.fits", "sources.csv"}


def test_a_label_cannot_become_a_region():
    table = Table({"id": ["a}\ncircle(1,1,9); {b"], "x": [0.0], "y": [0.0]})
    (_, _, line) = lens_of(scaled_draws()).regions(sources=table).splitlines()
    assert line.endswith("text={a) circle(1,1,9), (b}")


def test_a_label_fits_what_ds9_can_hold():
    table = Table({"id": ["α" * 60], "x": [0.0], "y": [0.0]})
    (_, _, line) = lens_of(scaled_draws()).regions(sources=table).splitlines()
    assert line.endswith("text={" + "α" * 39 + "}")


def test_the_ids_of_images_come_back_from_the_map(result, tmp_path):
    ids = ["1.1*", "Lyα 2", "50%", "A′"]
    tables = {"images": Table({"id": ids}), "unseen": Table({"sibling": ids})}
    core = Core(*np.ones((4, 2, 3)), result.wcs)
    with_images = replace(result, **tables, core=core, info=result.info | {"n_images": 4})
    back = read_map(saved(with_images, tmp_path / "map.fits"))
    assert list(back.images["id"]) == list(back.unseen["sibling"]) == ids
