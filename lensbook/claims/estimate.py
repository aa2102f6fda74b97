"""The summary of one measurement over an ensemble of catalogues, with its interval."""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, ndtri

from lenscore.physics import Array

CONFIDENCE = 0.95


class Estimate(NamedTuple):
    """A median or a share, over so many ``catalogues``.

    With unlimited catalogues the ``value`` would lie from ``low`` to ``high``, at 95% confidence.
    ``scatter`` is half the range of the central 68% of catalogues, or a share's binomial error.
    """

    value: float
    low: float
    high: float
    scatter: float
    catalogues: int

    def in_words(self, form: str = ".3g") -> str:
        """The value, and in brackets its interval, each in the given format."""
        if not self.catalogues:
            return "not defined in any run"
        value, low, high = (f"{number:z{form}}" for number in (self.value, self.low, self.high))
        interval = "no spread" if self.low == self.high else f"{low} to {high}"
        return f"{value} ({interval})".replace("-", "−")


def estimate(values: Array) -> Estimate:
    """The median of numbers, or the share of yes among yes-or-no outcomes, one per catalogue.

    A catalogue in which the number is not defined has NaN, and is left out.
    """
    defined = values[~np.isnan(values)]
    if not defined.size:
        return Estimate(np.nan, np.nan, np.nan, np.nan, 0)
    return _share(defined) if values.dtype == bool else _median(defined)


def _share(outcomes: Array) -> Estimate:
    """With Wilson's interval. scipy.stats has that too, but is slow to import."""
    count = outcomes.size
    share = float(outcomes.mean())
    variance = share * (1 - share)
    pull = ndtri((1 + CONFIDENCE) / 2) ** 2 / count
    half_width = np.sqrt(pull * variance + pull**2 / 4)
    low = (share + pull / 2 - half_width) / (1 + pull)
    high = (share + pull / 2 + half_width) / (1 + pull)
    return Estimate(share, max(float(low), 0), float(high), float(np.sqrt(variance / count)), count)


def _median(values: Array) -> Estimate:
    """The number of values below the true median is binomial, whatever their distribution."""
    count = values.size
    in_lower_tail = bdtr(np.arange(count), count, 0.5) < (1 - CONFIDENCE) / 2
    skipped = max(in_lower_tail.sum() - 1, 0)
    ordered = np.sort(values)
    below, median, above = np.percentile(values, [16, 50, 84])
    low = float(ordered[skipped])
    high = float(ordered[-1 - skipped])
    return Estimate(float(median), low, high, float(above - below) / 2, count)
