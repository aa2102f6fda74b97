"""A map's findings in a few lines of text."""

import numpy as np
from astropy.table import Column, Row, Table

from lensmap.fit.haloes.model import PROFILES
from lensmap.fit.haloes.model_fit import MOSTLY_PRIOR
from lensmap.mapping.result.contents import (
    Contents,
    ImageInfo,
    Info,
    error_text,
    mass_unit,
    with_error,
)

OTHER_PEAKS = 4  # the most secondary peaks in the summary; the table has them all

ENDINGS = {
    "direct": "no iteration needed",
    "periodic": "periodic; the iterate of least χ² is kept",
    "fluctuating": "fluctuating; the iterate of least χ² is kept",
}

WIDER_ERRORS = (
    "with images the fit also allows mass that no halo describes, so far from the images, and for "
    "M200c, the errors can exceed those from the shapes alone"
)

FINE_PIXEL = 0.05  # arcminutes; on a finer grid, a peak's x and y get more decimals

#: A line of the summary: its label, which is empty where it continues the line above, and its text.
_Line = tuple[str, str]


def summary(result: Contents) -> str:
    """The rows used, the peaks, how the method ended, the halo, the mass sheet, and the masses."""
    info = result.info
    lines = _setup_lines(result)
    lines += _peak_lines(result) + _centre_lines(info)
    if info.get("calibration"):
        lines.append(("Calibration", info["calibration"]))
    lines += _image_lines(result)
    lines += _halo_lines(result)
    lines.append(("Mass sheet", _mass_sheet(result)))
    lines.append(("Errors", _origin_of_errors(result)))
    if result.has_shapes and result.deflectors is not None:
        lines.append(("", WIDER_ERRORS))
    if "member_share" in info:
        share = f"{100 * info['member_share']:.0f} ± {100 * info['member_share_error']:.0f}%"
        lines.append(("Members", f"{share} of the galaxies within 1′; their dilution is corrected"))
    elif info.get("boosted"):
        lines.append(("Boost", "the members' dilution of the shear is corrected"))
    if info.get("boosted"):
        lines.append(("", "that holds for the map and the masses, and not for the shear profile"))
    if "z_lens" in info:
        lines.append(("Sources", _source_plane(info)))
    if result.profile:
        lines.append(("Profile", _profile_fit(result.profile, result.profile_model)))
    lines += [("Doubt", doubt) for doubt in result.doubts]
    labelled = [f"{label:<13}{text}" for label, text in lines]
    return "\n".join(labelled + _aperture_lines(result))


def _setup_lines(result: Contents) -> list[_Line]:
    """The galaxies and columns that were used, the grid, and how the method ended."""
    info = result.info
    ny, nx = result.kappa.shape
    ending = ENDINGS.get(info["status"], info["status"])
    grid = f"{nx} × {ny} pixels of {info['pixel']:.3g}′"
    method = "Method", f"{info['method']}: {ending}"
    if not result.has_shapes:
        return [
            ("Galaxies", "no shapes: the fit is to multiple images alone"),
            ("Grid", grid),
            method,
        ]
    ignored = info.get("ignored")
    return [
        ("Galaxies", f"{info['rows']}; scatter {info['scatter']:.2f} per component of ε"),
        ("Columns", info["columns"] + (f"; set aside: {ignored}" if ignored else "")),
        ("Grid", f"{grid}; smoothing {info['smoothing']:.3g}′"),
        method,
    ]


def _peak_lines(result: Contents) -> list[_Line]:
    """The main peak, its significance, and up to `OTHER_PEAKS` more."""
    info = result.info
    position = _position(result, info["peak_x"], info["peak_y"], info["pixel"] < FINE_PIXEL)
    may_be_noise = result.images is None and not info["significant"]
    other_peaks = []
    if result.peaks:  # a map of format 1 has no table of peaks
        main_peak, *other_peaks = result.peaks
        position += "" if may_be_noise else _position_error(main_peak)
    lines = [("Peak", f"κ = {info['peak_kappa']:.2f} at {position}")]
    if "centre_given" in info:  # a stored map may lack it
        by = result.resolved_by  # a cusp has no height of its own
        size = dict(info)[by]
        lines.append(("", f"that κ is for a {by} of {size:.3g}′, and changes with --{by}"))
    if may_be_noise:
        lines.append(("", "it may be noise, so its position is given no error"))
    if result.has_shapes:
        lines.append(("Significance", _significance(info)))
    for peak in other_peaks[:OTHER_PEAKS]:
        text = f"κ = {peak['kappa']:.2f} at {_position(result, *_coordinates(peak))}"
        text += _position_error(peak)
        if result.has_shapes:
            text += f"; S/N {peak['signal_to_noise']:.1f}, chance {peak['false_alarm']:.2g}"
        lines.append(("Also", text))
    return lines


