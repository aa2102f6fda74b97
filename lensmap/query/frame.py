"""Between a user's coordinates and the map's plane, where a position is x + iy in arcminutes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.coordinates import angular_separation
from astropy.table import Column

from lenscore.physics import Array, Grid
from lensmap.catalog import sky
from lensmap.fit.strong.images import ARCSEC
from lensmap.query import rows

_NAMED_UNITS = {"arcsec": ARCSEC, "arcmin": 1.0, "deg": 60.0}


@dataclass(frozen=True, eq=False)
class Frame:
    """The map's ``grid``, with a mask ``[y, x]`` of where the lens is ``constrained``.

    On the sky it has a ``tangent_point`` (RA, Dec). Otherwise the catalogue's x and y were in a
    ``unit`` of so many arcminutes.
    """

    tangent_point: tuple[float, float] | None
    unit: float
    grid: Grid
    constrained: Array

    @property
    def names(self) -> tuple[str, str]:
        """The names of the two coordinates."""
        return ("ra", "dec") if self.tangent_point else ("x", "y")

    def positions(self, first: Any, second: Any) -> Array:
        """RA and Dec in degrees, or x and y in the catalogue's unit, as flat positions.

        Astropy units are honoured. A position that is missing or impossible is refused.
        """
        unit, size = ("deg", 1.0) if self.tangent_point else ("arcmin", self.unit)
        named = {
            name: rows.as_numbers(given, name, unit, size)
            for name, given in zip(self.names, (first, second), strict=True)
        }
        along, up = rows.of_one_length(named)
        rows.refuse(~np.isfinite(along) | ~np.isfinite(up), "has no position: mend or remove it")
        if not self.tangent_point:
            positions = along + 1j * up
            is_far = abs(positions - self.grid.centre) > 2 * 60 * sky.WIDEST
            rows.refuse(is_far, f"lies over {2 * sky.WIDEST:g}° from the map: check its unit")
            return positions

        ra, dec = self.tangent_point
        separation = angular_separation(*np.radians([along, up]), *np.radians([ra, dec]))
        rows.refuse(
            (separation > np.radians(sky.WIDEST)) | (abs(up) > 90),
            f"lies over {sky.WIDEST:g}° from the map at {ra:g} {dec:g}: give RA and Dec in degrees",
        )
        return sky.to_plane(along, up, self.tangent_point)

    def columns(self, positions: Array) -> dict[str, Column]:
        """The inverse of `positions`. A unit without a name, such as a pixel, is left unstated."""
        if self.tangent_point:
            return sky.world_columns(positions, self.tangent_point)
        names = (name for name, size in _NAMED_UNITS.items() if np.isclose(size, self.unit))
        unit = next(names, None)
        scaled = positions / self.unit
        return {"x": Column(scaled.real, unit=unit), "y": Column(scaled.imag, unit=unit)}

    def is_constrained(self, positions: Array) -> Array:
        """Whether each position lies in a pixel where the data constrain the lens."""
        row, column = self.grid.pixels(positions)
        within_rows = (row >= -0.5) & (row <= self.grid.ny - 0.5)
        within_columns = (column >= -0.5) & (column <= self.grid.nx - 0.5)
        return within_rows & within_columns & self.constrained.flat[self.grid.cells(positions)]
