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
from lensmap.catalog.lenstool import offsets_on_the_sky
from lensmap.catalog.options import ReadOptions

# Galaxies per square arcminute above which an assumed unit is refused. Lower limits catch more
# wrong units, but could refuse a deep field. Radians taken for degrees raise a density 3283 times.
DENSEST, DENSEST_ON_THE_SKY = 5e4, 1500


@dataclass(frozen=True, eq=False)
class Places:
    """Every row's position in degrees: RA and Dec, or on a ``plane`` x and y.

    ``size`` and ``size_up`` are the two columns' units in degrees, or None if they were assumed.
    """

    names: tuple[str, str]
    plane: bool
    along: Array
    up: Array
    size: float | None
    size_up: float | None

    @property
    def unit(self) -> float:
        """The first column's unit in arcminutes; 0 for a plane's that was not given."""
        return 60 * (self.size or (0 if self.plane else 1))

    @property
    def off_the_sky(self) -> Array:
        """The rows with an impossible RA or Dec."""
        return (not self.plane) & ((np.abs(self.up) > 90) | (np.abs(self.along) > 720))

    def within(self, ra: float, dec: float, radius: float) -> Array:
        """The rows within ``radius`` arcminutes of a point."""
        if self.plane:
            raise InputError("--cone needs columns of RA and Dec: cut x and y with --keep")
        inside = np.abs(self.up - dec) <= radius / 60  # most rows fail this cheap test
        angles = np.radians(self.along[inside]), np.radians(self.up[inside])
        separation = angular_separation(*angles, *np.radians([ra, dec]))
        inside[inside] = separation <= np.radians(radius / 60)
        return inside

    def _check_sky_units(self, ra: Array, dec: Array) -> None:
        """Refuse radians read as degrees, and warn of a unit that seems meant for x and y."""
        wide, tall = (np.ptp(np.percentile(values, [10, 90])) / 0.8 for values in (ra, dec))
        if self.size_up is None and np.median(np.abs(dec)) <= np.pi / 2:
            if self.size and np.isclose(self.size, np.degrees(1)) and wide > 5 * tall:
                raise InputError(
                    "RA is in radians, but Dec has no unit, and looks like radians too: use "
                    "--unit rad for both, or add --unit deg"
                )
            crowded = ra.size > DENSEST_ON_THE_SKY * 3600 * wide * tall > 0
            if self.size is None and crowded and np.median(np.abs(ra)) <= 2 * np.pi:
                raise InputError("RA and Dec look like radians: add --unit rad, or --unit deg")
        if self.size and self.size < 1 and np.abs(ra).max() <= 360 * self.size:
            warnings.warn(
                "RA and Dec were read in a unit smaller than a degree, which puts the field near "
                "RA 0: if that unit is for x and y, drop --unit, or name --x and --y",
                DataWarning,
                stacklevel=4,
            )

    def project(self, used: Array) -> tuple[tuple[float, float] | None, Array, Array, Array]:
        """Project the rows ``used`` as `sky.flatten` does, and add a mask that drops outliers."""
        along, up, tangent_point = self.along[used], self.up[used], None
        if self.plane:
            position, turn = 60 * (along + 1j * up), np.ones(1)
            if np.abs(position - position.mean()).max() > 60 * sky.WIDEST:
                raise InputError(sky.TOO_WIDE)
        else:
            self._check_sky_units(along, up)
            tangent_point, position, turn = sky.flatten(along, up)
        near = ~_strays(position)
        _check_spread(position[near], self.size is None, None if self.plane else along[near])
        return tangent_point, position, turn, near


def find_places(table: Table, options: ReadOptions) -> Places:
    """Choose the columns of positions, and read them in their units."""
    named_plane = bool(options.x or options.y)
    plane = named_plane or not (options.ra or options.dec or columns.matches(table, "ra"))
    if plane and not (named_plane or columns.matches(table, "x")):
        columns.choose(table, "--ra (or --x)", None, [])
    if not plane and re.match(r"\s*[\d.]", options.unit or ""):
        raise InputError(
            f"--unit {options.unit} is a unit for x and y, but the positions are RA and Dec: drop "
            "it, or name --x and --y"
        )
    roles = ("x", "y") if plane else ("ra", "dec")
    usual = columns.matches(table, roles[0]), columns.matches(table, roles[1])
    first, second = columns.pair(table, {role: getattr(options, role) for role in roles}, [usual])
    flag, default = ("--unit", 1 / 60) if plane else ("--ra-unit", None)
    size = columns.unit_of(table, first, options.ra_unit or options.unit, flag)
    size_up = columns.unit_of(table, second, options.unit, "--unit")
    along = columns.degrees(table, first, size or default, "hourangle")
    up = columns.degrees(table, second, size_up or default)
    if origin := table.meta.get("reference"):
        return Places((first, second), False, *offsets_on_the_sky(origin, along, up), 1, 1)
    return Places((first, second), plane, along, up, size, size_up)


def _strays(position: Array) -> Array:
    """Rows well outside the box that holds 98% of them, which would stretch the grid."""
    both = np.stack([position.real, position.imag])
    low, high = np.percentile(both, [1, 99], axis=1, keepdims=True)
    margin = 0.3 * (high - low).max()
    return ((both < low - margin) | (both > high + margin)).any(axis=0)


def _check_spread(position: Array, assumed: bool, ra: Array | None) -> None:
    """Refuse galaxies on a line, and fields that show an assumed unit to be wrong."""
    spreads = np.linalg.eigvalsh(np.cov(position.real, position.imag))
    narrow, wide = np.sqrt(12 * np.maximum(spreads, 0))
    if narrow <= wide * max(0.005, 4 / position.size):
        raise InputError("the galaxies lie on a line: check the position columns and the cuts")
    squeezed = position.imag.std() > 5 * position.real.std()
    if assumed and ra is not None and squeezed and 0 <= ra.min() <= ra.max() <= 24:
        raise InputError(
            "RA looks like hours, as the field is far narrower in RA than in Dec: add "
            "--ra-unit hour, or --ra-unit deg if it really is in degrees"
        )
    if assumed and position.size > DENSEST * narrow * wide:
        raise InputError(f"the field would be only {wide:.2g}′ across: give its unit with --unit")
