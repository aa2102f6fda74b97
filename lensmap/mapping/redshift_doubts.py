"""Warnings of two ways in which source redshifts make masses wrong without any other sign."""

import warnings

import numpy as np

from lenscore.errors import DataWarning, InputError
from lensmap.catalog.distances import HIGHEST_REDSHIFT
from lensmap.catalog.reading import Catalog
from lensmap.catalog.redshifts import ONE_REDSHIFT, POINT_REDSHIFTS, Sources

#: A source is close behind the lens if it is within this share of 1 + z, which is a few times the
#: usual error of a photometric redshift. D_ds/D_s changes fastest there.
CLOSE = 0.2
MANY = 0.1  # the share of the sources that must be so close for a warning


def about_redshifts(catalog: Catalog, sources: Sources) -> None:
    """Warn of a column of redshifts that is ignored, or of photometric ones taken as exact."""
    origin = sources.info.get("redshifts")
    message = ""
    if origin == ONE_REDSHIFT:
        message = _about_an_ignored_column(catalog, sources.info["z_source"])
    elif origin == POINT_REDSHIFTS:
        message = _about_photometric_redshifts(catalog, sources.info["z_lens"])
    if message:
        warnings.warn(message, DataWarning, stacklevel=3)  # at the caller of make_map


def _about_an_ignored_column(catalog: Catalog, z_source: float) -> str:
    """The warning that ``--z-source`` overrules a column, or "" if that changes nothing."""
    names = catalog.redshift_columns.names
    if len(names) == 1:
        try:
            z = catalog.read_redshifts()
        except InputError:  # the column could not have been used
            return ""
        known = z[(z > 0) & (z <= HIGHEST_REDSHIFT)]
        if not known.size or np.allclose(known, z_source, rtol=1e-3):
            return ""
    if not names:
        return ""
    return (
        f"--z-source puts every galaxy at z = {z_source:g}, and ignores the column "
        f"{' or '.join(map(repr, names))}: add --redshift {names[0]} to use each galaxy's own, "
        "and --z-source then only names the plane of the map"
    )


def _about_photometric_redshifts(catalog: Catalog, z_lens: float) -> str:
    """The warning that point redshifts need their errors, or "" if they seem not to."""
    columns = catalog.redshift_columns
    if not columns.names or not columns.look_photometric:
        return ""
    z = catalog.read_redshifts()
    behind = z[(z > z_lens) & (z <= HIGHEST_REDSHIFT)]
    close_share = np.mean(behind < z_lens + CLOSE * (1 + z_lens))
    if close_share < MANY:
        return ""
    return (
        f"the redshifts in {columns.names[0]!r} look photometric, and {close_share:.0%} of the "
        "sources lie close behind the lens. Taking them as exact makes the masses too low: add "
        f"--redshift-error {columns.error_name or 'COL|NUMBER'}, or give each p(z) with --pz"
    )
