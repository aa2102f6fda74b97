"""Read a κ map from a FITS or .npy file, to use as a lens."""

import warnings
from pathlib import Path

import numpy as np
from astropy import units
from astropy.io import fits
from astropy.wcs import WCS, FITSFixedWarning
from astropy.wcs.utils import proj_plane_pixel_scales

from lenscore.errors import InputError
from lenscore.physics import Array
from lenscore.physics.lenses import MapLens


def read_lens(path: str | Path, side: float = 10.0) -> MapLens:
    """The lens of a FITS or .npy κ map, at its own amplitude.

    The pixel scale comes from the FITS header. Without one, the map's longer side spans ``side``
    arcminutes from its first pixel centre to its last.
    """
    try:
        if Path(path).suffix.lower() == ".npy":
            kappa, pixel = np.load(path, allow_pickle=False), None
        else:
            kappa, pixel = _read_image(path)
    except (OSError, ValueError, EOFError, TypeError) as error:
        raise InputError(f"kappa_map: cannot use {path} as a FITS or .npy map: {error}") from None
    return MapLens(kappa, pixel or side / (max((2, *kappa.shape)) - 1))


def _read_image(path: str | Path) -> tuple[Array, float | None]:
    with fits.open(path, memmap=False) as hdus:
        image = next((hdu for hdu in hdus if hdu.is_image and hdu.data is not None), None)
        if image is None:
            raise InputError("it holds no image")
        kappa, header = np.squeeze(image.data), image.header
    if not any(key in header for key in ("CDELT1", "CD1_1", "CD1_2", "PC1_1")):
        return kappa, None
    with warnings.catch_warnings(action="ignore", category=FITSFixedWarning):  # tidied cards
        wcs = WCS(header, naxis=2)
    scales, named = proj_plane_pixel_scales(wcs), [str(unit) or "deg" for unit in wcs.wcs.cunit]
    if set(named) == {"deg"} and np.allclose(scales, 1):  # the default of a WCS, and so no scale
        return kappa, None
    x, y = (units.Quantity(*pair).to_value("arcmin") for pair in zip(scales, named, strict=True))
    if not np.isclose(x, y, rtol=1e-3):
        raise InputError(f"its pixels are {x:.4g}′ by {y:.4g}′; resample it to square pixels")
    return kappa, float(x)
