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
CARDS = {key: hint.__metadata__ for key, hint in get_type_hints(Info, include_extras=True).items()}
PLANES = {"b_mode": "BMODE", "coverage": "COVERAGE", "error": "ERROR", "jacobian": "DETA"}
PLANES["residual_b_mode"] = "BRESID"
TABLES = {"apertures": "APERTURES", "profile": "PROFILE", "peaks": "PEAKS"}
TABLES |= {"images": "IMAGES", "unseen": "UNSEEN"}
CORE = {
    "kappa": "COREKAPPA",
    "magnification": "MAGNIFICATION",
    "alpha1": "ALPHA1",
    "alpha2": "ALPHA2",
}
SINCE_FORMAT_2 = "residual_b_mode", "profile", "peaks"
PLAIN = ' !"#$()*+,-./:;<=>?@[]^_{|}~'  # anything else in a header's text is percent-encoded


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
    :ivar residual_b_mode: The B-mode of what the fit leaves of the shapes. It should be noise.
    :ivar profile: A table of the tangential and cross shear in rings, with the haloes' model.
    :ivar peaks: A table of the peaks, the most significant first. These three are None in a map
        of format 1.
    :ivar images: A table of the multiple images, with their predicted places.
    :ivar unseen: A table of predicted images that the list lacks.
    :ivar core: Fine maps of the core: ``kappa``, ``magnification``, ``alpha1`` and ``alpha2``, with
        their ``wcs``. These three are None without multiple images.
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
        header = self.wcs.to_header()
        hdus = fits.HDUList([fits.PrimaryHDU(self.kappa.copy(), header)])
        cards = hdus[0].header
        number = 1 if self.peaks is None else MAP_FORMAT  # a map that was read from format 1
        cards["LCFORMAT"], cards["LONGSTRN"] = (number, "lenscore map format"), "OGIP 1.0"
        cards["SHEETBY"] = self.sheet_rule, "the choice of --sheet"
        for name, value in self.info.items():
            keyword, comment = CARDS[name]
            if isinstance(value, str):  # FITS holds only ASCII, and drops a final space
                value = re.sub(" $", "%20", quote(value, PLAIN, errors="surrogateescape"))
            fits_on_card = len(str(value)) + len(comment) <= 64 or len(str(value)) <= 18
            cards[keyword] = value, comment * fits_on_card
        for name, extension in PLANES.items():
            if (values := getattr(self, name)) is not None:
                hdus.append(fits.ImageHDU(values.copy(), header, extension))
        hdus["COVERAGE"].header["BUNIT"] = "arcmin-2"
        for name, extension in TABLES.items():
            if (table := getattr(self, name)) is not None:
                hdus.append(fits.BinTableHDU(table.copy(), name=extension))
        if self.core:
            for name, extension in CORE.items():
                values = getattr(self.core, name).copy()
                hdus.append(fits.ImageHDU(values, self.core.wcs.to_header(), extension))
            hdus["ALPHA1"].header["BUNIT"] = hdus["ALPHA2"].header["BUNIT"] = "arcsec"
        hdus.writeto(buffer := io.BytesIO())
        content = buffer.getvalue()
        content = gzip.compress(content, mtime=0) if path.suffix == ".gz" else content
        write_atomically({png: drawing.render(self.picture()), path: content})


def read_map(path: str | Path) -> MassMap:
    """Read a file from `MassMap.write` or ``lenscore map``, of this or any earlier release."""
    try:
        with fits.open(Path(path).expanduser(), memmap=False) as hdus:
            header = hdus[0].header
            if "LCFORMAT" not in header:
                raise InputError("lenscore did not write it; open it with astropy.io.fits")
            if header["LCFORMAT"] > MAP_FORMAT:
                raise InputError(f"its format {header['LCFORMAT']} is newer: upgrade lenscore")
            info: Any = {name: header[key] for name, (key, _) in CARDS.items() if key in header}
            for name, value in info.items():
                if isinstance(value, str):
                    info[name] = unquote(value, errors="surrogateescape")
            absent = [] if header["LCFORMAT"] > 1 else list(SINCE_FORMAT_2)
            absent += [] if "n_images" in info else ["images", "unseen"]
            parts: dict[str, Any] = dict.fromkeys(absent + ["error"] * (not info["realisations"]))
            for name, key in PLANES.items():
                parts[name] = None if name in parts else hdus[key].data.astype(float)
            for name in TABLES.keys() - parts.keys():
                parts[name] = Table.read(hdus[TABLES[name]], mask_invalid=False)
                parts[name].meta.clear()
            if "n_images" in info:
                planes = {name: hdus[key].data.astype(float) for name, key in CORE.items()}
                parts["core"] = Core(**planes, wcs=WCS(hdus[CORE["kappa"]].header))
            # Earlier files say it only in words, and only "profile" changes how they are shown.
            earlier = "profile" if "outer profile" in info["sheet"] else ""
            parts["sheet_rule"] = header.get("SHEETBY", earlier)
            return MassMap(hdus[0].data.astype(float), **parts, wcs=WCS(header), info=info)
    except (OSError, EOFError, KeyError, TypeError, ValueError, zlib.error) as error:
        raise InputError(f"cannot read the map {path}: {error}") from None
