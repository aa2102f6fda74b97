"""What the book measures on each mock catalogue.

A function of ``(experiment, realisation)`` is a study: pass it to `Experiment.ensemble`, and the
results to `columns`. The other functions are measures of the maps that the studies return.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lensbook.studies.clumps import count_false_peaks, weakest_contrast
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
from lenscore.paper.nonlinear import (
    LONGEST_PERIOD,
    SETTLED,
    SETTLED_STATUSES,
    chi_squared,
    step,
    step_with,
)
from lenscore.physics import Array, Galaxies, Reconstruction
from lenscore.physics.kernel import kappa_from_shear
from lenscore.physics.local import capped, distortion, parity

#: What a study found in one catalogue, by name.
Measured = dict[str, Any]

_LATE_STEPS = 12  # the last steps of a run, over which its swing is measured
_LARGEST_SWING = 10  # a cap on the swing of κ, since a run without G can diverge
WIDE_WINDOW = 0.45  # arcminutes: s in Fig. 10a


def columns(rows: list[Measured]) -> dict[str, Array]:
    """An ensemble's results by name, as arrays whose first axis is the realisation."""
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def weak_maps(experiment: Experiment, realisation: int, windows: bool = True) -> Measured:
    """The linear κ maps of §3, for one catalogue.

    - ``fig03`` to ``fig06``: the maps of Figs. 3–6. The first two have circular sources.
    - ``delta``: Eq. (3.12), which inverts δ in place of the mean χ.
    - ``long``: as Fig. 6, but with Δθ held at its value in the first row.
    - ``window`` and ``window_circular``, only if ``windows``: the sum over galaxies with the
      adaptive window of Eq. (3.11), whose first estimate of κ is Fig. 6 or Fig. 4.
    """
    grid = experiment.grid
    window, fixed_length = experiment.lengths
    first_row_length = experiment.field.smoothing
    galaxies = experiment.galaxies(realisation)
    circular = experiment.with_circular_sources().galaxies(realisation)
    maps = {
        "fig03": galaxy_sum(circular, grid, window),
        "fig04": grid_sum(mean_chi(circular, grid, smoothing=fixed_length, adaptive=False)),
        "fig05": grid_sum(mean_chi(galaxies, grid, smoothing=fixed_length, adaptive=False)),
        "fig06": grid_sum(mean_chi(galaxies, grid, smoothing=first_row_length)),
        "delta": grid_sum(experiment.paper.distortion(galaxies)),
        "long": grid_sum(mean_chi(galaxies, grid, smoothing=first_row_length, adaptive=False)),
    }
    if windows:
        maps["window_circular"] = _adaptive_sum(experiment, circular, maps["fig04"])
        maps["window"] = _adaptive_sum(experiment, galaxies, maps["fig06"])
    return maps


def _adaptive_sum(experiment: Experiment, galaxies: Galaxies, first_kappa: Array) -> Array:
    """κ by Eq. (3.6), with the window that Eq. (3.11) takes from a first estimate of κ."""
    sizes = experiment.stretch * adaptive_window(first_kappa)
    return galaxy_sum(galaxies, experiment.grid, sizes)


def noise(maps: Array, truth: Array) -> Array:
    """Each map's rms departure from the mean of ``maps``, in the cluster's outskirts.

    ``maps`` is ``[realisation, y, x]``, with at least two realisations. The outskirts are where
    the true κ is at most a third of its peak, or at most its median if that is higher.
    """
    threshold = max(truth.max() / 3, np.median(truth))
    outskirts = maps[:, truth <= threshold]
    departures = outskirts - outskirts.mean(axis=0)
    mean_square = (departures**2).mean(axis=1)
    # Bessel's correction, since the mean comes from the same maps.
    return np.sqrt(mean_square * len(maps) / (len(maps) - 1))


