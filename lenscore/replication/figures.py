"""The book's kinds of figure."""

import numpy as np
from matplotlib import colors, style
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure

from lenscore.mapping.drawing import STYLE, VERMILION, Scale, colour_bar, contour, draw_map
from lenscore.mapping.drawing import Curve as Curve
from lenscore.mapping.drawing import curves as curves
from lenscore.mapping.drawing import kappa_scale as kappa_scale
from lenscore.physics import Array, Galaxies, Grid
from lenscore.physics.local import jacobian_determinant
from lenscore.replication.experiment import Experiment

#: The scale for a map of parity: −1 is blue, and +1 white.
PARITY = Scale("", "Blues_r", colors.Normalize(-2, 1), [])


def delta_scale(largest: float, faint: bool = False) -> Scale:
    """The scale for δ₂. Where \\|δ₂\\| reaches 0.8, it has the paper's contours.

    ``faint`` adds the pair at half the first level, which the paper discusses in its Fig. 11.
    """
    step = 0.2 if largest > 0.8 else float(f"{largest / 5:.1g}")
    levels = [step * n for n in range(-4, 5) if n] + [-step / 2, step / 2] * faint
    return Scale("$δ_2$", "RdBu_r", colors.Normalize(-5 * step, 5 * step), levels, ink="0.15")


@style.context(STYLE)
def maps(
    grid: Grid,
    panels: dict[str, Array] | list[tuple[str, Array]],
    scale: Scale,
    *,
    rows: int = 1,
    jacobian: Array | None = None,
    outline: Grid | None = None,
) -> Figure:
    """Titled maps on one scale, with the critical curves of ``jacobian`` and a field's outline.

    ``jacobian`` may be on a finer grid over the same field.
    """
    across = len(panels) // rows
    height = {1: 4.1, 2: 4.1, 3: 3.3}.get(across, 2.6)
    width = height * 0.9 * min(max(grid.nx / grid.ny, 0.65), 1.5)
    figure = Figure(
        figsize=(across * width + 1.3, rows * height + 0.3 * (across > 2) * (rows == 1))
    )
    every = figure.subplots(rows, across, sharex=True, sharey=True, squeeze=False)
    titled = panels.items() if isinstance(panels, dict) else panels
    for axes, (title, values) in zip(every.flat, titled, strict=True):
        image = draw_map(axes, values, grid.x, grid.y, scale)
        if jacobian is not None:
            y, x = map(
                np.linspace, [grid.y[0], grid.x[0]], [grid.y[-1], grid.x[-1]], jacobian.shape
            )
            contour(axes, jacobian, x, y, 0, VERMILION, 1.4)
        if outline:
            x, y = outline.x[[0, -1, -1, 0, 0]], outline.y[[0, 0, -1, -1, 0]]
            axes.plot(x, y, "k--", linewidth=0.8)
        axes.set(title=title, xlabel="x (arcmin)", ylabel="y (arcmin)")
        axes.label_outer()
    colour_bar(figure, image, every, scale)
    return figure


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
def parities(experiment: Experiment, panels: dict[str, Array]) -> Figure:
    """Where each titled map of ±1 is mirrored, around the core, under the true critical curves."""
    grid, centre, reach = experiment.grid, experiment.centre, experiment.grid.side / 6
    fine = Grid(201, 201, reach / 100, centre)
    jacobian = jacobian_determinant(*experiment.lens(fine.points))
    figure = Figure(figsize=(2.7 * len(panels) + 0.4, 3.3), layout="compressed")
    every = figure.subplots(1, len(panels), sharey=True, squeeze=False)
    for axes, (title, sign) in zip(every.flat, panels.items(), strict=True):
        draw_map(axes, sign, grid.x, grid.y, PARITY)
        contour(axes, jacobian, fine.x, fine.y, 0, VERMILION, 1.4)
        axes.set(title=title, xlim=fine.x[[0, -1]], ylim=fine.y[[0, -1]])
        axes.set(xlabel="x (arcmin)", ylabel="y (arcmin)")
        axes.label_outer()
    return figure


@style.context(STYLE)
def counted(galaxies: Galaxies, grid: Grid, area: Array) -> Figure:
    """The galaxies as dots, with all but the counted ``area`` shaded."""
    figure = Figure(figsize=(5, 4.8))
    axes = figure.subplots()
    draw_map(axes, 1.0 * area, grid.x, grid.y, PARITY)
    axes.plot(galaxies.position.real, galaxies.position.imag, "k.", markersize=1)
    axes.set(xlabel="x (arcmin)", ylabel="y (arcmin)")
    return figure
