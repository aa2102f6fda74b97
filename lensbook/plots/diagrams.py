"""Pictures that explain, beside the paper's own. They are narrow enough for a phone."""

import numpy as np
from matplotlib import patches, style
from matplotlib.figure import Figure

from lensbook.plots.figures import board, compared, draw_galaxies
from lenscore.experiment.observation import Experiment
from lenscore.physics import Array, Grid, local
from lenscore.physics.lenses import Cluster, Halo, MapLens
from lenscore.support import drawing
from lenscore.support.drawing import BLUE, STYLE, VERMILION, Scale


@style.context(STYLE)
def geometry() -> Figure:
    """A ray from a source, bent by a lens, with the angles and distances of §2."""
    figure = Figure(figsize=(6, 3.3))
    axes = figure.subplots()
    lens, source, ray, true = 5.2, 10, 1.9, 1.3
    seen = ray * source / lens
    axes.plot([0, source], [0, 0], color="0.6", linewidth=0.8)
    axes.plot([0, source], [0, true], ":", color="0.3")
    axes.plot([lens, source], [ray, seen], "--", color=BLUE)
    axes.plot([0, lens, source], [0, ray, true], color=BLUE, linewidth=2)
    axes.add_patch(patches.Ellipse((lens, 0), 0.5, 2.6, color=VERMILION, alpha=0.5, linewidth=0))
    axes.plot([0, source], [0, true], "ko")
    axes.plot(source, seen, "ko", fillstyle="none")
    for name, radius, slope in ("θ", 2.4, ray / lens), ("β", 3.7, true / source):
        turn = np.linspace(0, np.arctan(slope), 20)
        axes.plot(radius * np.cos(turn), radius * np.sin(turn), "k", linewidth=0.9)
        axes.text(radius + 0.1, radius * slope * (0.68 if name == "θ" else 0.5), name, va="center")
    for x, y, name in [
        (0, -0.5, "observer"),
        (lens + 1, -0.8, "cluster"),
        (source, true - 0.55, "source"),
        (source, seen + 0.3, "its image"),
    ]:
        axes.text(x, y, name, ha="center")
    for start, end, y, name in (
        (0, lens, -1.6, "d"),
        (lens, source, -1.6, "ds"),
        (0, source, -2.3, "s"),
    ):
        axes.annotate("", (start, y), (end, y), arrowprops={"arrowstyle": "<->", "color": "0.3"})
        label = rf"$D_\mathrm{{{name}}}$"
        axes.text((start + end) / 2, y, label, ha="center", va="center", backgroundcolor="white")
    axes.set(xlim=(-0.9, 10.9), ylim=(-2.7, 4.4))
    axes.set_axis_off()
    return figure


@style.context(STYLE)
def circles(cases: dict[str, tuple[float, complex]]) -> Figure:
    """A round source, dashed, and its image under each titled κ and γ."""
    figure, source = Figure(figsize=(6, 1.9)), np.exp(2j * np.pi * np.linspace(0, 1, 100))
    for axes, (title, (kappa, gamma)) in zip(
        figure.subplots(1, len(cases)), cases.items(), strict=True
    ):
        # The inverse of Eq. (2.6), written for complex positions.
        image = ((1 - kappa) * source + gamma * source.conj()) / (
            (1 - kappa) ** 2 - abs(gamma) ** 2
        )
        axes.fill(image.real, image.imag, color=BLUE, alpha=0.5)
        axes.plot(source.real, source.imag, "k--", linewidth=0.9)
        axes.set(title=title, xlim=(-1.7, 1.7), ylim=(-1.7, 1.7), aspect=1, xticks=[], yticks=[])
    return figure


@style.context(STYLE)
def lensed_field() -> Figure:
    """The images of round sources, and of sources with shapes, around one critical halo."""
    experiment = Experiment(Cluster((Halo(0j, 1.5, 0.45, 3.0),)), Grid(17, 17, 0.25), 300)
    fine, figure = experiment.grid.refined(10), Figure(figsize=(6, 3.3))
    jacobian = local.jacobian_determinant(*experiment.lens(fine.points))
    cases = {"Round sources": experiment.with_circular_sources(), "Sources with shapes": experiment}
    for axes, (title, case) in zip(figure.subplots(1, 2), cases.items(), strict=True):
        draw_galaxies(axes, case.galaxies(), 0.1)
        drawing.contour(axes, jacobian, fine.x, fine.y, 0, VERMILION, 1.2)
        axes.set(title=title, xlim=(-2, 2), ylim=(-2, 2), aspect=1, xticks=[], yticks=[])
    return figure


@style.context(STYLE)
def branches(g: float = 0.5) -> Figure:
    """\\|δ\\| against \\|g\\|, with the two places that share the distortion of ``g``."""
    figure = Figure(figsize=(5.5, 3.3))
    axes = figure.subplots()
    for values, colour, label in [
        (np.linspace(0, 1, 60), BLUE, "positive parity"),
        (np.linspace(1, 4, 120), VERMILION, "negative parity (mirrored)"),
    ]:
        axes.plot(values, local.distortion(0 * values, values), color=colour, label=label)
    twins = np.array([g, 1 / g])
    axes.plot(twins, local.distortion(0 * twins, twins), "ko:", label="one δ, two lenses")
    axes.annotate("critical curve", (1, 1), (1.7, 1.05), arrowprops={"arrowstyle": "->"})
    axes.set(xlabel="reduced shear |g|", ylabel="distortion |δ|", xlim=(0, 4), ylim=(0, 1.15))
    axes.legend(loc="lower right")
    return figure


def rows_of_maps(grid: Grid, titles: list[str], rows: list[tuple[Scale, list[Array]]]) -> Figure:
    """Maps under shared ``titles``, each row on a scale of its own."""
    panels = [(*pair, scale) for scale, maps in rows for pair in zip(titles, maps, strict=True)]
    return board(grid, panels, len(titles))


def residual(grid: Grid, truth: Array, kappa: Array) -> Figure:
    """The truth and a map on one scale, above their difference on another."""
    lens = MapLens(truth, grid.pixel)
    return compared(Experiment(lens, lens.grid), {"The map": kappa})
