"""The measurements for the claims of §2 and §3, in the order of ``claims.toml``.

Each claim has a function of its own name, whose docstring says what the claim asserts. The function
returns the claim's entry in `Measurements`. ``claims.toml`` names each check and its control.
"""

from typing import Any

import numpy as np

from lensbook.claims.criteria import (
    Measurements,
    Study,
    claims_from,
    others,
    ratio,
    rms,
    scatter,
)
from lensbook.claims.scorecard import Claim
from lensbook.studies import paper as studies
from lensbook.studies.paper import rim
from lenscore.experiment.observation import Experiment
from lenscore.physics import Array, local


def on_distortion(experiment: Experiment, full: Study, extra: Study) -> dict[str, Claim]:
    """The claims of §2, from the studies `reconstructions` (``full``) and `details` (``extra``)."""
    true_delta = local.distortion(*experiment.lens(experiment.grid.points))
    measured: Measurements = {
        "distortion": _distortion(true_delta, full),
        "even_noise": _even_noise(true_delta, full, extra),
        "smoothing_form": _smoothing_form(true_delta, full, extra),
    }
    return claims_from(measured, experiment)


def _distortion(true_delta: Array, full: Study) -> list[Any]:
    """The error of the estimated δ is small beside the signal (Fig. 2)."""
    signal = rms(true_delta[None])
    error = rms(full["delta"] - true_delta)
    error_of_noise_alone = rms(scatter(full["delta"]) - true_delta)
    return [(error / signal, error_of_noise_alone / signal)]


def _even_noise(true_delta: Array, full: Study, extra: Study) -> list[Any]:
    """With Eq. (2.23), the noise is about the same for strong and weak δ."""
    modulus = np.abs(true_delta)
    strong = modulus > modulus.max() / 2
    weak = modulus <= np.median(modulus)

    def noise_ratio(deltas: Array) -> Array:
        noise = scatter(deltas)
        return ratio(rms(noise, strong), rms(noise, weak))

    adaptive = noise_ratio(full["delta"])
    fixed = noise_ratio(extra["fixed_delta"])
    signal_ratio = modulus[strong].mean() / modulus[weak].mean()
    return [(adaptive, fixed), ratio(signal_ratio, adaptive)]


def _smoothing_form(true_delta: Array, full: Study, extra: Study) -> list[Any]:
    """The smoothing length of Eq. (3.10) gives about the same error in δ as Eq. (2.23)."""
    error = rms(full["delta"] - true_delta)
    other_rule_error = rms(extra["other_delta"] - true_delta)
    short_rule_error = rms(extra["short_delta"] - true_delta)
    return [(ratio(other_rule_error, error), ratio(short_rule_error, error))]


def on_weak_lensing(experiment: Experiment, weak: Study, extra: Study) -> dict[str, Claim]:
    """The claims of §3, from the studies `weak_maps` (``weak``) and `details` (``extra``)."""
    noise = {name: studies.noise(maps, experiment.truth) for name, maps in weak.items()}
    measured: Measurements = {
        "zeta": _zeta(extra),
        "linear_core": _linear_core(experiment, weak, extra),
        "linear_edges": _linear_edges(experiment, weak),
        "linear_outskirts": _linear_outskirts(experiment, weak),
        "shot_noise": _shot_noise(experiment, weak, noise),
        "adaptive_smoothing": _adaptive_smoothing(noise),
        "adaptive_resolution": _adaptive_resolution(weak),
        "adaptive_window": _adaptive_window(noise),
        "delta_version": _delta_version(weak, extra, noise),
        "best_linear": _best_linear(experiment, weak),
        "better_than_sum": _better_than_sum(experiment, weak),
    }
    return claims_from(measured, experiment)


def _field_and_core_errors(experiment: Experiment, maps: Array) -> Array:
    """Two rows: each map's rms error over the field, and in the core."""
    return np.array([experiment.errors(kappa) for kappa in maps]).T


def _with_control(values: Array, control: Array, reference: Array) -> tuple[Array, Array]:
    """A check's values and its control's, both as ratios to one ``reference``."""
    return ratio(values, reference), ratio(control, reference)


def _zeta(extra: Study) -> list[Any]:
    """The mean χ is nearly δ, Eq. (3.3), in both the weaker and the stronger half of δ."""
    weaker, stronger = extra["zeta"].T
    weaker_control, stronger_control = extra["wider_zeta"].T
    return [(weaker, weaker_control), (stronger, stronger_control)]