def _centre_lines(info: Info) -> list[_Line]:
    """How a given centre compares with the data; no lines if none was given."""
    if not info.get("centre_given"):
        return []
    offset = f"{info['peak_offset']:.1f}″"
    lines = [("Centre", f"given; the peak, which is not held there, lies {offset} from it")]
    if "miscentring" in info:
        lines.append(("", f"{_wrong_centre(info)}; the apertures and the profile are OFF CENTRE"))
    return lines


def _wrong_centre(info: Info) -> str:
    return f"the mass is centred {info['miscentring']:.2g}′ from --centre"


def _mass_sheet(result: Contents) -> str:
    """How the mass sheet was fixed, and whether its level rests on the prior."""
    info = result.info
    text = f"{info['sheet']}; mean κ there is {info['outer_kappa']:z.3f}"
    if result.sheet_rule != "halo":
        return text
    images = result.fitted_images
    if images is None and result.shows_nothing:
        return f"{text}, which is assumed, since no halo is detected"
    if images is not None and not result.has_shapes and np.unique(images["redshift"]).size == 1:
        return f"{text}, which is assumed, since sources at one redshift cannot fix a sheet"
    return text


def _significance(info: Info) -> str:
    verdict = "significant" if info["significant"] else "NOT significant"
    return (
        f"S/N {info['signal_to_noise']:.1f} in the linear map; the chance of that in rotated "
        f"shapes is at most {info['false_alarm']:.2g}: {verdict}"
    )


def _coordinates(row: Row) -> tuple[float, float]:
    """A row's first two columns, which are ra and dec, or x and y."""
    return row[0], row[1]


def _position(result: Contents, x: float, y: float, fine: bool = False) -> str:
    """World coordinates as text: RA and Dec in degrees, or x and y in arcminutes.

    ``fine`` gives x and y four decimals in place of two.
    """
    unit = result.info["unit"]
    if result.wcs.has_celestial:
        return f"RA {x:.5f}°, Dec {y:+.5f}°"
    decimals = 4 if fine else 2
    text = f"x {x:z.{decimals}f}′, y {y:z.{decimals}f}′"
    if not unit:
        text += " (taking x and y as arcminutes; --unit sets it)"
    elif unit != 1:
        text += f" ({x / unit:.6g}, {y / unit:.6g} in the catalogue's unit)"
    return text


def _position_error(peak: Row) -> str:
    """The error of a peak's position in arcseconds, as text; empty if none was computed."""
    if "position_error" not in peak.colnames:
        return ""
    return f" ± {error_text(60 * peak['position_error'])}″"


def _origin_of_errors(result: Contents) -> str:
    """How the errors were computed."""
    info = result.info
    if not info["realisations"]:
        return "none computed"
    text = f"{result.errors_by}, {info['realisations']} realisations"
    if info.get("line_of_sight"):
        text += "; with unrelated structure along the line of sight"
    return text


def _source_plane(info: Info) -> str:
    """The source redshift that κ refers to, with its critical density and the cosmology."""
    plane = f"κ refers to z = {info['z_source']:.3g} ({info['redshifts']})"
    density = f"Σcrit = {info['critical_density']:.3g} M☉/Mpc²"
    return f"{plane}; {density} ({info.get('cosmology', 'Planck18')})"


def _profile_fit(profile: Table, model: str) -> str:
    """The χ² of the tangential and of the cross shear about the ``model``."""
    profile = profile[profile["n_galaxies"] > 0]
    if not len(profile):
        return "no galaxy lies in the rings"
    error = profile["error"] + 1e-12  # shapes without noise may have no error at all
    residual = profile["tangential"] - profile["model"]
    chi2_tangential = sum((residual / error) ** 2)
    cross_model = profile["model_cross"] if "model_cross" in profile.colnames else 0  # if stored
    chi2_cross = sum(((profile["cross"] - cross_model) / error) ** 2)
    return (
        f"{len(profile)} rings of tangential shear; χ² {chi2_tangential:.1f} about the {model}, "
        f"and {chi2_cross:.1f} for the cross shear"
    )


