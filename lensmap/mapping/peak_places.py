"""The peaks' positions and errors as the data give them, and not ``--centre`` or a prior."""

from dataclasses import replace
from functools import partial

import numpy as np

from lenscore.experiment.field import Field
from lenscore.physics import Array, Reconstruction
from lenscore.support.progress import reporting
from lensmap.fit.haloes.model import MassModel
from lensmap.fit.haloes.optimum import FINE, Optimum, optimise
from lensmap.fit.pixels.likelihood import FittedMap
from lensmap.fit.solve import Solution, solve
from lensmap.fit.strong.images import ARCSEC
from lensmap.fit.strong.joint_fit import JointFit
from lensmap.mapping import peaks, uncertainty
from lensmap.mapping.apertures import Measured, mapped_field
from lensmap.mapping.halo_masses import is_constrained
from lensmap.mapping.strong_lensing import StrongLensing

#: The most maps or fits that are remade for the peaks alone. With this many, the error of a
#: position is itself uncertain by about 12%.
MOST_REALISATIONS = 16

_REFIT = (10, 0.05)  # the effort of `optimise` for resampled galaxies


@reporting(None)
def unpinned(solution: Solution) -> Solution:
    """The solution without the candidates whose main halo is held on ``--centre``.

    A likelihood map contains its haloes, so a halo that is held there puts the peak there too,
    in every draw. Any other solution is returned as it is.
    """
    fit = solution.fit
    likely, _ = fit.likely()
    if not _holds_haloes(solution) or not any(each.model.pinned for each in likely):
        return solution
    free = [candidate for candidate in fit.candidates if not candidate.model.pinned]
    if not free:  # the search drops candidates that are far less probable than the best
        free = [optimise(replace(fit.best.model, pinned=False), fit.best.shapes, FINE, fit.terms)]
    problem = solution.problem
    free_fit = replace(fit, candidates=tuple(free))
    return solve(problem.galaxies, field=problem.field, fit=free_fit, sheet=solution.sheet)


@reporting(None)
def with_errors_of(free: Solution, measured: Measured, plan: uncertainty.Plan) -> Measured:
    """``measured``, with the errors of its peaks taken from draws of the `unpinned` solution."""
    if not measured.realisations:
        return measured
    field = mapped_field(free)
    summits = partial(_summits, field, measured.peaks)
    shorter_plan = replace(plan, realisations=min(measured.realisations, MOST_REALISATIONS))
    (scatter,) = uncertainty.errors(free, summits, shorter_plan).total
    return replace(measured, peak_errors=peaks.with_search_error(scatter, field))


def _summits(field: Field, positions: Array, result: Reconstruction) -> list[Array]:
    return [peaks.summits(result, field, positions)]


def with_bootstrap_errors(free: Solution, measured: Measured, rng: np.random.Generator) -> Measured:
    """``measured``, with no peak on a halo's centre known better than `_centre_scatters` allows.

    The draws respond to the noise linearly, and trust the model of that noise. But a few galaxies
    beside the cusp decide where it lies, so its true error is often larger.
    """
    if measured.peak_errors is None or not _holds_haloes(free):
        return measured
    field = free.problem.field
    best = free.fit.best
    least_errors = peaks.with_search_error(_centre_scatters(best, rng), field)
    distances = np.abs(measured.peaks[:, None] - _centres(best.model))  # [peak, halo]
    on_a_halo = distances.min(axis=1) < field.grid.pixel
    of_nearest_halo = least_errors[distances.argmin(axis=1)]
    errors = np.maximum(measured.peak_errors, np.where(on_a_halo, of_nearest_halo, 0))
    return replace(measured, peak_errors=errors)


def _centre_scatters(fit: Optimum, rng: np.random.Generator) -> Array:
    """The rms shift of each halo's centre, in arcminutes, in fits to resampled galaxies."""
    galaxies = fit.shapes.galaxies
    blur = np.broadcast_to(fit.shapes.blur, len(galaxies))
    shifts = []
    for _ in range(MOST_REALISATIONS):
        rows = rng.integers(len(galaxies), size=len(galaxies))
        resampled = replace(fit.shapes, galaxies=galaxies[rows], blur=blur[rows])
        refitted = optimise(fit.model, resampled, _REFIT, fit.terms)
        shifts.append(_centres(refitted.model) - _centres(fit.model))
    return np.sqrt(np.mean(np.abs(shifts) ** 2, axis=0))


def _centres(model: MassModel) -> Array:
    return np.array([halo.centre for halo in model.haloes])


def _holds_haloes(solution: Solution) -> bool:
    return isinstance(solution.map, FittedMap) and bool(solution.map.haloes)


def with_image_errors(fit: JointFit, strong: StrongLensing, measured: Measured) -> Measured:
    """``measured``, allowing for the peaks that were put on the centres of the fit's haloes.

    Such a peak is no better known than that centre. If the data do not constrain the main halo,
    its centre is only the prior's, and the nearest single galaxy of the fit takes its place.
    """
    best = fit.best
    positions = measured.peaks.copy()
    least_errors = np.zeros(positions.size)
    for index, halo in enumerate(best.model.haloes):
        _, error = best.measure(partial(_halo_centre, index))
        least_errors[measured.peaks == halo.centre] = error

    galaxies = np.array([galaxy.centre for galaxy in best.fitted.point.smooth.galaxies])
    if galaxies.size and not is_constrained(fit):
        halo_centre = best.model.haloes[0].centre
        nearest = np.abs(galaxies - halo_centre).argmin()
        on_halo = measured.peaks == halo_centre
        positions[on_halo] = galaxies[nearest]
        least_errors[on_halo] = ARCSEC * strong.deflectors["position_error"][nearest]

    if measured.peak_errors is None:
        return replace(measured, peaks=positions)
    errors = np.maximum(measured.peak_errors, least_errors)
    return replace(measured, peaks=positions, peak_errors=errors)


def _halo_centre(index: int, model: MassModel) -> Array:
    return np.array(model.haloes[index].centre)
