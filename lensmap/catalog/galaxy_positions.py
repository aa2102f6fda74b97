"""The galaxies' positions: choose their columns, check their units, and project them."""

import re
import warnings
from dataclasses import replace

import numpy as np
from astropy.coordinates import angular_separation
from astropy.table import Table

from lenscore.errors import DataWarning, InputError
from lenscore.physics import Array
from lensmap.catalog import cells, roles, sky
from lensmap.catalog.options import ReadOptions
from lensmap.catalog.positions import Positions, read_positions

# Galaxies per square arcminute above which an assumed unit is refused. Lower limits catch more
# wrong units, but could refuse a deep field.
DENSEST = 5e4  # for any positions
DENSEST_ON_THE_SKY = 1500  # for RA and Dec: radians taken for degrees raise a density 3283 times

_STRAY_MARGIN = 0.3  # how far a galaxy may lie outside the main field, in units of its longer side
_THINNEST_FIELD = 0.005  # the ratio of a field's width to its length at which it counts as a line


def find_positions(table: Table, options: ReadOptions) -> Positions:
    """Every row's position in degrees, in the frame "sky" or else "offsets".

    Named columns decide which; failing that, RA wins. If no unit is stated, x and y are arcminutes,
    and RA and Dec are degrees, except that a sexagesimal RA is in hours.
    """
    has_ra = options.ra or options.dec or roles.usual(table, "ra")
    plane = bool(options.x or options.y or not has_ra)
    if plane and not (options.x or options.y or roles.usual(table, "x")):
        roles.choose(table, "--ra (or --x)", None, [])  # raises the error for a missing column
    if not plane and re.match(r"\s*[\d.]", options.unit or ""):  # a pixel, such as 0.2arcsec
        raise InputError(
            f"--unit {options.unit} is a unit for x and y, but the positions are RA and Dec: drop "
            "it, or name --x and --y"
        )
    pair = ("x", "y") if plane else ("ra", "dec")
    names = roles.pair(table, {role: getattr(options, role) for role in pair}, [pair])
    comments = table.meta["comments"] if table.meta.get("format") == "lenstool" else ""
    units = options.ra_unit or options.unit, options.unit
    found = read_positions(table, names, not plane, comments, units)

    if found.origin:
        return Positions(names, *found.on_the_sky(), "sky", (1, 1))
    if found.frame == "pixels":
        raise InputError(f"{names[0]!r} is in pixels: give their size, as in --unit 0.2arcsec")
    if found.frame != "unstated":
        return found
    bare = np.array([found.first, found.second])
    bare[np.isin(bare, cells.SENTINELS)] = np.nan
    first, second = bare * (1 / 60) if plane else bare
    return replace(found, first=first, second=second, frame="offsets" if plane else "sky")


def within(positions: Positions, ra: float, dec: float, radius: float) -> Array:
    """A mask of the rows within ``radius`` arcminutes of a point given in degrees."""
    if positions.frame != "sky":
        raise InputError("--cone needs columns of RA and Dec: cut x and y with --keep")
    in_strip = np.abs(positions.second - dec) <= radius / 60  # most rows fail this cheap test
    strip = np.radians([positions.first[in_strip], positions.second[in_strip]])
    inside = np.zeros_like(in_strip)
    inside[in_strip] = angular_separation(*strip, *np.radians([ra, dec])) <= np.radians(radius / 60)
    return inside


def project(
    positions: Positions, used: Array
) -> tuple[tuple[float, float] | None, Array, Array, Array]:
    """Put the rows ``used`` on the map's plane, and check that their units are plausible.

    Returns what `sky.flatten` does (the tangent point, the positions x + iy in arcminutes, and the
    phases that rotate the shapes), and then a mask that is false for outlying positions.
    Positions that are on a plane already have no tangent point, and a single phase of 1.
    """
    along = positions.first[used]
    up = positions.second[used]
    if positions.frame == "sky":
        _check_sky_units(along, up, *positions.sizes)
        tangent_point, position, rotation = sky.flatten(along, up)
    else:
        tangent_point = None
        position = 60 * (along + 1j * up)
        rotation = np.ones(1)
        if np.abs(position - position.mean()).max() > 60 * sky.WIDEST:
            raise InputError(sky.TOO_WIDE)

    # Strays would stretch the map's grid. The main field lies between the 1st and 99th percentiles.
    xy = np.stack([position.real, position.imag])
    low, high = np.percentile(xy, [1, 99], axis=1, keepdims=True)
    margin = _STRAY_MARGIN * (high - low).max()
    in_field = ~((xy < low - margin) | (xy > high + margin)).any(axis=0)
    x, y = xy[:, in_field]

    # The sides of a uniformly filled rectangle: a side L has the variance L²/12.
    width, length = np.sqrt(12 * np.maximum(np.linalg.eigvalsh(np.cov(x, y)), 0))
    if width <= length * max(_THINNEST_FIELD, 4 / x.size):
        raise InputError("the galaxies lie on a line: check the position columns and the cuts")
    if positions.sizes[0] is None:
        ra = along[in_field]
        if tangent_point and y.std() > 5 * x.std() and 0 <= ra.min() <= ra.max() <= 24:
            raise InputError(
                "RA looks like hours, as the field is far narrower in RA than in Dec: add "
                "--ra-unit hour, or --ra-unit deg if it really is in degrees"
            )
        if x.size > DENSEST * width * length:
            raise InputError(
                f"the field would be only {length:.2g}′ across: give its unit with --unit"
            )
    return tangent_point, position, rotation, in_field


def _check_sky_units(ra: Array, dec: Array, size: float | None, size_up: float | None) -> None:
    """Refuse radians read as degrees, and warn of a unit that seems meant for x and y."""
    if size_up is None and np.median(np.abs(dec)) <= np.pi / 2:
        # The full ranges, estimated from the central 80% to resist outliers.
        ra_extent, dec_extent = np.ptp(np.percentile([ra, dec], [10, 90], axis=1), axis=0) / 0.8
        if size and np.isclose(size, np.degrees(1)) and ra_extent > 5 * dec_extent:
            raise InputError(
                "RA is in radians, but Dec has no unit, and looks like radians too: use "
                "--unit rad for both, or add --unit deg"
            )
        too_crowded = 0 < DENSEST_ON_THE_SKY * 3600 * ra_extent * dec_extent < ra.size
        if size is None and too_crowded and np.median(np.abs(ra)) <= 2 * np.pi:
            raise InputError("RA and Dec look like radians: add --unit rad, or --unit deg")
    if size and size < 1 and np.abs(ra).max() <= 360 * size:
        warnings.warn(
            "RA and Dec were read in a unit smaller than a degree, which puts the field near "
            "RA 0: if that unit is for x and y, drop --unit, or name --x and --y",
            DataWarning,
            stacklevel=4,  # the caller of read_catalog
        )
