"""MACS J0416's images, split in four, and how far any lens puts them from where they are seen."""

import numpy as np
from cases import DATA, SEED

from lensmap.catalog.distances import efficiency
from lensmap.fit.haloes.halo_sum import Fields
from lensmap.fit.strong.images import ARCSEC, REDSHIFT_STEPS, ImageMisfit, Images
from lensmap.fit.strong.lens_equation import refined
from lensmap.fit.strong.predictions import MATCHED


def on_the_plane(ra, dec):
    """Arcminutes west and north of the cluster's centre."""
    return 60 * ((64.038161 - ra) * np.cos(np.radians(dec)) + 1j * (dec + 24.073222))


def j0416_images(z_source):
    """The list's rows, its images with strengths relative to ``z_source``, and `on_the_plane`."""
    lines = (DATA / "macs0416_images.cat").read_text().splitlines()
    lines = np.array([line for line in lines if not line.startswith("#")])
    ra, dec, z = np.loadtxt(lines, usecols=(1, 2, 6)).T
    names = [line.split()[0][:-1] for line in lines]
    _, first, family = np.unique(names, return_index=True, return_inverse=True)
    strength = efficiency(0.396, z[first], (70, 0.3)) / efficiency(0.396, z_source, (70, 0.3))
    return (
        lines,
        Images(on_the_plane(ra, dec), family, strength, 1 + 0 * REDSHIFT_STEPS),
        on_the_plane,
    )


def folds(images):
    """For each quarter of the families, which images are theirs."""
    quarter = np.random.default_rng(SEED).permutation(images.strength.size) % 4
    return [quarter[images.family] == number for number in range(4)]


def misfit(fields, images, floor=0.05):
    """The images' `ImageMisfit` behind a lens, in arcseconds."""
    strength = images.strength[images.family]
    at_images = Fields(*fields(images.positions))
    return ImageMisfit(images, at_images, strength, 0 * strength + 1 / ARCSEC, floor)


def offsets(fields, images):
    """Arcseconds from each image to the solution of the lens equation beside it, or NaN."""
    found = misfit(fields, images)
    theta = refined(fields, images.positions, found.sources, found.strength, ARCSEC)[0]
    gaps = abs(theta - images.positions)
    return np.where(gaps < MATCHED, gaps / ARCSEC, np.nan)
