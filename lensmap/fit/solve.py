"""From galaxies to a reconstruction: the table of methods, and the one choice of an engine."""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from lenscore.errors import InputError
from lenscore.experiment.field import Field
from lenscore.experiment.method import IterationOptions
from lenscore.physics import Array, Galaxies, Reconstruction
from lenscore.physics.kernel import kappa_from_shear
from lensmap.fit.field import choose_field
from lensmap.fit.haloes.model import HaloPrior
from lensmap.fit.haloes.model_fit import ModelFit
from lensmap.fit.haloes.search import fit_model
from lensmap.fit.inversions.binned import Binned
from lensmap.fit.inversions.finite_field import finite_step
from lensmap.fit.inversions.solution import InvertedSolution
from lensmap.fit.pixels.likelihood import FittedMap, likelihood
from lensmap.fit.pixels.solution import PixelSolution
from lensmap.fit.problem import CONVERGED, TWO_CORES, Problem, pose
from lensmap.fit.solution import Method, Solution
from lensmap.fit.strong.images import Images
from lensmap.fit.strong.search import fit_images
from lensmap.fit.strong.solution import JointSolution

SHEETS = "halo", "profile", "annulus", "redshifts", "counts"


def linear(problem: Problem) -> Reconstruction:
    """The Kaiser & Squires inversion, with the smoothed mean ε in place of the shear.

    That mean estimates the reduced shear g, so the map's shear is (1 − κ)g.
    """
    galaxies = problem.galaxies.undiluted
    reduced_shear = Binned(galaxies, problem.field).mean(galaxies.epsilon)
    kappa = kappa_from_shear(reduced_shear).real + _kappa_from_outside(problem)
    return Reconstruction(problem.field.grid, kappa, (1 - kappa) * reduced_shear)


def nonlinear(problem: Problem) -> Reconstruction:
    """The paper's method of its Fig. 8: Eqs. (2.21) and (2.23), then the parity iteration."""
    result = problem.paper.nonlinear(problem.galaxies.undiluted)
    return replace(result, kappa=result.kappa + _kappa_from_outside(problem))


def extrapolated(problem: Problem) -> Reconstruction:
    """The paper's method of its Fig. 12, which continues δ beyond the field."""
    return problem.paper.extrapolated(problem.galaxies.undiluted)


def finite_field(problem: Problem) -> Reconstruction:
    """The parity iteration with an inversion that needs no data outside the field."""
    step = finite_step(problem.field.covered, problem.level)
    return problem.paper.nonlinear(problem.galaxies.undiluted, step)


def _kappa_from_outside(problem: Problem) -> Array | float:
    """The κ that an inversion misses because it has no shear outside the footprint.

    The fitted haloes supply that shear, in the holes and in a margin around the grid. Without
    haloes the correction is 0. It is offset to vanish at the main halo's centre, since the mass
    sheet is fixed later.
    """
    model = problem.model
    if not model:
        return 0.0
    grid = problem.field.grid
    padded = grid.padded(0.5)
    interior = grid.within(padded)

    _, outside_shear = model(padded.points)
    outside_shear[interior][problem.field.covered] = 0
    missing_kappa = kappa_from_shear(outside_shear).real[interior]
    centre_cell = grid.cells(np.array(model.haloes[0].centre))
    return missing_kappa - missing_kappa.flat[centre_cell]


METHODS: dict[str, Method] = {
    "linear": linear,
    "nonlinear": nonlinear,
    "extrapolated": extrapolated,
    "finite-field": finite_field,
    "likelihood": likelihood,
}


def solve(
    galaxies: Galaxies,
    method: str | Method = "likelihood",
    *,
    field: Field | None = None,
    fit: ModelFit | None = None,
    sheet: str = "halo",
    iteration: IterationOptions | None = None,
    images: Images | None = None,
    prior: HaloPrior | None = None,
) -> Solution:
    """Map some galaxies by a ``method`` of ``lenscore map``, and fix the map's mass sheet.

    :param method: The name of a method, or a function from a `Problem` to a `Reconstruction`.
    :param field: The grid, footprint and smoothing. By default `choose_field` chooses them.
    :param fit: The haloes, with any further evidence that they were fitted to. By default they
        are fitted to the shapes alone.
    :param sheet: "halo", "profile" or "redshifts", as for ``--sheet``. An annulus or counts are
        evidence of the mean κ, and must be among the fit's terms.
    :param iteration: The constants of the paper's methods.
    :param images: Multiple images, which are then fitted too, and fix the sheet. They need the
        method "likelihood". With them there may be no galaxies, given a ``field`` and a ``prior``.
    :param prior: What is assumed of the haloes, if there is no ``fit``.
    """
    if sheet not in SHEETS or not (callable(method) or method in METHODS):
        raise InputError(f"method is one of {', '.join(METHODS)}; sheet of {', '.join(SHEETS)}")
    invert = method if callable(method) else METHODS[method]
    field = field or choose_field(galaxies)
    if images and invert is not likelihood:
        raise InputError("multiple images need the method 'likelihood'")
    if len(galaxies):
        fit = fit or fit_model(galaxies, field, prior, free_sheet=sheet == "redshifts")
        prior = fit.best.model.prior
    if images and prior:
        # On the images' matrices, BLAS's threads gain little, and crawl on a busy machine.
        with threadpool_limits(1):
            joint = fit_images(images, galaxies, field, prior, fit, fit.terms if fit else ())
        return JointSolution.of(joint, galaxies, field)
    if not fit:
        raise InputError("there are no galaxies: give some, or multiple images and a prior")
    iteration = iteration or IterationOptions()

    centre = fit.best.model.prior.centre
    problem = pose(galaxies, field, centre, fit.mean, fit.terms, sheet, iteration)
    problem = replace(problem, fitted=fit.best.measured_parameters)
    result = problem.level.imposed_on(invert(problem))
    if result.status == CONVERGED and problem.model and fit.core_in_doubt:
        result = replace(result, status=TWO_CORES)
    if isinstance(result, FittedMap):
        return PixelSolution(result, fit, problem, invert, sheet)
    return InvertedSolution(result, fit, problem, invert, sheet)
