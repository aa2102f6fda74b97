"""The measurements for the claims of §4.

Each function has its claim's name in ``claims.toml``, and returns one result for each check there.
"""

from dataclasses import replace

import numpy as np

from lensbook.claims.criteria import (
    CONTOURED,
    FAR,
    Results,
    errors,
    others,
    peaks,
    ratio,
    rms,
    scatter,
)
from lensbook.claims.ensemble import Ensemble
from lensbook.studies import isolated
from lensbook.studies import paper as studies
from lensbook.studies.core import core_errors, core_regions
from lenscore.experiment.measures import residual
from lenscore.paper.nonlinear import SETTLED_STATUSES
from lenscore.physics import Array, local
from lenscore.physics.kernel import shear_from_kappa

OTHER_CUTS = 0.5, 0.8  # between the flanks and the peak, as shares of the peak


def _true_chi_squared(runs: Ensemble) -> Array:
    return runs.nonlinear["chi2_true"] / runs.experiment.n_galaxies


def _peak_and_control(maps: Array, truth: Array) -> tuple[Array, Array]:
    """Each map's peak over the true one, and the same for the truth plus each map's noise."""
    return peaks(maps) / truth.max(), peaks(truth + scatter(maps)) / truth.max()


def without_g(runs: Ensemble) -> Results:
    """The iteration of Eq. (4.3) against that of Eq. (4.7)."""
    found = runs.role_of_g
    return [
        (found["bare_settles"], runs.half_mass["bare_settles"]),
        found["bare_swing"] / np.maximum(found["swing"], 1e-4),  # a stable run has no swing
    ]


def window_in_g(runs: Ensemble) -> Results:
    """The iteration with windows in G of a quarter, a half and a whole pixel."""
    _, usual_contrast, wide_contrast = runs.role_of_g["contrast"].T
    narrow, usual, wide = runs.role_of_g["false_peaks"].T
    return [ratio(wide_contrast, usual_contrast), (narrow > usual, wide > usual)]


def steps(runs: Ensemble) -> Results:
    """The steps taken by those runs that do settle."""
    settled = np.isin(runs.details["status"], SETTLED_STATUSES)
    needed = runs.details["settles_after"][settled]
    return [(needed, runs.half_mass["settles_after"])]


def three_behaviours(runs: Ensemble) -> Results:
    """How runs of twice the usual length end."""
    status = runs.details["status"]
    subcritical = runs.half_mass["status"]
    return [
        status == "stable",
        (status == "periodic", subcritical == "periodic"),
        (status == "fluctuating", subcritical == "fluctuating"),
    ]


def small_cycle(runs: Ensemble) -> Results:
    """Whether each run ends in a cycle like the one that the paper describes."""
    found = runs.details
    small = (found["last_change"] <= 0.03) & (found["flipping"] <= 5)
    return [(found["status"] == "periodic") & small]


def chi2_is_high(runs: Ensemble) -> Results:
    """χ² in the later half of a run, and which galaxies raise it."""
    late = runs.nonlinear["chi2_late"] / runs.experiment.n_galaxies
    return [
        (late, _true_chi_squared(runs)),
        (runs.details["critical_dominate"], runs.details["any_dominate"]),
    ]


def half_mass(runs: Ensemble) -> Results:
    """The iteration on the lens at half its mass."""
    found = runs.half_mass
    return [
        (found["steps"], runs.nonlinear["steps"]),
        (found["error"], found["empty_error"]),
        (found["chi2"] / runs.experiment.n_galaxies, _true_chi_squared(runs)),
    ]


def peak(runs: Ensemble) -> Results:
    """The highest κ by the methods of Figs. 8 and 6."""
    truth = runs.experiment.truth
    linear = peaks(runs.linear["fig06"]) / truth.max()
    return [_peak_and_control(runs.nonlinear["plain"], truth), linear]


