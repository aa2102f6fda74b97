"""Other people's catalogues, with the results that they are known to give."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from scipy.ndimage import gaussian_filter, map_coordinates, maximum_filter

from lenscore import DataWarning, InputError, make_map, read_catalog
from lensmap.fit.solve import METHODS

pytestmark = pytest.mark.slow
BULLET = {"e1": "g_final[0]", "e2": "g_final[1]", "weight": "w_final", "shape": "epsilon"}
CUTS = ["xx>0", "yy>0", "MAG_AUTO>23", "MAG_AUTO<28", "gal_size>3"]
both_methods = pytest.mark.parametrize("method", ["linear", "likelihood"])


def mapped(path, method, z_lens=None, **keywords):
    return make_map(read_catalog(path, **keywords), method=method, z_lens=z_lens, realisations=0)


def peaks(result, kappa=None):
    """World coordinates of the local maxima, highest first."""
    kappa = np.nan_to_num(result.kappa if kappa is None else kappa, nan=-9)
    rows, columns = np.nonzero(kappa == maximum_filter(kappa, 7))
    order = np.argsort(-kappa[rows, columns])
    return np.transpose(result.wcs.pixel_to_world_values(columns[order], rows[order]))


def arcseconds(first, second):
    return SkyCoord(*first, unit="deg").separation(SkyCoord(*second, unit="deg")).arcsec


@pytest.mark.parametrize(("method", "correlation"), [("linear", 0.8), ("likelihood", 0.9)])
def test_bullet_cluster(data, method, correlation):
    path = data / "bullet_shapes.dat"
    result = mapped(path, method, 0.296, ra_unit="hour", redshift="z_final", **BULLET)
    main, second = (tuple(row) for row in result.peaks["ra", "dec"][:2])
    with fits.open(data / "bullet_published_kappa.fits") as hdus:
        hdus.verify("silentfix+ignore")
        cards = {k + n: hdus[0].header[k + n] for k in ("CRVAL", "CRPIX", "CDELT") for n in "12"}
        published = hdus[0].data.astype(float)
    rows, columns = np.nonzero(np.isfinite(result.kappa))
    theirs = WCS(cards | {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"})
    x, y = theirs.world_to_pixel_values(*result.wcs.pixel_to_world_values(columns, rows))
    values = map_coordinates(published, [y, x], order=1, cval=np.nan)
    found = np.corrcoef(
        values[np.isfinite(values)], result.kappa[rows, columns][np.isfinite(values)]
    )
    offsets = arcseconds(main, (104.6484, -55.9530)), arcseconds(second, (104.569, -55.943))
    print(method, "offsets", offsets, "correlation", found[0, 1], result.summary(), sep="\n")
    assert result.info["n_galaxies"] == 2838 and result.info["significant"]
    assert max(offsets) < 20
    assert found[0, 1] >= correlation


def test_bullet_cluster_without_its_unit_or_with_a_wrong_sign(data):
    with pytest.raises(InputError, match="--ra-unit hour"):
        read_catalog(data / "bullet_shapes.dat", **BULLET)
    with pytest.warns(DataWarning, match="drop --flip-e2$"):
        mapped(data / "bullet_shapes.dat", "linear", ra_unit="hour", flip_e2=True, **BULLET)


@both_methods
def test_abell_2744(data, method):
    path = data / "abell2744_shapes.fits"
    result = mapped(path, method, ra="ra", dec="dec", shape="epsilon", keep=CUTS)
    print(method, offset := arcseconds(peaks(result)[0], (3.5863, -30.4002)))
    assert offset < 20


def test_abell_2744_traps(data):
    with pytest.raises(InputError, match="'ra'.*'RA'.*--ra"):
        read_catalog(data / "abell2744_shapes.fits", shape="epsilon")
    catalog = read_catalog(data / "abell2744_shapes.fits", ra="ra", dec="dec", shape="epsilon")
    assert not np.any(catalog.galaxies.epsilon == 1j)  # which marks its failed measurements


@both_methods
def test_lenstool_arclets(data, method):
    result = mapped(data / "lenstool_arclets.dat", method)
    offsets = [arcseconds(peak, (8.8589068, -20.2622895)) for peak in peaks(result)[:2]]
    print(method, offsets)
    assert offsets[0] < 10 and 60 < offsets[1] < 180


@both_methods
def test_glimpse_mock(data, method):
    columns = {"x": "ra_gal", "y": "dec_gal", "e1": "e1n_gal", "e2": "e2n_gal"}
    result = mapped(data / "glimpse_mock.fits", method, shape="epsilon", **columns)
    # The linear map's own smoothing is already a Gaussian of 21″.
    sigma = 1 / 3 / result.info["pixel"] if method == "likelihood" else 0
    highest = peaks(result, gaussian_filter(result.kappa, sigma))[0]
    print(method, offset := 60 * np.hypot(*(highest - (4.03, 3.75))))
    assert offset < 20


@both_methods
def test_hera_mock(data, method):
    columns = {"x": "col1", "y": "col2", "e1": "col3", "e2": "col4", "unit": "0.2arcsec"}
    result = mapped(data / "hera_mock.cat", method, 0.507, shape="epsilon", **columns)
    print(method, offset := 60 * np.hypot(*(peaks(result)[0] - 15)))
    assert offset < 40


SUBARU = {
    "subaru_a1703.dat": (0.277, (198.7718, 51.8174), [5.7, 14.8, 20.6], 14.8),
    "subaru_gho1320.dat": (0.308, (200.7032, 31.6549), [2.8, 6.3, 8.3], 4.6),
}


@pytest.mark.parametrize("name", SUBARU)
@pytest.mark.parametrize("method", METHODS)
def test_subaru_clusters(data, name, method):
    z_lens, centre, masses, m200 = SUBARU[name]
    columns = dict(
        zip(["ra", "dec", "e1", "e2", "weight"], [f"col{n}" for n in "12345"], strict=True)
    )
    catalog, count = (
        read_catalog(data / name, shape="epsilon", **columns),
        8 * (method == "likelihood"),
    )
    result = make_map(
        catalog, method=method, z_lens=z_lens, z_source=1, radii=[2, 6, 10], realisations=count
    )
    info, found = result.info, result.apertures["mass"] / 1e14
    print(method, offset := arcseconds((info["peak_x"], info["peak_y"]), centre), list(found))
    assert offset < 40 and np.all(np.diff(found) > 0)
    assert abs(info["m200c"] - 1e14 * m200) < 2 * info["m200c_error"]
    if count:
        assert np.all(abs(found - masses) < 2 * result.apertures["mass_error"] / 1e14)
