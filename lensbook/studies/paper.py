"""What the book measures on each realisation. Pass any of these to `Experiment.ensemble`."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from lenscore.experiment.measures import rms
from lenscore.experiment.observation import Experiment
from lenscore.paper.distortion import (
    CHI_CLIP,
    estimate_distortion,
    solve_distortion,
    sweep,
)
from lenscore.paper.linear import (
    adaptive_window,
    chi_smoothing_length,
    galaxy_sum,
    grid_sum,
    mean_chi,
)
from lenscore.paper.masses import lifting_sheet
from lenscore.paper.nonlinear import LONGEST_PERIOD, SETTLED, chi_squared, step, step_with
from lenscore.physics import Array, Reconstruction
from lenscore.physics.kernel import kappa_from_shear
from lenscore.physics.local import capped, distortion, parity

Measured = dict[str, Any]


def columns(rows: list[Measured]) -> dict[str, Array]:
    """An ensemble's results by name, each with one entry for each realisation."""
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def weak_maps(experiment: Experiment, realisation: int, windows: bool = True) -> Measured:
    """The maps of §3: Figs. 3–6, Eqs. (3.12) and (3.11), and Fig. 6's first Δθ held fixed."""
    field, grid = experiment.field, experiment.grid
    window, length = experiment.lengths
    galaxies = experiment.galaxies(realisation)
    circular = experiment.with_circular_sources().galaxies(realisation)
    maps = {
        "fig03": galaxy_sum(circular, grid, window),
        "fig04": grid_sum(mean_chi(circular, grid, smoothing=length, adaptive=False)),
        "fig05": grid_sum(mean_chi(galaxies, grid, smoothing=length, adaptive=False)),
        "fig06": grid_sum(mean_chi(galaxies, grid, smoothing=field.smoothing)),
        "delta": grid_sum(experiment.paper.distortion(galaxies)),
        "long": grid_sum(mean_chi(galaxies, grid, smoothing=field.smoothing, adaptive=False)),
    }
    cases = ("window_circular", circular, "fig04"), ("window", galaxies, "fig06")
    for name, sample, first in cases if windows else ():
        maps[name] = galaxy_sum(sample, grid, experiment.stretch * adaptive_window(maps[first]))
    return maps


def noise(maps: Array, truth: Array) -> Array:
    """Each map's rms departure from the mean of ``maps``, where κ is under a third of its peak."""
    outskirts = maps[:, truth <= max(truth.max() / 3, np.median(truth))]
    return np.sqrt(((outskirts - outskirts.mean(0)) ** 2).mean(1) * len(maps) / (len(maps) - 1))


