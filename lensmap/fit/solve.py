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
    """Kaiser & Squires on the mean ε. That mean is g, so the map's shear is (1 − κ) times it."""
    galaxies = problem.galaxies.undiluted
    g = Binned(galaxies, problem.field).mean(galaxies.epsilon)
    kappa = kappa_from_shear(g).real + _from_outside(problem)
    return Reconstruction(problem.field.grid, kappa, (1 - kappa) * g)


def nonlinear(problem: Problem) -> Reconstruction:
    """The paper's method of its Fig. 8: Eqs. (2.21) and (2.23), then the parity iteration."""
    result = problem.paper.nonlinear(problem.galaxies.undiluted)
    return replace(result, kappa=result.kappa + _from_outside(problem))


def extrapolated(problem: Problem) -> Reconstruction:
    """The paper's method of its Fig. 12, which continues δ beyond the field."""
    return problem.paper.extrapolated(problem.galaxies.undiluted)


def finite_field(problem: Problem) -> Reconstruction:
    """The parity iteration with an inversion that needs no data outside the field."""
    step = finite_step(problem.field.covered, problem.level)
    return problem.paper.nonlinear(problem.galaxies.undiluted, step)


def _from_outside(problem: Problem) -> Array | float:
    """What a sum that stops at the footprint's edge misses: the κ of the model's shear beyond it.

    A constant is taken off to leave the main halo's κ unchanged, as the sheet is fixed later.
    """
    if not (model := problem.model):
        return 0.0
    grid, wide = problem.field.grid, problem.field.grid.padded(0.5)
    gamma = model(wide.points)[1]
    gamma[grid.within(wide)][problem.field.covered] = 0
    missing = kappa_from_shear(gamma).real[grid.within(wide)]
    return missing - missing.flat[grid.cells(np.array(model.haloes[0].centre))]


METHODS: dict[str, Method] = {
    "linear": linear,
    "nonlinear": nonlinear,
    "extrapolated": extrapolated,
    "finite-field": finite_field,
    "likelihood": likelihood,
}


@dataclass(frozen=True, eq=False)
class Solution:
    """The ``map`` that a ``method`` made of a ``problem``, and the ``fit`` of the haloes."""

    map: Reconstruction
    fit: ModelFit
    problem: Problem
    method: Method
    sheet: str

    def redrawn(self, rng: np.random.Generator) -> Reconstruction:
        """Another map that the data allow, with its haloes and its sheet found anew.

        For the likelihood fit it is a draw from the posterior. The other methods get random
        weights, the Bayesian bootstrap of Rubin (1981), which opens no holes in the footprint.
        """
        galaxies, method = self.problem.galaxies, self.method
        if isinstance(self.map, FittedMap):
            sample = with_more_noise(galaxies, self.map, rng)
            method = partial(refit, fit=self.map.state, rng=rng)
        else:
            sample = replace(galaxies, weight=galaxies.weight * rng.exponential(size=len(galaxies)))
        terms = tuple(term.redrawn(rng) for term in self.fit.terms)
        return self._remade(sample, method, self.fit.drawn(sample, terms, rng), terms)

    def seen_through(self, other: AnyLens) -> Reconstruction:
        """The map that would have been found with an ``other``, weak lens in the way."""
        galaxies, method = self.problem.galaxies, self.method
        sample = with_more_lens(galaxies, self.fit.best.model(galaxies.position), other)
        if isinstance(self.map, FittedMap):
            method = partial(refit, fit=self.map.state)
        return self._remade(sample, method, self.fit.shifted(sample), self.fit.terms)

    def _remade(
        self, sample: Galaxies, method: Method, haloes: HaloSum, terms: tuple[Term, ...]
    ) -> Reconstruction:
        field, centre = self.problem.field, self.fit.best.model.prior.centre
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

    :param field: By default `choose_field`'s.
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
    centre, iteration = fit.best.model.prior.centre, iteration or IterationOptions()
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
    """What a method is given, with the level that the rule for the ``sheet`` sets."""
    if known := [term for term in terms if isinstance(term, MeanKappa)]:
        level = known[0]
    elif sheet == "profile":
        level = sheets.outer_profile(galaxies, field, centre)
    elif sheet in ("annulus", "counts"):
        raise InputError(f"the sheet {sheet!r} needs its data: use make_map")
    else:
        origin = "from the fitted halo, in" if sheet == "halo" else "from the redshifts, quoted for"
        level = sheets.outskirts_of(haloes, field, centre, origin)
    others = tuple(term for term in terms if term is not level)
    return Problem(
        galaxies, field, level, None if sheet == "profile" else haloes, others, iteration
    )
