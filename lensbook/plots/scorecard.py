"""The scorecard as a plot, in one narrow column that can be read on a phone."""

import textwrap
from dataclasses import dataclass

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lensbook.claims.scorecard import VERDICTS, Check, Claim
from lenscore.support.drawing import BLUE, STYLE

#: Dark enough for text on white. The words beside them carry the same information.
COLOURS = dict(zip(VERDICTS, ("#007a59", "#9a6a00", "#b84a00", BLUE, "0.35"), strict=True))
WIDTH = 3.9  # inches; on a phone, 9 points are then about 12 pixels

_LINE = 0.165  # inches from one line of text to the next
_MARGIN = 0.06
_LETTERS = 55  # that fit on a line of plain text
_BOLD_LETTERS = 46
_CONTROL_GREY = "0.45"
_PASSING_GREEN = "#cfe9d9"
_KEY = (
    "● our value, with its 95% interval, also in brackets. | one cluster, if there are several. "
    "Green passes. ○ a control: the same measure on a case without the effect, which must fail "
    "for a pass to count. ★ in the paper's summary."
)


@style.context(STYLE)
def forest(claims: dict[str, Claim]) -> Figure:
    """The claims under their sections' headings, each with its number, title and verdict.

    Under a claim stand the checks that explain its verdict: what each measures, its value with the
    95% interval, and what it needs. A bar shows the same on the check's own scale, with the passing
    range in green and any control, which is named below it, in grey. A star marks the claims of the
    paper's summary.
    """
    figure = Figure()
    figure.set_layout_engine("none")
    page = _Page(figure.add_axes((0, 0, 1, 1)))
    page.write(_KEY, size=8, colour=_CONTROL_GREY)
    page.depth += 0.08
    section = ""
    checks = [check for claim in claims.values() for check in claim.checks]
    runs = int(np.median([check.estimate.catalogues for check in checks]))
    for name, claim in claims.items():
        if claim.section != section:
            section = claim.section
            page.write(section, size=11, weight="bold")
        _draw_claim(page, name, claim, runs)
    page.axes.set(xlim=(0, WIDTH), ylim=(page.depth + _MARGIN, 0))
    page.axes.set_axis_off()
    figure.set_size_inches(WIDTH, page.depth + _MARGIN)
    return figure


@dataclass
class _Page:
    """Axes that are measured in inches from the top left, and filled line by line to ``depth``."""

    axes: Axes
    depth: float = _MARGIN

    def write(self, text: str, size: float = 9, weight: str = "normal", colour: str = "k") -> None:
        for line in textwrap.wrap(text, _BOLD_LETTERS if weight == "bold" else _LETTERS):
            self.depth += _LINE * size / 9
            self.axes.text(_MARGIN, self.depth, line, size=size, weight=weight, color=colour)


def _draw_claim(page: _Page, name: str, claim: Claim, runs: int) -> None:
    """One row. A check that uses fewer than all the ``runs`` says how many."""
    page.depth += 0.1
    page.axes.axhline(page.depth, color="0.8", linewidth=0.6)
    page.depth += 0.03
    number = f"{claim.number}. " if claim.number else ""
    star = " ★" if claim.main else ""
    page.write(f"{number}{claim.title or name}{star}", weight="bold")
    colour = COLOURS[claim.verdict]
    page.write(claim.verdict.capitalize(), weight="bold", colour=colour)
    for check in _telling(claim):
        page.depth += 0.02
        used = check.estimate.catalogues
        selection = f" ({used} of {runs} {check.of})" if used < runs else ""
        page.write(f"{check.label}{selection}:")
        if check.aside:
            why = f"; not scored, as {check.aside}" if check.plotted else ""
            page.write(f"{check.in_words()}{why}")
            continue
        criterion = check.criterion.replace("-", "−")
        page.write(f"{check.in_words()}; needs {criterion}: {check.earned}")
        if check.tally:
            page.write(f"The limit is {check.tally}.", size=8, colour=_CONTROL_GREY)
        if used:
            _draw_bar(page, check)
        if check.null:
            page.write(f"○ Control: {check.against}", size=8, colour=_CONTROL_GREY)
            page.depth += 0.04
    if claim.reason:
        page.write(f"{claim.reason[0].upper()}{claim.reason[1:]}.", colour=colour)


def _telling(claim: Claim) -> list[Check]:
    """Every scored check if all pass, or else the deciding one and the last that passes.

    The checks that are marked as ``plotted`` are shown too.
    """
    if claim.verdict == "not testable":
        return claim.checks[:2]
    if claim.verdict == "reproduced":
        return [check for check in claim.checks if check.plotted or not check.aside]
    passing = [check for check in claim.checks if check.earned == "passes"]
    shown = [claim.deciding, *passing[-1:]]
    return [check for check in claim.checks if check.plotted or check in shown]


def _draw_bar(page: _Page, check: Check) -> None:
    """One check on a linear scale that holds its interval, its control's and its limits."""
    limits = [limit for limit in (check.low, check.high) if np.isfinite(limit)]
    control = check.null if check.null and check.null.estimate.catalogues else None
    clusters = check.values if check.of == "clusters" else np.empty(0)
    clusters = np.array(clusters)[np.isfinite(clusters)]
    marks = [*limits, *clusters, *check.interval(), *(control.interval() if control else ())]
    padding = max(0.15 * np.ptp(marks), 0.05 * np.abs(marks).max(), 1e-9)
    scale = [min(marks) - padding, max(marks) + padding]

    def place(value: float) -> float:
        return float(np.interp(value, scale, [_MARGIN, WIDTH - _MARGIN]))

    axes = page.axes
    y = page.depth + 0.13
    axes.fill_between([_MARGIN, WIDTH - _MARGIN], y - 0.06, y + 0.06, color="0.95", lw=0)
    passing = [place(check.low), place(check.high)]
    axes.fill_between(passing, y - 0.06, y + 0.06, color=_PASSING_GREEN, lw=0)
    for limit in limits:
        axes.plot([place(limit)] * 2, [y - 0.06, y + 0.06], color="k", linewidth=0.8)
        label = f"{limit:.3g}".replace("-", "−")
        axes.text(place(limit), y + 0.18, label, size=7.5, ha="center")
    axes.plot([place(each) for each in clusters], [y] * clusters.size, "|", color=BLUE, ms=9)
    for each, colour, fill in (control, _CONTROL_GREY, "w"), (check, "k", "k"):
        if each:
            ends = [place(end) for end in each.interval()]
            axes.plot(ends, [y, y], color=colour, linewidth=1.5)
            axes.plot(place(each.estimate.value), y, "o", color=colour, mfc=fill, ms=5)
    page.depth += 0.3
