"""Joins measurements to the words and limits in ``claims.toml``; and measures that claims share."""

import tomllib
from dataclasses import replace
from importlib.resources import files
from typing import Any

import numpy as np
from scipy import ndimage

from lensbook.claims.scorecard import Check, Claim
from lensbook.studies.paper import WIDE_WINDOW
from lenscore.experiment.measures import residual
from lenscore.experiment.observation import Experiment
from lenscore.physics import Array, local

#: For each of a claim's checks: its value in each catalogue, or a pair of that and its control's.
Results = list[Any]
CLAIMS = tomllib.loads((files(__package__) / "claims.toml").read_text("utf-8"))
PAIRED = "it is itself a comparison with the case without the effect"
NOT_CRITICAL = "the claim is about a critical lens, and on its grid this one is not critical"
CONTOURED = 0.2 / 1.5, 0.8 / 1.5  # the paper's contours in the core, as shares of its peak
BLUR = 0.1  # of the field's side: the σ of the Gaussian that blurs the truth for a control
FAR = 0.3  # of the field's side: where the outer parts of Fig. 14 begin


def claims_from(measured: dict[str, Results], experiment: Experiment) -> dict[str, Claim]:
    """The claims that have been measured, each with its words and limits, in the paper's order.

    A claim with no results does not apply to this lens, and is left out.
    """
    numbers = _numbers_of(experiment)
    is_critical = np.any(local.parity(*experiment.true_maps) < 0)
    claims = {}
    for number, (name, entry) in enumerate(CLAIMS.items(), 1):
        if not measured.get(name):
            continue
        pairs = zip(entry["checks"], measured[name], strict=True)
        checks = [_check(words, result, experiment.n_galaxies) for words, result in pairs]
        checks = [_with_numbers(check, numbers) for check in checks]
        if entry.get("critical") and not is_critical:
            checks = [replace(check, aside=NOT_CRITICAL) for check in checks]
        claims[name] = Claim(
            entry["statement"],
            checks,
            title=entry["title"],
            number=number,
            section=entry["section"],
            main=entry.get("main", 0),
        )
    return claims


def _numbers_of(experiment: Experiment) -> dict[str, str]:
    """The lengths and levels that depend on the run, by the names that the labels give them."""
    inner, middle, outer = experiment.radii
    lengths = {"inner": inner, "middle": middle, "outer": outer}
    lengths["blur"] = BLUR * experiment.grid.side
    lengths["far"] = FAR * experiment.grid.side
    lengths["wide_window"] = WIDE_WINDOW * experiment.stretch
    lengths["window"] = experiment.lengths[0]
    peak = experiment.truth.max()
    levels = {"third": peak / 3, "low": CONTOURED[0] * peak, "high": CONTOURED[1] * peak}
    numbers = {name: f"{length:.3g}′" for name, length in lengths.items()}
    return numbers | {name: f"{level:.2g}" for name, level in levels.items()}


def _with_numbers(check: Check, numbers: dict[str, str]) -> Check:
    label = check.label.format(**numbers)
    return replace(check, label=label, against=check.against.format(**numbers))


def _check(words: dict[str, Any], result: Any, n_galaxies: int) -> Check:
    if "aside" in words:
        values, control = result if "control" in words else (result, None)
        return Check(
            words["measure"],
            values,
            control=control,
            against=words.get("control", ""),
            aside=words["aside"],
            plotted=words.get("plotted", False),
        )
    if "sigmas" in words:
        sigma = 2 / np.sqrt(n_galaxies)
        low, high = (1 + sigma * n for n in words["sigmas"])
    else:
        low, high = words["limits"]
    values, control = result if "control" in words else (result, None)
    against = words.get("control") or words.get("no_control", PAIRED)
    return Check(words["measure"], values, low, high, control, against, weaker=words.get("weaker"))


def rms(maps: Array, where: Array | bool = True) -> Array:
    """The rms of each of ``maps``, ``[catalogue, y, x]``, at the points ``where``; 0 if none."""
    where = np.broadcast_to(where, maps.shape[1:])
    squares = np.abs(maps[:, where]) ** 2
    return np.sqrt(squares.sum(axis=1) / max(where.sum(), 1))


def ratio(top: Array, bottom: Array | float) -> Array:
    """``top`` over ``bottom``; NaN where that is not positive, so that the ratio has no meaning."""
    return top / np.where(bottom > 1e-12, bottom, np.nan)


def scatter(values: Array) -> Array:
    """Each catalogue's departure from the mean of all: its noise, with no signal or bias."""
    return values - values.mean(axis=0)


def blurred(experiment: Experiment, truth: Array) -> Array:
    """A true map with no structure finer than `BLUR`, as a stack of one map."""
    grid = experiment.grid
    return ndimage.gaussian_filter(truth, BLUR * grid.side / grid.pixel, mode="nearest")[None]


def centre_of(experiment: Experiment) -> Array:
    """A mask of the paper's centre: where κ is over 0.5, for a peak of 1.5."""
    return experiment.truth > experiment.truth.max() / 3


def levelled_error(experiment: Experiment, maps: Array, where: Array | bool = True) -> Array:
    """Each map's rms error at the points ``where``, once it has been given the true mean."""
    return rms(np.array([residual(kappa, experiment.truth) for kappa in maps]), where)


def mean_map(maps: Array) -> Array:
    """The mean of the catalogues' maps, as a stack of one map."""
    return maps.mean(axis=0, keepdims=True)


def others(values: Array) -> Array:
    """The values, each moved to another catalogue."""
    return np.roll(values, 1, axis=0)


def peaks(maps: Array) -> Array:
    """The highest value of each map."""
    return maps.max(axis=(1, 2))
