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

_SCALE_KEYWORDS = "CDELT1", "CD1_1", "CD1_2", "PC1_1"  # FITS cards that can give a pixel scale


def read_lens(path: str | Path, side: float = 10.0) -> MapLens:
    """Read a FITS or .npy κ map as a lens, without rescaling κ.

    The pixel scale comes from the FITS header. If the file gives no scale, the map's longer side
    spans ``side`` arcminutes from its first pixel centre to its last.
    """
    pixel = None
    try:
        if Path(path).suffix.lower() == ".npy":
            kappa = np.load(path, allow_pickle=False)
        else:
            kappa, header = _read_image(path)
            pixel = _pixel_scale(header)
    except (OSError, ValueError, EOFError, TypeError) as error:
        raise InputError(f"kappa_map: cannot use {path} as a FITS or .npy map: {error}") from None
    if not pixel:
        n_points = max((2, *kappa.shape))  # at least 2, so that a tiny array cannot divide by zero
        pixel = side / (n_points - 1)
    return MapLens(kappa, pixel)


def _read_image(path: str | Path) -> tuple[Array, fits.Header]:
    """The first image of a FITS file, without its axes of length 1, and the image's header."""
    with fits.open(path, memmap=False) as hdus:
        for hdu in hdus:
            if hdu.is_image and hdu.data is not None:
                return np.squeeze(hdu.data), hdu.header
    raise InputError("it holds no image")


def _pixel_scale(header: fits.Header) -> float | None:
    """The side of a pixel in arcminutes, or None if the header gives no scale.

    Pixels must be square to 0.1%.
    """
    if not any(key in header for key in _SCALE_KEYWORDS):
        return None
    # Astropy warns about every non-standard card that it repairs.
    with warnings.catch_warnings(action="ignore", category=FITSFixedWarning):
        wcs = WCS(header, naxis=2)
    scales = proj_plane_pixel_scales(wcs)
    unit_names = [str(unit) or "deg" for unit in wcs.wcs.cunit]
    if set(unit_names) == {"deg"} and np.allclose(scales, 1):
        return None  # 1° per pixel is what a WCS holds when no scale was set
    width, height = (
        units.Quantity(scale, unit).to_value("arcmin")
        for scale, unit in zip(scales, unit_names, strict=True)
    )
    if not np.isclose(width, height, rtol=1e-3):
        raise InputError(
            f"its pixels are {width:.4g}′ by {height:.4g}′; resample it to square pixels"
        )
    return float(width)
