"""A finished map, and the FITS file that holds it."""

import gzip
import io
import re
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_type_hints
from urllib.parse import quote, unquote

from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

from lenscore.errors import InputError
from lenscore.support.files import write_atomically
from lensmap.mapping import report
from lensmap.mapping.contents import Contents, Core, Info
from lensmap.mapping.files import output_paths

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAP_FORMAT = 3
#: The FITS keyword and comment of each entry of `Info`.
CARDS = {key: hint.__metadata__ for key, hint in get_type_hints(Info, include_extras=True).items()}
#: The FITS extension of each of a map's images.
PLANES = {
    "b_mode": "BMODE",
    "coverage": "COVERAGE",
    "error": "ERROR",
    "jacobian": "DETA",
    "residual_b_mode": "BRESID",
}
#: The FITS extension of each of a map's tables.
TABLES = {
    "apertures": "APERTURES",
    "profile": "PROFILE",
    "peaks": "PEAKS",
    "images": "IMAGES",
    "unseen": "UNSEEN",
}
#: The FITS extension of each of the `Core`'s images.
CORE = {
    "kappa": "COREKAPPA",
    "magnification": "MAGNIFICATION",
    "alpha1": "ALPHA1",
    "alpha2": "ALPHA2",
}
SINCE_FORMAT_2 = "residual_b_mode", "profile", "peaks"
PLAIN = ' !"#$()*+,-./:;<=>?@[]^_{|}~'  # anything else in a header's text is percent-encoded

_CARD_ROOM = 64  # characters for a value and its comment together
_SHORT_VALUE = 18  # characters; a value up to this length is padded, and keeps its comment


