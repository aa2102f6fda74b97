"""Pictures of a finished map."""

import textwrap
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.table import Table
from astropy.wcs import WCS
from matplotlib import colors, patheffects, style, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from lenscore.physics import Array
from lenscore.support import drawing
from lensmap.mapping.result import summary
from lensmap.mapping.result.contents import Contents, Core

_FIGURE_WIDTH = 11.5  # inches, as are the heights of the rows of panels
_CORE_HEIGHT = 4.7
_PROFILES_HEIGHT = 3.4
_HEADING_WIDTH = 130  # characters that fit across the figure
_TITLE_WIDTH = 55  # and above a panel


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
    if doubts := summary.headlines(result):
        heading = "\n".join(textwrap.fill(doubt, _HEADING_WIDTH) for doubt in doubts)
        figure.suptitle(heading, color=drawing.VERMILION, size=10, parse_math=False)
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


@style.context(drawing.STYLE)
def draw_profile(result: Contents) -> Figure:
    """The mass, or without redshifts the mean κ, in circles on the centre."""
    figure = Figure(figsize=(5.8, 3.8))
    _draw_masses(figure.subplots(), result)
    return figure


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
    if result.shows_nothing:
        kappa_title += ": no halo is detected"
        kappa_scale = replace(kappa_scale, levels=[])  # contours would make it look like a cluster
    kappa_axes, second_axes = _two_panels(figure, result.wcs)
    _draw_panel(figure, kappa_axes, result.kappa, result.wcs, kappa_scale)
    kappa_axes.set(title=kappa_title[0].upper() + kappa_title[1:], facecolor="0.85")
    _draw_critical_curves(kappa_axes, result.jacobian, result.wcs, width=1.4)
    _mark_peaks(kappa_axes, result)
    _mark_given_centre(kappa_axes, result)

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
    """Mark each peak with a cross and its rank, and a question mark if they may be noise."""
    doubt = "" if result.images is not None or result.info["significant"] else "?"
    for rank, peak in enumerate(result.peaks or [], 1):
        position = _world_to_plot(result.wcs, peak[0], peak[1])
        axes.plot(*position, "k+", markersize=6)
        text = f"{rank}{doubt}"
        label = axes.annotate(text, position, (7, 7), textcoords="offset points", color="w")
        label.set_path_effects([patheffects.withStroke(linewidth=2, foreground="k")])


def _mark_given_centre(axes: Axes, result: Contents) -> None:
    """Mark the centre with a circle, if the user gave it."""
    info = result.info
    if info.get("centre_given"):
        position = _world_to_plot(result.wcs, info["centre_x"], info["centre_y"])
        axes.plot(*position, "o", color=drawing.PURPLE, fillstyle="none", label="given centre")
        axes.legend(loc="lower left", frameon=True, facecolor="w")


def _draw_shear(axes: Axes, result: Contents) -> None:
    """Draw the profiles of tangential and cross shear, with the haloes' prediction."""
    table = result.profile
    if not table or not table["n_galaxies"].any():
        axes.set_axis_off()
        return
    table = table[table["n_galaxies"] > 0]
    radius = np.array(table["radius"])
    error = np.array(table["error"])
    axes.axhline(0, color="0.6", linewidth=0.8)
    axes.errorbar(radius, table["tangential"], error, fmt="C0o", markersize=4, label="tangential")
    shifted = 1.04 * radius  # so that the two sets of error bars do not overlap
    axes.errorbar(shifted, table["cross"], error, fmt="C1x", label="cross")
    model = result.profile_model + (" (not detected)" if result.shows_nothing else "")
    axes.plot(radius, table["model"], "k-", linewidth=1, label=model)
    if "model_cross" in table.colnames:  # a stored map may lack it
        axes.plot(radius, table["model_cross"], "k:", linewidth=1, label="its cross shear")
    axes.set(xscale="log", xlabel="radius (arcmin)", ylabel="mean shape ε")
    axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set(major_formatter="{x:g}", minor_formatter=ticker.NullFormatter())
    axes.legend(frameon=True)  # or its markers would pass for data


def _draw_masses(axes: Axes, result: Contents) -> None:
    """Draw the aperture masses as separate points, since nothing is measured between them."""
    table = result.apertures
    if reason := summary.why_no_masses(result):
        axes.text(0.5, 0.5, textwrap.fill(reason, _TITLE_WIDTH), ha="center")
        axes.set_axis_off()
        return
    name, unit, label = result.quantity
    radius = np.array(table["radius"])
    errors = np.array(table[f"{name}_error"]) / unit if f"{name}_error" in table.colnames else None
    legend = "not a detection" if result.shows_nothing else "within each aperture"
    axes.errorbar(radius, np.array(table[name]) / unit, errors, fmt="C0o", capsize=3, label=legend)
    if result.assumes_outer_slope:
        shallow = np.array(table[f"{name}_shallow"]) / unit
        axes.plot(radius, shallow, "C1s", fillstyle="none", label="if the outskirts fall as θ⁻²")
    axes.axhline(0, color="0.6", linewidth=0.8)
    axes.set(xlabel="radius (arcmin)", ylabel=label, xlim=(0, 1.08 * radius.max()))
    axes.set_title(_mass_title(result))
    axes.legend(frameon=True)


def _mass_title(result: Contents) -> str:
    """M200c and the concentration on a line each, if they are known and may be quoted."""
    if not result.nfw_parameters:
        return ""
    if not result.quotes_m200c:
        return "M200c is not given: see the summary"
    return "M200c = " + result.nfw_parameters.replace(", c = ", "\nc = ")
