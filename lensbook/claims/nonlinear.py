"""The measurements for the claims of §4, in the order of ``claims.toml``."""

from dataclasses import replace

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
from lenscore.physics.kernel import shear_from_kappa


def on_iteration(
    experiment: Experiment, full: Study, extra: Study, g: Study, half: Study
) -> dict[str, Claim]:
    """The claims of §4.1 on how the iteration runs."""
    count, status, easy = experiment.n_galaxies, extra["status"], half["status"]
    small = (status == "periodic") & (extra["last_change"] <= 0.03) & (extra["flipping"] <= 5)
    settled, true = status != "fluctuating", full["chi2_true"] / count
    steps = extra["settles_after"][settled] if settled.any() else np.full(status.size, 99.0)
    narrow, usual, wide = g["false_peaks"].T
    measured: Measurements = {
        "without_g": [
            (g["bare_settles"], half["bare_settles"]),
            (g["bare_swing"] > 2 * g["swing"], others(g["swing"]) > 2 * g["swing"]),
        ],
        "window_in_g": [(g["least_clump"], g["usual_least_clump"]), (narrow > usual, wide > usual)],
        "steps": [(steps, half["settles_after"])],
        "three_behaviours": [
            status == "stable",
            *((status == kind, easy == kind) for kind in ("periodic", "fluctuating")),
        ],
        "small_cycle": [(small, easy == "periodic")],
        "chi2_is_high": [
            (full["chi2_late"] / count, true),
            (extra["critical_dominate"], extra["any_dominate"]),
        ],
        "half_mass": [
            (half["steps"], full["steps"]),
            (half["error"], half["empty_error"]),
            (half["chi2"] / count, true),
        ],
    }
    return claims_from(measured, experiment)


def on_nonlinear_map(experiment: Experiment, full: Study, weak: Study) -> dict[str, Claim]:
    """The claims of §4.1 on Figs. 8 and 9."""
    kappa, gamma = experiment.lens(experiment.grid.points)
    true, mirrored = local.distortion(kappa, gamma).imag, local.parity(kappa, gamma) < 0
    linear = np.array([experiment.errors(each)[1] for each in weak["fig06"]])
    signs = [full["parity"], [local.parity(each, shear_from_kappa(each)) for each in weak["fig06"]]]
    flipped = np.array(signs) < 0
    found = flipped[..., mirrored].sum(axis=-1)
    again, edge = full["recomputed"].imag, rim(experiment, 0.8, 1)
    cases = again, true + scatter(again)
    measured: Measurements = {
        "peak": [_peaks(full["plain"], kappa)],
        "core": [(ratio(full["core_error"], linear), ratio(others(linear), linear))],
        "critical_curves": [
            tuple(ratio(found, mirrored.sum())),
            tuple(ratio(found, flipped.sum(axis=(2, 3)))),
        ],
        "recomputed_distortion": [
            ratio(rms(scatter(again)), rms(scatter(full["delta"].imag))),
            tuple(rms(each - true) / rms(true[None]) for each in (again, scatter(again))),
            tuple(ratio(each[:, edge] @ true[edge], true[edge] @ true[edge]) for each in cases),
        ],
    }
    if not mirrored.any():
        del measured["critical_curves"]
    return claims_from(measured, experiment)


def _peaks(maps: Array, truth: Array) -> tuple[Array, Array]:
    """Each map's peak over the true one, and the same for the truth plus each map's noise."""
    top = truth.max()
    return maps.max(axis=(1, 2)) / top, (truth + scatter(maps)).max(axis=(1, 2)) / top


def on_boundaries(experiment: Experiment, full: Study, oblong: Study) -> dict[str, Claim]:
    """The claims of §4.2. Those about edges and windows alone are tested without shape noise."""
    artefact = studies.edge_artefact(experiment)
    fields = experiment.narrowed(), replace(experiment, grid=experiment.grid.padded(-0.15))
    chi2, true = full["chi2_wide"], full["chi2_true"]
    exact = [np.full(true.size, studies.edge_artefact(f).std() / artefact.std()) for f in fields]
    left, before = (studies.edge_errors(experiment, full[name]) for name in ("wide", "plain"))
    measured: Measurements = {
        "wide_window": [tuple(oblong["least_clump"].T)],
        "rectangle": [(oblong["ends"], oblong["ends_square"]), *exact],
        "extrapolation": [(ratio(left, before), ratio(others(before), before))],
        "contours": [(full["contour_mismatch"], full["noise_mismatch"])],
        "extrapolation_chi2": [
            true / experiment.n_galaxies,
            ratio(chi2, full["chi2_plain"]),
            ratio(chi2, true),
            chi2 > 1.15 * true,
        ],
    }
    return claims_from(measured, experiment)


def on_masses(experiment: Experiment, full: Study) -> dict[str, Claim]:
    """The claims of §4.3, which the abstract and §5 repeat."""
    truth, maps = experiment.truth, full["wide"]
    names = "mass_wide", "mass_plain", "mass_lifted", "mass_plain_lifted"
    wide, plain, lifted, plain_lifted = masses = np.array([full[name][:, 2] for name in names])
    best, worst = np.abs(masses - 1).argmin(axis=0), np.abs(masses - 1).argmax(axis=0)
    far = np.abs(experiment.grid.points - experiment.centre) > 0.3 * experiment.grid.side
    inner, trend = full["mass_wide"][:, 0], full["mass_edge"] - full["mass_wide"][:, 0]
    errors = [[experiment.errors(kappa)[0] for kappa in each] for each in (maps, scatter(maps))]
    clumps = [
        [studies.clump_heights(kappa, truth)[0] for kappa in each]
        for each in (maps, maps[:, ::-1, ::-1])
    ]
    measured: Measurements = {
        "accurate_map": [tuple(errors / rms(truth[None]))],
        "substructure": [tuple(np.array(clumps))],
        "sheet": [-full["plain"].min(axis=(1, 2)), full["sheet_plain"], full["sheet_wide"]],
        "lifted_too_high": [
            tuple((each - truth)[:, far].mean(axis=1) for each in (full["lifted"], maps)),
            _peaks(full["lifted"], truth),
        ],
        "ranking": [
            (best == 0, best == 2),
            (worst == 1, worst == 3),
            (ratio(plain_lifted, lifted), ratio(plain, wide)),
        ],
        "mass_trend": [(inner, 1 + scatter(inner)), (trend, scatter(trend))],
        "mass": list(zip(full["mass_wide"].T, full["mass_plain"].T, strict=True)),
    }
    return claims_from(measured, experiment)
