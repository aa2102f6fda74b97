import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from hypothesis import given
from hypothesis import strategies as st
from mock_catalogs import LENS, QUICK, on_sky, plane_mock, sky_mock

from lenscore import make_map
from lenscore.physics.grid import Grid
from lensmap.catalog import sky

PLACES = [(150, 0), (150, 60), (30, 85), (0, -20), (359.99, 85)]
DENSE = {"count": 3000, "noise": 0.01}


def written_peak(table, path):
    """The highest pixel's position and the header, with astropy alone doing the reading."""
    make_map(table, **QUICK).write(path)
    kappa, header = fits.getdata(path, header=True)
    assert kappa.shape[1] > 1.4 * kappa.shape[0]
    row, column = np.unravel_index(np.nanargmax(kappa), kappa.shape)
    return WCS(header).pixel_to_world(column, row), header


@pytest.mark.slow
@pytest.mark.parametrize("place", PLACES, ids=str)
def test_an_off_centre_lens_comes_back_within_a_pixel(place, tmp_path):
    peak, header = written_peak(sky_mock(*place, **DENSE), tmp_path / "map.fits")
    assert peak.separation(on_sky(LENS, *place)).arcmin < header["PIXEL"] < 0.2
    stated = SkyCoord(header["PEAK1"], header["PEAK2"], unit="deg")
    assert stated.separation(on_sky(LENS, *place)).arcmin < header["PIXEL"] / 4
    assert header["CDELT1"] < 0 < header["CDELT2"]  # east is left


@pytest.mark.slow
def test_a_plane_map_keeps_the_catalogues_coordinates(tmp_path):
    table = plane_mock(**DENSE)
    table["x"] += 100
    (x, y), header = written_peak(table, tmp_path / "map.fits")
    assert abs(x.to_value("arcmin") + 1j * y.to_value("arcmin") - 100 - LENS) < header["PIXEL"]


@pytest.mark.parametrize("dec", [0, 85, -89.5, 89.99])
def test_shapes_turn_with_the_local_north(dec):
    """A shape drawn along the line between two close points must lie along it on the plane."""
    table = sky_mock(dec=dec)
    start = on_sky(np.array([3 + 1j, -2 - 2j]), 150, dec)
    end = on_sky(np.array([3 + 1j, -2 - 2j]) + 1e-3 * np.exp(0.5j), 150, dec)
    ra = np.concatenate([start.ra.deg, end.ra.deg, table["ra"]])
    _, position, turn = sky.flatten(ra, np.concatenate([start.dec.deg, end.dec.deg, table["dec"]]))
    measured = np.exp(2j * (start.position_angle(end).rad + np.pi / 2))
    step = position[2:4] - position[:2]
    np.testing.assert_allclose(abs(step), 1e-3, rtol=1e-4)
    np.testing.assert_allclose(measured * turn[:2], (step / abs(step)) ** 2, atol=1e-4)


@given(st.floats(0, 360), st.floats(-90, 90))
def test_the_projection_is_that_of_the_maps_wcs(ra, dec):
    offsets = np.array([170 + 20j, -100 - 140j, -60 + 110j, 0.01])
    places = SkyCoord(ra, dec, unit="deg").directional_offset_by(
        np.angle(offsets), abs(offsets) * units.arcmin
    )
    centre, position, turn = sky.flatten(places.ra.deg, places.dec.deg)
    column, row = sky.grid_wcs(Grid(3, 5, 1.0), centre).world_to_pixel(places)
    np.testing.assert_allclose(position, column - 1 + 1j * (row - 2), atol=1e-6)
    np.testing.assert_allclose(abs(turn), 1)