def _linear_core(experiment: Experiment, weak: Study, extra: Study) -> list[Any]:
    """Each linear map's error is much larger in the core than over the field (Figs. 3–6)."""
    nonlinear_field_error, nonlinear_core_error = extra["errors"].T
    control = ratio(nonlinear_core_error, nonlinear_field_error)
    checks = []
    for name in ("fig03", "fig04", "fig05", "fig06"):
        field_error, core_error = _field_and_core_errors(experiment, weak[name])
        checks.append((ratio(core_error, field_error), control))
    return checks


def _linear_edges(experiment: Experiment, weak: Study) -> list[Any]:
    """In Fig. 3, κ rises towards the edge, and is negative just inside it."""
    edge = rim(experiment, 0.9, 1)
    just_inside = rim(experiment, 0.7, 0.9)

    def mean_inside(maps: Array) -> Array:
        return maps[:, just_inside].mean(axis=1)

    def rise(maps: Array) -> Array:
        return maps[:, edge].mean(axis=1) - mean_inside(maps)

    found = weak["fig03"]
    noisy_truth = experiment.truth + scatter(found)
    return [(rise(found), rise(noisy_truth)), (mean_inside(found), mean_inside(noisy_truth))]


def _linear_outskirts(experiment: Experiment, weak: Study) -> list[Any]:
    """Fig. 3 is good where κ is under a third of its peak, the paper's κ ≲ 0.5."""
    truth = experiment.truth
    outskirts = truth <= truth.max() / 3
    signal = rms(truth[None], outskirts)

    def relative_error(maps: Array) -> Array:
        return ratio((maps - truth)[:, outskirts].std(axis=1), signal)

    return [(relative_error(weak["fig03"]), relative_error(scatter(weak["fig03"])))]


def _shot_noise(experiment: Experiment, weak: Study, noise: Study) -> list[Any]:
    """Gridding (Fig. 4) has less shot noise than the sum (Fig. 3), and shows weaker clumps."""

    def least_clump_signal_to_noise(name: str) -> Array:
        heights = [studies.clump_heights(kappa, experiment.truth)[0] for kappa in weak[name]]
        return ratio(np.array(heights), noise[name])

    return [
        _with_control(noise["fig04"], others(noise["fig03"]), reference=noise["fig03"]),
        ratio(least_clump_signal_to_noise("fig04"), least_clump_signal_to_noise("fig03")),
    ]


def _adaptive_smoothing(noise: Study) -> list[Any]:
    """Source shapes add noise (Fig. 5), and adapting (Fig. 6) brings it back near Fig. 4's."""
    return [
        ratio(noise["fig05"], noise["fig04"]),
        _with_control(noise["fig06"], noise["long"], reference=noise["fig05"]),
        _with_control(noise["fig06"], noise["fig05"], reference=noise["fig04"]),
    ]


def _adaptive_resolution(weak: Study) -> list[Any]:
    """Adaptive smoothing (Fig. 6) gives a higher peak than a fixed length (Fig. 5)."""

    def peak(name: str) -> Array:
        return weak[name].max(axis=(1, 2))

    return [_with_control(peak("fig06"), peak("long"), reference=peak("fig05"))]


def _adaptive_window(noise: Study) -> list[Any]:
    """The window of Eq. (3.11) is about as noisy as Fig. 6, but keeps the shot noise."""
    return [
        _with_control(noise["window"], noise["fig04"], reference=noise["fig06"]),
        _with_control(noise["window_circular"], others(noise["fig04"]), reference=noise["fig04"]),
    ]


def _delta_version(weak: Study, extra: Study, noise: Study) -> list[Any]:
    """Eq. (3.12) differs from Fig. 6 by less than the noise, and more for less round sources."""
    difference = rms(weak["delta"] - weak["fig06"])
    unrelated_difference = rms(weak["delta"] - others(weak["fig06"]))
    return [
        _with_control(difference, unrelated_difference, reference=noise["fig06"]),
        ratio(extra["wider_shift"], difference),
    ]


def _best_linear(experiment: Experiment, weak: Study) -> list[Any]:
    """Away from the edges, Fig. 6 has a smaller error than Fig. 5 or the adaptive window."""
    interior = rim(experiment, -1, 0.7)

    def error(name: str) -> Array:
        return (weak[name] - experiment.truth)[:, interior].std(axis=1)

    return [
        _with_control(error("fig06"), error("long"), reference=error("fig05")),
        ratio(error("fig06"), error("window")),
    ]


def _better_than_sum(experiment: Experiment, weak: Study) -> list[Any]:
    """Over the whole field, Fig. 6 has a smaller error than Fig. 3."""
    adaptive_error, _ = _field_and_core_errors(experiment, weak["fig06"])
    sum_error, _ = _field_and_core_errors(experiment, weak["fig03"])
    return [ratio(adaptive_error, sum_error)]