def _image_lines(result: Contents) -> list[_Line]:
    """How well the lens reproduces the multiple images; no lines without images."""
    images = result.fitted_images
    unseen = result.unseen
    if images is None or unseen is None:
        return []
    info = result.info
    used = f"{info['n_images']}; families: {info['n_families']}; members: {info['n_members']}"
    lines = [("Images", f"{used}; error of a coordinate taken as {info['image_error']:.2g}″")]
    for noun in "image", "member":
        if columns := info.get(f"{noun}_columns"):
            lines.append(("", f"columns of the {noun}s: {columns}"))
        if "left out" in (rows := str(info.get(f"{noun}_rows"))):
            lines.append(("", f"of the {noun}s: {rows}"))
    lone_count = len(result.images or []) - len(images)
    if lone_count:
        lines.append(("", f"lone images, which are not fitted: {lone_count}"))

    kept = images[~images["rejected"]]
    lines.append(_offset_line(kept["offset"], info.get("image_rms"), "as fitted"))
    left_out_rms = info.get("image_rms_left_out")
    condition = "with their family left out"
    if "image_median_left_out" in info:
        condition += f" (median {info['image_median_left_out']:.2f}″)"
    lines.append(_offset_line(kept["offset_left_out"], left_out_rms, condition))
    if images["rejected"].any():
        lines.append(("", f"rejected: {', '.join(images['id'][images['rejected']])}"))
    if result.has_shapes:
        lines.append(("", _agreement(info)))
    if result.is_poor_fit:
        return lines

    lines += _fitted_redshift_lines(images)
    magnified = np.sum(unseen["magnification"] > 1)
    lines.append(("", f"predicted but not listed: {len(unseen)}, of them magnified: {magnified}"))
    lines += [("", _deflector(result, row)) for row in result.deflectors or []]
    radius = f"{info['einstein_radius']:.1f}"
    if "einstein_radius_error" in info:  # a stored map may lack it
        radius += f" ± {error_text(info['einstein_radius_error'])}"
    radius = f"{radius}″" if info["einstein_radius"] else "none"
    lines.append(("Einstein", f"radius {radius} for sources at z = {info['z_source']:.3g}"))
    return lines


def _deflector(result: Contents, row: Row) -> str:
    """A line on a single galaxy that the fit added: its place, Einstein radius and probability."""
    which = "a listed member" if row["is_member"] else "a galaxy that is not among the members"
    position = _position(result, *_coordinates(row), fine=True)
    place = f"{position} ± {row['position_error']:.2f}″"
    radius = f"{row['einstein_radius']:.2f} ± {row['einstein_radius_error']:.2f}″"
    chance = f"probability {row['probability']:.2f}"
    return f"the images call for {which}, at {place}; Einstein radius {radius}; {chance}"


def _factor(info: ImageInfo) -> str:
    """The size of the measured shapes over the size that the multiple images imply, as text."""
    factor = f"{info['shape_factor']:z.2f} ± {info['shape_factor_error']:.2f}"
    return f"the shapes are {factor} of what the images imply"


def disagreement(info: ImageInfo) -> str:
    """The results of the failed tests of the shapes against the images, as text."""
    findings = []
    if "factor" in info["failed_tests"]:
        findings.append(f"in size: {_factor(info)}")
    if "pattern" in info["failed_tests"]:
        findings.append(
            f"in pattern: the images raise the shapes' χ² by {info['shape_strain']:.0f}"
        )
    return "; ".join(findings)


def _agreement(info: Info) -> str:
    """Whether the shapes agree with the images."""
    if not info["shapes_disagree"]:
        return f"{_factor(info)}: no clear disagreement"
    if "failed_tests" not in info:  # a map of format 3 does not say which test failed
        return f"{_factor(info)}: they DISAGREE"
    text = f"shapes and images DISAGREE {disagreement(info)}"
    if "factor" not in info["failed_tests"]:
        text += f"; in size they agree, as {_factor(info)}"
    return text


def _offset_line(offsets: Column, rms: float | None, condition: str) -> _Line:
    """The rms of the images' ``offsets``, and the number that are NaN for want of a prediction."""
    size = "unknown" if rms is None else f"{rms:.2f}″"
    text = f"rms offset {size} {condition}"
    not_reproduced = np.isnan(offsets).sum()
    if not_reproduced:
        text += f"; not reproduced: {not_reproduced}"
    return "", text


def _fitted_redshift_lines(images: Table) -> list[_Line]:
    """A line for each family whose redshift was fitted, named after its first image."""
    pairs = zip(images["redshift"], images["redshift_error"], strict=True)
    lines = []
    for z, error in dict.fromkeys(pairs):  # each distinct pair, in the table's order
        if error:  # a given redshift has an error of 0
            name = images["id"][images["redshift"] == z][0]
            lines.append(("", f"{name} and its family lie at z = {z:.2f} ± {error:.2f}"))
    return lines


def _halo_lines(result: Contents) -> list[_Line]:
    """The main halo's profile and masses; no lines for a poor fit, or a map of format 1."""
    info = result.info
    if "haloes" not in info or result.is_poor_fit:
        return []
    if result.images is not None and not info["haloes"]:
        return [("Halo", "none that the data constrain, so no M200c or concentration is measured")]
    lines = [("Halo", _haloes_found(info))]
    if result.nfw_parameters and result.m200c_caveat:
        lines.append(("M200c", f"not given, since {result.m200c_caveat}"))
    elif result.nfw_parameters:
        lines += _mass_lines(result)
    if "sheet_mass" in info:
        sheet = f"{info['sheet_mass'] / 1e14:z.3f} × 10¹⁴ M☉ × (radius/1′)²"
        lines.append(("", f"It lies on a uniform sheet, which adds {sheet} to the masses below"))
    elif result.nfw_parameters and result.quotes_m200c and result.assumes_outer_slope:
        lines.append(("", "It is a fit of its own, and does not use the outer profile's sheet"))
    return lines


