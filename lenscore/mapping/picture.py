"""Pictures of a finished map."""

import numpy as np
from matplotlib import colors, patheffects, style, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from lenscore.mapping import drawing
from lenscore.mapping.contents import Contents


@style.context(drawing.STYLE)
def draw(result: Contents) -> Figure:
    """κ and the B-mode, above the shear profile and the masses. North is up, and east left."""
    ny, nx = result.kappa.shape
    height = 0.9 + 3.8 * min(max(ny / nx, 0.5), 1.5)
    figure = Figure(figsize=(11.5, height + 3.4))
    rows = figure.add_gridspec(2, 1, height_ratios=[height, 3.4])
    upper, lower = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    _draw_maps(upper, result)
    left, right = lower.subplots(1, 2)
    _draw_shear(left, result)
    drawing.draw_curves(right, "radius (arcmin)", result.quantity[2], _mass_curves(result))
    if text := result.nfw_parameters:
        forced = "" if result.shows_nfw else ", forced to be NFW"
        right.set_title(f"Main halo{forced}: M200c = {text}")
    return figure


def draw_profile(result: Contents) -> Figure:
    """The mass, or without redshifts the mean κ, in circles on the centre."""
    return drawing.curves("radius (arcmin)", {result.quantity[2]: _mass_curves(result)})


def _draw_maps(figure: SubFigure, result: Contents) -> None:
    (ny, nx), on_sky = result.kappa.shape, result.wcs.has_celestial
    x, y = np.arange(nx, dtype=float), np.arange(ny, dtype=float)
    if not on_sky:
        x, y = result.wcs.wcs_pix2world(x, 0, 0)[0], result.wcs.wcs_pix2world(0, y, 0)[1]
    b_mode, origin = result.residual_b_mode, "residuals"
    if b_mode is None:
        b_mode, origin = result.b_mode, "linear map"
    reach = max(3 * float(np.nanstd(b_mode)), 1e-3)
    critical = " (critical curves in orange)" if np.nanmin(result.jacobian) < 0 else ""
    titles = (
        f"{result.info['method']} method{critical}",
        f"B-mode of the {origin} (should be noise)",
    )
    scales = (
        drawing.kappa_scale(max(np.nanmax(result.kappa), reach)),
        drawing.Scale("B-mode of κ", "RdBu_r", colors.Normalize(-reach, reach), []),
    )
    both = figure.subplots(1, 2, subplot_kw={"projection": result.wcs} if on_sky else {})
    for axes, title, values, scale in zip(
        both, titles, (result.kappa, b_mode), scales, strict=True
    ):
        drawing.colour_bar(figure, drawing.draw_map(axes, values, x, y, scale), axes, scale)
        axes.set(title=title[0].upper() + title[1:], facecolor="0.85")
        axes.set_xlabel("RA" if on_sky else "x (arcmin)")
        axes.set_ylabel("Dec" if on_sky else "y (arcmin)")
    drawing.contour(both[0], result.jacobian, x, y, 0, drawing.VERMILION, 1.4)
    for number, peak in enumerate(result.peaks or [], 1):
        place = result.wcs.wcs_world2pix(peak[0], peak[1], 0) if on_sky else (peak[0], peak[1])
        both[0].plot(*place, "k+", markersize=6)
        label = both[0].annotate(str(number), place, (7, 7), textcoords="offset points", color="w")
        label.set_path_effects([patheffects.withStroke(linewidth=2, foreground="k")])


def _draw_shear(axes: Axes, result: Contents) -> None:
    if not (table := result.profile):
        axes.set_axis_off()
        return
    radius, error = np.array(table["radius"]), np.array(table["error"])
    axes.axhline(0, color="0.6", linewidth=0.8)
    axes.errorbar(radius, table["tangential"], error, fmt="C0o", markersize=4, label="tangential")
    axes.errorbar(1.04 * radius, table["cross"], error, fmt="C1x", label="cross (should be 0)")
    axes.plot(radius, table["model"], "k-", linewidth=1, label="fitted haloes")
    axes.set(xscale="log", xlabel="radius (arcmin)", ylabel="mean shape ε")
    axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set(major_formatter="{x:g}", minor_formatter=ticker.NullFormatter())
    axes.legend()


def _mass_curves(result: Contents) -> list[drawing.Curve]:
    table, (name, unit, _) = result.apertures, result.quantity
    order = np.argsort(table["radius"])
    radius = table["radius"][order]
    values = {key: np.array(table[key])[order] / unit for key in table.colnames}
    lines = [drawing.Curve("measured", radius, values[name], "C0-o", values.get(f"{name}_error"))]
    if result.assumes_outer_slope:
        shallow = values[f"{name}_shallow"]
        lines.append(drawing.Curve("if the outskirts fall as θ⁻²", radius, shallow, "C1--"))
    return lines
