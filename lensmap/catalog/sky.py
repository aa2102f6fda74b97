"""Between the sky and the flat plane of the maps, where x is west and y is north."""

import re
from typing import Any

import numpy as np
from astropy.coordinates import Angle
from astropy.wcs import WCS

from lenscore.errors import InputError
from lenscore.physics import Array
from lenscore.physics.grid import Grid
from lenscore.physics.local import abs2

WIDEST = 5.0  # degrees from the centre; wider fields stretch lengths by more than 0.8%
TOO_WIDE = (
    f"the field reaches more than {WIDEST:g}° from its centre, too wide for a flat sky: check the "
    "units (--unit, --ra-unit), or cut out the cluster and any stray rows with --keep"
)


def flatten(ra: Array, dec: Array) -> tuple[tuple[float, float], Array, Array]:
    """Project positions in degrees onto the plane that touches the sky at their middle.

    Returns that point, the positions in arcminutes, and the phase that turns a shape measured
    against its own north into the plane's frame. Near a pole, north varies across the field.
    """
    longitude, latitude = np.radians(ra), np.radians(dec)
    across, up = np.cos(latitude) * np.exp(1j * longitude), np.sin(latitude)
    ra0, dec0 = np.angle(across.mean()), np.arctan2(up.mean(), abs(across.mean()))
    centre = round(float(np.degrees(ra0)), 4) % 360, round(float(np.degrees(dec0)), 4)
    # The TAN projection of `grid_wcs`, in closed form: that is quicker, and gives the meridians.
    ra0, dec0 = np.radians(centre)
    turned, sine, cosine = across * np.exp(-1j * ra0), np.sin(dec0), np.cos(dec0)
    depth = up * sine + turned.real * cosine
    if depth.min() < np.cos(np.radians(WIDEST)):
        raise InputError(TOO_WIDE)
    position = (1j * (up * cosine - turned.real * sine) - turned.imag) * (np.degrees(60) / depth)
    meridian = sine * turned.imag + 1j * turned.real
    return centre, position, -(meridian**2) / abs2(meridian)


def in_degrees(flag: str, given: Any) -> Any:
    """A list that begins with RA and Dec, with any sexagesimal hours and degrees as degrees."""
    items = list(given) if isinstance(given, list | tuple) else []
    if not any(isinstance(item, str) for item in items[:2]):
        return given
    for index, (item, unit) in enumerate(zip(items[:2], ["hourangle", "deg"], strict=False)):
        if isinstance(item, str):
            try:
                items[index] = Angle(item, unit if re.search(r"\d[: ]\d", item) else "deg").degree
            except ValueError:
                form = "give degrees, or 10:00:00 +20:00:00 in hours and degrees"
                raise InputError(f"{flag} cannot take {item!r}: {form}") from None
    return items


def grid_wcs(grid: Grid, tangent_point: tuple[float, float] | None) -> WCS:
    """The WCS of a map: TAN about an (RA, Dec), or without one, plain x and y in arcminutes."""
    wcs = WCS(naxis=2)
    wcs.wcs.crpix = [1 - grid.x[0] / grid.pixel, 1 - grid.y[0] / grid.pixel]
    if tangent_point:
        wcs.wcs.ctype, wcs.wcs.cunit = ["RA---TAN", "DEC--TAN"], ["deg", "deg"]
        wcs.wcs.crval, wcs.wcs.radesys = tangent_point, "ICRS"
        wcs.wcs.cdelt = [-grid.pixel / 60, grid.pixel / 60]
    else:
        wcs.wcs.ctype, wcs.wcs.cunit = ["X", "Y"], ["arcmin", "arcmin"]
        wcs.wcs.cdelt = [grid.pixel, grid.pixel]
    return wcs
