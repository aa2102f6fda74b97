"""Explanatory diagrams, which the paper does not have. They are narrow enough for a phone."""

import numpy as np
from matplotlib import patches, style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lensbook.plots.figures import draw_galaxies
from lenscore.experiment.observation import Experiment
from lenscore.physics import Array, Grid, local
from lenscore.physics.lenses import Cluster, Halo
from lenscore.support import drawing
from lenscore.support.drawing import BLUE, STYLE, VERMILION


@style.context(STYLE)
def geometry() -> Figure:
    """A ray from a source, bent by a lens, with the angles and distances of §2."""
    figure = Figure(figsize=(6, 3.3))
    axes = figure.subplots()
    # The observer is at the origin, and x runs along the optical axis.
    lens_x = 5.2
    source_x = 10
    ray_y = 1.9  # where the ray crosses the lens plane
    source_y = 1.3
    image_y = ray_y * source_x / lens_x

    axes.plot([0, source_x], [0, 0], color="0.6", linewidth=0.8)  # the optical axis
    axes.plot([0, source_x], [0, source_y], ":", color="0.3")  # the ray with no lens
    axes.plot([lens_x, source_x], [ray_y, image_y], "--", color=BLUE)  # the ray, traced back
    axes.plot([0, lens_x, source_x], [0, ray_y, source_y], color=BLUE, linewidth=2)
    axes.add_patch(patches.Ellipse((lens_x, 0), 0.5, 2.6, color=VERMILION, alpha=0.5, linewidth=0))
    axes.plot([0, source_x], [0, source_y], "ko")
    axes.plot(source_x, image_y, "ko", fillstyle="none")

    _draw_angle(axes, "θ", radius=2.4, slope=ray_y / lens_x, label_height=0.68)
    _draw_angle(axes, "β", radius=3.7, slope=source_y / source_x, label_height=0.5)
    axes.text(0, -0.5, "observer", ha="center")
    axes.text(lens_x + 1, -0.8, "cluster", ha="center")
    axes.text(source_x - 0.7, source_y - 0.5, "source", ha="center")
    axes.text(source_x, image_y + 0.3, "its image", ha="center")
    slopes = np.linspace(source_y - ray_y, image_y - ray_y, 20) / (source_x - lens_x)
    bend = np.arctan(slopes)
    axes.plot(lens_x + 1.6 * np.cos(bend), ray_y + 1.6 * np.sin(bend), "k", linewidth=0.9)
    axes.text(lens_x + 1.7, ray_y + 0.2, r"$\hat\alpha$", va="center")

    _draw_length(axes, "$b$", (lens_x, 0), (lens_x, ray_y))
    _draw_length(axes, r"$\beta D_\mathrm{s}$", (10.7, 0), (10.7, source_y))
    _draw_length(axes, r"$\hat\alpha D_\mathrm{ds}$", (10.7, source_y), (10.7, image_y))
    _draw_length(axes, r"$\theta D_\mathrm{s}$", (11.8, 0), (11.8, image_y))
    _draw_length(axes, r"$D_\mathrm{d}$", (0, -1.6), (lens_x, -1.6))
    _draw_length(axes, r"$D_\mathrm{ds}$", (lens_x, -1.6), (source_x, -1.6))
    _draw_length(axes, r"$D_\mathrm{s}$", (0, -2.3), (source_x, -2.3))
    axes.text(5, -3.1, "Not to scale: these distances do not add", ha="center", color="0.3")

    axes.set(xlim=(-0.9, 12.4), ylim=(-3.3, 4.4))
    axes.set_axis_off()
    return figure


def _draw_angle(axes: Axes, name: str, *, radius: float, slope: float, label_height: float) -> None:
    """An arc around the origin, from the x axis up to a line of this ``slope``.

    ``label_height`` places the ``name``, as a fraction of the line's height at the arc.
    """
    angles = np.linspace(0, np.arctan(slope), 20)
    axes.plot(radius * np.cos(angles), radius * np.sin(angles), "k", linewidth=0.9)
    axes.text(radius + 0.1, radius * slope * label_height, name, va="center")


