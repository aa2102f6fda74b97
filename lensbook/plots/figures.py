"""The book's figures of maps and galaxies, and the colour scales that they share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colors, style
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from lenscore.experiment.measures import residual
from lenscore.experiment.observation import Experiment
from lenscore.physics import Array, Galaxies, Grid
from lenscore.physics.local import jacobian_determinant
from lenscore.support.drawing import (
    STYLE,
    VERMILION,
    Scale,
    colour_bar,
    contour,
    draw_curves,
    draw_map,
)
from lenscore.support.drawing import Curve as Curve
from lenscore.support.drawing import curves as curves
from lenscore.support.drawing import kappa_scale as kappa_scale

#: The scale for a map of parity: −1 is blue, and +1 white.
PARITY = Scale("", "Blues_r", colors.Normalize(-2, 1), [])

_PANEL_HEIGHTS = {1: 3.9, 2: 3.7, 3: 3.1}  # inches, by the number of panels in a row
_LARGEST_DRAWN_EPSILON = 0.8  # an axis ratio of 9


def delta_scale(largest: float, faint: bool = False) -> Scale:
    """The scale for maps of δ₂ whose modulus reaches ``largest``.

    Above 0.8 it has the paper's contours, 0.2 apart; otherwise they are about ``largest``/5 apart.
    ``faint`` adds the pair at half the first level, which the paper discusses in its Fig. 11.
    """
    step = 0.2 if largest > 0.8 else _one_digit(largest / 5)
    contours = [step * multiple for multiple in (-4, -3, -2, -1, 1, 2, 3, 4)]
    if faint:
        contours += [-step / 2, step / 2]
    return Scale("$δ_2$", "RdBu_r", colors.Normalize(-5 * step, 5 * step), contours, ink="0.15")


def _one_digit(value: float) -> float:
    """``value`` rounded to one significant digit."""
    return float(f"{value:.1g}")


def levels(scale: Scale) -> str:
    """A sentence for a caption, which states a scale's contour levels."""
    ordered = sorted(scale.levels)
    positive = ", ".join(f"{level:.2g}" for level in ordered if level > 0)
    negative = ", ".join(f"{level:.2g}" for level in ordered if level < 0)
    return f"Solid contours are at {positive}, and dotted ones at {negative.replace('-', '−')}."


@style.context(STYLE)
def board(
    grid: Grid,
    panels: Sequence[tuple[str, Array, Scale] | None],
    across: int,
    *,
    view: Grid | None = None,
    jacobian: Array | None = None,
    outline: Grid | None = None,
    height: float = 2.5,
) -> Figure:
    """Maps on ``grid``, in rows of ``across``, with one colour bar for each labelled scale.

    :param panels: Each is a title, a map and its scale. None leaves a gap.
    :param view: Show only the part within this grid.
    :param jacobian: det A over the part shown, on a grid of any fineness. Its zeros are drawn as
        the critical curves.
    :param outline: A field whose edge is drawn as a dashed line.
    :param height: Of each panel, in inches.
    """
    view = view or grid
    rows = len(panels) // across
    aspect = min(max(view.nx / view.ny, 0.65), 1.5)
    width = height * 0.9 * aspect
    figure = Figure(figsize=(across * width + 1.3, rows * height + 0.2), layout="compressed")
    all_axes = figure.subplots(rows, across, sharex=True, sharey=True, squeeze=False)

    drawn = []
    for axes, panel in zip(all_axes.flat, panels, strict=True):
        if panel is None:
            axes.set_axis_off()
            continue
        title, values, scale = panel
        image = draw_map(axes, values, grid.x, grid.y, scale)
        image.set(gid="map", label=scale.label)  # so that its numbers are saved
        drawn.append((axes, image, scale))
        if jacobian is not None:
            _draw_critical_curves(axes, jacobian, view)
        if outline:
            _draw_outline(axes, outline)
        if view is not grid:
            axes.set(xlim=view.x[[0, -1]], ylim=view.y[[0, -1]])
        axes.set(title=title, xlabel="x (arcmin)", ylabel="y (arcmin)")
        axes.label_outer()
    _add_colour_bars(figure, drawn, set(all_axes[:, -1]))
    return figure


def _draw_critical_curves(axes: Axes, jacobian: Array, view: Grid) -> None:
    """The zeros of a map of det A, which spans ``view`` at any fineness."""
    ny, nx = jacobian.shape
    x = np.linspace(view.x[0], view.x[-1], nx)
    y = np.linspace(view.y[0], view.y[-1], ny)
    contour(axes, jacobian, x, y, 0, VERMILION, 1.4)


def _draw_outline(axes: Axes, field: Grid) -> None:
    """A dashed line through the four corners of ``field``."""
    corners_x = field.x[[0, -1, -1, 0, 0]]
    corners_y = field.y[[0, 0, -1, -1, 0]]
    axes.plot(corners_x, corners_y, "k--", lw=0.8)


