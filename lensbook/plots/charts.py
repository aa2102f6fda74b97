"""Charts of how the iteration ends, how clusters differ, and where the nonlinear method wins."""

import numpy as np
from astropy.table import Table
from matplotlib import colors, style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Rectangle

from lensbook.claims.scorecard import Check
from lensbook.plots.scorecard import forest as forest
from lenscore.physics import Array, Reconstruction
from lenscore.support.drawing import GREEN, STYLE, Curve, draw_cells, draw_curves

#: The matplotlib format of a run's curve, by its status.
FORMS = {"stable": "C0-", "periodic": "C2:", "fluctuating": "C1--", "diverged": "C3-."}
LATE = 16  # the number of last steps that `endings` enlarges

# The cell of `ratio_maps` that holds the stand-in for the paper's cluster.
_STAND_IN_PEAK = 1.5
_STAND_IN_CORE = 0.45  # arcminutes


@style.context(STYLE)
def endings(runs: list[Reconstruction], n_galaxies: int) -> Figure:
    """χ² at each step, for the first run with each status among ``runs``.

    A grey line marks χ² = ``n_galaxies``. The panels below enlarge each run's last steps.
    """
    first_run: dict[str, Reconstruction] = {}
    for run in runs:
        first_run.setdefault(run.status, run)
    statuses = [status for status in FORMS if status in first_run]

    figure = Figure(figsize=(6.2, 5))
    panels = figure.subplot_mosaic([["all"] * len(statuses), [*statuses]], height_ratios=[2, 1])
    whole = panels["all"]
    for status in statuses:
        misfit = first_run[status].misfit
        steps = 1 + np.arange(misfit.size)
        whole.plot(steps, misfit, FORMS[status], label=status)

        enlarged = panels[status]
        enlarged.plot(steps[-LATE:], misfit[-LATE:].round(1), FORMS[status], marker=".")
        enlarged.set(title=f"{status}: last steps", xlabel="step n")
        enlarged.ticklabel_format(useOffset=False)
        enlarged.locator_params(nbins=4, integer=True)
    whole.axhline(n_galaxies, color="0.6", linewidth=0.8, zorder=0)
    whole.set(xlabel="step n", ylabel="χ²")
    whole.legend()
    return figure


@style.context(STYLE)
def spread(panels: dict[str, tuple[Array, Check, Check]]) -> Figure:
    """A strip for each titled measure, on a scale of its own.

    Each holds the values of the simulated lenses as ``[cluster, view]``, the check on all the
    clusters, and the same check on the stand-in. The range that passes is green.
    """
    figure = Figure(figsize=(4.6, 0.6 + 0.95 * len(panels)))
    for axes, (title, checks) in zip(figure.subplots(len(panels)), panels.items(), strict=True):
        views, check, stand_in = checks
        heights = np.linspace(1, 0, len(views))
        axes.plot(views.T, np.tile(heights, (views.shape[1], 1)), ".-", color="0.7", lw=0.6, ms=3)
        axes.plot(np.array(check.values), heights, "C0o", ms=3.5, label="a cluster")
        axes.plot([], [], ".-", color="0.7", lw=0.6, label="its three views")
        axes.plot(stand_in.estimate.value, -0.3, "C1D", ms=4, label="the stand-in")
        if not check.aside:
            limits = [each for each in (check.low, check.high) if np.isfinite(each)]
            axes.plot(limits, [0] * len(limits), alpha=0)  # so that the axis reaches them
            ends = axes.get_xlim()
            axes.axvspan(*np.clip([check.low, check.high], *ends), color=GREEN, alpha=0.15, lw=0)
            axes.set_xlim(ends)
        axes.set(yticks=[], ylim=(-0.5, 1.15))
        axes.set_title(title, loc="left", size=9, pad=3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


@style.context(STYLE)
def logarithmic(xlabel: str, ylabel: str, lines: list[Curve], level: float | None = None) -> Figure:
    """Curves with a logarithmic y axis. A grey line marks ``level``."""
    figure = Figure(figsize=(4.6, 3.5))
    axes = figure.subplots()
    draw_curves(axes, xlabel, ylabel, lines, level)
    axes.set_yscale("log")
    return figure


@style.context(STYLE)
def ratio_maps(
    panels: dict[str, Table],
    column: str | list[str],
    across: int,
    band: tuple[float, float] | None = None,
) -> Figure:
    """A panel for each titled table, showing its ``column`` against core radius and peak κ.

    The tables are like `lensbook.studies.regimes.full_grid`, with the errors of ``column`` in
    ``{column}_error``. A list gives each panel a column of its own. There are ``across`` panels in
    a row, on one logarithmic colour scale that is centred on 1. A box marks the stand-in's cell,
    and a bar above the cells marks a ``band`` of core radii, in arcminutes.
    """
    columns = [column] * len(panels) if isinstance(column, str) else column
    shown = zip(panels.values(), columns, strict=True)
    lowest = min(0.3, *(table[name].min() for table, name in shown))
    highest = 1 / lowest
    norm = colors.LogNorm(lowest, highest)

    down = len(panels) // across
    is_column = across == 1  # narrow, with the colour bar below, so that a phone can show it
    size = (3.8, 0.7 + 2.3 * down) if is_column else (1 + 3.3 * across, 0.3 + 2.9 * down)
    figure = Figure(figsize=size)
    all_axes = figure.subplots(down, across, squeeze=False).flat
    for axes, (title, table), name in zip(all_axes, panels.items(), columns, strict=True):
        image = _draw_ratios(axes, table, name, norm, band)
        axes.set(title=title, xlabel="core radius", ylabel="peak κ")

    round_ratios = (0.3, 0.5, 1, 2, 3) if highest < 10 else (0.03, 0.1, 0.3, 1, 3, 10, 30)
    ticks = [ratio for ratio in round_ratios if lowest <= ratio <= highest]
    side = "bottom" if is_column else "right"
    bar = figure.colorbar(
        image, ax=figure.axes, ticks=ticks, format="%g", aspect=30, location=side, pad=0.02
    )
    bar.set_label("error ÷ the linear map's")
    bar.minorticks_off()
    return figure


def _draw_ratios(
    axes: Axes,
    table: Table,
    column: str,
    norm: colors.Normalize,
    band: tuple[float, float] | None,
) -> AxesImage:
    """One panel of `ratio_maps`. Returns its image, for the colour bar."""
    cores, core_index = np.unique(table["core_radius"], return_inverse=True)
    peaks, peak_index = np.unique(table["kappa_peak"], return_inverse=True)
    values = np.full((peaks.size, cores.size), np.nan)
    errors = np.full((peaks.size, cores.size), np.nan)
    values[peak_index, core_index] = table[column]
    errors[peak_index, core_index] = table[f"{column}_error"]
    image = draw_cells(axes, values, errors, "RdBu_r", norm, ".2f")

    is_stand_in = np.outer(peaks == _STAND_IN_PEAK, cores == _STAND_IN_CORE)
    for y, x in np.argwhere(is_stand_in):
        axes.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, fill=False, lw=2))
    if band:
        ends = np.interp(band, cores, range(cores.size), left=-0.3)  # from arcminutes to cells
        axes.plot(ends, [peaks.size - 0.4] * 2, color=GREEN, lw=5, solid_capstyle="butt")
        axes.set_ylim(top=peaks.size - 0.3)
    axes.set_xticks(range(cores.size), [f"{core:g}′" for core in cores])
    axes.set_yticks(range(peaks.size), [f"{peak:g}" for peak in peaks])
    return image
