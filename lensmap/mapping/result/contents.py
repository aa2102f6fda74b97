"""What a finished map holds."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated, TypedDict

import numpy as np
from astropy.table import Table
from astropy.wcs import WCS

from lenscore.physics import Array
from lensmap.catalog.reading import Notes
from lensmap.catalog.redshifts.efficiencies import Geometry
from lensmap.fit.haloes.model_fit import MOSTLY_PRIOR
from lensmap.fit.problem import POOR_IMAGES

UNLIKELY = 0.01  # the probability of an NFW profile below which M200c should not be quoted

_CLUSTER_SCALE = 14  # the power of ten of solar masses in which a cluster's masses are printed
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class HaloInfo(TypedDict, total=False):
    """The results of the halo fit. Maps of format 1 lack them, and M200c and c need redshifts."""

    centre_x: Annotated[float, "CENTRE1", "centre of APERTURES and PROFILE, axis 1"]
    centre_y: Annotated[float, "CENTRE2", "centre of APERTURES and PROFILE, axis 2"]
    centre_given: Annotated[bool, "CENGIVEN", "whether it was given, and not measured"]
    miscentring: Annotated[float, "CENWRONG", "[arcmin] main halo's offset, if clearly off it"]
    haloes: Annotated[int, "NHALO", "haloes fitted; 0 if none was detected"]
    halo_profile: Annotated[str, "HPROFILE", "main halo's profile; void if NHALO is 0"]
    nfw_probability: Annotated[float, "HPNFW", "probability that it is NFW; 0.9 a priori"]
    axis_ratio: Annotated[float, "HAXRATIO", "its short axis over its long one"]
    axis_ratio_error: Annotated[float, "HAXERR", "1 sigma"]
    axis_ratio_prior: Annotated[float, "HAXPRIOR", "prior's weight in it; 1 is not measured"]
    m200c_quotable: Annotated[bool, "M200COK", "whether the halo's masses may be quoted"]
    m200c: Annotated[float, "M200C", "[solMass] around the main halo, taken as NFW"]
    m200c_error: Annotated[float, "M200CERR", "[solMass] 1 sigma"]
    m200c_error_los: Annotated[float, "M200CLOS", "[solMass] part of it from the line of sight"]
    m200c_shapes: Annotated[float, "M200CWL", "[solMass] from the shapes alone"]
    m200c_shapes_error: Annotated[float, "M200CWLE", "[solMass] 1 sigma"]
    m500c: Annotated[float, "M500C", "[solMass] of the same halo"]
    m500c_error: Annotated[float, "M500CERR", "[solMass] 1 sigma"]
    m200m: Annotated[float, "M200M", "[solMass] of the same halo"]
    m200m_error: Annotated[float, "M200MERR", "[solMass] 1 sigma"]
    m200c_of: Annotated[str, "M200COF", "what the masses include"]
    merger: Annotated[bool, "HMERGER", "whether one halo fails to describe the lens"]
    line_of_sight: Annotated[bool, "LOS", "whether errors include unrelated structure"]
    boosted: Annotated[bool, "BOOSTED", "whether cluster members were corrected for"]
    member_share: Annotated[float, "MEMSHARE", "fitted share of members within 1 arcmin"]
    member_share_error: Annotated[float, "MEMERR", "1 sigma"]
    concentration: Annotated[float, "CONC", "r200c over the scale radius"]
    concentration_error: Annotated[float, "CONCERR", "1 sigma"]
    concentration_prior: Annotated[float, "CONCPRIO", "prior's weight in it; 1 is not measured"]
    sheet_mass: Annotated[float, "MSHEET", "[solMass] of the sheet, within 1 arcmin"]


class ImageInfo(TypedDict, total=False):
    """The results of the fit to multiple images. A map made without images lacks them."""

    n_images: Annotated[int, "NIMAGE", "multiple images"]
    n_families: Annotated[int, "NFAMILY", "their sources"]
    n_members: Annotated[int, "NMEMBER", "cluster galaxies whose light was used"]
    image_columns: Annotated[str, "IMCOLS", "columns read from the list of images"]
    member_columns: Annotated[str, "MEMCOLS", "columns read from the lists of members"]
    image_rows: Annotated[str, "IMROWS", "rows used and left out"]
    member_rows: Annotated[str, "MEMROWS", "rows used and left out"]
    image_error: Annotated[float, "IMERROR", "[arcsec] of each coordinate of an image"]
    image_rms: Annotated[float, "IMRMS", "[arcsec] rms offset in the image plane"]
    image_rms_left_out: Annotated[float, "IMRMSOUT", "[arcsec] the same for families left out"]
    image_median_left_out: Annotated[float, "IMMEDOUT", "[arcsec] median offset of those"]
    einstein_radius: Annotated[float, "THETAE", "[arcsec] Einstein radius for ZSOURCE"]
    einstein_radius_error: Annotated[float, "THETAERR", "[arcsec] 1 sigma"]
    shape_factor: Annotated[float, "SHAPEFAC", "shapes over what the images imply"]
    shape_factor_error: Annotated[float, "SHAPEERR", "1 sigma"]
    shapes_disagree: Annotated[bool, "SHAPEBAD", "whether shapes and images disagree"]
    failed_tests: Annotated[str, "SHAPEWHY", "the tests that say so: factor, pattern"]
    shape_strain: Annotated[float, "SHAPECHI", "rise of the shapes' chi2 with the images"]


class ShapeInfo(TypedDict, total=False):
    """What the shapes say on their own. A map made from multiple images alone lacks it."""

    rows: Annotated[str, "ROWS", "rows used and left out"]
    n_galaxies: Annotated[int, "NGAL", "galaxies used"]
    scatter: Annotated[float, "SCATTER", "rms of one component of epsilon"]
    smoothing: Annotated[float, "SMOOTH", "[arcmin] weights fall as exp(-r2/SMOOTH2)"]
    signal_to_noise: Annotated[float, "PEAKSN", "linear map's S/N at the peak"]
    false_alarm: Annotated[float, "PEAKFAP", "chance of such a peak anywhere in noise"]
    significant: Annotated[bool, "PEAKSIG", "whether noise is ruled out"]
    better_signs: Annotated[str, "SIGNS", "flags that would fit better"]


class Info(Notes, Geometry, HaloInfo, ImageInfo, ShapeInfo):
    """A map's settings and findings, each with its keyword and comment in the FITS header."""

    version: Annotated[str, "LCVERS", "lenscore version"]
    method: Annotated[str, "METHOD", "inversion"]
    status: Annotated[str, "STATUS", "how the inversion ended"]
    pixel: Annotated[float, "PIXEL", "[arcmin] pixel size"]
    sheet: Annotated[str, "SHEET", "how the mass sheet was fixed"]
    outer_kappa: Annotated[float, "KOUTER", "mean kappa where the sheet was fixed"]
    peak_x: Annotated[float, "PEAK1", "most significant peak, world axis 1"]
    peak_y: Annotated[float, "PEAK2", "most significant peak, world axis 2"]
    peak_error: Annotated[float, "PEAKERR", "[arcsec] rms error of its position"]
    peak_offset: Annotated[float, "PEAKOFF", "[arcsec] its distance from a given centre"]
    peak_kappa: Annotated[float, "PEAKK", "kappa there; depends on PIXEL or SMOOTH"]
    realisations: Annotated[int, "NREAL", "maps remade for the errors"]
    seed: Annotated[int, "SEED", "random seed"]


