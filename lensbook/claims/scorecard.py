"""Claims, the checks and controls that test them, and the verdicts that follow."""

from dataclasses import dataclass, replace
from html import escape
from typing import Any

import numpy as np
from scipy.special import bdtr, ndtri

from lenscore.physics import Array

VERDICTS = "reproduced", "partly", "not reproduced", "undecided"
MARKS = {"passes": "✓", "fails": "✗", "undecided": "?"}
CONFIDENCE = 0.95
FEWEST = 6  # catalogues: the range of fewer does not hold their median with that confidence


@dataclass(frozen=True, eq=False)
class Check:
    """One measurement over realisations, which passes if it lies from ``low`` to ``high``.

    Numbers are summarised by their median, and yes-or-no outcomes by the fraction of yes.
    ``control`` holds the same measurement where the effect is absent, and ``against`` says what
    that case is; or, without a control, why there is none.
    """

    label: str
    values: Array
    low: float = -np.inf
    high: float = np.inf
    control: Array | None = None
    against: str = ""

    def summary(self) -> tuple[float, float]:
        """The value, and its binomial error or half the range of the central 68% of catalogues."""
        if self.values.dtype == bool:
            share = self.values.mean()
            return float(share), float(np.sqrt(share * (1 - share) / self.values.size))
        low, middle, high = np.percentile(self.values, [16, 50, 84])
        return float(middle), float(high - low) / 2

    def interval(self) -> tuple[float, float]:
        """Where the value would lie with unlimited realisations, at 95% confidence."""
        count = self.values.size
        if self.values.dtype == bool:
            # Wilson's interval; scipy.stats has it too, but is slow to import.
            share, pull = self.values.mean(), ndtri((1 + CONFIDENCE) / 2) ** 2 / count
            half = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
            return (share + pull / 2 - half) / (1 + pull), (share + pull / 2 + half) / (1 + pull)
        # The number of values below the true median is binomial, whatever their distribution.
        skip = max(np.sum(bdtr(np.arange(count), count, 0.5) < (1 - CONFIDENCE) / 2) - 1, 0)
        ordered = np.sort(self.values)
        return float(ordered[skip]), float(ordered[-1 - skip])

    @property
    def outcome(self) -> str:
        """Whether it "passes" or "fails", or is "undecided" as its `interval` holds a limit."""
        low, high = self.interval()
        if self.values.size < FEWEST:
            return "undecided"
        if self.low <= low and high <= self.high:
            return "passes"
        return "fails" if high < self.low or low > self.high else "undecided"

    @property
    def null(self) -> "Check | None":
        """The control, as a check with the same limits."""
        if self.control is None:
            return None
        return replace(self, label=self.against, values=self.control, control=None, against="")

    @property
    def earned(self) -> str:
        """The `outcome`, except that a pass is undecided if the control passes too."""
        hollow = self.null is not None and self.null.outcome == self.outcome == "passes"
        return "undecided" if hollow else self.outcome

    @property
    def passed(self) -> bool:
        """Whether the value meets the criterion."""
        return self.low <= self.summary()[0] <= self.high

    @property
    def criterion(self) -> str:
        """The criterion in words."""
        if np.isinf(self.low):
            return f"≤ {self.high:.3g}"
        return f"≥ {self.low:.3g}" if np.isinf(self.high) else f"{self.low:.3g} to {self.high:.3g}"

    def record(self) -> dict[str, Any]:
        """The check as ``results.json`` holds it."""
        value, scatter = self.summary()
        own = {"measure": self.label, "value": value, "scatter": scatter, "passed": self.passed}
        own |= {"criterion": self.criterion, "interval": self.interval(), "outcome": self.outcome}
        if self.null:
            return own | {"control": self.null.record()}
        return own | ({"no_control": self.against} if self.against else {})

    def in_words(self) -> str:
        """The value, and in brackets the interval that decides."""
        value, low, high = (f"{v:z.3g}" for v in (self.summary()[0], *self.interval()))
        return f"{value} ({low} to {high})".replace("-", "−")


@dataclass(frozen=True)
class Claim:
    """A statement of the paper, its checks, and a ``title`` of a few words."""

    statement: str
    checks: list[Check]
    title: str = ""

    @property
    def verdict(self) -> str:
        """Reproduced if all checks earn a pass. If one fails, partly or not; else undecided."""
        outcomes = {check.earned for check in self.checks}
        if "fails" in outcomes:
            return "partly" if "passes" in outcomes else "not reproduced"
        return "reproduced" if outcomes == {"passes"} else "undecided"

    @property
    def deciding(self) -> Check:
        """The check that sets the verdict: the first that fails, or else the first undecided."""
        return min(self.checks, key=lambda c: ["fails", "undecided", "passes"].index(c.earned))

    def record(self) -> dict[str, Any]:
        """The claim as ``results.json`` holds it."""
        checks = [check.record() for check in self.checks]
        return {"statement": self.statement, "checks": checks, "verdict": self.verdict}


def count(claims: dict[str, Claim]) -> dict[str, int]:
    """The number of claims with each verdict."""
    return {each: sum(claim.verdict == each for claim in claims.values()) for each in VERDICTS}


def headline(claims: dict[str, Claim], realisations: int) -> str:
    """The count of verdicts, as a sentence."""
    if realisations < FEWEST:
        return f"Over {realisations} mock catalogues there are no verdicts: those need {FEWEST}."
    yes, partly, no, open_ = count(claims).values()
    return (
        f"Over {realisations} mock catalogues, {yes} of the paper's {len(claims)} claims are "
        f"reproduced, {partly} partly and {no} not, with {open_} undecided."
    )


def folded_table(claims: dict[str, Claim]) -> str:
    """HTML that opens to show every check, with its interval, its criterion and its control."""
    rows = "<tr><th>The paper says</th><th>We find (95% interval)</th></tr>"
    for claim in claims.values():
        rows += f"<tr><td>{escape(claim.statement)}: <b>{claim.verdict}</b></td><td>"
        for check in claim.checks:
            control = check.against and f"No control: {check.against}."
            if null := check.null:
                control = f"Control, {null.label}: {null.in_words()}, {null.outcome}."
            rows += f"<p>{MARKS[check.earned]} {escape(check.label)}: <b>{check.in_words()}</b>, "
            rows += f"needs {check.criterion}.<br><small>{escape(control)}</small></p>"
        rows += "</td></tr>"
    title = "<summary>Every check and its control</summary>"
    return f'<details class="scorecard">{title}<table class="table">{rows}</table></details>'
