"""A map with the fit that it rests on, and the ways to remake it for its errors."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lenscore.errors import InputError
from lenscore.experiment.field import Field
from lenscore.experiment.method import IterationOptions
from lenscore.physics import AnyLens, Galaxies, Reconstruction
from lensmap.fit.evidence import sheet as sheets
from lensmap.fit.evidence.shape_models import with_more_lens
from lensmap.fit.evidence.terms import MeanKappa, Term
from lensmap.fit.haloes.halo_sum import HaloSum
from lensmap.fit.haloes.model_fit import ModelFit
from lensmap.fit.pixels.likelihood import (
    FittedMap,
    refit,
    with_more_noise,
)
from lensmap.fit.problem import Problem

Method = Callable[[Problem], Reconstruction]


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
        problem = pose(sample, field, centre, haloes, terms, self.sheet, self.problem.iteration)
        return problem.level.imposed_on(method(problem))


def pose(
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
