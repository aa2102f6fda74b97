"""Joins measurements to the words and limits in ``claims.toml``; and measures that claims share."""

import tomllib
from importlib.resources import files
from typing import Any

import numpy as np

from lensbook.claims.scorecard import Check, Claim
from lenscore.experiment.observation import Experiment
from lenscore.physics import Array

Study = dict[str, Array]
#: For each of a claim's checks: its value in each catalogue, or a pair of that and its control's.
Measurements = dict[str, list[Any]]
CLAIMS = tomllib.loads((files(__package__) / "claims.toml").read_text("utf-8"))


def claims_from(measured: Measurements, experiment: Experiment) -> dict[str, Claim]:
    """The claims that have been measured, each with its words and limits."""
    claims, sigma = {}, 2 / np.sqrt(experiment.n_galaxies)
    for name, results in measured.items():
        entry, checks = CLAIMS[name], []
        for words, result in zip(entry["checks"], results, strict=True):
            values, control = result if "control" in words else (result, None)
            low, high = words.get("limits") or (1 + sigma * n for n in words["sigmas"])
            against = words.get("control") or words["no_control"]
            checks.append(Check(words["measure"], np.asarray(values), low, high, control, against))
        claims[name] = Claim(entry["statement"], checks, entry["title"])
    return claims


def rms(maps: Array, where: Array | bool = True) -> Array:
    """The rms of each map, at the points ``where``; 0 if there are none."""
    where = np.broadcast_to(where, maps.shape[1:])
    return np.sqrt((np.abs(maps[:, where]) ** 2).sum(axis=1) / max(where.sum(), 1))


def ratio(top: Array, bottom: Array | float) -> Array:
    """``top`` over a ``bottom`` that is positive or zero."""
    return top / np.maximum(bottom, 1e-12)


def scatter(values: Array) -> Array:
    """Each catalogue's departure from the mean of all: its noise, with no signal or bias."""
    return values - values.mean(axis=0)


def others(values: Array) -> Array:
    """The values, each moved to another catalogue."""
    return np.roll(values, 1, axis=0)
