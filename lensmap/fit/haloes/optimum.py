"""The likelihood by which mass models are compared, and the search for one model's best values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lenscore.physics import Array, Galaxies
from lenscore.physics.local import abs2
from lensmap.fit.evidence.shape_models import GaussianEpsilon, expected
from lensmap.fit.evidence.terms import STEP, Shapes, Term
from lensmap.fit.haloes.model import MassModel

#: The share of galaxies whose shapes a model need not explain, and their scatter. A larger share
#: forgives more wrong cores, and biases the shear, since the errors of lensed shapes are skewed.
OUTLIERS, OUTLIER_SCATTER = 0.01, 0.5
LONGEST_STEP = 1.5  # in widths of the prior; longer ones overshoot
#: The most steps of a fit, and the gain in ln(posterior) that ends it: for a first look, during the
#: search, and for the last fits. Tighter ones cost time.
GLANCE, ROUGH, FINE = (3, 1.0), (10, 0.3), (40, 0.02)


@dataclass(frozen=True, eq=False)
class ShapeLikelihood:
    """The probability of the shapes: Gaussian with the lens's own ``noise``, and a few outliers.

    ``blur`` is added to each galaxy's variance, to blunt the arcs in a first fit.
    """

    galaxies: Galaxies
    noise: GaussianEpsilon
    blur: Array | float = 0.0

    def _parts(self, kappa: Array, gamma: Array) -> tuple[Array, Array]:
        """The variance and the probability of each shape, as an ordinary one and as an outlier."""
        mean, purity = expected(self.galaxies, kappa, gamma), self.galaxies.purity
        variances = self.noise.variance(mean / purity, purity) + self.blur
        variances = variances + [[0], [OUTLIER_SCATTER**2]]
        misfit = self.galaxies.weight * abs2(mean - self.galaxies.epsilon) / (2 * variances)
        return variances, np.log([[1 - OUTLIERS], [OUTLIERS]] / variances) - misfit

    def costs(self, kappa: Array, gamma: Array) -> Array:
        """−ln p of each shape, with its normalisation."""
        return -np.logaddexp(*self._parts(kappa, gamma)[1])

    def slopes(self, kappa: Array, gamma: Array) -> tuple[Array, Array]:
        """The derivatives of `costs` by κ, and by γ₁ + i by γ₂."""
        shifts = (0, 0), (STEP, 0), (0, STEP), (0, 1j * STEP)
        here, *moved = (self.costs(kappa + a, gamma + b) for a, b in shifts)
        by_kappa, by_first, by_second = (np.array(moved) - here) / STEP
        return by_kappa, by_first + 1j * by_second

    def held(self, kappa: Array, gamma: Array) -> Shapes:
        """The Gaussian term that weighs each galaxy as this likelihood does behind that lens."""
        variances, logs = self._parts(kappa, gamma)
        shares = np.exp(logs - np.logaddexp(*logs))
        return Shapes(self.galaxies, 1 / np.sum(shares / variances, axis=0))


@dataclass(frozen=True, eq=False)
class Optimum:
    """A ``model`` with the evidence that it is fitted to: the ``shapes``, and other ``terms``."""

    model: MassModel
    shapes: ShapeLikelihood
    terms: Sequence[Term] = ()

    @cached_property
    def lens(self) -> tuple[Array, Array]:
        """κ and γ at the galaxies."""
        return self.model(self.shapes.galaxies.position)

    @cached_property
    def gaussian(self) -> Shapes:
        """The shapes, with their weights held at this model's."""
        return self.shapes.held(*self.lens)

    @cached_property
    def cost(self) -> float:
        """−ln(likelihood × prior)."""
        others = (term.residuals(*self.model(term.positions)) for term in self.terms)
        rest = np.hstack([*others, self.model.vector])
        return float(self.shapes.costs(*self.lens).sum() + rest @ rest / 2)

    @cached_property
    def derivatives(self) -> list[tuple[Array, Array]]:
        """`MassModel.derivatives` at the galaxies, and then at each term's positions."""
        places = self.shapes.galaxies.position, *(term.positions for term in self.terms)
        return [self.model.derivatives(each) for each in places]

    def pull(self, by_shapes: tuple[Array, Array], terms: Sequence[Term]) -> Array:
        """The gradient by the parameters, from that of the shapes by κ and γ and from ``terms``."""
        slopes = by_shapes, *(term.score(*self.model(term.positions))[1:] for term in terms)
        pairs = zip(slopes, self.derivatives, strict=True)
        return np.sum(
            [a @ kappas + (b.conj() @ gammas).real for (a, b), (kappas, gammas) in pairs], 0
        )

    @cached_property
    def curvature(self) -> Array:
        """The Gauss–Newton curvature of the cost, whose inverse is the parameters' covariance."""
        slopes = [self.gaussian.slopes(*self.lens)]
        slopes += [term.slopes(*self.model(term.positions)) for term in self.terms]
        pairs = zip(slopes, self.derivatives, strict=True)
        rows = np.vstack(
            [a @ kappas + (b.conj() @ gammas).real for (a, b), (kappas, gammas) in pairs]
        )
        return rows.T @ rows + np.eye(rows.shape[1])

    @cached_property
    def evidence(self) -> float:
        """ln p(data, this solution), up to a constant, in Laplace's approximation."""
        return self.model.log_odds - self.cost - float(np.linalg.slogdet(self.curvature)[1]) / 2

    @property
    def spread(self) -> Array:
        """Independent changes of the parameters by one standard deviation, one in each row."""
        return np.linalg.inv(np.linalg.cholesky(self.curvature))

    def moved(self, step: Array) -> "Optimum":
        """With ``step`` added to the parameters."""
        return Optimum(self.model.at(self.model.vector + step), self.shapes, self.terms)

    def measure(self, quantity: Callable[[MassModel], Array | float]) -> tuple[Array, Array]:
        """Any function of the model, and its error from the parameters' covariance."""
        value, small = np.asarray(quantity(self.model)), 1e-4
        moved = np.array([quantity(self.moved(small * step).model) for step in self.spread])
        return value, np.linalg.norm(moved - value, axis=0) / small


def optimise(
    start: MassModel, shapes: ShapeLikelihood, effort: tuple[int, float], terms: Sequence[Term] = ()
) -> Optimum:
    """The nearest most probable parameters, by Gauss–Newton steps with this much ``effort``."""
    here, (steps, small) = Optimum(start, shapes, terms), effort
    for _ in range(steps):
        gradient = here.pull(shapes.slopes(*here.lens), terms) + here.model.vector
        step = -np.linalg.solve(here.curvature, gradient)
        if -gradient @ step < 2 * small:
            break
        step /= max(1, np.abs(step).max() / LONGEST_STEP)
        for part in step * 0.4 ** np.arange(6)[:, None]:
            if (trial := here.moved(part)).cost < here.cost + 0.1 * gradient @ part:
                break
        if here.cost - trial.cost < small / 4:
            break
        here = trial
    return here


def most_probable(candidates: Sequence[Optimum]) -> Optimum:
    """The one of highest evidence."""
    return max(candidates, key=lambda each: each.evidence)
