"""Pictures of a finished map."""

from typing import Any

import numpy as np
from astropy.table import Table
from astropy.wcs import WCS
from matplotlib import colors, patheffects, style, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from lenscore.physics import Array
from lenscore.support import drawing
from lensmap.mapping.contents import Contents, Core


@style.context(drawing.STYLE)
def draw(result: Contents) -> Figure:
    """κ and the B-mode, above the shear profile and the masses. North is up, and east left.

    With multiple images, the core comes enlarged between them.
    """
    ny, nx = result.kappa.shape
    height = 0.9 + 3.8 * min(max(ny / nx, 0.5), 1.5)
    heights = [height, *[4.7] * bool(result.core), 3.4]
    figure = Figure(figsize=(11.5, sum(heights)))
    rows = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    if result.core:
        _draw_core(figure.add_subfigure(rows[1]), result, result.core)
    upper, lower = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[-1])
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


def _axes_of(values: Array, wcs: WCS) -> tuple[Array, Array]:
    """Where a map's columns and rows are drawn: at pixels on the sky, and otherwise at x and y."""
    y, x = (np.arange(n, dtype=float) for n in values.shape)
    return (
        (x, y)
        if wcs.has_celestial
        else (wcs.wcs_pix2world(x, 0, 0)[0], wcs.wcs_pix2world(0, y, 0)[1])
    )


def _placed(wcs: WCS, first: Any, second: Any) -> Any:
    """World coordinates in those terms."""
    return wcs.wcs_world2pix(first, second, 0) if wcs.has_celestial else (first, second)


def _draw_core(figure: SubFigure, result: Contents, core: Core) -> None:
    """The fine κ and magnification, with the critical curves and the images."""
    (x, y), on_sky = _axes_of(core.kappa, core.wcs), core.wcs.has_celestial
    scales = (
        drawing.Scale(
            "κ", "viridis", colors.Normalize(0, max(np.quantile(core.kappa, 0.998), 1)), []
        ),
        drawing.Scale("magnification", "Greys", colors.LogNorm(1, 100), [], [1, 3, 10, 30, 99]),
    )
    both = figure.subplots(1, 2, subplot_kw={"projection": core.wcs} if on_sky else {})
    for axes, values, scale in zip(
        both, (core.kappa, abs(core.magnification)), scales, strict=True
    ):
        drawing.colour_bar(figure, drawing.draw_map(axes, values, x, y, scale), axes, scale)
        axes.set_xlabel("RA" if on_sky else "x (arcmin)")
        axes.set_ylabel("Dec" if on_sky else "y (arcmin)")
        axes.autoscale(False)
    drawing.contour(both[0], 1 / core.magnification, x, y, 0, drawing.VERMILION, 1)
    seen, unseen = Table(result.images), Table(result.unseen)
    for axes, rows, label, form, colour in [
        (both[0], seen[~seen["rejected"]], "images", "o", "w"),
        (both[0], seen[seen["rejected"]], "rejected", "x", drawing.PURPLE),
        (both[1], unseen[unseen["magnification"] > 1], "predicted, not listed", "+", drawing.BLUE),
    ]:
        if len(rows):
            places = _placed(core.wcs, *(np.array(rows.columns[n]) for n in (1, 2)))
            axes.plot(*places, form, color=colour, ms=4.5, fillstyle="none", label=label)
            axes.legend(loc="lower left", frameon=True, facecolor="0.7")
    plane = f"for z = {result.info['z_source']:.3g}"
    both[0].set_title(f"The core, with its critical curves {plane}")
    both[1].set_title(f"Magnification {plane}")


def _draw_maps(figure: SubFigure, result: Contents) -> None:
    (x, y), on_sky = _axes_of(result.kappa, result.wcs), result.wcs.has_celestial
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
        place = _placed(result.wcs, peak[0], peak[1])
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
