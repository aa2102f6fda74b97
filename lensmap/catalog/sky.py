"""Between the sky and the flat plane of the maps, where x is west and y is north."""

import re
from typing import Any

import numpy as np
from astropy.coordinates import Angle
from astropy.table import Column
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

_UNIT_GRID = Grid(2, 2, 1)  # any grid will do to define the projection


def flatten(ra: Array, dec: Array) -> tuple[tuple[float, float], Array, Array]:
    """Project RA and Dec in degrees onto the plane that touches the sky at their mean direction.

    Returns the tangent point (RA and Dec in degrees), the positions x + iy in arcminutes, and a
    complex phase for each galaxy. Multiplying by the phase rotates a shape from the galaxy's local
    north into the plane's frame, which matters near a pole, where north varies across the field.
    A position more than `WIDEST` degrees from the tangent point raises an `InputError`.
    """
    longitude = np.radians(ra)
    latitude = np.radians(dec)
    # Unit vectors: a complex number in the equator's plane, and a component towards the pole.
    equatorial = np.cos(latitude) * np.exp(1j * longitude)
    polar = np.sin(latitude)
    tangent_point = _mean_direction(equatorial, polar)

    # The TAN projection of `grid_wcs`, in closed form: that is quicker, and gives local north.
    ra0, dec0 = np.radians(tangent_point)
    sin_dec0 = np.sin(dec0)
    cos_dec0 = np.cos(dec0)
    rotated = equatorial * np.exp(-1j * ra0)  # cos(Dec) exp(i (RA − RA0))
    cos_separation = polar * sin_dec0 + rotated.real * cos_dec0
    if cos_separation.min() < np.cos(np.radians(WIDEST)):
        raise InputError(TOO_WIDE)
    north = polar * cos_dec0 - rotated.real * sin_dec0
    east = rotated.imag
    arcminutes_per_radian = np.degrees(60)  # 60 × 180/π
    position = (1j * north - east) * (arcminutes_per_radian / cos_separation)

    # Local north on the plane. A shape turns by twice the angle from the y axis to this vector,
    # which is the phase of (meridian / i)².
    meridian = sin_dec0 * rotated.imag + 1j * rotated.real
    rotation = -(meridian**2) / abs2(meridian)
    return tangent_point, position, rotation


def _mean_direction(equatorial: Array, polar: Array) -> tuple[float, float]:
    """The RA and Dec of the mean of some unit vectors, in degrees rounded to four decimals."""
    mean_equatorial = equatorial.mean()
    ra = float(np.degrees(np.angle(mean_equatorial)))
    dec = float(np.degrees(np.arctan2(polar.mean(), abs(mean_equatorial))))
    return round(ra, 4) % 360, round(dec, 4)


def in_degrees(flag: str, given: Any) -> Any:
    """The value of the option ``flag``, with text for RA and Dec converted to degrees.

    RA and Dec are the first two items of a list or tuple. A sexagesimal RA, such as "10:00:00",
    is in hours. A value with no text in those two places is returned unchanged.
    """
    if not isinstance(given, list | tuple):
        return given
    if not any(isinstance(item, str) for item in given[:2]):
        return given
    items = list(given)
    sexagesimal_units = "hourangle", "deg"
    for index, item in enumerate(given[:2]):
        if not isinstance(item, str):
            continue
        is_sexagesimal = re.search(r"\d[: ]\d", item)
        unit = sexagesimal_units[index] if is_sexagesimal else "deg"
        try:
            items[index] = Angle(item, unit).degree
        except ValueError:
            advice = "give degrees, or 10:00:00 +20:00:00 in hours and degrees"
            raise InputError(f"{flag} cannot take {item!r}: {advice}") from None
    return items


def to_plane(ra: Array, dec: Array, tangent_point: tuple[float, float]) -> Array:
    """RA and Dec in degrees as x + iy on the map, in arcminutes."""
    column, row = grid_wcs(_UNIT_GRID, tangent_point).wcs_world2pix(ra, dec, 0)
    return _UNIT_GRID.position(row, column)


def world_columns(
    positions: Array, tangent_point: tuple[float, float] | None, suffix: str = ""
) -> dict[str, Column]:
    """Flat positions on the map as the columns ra and dec, or x and y. A NaN position stays NaN."""
    if not tangent_point:
        y = np.where(np.isnan(positions), np.nan, positions.imag)
        return {
            f"x{suffix}": Column(positions.real, unit="arcmin"),
            f"y{suffix}": Column(y, unit="arcmin"),
        }
    row, column = _UNIT_GRID.pixels(positions)
    ra, dec = grid_wcs(_UNIT_GRID, tangent_point).wcs_pix2world(column, row, 0)
    return {f"ra{suffix}": Column(ra, unit="deg"), f"dec{suffix}": Column(dec, unit="deg")}


def grid_wcs(grid: Grid, tangent_point: tuple[float, float] | None) -> WCS:
    """The WCS of a map: TAN about a ``tangent_point`` (RA, Dec), or else x and y in arcminutes."""
    wcs = WCS(naxis=2)
    # The reference pixel is where x = y = 0. FITS counts pixels from 1.
    wcs.wcs.crpix = [1 - grid.x[0] / grid.pixel, 1 - grid.y[0] / grid.pixel]
    if tangent_point:
        wcs.wcs.ctype = ["RA---TAN", "DEC--TAN"]
        wcs.wcs.cunit = ["deg", "deg"]
        wcs.wcs.crval = tangent_point
        wcs.wcs.radesys = "ICRS"
        wcs.wcs.cdelt = [-grid.pixel / 60, grid.pixel / 60]  # RA falls as x grows to the west
    else:
        wcs.wcs.ctype = ["X", "Y"]
        wcs.wcs.cunit = ["arcmin", "arcmin"]
        wcs.wcs.cdelt = [grid.pixel, grid.pixel]
    return wcs
