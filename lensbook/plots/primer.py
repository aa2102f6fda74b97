"""The primer's pictures of the sky, and the curves that are drawn on them."""

from collections.abc import Sequence

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import PlaceHolderLayoutEngine

from lenscore.physics import Array, Grid
from lenscore.support.drawing import BLUE, GREEN, STYLE, VERMILION


def zero_contours(grid: Grid, values: Array) -> list[Array]:
    """The curves on which a map is zero, each as an array of positions x + iy in arcminutes.

    The curves are interpolated linearly between grid points. A map of one sign has no curves.
    """
    if not values.min() < 0 < values.max():
        return []
    contours = Figure().subplots().contour(grid.x, grid.y, values, [0])
    return [vertices @ [1, 1j] for vertices in contours.allsegs[0]]


@style.context(STYLE)
def pictures(panels: dict[str, Array], pixel: float, unit: str) -> Figure:
    """A row of titled pictures ``[y, x]``, as negatives in which a brightness of 1 is black.

    ``pixel`` is the side of a pixel, in the ``unit`` that labels the axes.
    """
    figure = Figure(figsize=(7.2, 7.2 / len(panels) + 0.55))
    all_axes = figure.subplots(1, len(panels), sharey=True, squeeze=False).flat
    for axes, (title, brightness) in zip(all_axes, panels.items(), strict=True):
        _draw_picture(axes, brightness, pixel)
        axes.set(title=title, xlabel=f"x ({unit})", ylabel=f"y ({unit})")
        axes.label_outer()
    return figure


@style.context(STYLE)
def planes(
    grid: Grid,
    source: Array,
    lensed: Array,
    *,
    caustics: Sequence[Array],
    critical_curves: Sequence[Array],
    images: Array,
    parities: Array,
) -> Figure:
    """The middle of the source plane with its caustics, beside the sky with its critical curves.

    ``source`` and ``lensed`` are maps of brightness on ``grid``, which is centred on the origin.
    Curves and ``images`` are positions x + iy in arcminutes. Each image is ringed, and labelled
    with the sign of its entry in ``parities``.
    """
    # A slider's axes must stay still, and layout="none" would last for only the first rendering.
    fixed = PlaceHolderLayoutEngine(adjust_compatible=True, colorbar_gridspec=True)
    figure = Figure(figsize=(5.6, 2.9), layout=fixed)
    figure.subplots_adjust(left=0.12, right=0.98, bottom=0.16, top=0.91, wspace=0.25)
    source_axes, sky_axes = figure.subplots(1, 2)
    _draw_picture(source_axes, source, grid.pixel)
    _draw_curves(source_axes, caustics, GREEN)
    limits = -grid.side / 4, grid.side / 4
    source_axes.set(title="Source and caustics", xlim=limits, ylim=limits)
    source_axes.set(xlabel="$β_1$ (arcmin)", ylabel="$β_2$ (arcmin)")

    _draw_picture(sky_axes, lensed, grid.pixel)
    _draw_curves(sky_axes, critical_curves, VERMILION)
    sky_axes.plot(images.real, images.imag, "o", color=BLUE, fillstyle="none", markersize=8)
    for image, parity in zip(images, parities, strict=True):
        _draw_parity(sky_axes, image, parity)
    sky_axes.set(title="Images and critical curves", xlabel="$θ_1$ (arcmin)")
    return figure


def _draw_picture(axes: Axes, brightness: Array, pixel: float) -> None:
    """A picture as a negative, centred on the origin."""
    half_height, half_width = np.array(brightness.shape) * pixel / 2
    extent = -half_width, half_width, -half_height, half_height
    axes.imshow(brightness, "gray_r", vmin=0, vmax=1, origin="lower", extent=extent)
    axes.locator_params(nbins=4)  # ticks take most of the time to draw


def _draw_parity(axes: Axes, image: complex, parity: float) -> None:
    """A plus on the outer side of an image, or a minus on the inner side.

    The labels of a merging pair, whose parities are opposite, then stay apart.
    """
    shift = 10 * parity * np.exp(1j * np.angle(image))  # points
    axes.annotate(
        "+" if parity > 0 else "−",
        (image.real, image.imag),
        (shift.real, shift.imag),
        textcoords="offset points",
        ha="center",
        va="center",
        color=BLUE,
        size=11,
    )


def _draw_curves(axes: Axes, curves: Sequence[Array], colour: str) -> None:
    for curve in curves:
        axes.plot(curve.real, curve.imag, color=colour, linewidth=1)