def _add_colour_bars(
    figure: Figure, drawn: list[tuple[Axes, AxesImage, Scale]], last_column: set[Axes]
) -> None:
    """One colour bar for each scale that has a label, beside all the panels that share it."""
    by_scale: dict[int, list[tuple[Axes, AxesImage, Scale]]] = {}
    for axes, image, scale in drawn:
        by_scale.setdefault(id(scale), []).append((axes, image, scale))
    for group in by_scale.values():
        _, image, scale = group[0]
        if not scale.label:
            continue
        panels = [axes for axes, _, _ in group]
        bar = colour_bar(figure, image, panels, scale)
        is_between_panels = last_column.isdisjoint(panels)
        if is_between_panels and len(scale.label) == 1:  # or it would pass for the next y label
            bar.set_label("")
            bar.ax.set_title(scale.label)


def maps(
    grid: Grid,
    panels: dict[str, Array] | list[tuple[str, Array]],
    scale: Scale,
    *,
    rows: int = 1,
    **options: Any,
) -> Figure:
    """Titled maps on one scale. The options are those of `board`."""
    titled = panels.items() if isinstance(panels, dict) else panels
    across = len(panels) // rows
    options.setdefault("height", _PANEL_HEIGHTS.get(across, 2.5))
    return board(grid, [(title, values, scale) for title, values in titled], across, **options)


@style.context(STYLE)
def with_cut(experiment: Experiment, title: str, kappa: Array) -> Figure:
    """A titled κ map, beside its profile and the true one along the row through the true peak."""
    grid = experiment.grid
    scale = kappa_scale(experiment.truth.max())
    figure = Figure(figsize=(8, 3.7))
    map_axes, cut_axes = figure.subplots(1, 2, width_ratios=[4, 3])
    image = draw_map(map_axes, kappa, grid.x, grid.y, scale)
    image.set(gid="map", label=scale.label)  # so that its numbers are saved
    map_axes.set(title=title, xlabel="x (arcmin)", ylabel="y (arcmin)")
    colour_bar(figure, image, map_axes, scale).set_label("")

    centre = experiment.centre
    row = np.abs(grid.y - centre.imag).argmin()
    near = np.abs(grid.x - centre.real) <= 0.3 * grid.side
    x = grid.x[near]
    lines = [Curve("true", x, experiment.truth[row, near], "k--")]
    lines.append(Curve("this map", x, kappa[row, near], "C0.-"))
    draw_curves(cut_axes, "x (arcmin)", "κ", lines, level=0)
    cut_axes.set_title(f"Through the peak, at y = {centre.imag:z.2f}′".replace("-", "−"))
    return figure


@style.context(STYLE)
def gallery(grid: Grid, panels: dict[str, Array], across: int) -> Figure:
    """Many small titled κ maps, for a peak of 1.5, with no axes."""
    rows = len(panels) // across
    figure = Figure(figsize=(1.15 * across + 0.8, 1.3 * rows))
    all_axes = figure.subplots(rows, across)
    scale = kappa_scale(1.5)
    for axes, (title, kappa) in zip(all_axes.flat, panels.items(), strict=True):
        image = draw_map(axes, kappa, grid.x, grid.y, replace(scale, levels=[]))
        axes.set_title(title, size=8, pad=2)
        axes.set_axis_off()
    colour_bar(figure, image, all_axes, scale)
    return figure


def core(experiment: Experiment, share: float = 0.2) -> dict[str, Any]:
    """The options of `board` that enlarge the core, and draw its true critical curves.

    The view reaches a ``share`` of the field's side to either side of the true peak, as far as the
    field allows.
    """
    view = _view(experiment.grid, experiment.centre, share)
    return {"view": view, "jacobian": jacobian_determinant(*experiment.lens(view.points))}


def _view(grid: Grid, peak: complex, share: float) -> Grid:
    """A fine square grid within ``grid``, as nearly centred on ``peak`` as it can be."""
    half_side = min(share * grid.side, np.ptp(grid.x) / 2, np.ptp(grid.y) / 2)
    x = np.clip(peak.real, grid.x[0] + half_side, grid.x[-1] - half_side)
    y = np.clip(peak.imag, grid.y[0] + half_side, grid.y[-1] - half_side)
    return Grid(161, 161, half_side / 80, complex(x, y))


def compared(experiment: Experiment, panels: dict[str, Array], **options: Any) -> Figure:
    """The true κ and titled maps on one scale, above the maps' residuals on another.

    The options are those of `board`.
    """
    truth = experiment.truth
    scale = kappa_scale(truth.max())
    limit = _one_digit(truth.max() / 5)
    residual_scale = Scale("map − truth", "RdBu_r", colors.Normalize(-limit, limit), [])

    with_truth = {"True": truth} | panels
    upper = [(title, kappa, scale) for title, kappa in with_truth.items()]
    lower = [("its residual", kappa - truth, residual_scale) for kappa in panels.values()]
    # The truth has no residual, so there is a gap below it.
    return board(experiment.grid, [*upper, None, *lower], len(upper), **options)


