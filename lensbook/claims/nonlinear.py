"""The measurements for the claims of §4.

Each function has its claim's name in ``claims.toml``, and returns one result for each check there.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from lensbook.claims.criteria import (
    CONTOURED,
    FAR,
    Results,
    blurred,
    centre_of,
    levelled_error,
    mean_map,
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
from lenscore.experiment.observation import Experiment
from lenscore.paper.nonlinear import SETTLED_STATUSES
from lenscore.physics import Array, local
from lenscore.physics.kernel import shear_from_kappa


def _true_chi_squared(runs: Ensemble) -> Array:
    return runs.nonlinear["chi2_true"] / runs.experiment.n_galaxies


def _peak_and_control(maps: Array, truth: Array) -> tuple[Array, Array]:
    """Each map's peak over the true one, and the same for the truth plus each map's noise."""
    return peaks(maps) / truth.max(), peaks(truth + scatter(maps)) / truth.max()


def _error_and_control(runs: Ensemble, experiment: Experiment, maps: Array) -> tuple[Array, Array]:
    """Each map's error over the signal, and the same for a blurred truth."""
    signal = experiment.truth.std()
    control = levelled_error(experiment, blurred(experiment, experiment.truth))
    return levelled_error(experiment, maps) / signal, runs.exact(control / signal)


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
        _error_and_control(runs, runs.lighter, found["kappa"]),
        (found["chi2"] / runs.experiment.n_galaxies, _true_chi_squared(runs)),
    ]


def peak(runs: Ensemble) -> Results:
    """The highest κ by the methods of Figs. 8 and 6."""
    truth = runs.experiment.truth
    linear = peaks(runs.linear["fig06"]) / truth.max()
    return [_peak_and_control(runs.nonlinear["plain"], truth), linear]


def core(runs: Ensemble) -> Results:
    """Fig. 8's method against Fig. 6's, in the centre and in other regions."""
    experiment = runs.experiment
    truth = experiment.truth
    nonlinear = runs.nonlinear["plain"]
    linear = runs.linear["fig06"]

    def gain(where: Array) -> Array:
        error = levelled_error(experiment, nonlinear, where)
        return ratio(error, levelled_error(experiment, linear, where))

    regions = core_regions(experiment)
    share = truth / truth.max()
    contoured = (share >= CONTOURED[0]) & (share <= CONTOURED[1])
    centre = centre_of(experiment)
    as_they_are = ratio(rms(nonlinear - truth, centre), rms(linear - truth, centre))
    in_core = [gain(regions[name]) for name in ("whole", "flanks", "peak")]
    return [*in_core, gain(contoured), gain(centre), as_they_are]


def critical_curves(runs: Ensemble) -> Results:
    """The overlap of the true points of negative parity with those of the two maps."""
    mirrored = local.parity(*runs.experiment.true_maps) < 0

    def overlap(parities: Array) -> Array:
        claimed = parities < 0
        mean_number = (claimed.sum(axis=(1, 2)) + mirrored.sum()) / 2
        return ratio(claimed[:, mirrored].sum(axis=1), mean_number)

    linear = [local.parity(kappa, shear_from_kappa(kappa)) for kappa in runs.linear["fig06"]]
    return [(overlap(runs.nonlinear["parity"]), overlap(np.array(linear)))]


def recomputed_distortion(runs: Ensemble) -> Results:
    """δ₂ of Fig. 9 against the measured and the true one."""
    experiment = runs.experiment
    true = local.distortion(*experiment.true_maps).imag
    recomputed = runs.nonlinear["recomputed"].imag
    measured = runs.nonlinear["delta"].imag
    signal = true.std()
    control = rms(blurred(experiment, true) - true)
    edge = studies.rim(experiment, 0.8, 1)
    return [
        ratio(rms(scatter(recomputed)), rms(scatter(measured))),
        (rms(recomputed - true) / signal, runs.exact(control / signal)),
        ratio(recomputed[:, edge] @ true[edge], true[edge] @ true[edge]),
    ]


def wide_window(runs: Ensemble) -> Results:
    """The sum over circular galaxies, with the two windows of Fig. 10."""
    wide, usual = runs.rectangle["least_clump"].T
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
        ends - runs.rectangle["ends_square"],
    ]


def extrapolation(runs: Ensemble) -> Results:
    """The errors of Figs. 12 and 8 in the outer half of the field."""
    experiment = runs.experiment
    outer = studies.rim(experiment, 0.5, 1)
    pair = runs.nonlinear["wide"], runs.nonlinear["plain"]
    as_they_are = [rms(mean_map(maps) - experiment.truth, outer) for maps in pair]
    levelled = [levelled_error(experiment, mean_map(maps), outer) for maps in pair]
    single = [rms(maps - experiment.truth, outer) for maps in pair]
    return [runs.exact(ratio(*as_they_are)), runs.exact(ratio(*levelled)), ratio(*single)]


def contours(runs: Ensemble) -> Results:
    """The contours of Figs. 11a and b, for this lens and for the profile that is fitted to it."""
    mismatch = runs.nonlinear["contour_mismatch"]
    if_exact = runs.run(isolated.exact_outskirts)["contour_mismatch"]
    return [mismatch, ratio(mismatch, if_exact)]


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
    """The error of Fig. 12's method, beside a linear map's, and beside a longer run's."""
    experiment = runs.experiment
    found = runs.nonlinear
    error = partial(levelled_error, experiment)
    return [
        _error_and_control(runs, experiment, found["wide"]),
        found["status"] == "stable",
        ratio(error(found["wide"]), error(found["wide_linear"])),
        ratio(error(found["plain"]), error(runs.details["kappa"])),
    ]


def substructure(runs: Ensemble) -> Results:
    """Fig. 12's method at the weakest clump, and on the map turned by half a circle."""

    def weakest(maps: Array) -> Array:
        return np.array([weakest_contrast(runs.experiment, kappa) for kappa in maps])

    maps = runs.nonlinear["wide"]
    return [(weakest(maps), weakest(maps[:, ::-1, ::-1]))]


def sheet(runs: Ensemble) -> Results:
    """The numbers that §4.3 quotes for the paper's own cluster."""
    plain = runs.nonlinear["sheet_plain"]
    wide = runs.nonlinear["sheet_wide"]
    return [plain, wide, runs.nonlinear["plain"].min(axis=(1, 2)), ratio(wide, plain)]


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
    errors = np.abs(extrapolated - 1)
    return [*zip(extrapolated, plain, strict=True), within_five_percent, lifted, *errors]


def half_noise(runs: Ensemble) -> Results:
    """Fig. 12's method with twice the smoothing length, which averages four times the galaxies."""
    found = runs.run(isolated.half_noise)
    return [ratio(found["sheet"], runs.nonlinear["sheet_wide"]), found["mass"]]
