"""A map's findings in a few lines of text."""

from lenscore.mapping.contents import Contents

ENDINGS = {
    "direct": "no iteration needed",
    "periodic": "periodic; the iterate of least χ² is kept",
    "fluctuating": "fluctuating; the iterate of least χ² is kept",
}


def summary(result: Contents) -> str:
    """The rows used, the peak, how the method ended, the mass sheet, and the masses."""
    info, (ny, nx) = result.info, result.kappa.shape
    x, y = info["peak_x"], info["peak_y"]
    if result.wcs.has_celestial:
        place = f"RA {x:.5f}°, Dec {y:+.5f}°"
    elif not info["unit"]:
        place = f"x {x:z.2f}′, y {y:z.2f}′ (taking x and y as arcminutes; --unit sets it)"
    else:
        own = f" ({x / info['unit']:.6g}, {y / info['unit']:.6g} in the catalogue's unit)"
        place = f"x {x:z.2f}′, y {y:z.2f}′" + own * (info["unit"] != 1)
    verdict = "significant" if info["significant"] else "NOT significant"
    lines = {
        "Galaxies": f"{info['rows']}; scatter {info['scatter']:.2f} per component of ε",
        "Grid": f"{nx} × {ny} pixels of {info['pixel']:.3g}′; smoothing {info['smoothing']:.3g}′",
        "Method": f"{info['method']}: {ENDINGS.get(info['status'], info['status'])}",
        "Peak": f"κ = {info['peak_kappa']:.2f} at {place}",
        "Significance": f"S/N {info['signal_to_noise']:.1f} in the linear map; the chance of that "
        f"in rotated shapes is at most {info['false_alarm']:.2g}: {verdict}",
        "Mass sheet": f"{info['sheet']}; mean κ there is {info['outer_kappa']:z.3f}",
        "Errors": f"Bayesian bootstrap, {info['realisations']} realisations"
        if info["realisations"]
        else "none computed",
    }
    if "z_lens" in info:
        lines["Sources"] = (
            f"κ refers to z = {info['z_source']:.3g} ({info['redshifts']}); "
            f"Σcrit = {info['critical_density']:.3g} M☉/Mpc²"
        )
    name, unit, label = result.quantity
    text = [f"{key:<13}{value}" for key, value in lines.items()]
    if len(result.apertures):
        text.append(f"{label[0].upper()}{label[1:]} around the peak:")
    else:
        text.append("No masses: no circle on the peak is both resolved and inside the data")
    for row in result.apertures:
        line = f"  within {row['radius']:>4g}′  {row[name] / unit:z7.3f}"
        if f"{name}_error" in row.colnames:
            line += f" ± {row[f'{name}_error'] / unit:.3f}"
        if f"{name}_shallow" in row.colnames:
            line += f"  ({row[f'{name}_shallow'] / unit:z.3f} if the outskirts fall as θ⁻²)"
        text.append(line)
    return "\n".join(text)
