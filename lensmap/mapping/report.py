"""A map's findings in a few lines of text."""

import numpy as np
from astropy.table import Row

from lensmap.mapping.contents import Contents, with_error

OTHER_PEAKS = 4  # that the summary lists; the table has them all

ENDINGS = {
    "direct": "no iteration needed",
    "periodic": "periodic; the iterate of least χ² is kept",
    "fluctuating": "fluctuating; the iterate of least χ² is kept",
}


def summary(result: Contents) -> str:
    """The rows used, the peaks, how the method ended, the halo, the mass sheet, and the masses."""
    info, (ny, nx) = result.info, result.kappa.shape
    verdict = "significant" if info["significant"] else "NOT significant"
    peak, (first, *others) = (info["peak_x"], info["peak_y"]), result.peaks or [None]
    lines = [
        ("Galaxies", f"{info['rows']}; scatter {info['scatter']:.2f} per component of ε"),
        ("Columns", info["columns"]),
        ("Grid", f"{nx} × {ny} pixels of {info['pixel']:.3g}′; smoothing {info['smoothing']:.3g}′"),
        ("Method", f"{info['method']}: {ENDINGS.get(info['status'], info['status'])}"),
        ("Peak", f"κ = {info['peak_kappa']:.2f} at {_place(result, *peak)}{_within(first)}"),
        (
            "Significance",
            f"S/N {info['signal_to_noise']:.1f} in the linear map; the chance of that in rotated "
            f"shapes is at most {info['false_alarm']:.2g}: {verdict}",
        ),
    ]
    for row in others[:OTHER_PEAKS]:
        place = f"{_place(result, row[0], row[1])}{_within(row)}"
        chance = f"S/N {row['signal_to_noise']:.1f}, chance {row['false_alarm']:.2g}"
        lines.append(("Also", f"κ = {row['kappa']:.2f} at {place}; {chance}"))
    if info.get("calibration"):
        lines.append(("Calibration", info["calibration"]))
    lines += _images(result) + _halo(result)
    lines.append(("Mass sheet", f"{info['sheet']}; mean κ there is {info['outer_kappa']:z.3f}"))
    sampled = info["method"] == "likelihood" and result.peaks is not None
    kind, count = "posterior draws" if sampled else "Bayesian bootstrap", info["realisations"]
    sight = "; with unrelated structure along the line of sight" * info.get("line_of_sight", False)
    lines.append(("Errors", f"{kind}, {count} realisations{sight}" if count else "none computed"))
    if info.get("boosted"):
        lines.append(("Boost", "the members' dilution of the shear is corrected"))
    if "z_lens" in info:
        density = f"Σcrit = {info['critical_density']:.3g} M☉/Mpc²"
        plane = f"κ refers to z = {info['z_source']:.3g} ({info['redshifts']})"
        lines.append(("Sources", f"{plane}; {density} ({info.get('cosmology', 'Planck18')})"))
    if result.profile:
        rings, error = len(result.profile), result.profile["error"] + 1e-12
        off = (result.profile["tangential"] - result.profile["model"], result.profile["cross"])
        model, cross = (sum((each / error) ** 2) for each in off)
        about = f"χ² {model:.1f} about the halo model, and {cross:.1f} for the cross shear"
        lines.append(("Profile", f"{rings} rings of tangential shear; {about}"))
    return "\n".join([f"{key:<13}{value}" for key, value in lines] + _masses(result))


def _place(result: Contents, x: float, y: float) -> str:
    unit = result.info["unit"]
    if result.wcs.has_celestial:
        return f"RA {x:.5f}°, Dec {y:+.5f}°"
    if not unit:
        return f"x {x:z.2f}′, y {y:z.2f}′ (taking x and y as arcminutes; --unit sets it)"
    own = f" ({x / unit:.6g}, {y / unit:.6g} in the catalogue's unit)"
    return f"x {x:z.2f}′, y {y:z.2f}′" + own * (unit != 1)


