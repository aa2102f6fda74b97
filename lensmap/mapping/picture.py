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
from lensmap.mapping import report
from lensmap.mapping.contents import Contents, Core

_FIGURE_WIDTH = 11.5  # inches, as are the heights of the rows of panels
_CORE_HEIGHT = 4.7
_PROFILES_HEIGHT = 3.4


@style.context(drawing.STYLE)
def draw(result: Contents) -> Figure:
    """κ and the B-mode, above the shear profile and the masses. North is up, and east left.

    With multiple images, a row between those two shows the core enlarged.
    """
    ny, nx = result.kappa.shape
    aspect = min(max(ny / nx, 0.5), 1.5)
    maps_height = 0.9 + 3.8 * aspect
    heights = [maps_height, _PROFILES_HEIGHT]
    if result.core:
        heights.insert(1, _CORE_HEIGHT)
    figure = Figure(figsize=(_FIGURE_WIDTH, sum(heights)))
    if doubts := report.doubts(result):
        figure.suptitle("\n".join(doubts), color=drawing.VERMILION, size=10, parse_math=False)
    rows = figure.add_gridspec(len(heights), 1, height_ratios=heights)

    if result.core:
        _draw_core(figure.add_subfigure(rows[1]), result, result.core)
    top_row = figure.add_subfigure(rows[0])
    bottom_row = figure.add_subfigure(rows[-1])
    _draw_maps(top_row, result)
    if result.has_shapes:
        shear_axes, mass_axes = bottom_row.subplots(1, 2)
        _draw_shear(shear_axes, result)
    else:
        mass_axes = bottom_row.subplots()
    _draw_masses(mass_axes, result)
    return figure


def draw_profile(result: Contents) -> Figure:
    """The mass, or without redshifts the mean κ, in circles on the centre."""
    _, _, label = result.quantity
    return drawing.curves("radius (arcmin)", {label: _mass_curves(result)})


def _plot_coordinates(values: Array, wcs: WCS) -> tuple[Array, Array]:
    """The plot coordinates of a map's columns and rows.

    On the sky they are pixel indices, which the axes' projection labels with RA and Dec. Otherwise
    they are x and y in arcminutes.
    """
    ny, nx = values.shape
    columns = np.arange(nx, dtype=float)
    rows = np.arange(ny, dtype=float)
    if wcs.has_celestial:
        return columns, rows
    x = wcs.wcs_pix2world(columns, 0, 0)[0]
    y = wcs.wcs_pix2world(0, rows, 0)[1]
    return x, y


def _world_to_plot(wcs: WCS, first: Any, second: Any) -> Any:
    """Convert RA and Dec, or x and y, to the coordinates of `_plot_coordinates`."""
    if wcs.has_celestial:
        return wcs.wcs_world2pix(first, second, 0)
    return first, second


def _two_panels(figure: SubFigure, wcs: WCS) -> Any:
    """Two axes side by side, for maps with this ``wcs``."""
    return figure.subplots(1, 2, subplot_kw={"projection": wcs} if wcs.has_celestial else {})


def _draw_panel(
    figure: SubFigure, axes: Axes, values: Array, wcs: WCS, scale: drawing.Scale
) -> None:
    """Draw one map, with its colour bar and the labels of its axes."""
    x, y = _plot_coordinates(values, wcs)
    image = drawing.draw_map(axes, values, x, y, scale)
    drawing.colour_bar(figure, image, axes, scale)
    axes.set_xlabel("RA" if wcs.has_celestial else "x (arcmin)")
    axes.set_ylabel("Dec" if wcs.has_celestial else "y (arcmin)")


def _draw_critical_curves(axes: Axes, jacobian: Array, wcs: WCS, width: float) -> None:
    """Draw the contour det A = 0."""
    x, y = _plot_coordinates(jacobian, wcs)
    drawing.contour(axes, jacobian, x, y, 0, drawing.VERMILION, width)


def _draw_core(figure: SubFigure, result: Contents, core: Core) -> None:
    """Draw the core's κ and magnification, with the critical curves and the multiple images."""
    highest_kappa = max(np.quantile(core.kappa, 0.998), 1)
    kappa_scale = drawing.Scale("κ", "viridis", colors.Normalize(0, highest_kappa), [])
    magnification_scale = drawing.Scale(
        "magnification", "Greys", colors.LogNorm(1, 100), levels=[], ticks=[1, 3, 10, 30, 99]
    )
    kappa_axes, magnification_axes = _two_panels(figure, core.wcs)
    _draw_panel(figure, kappa_axes, core.kappa, core.wcs, kappa_scale)
    _draw_panel(figure, magnification_axes, abs(core.magnification), core.wcs, magnification_scale)
    kappa_axes.autoscale(False)
    magnification_axes.autoscale(False)
    _draw_critical_curves(kappa_axes, 1 / core.magnification, core.wcs, width=1)

    listed = Table(result.images)
    rejected = listed["rejected"]
    _mark_images(kappa_axes, listed[~rejected], core.wcs, "images", "o", "w")
    _mark_images(kappa_axes, listed[rejected], core.wcs, "rejected", "x", drawing.PURPLE)
    _mark_images(kappa_axes, Table(result.deflectors), core.wcs, "galaxy", "s", drawing.ORANGE, 0)
    unseen = Table(result.unseen)
    bright = unseen[unseen["magnification"] > 1]
    _mark_images(magnification_axes, bright, core.wcs, "predicted, not listed", "+", drawing.BLUE)

    plane = f"for z = {result.info['z_source']:.3g}"
    kappa_axes.set_title(f"The core, with its critical curves {plane}")
    magnification_axes.set_title(f"Magnification {plane}")


