"""Read and check the lists of a cluster's member galaxies."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lenscore.errors import InputError
from lenscore.physics import Array, Grid
from lenscore.support.options import as_number
from lensmap.catalog.lists.listing import SAME_PLACE, Kind, Listing, open_list, repeats
from lensmap.catalog.positions import Coordinates, outside
from lensmap.catalog.reading import tally

MEMBERS = Kind("--members", "--member-columns", "mag")

_FEWEST_INSIDE = 0.1  # fraction of the list; with fewer, the coordinates are likely wrong
_NEAR_THE_FIELD = 2.0  # arcminutes from its centre
_WIDEST_MAGNITUDE_OFFSET = 10  # from the median
#: Of a magnitude's absolute value. A smaller number is likely a redshift, and a larger one a flag.
_MAGNITUDES = 5, 40
#: No lensing cluster's typical member is brighter, and log₁₀ of a stellar mass is always less.
_BRIGHTEST_MEDIAN = 13
_HALO_WIDTH = 9  # the columns of Lenstool's formats 2 and 4
_SLOWEST_HALO = 10  # km/s


class MemberList(NamedTuple):
    """Member galaxies: x + iy in arcminutes, their magnitudes; the columns and rows used."""

    positions: Array
    magnitudes: Array
    columns: str
    rows: str


def read_members(
    sources: Sequence[Any],
    coordinates: Coordinates,
    grid: Grid,
    given: Mapping[str, str] | None = None,
    anchor: tuple[float, float] | None = None,
) -> MemberList:
    """The members in the field, from files or tables. Two rows in one place count once.

    :param given: The columns that the user named, by role.
    :param anchor: For a map on a plane, the RA and Dec of its origin if the images' list states
        that. Otherwise the first of these lists with a #REFERENCE point sets it.
    """
    found = []
    used = []
    left_out = Counter[str]()
    for source in sources:
        with open_list(source, MEMBERS, given or {}, bool(coordinates.tangent_point)) as listing:
            anchor = anchor or listing.positions.origin
            positions = listing.positions.on_the_map(coordinates, anchor)
            inside = ~outside(positions, grid)
            # A field that was chosen for the images alone may be far smaller than the list's.
            is_near = abs(positions - grid.centre) < _NEAR_THE_FIELD
            if (inside | is_near).mean() < _FEWEST_INSIDE:
                cause = listing.why_outside(coordinates, grid, ~inside)
                listing.add_fault(~inside, f"lies outside the field, as do most: {cause}")
            magnitudes = _magnitudes(listing, inside)
            listing.refuse_faults()
        found.append((positions[inside], magnitudes[inside]))
        used.append(listing.description)
        left_out.update({"commented out": listing.unused, "outside the field": int(sum(~inside))})

    positions, magnitudes = map(np.hstack, zip(*found, strict=True))
    is_first = ~repeats(np.round(positions / SAME_PLACE))
    rows = tally(int(is_first.sum()), {**left_out, "repeated": int(sum(~is_first))})
    columns = "; ".join(dict.fromkeys(used))
    return MemberList(positions[is_first], magnitudes[is_first], columns, rows)


def _magnitudes(listing: Listing, inside: Array) -> Array:
    """The column of magnitudes. An unlikely value for a member ``inside`` the field is a fault."""
    name = listing.columns["mag"]
    if _holds_haloes(listing):
        raise InputError(
            "its rows seem to be haloes, with radii and a velocity dispersion (Lenstool's formats "
            "2 and 4): give a list with magnitudes"
        )
    magnitudes = listing.values("mag")
    least, most = _MAGNITUDES
    is_likely = (abs(magnitudes) >= least) & (abs(magnitudes) <= most)
    if is_likely.any():
        median = np.median(magnitudes[is_likely])
        if 0 < median < _BRIGHTEST_MEDIAN:
            raise InputError(
                f"its {name!r} is typically {median:.3g}, like the logarithm of a mass (as in "
                "Lenstool's format 5) and not a magnitude: name the magnitudes with "
                "--member-columns mag=COL, or give 47 − 2.5 log₁₀ M"
            )
        is_likely &= abs(magnitudes - median) <= _WIDEST_MAGNITUDE_OFFSET
    listing.add_fault(
        inside & ~is_likely, f"has no likely magnitude in {name!r}: mend the row, or remove it"
    )
    return magnitudes


def _holds_haloes(listing: Listing) -> bool:
    """Whether the rows are a profile's number, x, y, ellipticity, angle, two radii, σ and z."""
    table = listing.table
    if table.colnames != [f"col{number + 1}" for number in range(_HALO_WIDTH)]:
        return False
    ellipticity = np.array([as_number(cell) for cell in table["col4"]])
    dispersion = np.array([as_number(cell) for cell in table["col8"]])
    has_few_profiles = len(set(table["col1"])) <= max(len(table) // 2, 1)
    return bool(has_few_profiles and np.all((ellipticity < 1) & (dispersion > _SLOWEST_HALO)))
