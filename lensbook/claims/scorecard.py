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
#: The fewest catalogues that can decide a check. With fewer, even the whole range of their values
#: holds the true median with less than `CONFIDENCE`.
FEWEST = 6


@dataclass(frozen=True, eq=False)
class Check:
    """One measurement over mock catalogues, which passes if it lies from ``low`` to ``high``.

    ``values`` has an entry for each catalogue. Numbers are summarised by their median, and
    yes-or-no outcomes by the fraction of yes. ``control`` holds the same measurement in a case
    where the effect is absent, and ``against`` names that case. Without a control, ``against``
    says why there is none.
    """

    label: str
    values: Array
    low: float = -np.inf
    high: float = np.inf
    control: Array | None = None
    against: str = ""

    def summary(self) -> tuple[float, float]:
        """The check's value and its scatter.

        For numbers, these are the median and half the range of the central 68% of catalogues. For
        yes-or-no outcomes, they are the fraction of yes and its binomial error.
        """
        if self.values.dtype == bool:
            share = self.values.mean()
            binomial_error = np.sqrt(share * (1 - share) / self.values.size)
            return float(share), float(binomial_error)
        low, median, high = np.percentile(self.values, [16, 50, 84])
        return float(median), float(high - low) / 2

    def interval(self) -> tuple[float, float]:
        """The 95% confidence interval of the value that unlimited catalogues would give."""
        if self.values.dtype == bool:
            return _wilson_interval(self.values)
        return _median_interval(self.values)

    @property
    def outcome(self) -> str:
        """One of "passes", "fails" and "undecided".

        A check passes if its whole `interval` is within the limits, and fails if none of it is. It
        is undecided if the interval straddles a limit, or with fewer than `FEWEST` catalogues.
        """
        start, end = self.interval()
        if self.values.size < FEWEST:
            return "undecided"
        if self.low <= start and end <= self.high:
            return "passes"
        if end < self.low or start > self.high:
            return "fails"
        return "undecided"

    @property
    def null(self) -> "Check | None":
        """The control, as a check with the same limits; None if there is no control."""
        if self.control is None:
            return None
        return replace(self, label=self.against, values=self.control, control=None, against="")

    @property
    def earned(self) -> str:
        """The `outcome`, except that a pass is undecided if the control passes too."""
        outcome = self.outcome
        control = self.null
        if outcome == "passes" and control is not None and control.outcome == "passes":
            return "undecided"
        return outcome

    @property
    def passed(self) -> bool:
        """Whether the value itself is within the limits, whatever its interval."""
        value, _ = self.summary()
        return self.low <= value <= self.high

    @property
    def criterion(self) -> str:
        """The limits as text, such as "≤ 0.5" or "0.95 to 1.05"."""
        if np.isinf(self.low):
            return f"≤ {self.high:.3g}"
        if np.isinf(self.high):
            return f"≥ {self.low:.3g}"
        return f"{self.low:.3g} to {self.high:.3g}"

    def record(self) -> dict[str, Any]:
        """The check as ``results.json`` holds it."""
        value, scatter = self.summary()
        record: dict[str, Any] = {
            "measure": self.label,
            "value": value,
            "scatter": scatter,
            "passed": self.passed,
            "criterion": self.criterion,
            "interval": self.interval(),
            "outcome": self.outcome,
        }
        control = self.null
        if control is not None:
            record["control"] = control.record()
        elif self.against:
            record["no_control"] = self.against
        return record

    def in_words(self) -> str:
        """The value as text, with its `interval` in brackets."""
        value, _ = self.summary()
        start, end = self.interval()
        return f"{value:z.3g} ({start:z.3g} to {end:z.3g})".replace("-", "−")


def _wilson_interval(outcomes: Array) -> tuple[float, float]:
    """Wilson's score interval for the fraction of true ``outcomes``.

    scipy.stats has it too, but is slow to import.
    """
    share = outcomes.mean()
    z_score = ndtri((1 + CONFIDENCE) / 2)
    z2_over_n = z_score**2 / outcomes.size
    centre = share + z2_over_n / 2
    half_width = np.sqrt(z2_over_n * share * (1 - share) + z2_over_n**2 / 4)
    return (centre - half_width) / (1 + z2_over_n), (centre + half_width) / (1 + z2_over_n)


