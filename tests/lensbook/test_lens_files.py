"""A κ map of the user's own, as a notebook's lens."""

import subprocess
import sys

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from helpers import LOPSIDED

from lensbook.chapter import Chapter
from lensbook.chapter.lens_files import read_map_file
from lensbook.plots import figures
from lenscore import InputError
from lenscore.physics import Grid
from lenscore.physics.lenses import Cluster, Halo, MapLens

KAPPA = np.random.default_rng(0).random((21, 31))
OTHER = KAPPA + 1
SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"}
STEP = {"CDELT1": -0.01, "CDELT2": 0.01}


@pytest.fixture
def written(tmp_path):
    def write(*hdus, values=KAPPA, **cards):
        hdus = hdus or [fits.PrimaryHDU(values, fits.Header(cards))]
        fits.HDUList(list(hdus)).writeto(tmp_path / "map.fits", overwrite=True)
        return tmp_path / "map.fits"

    return write


def chapter_on(path, **given):
    return Chapter("test", {"kappa_map": path, "n_galaxies": 100, "seed": 0} | given)


def image(name, values=OTHER):
    return fits.ImageHDU(values, name=name)


@pytest.mark.parametrize(
    ("cards", "pixel"),
    [
        ({}, None),
        (WCS(naxis=2).to_header(), None),
        ({"PC1_1": -1.0, **SKY}, None),
        (STEP | SKY, 0.6),
        (STEP | SKY | {"CUNIT1": "degree", "CUNIT2": "DEGREES"}, 0.6),
        (STEP | SKY | {"PC1_1": 0.6, "PC1_2": 0.8, "PC2_1": -0.8, "PC2_2": 0.6}, 0.6),
        ({"CDELT1": 6, "CDELT2": 6, "CUNIT1": "arcsec", "CUNIT2": "Arcseconds"}, 0.1),
        ({"CDELT1": 1, "CDELT2": 1, "CUNIT1": "arcmin"}, 1),
        ({"CD1_1": 0.003, "CD1_2": 0.004, "CD2_1": -0.004, "CD2_2": 0.003}, 0.3),
    ],
)
def test_the_scale_comes_from_the_images_header_or_the_primary_one(cards, pixel, written):
    stored = read_map_file(written(**cards))
    assert stored.pixel == pytest.approx(pixel) and np.array_equal(stored.values, KAPPA)
    apart = written(fits.PrimaryHDU(header=fits.Header(cards)), image(None))
    assert read_map_file(apart).pixel == pytest.approx(pixel)


@pytest.mark.parametrize(
    "cards",
    [
        {"CTYPE1": "LINEAR", "CTYPE2": "LINEAR", "CDELT1": 2.0, "CDELT2": 2.0},
        {"CTYPE1": "LINEAR", "CTYPE2": "LINEAR", "CDELT1": 1.0, "CDELT2": 1.0},
        {"CDELT1": 0.5, "CDELT2": 0.5},
        {"CDELT1": 5.0, "CDELT2": 5.0, "CUNIT1": "kpc", "CUNIT2": "kpc"},
        {"ANGLE": 0.5},
        {"PIXSCALE": 0.2},
    ],
)
def test_a_scale_of_unknown_unit_is_asked_for(cards, written):
    with pytest.raises(InputError, match="give the pixel's size, as in kappa_pixel"):
        read_map_file(written(**cards))
    for text in "3arcsec", "3 arcsec", "0.05", "5e-2arcmin":
        assert read_map_file(written(**cards), pixel=text).pixel == pytest.approx(0.05)


@pytest.mark.parametrize(
    "hdus",
    [
        [fits.PrimaryHDU(), image("ERROR"), image("KAPPA", KAPPA)],
        [fits.PrimaryHDU(KAPPA + 1), image("convergence", KAPPA)],
        [fits.PrimaryHDU(), image("KAPPA_ERR"), image("SCI", KAPPA)],
        [fits.PrimaryHDU(KAPPA), image("BMODE"), image("ERROR")],
    ],
)
def test_the_image_that_can_only_be_kappa_is_taken(hdus, written):
    assert np.array_equal(read_map_file(written(*hdus)).values, KAPPA)


@pytest.mark.parametrize("names", [("Z1", "Z2"), (None, None), ("GAMMA1", "GAMMA2")])
def test_any_other_choice_of_image_is_the_users(names, written):
    path = written(fits.PrimaryHDU(), image(names[0]), image(names[1], KAPPA))
    with pytest.raises(InputError, match="kappa_extension: it has 1"):
        read_map_file(path)
    for extension in "2", (names[1] or "2").lower():
        assert np.array_equal(read_map_file(path, extension).values, KAPPA)


def test_a_cube_needs_its_plane(written):
    path = written(values=np.array([0 * KAPPA, KAPPA, 2 * KAPPA]))
    for plane in None, 4:
        with pytest.raises(InputError, match="kappa_plane from 1 to 3"):
            read_map_file(path, plane=plane)
    assert np.array_equal(read_map_file(path, plane=2).values, KAPPA)