def _draw_length(
    axes: Axes, label: str, start: tuple[float, float], end: tuple[float, float]
) -> None:
    """A double arrow from ``start`` to ``end``, with a ``label`` in its middle."""
    axes.annotate("", start, end, arrowprops={"arrowstyle": "<->", "color": "0.3"})
    x, y = np.mean([start, end], axis=0)
    ground = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
    axes.text(x, y, label, ha="center", va="center", bbox=ground)


@style.context(STYLE)
def circles(cases: dict[str, tuple[float, complex]]) -> Figure:
    """A round source, dashed, and its image. ``cases`` gives each panel's title, κ and γ."""
    figure = Figure(figsize=(6, 1.9))
    all_axes = figure.subplots(1, len(cases))
    source = np.exp(2j * np.pi * np.linspace(0, 1, 100))
    for axes, (title, (kappa, gamma)) in zip(all_axes, cases.items(), strict=True):
        # The inverse of Eq. (2.6), written for complex positions.
        determinant = (1 - kappa) ** 2 - abs(gamma) ** 2
        image = ((1 - kappa) * source + gamma * source.conj()) / determinant
        axes.fill(image.real, image.imag, color=BLUE, alpha=0.5)
        axes.plot(source.real, source.imag, "k--", linewidth=0.9)
        axes.set(title=title, xlim=(-1.7, 1.7), ylim=(-1.7, 1.7), aspect=1, xticks=[], yticks=[])
    return figure


@style.context(STYLE)
def lensed_field() -> Figure:
    """The images of round sources, and of sources with shapes, around one critical halo."""
    halo = Halo(0j, kappa=1.5, core=0.45, cut=3.0)
    experiment = Experiment(Cluster((halo,)), Grid(17, 17, 0.25), n_galaxies=300)
    fine = experiment.grid.refined(10)
    jacobian = local.jacobian_determinant(*experiment.lens(fine.points))
    cases = {"Round sources": experiment.with_circular_sources(), "Sources with shapes": experiment}

    figure = Figure(figsize=(6, 3.3))
    for axes, (title, case) in zip(figure.subplots(1, 2), cases.items(), strict=True):
        draw_galaxies(axes, case.galaxies(), diameter=0.1)
        drawing.contour(axes, jacobian, fine.x, fine.y, 0, VERMILION, 1.2)  # the critical curves
        axes.set(title=title, xlim=(-2, 2), ylim=(-2, 2), aspect=1, xticks=[], yticks=[])
    return figure


@style.context(STYLE)
def branches(g: float = 0.5) -> Figure:
    """The distortion \\|δ\\| against the reduced shear \\|g\\|, for both parities.

    Two points mark ``g`` and 1/``g``, which have the same distortion: the local degeneracy.
    """

    def distortion(reduced_shear: Array) -> Array:
        return local.distortion(0 * reduced_shear, reduced_shear)  # at κ = 0, γ is g

    figure = Figure(figsize=(5.5, 3.3))
    axes = figure.subplots()
    positive = np.linspace(0, 1, 60)
    negative = np.linspace(1, 4, 120)
    degenerate = np.array([g, 1 / g])
    axes.plot(positive, distortion(positive), color=BLUE, label="positive parity")
    axes.plot(negative, distortion(negative), color=VERMILION, label="negative parity (mirrored)")
    axes.plot(degenerate, distortion(degenerate), "ko:", label="one δ, two lenses")
    axes.annotate("critical curve", (1, 1), (1.7, 1.05), arrowprops={"arrowstyle": "->"})
    axes.set(xlabel="reduced shear |g|", ylabel="distortion |δ|", xlim=(0, 4), ylim=(0, 1.15))
    axes.legend(loc="lower right")
    return figure
