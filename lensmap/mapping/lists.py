"""Turn the files of multiple images and member galaxies into what the fit takes."""

from dataclasses import dataclass
from urllib.parse import quote

import numpy as np

from lenscore.physics import Array, Grid
from lensmap.catalog import distances
from lensmap.catalog.image_lists import Coordinates, read_images, read_members
from lensmap.catalog.redshifts import Sources
from lensmap.fit.strong.images import ARCSEC, REDSHIFT_STEPS, Images, Members
from lensmap.mapping.options import MapOptions

#: The prior of an unknown source redshift is log-normal in z − z_lens, with this median.
TYPICAL_GAP = 2.0
GAP_SCATTER = 0.55  # the standard deviation of ln(z − z_lens) in that prior


@dataclass(frozen=True, eq=False)
class Lists:
    """The ``images`` as the fit takes them, with their ids and redshifts."""

    images: Images
    ids: Array  # of each image
    redshifts: Array  # of each family; NaN if unknown
    z_lens: float


def redshift_in_prior(z_lens: float, steps: Array) -> Array:
    """The redshifts that lie ``steps`` standard deviations from the median of the prior."""
    gap = TYPICAL_GAP * np.exp(GAP_SCATTER * steps)
    return np.minimum(z_lens + gap, distances.HIGHEST_REDSHIFT)


def read_lists(
    options: MapOptions, coordinates: Coordinates, sources: Sources, grid: Grid
) -> Lists | None:
    """Read the files of ``--images`` and ``--members``. Returns None if there are no images."""
    z_lens = options.z_lens
    scales = sources.scales
    if options.images is None or not scales or not z_lens:
        return None
    listed, family, redshifts = read_images(options.images, coordinates, grid, z_lens)

    def strength(z: Array) -> Array:
        """D_ds/D_s at ``z``, relative to that of the fit's κ."""
        return distances.efficiency(z_lens, z, options.cosmology) / scales.efficiency

    members = None
    if options.member_files:
        positions, magnitudes = read_members(options.member_files, coordinates, grid)
        if positions.size:
            members = Members(positions, magnitudes, kiloparsec=1e-3 / scales.length)
    images = Images(
        positions=listed.positions,
        family=family,
        strength=strength(redshifts),
        unknown_strength=strength(redshift_in_prior(z_lens, REDSHIFT_STEPS)),
        error=None if options.image_error is None else options.image_error * ARCSEC,
        members=members,
    )
    ids = np.array([quote(name) for name in listed.ids])  # a FITS table holds only ASCII
    return Lists(images, ids, redshifts, z_lens)
