"""The claims of §4."""

from dataclasses import replace

import numpy as np

from lenscore.paper.linear import galaxy_sum
from lenscore.physics import local
from lenscore.replication import studies
from lenscore.replication.claims.criteria import MOST, SIMILAR, SOME, Study, about, ratio, rim, rms
from lenscore.replication.experiment import Experiment
from lenscore.replication.scorecard import Scorecard


def on_iteration(
    experiment: Experiment, full: Study, extra: Study, g: Study, half: Study
) -> Scorecard:
    """The claims of §4.1 on how the iteration runs."""
    count, status = experiment.n_galaxies, extra["status"]
    periodic, settled, sigma = status == "periodic", status != "fluctuating", 2 / np.sqrt(count)
    false_peaks = g["false_peaks"].T
    small_cycle = periodic & (extra["last_change"] <= 0.03) & (extra["flipping"] <= 5)
    steps = extra["settles_after"][settled] if settled.any() else np.full(1, 99.0)
    card = Scorecard()
    card.claim("without_g", "Without G the iteration is highly unstable and does not converge")
    card.check("fraction that settle", g["bare_settles"], high=MOST)
    card.check("fraction with twice the swings", g["bare_swing"] > 2 * g["swing"], MOST)
    card.claim(
        "window_in_g", "In G, a window of a smooths small peaks away, and a/4 can make false ones"
    )
    card.check("least clump at a / its true height", g["least_clump"], high=0.5)
    card.check("fraction with more false peaks at a/4", false_peaks[0] > false_peaks[1], SOME)
    card.claim("steps", "Convergence takes about 2N steps, for N points a side")
    card.check("steps until a run settles / 2N", steps, *SIMILAR)
    card.claim(
        "three_behaviours",
        "Runs are stable, periodic or fluctuating, even after 100 steps (Fig. 7)",
    )
    for kind in ("stable", "periodic", "fluctuating"):
        card.check(f"fraction {kind}", status == kind, low=SOME)
    card.claim(
        "small_cycle", "One periodic run had Δκ ≲ 0.03, and changed parity at very few points"
    )
    card.check("fraction of such runs", small_cycle, low=0.001)
    card.claim(
        "chi2_is_high",
        "The curves of Fig. 7 lie clearly above the number of galaxies, mainly through a few "
        "near the critical curves",
    )
    card.check("χ² per galaxy, late steps", ratio(full["chi2_late"], count), low=1 + sigma)
    card.check("fraction where the nearest 1% add most", extra["critical_dominate"], MOST)
    card.claim(
        "half_mass",
        "At half the mass it converges to the correct κ in 5 steps, with χ² significantly "
        "below the number of galaxies",
    )
    card.check("steps to a change under 1% of the peak", half["steps"], high=5)
    card.check("error / signal", half["error"], high=0.5)
    card.check("χ² per galaxy", ratio(half["chi2"], count), high=1 - sigma)
    return card


def on_nonlinear_map(experiment: Experiment, full: Study, weak: Study) -> Scorecard:
    """The claims of §4.1 on Figs. 8 and 9."""
    kappa, gamma = experiment.lens(experiment.grid.points)
    true, mirrored = local.distortion(kappa, gamma).imag, local.parity(kappa, gamma) < 0
    found = (full["parity"] < 0)[:, mirrored].sum(axis=1)
    linear = np.array([experiment.errors(each)[1] for each in weak["fig06"]])
    measured, again, edge = full["delta"].imag, full["recomputed"].imag, rim(experiment, 0.8, 1)
    after, before = (rms(each - each.mean(axis=0)) for each in (again, measured))
    card = Scorecard()
    card.claim("peak", "The peak is still underestimated")
    card.check("peak / true peak", ratio(full["peak"], kappa.max()), high=1)
    card.claim("core", "Fig. 8 is highly improved over Fig. 6")
    card.check("core error, nonlinear / linear", ratio(full["core_error"], linear), high=0.5)
    if mirrored.any():
        card.claim("critical_curves", "The critical curves can be recovered")
        card.check("share of the mirrored points found", ratio(found, mirrored.sum()), low=MOST)
        card.check(
            "share of those found that are true",
            ratio(found, (full["parity"] < 0).sum((1, 2))),
            low=MOST,
        )
    card.claim(
        "recomputed_distortion",
        "The recomputed δ₂ is less noisy than the measured one, agrees with the true one, but "
        "falls too steeply at the edges (Figs. 2, 9)",
    )
    card.check("noise, recomputed / measured", ratio(after, before), high=1)
    card.check("error / signal", ratio(rms(again - true), rms(true[None])), high=0.5)
    card.check(
        "recomputed / true at the edge",
        ratio(again[:, edge] @ true[edge], true[edge] @ true[edge]),
        high=1,
    )
    return card


