"""The measurements for the claims of §2 and §3.

Each function has its claim's name in ``claims.toml``, and returns one result for each check there.
"""

import numpy as np

from lensbook.claims.criteria import Results, errors, others, peaks, ratio, rms, scatter
from lensbook.claims.ensemble import Ensemble
from lensbook.studies import isolated
from lensbook.studies import paper as studies
from lensbook.studies.core import core_errors, core_regions
from lenscore.paper.linear import grid_sum
from lenscore.physics import Array, local


def _true_delta(runs: Ensemble) -> Array:
    return local.distortion(*runs.experiment.true_maps)


def _noise(runs: Ensemble, name: str) -> Array:
    return studies.noise(runs.linear[name], runs.experiment.truth)


def _inner_error(runs: Ensemble, name: str) -> Array:
    """A linear map's rms error about its mean, within 0.7 of the way to the edge."""
    inner = studies.rim(runs.experiment, -1, 0.7)
    return (runs.linear[name] - runs.experiment.truth)[:, inner].std(axis=1)


def distortion(runs: Ensemble) -> Results:
    """The error of the estimated δ, against that of its noise with no signal."""
    true = _true_delta(runs)
    measured = runs.nonlinear["delta"]
    signal = rms(true[None])
    return [(rms(measured - true) / signal, rms(scatter(measured) - true) / signal)]


def even_noise(runs: Ensemble) -> Results:
    """The noise of δ in uniform fields, where smoothing itself causes no error."""
    noise = runs.run(isolated.uniform_distortion)
    adaptive, fixed = ratio(noise["strong"], noise["weak"]).T
    relative = ratio(runs.exact(isolated.STRONG_DELTA / isolated.WEAK_DELTA), adaptive)
    return [(adaptive, fixed), relative]


def smoothing_form(runs: Ensemble) -> Results:
    """The error of δ with the rule of Eq. (3.10) in place of Eq. (2.23)."""
    true = _true_delta(runs)
    usual = rms(runs.nonlinear["delta"] - true)
    other_rule = rms(runs.details["other_delta"] - true)
    shorter = rms(runs.details["short_delta"] - true)
    return [(ratio(other_rule, usual), ratio(shorter, usual))]


def zeta(runs: Ensemble) -> Results:
    """ζ at two values of δ, which needs no catalogue."""
    width = runs.experiment.source_width
    wider = min(isolated.WIDE_SOURCES * width, 1)
    results = []
    for delta in 0.01, isolated.STRONG_DELTA:  # ζ rises with δ, to 1
        usual = isolated.zeta_by_quadrature(delta, width)
        control = isolated.zeta_by_quadrature(delta, wider)
        results.append((runs.exact(usual), runs.exact(control)))
    return results


def linear_core(runs: Ensemble) -> Results:
    """Each linear map's core error, over that from the same galaxies in the weak limit."""
    experiment = runs.experiment
    results = []
    for name in "fig03", "fig04", "fig05", "fig06":
        _, error = errors(experiment, runs.linear[name])
        _, weak_error = errors(experiment, runs.weak_limit[name])
        results.append(ratio(error, weak_error))
    signal = rms(experiment.truth[None], core_regions(experiment)["whole"])

    def on_flanks(maps: Array) -> Array:
        return np.array([core_errors(experiment, kappa)["flanks"] for kappa in maps])

    flanks = ratio(on_flanks(runs.linear["fig06"]), on_flanks(runs.weak_limit["fig06"]))
    return [*results, flanks, error / signal]


def linear_edges(runs: Ensemble) -> Results:
    """The mean κ of Fig. 3's method in two frames near the edge."""
    maps = runs.linear["fig03"]
    edgeless = runs.experiment.truth + scatter(maps)
    band = studies.rim(runs.experiment, 0.7, 0.9)
    edge = studies.rim(runs.experiment, 0.9, 1)

    def inside(kappa: Array) -> Array:
        return kappa[:, band].mean(axis=1)

    def rise(kappa: Array) -> Array:
        return kappa[:, edge].mean(axis=1) - inside(kappa)

    return [(rise(maps), rise(edgeless)), (inside(maps), inside(edgeless))]


