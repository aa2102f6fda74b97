"""Claims, the checks and controls that test them, and the verdicts that follow."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lensbook.claims.estimate import Estimate, estimate
from lenscore.physics import Array

VERDICTS = "reproduced", "partly", "not reproduced", "undecided", "not testable"
FEWEST = 6  # samples: the range of fewer does not hold their median with 95% confidence
ANY = 1e-6  # the limit on a share that a single run meets
#: What a check can earn, the most telling first.
OUTCOMES = "fails", "holds weakly", "undecided", "passes", "not scored"


@dataclass(frozen=True, eq=False)
class Check:
    """One measurement over catalogues or clusters, which passes if it is from ``low`` to ``high``.

    ``values`` has one number, or one yes or no, for each of them; or it is their `Estimate`.
    ``control`` holds the same measurement where the effect is absent, and ``against`` says what
    that case is; or, without a control, why there is none. ``weaker`` holds the limits of a weaker
    word than the paper's. A check that is only shown, and does not count, gives the reason in
    ``aside``, and is ``plotted`` if the verdict would mislead without it. ``of`` says whether the
    values are those of "runs" or of "clusters".
    """

    label: str
    values: Array | Estimate
    low: float = -np.inf
    high: float = np.inf
    control: Array | Estimate | None = None
    against: str = ""
    aside: str = ""
    weaker: tuple[float, float] | None = None
    plotted: bool = False
    of: str = "runs"

    @cached_property
    def estimate(self) -> Estimate:
        """The median or the share, with its interval."""
        return self.values if isinstance(self.values, Estimate) else estimate(self.values)

    def interval(self) -> tuple[float, float]:
        """Where the value would lie with unlimited samples, at 95% confidence."""
        return self.estimate.low, self.estimate.high

    @property
    def outcome(self) -> str:
        """One of `OUTCOMES`. It is "undecided" if the `interval` holds a limit."""
        low, high = self.interval()
        if self.aside:
            return "not scored"
        if self.estimate.catalogues < FEWEST:
            return "undecided"
        if self.low <= low and high <= self.high:
            return "passes"
        if high >= self.low and low <= self.high:
            return "undecided"
        if self.weaker and self.weakened.outcome == "passes":
            return "holds weakly"
        return "fails"

    @property
    def weakened(self) -> "Check":
        """The same check with its ``weaker`` limits, if it has any."""
        low, high = self.weaker or (self.low, self.high)
        return replace(self, low=low, high=high, weaker=None)

    @property
    def null(self) -> "Check | None":
        """The control, as a check with the same limits."""
        if self.control is None:
            return None
        return Check(self.against, self.control, self.low, self.high, aside=self.aside)

    @property
    def earned(self) -> str:
        """The `outcome`, except that a limit is met only if any control surely fails it."""
        if self.outcome == "passes" and self.null and self.null.outcome != "fails":
            return "undecided"
        if self.outcome == "holds weakly" and self.weakened.earned != "passes":
            return "fails"
        return self.outcome

    @property
    def passed(self) -> bool:
        """Whether the value meets the criterion."""
        return self.low <= self.estimate.value <= self.high

    @property
    def tally(self) -> str:
        """How many clusters meet the criterion, in words. It is empty for a check on runs."""
        if self.of != "clusters" or self.aside or isinstance(self.values, Estimate):
            return ""
        meeting = np.sum((self.values >= self.low) & (self.values <= self.high))
        return f"met by {meeting} of {self.estimate.catalogues} clusters"

    @property
    def criterion(self) -> str:
        """The criterion in words."""
        if np.isinf(self.low) and np.isinf(self.high):
            return "none"
        if self.low == ANY:
            return "> 0"
        if np.isinf(self.low):
            return f"≤ {self.high:.3g}"
        if np.isinf(self.high):
            return f"≥ {self.low:.3g}"
        return f"{self.low:.3g} to {self.high:.3g}"

    def record(self) -> dict[str, Any]:
        """The check as ``results.json`` holds it."""
        record = {
            "measure": self.label,
            "value": self.estimate.value,
            "scatter": self.estimate.scatter,
            "passed": self.passed,
            "criterion": self.criterion,
            "interval": self.interval(),
            "outcome": self.outcome,
        }
        if self.of == "clusters":
            record["clusters"] = self.values
        if self.null:
            record["control"] = self.null.record()
        elif self.against or self.aside:
            record["no_control"] = self.against or self.aside
        return record

    def in_words(self, form: str = ".3g") -> str:
        """The value, and in brackets the interval that decides."""
        return self.estimate.in_words(form)


@dataclass(frozen=True)
class Claim:
    """A statement of the paper, its checks, and a ``title`` of a few words.

    ``number`` is its row in the scorecard, and ``section`` the paper's. A claim that tests an item
    of the paper's own summary has that item's number as ``main``.
    """

    statement: str
    checks: list[Check]
    title: str = ""
    number: int = 0
    section: str = ""
    main: int = 0

    @property
    def verdict(self) -> str:
        """One of `VERDICTS`, from what the checks that count have earned."""
        earned = {check.earned for check in self.checks} - {"not scored"}
        if not earned:
            return "not testable"
        if earned == {"passes"}:
            return "reproduced"
        if "holds weakly" in earned or {"passes", "fails"} <= earned:
            return "partly"
        if "fails" in earned:
            return "not reproduced"
        return "undecided"

    @property
    def deciding(self) -> Check:
        """The check that sets the verdict: the first of those with the most telling outcome."""
        return min(self.checks, key=lambda check: OUTCOMES.index(check.earned))

    @property
    def reason(self) -> str:
        """Why the claim is undecided or not testable. It is empty for any other verdict."""
        check = self.deciding
        if self.verdict == "not testable":
            return check.aside
        if self.verdict != "undecided":
            return ""
        if check.estimate.catalogues < FEWEST:
            return f"there are too few {check.of}"
        if check.outcome == "passes":
            return f"the check passes, but its control ({check.against}) does not surely fail"
        if check.weaker and check.weakened.earned == "passes":
            return "the interval holds the limit, although the effect is surely there"
        return "the interval holds the limit"

    def record(self) -> dict[str, Any]:
        """The claim as ``results.json`` holds it."""
        return {
            "number": self.number,
            "title": self.title,
            "statement": self.statement,
            "checks": [check.record() for check in self.checks],
            "verdict": self.verdict,
            "reason": self.reason,
        }


def worst(claims: Iterable[Claim]) -> str:
    """The verdict on a statement that needs all of these claims."""
    order = "not testable", "not reproduced", "partly", "undecided", "reproduced"
    return min((claim.verdict for claim in claims), key=order.index)


def count(claims: dict[str, Claim]) -> dict[str, int]:
    """The number of claims with each verdict."""
    verdicts = [claim.verdict for claim in claims.values()]
    return {verdict: verdicts.count(verdict) for verdict in VERDICTS}


def headline(claims: dict[str, Claim], realisations: int, of: str = "mock catalogues") -> str:
    """The count of verdicts as a sentence, for so many samples ``of`` some kind."""
    if realisations < FEWEST:
        return f"Over {realisations} {of} there are no verdicts: those need {FEWEST}."
    found = count(claims)
    untestable = f" and {found['not testable']} not testable" if found["not testable"] else ""
    return (
        f"Over {realisations:,} {of}, {found['reproduced']} of the {len(claims)} claims that we "
        f"drew from the paper are reproduced, {found['partly']} partly and "
        f"{found['not reproduced']} not, with {found['undecided']} undecided{untestable}."
    )
