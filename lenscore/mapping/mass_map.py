"""A finished map, and the FITS file that holds it."""

import gzip
import io
import re
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_type_hints
from urllib.parse import quote, unquote

from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

from lenscore.errors import InputError
from lenscore.mapping import report
from lenscore.mapping.contents import Contents, Info
from lenscore.mapping.files import output_paths, write_atomically

MAP_FORMAT = 1
CARDS = {key: hint.__metadata__ for key, hint in get_type_hints(Info, include_extras=True).items()}
PLANES = {"b_mode": "BMODE", "coverage": "COVERAGE", "error": "ERROR", "jacobian": "DETA"}
PLAIN = ' !"#$()*+,-./:;<=>?@[]^_{|}~'  # anything else in a header's text is percent-encoded


@dataclass(frozen=True, eq=False)
class MassMap(Contents):
    """What `make_map` returns and `read_map` reads back. Maps are ``[y, x]``, NaN without data.

    :ivar kappa: The convergence.
    :ivar b_mode: The linear map's B-mode, which lensing cannot cause.
    :ivar coverage: Galaxies per square arcminute; 0 where the other maps are NaN.
    :ivar error: The standard deviation of κ, or None if there were no realisations.
    :ivar jacobian: det A, which is zero on the critical curves.
    :ivar wcs: The `astropy.wcs.WCS` of all the maps.
    :ivar apertures: A table of the mean κ and, given redshifts, the mass in circles on the peak.
    :ivar info: The settings and findings, as a dict with one entry for each header keyword.
    """

    _inputs: tuple[Path, ...] = ()

    def summary(self) -> str:
        """The few lines that ``lenscore map`` prints."""
        return report.summary(self)

    def write(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write a FITS file, and a PNG beside it. The input catalogue is never replaced."""
        from lenscore.mapping import drawing, picture  # matplotlib loads only when it is needed

        path, png = output_paths(path, self._inputs, overwrite)
        header = self.wcs.to_header()
        hdus = fits.HDUList([fits.PrimaryHDU(self.kappa.copy(), header)])
        cards = hdus[0].header
        cards["LCFORMAT"], cards["LONGSTRN"] = (MAP_FORMAT, "lenscore map format"), "OGIP 1.0"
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
        hdus.append(fits.BinTableHDU(self.apertures.copy(), name="APERTURES"))
        hdus.writeto(buffer := io.BytesIO())
        content = buffer.getvalue()
        content = gzip.compress(content, mtime=0) if path.suffix == ".gz" else content
        write_atomically({png: drawing.render(picture.draw(self)), path: content})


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
            planes: dict[str, Any] = {
                name: hdus[key].data.astype(float)
                if name != "error" or info["realisations"]
                else None
                for name, key in PLANES.items()
            }
            apertures = Table.read(hdus["APERTURES"], mask_invalid=False)
            apertures.meta.clear()
            kappa = hdus[0].data.astype(float)
            return MassMap(kappa, **planes, wcs=WCS(header), apertures=apertures, info=info)
    except (OSError, EOFError, KeyError, TypeError, ValueError, zlib.error) as error:
        raise InputError(f"cannot read the map {path}: {error}") from None
