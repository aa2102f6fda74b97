"""Read a κ map from a FITS or .npy file: the right image, scale and unit, or else a refusal."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units
from astropy.io import fits

from lenscore.errors import InputError
from lenscore.physics import Array

LARGEST_SIDE = 8192  # pixels of a file
#: A map with a longer side is averaged in blocks, since the transforms that give its shear need
#: 300 bytes for each pixel.
LARGEST_KEPT = 1400
WIDEST_FIELD = 120  # arcminutes

_KAPPA_NAME = re.compile("KAPPA|CONVERGENCE")
_OTHER_NAME = re.compile("ERR|VAR|RMS|STD|NOISE|WEIGHT|WHT|MASK|GAMMA|SHEAR|ALPHA|DEFL|MAG|PSI|POT")
_WCS_SCALE = "CDELT1", "CD1_1", "CD1_2", "PC1_1"
#: Cards in which programs give the pixel or the side, each in a unit of its own choice.
_OTHER_SCALE = re.compile(
    r"ANGLE|PIX_?(SCAL|SIZE).*|PIXEL|PSCALE|SCALE|SECPIX.?|RESO.*|SIDE.*|FOV.*|BOX_?(L|SIZE)?|SIZE"
)
_NO_UNIT = "", "1", "none", "dimensionless", "unitless", "kappa", "convergence"
_ASK_FOR_PIXEL = "give the pixel's size, as in kappa_pixel = '2arcsec'"


@dataclass(frozen=True, eq=False)
class StoredMap:
    """A map's ``values`` as ``[y, x]``, each the mean of ``block`` by ``block`` of a file's pixels.

    ``pixel`` is their spacing in arcminutes, or None if nothing gives it. ``unit`` is empty for κ.
    ``image`` says in words which part of the file was read.
    """

    values: Array
    block: int
    pixel: float | None
    unit: str
    image: str


def read_map_file(
    path: Path, extension: str | None = None, plane: int | None = None, pixel: str | None = None
) -> StoredMap:
    """Read a κ map. The arguments are a notebook's ``kappa_map``, ``kappa_extension``, …"""
    try:
        if path.suffix.lower() == ".npy":
            if extension:
                raise InputError("a .npy file has no extensions: leave kappa_extension at None")
            data = np.load(path, mmap_mode="r", allow_pickle=False)
            return _stored_map(data, fits.Header(), "its array", plane, pixel)
        with fits.open(path) as hdus:
            number = _image_number(hdus, extension)
            hdu = hdus[number]
            hdu.verify("silentfix+ignore")  # published maps have cards without their quotes
            _check_size(hdu.shape)  # before a scaled or compressed image is unpacked
            header = hdu.header.copy()
            if not any(card in header for card in _WCS_SCALE):
                header.extend(hdus[0].header, unique=True)
            return _stored_map(hdu.data, header, f"image {_title(hdus, number)}", plane, pixel)
    except InputError as error:
        raise InputError(f"kappa_map {path}: {error}") from None
    except (OSError, ValueError, EOFError, TypeError, fits.VerifyError) as error:
        raise InputError(f"kappa_map: cannot use {path} as a FITS or .npy map: {error}") from None


def _title(hdus: fits.HDUList, number: int) -> str:
    """An HDU's number, and its name if it has one."""
    name = hdus[number].name
    return f"{number} ({name})" if name else str(number)


def _image_number(hdus: fits.HDUList, extension: str | None) -> int:
    """The HDU that ``extension`` names or numbers, or else the only one that can be κ."""
    images = {n: hdu.name.upper() for n, hdu in enumerate(hdus) if hdu.is_image and hdu.shape}
    if not images:
        raise InputError("it holds no image")
    if extension:
        chosen = [n for n, name in images.items() if extension.upper() in (name, str(n))]
    else:
        possible = {n: name for n, name in images.items() if not _OTHER_NAME.search(name)}
        named = [n for n, name in possible.items() if _KAPPA_NAME.fullmatch(name)]
        is_primary = 0 in possible and all(possible.values())  # beside named extensions alone
        has_rival = any(_KAPPA_NAME.search(name) for name in possible.values())
        chosen = named or ([0] if is_primary and not has_rival else list(possible))
    if len(chosen) != 1:
        choices = ", ".join(_title(hdus, number) for number in images)
        raise InputError(f"say which image is κ, with kappa_extension: it has {choices}")
    return chosen[0]


def _check_size(shape: tuple[int, ...]) -> None:
    if max(shape, default=0) > LARGEST_SIDE:
        raise InputError(
            f"it is {max(shape)} pixels across, and the limit is {LARGEST_SIDE}: bin or crop it"
        )