@pytest.mark.parametrize("mark", [np.nan, np.inf, -1, -99, -99.9, 99, 9999, -1.6375e30, 1e30])
def test_a_gap_is_refused_however_it_is_marked(mark, written):
    with pytest.raises(InputError, match="fill or crop its gaps"):
        read_map_file(written(values=np.where(KAPPA < 0.05, mark, KAPPA)))


@pytest.mark.parametrize(("factor", "cards"), [(3e15, {}), (0.5, {"BUNIT": "g/cm2"})])
def test_a_surface_density_needs_kappa_peak(factor, cards, written):
    path = written(values=factor * KAPPA, **cards)
    with pytest.raises(InputError, match="is not κ.*kappa_peak"):
        _ = chapter_on(path).experiment
    assert chapter_on(path, kappa_peak=1.5).experiment.lens.peak == 1.5


def test_unusable_files_are_refused(tmp_path, written):
    (tmp_path / "empty.npy").touch()
    np.save(tmp_path / "long.npy", np.ones((4, 8193), np.float32))
    written(CDELT1=0.001, CDELT2=0.002)
    causes = {"map.fits": "square", "empty.npy": "cannot", "no.fits": "No such", "long.npy": "8192"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read_map_file(tmp_path / name)


def test_the_field_follows_a_rectangular_map_and_the_notebook_says_so(tmp_path, capsys):
    np.save(tmp_path / "map.npy", KAPPA + 0j)
    chapter = chapter_on(tmp_path / "map.npy", field_size=6, n_grid=31)
    assert chapter.experiment.grid.pixel == pytest.approx(0.2)
    assert chapter.experiment.truth == pytest.approx(KAPPA)
    assert "A pixel is 12″, which is assumed" in capsys.readouterr().out
    assert chapter.results["kappa_map"]["side"] == pytest.approx(6)


def test_a_cell_holds_the_mean_of_the_lens_over_it():
    lens = MapLens(LOPSIDED(Grid(301, 341, 0.03).points)[0], 0.03)
    grid = Grid(9, 11, 0.7, 0.2 - 0.1j)
    within_cell = Grid(20, 20, 0.7 / 20).points.ravel()
    expected = LOPSIDED(grid.points[..., None] + within_cell)[0].mean(axis=-1)
    assert lens.averaged(grid)[0] == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize("seed", range(4))
def test_member_galaxies_neither_become_the_core_nor_make_the_peak_jump(seed, written):
    rng = np.random.default_rng(seed)
    places = rng.uniform(-1.8, 1.8, 60).view(complex)
    members = [Halo(place, 20, 0.003, 0.02) for place in places]
    centre = 0.3 - 0.2j
    lens = Cluster((Halo(centre, 1.2, 0.15, 3), Halo(centre, 20, 0.005, 0.1), *members))
    path = written(values=lens(Grid(201, 181, 0.02).points)[0])
    peaks = []
    for n_grid in 40, 41, 42, 161:
        experiment = chapter_on(path, kappa_peak=1.5, kappa_pixel=0.02, n_grid=n_grid).experiment
        assert abs(experiment.centre - centre) < 0.05
        peaks.append(experiment.truth.max())
    assert peaks[1] == pytest.approx(1.5) and np.ptp(peaks[:3]) < 0.15


def test_circles_strips_and_views_follow_a_peak_near_the_edge(written):
    kappa = Halo(4.2 + 0.5j, 1.2, 0.3, 2)(Grid(121, 121, 0.1).points)[0]
    experiment = chapter_on(written(values=kappa), kappa_pixel=0.1).experiment
    grid = experiment.grid
    assert experiment.radii[-1] == pytest.approx(grid.x[-1] - 4.2)
    assert figures.core(experiment)["view"].x[-1] <= grid.x[-1] + 1e-9
    strip = experiment.narrowed()
    assert strip.grid.x[-1] == pytest.approx(grid.x[-1])
    assert strip.truth == pytest.approx(experiment.truth[strip.grid.within(grid)])


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it reads the memory from /proc")
def test_a_large_map_fits_in_memory_and_keeps_its_scale(written):
    x = np.linspace(-5, 5, 4096)
    path = written(values=1 / np.hypot(np.hypot(x - 1, x[:, None] + 2), 1))
    code = f"""
from lensbook.chapter import Chapter
given = {{"kappa_map": {str(path)!r}, "kappa_pixel": 10 / 4095, "n_galaxies": 3360, "seed": 0}}
experiment = Chapter("test", given).experiment
experiment.galaxies()
assert abs(experiment.centre - (1 - 2j)) < 0.01 and abs(experiment.grid.side - 10) < 0.01
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert int(done.stdout.split()[-1]) < 1.5e6  # kilobytes
