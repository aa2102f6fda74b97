"""The measurements for the claims of §4, in the order of ``claims.toml``.

Each claim has a function of its own name, whose docstring says what the claim asserts. The function
returns the claim's entry in `Measurements`. ``claims.toml`` names each check and its control.
"""

from dataclasses import replace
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
from lenscore.physics.kernel import shear_from_kappa

_NEVER_SETTLES = 99.0  # in units of 2N steps: a finite value, far beyond any limit


def on_iteration(
    experiment: Experiment, full: Study, extra: Study, g: Study, half: Study
) -> dict[str, Claim]:
    """The claims of §4.1 on how the iteration runs.

    The studies are `reconstructions` (``full``), `details` (``extra``), `role_of_g` (``g``), and
    `convergence` for the lens at half its mass (``half``).
    """
    measured: Measurements = {
        "without_g": _without_g(g, half),
        "window_in_g": _window_in_g(g),
        "steps": _steps(extra, half),
        "three_behaviours": _three_behaviours(extra, half),
        "small_cycle": _small_cycle(extra, half),
        "chi2_is_high": _chi2_is_high(experiment, full, extra),
        "half_mass": _half_mass(experiment, full, half),
    }
    return claims_from(measured, experiment)


def _without_g(g: Study, half: Study) -> list[Any]:
    """Without G, few runs settle, and most swing over twice as far as with G."""
    twice_the_swing = 2 * g["swing"]
    return [
        (g["bare_settles"], half["bare_settles"]),
        (g["bare_swing"] > twice_the_swing, others(g["swing"]) > twice_the_swing),
    ]


def _window_in_g(g: Study) -> list[Any]:
    """In G, a window of a erases the weakest clump, and a window of a/4 can add false peaks."""
    narrow, usual, wide = g["false_peaks"].T  # windows of a/4, a/2 and a
    return [(g["least_clump"], g["usual_least_clump"]), (narrow > usual, wide > usual)]


def _steps(extra: Study, half: Study) -> list[Any]:
    """The runs that settle take about 2N steps."""
    settled = extra["status"] != "fluctuating"
    if not settled.any():
        return [(np.full(settled.size, _NEVER_SETTLES), half["settles_after"])]
    return [(extra["settles_after"][settled], half["settles_after"])]


def _three_behaviours(extra: Study, half: Study) -> list[Any]:
    """Stable, periodic and fluctuating runs all occur (Fig. 7)."""
    status = extra["status"]
    return [
        status == "stable",
        (status == "periodic", half["status"] == "periodic"),
        (status == "fluctuating", half["status"] == "fluctuating"),
    ]


def _small_cycle(extra: Study, half: Study) -> list[Any]:
    """Some periodic runs change κ by at most 0.03, and change parity at five points or fewer."""
    periodic = extra["status"] == "periodic"
    small = (extra["last_change"] <= 0.03) & (extra["flipping"] <= 5)
    return [(periodic & small, half["status"] == "periodic")]


def _chi2_is_high(experiment: Experiment, full: Study, extra: Study) -> list[Any]:
    """χ² stays above the number of galaxies, mainly through a few near the critical curves."""
    n_galaxies = experiment.n_galaxies
    return [
        (full["chi2_late"] / n_galaxies, full["chi2_true"] / n_galaxies),
        (extra["critical_dominate"], extra["any_dominate"]),
    ]


def _half_mass(experiment: Experiment, full: Study, half: Study) -> list[Any]:
    """At half the mass, a few steps reach the true κ, with χ² below the number of galaxies."""
    n_galaxies = experiment.n_galaxies
    return [
        (half["steps"], full["steps"]),
        (half["error"], half["empty_error"]),
        (half["chi2"] / n_galaxies, full["chi2_true"] / n_galaxies),
    ]


def on_nonlinear_map(experiment: Experiment, full: Study, weak: Study) -> dict[str, Claim]:
    """The claims of §4.1 on Figs. 8 and 9.

    The studies are `reconstructions` (``full``) and `weak_maps` (``weak``). The claim on critical
    curves is left out if the lens has no grid point of negative parity.
    """
    kappa, gamma = experiment.lens(experiment.grid.points)
    truly_mirrored = local.parity(kappa, gamma) < 0
    true_delta2 = local.distortion(kappa, gamma).imag

    measured: Measurements = {
        "peak": _peak(kappa, full),
        "core": _core(experiment, full, weak),
    }
    if truly_mirrored.any():
        measured["critical_curves"] = _critical_curves(truly_mirrored, full, weak)
    measured["recomputed_distortion"] = _recomputed_distortion(experiment, true_delta2, full)
    return claims_from(measured, experiment)


