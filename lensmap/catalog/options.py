"""The options that say how to read a catalogue."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lenscore.errors import InputError
from lenscore.support.options import Options, Rule, as_number, option
from lensmap.catalog.cuts import parse_cut
from lensmap.catalog.distances import HIGHEST_REDSHIFT
from lensmap.catalog.formats.files import FORMATS
from lensmap.catalog.roles import twins
from lensmap.catalog.sky import in_degrees

#: The largest modulus of a measured shape that is kept. Noise can take a modulus above 1; a higher
#: limit keeps noisier shapes, but also more failed measurements.
LARGEST_SHAPE = {"chi": 2.0, "epsilon": 3.0}
LARGEST_REDSHIFT_ERROR = 0.5  # as a share of 1 + z; a larger number is likely a percentage
ANGLES = "west", "east", "north"  # the directions from which an ellipse's angle may be counted


@dataclass(frozen=True)
class ReadOptions(Options):
    """The keywords of `read_catalog`."""

    ra: str | None = option("right ascension", "COL")
    dec: str | None = option("declination", "COL")
    x: str | None = option("plane position, growing to the west", "COL")
    y: str | None = option("plane position, growing to the north", "COL")
    e1: str | None = option("shape; positive for a stretch along x", "COL")
    e2: str | None = option("shape; positive for a stretch along x = y", "COL")
    weight: str | None = option("inverse-variance weight", "COL")
    redshift: str | None = option("source redshift; needs --z-lens", "COL")
    shape: str | None = option(
        "χ = (a²−b²)/(a²+b²), or ε = (a−b)/(a+b)", choices=tuple(LARGEST_SHAPE)
    )
    flip_e1: bool = option("change the sign of e1", None, bool, default=False)
    flip_e2: bool = option(
        "change the sign of e2, as when x grows to the east", None, bool, default=False
    )
    ra_unit: str | None = option("deg, hour or rad (default: the column's own, else deg)", "UNIT")
    unit: str | None = option("of the positions, such as arcsec, or 0.2arcsec for pixels", "UNIT")
    keep: Sequence[str] = option(
        "a cut on rows, by a number or by == or != with a word; may be repeated",
        "'COL>NUMBER'",
        count="*",
        default=(),
    )
    hdu: int | str | None = option("the number, name or path of the table, if the file has several")
    format: str | None = option("of the file (default: judged by its content)", choices=FORMATS)
    cone: Any = option(
        "only the rows within this circle; RA and Dec in degrees, or as 10:00:00 +20:00:00",
        ("RA", "DEC", "ARCMIN"),
        float,
        -360,
        360,
        count=3,
    )
    ellipse: Sequence[str] | None = option(
        "shapes as columns of axes, and of an angle in degrees", ("A", "B", "ANGLE"), count=3
    )
    angle_from: str | None = option(
        "that angle runs from west (x) or from east towards north, or from north towards east "
        "(default: as SExtractor's name for it says, else west)",
        choices=ANGLES,
    )
    bias_m: str | float | None = option("divide shapes by 1 + the mean of this", "COL|NUMBER")
    bias_c: Sequence[str | float] | None = option(
        "first subtract these columns or numbers", ("C1", "C2"), count=2
    )
    response: Sequence[str | float] | None = option(
        "divide each component by the mean of a column, or by a number", ("R11", "R22"), count=2
    )
    e_rms: str | float | None = option(
        "for χ: divide by twice the responsivity, 1 − the mean square of this", "COL|NUMBER"
    )
    redshift_error: str | float | None = option(
        "the Gaussian error of --redshift: a column, or a share of 1 + z", "COL|NUMBER"
    )
    pz: str | None = option("an array column of each galaxy's p(z); needs --pz-grid", "COL")
    pz_grid: Any = option(
        "the redshifts of p(z): the FIRST and LAST of an even grid, or an array column",
        ("FIRST|COL", "LAST"),
        count="+",
    )
    ignore: Any = option(
        "columns to set aside, which would otherwise be used or asked about", "COL", count="+"
    )

    def __post_init__(self) -> None:
        # The dataclass is frozen, and the range check needs the cone's centre in degrees.
        object.__setattr__(self, "cone", in_degrees("--cone", self.cone))
        super().__post_init__()
        if self.angle_from is not None and (self.ellipse is None or self.angle_from not in ANGLES):
            raise InputError(f"--angle-from goes with --ellipse, and is one of {', '.join(ANGLES)}")
        if self.shape not in (None, *LARGEST_SHAPE):
            raise InputError(f"--shape must be chi or epsilon, not {self.shape!r}")
        if (self.ra or self.dec or self.ra_unit) and (self.x or self.y):
            raise InputError("give sky positions (--ra, --dec) or plane ones (--x, --y), not both")
        if self.format not in (None, *FORMATS):
            raise InputError(f"--format must be one of {', '.join(FORMATS)}, not {self.format!r}")
        if self.cone is not None:
            dec = self.cone[1]
            radius = self.cone[2]
            if not (abs(dec) <= 90 and radius > 0):
                raise InputError("--cone needs RA, a DEC from −90 to 90, and a radius above 0")
        if self.ellipse is not None and (self.e1 or self.e2 or self.shape == "chi"):
            raise InputError("--ellipse gives ε by itself: drop --e1, --e2 and --shape")
        gives_epsilon = self.ellipse is not None or self.shape == "epsilon"
        if self.e_rms is not None and (self.response is not None or gives_epsilon):
            raise InputError("--e-rms is for χ, and goes with neither --response nor ε")
        self._check_redshifts()

    def _check_redshifts(self) -> None:
        """Refuse options for photometric redshifts that conflict, or that are out of range."""
        if (self.pz is None) != (self.pz_grid is None):
            raise InputError("--pz COL goes with --pz-grid FIRST LAST, or with --pz-grid COL")
        if self.pz and (self.redshift or self.redshift_error is not None):
            raise InputError("give --pz, or --redshift with any --redshift-error, but not both")
        if self.pz and not self.pz_grid_column:
            ends = self.pz_grid_range
            if not (len(ends) == 2 and 0 <= ends[0] < ends[1] <= HIGHEST_REDSHIFT):
                raise InputError(
                    f"--pz-grid needs a column, or two rising redshifts from 0 to "
                    f"{HIGHEST_REDSHIFT:g}, not {self.pz_grid!r}"
                )
        share = as_number(self.redshift_error)
        is_column = isinstance(self.redshift_error, str) and math.isnan(share)
        if self.redshift_error is not None and not is_column:
            Rule(float, 0, LARGEST_REDSHIFT_ERROR).check("--redshift-error", share)

    @property
    def names_redshifts(self) -> bool:
        """Whether these options ask for each galaxy's own redshift or p(z)."""
        return bool(self.redshift or self.pz or self.redshift_error is not None)

    @property
    def pz_grid_column(self) -> str:
        """The column that ``pz_grid`` names, or "" if it gives numbers."""
        words = np.ravel(self.pz_grid)
        is_name = words.size == 1 and isinstance(words[0], str) and math.isnan(as_number(words[0]))
        return str(words[0]) if is_name else ""

    @property
    def pz_grid_range(self) -> tuple[float, ...]:
        """``pz_grid`` as numbers: the first and the last redshift of an even grid."""
        return tuple(as_number(word) for word in np.ravel(self.pz_grid))

    @property
    def columns(self) -> list[str]:
        """Every name that the options may ask for as a column, so that the loader reads it.

        This includes the columns of the cuts, and the possible partners of a named position or
        shape column.
        """
        names: list[str | float | None] = [self.ra, self.dec, self.x, self.y, self.e1, self.e2]
        names += [self.weight, self.redshift, self.bias_m, self.e_rms]
        names += [self.redshift_error, self.pz, self.pz_grid_column or None]
        for group in (self.ellipse, self.bias_c, self.response):
            if group is not None:
                names.extend(group)
        for cut in self.cuts:
            column, _, _ = parse_cut(cut)
            names.append(column)
        pairs = {"ra": (self.ra, self.dec), "x": (self.x, self.y), "e1": (self.e1, self.e2)}
        for role, (first, second) in pairs.items():
            names.extend(twins(first or "", role))
            names.extend(twins(second or "", role, backwards=True))
        return [name for name in names if isinstance(name, str)]

    @property
    def cuts(self) -> list[str]:
        """``keep`` as a list, even if one cut was given alone."""
        return [self.keep] if isinstance(self.keep, str) else list(self.keep)

    @property
    def ignored(self) -> list[str]:
        """``ignore`` as a list, even if one column was given alone."""
        return [self.ignore] if isinstance(self.ignore, str) else list(self.ignore or [])
