"""The measurements for the claims of §2 and §3, in the order of ``claims.toml``."""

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
    """The claims of §2."""
    true, delta = local.distortion(*experiment.lens(experiment.grid.points)), full["delta"]
    size, noise, error = np.abs(true), scatter(delta), rms(delta - true)
    strong, weak = size > size.max() / 2, size <= np.median(size)
    even = [ratio(rms(n, strong), rms(n, weak)) for n in (noise, scatter(extra["fixed_delta"]))]
    other, short = (ratio(rms(extra[k] - true), error) for k in ("other_delta", "short_delta"))
    measured: Measurements = {
        "distortion": [(error / rms(true[None]), rms(noise - true) / rms(true[None]))],
        "even_noise": [(even[0], even[1]), ratio(size[strong].mean() / size[weak].mean(), even[0])],
        "smoothing_form": [(other, short)],
    }
    return claims_from(measured, experiment)


def on_weak_lensing(experiment: Experiment, weak: Study, extra: Study) -> dict[str, Claim]:
    """The claims of §3."""
    truth, first = experiment.truth, weak["fig03"]
    low, band, edge = truth <= truth.max() / 3, rim(experiment, 0.7, 0.9), rim(experiment, 0.9, 1)
    noise = {name: studies.noise(maps, truth) for name, maps in weak.items()}
    errors = {name: np.array([experiment.errors(m) for m in maps]).T for name, maps in weak.items()}
    inner = {
        name: (maps - truth)[:, rim(experiment, -1, 0.7)].std(1) for name, maps in weak.items()
    }
    peak = {name: maps.max(axis=(1, 2)) for name, maps in weak.items()}
    smallest = {
        name: ratio(np.array([studies.clump_heights(m, truth)[0] for m in weak[name]]), noise[name])
        for name in ("fig03", "fig04")
    }
    noise |= {f"other_{name}": others(noise[name]) for name in ("fig03", "fig04")}
    shift, unrelated = (rms(weak["delta"] - m) for m in (weak["fig06"], others(weak["fig06"])))
    edgeless = truth + scatter(first)

    def over(values: Study, top: str, control: str, bottom: str) -> tuple[Array, Array]:
        return ratio(values[top], values[bottom]), ratio(values[control], values[bottom])

    def rise(maps: Array) -> Array:
        return maps[:, edge].mean(1) - maps[:, band].mean(1)

    def outskirts(maps: Array) -> Array:
        return ratio((maps - truth)[:, low].std(1), rms(truth[None], low))

    measured: Measurements = {
        "zeta": list(zip(extra["zeta"].T, extra["wider_zeta"].T, strict=True)),
        "linear_core": [
            (ratio(*errors[f"fig0{n}"][::-1]), ratio(*extra["errors"].T[::-1]))
            for n in (3, 4, 5, 6)
        ],
        "linear_edges": [
            (rise(first), rise(edgeless)),
            (first[:, band].mean(1), edgeless[:, band].mean(1)),
        ],
        "linear_outskirts": [(outskirts(first), outskirts(scatter(first)))],
        "shot_noise": [
            over(noise, "fig04", "other_fig03", "fig03"),
            ratio(smallest["fig04"], smallest["fig03"]),
        ],
        "adaptive_smoothing": [
            ratio(noise["fig05"], noise["fig04"]),
            over(noise, "fig06", "long", "fig05"),
            over(noise, "fig06", "fig05", "fig04"),
        ],
        "adaptive_resolution": [over(peak, "fig06", "long", "fig05")],
        "adaptive_window": [
            over(noise, "window", "fig04", "fig06"),
            over(noise, "window_circular", "other_fig04", "fig04"),
        ],
        "delta_version": [
            (ratio(shift, noise["fig06"]), ratio(unrelated, noise["fig06"])),
            ratio(extra["wider_shift"], shift),
        ],
        "best_linear": [
            over(inner, "fig06", "long", "fig05"),
            ratio(inner["fig06"], inner["window"]),
        ],
        "better_than_sum": [ratio(errors["fig06"][0], errors["fig03"][0])],
    }
    return claims_from(measured, experiment)