def _peak_ratios(maps: Array, truth: Array) -> tuple[Array, Array]:
    """Each map's peak over the true one; and the same for the truth plus each map's noise."""
    true_peak = truth.max()
    noisy_truth = truth + scatter(maps)
    return maps.max(axis=(1, 2)) / true_peak, noisy_truth.max(axis=(1, 2)) / true_peak


def _peak(truth: Array, full: Study) -> list[Any]:
    """The peak of Fig. 8 is lower than the true one."""
    return [_peak_ratios(full["plain"], truth)]


def _core(experiment: Experiment, full: Study, weak: Study) -> list[Any]:
    """The nonlinear map (Fig. 8) has a much smaller core error than the linear one (Fig. 6)."""
    linear_error = np.array([experiment.errors(kappa)[1] for kappa in weak["fig06"]])
    return [(ratio(full["core_error"], linear_error), ratio(others(linear_error), linear_error))]


def _critical_curves(truly_mirrored: Array, full: Study, weak: Study) -> list[Any]:
    """Most points of negative parity are found, and most of those found are true."""

    def completeness_and_purity(parities: Array) -> tuple[Array, Array]:
        mirrored = parities < 0
        n_correct = mirrored[:, truly_mirrored].sum(axis=1)
        n_found = mirrored.sum(axis=(1, 2))
        return ratio(n_correct, truly_mirrored.sum()), ratio(n_correct, n_found)

    linear_parities = [local.parity(kappa, shear_from_kappa(kappa)) for kappa in weak["fig06"]]
    completeness, purity = completeness_and_purity(full["parity"])
    linear_completeness, linear_purity = completeness_and_purity(np.array(linear_parities))
    return [(completeness, linear_completeness), (purity, linear_purity)]


def _recomputed_distortion(experiment: Experiment, true_delta2: Array, full: Study) -> list[Any]:
    """δ₂ recomputed from the map (Fig. 9) is less noisy, and accurate, but too low at the edge."""
    recomputed = full["recomputed"].imag
    noise = scatter(recomputed)
    measured_noise = scatter(full["delta"].imag)
    edge = rim(experiment, 0.8, 1)

    def relative_error(maps: Array) -> Array:
        return rms(maps - true_delta2) / rms(true_delta2[None])

    def amplitude_at_edge(maps: Array) -> Array:
        """The least-squares factor on the true δ₂ that matches each map at the edge."""
        return ratio(maps[:, edge] @ true_delta2[edge], true_delta2[edge] @ true_delta2[edge])

    return [
        ratio(rms(noise), rms(measured_noise)),
        (relative_error(recomputed), relative_error(noise)),
        (amplitude_at_edge(recomputed), amplitude_at_edge(true_delta2 + noise)),
    ]


def on_boundaries(experiment: Experiment, full: Study, oblong: Study) -> dict[str, Claim]:
    """The claims of §4.2. Those about edges and windows alone are tested without shape noise.

    The studies are `reconstructions` (``full``) and `rectangle` (``oblong``).
    """
    measured: Measurements = {
        "wide_window": _wide_window(oblong),
        "rectangle": _rectangle(experiment, oblong),
        "extrapolation": _extrapolation(experiment, full),
        "contours": _contours(full),
        "extrapolation_chi2": _extrapolation_chi2(experiment, full),
    }
    return claims_from(measured, experiment)


def _wide_window(oblong: Study) -> list[Any]:
    """A window of 0.45′ erases the weakest clump (Fig. 10)."""
    with_wide_window, with_usual_window = oblong["least_clump"].T
    return [(with_wide_window, with_usual_window)]


def _rectangle(experiment: Experiment, oblong: Study) -> list[Any]:
    """κ is negative at a rectangle's ends, and a narrower or smaller field has larger artefacts."""
    full_artefact = studies.edge_artefact(experiment).std()

    def relative_artefact(other: Experiment) -> Array:
        # The artefact comes from the exact shear, so it is the same for every catalogue.
        return np.full(oblong["ends"].size, studies.edge_artefact(other).std() / full_artefact)

    smaller_square = replace(experiment, grid=experiment.grid.padded(-0.15))
    return [
        (oblong["ends"], oblong["ends_square"]),
        relative_artefact(experiment.narrowed()),
        relative_artefact(smaller_square),
    ]


