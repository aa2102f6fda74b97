"""From galaxies to a reconstruction: the table of methods, and the steps that they share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lenscore.errors import InputError
from lenscore.experiment.field import Field
from lenscore.experiment.method import IterationOptions
from lenscore.physics import AnyLens, Array, Galaxies, Reconstruction
from lenscore.physics.kernel import kappa_from_shear
from lensmap.fit.evidence import sheet as sheets
from lensmap.fit.evidence.shape_models import with_more_lens
from lensmap.fit.evidence.terms import MeanKappa, Term
from lensmap.fit.field import choose_field
from lensmap.fit.haloes.halo_sum import HaloSum
from lensmap.fit.haloes.model_fit import ModelFit
from lensmap.fit.haloes.search import fit_model
from lensmap.fit.inversions.binned import Binned
from lensmap.fit.inversions.finite_field import finite_step
from lensmap.fit.pixels.likelihood import (
    CONVERGED,
    TWO_CORES,
    FittedMap,
    likelihood,
    refit,
    with_more_noise,
)
from lensmap.fit.problem import Problem

Method = Callable[[Problem], Reconstruction]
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


@dataclass(frozen=True, eq=False)
class Solution:
    """The ``map`` that a ``method`` made of a ``problem``, and the ``fit`` of the haloes.

    ``sheet`` names the rule by which the map's mass sheet was fixed, as for `solve`.
    """

    map: Reconstruction
    fit: ModelFit
    problem: Problem
    method: Method
    sheet: str

    def redrawn(self, rng: np.random.Generator) -> Reconstruction:
        """One error draw: another map that the data allow, with its own haloes and mass sheet.

        For the likelihood fit it is a draw from the posterior. For the other methods the galaxies
        get random weights, the Bayesian bootstrap of Rubin (1981), which unlike resampling opens
        no holes in the footprint.
        """
        galaxies = self.problem.galaxies
        method: Method
        if isinstance(self.map, FittedMap):
            sample = with_more_noise(galaxies, self.map, rng)
            method = partial(refit, fit=self.map.state, rng=rng)
        else:
            bootstrap_weights = rng.exponential(size=len(galaxies))
            sample = replace(galaxies, weight=galaxies.weight * bootstrap_weights)
            method = self.method
        terms = tuple(term.redrawn(rng) for term in self.fit.terms)
        haloes = self.fit.drawn(sample, terms, rng)
        return self._remade(sample, method, haloes, terms)

    def seen_through(self, other: AnyLens) -> Reconstruction:
        """The map that would have been found with an ``other``, weak lens on the line of sight."""
        galaxies = self.problem.galaxies
        fitted_lens = self.fit.best.model(galaxies.position)
        sample = with_more_lens(galaxies, fitted_lens, other)
        method = self.method
        if isinstance(self.map, FittedMap):
            method = partial(refit, fit=self.map.state)
        haloes = self.fit.shifted(sample)
        return self._remade(sample, method, haloes, self.fit.terms)

    def _remade(
        self, sample: Galaxies, method: Method, haloes: HaloSum, terms: tuple[Term, ...]
    ) -> Reconstruction:
        """The map of a perturbed ``sample``, with its mass sheet fixed by the same rule."""
        field = self.problem.field
        centre = self.fit.best.model.prior.centre
        problem = _pose(sample, field, centre, haloes, terms, self.sheet, self.problem.iteration)
        return problem.level.imposed_on(method(problem))


def solve(
    galaxies: Galaxies,
    method: str | Method = "likelihood",
    *,
    field: Field | None = None,
    fit: ModelFit | None = None,
    sheet: str = "halo",
    iteration: IterationOptions | None = None,
) -> Solution:
    """Map some galaxies by a ``method`` of ``lenscore map``, and fix the map's mass sheet.

    :param method: The name of a method, or a function from a `Problem` to a `Reconstruction`.
    :param field: The grid, footprint and smoothing. By default `choose_field` chooses them.
    :param fit: The haloes, with any further evidence that they were fitted to. By default they
        are fitted to the shapes alone.
    :param sheet: "halo", "profile" or "redshifts", as for ``--sheet``. An annulus or counts are
        evidence of the mean κ, and must be among the fit's terms.
    :param iteration: The constants of the paper's methods.
    """
    if sheet not in SHEETS or not (callable(method) or method in METHODS):
        raise InputError(f"method is one of {', '.join(METHODS)}; sheet of {', '.join(SHEETS)}")
    invert = method if callable(method) else METHODS[method]
    field = field or choose_field(galaxies)
    fit = fit or fit_model(galaxies, field, free_sheet=sheet == "redshifts")
    iteration = iteration or IterationOptions()

    centre = fit.best.model.prior.centre
    problem = _pose(galaxies, field, centre, fit.mean, fit.terms, sheet, iteration)
    result = problem.level.imposed_on(invert(problem))
    if result.status == CONVERGED and problem.model and fit.core_in_doubt:
        result = replace(result, status=TWO_CORES)
    return Solution(result, fit, problem, invert, sheet)


def _pose(
    galaxies: Galaxies,
    field: Field,
    centre: complex,
    haloes: HaloSum,
    terms: tuple[Term, ...],
    sheet: str,
    iteration: IterationOptions,
) -> Problem:
    """The `Problem` for a method, with the mass sheet fixed by the rule named ``sheet``.

    The rule "profile" is independent of the fitted haloes, so the method is not given them.
    """
    level = _sheet_level(galaxies, field, centre, haloes, terms, sheet)
    other_terms = tuple(term for term in terms if term is not level)
    model = None if sheet == "profile" else haloes
    return Problem(galaxies, field, level, model, other_terms, iteration)


def _sheet_level(
    galaxies: Galaxies,
    field: Field,
    centre: complex,
    haloes: HaloSum,
    terms: tuple[Term, ...],
    sheet: str,
) -> MeanKappa:
    """The mean κ that fixes the mass sheet. A measured mean among the ``terms`` comes first."""
    for term in terms:
        if isinstance(term, MeanKappa):
            return term
    if sheet == "profile":
        return sheets.outer_profile(galaxies, field, centre)
    if sheet in ("annulus", "counts"):
        raise InputError(f"the sheet {sheet!r} needs its data: use make_map")
    origin = "from the fitted halo, in" if sheet == "halo" else "from the redshifts, quoted for"
    return sheets.outskirts_of(haloes, field, centre, origin)
