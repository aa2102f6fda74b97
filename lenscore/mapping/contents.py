"""What a finished map holds."""

from dataclasses import dataclass
from typing import Annotated

from astropy.table import Table
from astropy.wcs import WCS

from lenscore.catalog.reading import Notes
from lenscore.catalog.redshifts import Geometry
from lenscore.physics import Array


class Info(Notes, Geometry):
    """A map's settings and findings, each with its keyword and comment in the FITS header."""

    version: Annotated[str, "LCVERS", "lenscore version"]
    method: Annotated[str, "METHOD", "inversion"]
    status: Annotated[str, "STATUS", "how the inversion ended"]
    rows: Annotated[str, "ROWS", "rows used and left out"]
    n_galaxies: Annotated[int, "NGAL", "galaxies used"]
    scatter: Annotated[float, "SCATTER", "rms of one component of epsilon"]
    pixel: Annotated[float, "PIXEL", "[arcmin] pixel size"]
    smoothing: Annotated[float, "SMOOTH", "[arcmin] weights fall as exp(-r2/SMOOTH2)"]
    sheet: Annotated[str, "SHEET", "how the mass sheet was fixed"]
    outer_kappa: Annotated[float, "KOUTER", "mean kappa where the sheet was fixed"]
    peak_x: Annotated[float, "PEAK1", "peak position along world axis 1"]
    peak_y: Annotated[float, "PEAK2", "peak position along world axis 2"]
    peak_kappa: Annotated[float, "PEAKK", "kappa at the peak"]
    signal_to_noise: Annotated[float, "PEAKSN", "linear map's S/N at the peak"]
    false_alarm: Annotated[float, "PEAKFAP", "chance of such a peak anywhere in noise"]
    significant: Annotated[bool, "PEAKSIG", "whether noise is ruled out"]
    better_signs: Annotated[str, "SIGNS", "flags that would fit better"]
    realisations: Annotated[int, "NREAL", "Bayesian bootstrap samples in ERROR"]
    seed: Annotated[int, "SEED", "random seed"]


@dataclass(frozen=True, eq=False)
class Contents:
    """The data of a `MassMap`, which describes them."""

    kappa: Array
    b_mode: Array
    coverage: Array
    error: Array | None
    jacobian: Array
    wcs: WCS
    apertures: Table
    info: Info

    @property
    def quantity(self) -> tuple[str, float, str]:
        """What to show of the apertures: the column, the unit to show it in, and its label."""
        return ("mass", 1e14, "mass (10¹⁴ M☉)") if "z_lens" in self.info else ("kappa", 1, "mean κ")