def reconstructions(experiment: Experiment, realisation: int) -> Measured:
    """Figs. 8, 9 and 12–15 as numbers. Masses are within 0.1, 0.2 and 0.3 of the field's side."""
    galaxies = experiment.galaxies(realisation)
    delta = experiment.paper.distortion(galaxies)
    plain = experiment.paper.iterate(delta, galaxies)
    extended, whole = experiment.paper.iterate_extended(delta, galaxies, plain)
    wide = whole.cropped(experiment.grid)
    level = np.abs(delta.imag).max() / 10  # the paper's |δ₂| = 0.1
    true_delta = distortion(*experiment.lens(experiment.grid.points))
    fields = extended, whole.distortion, delta, true_delta
    given, found, seen, true = (np.abs(each.imag) > level for each in fields)
    radii = experiment.grid.side * np.array([0.1, 0.2, 0.3])
    lifted = wide.with_sheet(lifting_sheet(wide.kappa))
    return {
        "status": plain.status,
        "plain": plain.kappa,
        "wide": wide.kappa,
        "lifted": lifted.kappa,
        "delta": delta,
        "recomputed": plain.distortion,
        "parity": parity(plain.kappa, plain.gamma),
        "contour_mismatch": np.sum(given ^ found) / np.sum(given | found),
        "noise_mismatch": np.sum(seen ^ true) / np.sum(seen | true),
        "steps": _steps_until(plain, 0.01 * plain.kappa.max()),
        "chi2_late": np.median(plain.misfit[plain.misfit.size // 2 :]),
        "mass_plain_lifted": experiment.mass_ratio(
            plain.with_sheet(lifting_sheet(plain.kappa)), radii
        ),
        "last_change": plain.change[-12:].max(),
        "peak": plain.kappa.max(),
        "core_error": experiment.errors(plain.kappa)[1],
        "delta_error_ratio": rms(plain.distortion - true_delta) / rms(delta - true_delta),
        "chi2_true": experiment.true_chi_squared(galaxies),
        "chi2_plain": plain.chi_squared,
        "chi2_wide": wide.chi_squared,
        "sheet_plain": lifting_sheet(plain.kappa),
        "sheet_wide": lifting_sheet(wide.kappa),
        "mass_plain": experiment.mass_ratio(plain, radii),
        "mass_wide": experiment.mass_ratio(wide, radii),
        "mass_edge": experiment.mass_ratio(wide, np.array([experiment.room]))[0],
        "mass_lifted": experiment.mass_ratio(lifted, radii),
    }


def _bare_step(delta: Array, kappa: Array, sign: Array) -> tuple[Array, Array, Array]:
    return step_with(lambda gamma: kappa_from_shear(gamma).real, delta, kappa, sign)


def _steps_until(run: Reconstruction, change: float) -> int:
    return int(np.flatnonzero(run.change >= change).max(initial=-1) + 2)


def role_of_g(experiment: Experiment, realisation: int) -> Measured:
    """The iteration without G, and with windows of a/4, a/2 and a (in that order) in G."""
    galaxies = experiment.galaxies(realisation)
    truth = experiment.truth
    run = partial(experiment.paper.iterate, experiment.paper.distortion(galaxies), galaxies)
    bare = run(_bare_step)
    windowed = [run(partial(step, g_window=s)) for s in (0.25, 0.5, 1)]
    least = truth.max() / 15  # the paper's lowest contour
    near_clump = ndimage.binary_dilation(_summits(truth, least), iterations=2)
    return {
        "bare_settles": bare.status != "fluctuating",
        "bare_swing": min(bare.change[-12:].max(), 10),
        "swing": windowed[1].change[-12:].max(),
        "clump_height": [clump_heights(w.kappa, truth).mean() for w in windowed],
        "least_clump": clump_heights(windowed[2].kappa, truth)[0],
        "usual_least_clump": clump_heights(windowed[1].kappa, truth)[0],
        "false_peaks": [(_summits(w.kappa, least) & ~near_clump).sum() for w in windowed],
    }


def clump_heights(kappa: Array, truth: Array) -> Array:
    """A map's height at each true clump, over the true height; the main clump comes last."""
    clumps = _summits(truth, truth.max() / 15)
    return (ndimage.maximum_filter(kappa, 3)[clumps] / truth[clumps])[np.argsort(truth[clumps])]


def edge_artefact(experiment: Experiment) -> Array:
    """The error that the edges alone cause: Eq. (4.1) on the exact shear, less the true κ."""
    kappa, gamma = experiment.lens(experiment.grid.points)
    return kappa_from_shear(gamma).real - kappa


def edge_errors(experiment: Experiment, maps: Array) -> Array:
    """How much of the `edge_artefact` each map has, in the outer half of the field."""
    edge = rim(experiment, 0.5, 1)
    return np.abs((maps - experiment.truth)[:, edge] @ edge_artefact(experiment)[edge])


def rim(experiment: Experiment, inner: float, outer: float) -> Array:
    """The points between two fractions of the way from the field's middle to its edge."""
    x, y = np.meshgrid(*(np.abs(np.linspace(-1, 1, n)) for n in experiment.truth.shape[::-1]))
    return (np.maximum(x, y) > inner) & (np.maximum(x, y) <= outer)


def _summits(kappa: Array, least: float) -> Array:
    return (kappa == ndimage.maximum_filter(kappa, 3)) & (kappa > least)


def convergence(experiment: Experiment, realisation: int) -> Measured:
    """The steps until κ changes by under 1% of its peak, and the χ² and relative error then."""
    galaxies, truth = experiment.galaxies(realisation), experiment.truth
    run = partial(experiment.paper.iterate, experiment.paper.distortion(galaxies), galaxies)
    result = run()
    return {
        "steps": _steps_until(result, 0.01 * result.kappa.max()),
        "settles_after": _steps_until(result, SETTLED) / (2 * max(truth.shape)),
        "status": result.status,
        "bare_settles": run(_bare_step).status != "fluctuating",
        "chi2": result.chi_squared,
        "error": experiment.errors(result.kappa)[0] / rms(truth),
        "empty_error": experiment.errors(0 * truth)[0] / rms(truth),
    }


def rectangle(experiment: Experiment, realisation: int) -> Measured:
    """Fig. 10a: κ at the ends of the long side, and at the middle of the long sides.

    Also the least clump's height for circular sources, with that window and with Fig. 3's.
    """
    narrow, size = experiment.narrowed(), 0.45 * experiment.stretch
    circular = experiment.with_circular_sources().galaxies(realisation)
    blurred = [galaxy_sum(circular, experiment.grid, s) for s in (size, experiment.lengths[0])]
    kappa = galaxy_sum(narrow.galaxies(realisation), narrow.grid, size)
    square = galaxy_sum(experiment.galaxies(realisation), experiment.grid, size)
    x, y = np.meshgrid(*(np.abs(np.linspace(-1, 1, n)) for n in kappa.shape[::-1]))
    ends, sides = (y >= 0.7) & (x <= 0.5), (x >= 0.7) & (y <= 0.3)
    return {
        "ends": kappa[ends].mean(),
        "sides": kappa[sides].mean(),
        "least_clump": [clump_heights(each, experiment.truth)[0] for each in blurred],
        "ends_square": square[narrow.grid.within(experiment.grid)][ends].mean(),
    }


def linear_and_nonlinear(experiment: Experiment, realisation: int) -> Measured:
    """Core error and central mass (within a tenth of the field) of Fig. 6's and Fig. 8's method."""
    galaxies = experiment.galaxies(realisation)
    mean = mean_chi(galaxies, experiment.grid, smoothing=experiment.field.smoothing)
    both = (
        Reconstruction(experiment.grid, grid_sum(mean), mean / 2),
        experiment.paper.nonlinear(galaxies),
    )
    radius = np.array([experiment.grid.side / 10])
    return {
        "core_error": [experiment.errors(result.kappa)[1] for result in both],
        "mass": [experiment.mass_ratio(result, radius)[0] for result in both],
    }


def main_results(experiment: Experiment, realisation: int) -> Measured:
    """What the five main claims need: three maps of §3, and ratios for core, edges and mass."""
    weak, full = weak_maps(experiment, realisation, False), reconstructions(experiment, realisation)
    left, before = edge_errors(experiment, np.array([full["wide"], full["plain"]]))
    ratios = {
        "core": full["core_error"] / experiment.errors(weak["fig06"])[1],
        "edges": left / before,
    }
    return weak | ratios | {"mass": full["mass_wide"][2], "plain_mass": full["mass_plain"][2]}


def details(experiment: Experiment, realisation: int) -> Measured:
    """What the paper's remarks in passing need: on ζ, Eq. (2.23), the cycles, χ² and Fig. 11."""
    galaxies, field, grid = experiment.galaxies(realisation), experiment.field, experiment.grid
    true = distortion(*experiment.lens(galaxies.position))
    delta, steps = experiment.paper.distortion(galaxies), []

    def recorded(delta: Array, kappa: Array, sign: Array) -> tuple[Array, Array, Array]:
        steps.append(step(delta, kappa, sign, g_window=experiment.g_window))
        return steps[-1]

    longer = replace(experiment, n_steps=2 * (experiment.n_steps or 2 * max(grid.shape)))
    run = longer.paper.iterate(delta, galaxies, recorded)
    maps, shears, signs = map(np.array, zip(*steps, strict=True))
    late = maps[-LONGEST_PERIOD:]
    final = (np.abs(maps[:, None] - late).max(axis=(2, 3)) < SETTLED).any(axis=1)
    model = grid.bilinear(galaxies.position) @ distortion(maps[-1], shears[-1]).ravel()
    nearest = np.abs(model) >= np.quantile(np.abs(model), 0.99)

    def dominate(few: Array) -> bool:
        width = field.source_width
        own, rest = (chi_squared(galaxies[r], width)(model[r]) - r.sum() for r in (few, ~few))
        return bool(own > max(rest, 0))

    chi = capped(galaxies.chi, CHI_CLIP)
    other = sweep(galaxies, chi, grid, solve_distortion, field.smoothing, chi_smoothing_length)
    halves = np.array_split(np.argsort(np.abs(true)), 2)
    wider = replace(experiment, source_width=min(2 * experiment.source_width, 1))
    noisier = wider.galaxies(realisation)
    mean = mean_chi(noisier, grid, smoothing=field.smoothing)

    def zeta(chi: Array) -> list[float]:
        return [np.vdot(true[h], chi[h]).real / np.vdot(true[h], true[h]).real for h in halves]

    return {
        "zeta": zeta(galaxies.chi),
        "wider_zeta": zeta(noisier.chi),
        "errors": experiment.errors(run.kappa),
        "fixed_delta": experiment.paper.distortion(galaxies, field.smoothing),
        "short_delta": estimate_distortion(galaxies, grid, smoothing=field.smoothing / 3),
        "last_change": run.change[-LONGEST_PERIOD:].max(),
        "other_delta": other,
        "wider_shift": rms(grid_sum(experiment.paper.distortion(noisier) - mean)),
        "status": run.status,
        "settles_after": (final.argmax() + 1) / (2 * max(grid.shape)),
        "flipping": np.count_nonzero(np.ptp(signs[-LONGEST_PERIOD:], axis=0)),
        "critical_dominate": dominate(nearest),
        "any_dominate": dominate(np.arange(nearest.size) < nearest.sum()),
    }
