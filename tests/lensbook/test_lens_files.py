import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

from lensbook.chapter import Chapter
from lensbook.chapter.lens_files import read_lens
from lenscore import InputError

KAPPA = np.random.default_rng(0).random((21, 31))


@pytest.mark.parametrize(
    ("cards", "pixel"),
    [
        ({}, 12 / 30),
        (WCS(naxis=2).to_header(), 12 / 30),
        ({"PC1_1": -1.0, "CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"}, 12 / 30),
        ({"CDELT1": -0.01, "CDELT2": 0.01, "CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"}, 0.6),
        ({"CDELT1": 6, "CDELT2": 6, "CUNIT1": "arcsec", "CUNIT2": "arcsec"}, 0.1),
        ({"CD1_1": 0.003, "CD1_2": 0.004, "CD2_1": -0.004, "CD2_2": 0.003}, 0.3),
    ],
)
def test_pixel_scale_comes_from_the_header(cards, pixel, tmp_path):
    fits.writeto(tmp_path / "map.fits", KAPPA, fits.Header(cards))
    lens = read_lens(tmp_path / "map.fits", 12)
    assert lens.grid.pixel == pytest.approx(pixel)
    assert np.array_equal(lens.kappa, KAPPA)


def test_the_field_follows_a_rectangular_map(tmp_path):
    np.save(tmp_path / "map.npy", KAPPA + 0j)
    given = {"kappa_map": tmp_path / "map.npy", "kappa_peak": None, "field_size": 6, "n_grid": 31}
    chapter = Chapter("test", given | {"n_galaxies": 100, "source_width": 0, "seed": 0})
    assert chapter.experiment.grid.pixel == pytest.approx(0.2)
    assert chapter.experiment.truth == pytest.approx(KAPPA)


def test_unusable_files_are_refused(tmp_path):
    fits.writeto(tmp_path / "oblong.fits", KAPPA, fits.Header({"CDELT1": 0.1, "CDELT2": 0.2}))
    (tmp_path / "empty.npy").touch()
    for name, cause in ("oblong.fits", "square"), ("empty.npy", "cannot"), ("no.fits", "No such"):
        with pytest.raises(InputError, match=cause):
            read_lens(tmp_path / name)