def _stored_map(
    data: Array, header: fits.Header, image: str, plane: int | None, pixel: str | None
) -> StoredMap:
    """Check one image or one plane of a cube, and average it down to `LARGEST_KEPT` pixels."""
    _check_size(data.shape)
    data = np.squeeze(data)
    if data.ndim == 2:
        data = data[None]
    if data.ndim != 3 or min(data.shape[1:]) < 4:
        raise InputError(f"a κ map must be an image of at least 4×4, not of shape {data.shape}")
    if (plane is None and len(data) > 1) or (plane or 1) > len(data):
        raise InputError(f"say which plane is κ, with kappa_plane from 1 to {len(data)}")
    values = np.real_if_close(data[(plane or 1) - 1])
    if values.dtype.kind not in "fiu":
        raise InputError(f"a κ map must hold real numbers, not {values.dtype}")
    _check_gaps(values)

    spacing = _given_pixel(pixel) if pixel else _header_pixel(header, max(values.shape))
    block = -(-max(values.shape) // LARGEST_KEPT)  # rounded up
    unit = str(header.get("BUNIT") or "").strip()
    ny, nx = values.shape
    of_cube = f"plane {plane} of " if len(data) > 1 else ""
    return StoredMap(
        _block_means(values, block),
        block,
        spacing and block * spacing,
        "" if unit.lower() in _NO_UNIT else unit,
        f"{of_cube}{image}, of {nx} × {ny} pixels",
    )


def _check_gaps(values: Array) -> None:
    """Refuse NaN, and the round numbers such as −99 or 9999 that programs write in its place."""
    remedy = "fill or crop its gaps"
    lowest = float(values.min())
    highest = float(values.max())
    if not np.isfinite([lowest, highest]).all():
        raise InputError(f"some of its pixels are not finite: {remedy}")
    if lowest <= -1 and (lowest.is_integer() or lowest < -10 * abs(highest)):
        raise InputError(f"some of its pixels are {lowest:g}, which marks a gap: {remedy}")
    next_highest = float(values.max(where=values < highest, initial=values.min()))
    if highest >= 99 and highest.is_integer() and highest > 5 * next_highest > 0:
        raise InputError(f"some of its pixels are {highest:g}, which marks a gap: {remedy}")


def _block_means(values: Array, block: int) -> Array:
    """The means over squares of ``block`` pixels a side. Those on the last edges may be smaller."""
    starts = np.arange(0, values.shape[1], block)
    widths = np.diff(starts, append=values.shape[1])
    means = []
    for first in range(0, len(values), block):  # a strip at a time, to save memory
        row = values[first : first + block].mean(axis=0, dtype=float)
        means.append(np.add.reduceat(row, starts) / widths)
    return np.array(means)


def _arcminutes(unit: Any) -> float | None:
    """The size of an angular unit, however headers spell it; or None if it is no such unit."""
    name = re.sub("[-_ ]", "", str(unit).lower())
    for spelling in name, name.removesuffix("s"):
        found = units.Unit(spelling, parse_strict="silent")
        if found.is_equivalent(units.arcmin):
            return float(found.to(units.arcmin))
    return None


def _given_pixel(text: str) -> float:
    """The parameter ``kappa_pixel`` in arcminutes, which a bare number is taken to be."""
    parts = re.fullmatch(r"\s*(\d*\.?\d+(?:[eE][-+]?\d+)?)\s*([A-Za-z]*)\s*", text)
    size = parts and float(parts[1]) * (_arcminutes(parts[2] or "arcmin") or 0)
    if not size:
        raise InputError(f"kappa_pixel must be arcminutes, or like '2arcsec'; got {text!r}")
    return size


def _header_pixel(header: fits.Header, n_pixels: int) -> float | None:
    """The side of a pixel in arcminutes, or None if the header says nothing of the scale."""

    def matrix(prefix: str, diagonal: float) -> Array:
        cards = [[f"{prefix}{i}_{j}" for j in (1, 2)] for i in (1, 2)]
        rows = [
            [header.get(card, diagonal * (card[2] == card[4])) for card in row] for row in cards
        ]
        return np.array(rows, float)

    steps = np.array([[header.get("CDELT1", 1)], [header.get("CDELT2", 1)]], float)
    is_cd = "CD1_1" in header or "CD1_2" in header
    sides = np.hypot(*(matrix("CD", 0) if is_cd else steps * matrix("PC", 1)))
    unit = header.get("CUNIT1") or ""
    axis = header.get("CTYPE1") or ""
    is_celestial = bool(re.match("RA--|DEC-|.LON|.LAT", axis))

    # A WCS in which no scale was set has steps of 1.
    is_unset = np.allclose(sides, 1) and unit in ("", "deg") and (is_celestial or not axis)
    if is_unset or not any(card in header for card in _WCS_SCALE) or "pix" in (unit + axis).lower():
        for card in filter(_OTHER_SCALE.fullmatch, header):
            raise InputError(
                f"{card} = {header[card]} may give its scale, but is no standard card: "
                f"{_ASK_FOR_PIXEL}"
            )
        return None

    # Sky coordinates are in degrees, and so are unnamed axes if that makes a possible field.
    in_degrees = is_celestial or (not axis and 60 * sides[0] * n_pixels <= WIDEST_FIELD)
    x_unit = unit or ("deg" if in_degrees else "no stated unit")
    sizes = _arcminutes(x_unit), _arcminutes(header.get("CUNIT2") or x_unit)
    if None in sizes:
        raise InputError(f"its pixels are {sides[0]:.4g} wide, in {x_unit}: {_ASK_FOR_PIXEL}")
    width, height = sides * np.array(sizes)
    if not (width > 0 and np.isclose(width, height, rtol=1e-3)):
        raise InputError(
            f"its pixels are {width:.4g}′ by {height:.4g}′: resample it to square ones"
        )
    return float(width)