def _mark_images(
    axes: Axes, images: Table, wcs: WCS, label: str, marker: str, colour: str, first: int = 1
) -> None:
    """Mark the rows of a table, whose world coordinates begin at its column number ``first``."""
    if not len(images):
        return
    x, y = _world_to_plot(wcs, np.array(images.columns[first]), np.array(images.columns[first + 1]))
    axes.plot(x, y, marker, color=colour, ms=4.5, fillstyle="none", label=label)
    axes.legend(loc="lower left", frameon=True, facecolor="0.7")


def _draw_maps(figure: SubFigure, result: Contents) -> None:
    """Draw κ, with its critical curves and numbered peaks, beside any B-mode."""
    b_mode = result.residual_b_mode
    b_mode_title = "B-mode of the residuals (should be noise)"
    if b_mode is None:  # a map of format 1, or one without shapes
        b_mode = result.b_mode
        b_mode_title = "B-mode of the linear map (should be noise)"
    kappa_title = f"{result.info['method']} method"
    if np.nanmin(result.jacobian) < 0:
        kappa_title += " (critical curves in orange)"

    noise_limit = 1e-3 if b_mode is None else max(3 * float(np.nanstd(b_mode)), 1e-3)
    kappa_scale = drawing.kappa_scale(max(np.nanmax(result.kappa), noise_limit))
    kappa_axes, second_axes = _two_panels(figure, result.wcs)
    _draw_panel(figure, kappa_axes, result.kappa, result.wcs, kappa_scale)
    kappa_axes.set(title=kappa_title[0].upper() + kappa_title[1:], facecolor="0.85")
    _draw_critical_curves(kappa_axes, result.jacobian, result.wcs, width=1.4)
    _mark_peaks(kappa_axes, result)

    if b_mode is not None:
        b_mode_norm = colors.Normalize(-noise_limit, noise_limit)
        b_mode_scale = drawing.Scale("B-mode of κ", "RdBu_r", b_mode_norm, [])
        _draw_panel(figure, second_axes, b_mode, result.wcs, b_mode_scale)
        second_axes.set(title=b_mode_title, facecolor="0.85")
    elif result.error is not None:
        error_norm = colors.Normalize(0, np.nanquantile(result.error, 0.99))
        error_scale = drawing.Scale("error of κ", "magma", error_norm, [])
        _draw_panel(figure, second_axes, result.error, result.wcs, error_scale)
        second_axes.set(title="Error of κ", facecolor="0.85")
    else:
        second_axes.remove()


def _mark_peaks(axes: Axes, result: Contents) -> None:
    """Mark each peak with a cross and its rank."""
    for rank, peak in enumerate(result.peaks or [], 1):
        position = _world_to_plot(result.wcs, peak[0], peak[1])
        axes.plot(*position, "k+", markersize=6)
        label = axes.annotate(str(rank), position, (7, 7), textcoords="offset points", color="w")
        label.set_path_effects([patheffects.withStroke(linewidth=2, foreground="k")])


def _draw_shear(axes: Axes, result: Contents) -> None:
    """Draw the profiles of tangential and cross shear, with the haloes' prediction."""
    table = result.profile
    if not table:
        axes.set_axis_off()
        return
    radius = np.array(table["radius"])
    error = np.array(table["error"])
    axes.axhline(0, color="0.6", linewidth=0.8)
    axes.errorbar(radius, table["tangential"], error, fmt="C0o", markersize=4, label="tangential")
    shifted = 1.04 * radius  # so that the two sets of error bars do not overlap
    axes.errorbar(shifted, table["cross"], error, fmt="C1x", label="cross (should be 0)")
    axes.plot(radius, table["model"], "k-", linewidth=1, label=result.profile_model)
    axes.set(xscale="log", xlabel="radius (arcmin)", ylabel="mean shape ε")
    axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set(major_formatter="{x:g}", minor_formatter=ticker.NullFormatter())
    axes.legend()


def _draw_masses(axes: Axes, result: Contents) -> None:
    """Draw the aperture masses, with M200c and the concentration as the title if known."""
    _, _, label = result.quantity
    drawing.draw_curves(axes, "radius (arcmin)", label, _mass_curves(result))
    if result.nfw_parameters and result.quotes_m200c:
        axes.set_title(f"Main halo: M200c = {result.nfw_parameters}")
    elif result.nfw_parameters:
        axes.set_title("M200c should not be quoted: see the summary")


def _mass_curves(result: Contents) -> list[drawing.Curve]:
    """The aperture masses against radius, and those for a shallower profile if one was assumed."""
    table = result.apertures
    name, unit, _ = result.quantity
    order = np.argsort(table["radius"])
    radius = table["radius"][order]
    values = {column: np.array(table[column])[order] / unit for column in table.colnames}
    errors = values.get(f"{name}_error")
    curves = [drawing.Curve("measured", radius, values[name], "C0-o", errors)]
    if result.assumes_outer_slope:
        shallow = values[f"{name}_shallow"]
        curves.append(drawing.Curve("if the outskirts fall as θ⁻²", radius, shallow, "C1--"))
    return curves
