"""The one style of all pictures, and their parts. Figures are made without pyplot."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colors, style
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure, FigureBase
from matplotlib.image import AxesImage

from lenscore.physics import Array

# Okabe and Ito's palette, which stays distinct with any common colour blindness.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
ORANGE = "#E69F00"
DPI = 130
STYLE: list[Any] = [
    "default",
    {
        "figure.constrained_layout.use": True,
        "axes.prop_cycle": f"cycler(color={[BLUE, VERMILION, GREEN, PURPLE, ORANGE]})",
        "axes.titlesize": 10,
        "legend.frameon": False,
        "legend.fontsize": 9,
        "pdf.fonttype": 42,  # TrueType, since journals refuse the default Type 3
        "savefig.dpi": DPI,
    },
]


@dataclass(frozen=True)
class Scale:
    """A colour scale and contour levels, to be shared by maps that will be compared."""

    label: str
    colours: str
    norm: colors.Normalize
    levels: Sequence[float]
    ticks: Sequence[float] | None = None
    ink: str = "white"


def kappa_scale(peak: float, top: float = 0) -> Scale:
    """The scale for κ, stretched to show the outskirts. A peak of 1.5 has the paper's contours.

    The colours run up to about ``peak``, or to ``top`` if that is higher.
    """
    unit = float(f"{peak / 15:.2g}")  # two significant digits, for round contour levels
    highest = max(15 * unit, top)
    norm = colors.AsinhNorm(3 * unit, vmin=-1.5 * unit, vmax=highest)
    levels = [unit * n for n in (-1, -0.5, 1, 2, 4, 6, 8)]
    step = float(f"{unit:.1g}")  # and one, for round ticks
    ticks = [step * n for n in (-1, 0, 2, 4, 8, 15, 24) if step * n <= highest]
    return Scale("κ", "viridis", norm, levels, ticks)


def draw_map(axes: Axes, values: Array, x: Array, y: Array, scale: Scale) -> AxesImage:
    """Colours and contours, negative ones dotted, of a map with columns at x and rows at y."""
    half_pixel = (x[1] - x[0]) / 2
    extent = x[0] - half_pixel, x[-1] + half_pixel, y[0] - half_pixel, y[-1] + half_pixel
    image = axes.imshow(values, scale.colours, scale.norm, origin="lower", extent=extent)
    for level in scale.levels:
        is_dark = _luminance(image, level) < 0.45
        contour(axes, values, x, y, level, "white" if is_dark else scale.ink, 0.7)
    return image


def _luminance(image: AxesImage, value: float) -> float:
    """How light the colour of ``value`` is, from 0 to 1."""
    return float(np.dot(image.to_rgba(np.array(value)), [0.3, 0.6, 0.1, 0]))


def contour(
    axes: Axes, values: Array, x: Array, y: Array, level: float, colour: str, width: float
) -> None:
    """One contour, if the map reaches that level."""
    if np.nanmin(values) < level < np.nanmax(values):
        dashes = "dotted" if level < 0 else "solid"
        width = 1.7 * width if level < 0 else width  # thin dots would hardly show
        axes.contour(x, y, values, [level], colors=colour, linewidths=width, linestyles=dashes)


def draw_cells(
    axes: Axes,
    values: Array,
    errors: Array,
    colours: str,
    norm: colors.Normalize,
    form: str = ".3g",
) -> AxesImage:
    """A table ``[row, column]`` as coloured cells, each with its value and any error in it."""
    image = axes.imshow(values, colours, norm, origin="lower", aspect="auto")
    error_form = form.replace("3g", "2g")
    for row, column in np.argwhere(np.isfinite(values)):
        value = values[row, column]
        error = errors[row, column]
        text = f"{value:{form}}"
        if error >= 0:  # false for NaN
            text += f"\n±{error:{error_form}}"
        ink = "k" if _luminance(image, value) > 0.5 else "w"
        axes.text(column, row, text, color=ink, ha="center", va="center", fontsize=8)
    return image


def colour_bar(figure: FigureBase, image: AxesImage, axes: Any, scale: Scale) -> Colorbar:
    """The colour bar of ``scale``, beside one or several axes."""
    return figure.colorbar(
        image, ax=axes, label=scale.label, ticks=scale.ticks, format="%.2g", aspect=25
    )


@dataclass(frozen=True, eq=False)
class Curve:
    """Points with a legend label and a matplotlib format such as "C0--".

    ``band`` is ± about y. ``span`` is another way to give a band: its lower and upper edges.
    """

    label: str
    x: Any
    y: Any
    form: str = "-"
    band: Any = None
    span: Any = None


def draw_curves(
    axes: Axes, xlabel: str, ylabel: str, lines: list[Curve], level: float | None = None
) -> None:
    """Curves with a legend. A grey line marks ``level``."""
    for curve in lines:
        (line,) = axes.plot(curve.x, curve.y, curve.form, label=curve.label, fillstyle="none")
        span = curve.span if curve.band is None else (curve.y - curve.band, curve.y + curve.band)
        if span is not None:
            vars(line)["span"] = span  # for the table of the figure's numbers
            axes.fill_between(curve.x, *span, color=line.get_color(), alpha=0.2, lw=0)
    if level is not None:
        axes.axhline(level, color="0.6", linewidth=0.8, zorder=0)
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.legend()


@style.context(STYLE)
def curves(xlabel: str, panels: dict[str, list[Curve]], level: float | None = None) -> Figure:
    """One panel of curves for each y label. A grey line marks ``level``."""
    figure = Figure(figsize=(1.6 + 4.2 * len(panels), 3.8))
    all_axes = figure.subplots(1, len(panels), squeeze=False).flat
    for axes, (ylabel, lines) in zip(all_axes, panels.items(), strict=True):
        draw_curves(axes, xlabel, ylabel, lines, level)
    return figure


@style.context(STYLE)
def render(figure: Figure, kind: str = "png") -> bytes:
    """A PNG or PDF with no date or version in it, so that reruns give the same bytes."""
    metadata = {"Software": None} if kind == "png" else {"CreationDate": None}
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, metadata=metadata)
    return buffer.getvalue()