@dataclass(frozen=True, eq=False)
class MassMap(Contents):
    """What `make_map` returns and `read_map` reads back. Maps are ``[y, x]``, NaN without data.

    :ivar kappa: The convergence.
    :ivar b_mode: The linear map's B-mode, which a weak lens cannot cause.
    :ivar coverage: Galaxies per square arcminute; 0 where the other maps are NaN.
    :ivar error: The standard deviation of κ, or None if there were no realisations.
    :ivar jacobian: det A, which is zero on the critical curves.
    :ivar wcs: The `astropy.wcs.WCS` of all the maps.
    :ivar apertures: A table of the mean κ and, given redshifts, the mass in circles on the centre.
    :ivar residual_b_mode: The B-mode of the shapes less the fit's prediction. It should be noise.
    :ivar profile: A table of the tangential and cross shear in rings, with the haloes' model.
    :ivar peaks: A table of the peaks, the most significant first. In a map of format 1, this,
        ``residual_b_mode`` and ``profile`` are None.
    :ivar images: A table of the multiple images, with their predicted places.
    :ivar unseen: A table of predicted images that the list lacks.
    :ivar core: Fine maps of the core: ``kappa``, ``magnification``, ``alpha1`` and ``alpha2``, with
        their ``wcs``. Without multiple images, this, ``images`` and ``unseen`` are None.
    :ivar info: The settings and findings, as a dict with one entry for each header keyword.
    """

    _inputs: tuple[Path, ...] = ()

    def summary(self) -> str:
        """The few lines that ``lenscore map`` prints."""
        return report.summary(self)

    def picture(self, *, masses_only: bool = False) -> "Figure":
        """The matplotlib figure that `write` saves, or only its panel of masses."""
        from lensmap.mapping import picture  # matplotlib loads only when it is needed

        return picture.draw_profile(self) if masses_only else picture.draw(self)

    def write(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write a FITS file, and a PNG beside it. The input catalogue is never replaced."""
        from lenscore.support import drawing

        path, png = output_paths(path, self._inputs, overwrite)
        buffer = io.BytesIO()
        _to_hdus(self).writeto(buffer)
        content = buffer.getvalue()
        if path.suffix == ".gz":
            content = gzip.compress(content, mtime=0)
        write_atomically({png: drawing.render(self.picture()), path: content})


def _to_hdus(result: MassMap) -> fits.HDUList:
    """The FITS file of a map: κ in the primary HDU, and then its `PLANES`, `TABLES` and `CORE`."""
    wcs_header = result.wcs.to_header()
    hdus = fits.HDUList([fits.PrimaryHDU(result.kappa.copy(), wcs_header)])
    _add_cards(hdus[0].header, result)

    for name, extension in PLANES.items():
        values = getattr(result, name)
        if values is not None:
            hdus.append(fits.ImageHDU(values.copy(), wcs_header, extension))
    hdus["COVERAGE"].header["BUNIT"] = "arcmin-2"

    for name, extension in TABLES.items():
        table = getattr(result, name)
        if table is not None:
            hdus.append(fits.BinTableHDU(table.copy(), name=extension))

    if result.core:
        for name, extension in CORE.items():
            values = getattr(result.core, name)
            hdus.append(fits.ImageHDU(values.copy(), result.core.wcs.to_header(), extension))
        hdus["ALPHA1"].header["BUNIT"] = "arcsec"
        hdus["ALPHA2"].header["BUNIT"] = "arcsec"
    return hdus


def _add_cards(header: fits.Header, result: MassMap) -> None:
    """Add the format's number and the map's ``info`` to the primary header."""
    # A map that was read from format 1 lacks the later parts, so it is written as format 1.
    map_format = 1 if result.peaks is None else MAP_FORMAT
    header["LCFORMAT"] = map_format, "lenscore map format"
    header["LONGSTRN"] = "OGIP 1.0"
    header["SHEETBY"] = result.sheet_rule, "the choice of --sheet"
    for name, value in result.info.items():
        keyword, comment = CARDS[name]
        if isinstance(value, str):
            value = _percent_encoded(value)
        length = len(str(value))
        comment_fits = length + len(comment) <= _CARD_ROOM or length <= _SHORT_VALUE
        header[keyword] = value, (comment if comment_fits else "")


def _percent_encoded(text: str) -> str:
    """Encode text for a FITS header, which holds only ASCII and drops a final space."""
    encoded = quote(text, PLAIN, errors="surrogateescape")
    return re.sub(" $", "%20", encoded)


def read_map(path: str | Path) -> MassMap:
    """Read a file from `MassMap.write` or ``lenscore map``, of this or any earlier release."""
    try:
        with fits.open(Path(path).expanduser(), memmap=False) as hdus:
            return _from_hdus(hdus)
    except (OSError, EOFError, KeyError, TypeError, ValueError, zlib.error) as error:
        raise InputError(f"cannot read the map {path}: {error}") from None


def _from_hdus(hdus: fits.HDUList) -> MassMap:
    """The map in an open FITS file: the inverse of `_to_hdus`."""
    header = hdus[0].header
    if "LCFORMAT" not in header:
        raise InputError("lenscore did not write it; open it with astropy.io.fits")
    if header["LCFORMAT"] > MAP_FORMAT:
        raise InputError(f"its format {header['LCFORMAT']} is newer: upgrade lenscore")
    info = _read_info(header)

    absent = _absent_parts(header["LCFORMAT"], info)
    parts: dict[str, Any] = dict.fromkeys(absent)
    for name, extension in PLANES.items():
        if name not in absent:
            parts[name] = hdus[extension].data.astype(float)
    for name, extension in TABLES.items():
        if name not in absent:
            parts[name] = Table.read(hdus[extension], mask_invalid=False)
            parts[name].meta.clear()
    if "n_images" in info:
        planes = {name: hdus[extension].data.astype(float) for name, extension in CORE.items()}
        parts["core"] = Core(**planes, wcs=WCS(hdus[CORE["kappa"]].header))

    # Files without SHEETBY give the rule only in words. Only "profile" changes how a map is shown.
    rule_from_words = "profile" if "outer profile" in info["sheet"] else ""
    parts["sheet_rule"] = header.get("SHEETBY", rule_from_words)
    return MassMap(hdus[0].data.astype(float), **parts, wcs=WCS(header), info=info)


def _read_info(header: fits.Header) -> Info:
    """The entries of `Info` that a header holds, with their text decoded."""
    info: Any = {}
    for name, (keyword, _) in CARDS.items():
        if keyword in header:
            value = header[keyword]
            if isinstance(value, str):
                value = unquote(value, errors="surrogateescape")
            info[name] = value
    return info


def _absent_parts(map_format: int, info: Info) -> list[str]:
    """The names of the `PLANES` and `TABLES` that a file with this format and ``info`` lacks."""
    absent: list[str] = []
    if map_format <= 1:
        absent += SINCE_FORMAT_2
    if "n_images" not in info:
        absent += ["images", "unseen"]
    if not info["realisations"]:
        absent.append("error")
    return absent