def reconstructions(experiment: Experiment, realisation: int) -> Measured:
    """The nonlinear maps of one catalogue, and the numbers behind Figs. 8, 9 and 11–15.

    In the keys, "plain" is the map without extrapolation (Fig. 8), "wide" the map with it
    (Fig. 12), and "lifted" a map after the mass sheet that raises its lowest κ to zero (Fig. 14).
    Where a key says neither "plain" nor "wide", a lifted map is the wide one, and a measure of the
    iteration is the plain one's.

    Masses are ratios to the true mass, within `Experiment.radii`. The exception
    is ``mass_edge``, which is the wide map's within `Experiment.room`.
    """
    galaxies = experiment.galaxies(realisation)
    delta = experiment.paper.distortion(galaxies)

    plain = experiment.paper.iterate(delta, galaxies)
    extended_delta, uncropped = experiment.paper.iterate_extended(delta, galaxies, plain)
    wide = uncropped.cropped(experiment.grid)

    sheet_plain = lifting_sheet(plain.kappa)
    sheet_wide = lifting_sheet(wide.kappa)
    lifted = wide.with_sheet(sheet_wide)

    radii = experiment.radii
    return {
        "status": plain.status,
        "plain": plain.kappa,
        "wide": wide.kappa,
        "wide_linear": grid_sum(extended_delta)[experiment.grid.within(uncropped.grid)],
        "lifted": lifted.kappa,
        "delta": delta,
        "recomputed": plain.distortion,
        "parity": parity(plain.kappa, plain.gamma),
        "contour_mismatch": contour_mismatch(extended_delta, uncropped.distortion),
        "steps": _steps_until(plain, 0.01 * plain.kappa.max()),
        "chi2_late": np.median(plain.misfit[plain.misfit.size // 2 :]),
        "mass_plain_lifted": experiment.mass_ratio(plain.with_sheet(sheet_plain), radii),
        "core_error": experiment.errors(plain.kappa)[1],
        "chi2_true": experiment.true_chi_squared(galaxies),
        "chi2_plain": plain.chi_squared,
        "chi2_wide": wide.chi_squared,
        "sheet_plain": sheet_plain,
        "sheet_wide": sheet_wide,
        "mass_plain": experiment.mass_ratio(plain, radii),
        "mass_wide": experiment.mass_ratio(wide, radii),
        "mass_edge": experiment.mass_ratio(wide, np.array([experiment.room]))[0],
        "mass_lifted": experiment.mass_ratio(lifted, radii),
    }


def contour_mismatch(delta: Array, other_delta: Array) -> float:
    """Of the area where δ₂ is beyond a contour in either map, the share that is so in only one."""
    level = np.abs(delta.imag).max() / 10  # the paper's |δ₂| = 0.1
    beyond = np.abs(delta.imag) > level
    other_beyond = np.abs(other_delta.imag) > level
    return np.sum(beyond ^ other_beyond) / np.sum(beyond | other_beyond)


def _bare_step(delta: Array, kappa: Array, sign: Array) -> tuple[Array, Array, Array]:
    """One step of the iteration without the factor G: Eq. (4.3) in place of Eq. (4.7)."""
    return step_with(lambda gamma: kappa_from_shear(gamma).real, delta, kappa, sign)


def _steps_until(run: Reconstruction, change: float) -> int:
    """The step, counted from 1, from which κ always changes by less than ``change``.

    If the run never gets there, this is one more than its number of steps.
    """
    last_large_index = np.flatnonzero(run.change >= change).max(initial=-1)
    return int(last_large_index + 2)


def _swing(run: Reconstruction) -> float:
    """The largest change of κ in any of a run's last steps."""
    return run.change[-_LATE_STEPS:].max()


def role_of_g(experiment: Experiment, realisation: int) -> Measured:
    """How the factor G of Eq. (4.6) changes the iteration.

    The "bare" run has no G. Three more have windows in G of a/4, a/2 (the paper's) and a, where a
    is the pixel; the weakest clump's ``contrast`` and ``false_peaks`` list them in that order. A
    "swing" is the largest change of κ in the last 12 steps.
    """
    galaxies = experiment.galaxies(realisation)
    truth = experiment.truth
    delta = experiment.paper.distortion(galaxies)
    iterate = partial(experiment.paper.iterate, delta, galaxies)

    bare = iterate(_bare_step)
    windowed = [iterate(partial(step, g_window=pixels)) for pixels in (0.25, 0.5, 1)]
    return {
        "bare_settles": bare.status in SETTLED_STATUSES,
        "bare_swing": min(_swing(bare), _LARGEST_SWING),
        "swing": _swing(windowed[1]),
        "contrast": [weakest_contrast(experiment, run.kappa) for run in windowed],
        "false_peaks": [count_false_peaks(run.kappa, truth) for run in windowed],
    }


def edge_artefact(experiment: Experiment) -> Array:
    """The error that the edges alone cause: Eq. (4.1) on the exact shear, less the true κ."""
    kappa, gamma = experiment.true_maps
    return kappa_from_shear(gamma).real - kappa


def edge_errors(experiment: Experiment, maps: Array) -> Array:
    """How much of the `edge_artefact` each of ``maps``, ``[realisation, y, x]``, contains.

    This is the modulus of the scalar product of a map's error with the artefact, over the points
    more than halfway to the edge. It is not normalised, so only its ratios have a meaning.
    """
    outer = rim(experiment, 0.5, 1)
    errors = (maps - experiment.truth)[:, outer]
    return np.abs(errors @ edge_artefact(experiment)[outer])


def rim(experiment: Experiment, inner: float, outer: float) -> Array:
    """A mask of the frame between two fractions of the way from the field's middle to its edge.

    Points at exactly ``inner`` are left out, so a negative ``inner`` is needed to keep the middle.
    """
    x, y = _fractions_to_edge(experiment.truth.shape)
    fraction = np.maximum(x, y)
    return (fraction > inner) & (fraction <= outer)


def _fractions_to_edge(shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Two maps of the distance from the middle, along x and along y, which are 1 at the edges."""
    ny, nx = shape
    x, y = np.meshgrid(np.abs(np.linspace(-1, 1, nx)), np.abs(np.linspace(-1, 1, ny)))
    return x, y


def convergence(experiment: Experiment, realisation: int) -> Measured:
    """How fast the iteration converges, and how good its final map is.

    ``steps`` counts the steps until κ changes by under 1% of its peak. ``settles_after`` counts
    those until κ stops changing, in units of the paper's 2N for N points a side.
    """
    galaxies = experiment.galaxies(realisation)
    delta = experiment.paper.distortion(galaxies)
    run = experiment.paper.iterate(delta, galaxies)
    bare = experiment.paper.iterate(delta, galaxies, _bare_step)
    return {
        "steps": _steps_until(run, 0.01 * run.kappa.max()),
        "settles_after": _steps_until(run, SETTLED) / _paper_steps(experiment),
        "status": run.status,
        "bare_settles": bare.status in SETTLED_STATUSES,
        "chi2": run.chi_squared,
        "kappa": run.kappa,
    }


def _paper_steps(experiment: Experiment) -> int:
    """The paper's number of steps: 2N, for N points along the grid's longer side."""
    return 2 * max(experiment.grid.shape)


def rectangle(experiment: Experiment, realisation: int) -> Measured:
    """The artefacts of Fig. 10a, the sum over galaxies on a rectangular field with a wide window.

    ``ends`` is the mean κ at the rectangle's two ends, and ``sides`` at the middle of its long
    sides. ``ends_square`` is the mean at the same points as ``ends``, in the full field's map,
    and ``ends_true`` that of the true κ. ``least_clump`` holds the weakest clump's contrast over
    its true one, for circular sources on the full field, first with the wide window and then with
    Fig. 3's.
    """
    grid = experiment.grid
    narrow = experiment.narrowed()
    wide_window = WIDE_WINDOW * experiment.stretch
    usual_window = experiment.lengths[0]

    circular = experiment.with_circular_sources().galaxies(realisation)
    circular_maps = [galaxy_sum(circular, grid, size) for size in (wide_window, usual_window)]

    narrow_map = galaxy_sum(narrow.galaxies(realisation), narrow.grid, wide_window)
    square_map = galaxy_sum(experiment.galaxies(realisation), grid, wide_window)
    cropped_square_map = square_map[narrow.grid.within(grid)]

    x, y = _fractions_to_edge(narrow_map.shape)
    ends = (y >= 0.7) & (x <= 0.5)
    sides = (x >= 0.7) & (y <= 0.3)
    return {
        "ends": narrow_map[ends].mean(),
        "sides": narrow_map[sides].mean(),
        "least_clump": [weakest_contrast(experiment, kappa) for kappa in circular_maps],
        "ends_square": cropped_square_map[ends].mean(),
        "ends_true": narrow.truth[ends].mean(),
    }


def linear_and_nonlinear(experiment: Experiment, realisation: int) -> Measured:
    """The linear method of Fig. 6 beside the nonlinear one of Fig. 8, in the cluster's core.

    ``core_error`` is the rms error of κ, and ``mass`` the ratio to the true mass within the first
    of `Experiment.radii`. Each is a pair, with the linear method first.
    """
    galaxies = experiment.galaxies(realisation)
    chi = mean_chi(galaxies, experiment.grid, smoothing=experiment.field.smoothing)
    linear = Reconstruction(experiment.grid, grid_sum(chi), chi / 2)
    nonlinear = experiment.paper.nonlinear(galaxies)
    radius = experiment.radii[:1]
    return {
        "core_error": [experiment.errors(result.kappa)[1] for result in (linear, nonlinear)],
        "mass": [experiment.mass_ratio(result, radius)[0] for result in (linear, nonlinear)],
    }


def main_results(experiment: Experiment, realisation: int) -> Measured:
    """The linear maps ``fig03`` to ``fig06``, and four ratios.

    - ``core``: the core error of the nonlinear map (Fig. 8) over the linear map's (Fig. 6).
    - ``edges``: the edge artefact with extrapolation (Fig. 12) over that without (Fig. 8).
    - ``mass`` and ``plain_mass``: the mass within the last of `Experiment.radii` over the true
      mass, with and without extrapolation.
    """
    weak = weak_maps(experiment, realisation, windows=False)
    full = reconstructions(experiment, realisation)
    linear_core_error = experiment.errors(weak["fig06"])[1]
    wide_edges, plain_edges = edge_errors(experiment, np.array([full["wide"], full["plain"]]))
    return weak | {
        "core": full["core_error"] / linear_core_error,
        "edges": wide_edges / plain_edges,
        "mass": full["mass_wide"][2],
        "plain_mass": full["mass_plain"][2],
    }


def details(experiment: Experiment, realisation: int) -> Measured:
    """What the paper's passing remarks need: on Eqs. (2.23) and (3.12), on cycles and on χ².

    - ``wider_shift``: the rms difference between the maps of Eqs. (3.12) and (3.9), for sources of
      twice the R.
    - ``short_delta`` and ``other_delta``: maps of δ with a third of the Δθ of Eq. (2.23), and with
      the Δθ of Eq. (3.10).

    The rest describe a run of twice the usual number of steps.

    - ``status`` and ``kappa``: how it ends, and the map that is kept.
    - ``last_change`` and ``flipping``: the largest change of κ, and the number of points that
      change parity, in the last `LONGEST_PERIOD` steps.
    - ``settles_after``: the steps until κ first matches one of those last maps, in units of 2N.
    - ``critical_dominate``: whether the 1% of galaxies nearest to the critical curves cause most
      of the excess in χ². ``any_dominate`` asks the same of an arbitrary 1%.
    """
    grid = experiment.grid
    smoothing = experiment.field.smoothing
    galaxies = experiment.galaxies(realisation)

    run, kappas, shears, signs = _long_run(experiment, galaxies)
    last_delta = distortion(kappas[-1], shears[-1])
    critical_dominate, any_dominate = _who_raises_chi_squared(experiment, galaxies, last_delta)

    wider = replace(experiment, source_width=min(2 * experiment.source_width, 1))
    wider_galaxies = wider.galaxies(realisation)
    wider_chi = mean_chi(wider_galaxies, grid, smoothing=smoothing)
    wider_delta = experiment.paper.distortion(wider_galaxies)

    chi = capped(galaxies.chi, CHI_CLIP)
    other_delta = sweep(galaxies, chi, grid, solve_distortion, smoothing, chi_smoothing_length)
    return {
        "short_delta": estimate_distortion(galaxies, grid, smoothing=smoothing / 3),
        "last_change": run.change[-LONGEST_PERIOD:].max(),
        "other_delta": other_delta,
        "wider_shift": rms(grid_sum(wider_delta - wider_chi)),
        "status": run.status,
        "kappa": run.kappa,
        "settles_after": _steps_to_final_cycle(kappas) / _paper_steps(experiment),
        "flipping": np.count_nonzero(np.ptp(signs[-LONGEST_PERIOD:], axis=0)),
        "critical_dominate": critical_dominate,
        "any_dominate": any_dominate,
    }


def _long_run(
    experiment: Experiment, galaxies: Galaxies
) -> tuple[Reconstruction, Array, Array, Array]:
    """A run of twice the usual length, and its κ, γ and parity, each as ``[step, y, x]``."""
    iterates = []

    def recorded_step(delta: Array, kappa: Array, sign: Array) -> tuple[Array, Array, Array]:
        iterate = step(delta, kappa, sign, g_window=experiment.g_window)
        iterates.append(iterate)
        return iterate

    usual_steps = experiment.n_steps or _paper_steps(experiment)
    longer = replace(experiment, n_steps=2 * usual_steps)
    run = longer.paper.iterate(experiment.paper.distortion(galaxies), galaxies, recorded_step)
    kappas, shears, signs = zip(*iterates, strict=True)
    return run, np.array(kappas), np.array(shears), np.array(signs)


def _steps_to_final_cycle(kappas: Array) -> np.integer:
    """The first step, counted from 1, whose κ matches one of the run's last maps."""
    last_maps = kappas[-LONGEST_PERIOD:]
    differences = np.abs(kappas[:, None] - last_maps).max(axis=(2, 3))  # [step, last map]
    in_final_cycle = (differences < SETTLED).any(axis=1)
    return in_final_cycle.argmax() + 1


def _who_raises_chi_squared(
    experiment: Experiment, galaxies: Galaxies, model_delta: Array
) -> tuple[bool, bool]:
    """Whether 1% of the galaxies cause most of the excess of χ² over the number of galaxies.

    The first answer is for the 1% nearest to the critical curves of the map ``model_delta``, and
    the second for an arbitrary 1%.
    """
    delta = experiment.grid.bilinear(galaxies.position) @ model_delta.ravel()

    def excess(chosen: Array) -> float:
        score = chi_squared(galaxies[chosen], experiment.field.source_width)
        return score(delta[chosen]) - chosen.sum()

    def dominate(chosen: Array) -> bool:
        return bool(excess(chosen) > max(excess(~chosen), 0))

    # |δ| reaches its largest value, 1, on the critical curves.
    near_critical = np.abs(delta) >= np.quantile(np.abs(delta), 0.99)
    # A mock catalogue is in random order, so its first rows are a random sample.
    arbitrary = np.arange(near_critical.size) < near_critical.sum()
    return dominate(near_critical), dominate(arbitrary)
