"""The book's special charts: how runs of the iteration end, the scorecard, and where it wins."""

import numpy as np
from astropy.table import Table
from matplotlib import colors, style
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from lensbook.claims.scorecard import VERDICTS, Claim
from lenscore.physics import Reconstruction
from lenscore.support.drawing import BLUE, GREEN, ORANGE, STYLE, VERMILION, draw_cells

FORMS = {"stable": "C0-", "periodic": "C2:", "fluctuating": "C1--"}
COLOURS = dict(zip(VERDICTS, (GREEN, ORANGE, VERMILION, BLUE), strict=True))
SYMBOLS = dict(zip(VERDICTS, "osXD", strict=True))
LATE = 16  # the last steps, which are enlarged


@style.context(STYLE)
def endings(runs: list[Reconstruction], n_galaxies: int) -> Figure:
    """χ² at each step, for the first of ``runs`` with each status; below, their ends enlarged."""
    first = {run.status: run for run in reversed(runs)}
    kinds, figure = [kind for kind in FORMS if kind in first], Figure(figsize=(6.2, 5))
    panels = figure.subplot_mosaic([["all"] * len(kinds), [*kinds]], height_ratios=[2, 1])
    for kind in kinds:
        misfit, steps = first[kind].misfit, 1 + np.arange(first[kind].misfit.size)
        panels["all"].plot(steps, misfit, FORMS[kind], label=kind)
        panels[kind].plot(steps[-LATE:], misfit[-LATE:].round(1), FORMS[kind], marker=".")
        panels[kind].set(title=f"{kind}: last steps", xlabel="step n")
        panels[kind].ticklabel_format(useOffset=False)
        panels[kind].locator_params(nbins=4, integer=True)
    panels["all"].axhline(n_galaxies, color="0.6", linewidth=0.8, zorder=0)
    panels["all"].set(xlabel="step n", ylabel="χ²")
    panels["all"].legend()
    return figure


@style.context(STYLE)
def forest(claims: dict[str, Claim]) -> Figure:
    """A row for each claim: the interval of its deciding check, its control's, and its limits.

    The checks have different units, so each row has its own linear scale, with the limit at 0.
    """
    figure = Figure(figsize=(6, 1 + 0.27 * len(claims)))
    axes = figure.subplots()
    for row, claim in enumerate(claims.values()):
        check, colour = claim.deciding, COLOURS[claim.verdict]
        shown = [check, *filter(None, [check.null])]
        points = np.array([[each.summary()[0], *each.interval()] for each in shown])
        # The nearer limit goes to 0, with the passing side to its right.
        limit = min(check.low, check.high, key=lambda edge: abs(edge - points[0, 0]))
        unit = max(np.abs(points - limit).max(), 1e-9) * (1 if limit == check.low else -1)
        axes.barh(row, min((check.high - check.low) / abs(unit), 1.1), 0.86, color="#e2f1e7")
        for n, (value, *ends) in enumerate((points - limit) / unit):
            y, ink = row + 0.3 * n - 0.1, "0.55" if n else colour
            axes.plot(ends, [y, y], color=ink, linewidth=1 if n else 2)
            axes.plot(value, y, "o" if n else SYMBOLS[claim.verdict], color=ink, ms=3 if n else 5)
        text = f"{check.summary()[0]:z.3g}; needs {check.criterion}".replace("-", "−")
        axes.text(1.15, row, text, va="center", fontsize=7.5)
    axes.axvline(0, color="k", linewidth=0.8)
    axes.set_yticks(range(len(claims)), [c.title or n for n, c in claims.items()], fontsize=8.5)
    axes.set_xticks([-0.6, 0, 0.6], ["fails", "limit", "passes"])
    axes.tick_params(length=0, labeltop=True)
    axes.set(xlim=(-1.1, 1.1), ylim=(len(claims) - 0.4, -0.6))
    keys = [Line2D([], [], color=COLOURS[v], marker=SYMBOLS[v], label=v) for v in VERDICTS]
    keys.append(Line2D([], [], color="0.55", marker="o", ms=3, lw=1, label="control"))
    figure.legend(handles=keys, loc="outside upper center", ncols=5, columnspacing=1, fontsize=8.5)
    return figure


@style.context(STYLE)
def ratio_maps(
    panels: dict[str, Table],
    column: str,
    across: int,
    band: tuple[float, float] | None = None,
) -> Figure:
    """Each table's ``column`` and its error over core radius and peak κ.

    A box marks the stand-in's cell, and a bar above the cells a ``band`` of core radii.
    """
    low = min(0.3, *(table[column].min() for table in panels.values()))
    down, norm = len(panels) // across, colors.LogNorm(low, 1 / low)
    figure = Figure(figsize=(1 + 3.3 * across, 0.3 + 2.9 * down))
    every = figure.subplots(down, across, squeeze=False).flat
    for axes, (title, table) in zip(every, panels.items(), strict=True):
        cores, x = np.unique(table["core_radius"], return_inverse=True)
        peaks, y = np.unique(table["kappa_peak"], return_inverse=True)
        values, errors = np.full((2, peaks.size, cores.size), np.nan)
        values[y, x], errors[y, x] = table[column], table[f"{column}_error"]
        image = draw_cells(axes, values, errors, "RdBu_r", norm, ".2f")
        for row, place in np.argwhere(np.outer(peaks == 1.5, cores == 0.45)):
            axes.add_patch(Rectangle((place - 0.5, row - 0.5), 1, 1, fill=False, lw=2))
        if band:
            ends = np.interp(band, cores, range(cores.size), left=-0.3)
            axes.plot(ends, [peaks.size - 0.4] * 2, color=GREEN, lw=5, solid_capstyle="butt")
            axes.set_ylim(top=peaks.size - 0.3)
        axes.set_xticks(range(cores.size), [f"{core:g}′" for core in cores])
        axes.set_yticks(range(peaks.size), [f"{peak:g}" for peak in peaks])
        axes.set(title=title, xlabel="core radius", ylabel="peak κ")
    ticks = [tick for tick in (0.03, 0.1, 0.3, 0.5, 1, 2, 3, 10, 30) if low <= tick <= 1 / low]
    bar = figure.colorbar(image, ax=figure.axes, ticks=ticks, format="%g", aspect=30)
    bar.set_label("core error / the linear map's")
    bar.minorticks_off()
    return figure
