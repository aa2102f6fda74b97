"""A finished map, and the FITS file that holds it."""

import gzip
import io
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_type_hints
from urllib.parse import quote, unquote

import numpy as np
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

from lenscore.errors import InputError
from lenscore.support.files import write_atomically
from lensmap.fit.strong.solution import ABOUT_THE_LIST
from lensmap.mapping.result import summary
from lensmap.mapping.result.contents import Contents, Core, Info
from lensmap.mapping.result.output_paths import output_paths
from lensmap.query.extensions import lens_from_hdus, lens_to_hdus
from lensmap.query.lens import Lens

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAP_FORMAT = 4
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
    "deflectors": "DEFLECTORS",
}
#: The FITS extension of each of the `Core`'s images.
CORE = {
    "kappa": "COREKAPPA",
    "magnification": "MAGNIFICATION",
    "alpha1": "ALPHA1",
    "alpha2": "ALPHA2",
    "gamma1": "COREGAMMA1",
    "gamma2": "COREGAMMA2",
}
#: The keyword and comment with which each of those images states its source plane.
CORE_CARDS = {
    "z_source": ("ZSOURCE", "source plane of this image"),
    "efficiency": ("DDSDS", "D_ds/D_s of that plane"),
}
#: The keyword and comment of each rule by which a map was made.
RULES = {
    "sheet_rule": ("SHEETBY", "the choice of --sheet"),
    "resolved_by": ("RESOLVBY", "what sets the resolution"),
    "errors_by": ("ERRORSBY", "how maps were remade for the errors"),
}
COVARIANCE = "APCOV"  # the extension that holds the covariance of the apertures
OPTIONAL = "deflectors", "gamma1", "gamma2"  # even a map with multiple images may lack these
FROM_SHAPES = "b_mode", "coverage", "residual_b_mode", "profile"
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
    :ivar aperture_covariance: The covariance matrix of those masses, or without redshifts of the
        mean κ. None without realisations, and in maps of formats 1 to 3.
    :ivar residual_b_mode: The B-mode of the shapes less the fit's prediction. It should be noise.
    :ivar profile: A table of the tangential and cross shear in rings, with the haloes' model.
    :ivar peaks: A table of the peaks, the most significant first. In a map of format 1, this,
        ``residual_b_mode`` and ``profile`` are None.
    :ivar images: A table of the multiple images, with their predicted places.
    :ivar unseen: A table of predicted images that the list lacks.
    :ivar deflectors: A table of the compact deflectors that the images call for, or None.
    :ivar core: Fine maps of the core: ``kappa``, ``gamma1``, ``gamma2``, ``magnification``,
        ``alpha1`` and ``alpha2``, with their ``wcs``, ``z_source`` and ``efficiency`` (D_ds/D_s).
        Without multiple images, this, ``images`` and ``unseen`` are None. Without shapes,
        ``b_mode``, ``coverage``, ``residual_b_mode`` and ``profile`` are.
    :ivar doubts: Every warning that came with the map, as text.
    :ivar info: The settings and findings, as a dict with one entry for each header keyword.
    """

    _inputs: tuple[Path, ...] = ()
    _lens: Lens | None = field(default=None, kw_only=True, repr=False)
    _format: int = field(default=3, kw_only=True, repr=False)  # of the file that was read

    @cached_property
    def lens(self) -> Lens:
        """The fitted `Lens`, which predicts magnifications, counter-images and time delays."""
        if self.is_poor_fit:
            raise InputError(
                f"this map's lens does not explain its images, so it predicts nothing: "
                f"{ABOUT_THE_LIST}, and remake it"
            )
        if self._lens is None:
            raise InputError(
                "this map holds no lens, as those of formats 1 to 3 do not: remake it with "
                "lenscore map, or make_map"
            )
        undetected = ("no halo is detected, so this lens may be noise",) * self.shows_nothing
        return replace(self._lens, doubts=self.doubts + undetected)

    def summary(self) -> str:
        """The few lines that ``lenscore map`` prints."""
        return summary.summary(self)

    def picture(self, *, masses_only: bool = False) -> "Figure":
        """The matplotlib figure that `write` saves, or only its panel of masses."""
        from lensmap.mapping.result import picture  # matplotlib loads only when it is needed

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
    """The FITS file of a map: κ in the primary HDU, then `PLANES`, `TABLES`, `CORE`, the lens."""
    wcs_header = result.wcs.to_header()
    hdus = fits.HDUList([fits.PrimaryHDU(result.kappa.copy(), wcs_header)])
    _add_cards(hdus[0].header, result)

    for name, extension in PLANES.items():
        values = getattr(result, name)
        if values is not None:
            hdus.append(fits.ImageHDU(values.copy(), wcs_header, extension))
    if result.coverage is not None:
        hdus["COVERAGE"].header["BUNIT"] = "arcmin-2"

    for name, extension in TABLES.items():
        table = getattr(result, name)
        if table is not None:
            hdus.append(fits.BinTableHDU(_with_ids(table, _percent_encoded), name=extension))

    if result.aperture_covariance is not None:
        hdus.append(fits.ImageHDU(result.aperture_covariance.copy(), name=COVARIANCE))
    if result.core:
        hdus.extend(_core_to_hdus(result.core))
    if result._lens is not None:
        hdus[0].header["HASLENS"] = True, "the LENS extensions hold the fitted model"
        hdus.extend(lens_to_hdus(result._lens))
    return hdus


def _core_to_hdus(core: Core) -> list[fits.ImageHDU]:
    """The images of the core, each of which states its source plane if that is known."""
    header = core.wcs.to_header()
    for name, (keyword, comment) in CORE_CARDS.items():
        value = getattr(core, name)
        if value is not None:
            header[keyword] = value, comment
    hdus = []
    for name, extension in CORE.items():
        values = getattr(core, name)
        if values is None:
            continue
        hdu = fits.ImageHDU(values.copy(), header, extension)
        if name.startswith("alpha"):
            hdu.header["BUNIT"] = "arcsec"
        hdus.append(hdu)
    return hdus


def _format_of(result: MassMap) -> int:
    """The format to write. A map of an earlier format lacks the later parts, so it keeps it."""
    has_core_shear = result.core is not None and result.core.gamma1 is not None
    has_new_part = result._lens is not None or result.deflectors is not None or has_core_shear
    if has_new_part or "n_galaxies" not in result.info:
        return MAP_FORMAT
    return 1 if result.peaks is None else result._format


def _add_cards(header: fits.Header, result: MassMap) -> None:
    """Add the format's number and the map's ``info`` to the primary header."""
    header["LCFORMAT"] = _format_of(result), "lenscore map format"
    header["LONGSTRN"] = "OGIP 1.0"
    for name, (keyword, comment) in RULES.items():
        header[keyword] = getattr(result, name), comment
    header["NDOUBT"] = len(result.doubts), "warnings that came with the map"
    for number, doubt in enumerate(result.doubts, 1):
        header[f"DOUBT{number}"] = _percent_encoded(doubt)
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


def _with_ids(table: Table, convert: Callable[[str], str]) -> Table:
    """A copy whose ids of images are converted, to or from what FITS can hold."""
    table = table.copy()
    for name in {"id", "sibling"}.intersection(table.colnames):
        table[name] = np.array([convert(each) for each in table[name]], str)
    return table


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
    absent += [name for name in OPTIONAL if (TABLES | CORE)[name] not in hdus]
    parts: dict[str, Any] = {name: None for name in absent if name not in CORE}
    for name, extension in PLANES.items():
        if name not in absent:
            parts[name] = hdus[extension].data.astype(float)
    for name, extension in TABLES.items():
        if name not in absent:
            parts[name] = _with_ids(Table.read(hdus[extension], mask_invalid=False), unquote)
            parts[name].meta.clear()
    if COVARIANCE in hdus:
        parts["aperture_covariance"] = hdus[COVARIANCE].data.astype(float)
    if "n_images" in info:
        parts["core"] = _core_from_hdus(hdus, absent)
    if header.get("HASLENS"):
        parts["_lens"] = lens_from_hdus(hdus)
    parts["_format"] = header["LCFORMAT"]

    rules = _earlier_rules(info, header["LCFORMAT"])
    parts |= {name: header.get(keyword, rules[name]) for name, (keyword, _) in RULES.items()}
    result = MassMap(hdus[0].data.astype(float), **parts, wcs=WCS(header), info=info)
    if "NDOUBT" not in header:  # an earlier map kept only what its findings show
        return replace(result, doubts=tuple(summary.headlines(result)))
    doubts = (header[f"DOUBT{number + 1}"] for number in range(header["NDOUBT"]))
    return replace(result, doubts=tuple(unquote(each, errors="surrogateescape") for each in doubts))


def _earlier_rules(info: Info, map_format: int) -> dict[str, str]:
    """The `RULES` of a stored map that does not state them, from what its header does say."""
    is_fit = info["method"] == "likelihood"
    return {
        "sheet_rule": "profile" if "outer profile" in info.get("sheet", "") else "",
        "resolved_by": "pixel" if is_fit else "smoothing",
        "errors_by": "posterior draws" if is_fit and map_format > 1 else "Bayesian bootstrap",
    }


def _core_from_hdus(hdus: fits.HDUList, absent: list[str]) -> Core:
    """The `Core` in an open FITS file, without the images that are ``absent``."""
    header = hdus[CORE["kappa"]].header
    parts = {name: header.get(keyword) for name, (keyword, _) in CORE_CARDS.items()}
    for name, extension in CORE.items():
        if name not in absent:
            parts[name] = hdus[extension].data.astype(float)
    return Core(**parts, wcs=WCS(header))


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
    if "n_galaxies" not in info:
        absent += FROM_SHAPES
    if "n_images" not in info:
        absent += ["images", "unseen"]
    if not info["realisations"]:
        absent.append("error")
    return absent
