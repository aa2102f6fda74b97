"""Claims, the criteria that test them, and the verdicts that follow."""

from dataclasses import dataclass

import numpy as np

from lenscore.physics import Array

VERDICTS = "reproduced", "partly", "not reproduced"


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
        """Reproduced if every check passes, partly if some do, and otherwise not."""
        passed = [check.passed for check in self.checks]
        return VERDICTS[0 if all(passed) else 1 if any(passed) else 2]
