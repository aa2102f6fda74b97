"""Read the galaxies' positions from a table, check their units, and project them."""

import re
import warnings
from dataclasses import dataclass

import numpy as np
from astropy.coordinates import angular_separation
from astropy.table import Table

from lenscore.errors import DataWarning, InputError
from lenscore.physics import Array
from lensmap.catalog import columns, sky
from lensmap.catalog.options import ReadOptions
from lensmap.catalog.reference import offsets_on_the_sky

# Galaxies per square arcminute above which an assumed unit is refused. Lower limits catch more
# wrong units, but could refuse a deep field.
DENSEST = 5e4  # for any positions
DENSEST_ON_THE_SKY = 1500  # for RA and Dec: radians taken for degrees raise a density 3283 times

_STRAY_MARGIN = 0.3  # how far a galaxy may lie outside the main field, in units of its longer side
_THINNEST_FIELD = 0.005  # the ratio of a field's width to its length at which it counts as a line


@dataclass(frozen=True, eq=False)
class Places:
    """Every row's position in degrees.

    ``along`` and ``up`` are RA and Dec, or x and y if ``plane`` is true, and ``names`` are their
    columns. ``size`` and ``size_up`` are the sizes of those columns' units in degrees, or None
    where no unit was stated and the default was assumed.
    """

    names: tuple[str, str]
    plane: bool
    along: Array
    up: Array
    size: float | None
    size_up: float | None

    @property
    def unit(self) -> float:
        """The first column's unit in arcminutes. If none was stated: 60 for RA, and 0 for x."""
        if self.size:
            return 60 * self.size
        return 0 if self.plane else 60

    @property
    def off_the_sky(self) -> Array:
        """A mask of the rows with an impossible RA or Dec."""
        if self.plane:
            return np.zeros(self.up.shape, bool)
        return (np.abs(self.up) > 90) | (np.abs(self.along) > 720)

    def within(self, ra: float, dec: float, radius: float) -> Array:
        """A mask of the rows within ``radius`` arcminutes of a point given in degrees."""
        if self.plane:
            raise InputError("--cone needs columns of RA and Dec: cut x and y with --keep")
        radius_in_degrees = radius / 60
        in_strip = np.abs(self.up - dec) <= radius_in_degrees  # most rows fail this cheap test
        strip_ra = np.radians(self.along[in_strip])
        strip_dec = np.radians(self.up[in_strip])
        centre_ra, centre_dec = np.radians([ra, dec])
        separation = angular_separation(strip_ra, strip_dec, centre_ra, centre_dec)
        inside = np.zeros_like(in_strip)
        inside[in_strip] = separation <= np.radians(radius_in_degrees)
        return inside

    def _check_sky_units(self, ra: Array, dec: Array) -> None:
        """Refuse radians read as degrees, and warn of a unit that seems meant for x and y."""
        ra_extent = _extent(ra)
        dec_extent = _extent(dec)
        dec_may_be_radians = self.size_up is None and np.median(np.abs(dec)) <= np.pi / 2
        if dec_may_be_radians:
            ra_is_radians = self.size and np.isclose(self.size, np.degrees(1))
            if ra_is_radians and ra_extent > 5 * dec_extent:
                raise InputError(
                    "RA is in radians, but Dec has no unit, and looks like radians too: use "
                    "--unit rad for both, or add --unit deg"
                )
            most_galaxies = DENSEST_ON_THE_SKY * 3600 * ra_extent * dec_extent
            too_crowded = 0 < most_galaxies < ra.size
            if self.size is None and too_crowded and np.median(np.abs(ra)) <= 2 * np.pi:
                raise InputError("RA and Dec look like radians: add --unit rad, or --unit deg")
        if self.size and self.size < 1 and np.abs(ra).max() <= 360 * self.size:
            warnings.warn(
                "RA and Dec were read in a unit smaller than a degree, which puts the field near "
                "RA 0: if that unit is for x and y, drop --unit, or name --x and --y",
                DataWarning,
                stacklevel=4,  # the caller of read_catalog
            )

    def project(self, used: Array) -> tuple[tuple[float, float] | None, Array, Array, Array]:
        """Put the rows ``used`` on the map's plane, and check that their units are plausible.

        Returns what `sky.flatten` does (the tangent point, the positions x + iy in arcminutes, and
        the phases that rotate the shapes), and then a mask that is false for outlying positions.
        Positions that are on a plane already have no tangent point, and a single phase of 1.
        """
        along = self.along[used]
        up = self.up[used]
        if self.plane:
            tangent_point = None
            position = 60 * (along + 1j * up)
            rotation = np.ones(1)
            if np.abs(position - position.mean()).max() > 60 * sky.WIDEST:
                raise InputError(sky.TOO_WIDE)
        else:
            self._check_sky_units(along, up)
            tangent_point, position, rotation = sky.flatten(along, up)
        in_field = ~_strays(position)
        ra = None if self.plane else along[in_field]
        _check_spread(position[in_field], ra, unit_assumed=self.size is None)
        return tangent_point, position, rotation, in_field


