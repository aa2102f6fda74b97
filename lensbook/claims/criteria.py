"""Joins measurements to the words and limits in ``claims.toml``; and measures that claims share."""

import tomllib
from dataclasses import replace
from importlib.resources import files
from typing import Any

import numpy as np

from lensbook.claims.scorecard import Check, Claim
from lensbook.studies.paper import WIDE_WINDOW
from lenscore.experiment.observation import Experiment
from lenscore.physics import Array, local

#: For each of a claim's checks: its value in each catalogue, or a pair of that and its control's.
Results = list[Any]
CLAIMS = tomllib.loads((files(__package__) / "claims.toml").read_text("utf-8"))
PAIRED = "it is itself a comparison with the case without the effect"
NOT_CRITICAL = "the claim is about a critical lens, and on its grid this one is not critical"
CONTOURED = 0.2 / 1.5, 0.8 / 1.5  # the paper's contours in the core, as shares of its peak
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
        checks = [replace(check, label=check.label.format(**numbers)) for check in checks]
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
    lengths["far"] = FAR * experiment.grid.side
    lengths["wide_window"] = WIDE_WINDOW * experiment.stretch
    lengths["window"] = experiment.lengths[0]
    peak = experiment.truth.max()
    levels = {"third": peak / 3, "low": CONTOURED[0] * peak, "high": CONTOURED[1] * peak}
    numbers = {name: f"{length:.3g}′" for name, length in lengths.items()}
    return numbers | {name: f"{level:.2g}" for name, level in levels.items()}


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
    if "control" in words:
        values, control = result
        return Check(words["measure"], values, low, high, control, words["control"])
    reason = words.get("no_control", PAIRED)
    can_tie = words.get("tie", False)
    return Check(words["measure"], result, low, high, against=reason, can_tie=can_tie)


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


def others(values: Array) -> Array:
    """The values, each moved to another catalogue."""
    return np.roll(values, 1, axis=0)


def peaks(maps: Array) -> Array:
    """The highest value of each map."""
    return maps.max(axis=(1, 2))


def errors(experiment: Experiment, maps: Array) -> tuple[Array, Array]:
    """Each map's rms error over the field, and in the core, as `Experiment.errors` gives them."""
    field, core = np.transpose([experiment.errors(kappa) for kappa in maps])
    return field, core
