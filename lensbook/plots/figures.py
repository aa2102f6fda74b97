"""The book's kinds of figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colors, style
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure

from lenscore.experiment.observation import Experiment
from lenscore.physics import Array, Galaxies, Grid
from lenscore.physics.local import jacobian_determinant
from lenscore.support.drawing import STYLE, VERMILION, Scale, colour_bar, contour, draw_map
from lenscore.support.drawing import Curve as Curve
from lenscore.support.drawing import curves as curves
from lenscore.support.drawing import kappa_scale as kappa_scale

#: The scale for a map of parity: −1 is blue, and +1 white.
PARITY = Scale("", "Blues_r", colors.Normalize(-2, 1), [])


def delta_scale(largest: float, faint: bool = False) -> Scale:
    """The scale for δ₂. Where \\|δ₂\\| reaches 0.8, it has the paper's contours.

    ``faint`` adds the pair at half the first level, which the paper discusses in its Fig. 11.
    """
    step = 0.2 if largest > 0.8 else float(f"{largest / 5:.1g}")
    levels = [step * n for n in range(-4, 5) if n] + [-step / 2, step / 2] * faint
    return Scale("$δ_2$", "RdBu_r", colors.Normalize(-5 * step, 5 * step), levels, ink="0.15")


def levels(scale: Scale) -> str:
    """A sentence for a caption, which states a scale's contour levels."""
    above, below = (
        ", ".join(f"{level:.2g}" for level in sorted(scale.levels) if level * sign > 0)
        for sign in (1, -1)
    )
    return f"Solid contours are at {above}, and dotted ones at {below.replace('-', '−')}."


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
    """Maps, each a title, values and a scale, in rows of ``across``; None leaves a gap.

    Only the part within ``view`` is shown. ``jacobian`` is det A over that part, on a grid of any
    fineness, and gives the critical curves. ``outline`` is a field to mark.
    """
    view, rows = view or grid, len(panels) // across
    width = height * 0.9 * min(max(view.nx / view.ny, 0.65), 1.5)
    figure = Figure(figsize=(across * width + 1.3, rows * height + 0.2), layout="compressed")
    every = figure.subplots(rows, across, sharex=True, sharey=True, squeeze=False)
    sharing: dict[int, list[Any]] = {}
    for axes, panel in zip(every.flat, panels, strict=True):
        if panel is None:
            axes.set_axis_off()
            continue
        title, values, scale = panel
        image = draw_map(axes, values, grid.x, grid.y, scale)
        sharing.setdefault(id(scale), [image, scale]).append(axes)
        if jacobian is not None:
            y, x = map(
                np.linspace, (view.y[0], view.x[0]), (view.y[-1], view.x[-1]), jacobian.shape
            )
            contour(axes, jacobian, x, y, 0, VERMILION, 1.4)
        if outline:
            axes.plot(outline.x[[0, -1, -1, 0, 0]], outline.y[[0, 0, -1, -1, 0]], "k--", lw=0.8)
        if view is not grid:
            axes.set(xlim=view.x[[0, -1]], ylim=view.y[[0, -1]])
        axes.set(title=title, xlabel="x (arcmin)", ylabel="y (arcmin)")
        axes.label_outer()
    for image, scale, *group in sharing.values():
        if scale.label:
            colour_bar(figure, image, group, scale)
    return figure


def maps(
    grid: Grid,
    panels: dict[str, Array] | list[tuple[str, Array]],
    scale: Scale,
    *,
    rows: int = 1,
    **options: Any,
) -> Figure:
    """Titled maps on one scale. The options are those of `board`."""
    titled, across = panels.items() if isinstance(panels, dict) else panels, len(panels) // rows
    options.setdefault("height", {1: 3.9, 2: 3.7, 3: 3.1}.get(across, 2.5))
    return board(grid, [(title, values, scale) for title, values in titled], across, **options)


def core(experiment: Experiment, share: float = 0.2) -> dict[str, Any]:
    """The options of `board` that enlarge the core, and draw its true critical curves."""
    view = Grid(161, 161, share * experiment.grid.side / 80, experiment.centre)
    return {"view": view, "jacobian": jacobian_determinant(*experiment.lens(view.points))}


def compared(experiment: Experiment, panels: dict[str, Array], **options: Any) -> Figure:
    """The truth and titled maps on one scale, above their residuals on another."""
    truth = experiment.truth
    scale, reach = kappa_scale(truth.max()), float(f"{truth.max() / 5:.1g}")
    signed = Scale("map − truth", "RdBu_r", colors.Normalize(-reach, reach), [])
    upper = [(title, kappa, scale) for title, kappa in ({"True": truth} | panels).items()]
    lower = [("its residual", kappa - truth, signed) for kappa in panels.values()]
    return board(experiment.grid, [*upper, None, *lower], len(upper), **options)


def draw_galaxies(axes: Axes, galaxies: Galaxies, diameter: float) -> None:
    """Ellipses of one area, with the longest arcs shortened."""
    size = np.minimum(np.abs(galaxies.epsilon), 0.8)
    stretch = np.sqrt((1 + size) / (1 - size))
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
    axes, *others = figure.subplots(1, len(panels) + 1)
    for other, (title, values) in zip(others, panels.items(), strict=True):
        image = draw_map(other, values, grid.x, grid.y, scale)
        other.set(title=title, xlabel="x (arcmin)")
    colour_bar(figure, image, others, scale)
    centre, reach = grid.peak(values), grid.side / 5
    near = galaxies[np.abs(galaxies.position - centre) < 1.5 * reach]
    draw_galaxies(axes, near, 0.35 * grid.side / len(galaxies) ** 0.5)
    xlim, ylim = ((c - reach, c + reach) for c in (centre.real, centre.imag))
    axes.set(xlim=xlim, ylim=ylim, aspect=1, xlabel="x (arcmin)", ylabel="y (arcmin)")
    axes.set_title("What is seen: galaxies near the core")
    return figure


@style.context(STYLE)
def marked(grid: Grid, kappa: Array, jacobian: Array, panels: dict[str, Array]) -> Figure:
    """One κ map with its critical curves, in a panel for each titled set of positions."""
    scale = Scale("κ", "viridis", colors.Normalize(0, 2), [])
    figure = maps(grid, dict.fromkeys(panels, kappa), scale, jacobian=jacobian)
    for axes, points in zip(figure.axes, panels.values(), strict=False):
        axes.plot(
            points.real, points.imag, "wo", ms=5, fillstyle="none", scalex=False, scaley=False
        )
    return figure


def parities(experiment: Experiment, panels: dict[str, Array]) -> Figure:
    """Where each titled map of ±1 is mirrored, around the core, under the true critical curves."""
    return maps(experiment.grid, panels, PARITY, **core(experiment, 1 / 6))


@style.context(STYLE)
def counted(galaxies: Galaxies, grid: Grid, area: Array) -> Figure:
    """The galaxies as dots, with all but the counted ``area`` shaded."""
    figure = Figure(figsize=(5, 4.8))
    axes = figure.subplots()
    draw_map(axes, 1.0 * area, grid.x, grid.y, PARITY)
    axes.plot(galaxies.position.real, galaxies.position.imag, "k.", markersize=1)
    axes.set(xlabel="x (arcmin)", ylabel="y (arcmin)")
    return figure
