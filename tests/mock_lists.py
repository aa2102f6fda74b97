"""Four places, as the lists of images and of members give them."""

import numpy as np
from astropy import units
from astropy.coordinates import SkyCoord
from mock_catalogs import CLEAN, plane_mock

from lenscore import read_catalog
from lenscore.physics import Grid

SKY = read_catalog(CLEAN).coordinates
GRID = Grid(41, 41, 0.25)
OFFSETS = np.array([0.5 - 0.2j, -0.3 + 0.4j, 0.1 + 0.7j, -0.6 - 0.1j])
ARCSECONDS = 60 * OFFSETS.view(float).reshape(4, 2)


def on_the_sky(positions):
    """Rows of RA and Dec for positions x + iy in arcminutes, by astropy's own offsets."""
    east = -positions.real * units.arcmin
    north = positions.imag * units.arcmin
    places = SkyCoord(*SKY.tangent_point, unit="deg").spherical_offsets_by(east, north)
    return np.c_[places.ra.deg, places.dec.deg]


def _in_arcseconds():
    table = plane_mock()
    for name in "xy":
        table[name] = 60 * table[name]
    return read_catalog(table, unit="arcsec").coordinates


DEGREES = on_the_sky(OFFSETS)
PLANE = _in_arcseconds()


def rows_under(header, *columns, gap=","):
    rows = [gap.join(map(str, row)) for row in zip(*columns, strict=False)]
    return "\n".join([header, *rows])


def lenstool(ids="1.1 1.2 2.1 2.2", z=(2, 2, 0, 0), places=DEGREES, head="#REFERENCE 0", gap=" "):
    ellipses = [gap.join("110")] * 4
    return rows_under(head, ids.split(), *places.T, ellipses, z, [25] * 4, gap=gap)