def _haloes_found(info: Info) -> str:
    """The main halo's profile and shape, and the number of other haloes."""
    if not info["haloes"]:
        return "none stands out from the noise"
    text = info["halo_profile"]
    axis_ratio = f"{info['axis_ratio']:.2f}"
    if "axis_ratio_error" in info:  # a stored map may lack it
        if text == "NFW":
            text += f" (probability {info['nfw_probability']:.2f}; {PROFILES['NFW']:.2f} a priori)"
        axis_ratio += f" ± {max(info['axis_ratio_error'], 0.01):.2f}"
    if info.get("axis_ratio_prior", 0) > MOSTLY_PRIOR:
        axis_ratio = "not measured"
    text += f", axis ratio {axis_ratio}"
    if info["haloes"] > 1:
        text += f", with {info['haloes'] - 1} more"
    return text


def _mass_lines(result: Contents) -> list[_Line]:
    """M200c with the concentration, and the masses in other spheres."""
    info = result.info
    lines = [("M200c", result.nfw_parameters)]
    if info["haloes"] > 1:
        lines.append(("", f"That mass is of {info.get('m200c_of', 'the main halo alone')}"))
    size = max(info["m200c"], info["m200c_error"])  # sets the unit of every mass
    if "m200c_error_los" in info:
        unit, _ = mass_unit(size)
        error = error_text(info["m200c_error_los"] / unit)
        lines.append(("", f"The line of sight alone gives ± {error}"))
    if "m200c_shapes" in info:
        mass = with_error(info["m200c_shapes"], info["m200c_shapes_error"])
        lines.append(("", f"The shapes alone, with smooth haloes and no finer detail, give {mass}"))
    if "m500c" in info:
        lines.append(("M500c", with_error(info["m500c"], info["m500c_error"], size)))
        lines.append(("M200m", with_error(info["m200m"], info["m200m_error"], size)))
    return lines


def why_no_masses(result: Contents) -> str:
    """The reason why no aperture's mass is given, or ""."""
    if result.is_poor_fit:
        return "No masses: the lens does not explain the multiple images"
    if not len(result.apertures):
        return "No masses: no default circle is both resolved and inside the data; see --radii"
    return ""


def _aperture_lines(result: Contents) -> list[str]:
    """A heading, and then the mass, or without redshifts the mean κ, in each aperture."""
    if reason := why_no_masses(result):
        return [reason]
    info = result.info
    name, unit, label = result.quantity
    peak = info["peak_x"], info["peak_y"]
    centre = info.get("centre_x", peak[0]), info.get("centre_y", peak[1])
    around = "the peak" if centre == peak else _position(result, *centre)
    lines = [f"{label[0].upper()}{label[1:]} around {around}:"]
    for row in result.apertures:
        line = f"  within {row['radius']:>4.4g}′  {row[name] / unit:z7.3f}"
        if f"{name}_error" in row.colnames:
            line += f" ± {row[f'{name}_error'] / unit:.3f}"
        if f"{name}_error_los" in row.colnames:
            line += f"  (line of sight alone ± {row[f'{name}_error_los'] / unit:.3f})"
        if "proper_radius" in row.colnames:
            line += f"  at {1000 * row['proper_radius']:.0f} kpc"
        if result.assumes_outer_slope:
            line += f"  ({row[f'{name}_shallow'] / unit:z.3f} if the outskirts fall as θ⁻²)"
        lines.append(line)
    if result.shows_nothing:
        lines.append("  No halo is detected, so these are not a detection of any mass")
    return lines


def headlines(result: Contents) -> list[str]:
    """The doubts that the header's findings show, in short, as above the picture."""
    info = result.info
    found = []
    if info["status"] not in ("converged", "stable", "direct"):
        found.append(f"The fit ended with '{info['status']}'")
    if info.get("shapes_disagree"):
        found.append(f"{_agreement(info)[0].upper()}{_agreement(info)[1:]}")
    if result.images is not None and result.images["rejected"].any():
        found.append(f"Rejected images: {result.images['rejected'].sum()}")
    if info.get("better_signs"):
        found.append("Other signs of the shapes fit clearly better")
    if result.images is None and not info["significant"]:
        found.append("The peak is not significant")
    if result.shows_nothing:
        found.append("No halo is detected: any halo in this map may be made of noise and the prior")
    if "miscentring" in info:
        found.append(f"The profile and the apertures are off centre: {_wrong_centre(info)}")
    return found
