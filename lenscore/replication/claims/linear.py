"""The claims of §2 and §3."""

import numpy as np

from lenscore.physics import local
from lenscore.replication import studies
from lenscore.replication.claims.criteria import SIMILAR, Study, ratio, rim, rms_of_each
from lenscore.replication.experiment import Experiment
from lenscore.replication.scorecard import Check, Claim


def on_distortion(experiment: Experiment, full: Study, extra: Study) -> dict[str, Claim]:
    """The claims of §2."""
    true, delta = local.distortion(*experiment.lens(experiment.grid.points)), full["delta"]
    size, noise, error = np.abs(true), delta - delta.mean(axis=0), rms_of_each(delta - true)
    strong, weak = size > size.max() / 2, size <= np.median(size)
    high, low = rms_of_each(noise, strong), rms_of_each(noise, weak)
    relative = low / size[weak].mean(), high / size[strong].mean()
    return {
        "distortion": Claim(
            "The estimate of δ is fairly good (Fig. 2)",
            [ratio("error / signal", error, rms_of_each(true[None]), high=0.5)],
        ),
        "even_noise": Claim(
            "With (2.23), δ's noise is about the same for all δ, so relatively larger for small δ",
            [
                ratio("noise, strong / weak δ", high, low, *SIMILAR),
                ratio("relative noise, weak / strong δ", *relative, low=1),
            ],
        ),
        "smoothing_form": Claim(
            "The exact form of (2.23) is not important",
            [
                ratio(
                    "error, by (3.10) / by (2.23)",
                    rms_of_each(extra["other_delta"] - true),
                    error,
                    *SIMILAR,
                )
            ],
        ),
    }


def on_weak_lensing(experiment: Experiment, weak: Study, extra: Study) -> dict[str, Claim]:
    """The claims of §3."""
    truth = experiment.truth
    noise = {name: studies.noise(maps, truth) for name, maps in weak.items()}
    errors = {name: np.array([experiment.errors(m) for m in maps]).T for name, maps in weak.items()}
    error, core = ({name: pair[n] for name, pair in errors.items()} for n in (0, 1))
    smallest = {
        name: np.array([studies.clump_heights(m, truth)[0] for m in weak[name]]) / noise[name]
        for name in ("fig03", "fig04")
    }
    first, shift, low = (
        weak["fig03"],
        rms_of_each(weak["delta"] - weak["fig06"]),
        truth <= truth.max() / 3,
    )
    edge, inside = (first[:, rim(experiment, *r)].mean(1) for r in [(0.9, 1), (0.7, 0.9)])
    middle = rim(experiment, -1, 0.7)
    inner = {name: np.std((maps - truth)[:, middle], axis=1) for name, maps in weak.items()}
    scatter = np.std((first - truth)[:, low], axis=1)
    return {
        "zeta": Claim(
            "The mean shape is 0.95 to 1 times δ, Eq. (3.3)",
            [
                Check(f"ζ in the {half} half of δ", values, 0.95, 1)
                for half, values in zip(("weaker", "stronger"), extra["zeta"].T, strict=True)
            ],
        ),
        "linear_core": Claim(
            "The linear maps fail in the centre (Figs. 3–6)",
            [
                ratio(f"error, core / field, Fig. {n}", core[f"fig0{n}"], error[f"fig0{n}"], low=2)
                for n in (3, 4, 5, 6)
            ],
        ),
        "linear_edges": Claim(
            "In Fig. 3 the mass rises towards the edges, and is negative in places",
            [
                Check("κ at the edge, less κ just inside", edge - inside, low=0),
                Check("lowest κ", first.min(axis=(1, 2)), high=0),
            ],
        ),
        "linear_outskirts": Claim(
            "Below κ ≈ 0.5, Fig. 3 is relatively good",
            [ratio("error / signal", scatter, rms_of_each(truth[None], low), high=0.5)],
        ),
        "shot_noise": Claim(
            "Gridding greatly reduces shot noise, and reveals smaller peaks (Figs. 3, 4)",
            [
                ratio("noise, grid / sum", noise["fig04"], noise["fig03"], high=0.5),
                ratio(
                    "S/N of the least clump, grid / sum",
                    smallest["fig04"],
                    smallest["fig03"],
                    low=1,
                ),
            ],
        ),
        "adaptive_smoothing": Claim(
            "Source shapes bring noise back. Adaptive smoothing reduces it, to almost the quality "
            "of circular sources (Figs. 4–6)",
            [
                ratio("noise, Fig. 5 / Fig. 4", noise["fig05"], noise["fig04"], low=1),
                ratio("noise, Fig. 6 / Fig. 5", noise["fig06"], noise["fig05"], high=1),
                ratio("error, Fig. 6 / Fig. 4", error["fig06"], error["fig04"], *SIMILAR),
            ],
        ),
        "adaptive_resolution": Claim(
            "Adaptive smoothing gives a higher resolution in the centre (Figs. 5, 6)",
            [
                ratio(
                    "peak, Fig. 6 / Fig. 5",
                    *(weak[f].max((1, 2)) for f in ("fig06", "fig05")),
                    low=1,
                )
            ],
        ),
        "adaptive_window": Claim(
            "The adaptive window (3.11) has about the same effect, but keeps the shot noise",
            [
                ratio("noise, window / Fig. 6", noise["window"], noise["fig06"], *SIMILAR),
                ratio(
                    "shot noise, window / Fig. 4", noise["window_circular"], noise["fig04"], low=2
                ),
            ],
        ),
        "delta_version": Claim(
            "Eq. (3.12) differs only slightly from Fig. 6, and more for less round sources",
            [
                ratio("difference / noise", shift, noise["fig06"], high=1),
                ratio("difference, at twice R / at R", extra["wider_shift"], shift, low=1),
            ],
        ),
        "best_linear": Claim(
            "Boundary effects aside, Fig. 6 is the best linear map",
            [
                ratio("inner error, Fig. 6 / Fig. 5", inner["fig06"], inner["fig05"], high=1),
                ratio("the same, Fig. 6 / window (3.11)", inner["fig06"], inner["window"], high=1),
            ],
        ),
        "better_than_sum": Claim(
            "Fig. 6 is obviously better than Fig. 3",
            [ratio("error, Fig. 6 / Fig. 3", error["fig06"], error["fig03"], high=1)],
        ),
    }
