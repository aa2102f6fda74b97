"""The measurements for the claims of §2 and §3.

Each function has its claim's name in ``claims.toml``, and returns one result for each check there.
"""

import numpy as np

from lensbook.claims.criteria import (
    Results,
    blurred,
    centre_of,
    levelled_error,
    mean_map,
    others,
    peaks,
    ratio,
    rms,
    scatter,
)
from lensbook.claims.ensemble import Ensemble
from lensbook.studies import isolated
from lensbook.studies import paper as studies
from lensbook.studies.clumps import weakest_contrast
from lensbook.studies.core import core_regions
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
    """The error of the estimated δ, against that of a blurred truth."""
    true = _true_delta(runs)
    control = rms(blurred(runs.experiment, true) - true)
    return [(rms(runs.nonlinear["delta"] - true) / true.std(), runs.exact(control / true.std()))]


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
    """Each linear map's error in the centre, over that from the same galaxies in the weak limit."""
    experiment = runs.experiment
    centre = centre_of(experiment)

    def over_weak_limit(name: str, where: Array) -> Array:
        error = levelled_error(experiment, runs.linear[name], where)
        return ratio(error, levelled_error(experiment, runs.weak_limit[name], where))

    def over_shifted_weak_limit(name: str) -> Array:
        # Eq. (4.10) also scales a map. But the weak limit leaves only a constant unknown.
        weak_error = runs.weak_limit[name] - experiment.truth
        shifted = weak_error - weak_error.mean(axis=(1, 2), keepdims=True)
        return ratio(levelled_error(experiment, runs.linear[name], centre), rms(shifted, centre))

    methods = "fig03", "fig04", "fig05", "fig06"
    results = [over_weak_limit(name, centre) for name in methods]
    flanks = over_weak_limit("fig06", core_regions(experiment)["flanks"])
    error = levelled_error(experiment, runs.linear["fig06"], centre)
    mended = [over_shifted_weak_limit(name) for name in methods]
    return [*results, flanks, error / rms(experiment.truth[None], centre), *mended]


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
    """The error of Fig. 3's method outside the centre, apart from its noise and the edges."""
    experiment = runs.experiment
    truth = experiment.truth
    outskirts = ~centre_of(experiment) & studies.rim(experiment, -1, 0.7)
    if not outskirts.any():
        return []

    def relative_error(maps: Array) -> Array:
        return runs.exact((maps - truth)[:, outskirts].std() / truth[outskirts].std())

    control = relative_error(blurred(experiment, truth))
    return [(relative_error(mean_map(runs.linear["fig03"])), control)]


def shot_noise(runs: Ensemble) -> Results:
    """Fig. 4's method against Fig. 3's, both for circular sources."""

    def signal_to_noise(name: str) -> Array:
        contrasts = [weakest_contrast(runs.experiment, kappa) for kappa in runs.linear[name]]
        return ratio(np.array(contrasts), _noise(runs, name))

    return [
        ratio(_noise(runs, "fig04"), _noise(runs, "fig03")),
        ratio(signal_to_noise("fig04"), signal_to_noise("fig03")),
    ]


def adaptive_smoothing(runs: Ensemble) -> Results:
    """The noise in the outskirts, by the methods of Figs. 4, 5 and 6."""
    circular = _noise(runs, "fig04")
    fixed = _noise(runs, "fig05")
    adaptive = _noise(runs, "fig06")
    return [
        ratio(fixed, circular),
        ratio(adaptive, fixed),
        (ratio(adaptive, circular), ratio(fixed, circular)),
        ratio(_inner_error(runs, "fig06"), _inner_error(runs, "fig04")),
    ]


def adaptive_resolution(runs: Ensemble) -> Results:
    """Fig. 6's method against Fig. 5's, in the centre and in the outskirts."""
    means = {name: mean_map(maps) for name, maps in runs.linear.items()}
    height = {name: runs.exact(peaks(maps)) for name, maps in means.items()}

    # A higher peak could be the weak-lensing approximation's own error. So the maps are also
    # compared with the linear map of the exact δ, from which only the blur sets them apart.
    unsmoothed = grid_sum(_true_delta(runs))
    centre = centre_of(runs.experiment)
    blur = {name: runs.exact(rms(maps - unsmoothed, centre)) for name, maps in means.items()}
    return [
        (ratio(height["fig06"], height["fig05"]), ratio(height["long"], height["fig05"])),
        (ratio(blur["fig06"], blur["fig05"]), ratio(blur["long"], blur["fig05"])),
        ratio(_noise(runs, "fig06"), _noise(runs, "fig05")),
    ]


def adaptive_window(runs: Ensemble) -> Results:
    """The noise with the window of Eq. (3.11), for elliptical and for circular sources."""
    adaptive = _noise(runs, "fig06")
    gridded = _noise(runs, "fig04")
    return [
        (ratio(_noise(runs, "window"), adaptive), ratio(gridded, adaptive)),
        ratio(_noise(runs, "window_circular"), gridded),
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
    return [
        kept["mean_chi"],
        (kept["delta"], kept["mean_chi"]),
        ratio(kept["delta_error"], kept["mean_chi_error"]),
    ]


def best_linear(runs: Ensemble) -> Results:
    """Fig. 6's method against the best of four other linear ones, away from the edges."""
    rivals = [_inner_error(runs, name) for name in ("fig05", "long", "window", "delta")]
    return [ratio(_inner_error(runs, "fig06"), min(rivals, key=np.median))]


def better_than_sum(runs: Ensemble) -> Results:
    """Fig. 6's method against Fig. 3's, over the field and away from its edges."""
    adaptive = levelled_error(runs.experiment, runs.linear["fig06"])
    summed = levelled_error(runs.experiment, runs.linear["fig03"])
    inner = ratio(_inner_error(runs, "fig06"), _inner_error(runs, "fig03"))
    return [ratio(adaptive, summed), inner]
