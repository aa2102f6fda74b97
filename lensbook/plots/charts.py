"""Charts of how the iteration ends, of the scorecard, and of where the nonlinear method wins."""

import numpy as np
from astropy.table import Table
from matplotlib import colors, style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from lensbook.claims.scorecard import VERDICTS, Claim
from lenscore.physics import Array, Reconstruction
from lenscore.support.drawing import BLUE, GREEN, ORANGE, STYLE, VERMILION, draw_cells

#: The matplotlib format of a run's curve, by its status.
FORMS = {"stable": "C0-", "periodic": "C2:", "fluctuating": "C1--"}
#: The colour and the marker of each verdict.
COLOURS = dict(zip(VERDICTS, (GREEN, ORANGE, VERMILION, BLUE), strict=True))
SYMBOLS = dict(zip(VERDICTS, "osXD", strict=True))
LATE = 16  # the number of last steps that `endings` enlarges

_CONTROL_GREY = "0.55"
_PASSING_GREEN = "#e2f1e7"
_ROW_REACH = 1.1  # a row of `forest` runs from minus this to plus this
# The cell of `ratio_maps` that holds the stand-in for the paper's cluster.
_STAND_IN_PEAK = 1.5
_STAND_IN_CORE = 0.45  # arcminutes


@style.context(STYLE)
def endings(runs: list[Reconstruction], n_galaxies: int) -> Figure:
    """χ² at each step, for the first stable, periodic and fluctuating run among ``runs``.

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
def forest(claims: dict[str, Claim]) -> Figure:
    """A forest plot, with a row for each claim.

    A row shows the value and interval of the claim's deciding check, those of its control in grey,
    and the passing range in green. The checks have different units, so each row has its own linear
    scale, with the limit at 0.
    """
    figure = Figure(figsize=(6, 1 + 0.27 * len(claims)))
    axes = figure.subplots()
    for row, claim in enumerate(claims.values()):
        _draw_claim(axes, row, claim)

    axes.axvline(0, color="k", linewidth=0.8)
    titles = [claim.title or name for name, claim in claims.items()]
    axes.set_yticks(range(len(claims)), titles, fontsize=8.5)
    axes.set_xticks([-0.6, 0, 0.6], ["fails", "limit", "passes"])
    axes.tick_params(length=0, labeltop=True)
    axes.set(xlim=(-_ROW_REACH, _ROW_REACH), ylim=(len(claims) - 0.4, -0.6))

    keys = [
        Line2D([], [], color=COLOURS[verdict], marker=SYMBOLS[verdict], label=verdict)
        for verdict in VERDICTS
    ]
    keys.append(Line2D([], [], color=_CONTROL_GREY, marker="o", ms=3, lw=1, label="control"))
    figure.legend(handles=keys, loc="outside upper center", ncols=5, columnspacing=1, fontsize=8.5)
    return figure


def _draw_claim(axes: Axes, row: int, claim: Claim) -> None:
    """One row of `forest`."""
    check = claim.deciding
    control = check.null
    value = check.summary()[0]
    shown = [check] if control is None else [check, control]
    # For the check and its control: the value, and the two ends of the interval.
    points = np.array([[each.summary()[0], *each.interval()] for each in shown])

    # The nearer limit goes to 0, with the passing side to its right and the farthest point at ±1.
    limit = min(check.low, check.high, key=lambda edge: abs(edge - value))
    reach = max(np.abs(points - limit).max(), 1e-9)
    unit = reach if limit == check.low else -reach
    scaled = (points - limit) / unit

    passing_width = min((check.high - check.low) / reach, _ROW_REACH)
    axes.barh(row, passing_width, 0.86, color=_PASSING_GREEN)
    colour = COLOURS[claim.verdict]
    symbol = SYMBOLS[claim.verdict]
    _draw_interval(axes, scaled[0], row - 0.1, colour, symbol, linewidth=2, markersize=5)
    if control is not None:
        y = row + 0.3 - 0.1  # 0.3 below the check
        _draw_interval(axes, scaled[1], y, _CONTROL_GREY, "o", linewidth=1, markersize=3)

    text = f"{value:z.3g}; needs {check.criterion}".replace("-", "−")
    axes.text(1.15, row, text, va="center", fontsize=7.5)


def _draw_interval(
    axes: Axes,
    points: Array,
    y: float,
    colour: str,
    symbol: str,
    *,
    linewidth: float,
    markersize: float,
) -> None:
    """A level line with a marker on it. ``points`` are the marker's x, and the line's two ends."""
    value, start, end = points
    axes.plot([start, end], [y, y], color=colour, linewidth=linewidth)
    axes.plot(value, y, symbol, color=colour, ms=markersize)


@style.context(STYLE)
def ratio_maps(
    panels: dict[str, Table],
    column: str,
    across: int,
    band: tuple[float, float] | None = None,
) -> Figure:
    """A panel for each titled table, showing its ``column`` against core radius and peak κ.

    The tables are like `lensbook.studies.regimes.full_grid`, with the errors of ``column`` in
    ``{column}_error``. There are ``across`` panels in a row, on one logarithmic colour scale that
    is centred on 1. A box marks the stand-in's cell, and a bar above the cells marks a ``band`` of
    core radii, in arcminutes.
    """
    lowest = min(0.3, *(table[column].min() for table in panels.values()))
    highest = 1 / lowest
    norm = colors.LogNorm(lowest, highest)

    down = len(panels) // across
    figure = Figure(figsize=(1 + 3.3 * across, 0.3 + 2.9 * down))
    all_axes = figure.subplots(down, across, squeeze=False).flat
    for axes, (title, table) in zip(all_axes, panels.items(), strict=True):
        image = _draw_ratios(axes, table, column, norm, band)
        axes.set(title=title, xlabel="core radius", ylabel="peak κ")

    ticks = [tick for tick in (0.03, 0.1, 0.3, 0.5, 1, 2, 3, 10, 30) if lowest <= tick <= highest]
    bar = figure.colorbar(image, ax=figure.axes, ticks=ticks, format="%g", aspect=30)
    bar.set_label("core error / the linear map's")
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
