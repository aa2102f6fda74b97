"""Turn the files of multiple images and member galaxies into what the fit takes."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from lenscore.physics import Array, Grid
from lenscore.support.options import as_number
from lensmap.catalog import distances
from lensmap.catalog.lists.images import read_images
from lensmap.catalog.lists.listing import given_columns
from lensmap.catalog.lists.members import MEMBERS, read_members
from lensmap.catalog.positions import Coordinates
from lensmap.catalog.redshifts.efficiencies import Scales, Sources
from lensmap.fit.strong.images import ARCSEC, REDSHIFT_STEPS, Images, Members, at_steps
from lensmap.mapping.options import MapOptions
from lensmap.mapping.result.contents import ImageInfo

#: The prior of an unknown source redshift is log-normal in z − z_lens, with this median.
TYPICAL_GAP = 2.0
GAP_SCATTER = 0.55  # the standard deviation of ln(z − z_lens) in that prior
#: A redshift counts as exact if its error changes the deflection by less than this share, which
#: moves an image by under the least error of a position.
EXACT = 1e-3


@dataclass(frozen=True, eq=False)
class LoneImages:
    """Images with no counter-image in the list. An unknown redshift is NaN.

    ``strengths`` holds the prior of each one's strength, as ``[image, step]``.
    """

    ids: Array
    positions: Array
    redshifts: Array
    redshift_errors: Array
    strengths: Array


@dataclass(frozen=True, eq=False)
class Lists:
    """The ``images`` as the fit takes them, with their ids and redshifts."""

    images: Images
    ids: Array  # of each image
    redshifts: Array  # of each family; NaN if unknown
    priors: Array  # of the redshifts that are fitted, as `redshift_priors` gives them
    z_lens: float
    scales: Scales
    lone: LoneImages  # which the fit leaves out
    columns: ImageInfo  # those that were read
    marked: bool  # whether anything in the list tells families apart


def redshift_priors(redshifts: Array, errors: Array, z_lens: float) -> Array:
    """For each source, the redshifts at the `REDSHIFT_STEPS` of its prior.

    That is log-normal for an unknown redshift, and otherwise normal, but kept behind the lens.
    """
    highest = distances.HIGHEST_REDSHIFT
    unknown = z_lens + TYPICAL_GAP * np.exp(GAP_SCATTER * REDSHIFT_STEPS)
    priors = np.where(
        np.isnan(redshifts)[:, None], np.minimum(unknown, highest), redshifts[:, None]
    )
    uncertain = errors > 0
    means = redshifts[uncertain, None]
    widths = errors[uncertain, None]
    limits = (z_lens - means) / widths, (highest - means) / widths
    priors[uncertain] = stats.truncnorm.ppf(special.ndtr(REDSHIFT_STEPS), *limits, means, widths)
    return priors


def read_lists(
    options: MapOptions, coordinates: Coordinates, sources: Sources, grid: Grid
) -> Lists | None:
    """Read ``--images`` and ``--members``. Returns None if there are no images."""
    z_lens = options.z_lens
    scales = sources.scales
    if options.images is None or not scales or not z_lens:
        return None
    everything = read_images(options.images, coordinates, grid, z_lens, options.named_image_columns)
    listed = everything.part(~everything.lone)
    columns: ImageInfo = {"image_columns": listed.columns, "image_rows": listed.rows}

    def strength(z: Array) -> Array:
        """D_ds/D_s at ``z``, relative to that of the fit's κ."""
        return distances.efficiency(z_lens, z, options.cosmology) / scales.efficiency

    members = None
    if options.member_files:
        named = given_columns(MEMBERS, options.member_columns)
        found = read_members(options.member_files, coordinates, grid, named, listed.origin)
        columns["member_columns"] = found.columns
        columns["member_rows"] = found.rows
        if found.positions.size:
            members = Members(found.positions, found.magnitudes, kiloparsec=1e-3 / scales.length)
    error = None if options.image_error is None else as_number(options.image_error)
    relative_errors: Array | float = 1.0
    if listed.errors is not None:
        error = float(np.exp(np.log(listed.errors).mean()))
        relative_errors = listed.errors / error
    redshifts = listed.family_redshifts
    priors = redshift_priors(redshifts, listed.redshift_errors[listed.firsts], z_lens)
    strengths = strength(priors)
    low, middle, high = (at_steps(strengths, np.full(len(priors), step)) for step in (-1, 0, 1))
    is_fitted = high - low > 2 * EXACT * middle
    images = Images(
        positions=listed.positions,
        family=listed.family,
        strength=np.where(is_fitted, np.nan, strength(redshifts)),
        unknown_strength=strengths[is_fitted],
        error=error and error * ARCSEC,
        members=members,
        relative_errors=relative_errors,
    )
    alone = everything.part(everything.lone)
    estimates = alone.redshifts, alone.redshift_errors
    lone_strengths = strength(redshift_priors(*estimates, z_lens))
    lone = LoneImages(alone.ids, alone.positions, *estimates, lone_strengths)
    return Lists(
        images,
        listed.ids,
        redshifts,
        priors[is_fitted],
        z_lens,
        scales,
        lone,
        columns,
        listed.marked,
    )
