"""The options that say how to read a catalogue."""

from collections.abc import Sequence
from dataclasses import dataclass

from lenscore.errors import InputError
from lenscore.options import Options, option

LARGEST_SHAPE = {"chi": 1.5, "epsilon": 3.0}  # beyond these a shape is a failed measurement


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
    shape: str | None = option("(a²−b²)/(a²+b²), or (a−b)/(a+b)", choices=tuple(LARGEST_SHAPE))
    flip_e1: bool = option("change the sign of e1", None, bool, default=False)
    flip_e2: bool = option(
        "change the sign of e2, as when x grows to the east", None, bool, default=False
    )
    ra_unit: str | None = option("deg, hour or rad (default: the column's own, else deg)", "UNIT")
    unit: str | None = option("of the positions, such as arcsec, or 0.2arcsec for pixels", "UNIT")
    keep: Sequence[str] = option(
        "a cut on rows; may be repeated", "'COL>NUMBER'", count="*", default=()
    )
    hdu: int | str | None = option("the number or name of the table, if the file has several")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.shape not in (None, *LARGEST_SHAPE):
            raise InputError(f"--shape must be chi or epsilon, not {self.shape!r}")
        if (self.ra or self.dec or self.ra_unit) and (self.x or self.y):
            raise InputError("give sky positions (--ra, --dec) or plane ones (--x, --y), not both")

    @property
    def cuts(self) -> list[str]:
        """``keep`` as a list, even if one cut was given alone."""
        return [self.keep] if isinstance(self.keep, str) else list(self.keep)