def residuals(experiment: Experiment, panels: dict[str, Array]) -> Figure:
    """The true κ, and each titled map's error once it has been given the true mean."""
    truth = experiment.truth
    limit = _one_digit(truth.max() / 5)
    scale = Scale("map − truth", "RdBu_r", colors.Normalize(-limit, limit), [])
    drawn: list[Any] = [("true κ", truth, replace(kappa_scale(truth.max()), label=""))]
    drawn += [(title, residual(kappa, truth), scale) for title, kappa in panels.items()]
    return board(experiment.grid, drawn + [None] * (-len(drawn) % 3), 3, height=2.2)


def draw_galaxies(axes: Axes, galaxies: Galaxies, diameter: float) -> None:
    """Draw galaxies as ellipses, each with the area of a circle of ``diameter`` arcminutes.

    The longest arcs are shortened to an axis ratio of 9.
    """
    modulus = np.minimum(np.abs(galaxies.epsilon), _LARGEST_DRAWN_EPSILON)
    stretch = np.sqrt((1 + modulus) / (1 - modulus))  # the root of the axis ratio
    ellipses = EllipseCollection(
        diameter * stretch,
        diameter / stretch,
        np.angle(galaxies.epsilon, deg=True) / 2,
        units="xy",
        offsets=np.column_stack([galaxies.position.real, galaxies.position.imag]),
        offset_transform=axes.transData,
        facecolors="0.15",
    )
    axes.add_collection(ellipses)


@style.context(STYLE)
def overview(galaxies: Galaxies, grid: Grid, panels: dict[str, Array], scale: Scale) -> Figure:
    """The galaxies around the last map's peak, drawn as ellipses, beside titled maps."""
    figure = Figure(figsize=(3.3 * (len(panels) + 1) + 0.8, 3.5))
    galaxy_axes, *map_axes = figure.subplots(1, len(panels) + 1)
    for axes, (title, values) in zip(map_axes, panels.items(), strict=True):
        image = draw_map(axes, values, grid.x, grid.y, scale)
        image.set(gid="map", label=scale.label)
        axes.set(title=title, xlabel="x (arcmin)")
    colour_bar(figure, image, map_axes, scale)

    last_map = list(panels.values())[-1]
    view = _view(grid, grid.peak(last_map), 0.2)
    centre = view.centre
    half_side = view.side / 2
    near = galaxies[np.abs(galaxies.position - centre) < 1.5 * half_side]  # fills the corners too
    diameter = 0.35 * grid.side / len(galaxies) ** 0.5  # about a third of the galaxies' spacing
    draw_galaxies(galaxy_axes, near, diameter)
    galaxy_axes.set(
        xlim=(centre.real - half_side, centre.real + half_side),
        ylim=(centre.imag - half_side, centre.imag + half_side),
        aspect=1,
        xlabel="x (arcmin)",
        ylabel="y (arcmin)",
    )
    galaxy_axes.set_title("What is seen: galaxies near the core")
    return figure


@style.context(STYLE)
def marked(grid: Grid, kappa: Array, jacobian: Array, panels: dict[str, Array]) -> Figure:
    """One κ map with its critical curves, repeated in a panel for each titled set of positions.

    The positions, x + iy in arcminutes, are drawn as rings. ``jacobian`` is det A over the grid.
    """
    scale = Scale("κ", "viridis", colors.Normalize(0, 2), [])
    figure = maps(grid, dict.fromkeys(panels, kappa), scale, jacobian=jacobian)
    # The figure's last axes are the colour bar's, and get no positions.
    for axes, points in zip(figure.axes, panels.values(), strict=False):
        axes.plot(
            points.real, points.imag, "wo", ms=5, fillstyle="none", scalex=False, scaley=False
        )
    return figure


def parities(experiment: Experiment, panels: dict[str, Array]) -> Figure:
    """Titled maps of parity, ±1, around the core and under the true critical curves.

    Points of negative parity, where images are mirrored, are blue.
    """
    return maps(experiment.grid, panels, PARITY, **core(experiment, 1 / 6))


@style.context(STYLE)
def counted(galaxies: Galaxies, grid: Grid, area: Array) -> Figure:
    """The galaxies as dots. ``area`` is a mask of where they are counted; the rest is shaded."""
    figure = Figure(figsize=(5, 4.8))
    axes = figure.subplots()
    draw_map(axes, 1.0 * area, grid.x, grid.y, PARITY)  # on this scale 1 is white, and 0 pale blue
    axes.plot(galaxies.position.real, galaxies.position.imag, "k.", markersize=1)
    axes.set(xlabel="x (arcmin)", ylabel="y (arcmin)")
    return figure