@dataclass(frozen=True, eq=False)
class Core:
    """Fine maps around the multiple images, for the map's source plane, with their own ``wcs``.

    The ``magnification`` is negative where images are mirrored. The lens equation is β = θ − α,
    where the deflection α is ``alpha1`` arcseconds to the west, and ``alpha2`` to the north.
    The plane lies at ``z_source``, where D_ds/D_s is ``efficiency``. Maps of format 3 lack these
    two, and the shear ``gamma1`` and ``gamma2``.
    """

    kappa: Array
    magnification: Array
    alpha1: Array
    alpha2: Array
    wcs: WCS
    _: KW_ONLY
    gamma1: Array | None = None
    gamma2: Array | None = None
    z_source: float | None = None
    efficiency: float | None = None


@dataclass(frozen=True, eq=False)
class Contents:
    """The data of a finished map. `MassMap` documents the fields."""

    kappa: Array
    b_mode: Array | None
    coverage: Array | None
    error: Array | None
    jacobian: Array
    wcs: WCS
    apertures: Table
    info: Info
    _: KW_ONLY
    residual_b_mode: Array | None = None
    profile: Table | None = None
    peaks: Table | None = None
    sheet_rule: str = ""
    resolved_by: str = "pixel"
    errors_by: str = ""
    doubts: tuple[str, ...] = ()
    images: Table | None = None
    unseen: Table | None = None
    core: Core | None = None
    deflectors: Table | None = None
    aperture_covariance: Array | None = None

    @property
    def quantity(self) -> tuple[str, float, str]:
        """The column of ``apertures`` to show, the unit to divide it by, and its label."""
        if "z_lens" in self.info:
            # The table has three decimals, so it keeps the usual unit down to smaller masses.
            largest = np.abs(np.array(self.apertures["mass"])).max(initial=0)
            unit, name = mass_unit(largest, least=0.05)
            return "mass", unit, f"mass ({name})"
        return "kappa", 1, "mean κ"

    @property
    def assumes_outer_slope(self) -> bool:
        """Whether the sheet came from ``--sheet profile``, whose slope is only assumed."""
        return self.sheet_rule == "profile"

    @property
    def is_poor_fit(self) -> bool:
        """Whether the lens fails to explain the multiple images, so that no mass may be given."""
        return self.info["status"] == POOR_IMAGES

    @property
    def has_shapes(self) -> bool:
        """Whether the map was made with a catalogue of shapes."""
        return "n_galaxies" in self.info

    @property
    def fitted_images(self) -> Table | None:
        """The ``images`` without the lone ones, which are not fitted."""
        if self.images is None or "lone" not in self.images.colnames:
            return self.images
        return self.images[~self.images["lone"]]

    @property
    def unreproduced(self) -> list[str]:
        """The ids of the images in the families that the lens does not reproduce."""
        images = self.images
        if images is None or "reproduced" not in images.colnames:  # a stored map may lack it
            return []
        return list(images["id"][~images["reproduced"]])

    @property
    def profile_model(self) -> str:
        """What the column ``model`` of the ``profile`` holds. Format 3 always has the haloes."""
        return "halo model" if self.deflectors is None else "fitted lens"

    @property
    def shows_nothing(self) -> bool:
        """Whether a map of shapes alone detects no halo, so that what it shows may be noise."""
        return self.images is None and self.info.get("haloes") == 0

    @property
    def m200c_caveat(self) -> str:
        """The reason not to quote the halo's masses and concentration; empty if there is none."""
        info = self.info
        if info.get("better_signs"):
            return "the shapes' signs look wrong"
        if self.is_poor_fit:
            return "the lens does not reproduce the images"
        if not info.get("haloes"):
            return "no halo is detected, so it would owe much to the prior"
        if not self.shows_nfw:
            return "the data show no NFW halo"
        if not self.has_shapes:
            return "without shapes it would be an extrapolation from the core"
        if info.get("shapes_disagree"):
            return "the shapes and the images disagree"
        if info.get("merger"):
            return "this looks like a merger, whose depth is unknown; quote an aperture"
        return ""

    @property
    def quotes_m200c(self) -> bool:
        """Whether M200c is given with no advice against quoting it."""
        return not self.m200c_caveat

    @property
    def shows_nfw(self) -> bool:
        """Whether a halo was detected, and the NFW profile that M200c assumes is plausible."""
        return bool(self.info.get("haloes")) and self.info["nfw_probability"] >= UNLIKELY

    @property
    def nfw_parameters(self) -> str:
        """M200c and the concentration with their errors, as text; empty without redshifts."""
        info = self.info
        if "m200c" not in info:
            return ""
        mass = with_error(info["m200c"], info["m200c_error"])
        concentration = f"{info['concentration']:.1f} ± {info['concentration_error']:.1f}"
        if info.get("concentration_prior", 0) > MOSTLY_PRIOR:
            concentration += " (mostly the prior's)"
        return f"{mass}, c = {concentration}"


def mass_unit(mass: float, least: float = 0.5) -> tuple[float, str]:
    """The unit in which to print a mass, in solar masses and as text.

    It is 10¹⁴ M☉, or a smaller power of ten if the mass is under ``least`` times that.
    """
    power = _CLUSTER_SCALE
    if 0 < mass < least * 10.0**power:
        power = int(np.floor(np.log10(mass)))
    return 10.0**power, f"10{str(power).translate(_SUPERSCRIPTS)} M☉"


def with_error(mass: float, error: float, like: float | None = None) -> str:
    """A mass and its error in solar masses as text, in their own unit or that of ``like``."""
    unit, name = mass_unit(like or max(mass, error))
    return f"({mass / unit:.1f} ± {error_text(error / unit)}) × {name}"


def error_text(error: float) -> str:
    """An error to one decimal, or to its first digit if it would otherwise read 0.0."""
    if error >= 0.05:
        return f"{error:.1f}"
    return np.format_float_positional(error, precision=1, fractional=False, trim="-")