def on_boundaries(experiment: Experiment, full: Study, oblong: Study) -> Scorecard:
    """The claims of §4.2. Those about edges and windows alone are tested without shape noise."""
    grid, truth, count = experiment.grid, experiment.truth, experiment.n_galaxies
    artefact, edge = studies.edge_artefact(experiment), rim(experiment, 0.5, 1)
    small = replace(experiment, grid=grid.padded(-0.15))
    narrow, smaller = (
        np.std(studies.edge_artefact(each), keepdims=True).ravel()
        for each in (experiment.narrowed(), small)
    )
    left = [np.abs((full[name] - truth)[:, edge] @ artefact[edge]) for name in ("wide", "plain")]
    circular = experiment.with_circular_sources()
    blurred = (galaxy_sum(circular.galaxies(r), grid, 0.45 * experiment.stretch) for r in range(8))
    heights = np.array([studies.clump_heights(kappa, truth)[0] for kappa in blurred])
    chi2, true, sigma = full["chi2_wide"], full["chi2_true"], 2 / np.sqrt(count)
    card = Scorecard()
    card.claim("wide_window", "A window of 0.45′ smooths small structures out (Fig. 10)")
    card.check("least clump / its true height", heights, high=0.5)
    card.claim(
        "rectangle",
        "A rectangle has negative artefacts at its ends; a square or larger field has smaller "
        "ones (Fig. 10)",
    )
    card.check("κ at the ends", oblong["ends"], high=0)
    card.check("artefact, rectangle / square", ratio(narrow, artefact.std()), low=1)
    card.check("artefact, smaller / full square", ratio(smaller, artefact.std()), low=1)
    card.claim("extrapolation", "Extrapolation largely removes the artefacts (Figs. 8, 12)")
    card.check("artefact left, with / without", ratio(*left), high=0.5)
    card.claim("contours", "The contours at δ₂ = ±0.1 differ between Figs. 11a and b")
    card.check("share of their area not in common", full["contour_mismatch"], low=0.1)
    card.claim(
        "extrapolation_chi2",
        "Extrapolation lowers χ², which is still up to 15% above the true lens's (Fig. 13)",
    )
    card.check("true lens's χ² per galaxy", ratio(true, count), 1 - sigma, 1 + sigma)
    card.check("χ², with / without", ratio(chi2, full["chi2_plain"]), high=1)
    card.check("χ², with / true", ratio(chi2, true), low=1)
    card.check("fraction over 15% above", chi2 > 1.15 * true, high=SOME)
    return card


def on_masses(experiment: Experiment, full: Study) -> Scorecard:
    """The claims of §4.3, which the abstract and §5 repeat."""
    truth, radii = experiment.truth, experiment.grid.side * np.array([0.1, 0.2, 0.3])
    names = "mass_wide", "mass_plain", "mass_lifted", "mass_plain_lifted"
    wide, plain, lifted, plain_lifted = (full[name][:, 2] for name in names)
    misses, within = np.abs(np.array([wide, plain, lifted, plain_lifted]) - 1), f"{radii[2]:.3g}′"
    far = np.abs(experiment.grid.points - experiment.centre) > radii[2]
    errors = np.array([experiment.errors(kappa)[0] for kappa in full["wide"]])
    clumps = np.array([studies.clump_heights(kappa, truth)[0] for kappa in full["wide"]])
    card = Scorecard()
    card.claim("accurate_map", "Fig. 12 is fairly accurate")
    card.check("error / signal", ratio(errors, rms(truth[None])), high=0.5)
    card.claim("substructure", "Even weak substructure is recovered (Fig. 12)")
    card.check("least clump's height / true height", clumps, low=0.5)
    card.claim(
        "sheet",
        "Fig. 8 falls to κ ≈ −0.2. Lifting it to zero takes λ = 0.17, and Fig. 12 takes 0.084",
    )
    card.check("depth of Fig. 8's lowest point", -full["plain"].min((1, 2)), *about(0.2))
    card.check("λ without extrapolation", full["sheet_plain"], *about(0.17))
    card.check("λ with it", full["sheet_wide"], *about(0.084))
    card.claim(
        "lifted_too_high",
        "The lifted map is too high in the outskirts, and too low at the peak (Fig. 14)",
    )
    card.check(f"κ less the truth beyond {within}", (full["lifted"] - truth)[:, far].mean(1), low=0)
    card.check("peak / true peak", ratio(full["lifted"].max(axis=(1, 2)), truth.max()), high=1)
    card.claim(
        "ranking",
        "Unlifted, Fig. 12 gives the best masses and Fig. 8 the worst; lifted, the two are "
        "very similar (Fig. 15)",
    )
    card.check(f"fraction where Fig. 12 is best at {within}", misses.argmin(0) == 0, MOST)
    card.check("fraction where Fig. 8 is worst", misses.argmax(0) == 1, MOST)
    card.check("lifted masses, Fig. 8 / Fig. 12", ratio(plain_lifted, lifted), 0.95, 1.05)
    card.claim(
        "mass_trend",
        "Fig. 12's mass is slightly low in the centre, and falls too fast outwards (Fig. 15)",
    )
    card.check(f"mass / truth within {radii[0]:.3g}′", full["mass_wide"][:, 0], high=1)
    card.check(
        "that ratio, at the edge less at the centre",
        full["mass_edge"] - full["mass_wide"][:, 0],
        high=0,
    )
    card.claim(
        "mass", "Fig. 12, unlifted, has the mass within a few arcminutes to a few percent (Fig. 15)"
    )
    for radius, ratios in zip(radii, full["mass_wide"].T, strict=True):
        card.check(f"mass / truth within {radius:.3g}′", ratios, 0.95, 1.05)
    return card
