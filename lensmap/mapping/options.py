"""The options that say how to map a catalogue."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lenscore.errors import InputError
from lenscore.physics import Array
from lenscore.support.options import Options, Rule, as_number, option
from lensmap.catalog.distances import HIGHEST_REDSHIFT
from lensmap.catalog.lists.images import ERROR_RANGE, IMAGES
from lensmap.catalog.lists.listing import given_columns
from lensmap.catalog.sky import in_degrees
from lensmap.fit.evidence.counts import density_power
from lensmap.fit.solve import METHODS, SHEETS

#: The metavar, the type, and the lowest and highest value of an option that is a length.
LENGTH = "ARCMIN", float, 1e-4, 600
UNITS = "arcsec, arcmin, deg, kpc or Mpc"


@dataclass(frozen=True)
class MapOptions(Options):
    """The keywords of `make_map`."""

    method: str = option(
        "how the map is made (default: likelihood)", choices=tuple(METHODS), default="likelihood"
    )
    pixel: float | None = option(
        "its side in arcminutes (default: from the density of galaxies); at least an eighth of the "
        "default, unless the grid stays within 128 by 128",
        *LENGTH,
    )
    smoothing: float | None = option("Δθ in exp(−r²/Δθ²), in arcminutes; the fit has none", *LENGTH)
    z_lens: float | None = option("the cluster's redshift; gives masses", "Z", float, 1e-3, 10)
    z_source: float | None = option(
        "the source plane that κ refers to", "Z", float, 1e-3, HIGHEST_REDSHIFT
    )
    redshift_distribution: Any = option("a table of z and n(z) for all sources", "FILE")
    sheet: str | None = option("what fixes the mass sheet (default: halo)", choices=SHEETS)
    annulus: Sequence[float] | None = option(
        "a known mean κ between two radii in arcminutes",
        ("INNER", "OUTER", "KAPPA"),
        float,
        -1,
        1e6,
        count=3,
    )
    field_density: float | None = option(
        "for --sheet counts: galaxies per square arcminute with no lens", "N", float, 0.01, 50_000
    )
    count_slope: float | None = option(
        "d log N / dm at the sample's limit, for --sheet counts or to tell members from "
        "magnification",
        "S",
        float,
        0,
        1.5,
    )
    centre: Any = option(
        "of the apertures, profile and halo: RA and Dec in degrees or as 10:00:00 +20:00:00, or x "
        "and y in the catalogue's unit (default: the most significant peak)",
        ("RA", "DEC"),
        float,
        -1e9,
        1e9,
        count=2,
    )
    radii: Any = option(
        "of the apertures: arcminutes, or with a unit as in 90arcsec, 500kpc or 1Mpc, which are "
        "proper lengths at the lens (default: round values)",
        "RADIUS",
        count="+",
    )
    rings: Any = option(
        "the edges of the shear profile's rings, in rising order, with units as for --radii; the "
        "first may be 0 (default: 12 rings that span the field)",
        "EDGE",
        count="+",
    )
    boost: Any = option(
        "a table of radius (arcminutes, unless it states a unit such as Mpc) and boost, which is "
        "all galaxies over true sources; or off (default: fitted to the counts and the shapes)",
        "FILE|off",
    )
    images: Any = option(
        "multiple images: a table of id, position and z, or Lenstool's or glafic's list", "FILE"
    )
    image_error: str | float | None = option(
        "of an image's position: a column of --images, or arcseconds from 0.005 to 10 (default: "
        "measured by the fit)",
        "COL|ARCSEC",
    )
    members: Any = option(
        "the cluster's galaxies: a table of position and magnitude, or Lenstool's list; goes with "
        "--images, and may be repeated",
        "FILE",
        count="*",
    )
    line_of_sight: str | None = option(
        "whether the errors include unrelated structure (default: on, given redshifts)",
        choices=("on", "off"),
    )
    cosmology: Any = option(
        "the name of one of astropy's, or H0 and OMEGA_M for flat ΛCDM (default: Planck18)",
        ("NAME|H0", "OMEGA_M"),
        count="+",
    )
    realisations: int | None = option(
        "for the errors; 0 for none (default: 50, or as few as 10 for a large catalogue)",
        "N",
        int,
        0,
        100_000,
    )
    seed: int = option(
        "for the errors and the significance (default: 0)", "N", int, 0, 2**32 - 1, default=0
    )
    image_columns: Any = option(
        "columns of --images, as in z=z_spec; the roles are id, family, ra, dec, x, y, z, z_error, "
        "z_phot and hdu",
        "ROLE=COL",
        count="+",
    )
    member_columns: Any = option(
        "columns of --members, as in mag=F814W; the roles are ra, dec, x, y, mag and hdu",
        "ROLE=COL",
        count="+",
    )
    redshift_bin: str | int | None = option(
        "the column of --redshift-distribution to use, by its name or its number, as 2 for BIN2",
        "COL|N",
    )
    keep_signs: bool = option(
        "map the shapes as they are, though other signs fit clearly better: for null tests",
        None,
        bool,
        default=False,
    )

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"--method must be one of {', '.join(METHODS)}, not {self.method!r}")
        if self.realisations:  # a standard deviation needs at least two
            Rule(int, 2, 100_000).check("--realisations, unless 0,", self.realisations)
        # The dataclass is frozen, and the range check needs the centre as numbers.
        object.__setattr__(self, "centre", in_degrees("--centre", self.centre))
        super().__post_init__()
        if self.redshift_bin is not None and self.redshift_distribution is None:
            raise InputError("--redshift-bin goes with --redshift-distribution")
        self._check_sheet()
        self._check_line_of_sight()
        self._check_images()

    def _check_sheet(self) -> None:
        """Refuse options that do not suit the chosen way to fix the mass sheet."""
        if self.sheet not in (None, *SHEETS):
            raise InputError(f"--sheet must be one of {', '.join(SHEETS)}, not {self.sheet!r}")
        uses_annulus = self.sheet_name == "annulus"
        has_annulus = self.annulus is not None
        if uses_annulus != has_annulus:
            raise InputError("--annulus INNER OUTER KAPPA goes with --sheet annulus, and no other")
        uses_counts = self.sheet == "counts"
        has_density = self.field_density is not None
        has_slope = self.count_slope is not None
        if has_density != uses_counts or (uses_counts and not has_slope):
            raise InputError("--sheet counts, --field-density N and --count-slope S go together")
        if self.annulus is not None:
            inner, outer, kappa = self.annulus
            if not (0 <= inner < outer and -0.5 <= kappa <= 0.9):
                raise InputError("--annulus needs 0 ≤ INNER < OUTER, and a KAPPA from −0.5 to 0.9")
        if uses_counts and self.count_slope is not None:
            density_power(self.count_slope)  # refuses a slope at which lensing hardly alters counts
        if self.boost_table is not None and uses_counts:
            raise InputError("--sheet counts needs a sample with no cluster members: drop --boost")

    def _check_line_of_sight(self) -> None:
        if self.line_of_sight not in (None, "on", "off"):
            raise InputError(f"--line-of-sight must be on or off, not {self.line_of_sight!r}")
        if self.line_of_sight == "on" and self.z_lens is None:
            raise InputError("--line-of-sight on needs redshifts: add --z-lens")

    def _check_images(self) -> None:
        """Refuse options that need multiple images and lack them, or that conflict with them."""
        if self.member_columns is not None and self.members is None:
            raise InputError("--member-columns goes with --members")
        if self.images is None:
            given = self.members, self.image_error, self.image_columns
            if any(value is not None for value in given):
                raise InputError(
                    "--members, --image-error and --image-columns go with --images; to correct "
                    "for members among the sources, see --boost"
                )
            return
        if self.image_error is not None and "error" not in self.named_image_columns:
            Rule(float, *ERROR_RANGE).check("--image-error", as_number(self.image_error))
        if self.z_lens is None:
            raise InputError("--images needs the cluster's redshift: add --z-lens")
        if self.method != "likelihood":
            raise InputError(f"--method {self.method} cannot use --images: use the default method")
        if self.sheet == "profile":
            raise InputError("--images measure the mass sheet: drop --sheet profile")

    @property
    def named_image_columns(self) -> dict[str, str]:
        """The columns that ``image_columns`` and ``image_error`` name, by role."""
        named = given_columns(IMAGES, self.image_columns)
        if isinstance(self.image_error, str) and np.isnan(as_number(self.image_error)):
            named["error"] = self.image_error
        return named

    @property
    def member_files(self) -> list[Any]:
        """``members`` as a list of files or tables, which may be empty."""
        if self.members is None:
            return []
        return list(self.members) if isinstance(self.members, list | tuple) else [self.members]

    @property
    def boost_table(self) -> Any:
        """``boost`` if it is a table or a file, and otherwise None."""
        return None if isinstance(self.boost, str) and self.boost == "off" else self.boost

    @property
    def allows_wrong_signs(self) -> bool:
        """Whether to go on with clearly wrong signs. The linear map serves to judge them."""
        return self.keep_signs or self.method == "linear"

    @property
    def with_line_of_sight(self) -> bool:
        """Whether the errors include unrelated structure along the line of sight."""
        return self.z_lens is not None and self.line_of_sight != "off"

    def radii_in_arcminutes(self, megaparsecs: float | None) -> Array | None:
        """The apertures' ``radii`` in arcminutes, or None if none were given.

        ``megaparsecs`` is the proper length of one arcminute at the lens. If it is None, radii in
        kpc or Mpc are refused.
        """
        if self.radii is None:
            return None
        return _in_arcminutes("--radii", self.radii, megaparsecs, Rule(*LENGTH[1:]))

    def rings_in_arcminutes(self, megaparsecs: float | None) -> Array | None:
        """The edges of the ``rings`` in arcminutes, in the manner of `radii_in_arcminutes`."""
        if self.rings is None:
            return None
        edges = _in_arcminutes("--rings", self.rings, megaparsecs, Rule(float, 0, LENGTH[-1]))
        if edges.size < 2 or np.any(np.diff(edges) <= 0):
            listed = ", ".join(f"{edge:.4g}′" for edge in edges)
            raise InputError(
                f"--rings needs two or more edges in rising order, not {listed}; an edge without "
                "its own unit is in arcminutes"
            )
        return edges

    @property
    def sheet_name(self) -> str:
        """``sheet``, or its default: "annulus" if an annulus was given, and otherwise "halo"."""
        if self.sheet:
            return self.sheet
        return "halo" if self.annulus is None else "annulus"


def _in_arcminutes(flag: str, radii: Any, megaparsecs: float | None, rule: Rule) -> Array:
    """The ``radii`` of a ``flag`` in arcminutes, each of which is ``megaparsecs`` at the lens."""
    arcminutes_per_unit = {"": 1, "arcmin": 1, "arcsec": 1 / 60, "deg": 60}
    if megaparsecs:
        arcminutes_per_unit["mpc"] = 1 / megaparsecs
        arcminutes_per_unit["kpc"] = 1e-3 / megaparsecs
    words = _split_radii(radii)
    if not words:
        raise InputError(f"{flag} needs some numbers, not {radii!r}")
    return np.array([_parse_radius(flag, word, arcminutes_per_unit, rule) for word in words])


def _split_radii(radii: Any) -> list[str]:
    """Each radius as text with any unit, from a number, a list, or text such as "1, 500 kpc"."""
    is_list = np.iterable(radii) and not isinstance(radii, str)
    items = radii if is_list else [radii]
    text = " ".join(map(str, items)).strip("[]() ")
    return re.findall(r"[^\s,;]+(?: [a-zA-Z]+)?", text)


def _parse_radius(flag: str, word: str, arcminutes_per_unit: dict[str, float], rule: Rule) -> float:
    """A radius such as "2", "90arcsec" or "500 kpc" in arcminutes, which must obey the ``rule``."""
    number, unit = re.split(r" ?(?=[a-z]*$)", word.lower(), maxsplit=1)  # before any final letters
    if unit not in arcminutes_per_unit:
        remedy = "add --z-lens" if unit in ("kpc", "mpc") else f"give numbers in {UNITS}"
        raise InputError(f"{flag} cannot take {word!r}: {remedy}")
    radius = as_number(number) * arcminutes_per_unit[unit]
    if not rule.low <= radius <= rule.high:
        raise InputError(f"{flag} must be {rule.allowed} arcminutes, not {word!r}")
    return radius