def linear_outskirts(runs: Ensemble) -> Results:
    """The error of Fig. 3's method, where the true κ is under a third of its peak."""
    truth = runs.experiment.truth
    maps = runs.linear["fig03"]
    outskirts = truth <= truth.max() / 3

    def relative_error(kappa: Array) -> Array:
        return ratio((kappa - truth)[:, outskirts].std(axis=1), rms(truth[None], outskirts))

    return [(relative_error(maps), relative_error(scatter(maps)))]


def shot_noise(runs: Ensemble) -> Results:
    """Fig. 4's method against Fig. 3's, both for circular sources."""

    def signal_to_noise(name: str) -> Array:
        truth = runs.experiment.truth
        heights = [studies.clump_heights(kappa, truth)[0] for kappa in runs.linear[name]]
        return ratio(np.array(heights), _noise(runs, name))

    summed = _noise(runs, "fig03")
    return [
        (ratio(_noise(runs, "fig04"), summed), ratio(others(summed), summed)),
        ratio(signal_to_noise("fig04"), signal_to_noise("fig03")),
    ]


def adaptive_smoothing(runs: Ensemble) -> Results:
    """The noise in the outskirts, by the methods of Figs. 4, 5 and 6."""
    circular = _noise(runs, "fig04")
    fixed = _noise(runs, "fig05")
    adaptive = _noise(runs, "fig06")
    adaptive_error, _ = errors(runs.experiment, runs.linear["fig06"])
    circular_error, _ = errors(runs.experiment, runs.linear["fig04"])
    return [
        ratio(fixed, circular),
        ratio(adaptive, fixed),
        (ratio(adaptive, circular), ratio(fixed, circular)),
        ratio(adaptive_error, circular_error),
    ]


def adaptive_resolution(runs: Ensemble) -> Results:
    """Fig. 6's method against Fig. 5's, in the core."""
    fixed = peaks(runs.linear["fig05"])
    adaptive = peaks(runs.linear["fig06"])
    longer = peaks(runs.linear["long"])

    # A higher peak could be the weak-lensing approximation's own error. So the maps are also
    # compared with the linear map of the exact δ, from which only blur and noise set them apart.
    unsmoothed = grid_sum(_true_delta(runs))
    core = core_regions(runs.experiment)["whole"]
    blur = {name: rms(maps - unsmoothed, core) for name, maps in runs.linear.items()}
    return [
        (ratio(adaptive, fixed), ratio(longer, fixed)),
        (ratio(blur["fig06"], blur["fig05"]), ratio(blur["long"], blur["fig05"])),
    ]


def adaptive_window(runs: Ensemble) -> Results:
    """The noise with the window of Eq. (3.11), for elliptical and for circular sources."""
    adaptive = _noise(runs, "fig06")
    gridded = _noise(runs, "fig04")
    return [
        (ratio(_noise(runs, "window"), adaptive), ratio(gridded, adaptive)),
        (ratio(_noise(runs, "window_circular"), gridded), ratio(others(gridded), gridded)),
    ]


def delta_version(runs: Ensemble) -> Results:
    """The difference between the maps of Eqs. (3.12) and (3.9)."""
    noise = _noise(runs, "fig06")
    difference = rms(runs.linear["delta"] - runs.linear["fig06"])
    unrelated = rms(runs.linear["delta"] - others(runs.linear["fig06"]))
    return [
        (ratio(difference, noise), ratio(unrelated, noise)),
        ratio(runs.details["wider_shift"], difference),
    ]


def elliptical_sources(runs: Ensemble) -> Results:
    """The signal that is lost by taking the mean χ for δ."""
    kept = runs.run(isolated.signal_kept)
    wide_by_mean, usual_by_mean = kept["mean_chi"].T
    wide_by_delta, _ = kept["delta"].T
    return [(wide_by_mean, usual_by_mean), (wide_by_delta, wide_by_mean)]


def best_linear(runs: Ensemble) -> Results:
    """Fig. 6's method against three other linear ones, away from the edges."""
    adaptive = _inner_error(runs, "fig06")
    return [ratio(adaptive, _inner_error(runs, name)) for name in ("fig05", "window", "long")]


def better_than_sum(runs: Ensemble) -> Results:
    """Fig. 6's method against Fig. 3's, over the field and away from its edges."""
    adaptive, _ = errors(runs.experiment, runs.linear["fig06"])
    summed, _ = errors(runs.experiment, runs.linear["fig03"])
    inner = ratio(_inner_error(runs, "fig06"), _inner_error(runs, "fig03"))
    return [ratio(adaptive, summed), inner]