def core(runs: Ensemble) -> Results:
    """Fig. 8's method against Fig. 6's, in each of the `core_regions` and between two contours."""
    experiment = runs.experiment
    share = experiment.truth / experiment.truth.max()
    contoured = (share >= CONTOURED[0]) & (share <= CONTOURED[1])

    def errors_of(maps: Array) -> dict[str, Array]:
        found = studies.columns([core_errors(experiment, kappa) for kappa in maps])
        residuals = np.array([residual(kappa, experiment.truth) for kappa in maps])
        for cut in OTHER_CUTS:
            flanks = core_regions(experiment, cut)["flanks"]
            found[str(cut)] = rms(residuals, flanks)
        return found | {"contoured": rms(residuals, contoured)}

    linear = errors_of(runs.linear["fig06"])
    nonlinear = errors_of(runs.nonlinear["plain"])
    gain = {region: ratio(nonlinear[region], linear[region]) for region in linear}
    control = ratio(others(linear["flanks"]), linear["flanks"])
    other_cuts = [gain[str(cut)] for cut in OTHER_CUTS]
    return [gain["whole"], (gain["flanks"], control), gain["peak"], gain["contoured"], *other_cuts]


def critical_curves(runs: Ensemble) -> Results:
    """The grid points of negative parity. A lens with none gives no results."""
    experiment = runs.experiment
    mirrored = local.parity(*experiment.true_maps) < 0
    if not mirrored.any():
        return []
    linear_parity = [local.parity(kappa, shear_from_kappa(kappa)) for kappa in runs.linear["fig06"]]
    linear_hits = (np.array(linear_parity) < 0)[:, mirrored].sum(axis=1)
    claimed = runs.nonlinear["parity"] < 0
    hits = claimed[:, mirrored].sum(axis=1)
    by_chance = mirrored[core_regions(experiment)["whole"]].mean()
    return [
        (hits / mirrored.sum(), linear_hits / mirrored.sum()),
        (hits / np.maximum(claimed.sum(axis=(1, 2)), 1), runs.exact(by_chance)),
    ]


def recomputed_distortion(runs: Ensemble) -> Results:
    """δ₂ of Fig. 9 against the measured and the true one."""
    experiment = runs.experiment
    true = local.distortion(*experiment.true_maps).imag
    recomputed = runs.nonlinear["recomputed"].imag
    measured = runs.nonlinear["delta"].imag
    signal = rms(true[None])
    edge = studies.rim(experiment, 0.8, 1)
    return [
        ratio(rms(scatter(recomputed)), rms(scatter(measured))),
        (rms(recomputed - true) / signal, rms(scatter(recomputed) - true) / signal),
        ratio(recomputed[:, edge] @ true[edge], true[edge] @ true[edge]),
    ]


def wide_window(runs: Ensemble) -> Results:
    """The sum over circular galaxies, with the two windows of Fig. 10."""
    wide, usual = runs.rectangle["contrast"].T
    return [ratio(wide, usual)]


def rectangle(runs: Ensemble) -> Results:
    """κ at the ends of Fig. 10a; and the artefact from the exact shear, on three fields."""
    experiment = runs.experiment
    ends = runs.rectangle["ends"]
    edgeless = runs.rectangle["ends_true"] + scatter(ends)
    usual = studies.edge_artefact(experiment).std()
    narrow = studies.edge_artefact(experiment.narrowed()).std()
    smaller = studies.edge_artefact(replace(experiment, grid=experiment.grid.padded(-0.15))).std()
    return [
        (ends, edgeless),
        runs.exact(narrow / usual),
        runs.exact(smaller / usual),
        runs.rectangle["ends_square"],
    ]


def extrapolation(runs: Ensemble) -> Results:
    """How much of the edges' own error pattern Figs. 12 and 8 contain."""
    after = studies.edge_errors(runs.experiment, runs.nonlinear["wide"])
    before = studies.edge_errors(runs.experiment, runs.nonlinear["plain"])
    truth = runs.experiment.truth
    outer = studies.rim(runs.experiment, 0.5, 1)
    pair = runs.nonlinear["wide"], runs.nonlinear["plain"]
    as_they_are = [rms(maps - truth, outer) for maps in pair]
    levelled = [rms(np.array([residual(kappa, truth) for kappa in maps]), outer) for maps in pair]
    return [
        (ratio(after, before), ratio(others(before), before)),
        ratio(*as_they_are),
        ratio(*levelled),
    ]


