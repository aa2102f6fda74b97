"""Read and check a list of multiple images."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from lenscore.errors import InputError
from lenscore.physics import Array, Grid
from lensmap.catalog import cells, sky
from lensmap.catalog.distances import HIGHEST_REDSHIFT
from lensmap.catalog.lists.families import Families, find_families
from lensmap.catalog.lists.listing import Kind, Listing, open_list
from lensmap.catalog.positions import Coordinates, outside
from lensmap.catalog.reading import tally

IMAGES = Kind("--images", "--image-columns", "z", ("id", "family"), ("z_phot", "z_error"))
WIDEST_LIST = 0.2  # degrees of Dec; images that spread more are likely in another unit
# The tolerance within a family, as a fraction of 1 + z: its images are often measured separately.
SAME_REDSHIFT = 0.01
DISCORDANT = 4  # errors by which two estimates of one redshift may differ beyond that
ERROR_RANGE = 0.005, 10  # arcseconds, for each coordinate of an image
# In arcminutes: two rows are one image if they are this close, in one family or in two. Distinct
# sources may by chance lie closer together than two images of one can be told apart.
UNRESOLVED = 0.05 / 60
COPIED = 0.002 / 60

_MOST_REPEATS = 8  # that one message names


@dataclass(frozen=True, eq=False)
class ImageList:
    """The images of a list, with one element of each array for each image.

    :ivar positions: x + iy on the map, in arcminutes.
    :ivar family: The index of the image's family, from 0 in order of first appearance.
    :ivar redshifts: That of the image's family, or NaN if it is unknown.
    :ivar redshift_errors: Their errors, which are 0 if the list gives none.
    :ivar errors: Of each coordinate in arcseconds, or None if no column was named.
    :ivar columns: The columns that were used, as text.
    :ivar rows: How many rows were used and left out, as text.
    :ivar origin: The RA and Dec from which the list counts offsets, if it does.
    :ivar marked: Whether anything in the list tells families apart.
    """

    ids: Array
    positions: Array
    family: Array
    redshifts: Array
    redshift_errors: Array
    errors: Array | None
    columns: str
    rows: str
    origin: tuple[float, float] | None
    marked: bool

    @property
    def lone(self) -> Array:
        """A mask of the images that are alone in their family, and so constrain nothing."""
        return np.bincount(self.family)[self.family] < 2

    @property
    def firsts(self) -> Array:
        """The index of each family's first image."""
        return np.unique(self.family, return_index=True)[1]

    @property
    def family_redshifts(self) -> Array:
        """Each family's redshift, or NaN."""
        return self.redshifts[self.firsts]

    def part(self, rows: Array) -> "ImageList":
        """The images in a mask, with their families numbered anew."""
        return replace(
            self,
            ids=self.ids[rows],
            positions=self.positions[rows],
            family=np.unique(self.family[rows], return_inverse=True)[1],
            redshifts=self.redshifts[rows],
            redshift_errors=self.redshift_errors[rows],
            errors=None if self.errors is None else self.errors[rows],
        )


def read_images(
    source: Any,
    coordinates: Coordinates,
    grid: Grid,
    z_lens: float,
    given: Mapping[str, str] | None = None,
) -> ImageList:
    """Read a file or a table of multiple images. All its faults are refused in one `InputError`.

    ``given`` has the columns that the user named, by role. The role "error" is used only if named.
    """
    given = given or {}
    with open_list(source, IMAGES, given, bool(coordinates.tangent_point)) as listing:
        positions = listing.positions.on_the_map(coordinates)
        z, z_errors = _redshifts(listing)
        families = find_families(listing, z, "family" in given)
        family = families.index

        has_sibling = np.bincount(family)[family] > 1
        misplaced = outside(positions, grid) & has_sibling & ~listing.faulty
        if misplaced.any():
            cause = listing.why_outside(coordinates, grid, misplaced)
            listing.add_fault(misplaced, f"lies outside the field of the shapes: {cause}")
        _refuse_repeats(listing, positions, families)
        redshifts, redshift_errors = _family_redshifts(listing, z, z_errors, family, z_lens)
        errors = None
        if name := listing.columns.get("error"):  # in arcseconds, unless it states a unit
            degrees = cells.unit_size(cells.stated_unit(listing.table, name), name, "its name")
            errors = listing.values("error") * (3600 * degrees if degrees else 1)
            least, most = ERROR_RANGE
            is_likely = (errors >= least) & (errors <= most)
            listing.add_fault(~is_likely, f"needs an error from {least}″ to {most}″ in {name!r}")
        listing.refuse_faults()
    return ImageList(
        families.ids,
        positions,
        family,
        redshifts[family],
        redshift_errors[family],
        errors,
        listing.description,
        tally(len(listing), {"commented out or unused": listing.unused}),
        listing.positions.origin,
        families.marked,
    )