def _extrapolation(experiment: Experiment, full: Study) -> list[Any]:
    """Extrapolation (Fig. 12) removes most of the edge artefact of Fig. 8."""
    after = studies.edge_errors(experiment, full["wide"])
    before = studies.edge_errors(experiment, full["plain"])
    return [(ratio(after, before), ratio(others(before), before))]


def _contours(full: Study) -> list[Any]:
    """The contours at δ₂ = ±0.1 differ between the extended δ and the recomputed one (Fig. 11)."""
    return [(full["contour_mismatch"], full["noise_mismatch"])]


def _extrapolation_chi2(experiment: Experiment, full: Study) -> list[Any]:
    """Extrapolation lowers χ², which stays up to 15% above the true lens's (Fig. 13)."""
    extrapolated = full["chi2_wide"]
    true = full["chi2_true"]
    return [
        true / experiment.n_galaxies,
        ratio(extrapolated, full["chi2_plain"]),
        ratio(extrapolated, true),
        extrapolated > 1.15 * true,
    ]


def on_masses(experiment: Experiment, full: Study) -> dict[str, Claim]:
    """The claims of §4.3, which the abstract and §5 repeat, from the study `reconstructions`."""
    measured: Measurements = {
        "accurate_map": _accurate_map(experiment, full),
        "substructure": _substructure(experiment, full),
        "sheet": _sheet(full),
        "lifted_too_high": _lifted_too_high(experiment, full),
        "ranking": _ranking(full),
        "mass_trend": _mass_trend(full),
        "mass": _mass(full),
    }
    return claims_from(measured, experiment)


def _accurate_map(experiment: Experiment, full: Study) -> list[Any]:
    """The error of Fig. 12 is small beside the signal."""
    signal = rms(experiment.truth[None])

    def relative_error(maps: Array) -> Array:
        return np.array([experiment.errors(kappa)[0] for kappa in maps]) / signal

    return [(relative_error(full["wide"]), relative_error(scatter(full["wide"])))]


def _substructure(experiment: Experiment, full: Study) -> list[Any]:
    """Fig. 12 recovers even the weakest clump."""

    def least_clump(maps: Array) -> Array:
        return np.array([studies.clump_heights(kappa, experiment.truth)[0] for kappa in maps])

    # Turning a map by 180° puts the opposite place in the field where the clump was.
    turned = full["wide"][:, ::-1, ::-1]
    return [(least_clump(full["wide"]), least_clump(turned))]


def _sheet(full: Study) -> list[Any]:
    """Fig. 8 falls to κ ≈ −0.2; the sheets that lift Figs. 8 and 12 are λ = 0.17 and 0.084."""
    depth = -full["plain"].min(axis=(1, 2))
    return [depth, full["sheet_plain"], full["sheet_wide"]]


def _lifted_too_high(experiment: Experiment, full: Study) -> list[Any]:
    """The lifted map (Fig. 14) is too high in the outskirts, and too low at the peak."""
    truth = experiment.truth
    grid = experiment.grid
    outskirts = np.abs(grid.points - experiment.centre) > 0.3 * grid.side

    def excess(maps: Array) -> Array:
        return (maps - truth)[:, outskirts].mean(axis=1)

    return [(excess(full["lifted"]), excess(full["wide"])), _peak_ratios(full["lifted"], truth)]


def _ranking(full: Study) -> list[Any]:
    """Unlifted, Fig. 12 has the best mass and Fig. 8 the worst; lifted, they agree (Fig. 15)."""
    names = np.array(["mass_wide", "mass_plain", "mass_lifted", "mass_plain_lifted"])
    masses = np.array([full[name][:, 2] for name in names])  # within 0.3 of the field's side
    wide, plain, wide_lifted, plain_lifted = masses
    errors = np.abs(masses - 1)
    best = names[errors.argmin(axis=0)]
    worst = names[errors.argmax(axis=0)]
    return [
        (best == "mass_wide", best == "mass_lifted"),
        (worst == "mass_plain", worst == "mass_plain_lifted"),
        (ratio(plain_lifted, wide_lifted), ratio(plain, wide)),
    ]


def _mass_trend(full: Study) -> list[Any]:
    """Fig. 12's mass is a little low in the centre, and falls further short outwards (Fig. 15)."""
    central = full["mass_wide"][:, 0]
    trend = full["mass_edge"] - central
    return [(central, 1 + scatter(central)), (trend, scatter(trend))]


def _mass(full: Study) -> list[Any]:
    """Fig. 12's mass is right to a few percent in each of the three apertures (Fig. 15)."""
    return list(zip(full["mass_wide"].T, full["mass_plain"].T, strict=True))