def contours(runs: Ensemble) -> Results:
    """The contours of Figs. 11a and b, without noise and with it."""
    mismatch, control = isolated.contour_mismatch(runs.experiment)
    return [
        (runs.exact(mismatch), runs.exact(control)),
        runs.nonlinear["contour_mismatch"],
        runs.nonlinear["noise_mismatch"],
    ]


def extrapolation_chi2(runs: Ensemble) -> Results:
    """The three values of χ² in Fig. 13."""
    found = runs.nonlinear
    return [
        _true_chi_squared(runs),
        ratio(found["chi2_wide"], found["chi2_plain"]),
        ratio(found["chi2_wide"], found["chi2_true"]),
        found["chi2_wide"] > 1.15 * found["chi2_true"],
    ]


def accurate_map(runs: Ensemble) -> Results:
    """The error of Fig. 12's method, against that of its noise with no signal."""
    maps = runs.nonlinear["wide"]
    signal = rms(runs.experiment.truth[None])
    error, _ = errors(runs.experiment, maps)
    error_of_noise, _ = errors(runs.experiment, scatter(maps))
    linear_error, _ = errors(runs.experiment, runs.linear["fig06"])
    return [
        (error / signal, error_of_noise / signal),
        runs.nonlinear["status"] == "stable",
        linear_error / signal,
    ]


def substructure(runs: Ensemble) -> Results:
    """Fig. 12's method at the weakest clump, and on the map turned by half a circle."""

    def weakest(maps: Array) -> Array:
        return np.array([studies.clump_heights(kappa, runs.experiment.truth)[0] for kappa in maps])

    maps = runs.nonlinear["wide"]
    return [(weakest(maps), weakest(maps[:, ::-1, ::-1]))]


def sheet(runs: Ensemble) -> Results:
    """The numbers that §4.3 quotes for the paper's own cluster."""
    found = runs.nonlinear
    return [found["sheet_plain"], found["sheet_wide"], found["plain"].min(axis=(1, 2))]


def lifted_too_high(runs: Ensemble) -> Results:
    """The error of Fig. 14's method, far out and at the peak."""
    experiment = runs.experiment
    far = np.abs(experiment.grid.points - experiment.centre) > FAR * experiment.grid.side

    def excess(name: str) -> Array:
        return (runs.nonlinear[name] - experiment.truth)[:, far].mean(axis=1)

    return [
        (excess("lifted"), excess("wide")),
        _peak_and_control(runs.nonlinear["lifted"], experiment.truth),
    ]


def ranking(runs: Ensemble) -> Results:
    """The four masses of Fig. 15, within the last of `Experiment.radii`."""
    names = np.array(["mass_wide", "mass_plain", "mass_lifted", "mass_plain_lifted"])
    masses = np.array([runs.nonlinear[name][:, 2] for name in names])
    wide, plain, lifted, plain_lifted = masses
    best = names[np.abs(masses - 1).argmin(axis=0)]
    worst = names[np.abs(masses - 1).argmax(axis=0)]
    return [
        (best == "mass_wide", best == "mass_lifted"),
        (worst == "mass_plain", worst == "mass_plain_lifted"),
        (ratio(plain_lifted, lifted), ratio(plain, wide)),
    ]


def mass_trend(runs: Ensemble) -> Results:
    """The extrapolated map's mass in the innermost and the widest aperture."""
    inner = runs.nonlinear["mass_wide"][:, 0]
    return [inner, runs.nonlinear["mass_edge"] - inner]


def mass(runs: Ensemble) -> Results:
    """The masses within `Experiment.radii`, with and without extrapolation."""
    extrapolated = runs.nonlinear["mass_wide"].T
    plain = runs.nonlinear["mass_plain"].T
    within_five_percent = np.abs(extrapolated[2] - 1) <= 0.05
    lifted = runs.nonlinear["mass_lifted"][:, 2]
    return [*zip(extrapolated, plain, strict=True), within_five_percent, lifted]
