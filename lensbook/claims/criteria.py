"""Make claims from measurements and ``claims.toml``, with the measures that many claims share."""

import tomllib
from importlib.resources import files
from typing import Any

import numpy as np

from lensbook.claims.scorecard import Check, Claim
from lenscore.experiment.observation import Experiment
from lenscore.physics import Array

#: The results of a study by name, as arrays whose first axis is the catalogue.
Study = dict[str, Array]
#: For each claim, a list with an entry for each of its checks. An entry is the check's value in
#: each catalogue or, if the check has a control, the pair (values, control's values).
Measurements = dict[str, list[Any]]
CLAIMS = tomllib.loads((files(__package__) / "claims.toml").read_text("utf-8"))


def claims_from(measured: Measurements, experiment: Experiment) -> dict[str, Claim]:
    """The claims that have been measured, each with its words and limits from ``claims.toml``."""
    claims = {}
    for name, results in measured.items():
        entry = CLAIMS[name]
        checks = [
            _check_from(criterion, result, experiment.n_galaxies)
            for criterion, result in zip(entry["checks"], results, strict=True)
        ]
        claims[name] = Claim(entry["statement"], checks, entry["title"])
    return claims


def _check_from(criterion: dict[str, Any], result: Any, n_galaxies: int) -> Check:
    """One check, from its entries in ``claims.toml`` and in `Measurements`."""
    if "control" in criterion:
        values, control = result
        against = criterion["control"]
    else:
        values = result
        control = None
        against = criterion["no_control"]

    if "limits" in criterion:
        low, high = criterion["limits"]
    else:
        # Limits on χ² per galaxy, given as departures from 1 in units of 2/√N.
        sigma = 2 / np.sqrt(n_galaxies)
        low, high = (1 + sigma * multiple for multiple in criterion["sigmas"])
    return Check(criterion["measure"], np.asarray(values), low, high, control, against)


def rms(maps: Array, where: Array | bool = True) -> Array:
    """The rms of each of ``maps``, ``[catalogue, y, x]``, over a mask; 0 if the mask is empty."""
    where = np.broadcast_to(where, maps.shape[1:])
    sum_of_squares = (np.abs(maps[:, where]) ** 2).sum(axis=1)
    return np.sqrt(sum_of_squares / max(where.sum(), 1))


def ratio(top: Array, bottom: Array | float) -> Array:
    """``top`` over ``bottom``, which must not be negative. A zero is replaced by a tiny number."""
    return top / np.maximum(bottom, 1e-12)


def scatter(values: Array) -> Array:
    """Each catalogue's departure from the mean of all: its noise, with no signal or bias."""
    return values - values.mean(axis=0)


def others(values: Array) -> Array:
    """The values, each moved to the next catalogue.

    Comparing these with the originals makes a control, in which only the noise differs.
    """
    return np.roll(values, 1, axis=0)
