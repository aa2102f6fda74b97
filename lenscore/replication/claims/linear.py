"""The claims of §2 and §3."""

import numpy as np

from lenscore.physics import local
from lenscore.replication import studies
from lenscore.replication.claims.criteria import SIMILAR, Study, ratio, rim, rms
from lenscore.replication.experiment import Experiment
from lenscore.replication.scorecard import Scorecard


def on_distortion(experiment: Experiment, full: Study, extra: Study) -> Scorecard:
    """The claims of §2."""
    true, delta = local.distortion(*experiment.lens(experiment.grid.points)), full["delta"]
    size, noise, error = np.abs(true), delta - delta.mean(axis=0), rms(delta - true)
    strong, weak = size > size.max() / 2, size <= np.median(size)
    high, low = rms(noise, strong), rms(noise, weak)
    relative = low / size[weak].mean(), high / size[strong].mean()
    card = Scorecard()
    card.claim("distortion", "The estimate of δ is fairly good (Fig. 2)")
    card.check("error / signal", ratio(error, rms(true[None])), high=0.5)
    card.claim(
        "even_noise",
        "With (2.23), δ's noise is about the same for all δ, so relatively larger for small δ",
    )
    card.check("noise, strong / weak δ", ratio(high, low), *SIMILAR)
    card.check("relative noise, weak / strong δ", ratio(*relative), low=1)
    card.claim("smoothing_form", "The exact form of (2.23) is not important")
    card.check(
        "error, by (3.10) / by (2.23)", ratio(rms(extra["other_delta"] - true), error), *SIMILAR
    )
    return card


def on_weak_lensing(experiment: Experiment, weak: Study, extra: Study) -> Scorecard:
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
        rms(weak["delta"] - weak["fig06"]),
        truth <= truth.max() / 3,
    )
    edge, inside = (first[:, rim(experiment, *r)].mean(1) for r in [(0.9, 1), (0.7, 0.9)])
    middle = rim(experiment, -1, 0.7)
    inner = {name: np.std((maps - truth)[:, middle], axis=1) for name, maps in weak.items()}
    scatter = np.std((first - truth)[:, low], axis=1)
    card = Scorecard()
    card.claim("zeta", "The mean shape is 0.95 to 1 times δ, Eq. (3.3)")
    for half, values in zip(("weaker", "stronger"), extra["zeta"].T, strict=True):
        card.check(f"ζ in the {half} half of δ", values, 0.95, 1)
    card.claim("linear_core", "The linear maps fail in the centre (Figs. 3–6)")
    for n in (3, 4, 5, 6):
        card.check(
            f"error, core / field, Fig. {n}", ratio(core[f"fig0{n}"], error[f"fig0{n}"]), low=2
        )
    card.claim(
        "linear_edges", "In Fig. 3 the mass rises towards the edges, and is negative in places"
    )
    card.check("κ at the edge, less κ just inside", edge - inside, low=0)
    card.check("lowest κ", first.min(axis=(1, 2)), high=0)
    card.claim("linear_outskirts", "Below κ ≈ 0.5, Fig. 3 is relatively good")
    card.check("error / signal", ratio(scatter, rms(truth[None], low)), high=0.5)
    card.claim(
        "shot_noise", "Gridding greatly reduces shot noise, and reveals smaller peaks (Figs. 3, 4)"
    )
    card.check("noise, grid / sum", ratio(noise["fig04"], noise["fig03"]), high=0.5)
    card.check(
        "S/N of the least clump, grid / sum", ratio(smallest["fig04"], smallest["fig03"]), low=1
    )
    card.claim(
        "adaptive_smoothing",
        "Source shapes bring noise back. Adaptive smoothing reduces it, to almost the quality "
        "of circular sources (Figs. 4–6)",
    )
    card.check("noise, Fig. 5 / Fig. 4", ratio(noise["fig05"], noise["fig04"]), low=1)
    card.check("noise, Fig. 6 / Fig. 5", ratio(noise["fig06"], noise["fig05"]), high=1)
    card.check("error, Fig. 6 / Fig. 4", ratio(error["fig06"], error["fig04"]), *SIMILAR)
    card.claim(
        "adaptive_resolution",
        "Adaptive smoothing gives a higher resolution in the centre (Figs. 5, 6)",
    )
    card.check(
        "peak, Fig. 6 / Fig. 5", ratio(*(weak[f].max((1, 2)) for f in ("fig06", "fig05"))), low=1
    )
    card.claim(
        "adaptive_window",
        "The adaptive window (3.11) has about the same effect, but keeps the shot noise",
    )
    card.check("noise, window / Fig. 6", ratio(noise["window"], noise["fig06"]), *SIMILAR)
    card.check(
        "shot noise, window / Fig. 4", ratio(noise["window_circular"], noise["fig04"]), low=2
    )
    card.claim(
        "delta_version",
        "Eq. (3.12) differs only slightly from Fig. 6, and more for less round sources",
    )
    card.check("difference / noise", ratio(shift, noise["fig06"]), high=1)
    card.check("difference, at twice R / at R", ratio(extra["wider_shift"], shift), low=1)
    card.claim("best_linear", "Boundary effects aside, Fig. 6 is the best linear map")
    card.check("inner error, Fig. 6 / Fig. 5", ratio(inner["fig06"], inner["fig05"]), high=1)
    card.check("the same, Fig. 6 / window (3.11)", ratio(inner["fig06"], inner["window"]), high=1)
    card.claim("better_than_sum", "Fig. 6 is obviously better than Fig. 3")
    card.check("error, Fig. 6 / Fig. 3", ratio(error["fig06"], error["fig03"]), high=1)
    return card