def find_places(table: Table, options: ReadOptions) -> Places:
    """Choose the columns of positions, and convert them to degrees.

    If no unit is stated, x and y are arcminutes, and RA and Dec are degrees, except that a
    sexagesimal RA is in hours.
    """
    plane = _is_on_a_plane(table, options)
    unit_has_factor = re.match(r"\s*[\d.]", options.unit or "")  # a pixel's size, such as 0.2arcsec
    if unit_has_factor and not plane:
        raise InputError(
            f"--unit {options.unit} is a unit for x and y, but the positions are RA and Dec: drop "
            "it, or name --x and --y"
        )
    if plane:
        given = {"x": options.x, "y": options.y}
        unit_flag = "--unit"
        default_size = 1 / 60
    else:
        given = {"ra": options.ra, "dec": options.dec}
        unit_flag = "--ra-unit"
        default_size = None
    first_role, second_role = given
    usual = columns.matches(table, first_role), columns.matches(table, second_role)
    first, second = columns.pair(table, given, [usual])

    size = columns.unit_of(table, first, options.ra_unit or options.unit, unit_flag)
    size_up = columns.unit_of(table, second, options.unit, "--unit")
    along = columns.degrees(table, first, size or default_size, "hourangle")
    up = columns.degrees(table, second, size_up or default_size)

    reference = table.meta.get("reference")  # the origin (RA, Dec) of a Lenstool file's offsets
    if reference:
        ra, dec = offsets_on_the_sky(reference, along, up)
        return Places((first, second), plane=False, along=ra, up=dec, size=1, size_up=1)
    return Places((first, second), plane, along, up, size, size_up)


def _is_on_a_plane(table: Table, options: ReadOptions) -> bool:
    """Whether to read x and y, not RA and Dec. Named columns decide; failing that, RA wins."""
    if options.x or options.y:
        return True
    if options.ra or options.dec or columns.matches(table, "ra"):
        return False
    if not columns.matches(table, "x"):
        columns.choose(table, "--ra (or --x)", None, [])  # raises the error for a missing column
    return True


def _extent(values: Array) -> float:
    """The full range of evenly spread values, estimated from the central 80% to resist outliers."""
    return np.ptp(np.percentile(values, [10, 90])) / 0.8


def _strays(position: Array) -> Array:
    """A mask of the positions far outside the main field, which would stretch the map's grid.

    The main field is the box between the 1st and 99th percentiles of x and of y.
    """
    xy = np.stack([position.real, position.imag])
    low, high = np.percentile(xy, [1, 99], axis=1, keepdims=True)
    margin = _STRAY_MARGIN * (high - low).max()
    outside = (xy < low - margin) | (xy > high + margin)
    return outside.any(axis=0)


def _check_spread(position: Array, ra: Array | None, unit_assumed: bool) -> None:
    """Refuse galaxies on a line, and a field whose shape or density shows a wrong assumed unit.

    ``position`` is x + iy in arcminutes. ``ra`` is in degrees, or None for a catalogue on a plane.
    """
    variances = np.linalg.eigvalsh(np.cov(position.real, position.imag))
    # The sides of a uniformly filled rectangle: a side L has the variance L²/12.
    width, length = np.sqrt(12 * np.maximum(variances, 0))
    if width <= length * max(_THINNEST_FIELD, 4 / position.size):
        raise InputError("the galaxies lie on a line: check the position columns and the cuts")
    if not unit_assumed:
        return
    narrow_in_ra = position.imag.std() > 5 * position.real.std()
    if ra is not None and narrow_in_ra and 0 <= ra.min() <= ra.max() <= 24:
        raise InputError(
            "RA looks like hours, as the field is far narrower in RA than in Dec: add "
            "--ra-unit hour, or --ra-unit deg if it really is in degrees"
        )
    if position.size > DENSEST * width * length:
        raise InputError(f"the field would be only {length:.2g}′ across: give its unit with --unit")
