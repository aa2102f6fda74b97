"""Mass models fitted to terms, with their probabilities and their errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares
from scipy.special import softmax

from lenscore.beyond.model import PROFILES, MassModel
from lenscore.beyond.terms import Shapes, Term
from lenscore.physics import Array, Galaxies


def residuals(model: MassModel, terms: Sequence[Term]) -> Array:
    """Those of every term, and then the prior's. Half their sum of squares is −ln(posterior)."""
    return np.hstack([*(term.residuals(*model(term.positions)) for term in terms), model.vector])


def jacobian(model: MassModel, terms: Sequence[Term]) -> Array:
    """The derivatives of `residuals`, as ``[residual, parameter]``."""
    rows = []
    for term in terms:
        by_kappa, by_gamma = term.slopes(*model(term.positions))
        kappas, gammas = model.derivatives(term.positions)
        rows.append(by_kappa @ kappas + (by_gamma.conj() @ gammas).real)
    return np.vstack([*rows, np.eye(len(model.values))])


@dataclass(frozen=True, eq=False)
class Optimum:
    """A model at a minimum of −ln(posterior), with that ``cost`` and its ``curvature`` there."""

    model: MassModel
    cost: float
    curvature: Array

    @property
    def evidence(self) -> float:
        """ln p(data, this kind of model), up to a constant, in Laplace's approximation."""
        model, prior = self.model, self.model.prior
        # A further halo could have been anywhere in the field, not only near its seed.
        places = max(prior.extent**2 / (2 * np.pi * prior.wander**2), 1)
        odds = np.log(PROFILES[model.profile]) - np.log(places) * (len(model.seeds) - 1)
        return float(odds - self.cost - np.linalg.slogdet(self.curvature)[1] / 2)

    def measure(self, quantity: Callable[[MassModel], Array | float]) -> tuple[Array, Array]:
        """Any function of the model, and its error from the parameters' covariance."""
        value, small = np.asarray(quantity(self.model)), 1e-4
        steps = small * np.linalg.cholesky(np.linalg.inv(self.curvature)).T
        moved = np.array([quantity(self.model.at(self.model.vector + step)) for step in steps])
        return value, np.linalg.norm(moved - value, axis=0) / small


def optimise(start: MassModel, terms: Sequence[Term], steps: int) -> Optimum:
    """The nearest most probable parameters, by at most ``steps`` of Levenberg–Marquardt."""
    found = least_squares(
        lambda vector: residuals(start.at(vector), terms),
        start.vector,
        lambda vector: jacobian(start.at(vector), terms),
        method="lm",
        ftol=0.05 / terms[0].positions.size,  # a gain under a twentieth in ln(posterior)
        x_scale=1,
        max_nfev=steps,
    )
    return Optimum(start.at(found.x), found.cost, found.jac.T @ found.jac)


@dataclass(frozen=True, eq=False)
class ModelFit:
    """The ``candidates``, one for each profile, and the evidence that they were fitted to.

    That is the ``shapes`` of the galaxies averaged in ``cells``, and any other ``terms``.
    ``detected`` says that the haloes are more than a fit to noise.
    """

    candidates: tuple[Optimum, ...]
    detected: bool
    cells: Array
    shapes: Shapes
    terms: tuple[Term, ...]

    @property
    def probabilities(self) -> Array:
        """Of each candidate, given the data."""
        return softmax([each.evidence for each in self.candidates])

    @property
    def best(self) -> Optimum:
        """The most probable candidate."""
        return most_probable(self.candidates)

    @property
    def nfw(self) -> Optimum:
        """The most probable candidate whose main halo is NFW."""
        return most_probable([each for each in self.candidates if each.model.profile == "NFW"])

    def redrawn(
        self, sample: Galaxies, terms: tuple[Term, ...], rng: np.random.Generator
    ) -> "ModelFit":
        """One draw from the posterior, given a noisier or reweighted ``sample`` and redrawn terms.

        A candidate is drawn by its probability, its prior is centred on a draw from itself, and
        its parameters take one Gauss–Newton step.
        """
        chosen = self.candidates[rng.choice(len(self.candidates), p=self.probabilities)]
        points = grouped(sample, self.cells)  # new weights also move the cells, which must stay
        points = replace(self.shapes.galaxies, epsilon=points.epsilon, weight=points.weight)
        model, shapes = chosen.model, replace(self.shapes, galaxies=points)
        old, new = (self.shapes, *self.terms), (shapes, *terms)
        slopes = jacobian(model, new)
        # The fit stopped just short of its minimum, and that remainder is no error.
        pull = residuals(model, old) @ jacobian(model, old) - residuals(model, new) @ slopes
        step = np.linalg.solve(slopes.T @ slopes, pull + rng.normal(size=pull.size))
        drawn = replace(chosen, model=model.at(model.vector + step))
        return ModelFit((drawn,), self.detected, self.cells, shapes, terms)


def most_probable(candidates: Sequence[Optimum]) -> Optimum:
    """The one of highest evidence."""
    return max(candidates, key=lambda each: each.evidence)


def grouped(galaxies: Galaxies, cells: Array) -> Galaxies:
    """Each cell's weighted means, with its total weight in units of the mean galaxy's."""
    total = np.bincount(cells, galaxies.weight)

    def mean(values: Array) -> Array:
        real, imag = (np.bincount(cells, galaxies.weight * v) for v in (values.real, values.imag))
        return (real + 1j * imag) / total

    strength = galaxies.efficiency
    strength = np.array([mean(row).real for row in strength]) if strength.shape[1] > 1 else strength
    weight = total / galaxies.weight.mean()
    return Galaxies(mean(galaxies.position), mean(galaxies.epsilon), weight, strength)
