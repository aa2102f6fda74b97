"""From galaxies to a reconstruction: the table of methods, and the steps that they share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lenscore.beyond import sheet as sheets
from lenscore.beyond.binned import Binned
from lenscore.beyond.field import Field, choose_field
from lenscore.beyond.finite_field import finite_step
from lenscore.beyond.iteration import IterationOptions
from lenscore.beyond.likelihood import FittedMap, likelihood, refit, with_more_noise
from lenscore.beyond.model_fit import ModelFit
from lenscore.beyond.problem import Problem
from lenscore.beyond.search import fit_model
from lenscore.beyond.terms import MeanKappa, Term
from lenscore.errors import InputError
from lenscore.physics import Array, Galaxies, Reconstruction
from lenscore.physics.kernel import kappa_from_shear

Method = Callable[[Problem], Reconstruction]
SHEETS = "halo", "profile", "annulus", "redshifts", "counts"


def linear(problem: Problem) -> Reconstruction:
    """Kaiser & Squires on the mean ε. That mean is g, so the map's shear is (1 − κ) times it."""
    g = Binned(problem.galaxies, problem.field).mean(problem.galaxies.epsilon)
    kappa = kappa_from_shear(g).real + _from_outside(problem)
    return Reconstruction(problem.field.grid, kappa, (1 - kappa) * g)


def nonlinear(problem: Problem) -> Reconstruction:
    """The paper's method of its Fig. 8: Eqs. (2.21) and (2.23), then the parity iteration."""
    result = problem.paper.nonlinear(problem.galaxies)
    return replace(result, kappa=result.kappa + _from_outside(problem))


def extrapolated(problem: Problem) -> Reconstruction:
    """The paper's method of its Fig. 12, which continues δ beyond the field."""
    return problem.paper.extrapolated(problem.galaxies)


def finite_field(problem: Problem) -> Reconstruction:
    """The parity iteration with an inversion that needs no data outside the field."""
    step = finite_step(problem.field.covered, problem.level)
    return problem.paper.nonlinear(problem.galaxies, step)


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

    def redrawn(self, rng: np.random.Generator) -> "Solution":
        """Another solution that the data allow, with its haloes and its sheet found anew.

        For the likelihood fit it is a draw from the posterior. The other methods get random
        weights, the Bayesian bootstrap of Rubin (1981), which opens no holes in the footprint.
        """
        galaxies, method = self.problem.galaxies, self.method
        if isinstance(self.map, FittedMap):
            sample = with_more_noise(galaxies, self.map, rng)
            method = partial(refit, fit=self.map.state, rng=rng)
        else:
            sample = replace(galaxies, weight=galaxies.weight * rng.exponential(size=len(galaxies)))
        fit = self.fit.redrawn(sample, tuple(term.redrawn(rng) for term in self.fit.terms), rng)
        field, iteration = self.problem.field, self.problem.iteration
        return solve(sample, method, field=field, fit=fit, sheet=self.sheet, iteration=iteration)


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
    model = fit.best.model
    if known := [term for term in fit.terms if isinstance(term, MeanKappa)]:
        level = known[0]
    elif sheet == "profile":
        level = sheets.outer_profile(galaxies, field, model.prior.centre)
    elif sheet in ("annulus", "counts"):
        raise InputError(f"the sheet {sheet!r} needs its data: use make_map")
    else:
        origin = "from the fitted halo, in" if sheet == "halo" else "from the redshifts, quoted for"
        level = sheets.outskirts_of(model, field, model.prior.centre, origin)
    haloes = model if fit.detected and sheet != "profile" else None
    others: tuple[Term, ...] = tuple(term for term in fit.terms if term is not level)
    problem = Problem(galaxies, field, level, haloes, others, iteration or IterationOptions())
    return Solution(level.imposed_on(invert(problem)), fit, problem, invert, sheet)
