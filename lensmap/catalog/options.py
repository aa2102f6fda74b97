"""The options that say how to read a catalogue."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from lenscore.errors import InputError
from lenscore.support.options import Options, option
from lensmap.catalog.columns import twins
from lensmap.catalog.cuts import parse_cut
from lensmap.catalog.sky import in_degrees
from lensmap.catalog.tables import FORMATS

LARGEST_SHAPE = {"chi": 2.0, "epsilon": 3.0}  # higher keeps noisier shapes, and more failed ones
ANGLES = "west", "east", "north"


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
        "a cut on rows; may be repeated", "'COL>NUMBER'", count="*", default=()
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

    def __post_init__(self) -> None:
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
        if self.cone is not None and not (abs(self.cone[1]) <= 90 and self.cone[2] > 0):
            raise InputError("--cone needs RA, a DEC from −90 to 90, and a radius above 0")
        if self.ellipse is not None and (self.e1 or self.e2 or self.shape == "chi"):
            raise InputError("--ellipse gives ε by itself: drop --e1, --e2 and --shape")
        if self.e_rms is not None and (
            self.response is not None or self.ellipse is not None or self.shape == "epsilon"
        ):
            raise InputError("--e-rms is for χ, and goes with neither --response nor ε")

    @property
    def columns(self) -> list[str]:
        """Every option value that may be the name of a column."""
        names = [self.ra, self.dec, self.x, self.y, self.e1, self.e2, self.weight, self.redshift]
        lists = (each for each in (self.ellipse, self.bias_c, self.response) if each is not None)
        words = [*names, self.bias_m, self.e_rms, *(word for each in lists for word in each)]
        words += [parse_cut(cut)[0] for cut in self.cuts]
        for role, both in ("ra", names[:2]), ("x", names[2:4]), ("e1", names[4:6]):
            words += [each for n in (0, 1) for each in twins(both[n] or "", role, bool(n))]
        return [word for word in words if isinstance(word, str)]

    @property
    def cuts(self) -> list[str]:
        """``keep`` as a list, even if one cut was given alone."""
        return [self.keep] if isinstance(self.keep, str) else list(self.keep)
