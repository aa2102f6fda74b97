"""Claims, the criteria that test them, and the verdicts that follow."""

from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr, ndtri

from lenscore.physics import Array

VERDICTS = "reproduced", "partly", "not reproduced", "undecided"
MARKS = {"passes": "✓", "fails": "✗", "undecided": "?"}
CONFIDENCE = 0.95


@dataclass(frozen=True, eq=False)
class Check:
    """One measurement over realisations, which passes if it lies from ``low`` to ``high``.

    Numbers are summarised by their median and half their central 68% range. Yes-or-no outcomes
    are summarised by the fraction of yes and its binomial error.
    """

    label: str
    values: Array
    low: float = -np.inf
    high: float = np.inf

    def summary(self) -> tuple[float, float]:
        """The value and its scatter."""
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
        if self.low <= low and high <= self.high:
            return "passes"
        return "fails" if high < self.low or low > self.high else "undecided"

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


@dataclass(frozen=True)
class Claim:
    """A statement of the paper, and its checks."""

    statement: str
    checks: list[Check]

    @property
    def verdict(self) -> str:
        """Reproduced if all checks pass. If one fails, partly or not; otherwise undecided."""
        outcomes = {check.outcome for check in self.checks}
        if "fails" in outcomes:
            return "partly" if "passes" in outcomes else "not reproduced"
        return "reproduced" if outcomes == {"passes"} else "undecided"


class Scorecard(dict[str, Claim]):
    """Claims by name, written down one after another, each followed by its checks."""

    def claim(self, name: str, statement: str) -> None:
        """Begin a claim."""
        self[name] = Claim(statement, [])

    def check(self, label: str, values: Array, low: float = -np.inf, high: float = np.inf) -> None:
        """Add a `Check` to the latest claim."""
        next(reversed(self.values())).checks.append(Check(label, values, low, high))


def headline(claims: dict[str, Claim], realisations: int) -> str:
    """The count of verdicts, as a sentence."""
    verdicts = [claim.verdict for claim in claims.values()]
    yes, partly, no, open_ = map(verdicts.count, VERDICTS)
    return (
        f"Over {realisations} mock catalogues, {yes} of the paper's {len(claims)} claims are "
        f"reproduced, {partly} partly and {no} not, with {open_} undecided."
    )
