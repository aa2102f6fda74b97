"""Joins measurements to the words and limits in ``claims.toml``; and measures that claims share."""

import tomllib
from importlib.resources import files
from typing import Any

import numpy as np

from lensbook.claims.scorecard import Check, Claim
from lenscore.experiment.observation import Experiment
from lenscore.physics import Array

#: For each of a claim's checks: its value in each catalogue, or a pair of that and its control's.
Results = list[Any]
CLAIMS = tomllib.loads((files(__package__) / "claims.toml").read_text("utf-8"))
PAIRED = "it is itself a comparison with the case without the effect"


def claims_from(measured: dict[str, Results], experiment: Experiment) -> dict[str, Claim]:
    """The claims that have been measured, each with its words and limits, in the paper's order.

    A claim with no results does not apply to this lens, and is left out.
    """
    claims = {}
    for number, (name, entry) in enumerate(CLAIMS.items(), 1):
        if not measured.get(name):
            continue
        pairs = zip(entry["checks"], measured[name], strict=True)
        checks = [_check(words, result, experiment.n_galaxies) for words, result in pairs]
        claims[name] = Claim(
            entry["statement"],
            checks,
            title=entry["title"],
            number=number,
            section=entry["section"],
            main=entry.get("main", 0),
        )
    return claims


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
    """``top`` over a ``bottom`` that is positive or zero."""
    return top / np.maximum(bottom, 1e-12)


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