def _within(peak: Row | None) -> str:
    known = peak is not None and "position_error" in peak.colnames
    return f" ± {60 * peak['position_error']:.1f}″" if peak is not None and known else ""


def _images(result: Contents) -> list[tuple[str, str]]:
    if (table := result.images) is None or result.unseen is None:
        return []
    info, kept = result.info, table[~table["rejected"]]
    used = f"{info['n_images']}; families: {info['n_families']}; members: {info['n_members']}"
    lines = [("Images", f"{used}; error of a coordinate taken as {info['image_error']:.2g}″")]
    for column, words, rms in [
        ("offset", "as fitted", info.get("image_rms")),
        ("offset_left_out", "with their family left out", info.get("image_rms_left_out")),
    ]:
        lost, size = np.isnan(kept[column]).sum(), "unknown" if rms is None else f"{rms:.2f}″"
        lines.append(("", f"rms offset {size} {words}" + f"; not reproduced: {lost}" * bool(lost)))
    if table["rejected"].any():
        lines.append(("", f"rejected: {', '.join(table['id'][table['rejected']])}"))
    for z, error in dict.fromkeys(map(tuple, table["redshift", "redshift_error"])):
        name = table["id"][table["redshift"] == z][0]
        lines += [("", f"{name} and its family lie at z = {z:.2f} ± {error:.2f}")] * bool(error)
    bright = np.sum(result.unseen["magnification"] > 1)
    lines.append(
        ("", f"predicted but not listed: {len(result.unseen)}, of them magnified: {bright}")
    )
    factor = f"{info['shape_factor']:.2f} ± {info['shape_factor_error']:.2f}"
    verdict = "they DISAGREE" if info["shapes_disagree"] else "no clear disagreement"
    lines.append(("", f"the shapes are {factor} of what the images imply: {verdict}"))
    radius = f"{info['einstein_radius']:.1f}″" if info["einstein_radius"] else "none"
    return [*lines, ("Einstein", f"radius {radius} for sources at z = {info['z_source']:.3g}")]


def _halo(result: Contents) -> list[tuple[str, str]]:
    if "haloes" not in (info := result.info):
        return []
    found = f"{info['halo_profile']}, axis ratio {info['axis_ratio']:.2f}"
    found += f", with {info['haloes'] - 1} more" * (info["haloes"] > 1)
    lines = [("Halo", found if info["haloes"] else "none stands out from the noise")]
    if text := result.nfw_parameters:
        text += ", of the main halo alone" * (info["haloes"] > 1)
        if not result.shows_nfw:
            text += "; do NOT quote these: the data show no NFW halo"
        elif info.get("merger"):
            text += "; this looks like a merger, which M200c does not describe: quote an aperture"
        lines.append(("M200c", text))
    if "m200c_error_los" in info:
        lines.append(("", f"The line of sight alone gives ± {info['m200c_error_los'] / 1e14:.1f}"))
    if "m500c" in info:
        lines.append(("M500c", with_error(info["m500c"], info["m500c_error"])))
        lines.append(("M200m", with_error(info["m200m"], info["m200m_error"])))
    if "sheet_mass" in info:
        size = f"{info['sheet_mass'] / 1e14:z.3f} × 10¹⁴ M☉ × (radius/1′)²"
        lines.append(("", f"It lies on a uniform sheet, which adds {size} to the masses below"))
    elif text and result.assumes_outer_slope:
        lines.append(("", "It is a fit of its own, and does not use the outer profile's sheet"))
    return lines


def _masses(result: Contents) -> list[str]:
    info, (name, unit, label) = result.info, result.quantity
    if not len(result.apertures):
        return ["No masses: no circle on the centre is both resolved and inside the data"]
    peak = info["peak_x"], info["peak_y"]
    centre = info.get("centre_x", peak[0]), info.get("centre_y", peak[1])
    around = "the peak" if centre == peak else _place(result, *centre)
    text = [f"{label[0].upper()}{label[1:]} around {around}:"]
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
        text.append(line)
    return text