def _median_interval(values: Array) -> tuple[float, float]:
    """A confidence interval for the median, between two of the sorted ``values``.

    The number of values below the true median is binomial, whatever their distribution. With fewer
    than `FEWEST` values the interval is their whole range, and has less than `CONFIDENCE`.
    """
    size = values.size
    # Entry k is the chance that the true median lies below the sorted value of index k.
    chance_below = bdtr(np.arange(size), size, 0.5)
    n_safe_ends = np.sum(chance_below < (1 - CONFIDENCE) / 2)
    n_trimmed = max(n_safe_ends - 1, 0)  # from each end
    ordered = np.sort(values)
    return float(ordered[n_trimmed]), float(ordered[-1 - n_trimmed])


@dataclass(frozen=True)
class Claim:
    """A statement of the paper, its checks, and a ``title`` of a few words."""

    statement: str
    checks: list[Check]
    title: str = ""

    @property
    def verdict(self) -> str:
        """One of `VERDICTS`, from the outcomes that the checks have `Check.earned`.

        A claim is "reproduced" if all its checks pass. If any fails, it is "partly" reproduced
        when another passes, and "not reproduced" when none does. Otherwise it is "undecided".
        """
        outcomes = {check.earned for check in self.checks}
        if "fails" in outcomes:
            return "partly" if "passes" in outcomes else "not reproduced"
        return "reproduced" if outcomes == {"passes"} else "undecided"

    @property
    def deciding(self) -> Check:
        """The check that sets the verdict: the first failed, else undecided, else passed one."""
        worst_first = ["fails", "undecided", "passes"]
        return min(self.checks, key=lambda check: worst_first.index(check.earned))

    def record(self) -> dict[str, Any]:
        """The claim as ``results.json`` holds it."""
        checks = [check.record() for check in self.checks]
        return {"statement": self.statement, "checks": checks, "verdict": self.verdict}


def count(claims: dict[str, Claim]) -> dict[str, int]:
    """The number of claims with each verdict."""
    verdicts = [claim.verdict for claim in claims.values()]
    return {verdict: verdicts.count(verdict) for verdict in VERDICTS}


def headline(claims: dict[str, Claim], realisations: int) -> str:
    """The count of verdicts, as a sentence."""
    if realisations < FEWEST:
        return f"Over {realisations} mock catalogues there are no verdicts: those need {FEWEST}."
    reproduced, partly, not_reproduced, undecided = count(claims).values()
    return (
        f"Over {realisations} mock catalogues, {reproduced} of the paper's {len(claims)} claims "
        f"are reproduced, {partly} partly and {not_reproduced} not, with {undecided} undecided."
    )


def folded_table(claims: dict[str, Claim]) -> str:
    """HTML that opens to show every check, with its interval, its criterion and its control."""
    title = "<summary>Every check and its control</summary>"
    header = "<tr><th>The paper says</th><th>We find (95% interval)</th></tr>"
    rows = "".join(_claim_row(claim) for claim in claims.values())
    table = f'<table class="table">{header}{rows}</table>'
    return f'<details class="scorecard">{title}{table}</details>'


def _claim_row(claim: Claim) -> str:
    """One row of `folded_table`: the statement and its verdict, beside the checks."""
    checks = "".join(_check_paragraph(check) for check in claim.checks)
    return f"<tr><td>{escape(claim.statement)}: <b>{claim.verdict}</b></td><td>{checks}</td></tr>"


def _check_paragraph(check: Check) -> str:
    """One check as HTML, with its control in small type below."""
    control = check.null
    if control is not None:
        note = f"Control, {control.label}: {control.in_words()}, {control.outcome}."
    elif check.against:
        note = f"No control: {check.against}."
    else:
        note = ""
    return (
        f"<p>{MARKS[check.earned]} {escape(check.label)}: <b>{check.in_words()}</b>, "
        f"needs {check.criterion}.<br><small>{escape(note)}</small></p>"
    )