def _redshifts(listing: Listing) -> tuple[Array, Array]:
    """Each row's redshift and its error. An error that is missing or negative counts as 0."""
    z = listing.values("z")
    if "z_error" not in listing.columns:
        return z, np.zeros(z.size)
    errors = np.nan_to_num(listing.values("z_error")).clip(0, HIGHEST_REDSHIFT)
    if "z_phot" not in listing.columns:
        return z, errors
    estimates = np.where(errors > 0, listing.values("z_phot"), np.nan)
    return np.where(z > 0, z, estimates), np.where(z > 0, 0, errors)


def _refuse_repeats(listing: Listing, positions: Array, families: Families) -> None:
    """Note a fault of each row whose position an earlier one has.

    Two knots of one source, such as 14.1c and 14.2c, may share an image in which they merge.
    """
    known = np.flatnonzero(np.isfinite(positions))
    tree = KDTree(np.c_[positions.real, positions.imag][known])
    pairs = known[tree.query_pairs(UNRESOLVED, output_type="ndarray")]
    are_siblings = np.diff(families.index[pairs]) == 0
    sources = np.array([re.sub(r"^(\d+)\W.*", r"\1", name) for name in families.ids])
    are_knots = sources[pairs[:, :1]] == sources[pairs[:, 1:]]
    are_copies = (abs(np.diff(positions[pairs])) < COPIED) & ~are_knots
    for first, row in sorted(pairs[(are_siblings | are_copies)[:, 0]].tolist())[:_MOST_REPEATS]:
        listing.add_fault(
            np.arange(len(listing)) == row,
            f"repeats the position of {str(families.ids[first])!r} on {listing.lines[first]}: "
            "mend or remove one of them",
        )


def _family_redshifts(
    listing: Listing, z: Array, errors: Array, family: Array, z_lens: float
) -> tuple[Array, Array]:
    """Each family's best known redshift, or NaN, and its error.

    An unknown redshift is an empty cell, 0 or a negative number. Impossible and discordant ones are
    faults. Errors are not combined, since a family's rows often repeat one estimate.
    """
    known = z > 0
    listing.add_fault(
        known & (z + DISCORDANT * errors <= z_lens),
        f"is not behind the lens at z = {z_lens:g}: check --z-lens, or write 0 for an unknown z",
    )
    listing.add_fault(
        z > HIGHEST_REDSHIFT, f"has z over {HIGHEST_REDSHIFT:g}: write 0 for an unknown z"
    )
    known &= ~listing.faulty
    family_z = np.full(family.max() + 1, np.nan)
    family_errors = np.zeros(family_z.size)
    # The last value assigned to an index stays: that of the first row with the least error.
    order = np.flatnonzero(known)[np.argsort(errors[known], kind="stable")][::-1]
    family_z[family[order]] = z[order]
    family_errors[family[order]] = errors[order]
    allowed = SAME_REDSHIFT * (1 + z) + DISCORDANT * np.hypot(errors, family_errors[family])
    discordant = abs(z - family_z[family]) > allowed
    if "z_phot" in listing.columns:  # a spectrum overrules an estimate, however far off
        discordant &= (errors == 0) | (family_errors[family] > 0)
    listing.add_fault(
        known & discordant,
        "has another redshift than its family: give all the same, or part two families by their "
        "ids or by a blank line",
    )
    return family_z, family_errors


def own_coordinates(
    source: Any, unit: str | None, given: Mapping[str, str] | None = None
) -> Coordinates:
    """The coordinates of a list of images that comes with no catalogue.

    Its positions are x and y on a plane, given a ``unit`` or if they state one. Otherwise they are
    on the sky.
    """
    if unit is not None:
        return Coordinates(None, 60 * (cells.unit_size(unit, "x", "--unit") or 0))
    with open_list(source, IMAGES, given or {}, on_the_sky=True) as listing:
        stated = listing.positions
        if stated.origin:
            return Coordinates(stated.origin, 60)
        if stated.frame == "offsets":
            return Coordinates(None, 60 * (stated.sizes[0] or 0))
        usable = ~listing.faulty
        if not usable.any():
            listing.refuse_faults()
        ra = stated.first[usable]
        dec = stated.second[usable]
        if stated.frame == "pixels" or np.ptp(dec) > WIDEST_LIST:
            raise InputError("its positions are not RA and Dec in degrees: give their --unit")
        if np.abs(dec).max() > 90:
            raise InputError("its Dec is beyond a pole: are RA and Dec swapped? Else give --unit")
        tangent_point, _, _ = sky.flatten(ra, dec)
    return Coordinates(tangent_point, 60)
