"""The likelihood by which mass models are compared, and the fit of one model's parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lenscore.physics import Array, Galaxies
from lenscore.physics.local import abs2
from lensmap.fit.evidence.shape_models import GaussianEpsilon, at_each_redshift
from lensmap.fit.evidence.terms import STEP, Shapes, Term
from lensmap.fit.gauss_newton import improved
from lensmap.fit.haloes.model import MassModel

#: The share of galaxies that are outliers, whose shapes a model need not explain. A larger share
#: forgives more wrong cores, and biases the shear, since the errors of lensed shapes are skewed.
OUTLIERS = 0.01
OUTLIER_SCATTER = 0.5  # the extra scatter of an outlier, per component of ε

# The efforts of `optimise`. Each is the largest number of steps, and the gain in ln(posterior)
# below which the fit ends. Tighter settings cost time.
GLANCE = (3, 1.0)  # for a first look
ROUGH = (10, 0.3)  # during the search
FINE = (40, 0.02)  # for the last fits

_PROBE = 1e-4  # the finite-difference step for propagating errors, in standard deviations


@dataclass(frozen=True, eq=False)
class ShapeLikelihood:
    """The likelihood of the galaxies' shapes: a mixture of two Gaussians about the expected ε.

    Ordinary galaxies have the variance of the ``noise`` model, which depends on the lens. A share
    `OUTLIERS` scatters more widely. ``blur`` is added to each galaxy's variance, so that arcs do
    not dominate a first fit. The methods take κ and γ at the galaxies.
    """

    galaxies: Galaxies
    noise: GaussianEpsilon
    blur: Array | float = 0.0

    def _components(self, kappa: Array, gamma: Array) -> tuple[Array, Array]:
        """The variances and log probabilities of the mixture, each ``[component, galaxy]``.

        Row 0 is for an ordinary galaxy, and row 1 for an outlier.
        """
        galaxies = self.galaxies
        means = at_each_redshift(galaxies, kappa, gamma)
        mean = galaxies.purity * means.mean(axis=0)
        ordinary_variance = self.noise.variance_of(galaxies, means) + self.blur
        variances = ordinary_variance + [[0], [OUTLIER_SCATTER**2]]
        shares = [[1 - OUTLIERS], [OUTLIERS]]
        misfit = galaxies.weight * abs2(mean - galaxies.epsilon) / (2 * variances)
        return variances, np.log(shares / variances) - misfit

    def costs(self, kappa: Array, gamma: Array) -> Array:
        """−ln p of each shape, including the normalisation that depends on its variance."""
        _, log_probabilities = self._components(kappa, gamma)
        return -np.logaddexp(*log_probabilities)

    def slopes(self, kappa: Array, gamma: Array) -> tuple[Array, Array]:
        """The derivatives of `costs` for each galaxy: ∂/∂κ, and ∂/∂γ₁ + i ∂/∂γ₂."""
        costs = self.costs(kappa, gamma)
        by_kappa = (self.costs(kappa + STEP, gamma) - costs) / STEP
        by_gamma1 = (self.costs(kappa, gamma + STEP) - costs) / STEP
        by_gamma2 = (self.costs(kappa, gamma + 1j * STEP) - costs) / STEP
        return by_kappa, by_gamma1 + 1j * by_gamma2

    def held(self, kappa: Array, gamma: Array) -> Shapes:
        """A Gaussian approximation to this likelihood, with variances held fixed at this lens.

        A galaxy's inverse variance is the mean over the two components, weighted by the
        probability that the galaxy belongs to each. Likely outliers thus get little weight.
        """
        variances, log_probabilities = self._components(kappa, gamma)
        memberships = np.exp(log_probabilities - np.logaddexp(*log_probabilities))
        inverse_variance = np.sum(memberships / variances, axis=0)
        return Shapes(self.galaxies, 1 / inverse_variance)


@dataclass(frozen=True, eq=False)
class Optimum:
    """A ``model`` with the data that it is fitted to: the ``shapes``, and any other ``terms``.

    It describes the posterior around the model's parameters. The errors and the evidence hold
    once `optimise` has brought the parameters to a maximum.
    """

    model: MassModel
    shapes: ShapeLikelihood
    terms: Sequence[Term] = ()

    @cached_property
    def lens(self) -> tuple[Array, Array]:
        """κ and γ at the galaxies."""
        return self.model(self.shapes.galaxies.position)

    @cached_property
    def gaussian(self) -> Shapes:
        """The shapes as a Gaussian term, with the variances held at their values for this model."""
        return self.shapes.held(*self.lens)

    @cached_property
    def cost(self) -> float:
        """−ln(likelihood × prior), up to a constant."""
        term_residuals = [term.residuals(*self.model(term.positions)) for term in self.terms]
        # The prior is N(0, 1), so each parameter is its own residual.
        residuals = np.hstack([*term_residuals, self.model.vector])
        return float(self.shapes.costs(*self.lens).sum() + residuals @ residuals / 2)

    @cached_property
    def derivatives(self) -> list[tuple[Array, Array]]:
        """`MassModel.derivatives` at the galaxies, and then at each term's positions."""
        position_sets = [self.shapes.galaxies.position, *(term.positions for term in self.terms)]
        return [self.model.derivatives(positions) for positions in position_sets]

    def _by_parameters(self, slopes: Sequence[tuple[Array, Array]]) -> list[Array]:
        """The chain rule: turn derivatives by κ and γ into derivatives by the parameters.

        ``slopes`` has one pair for the shapes, and then one for each term, like `derivatives`.
        """
        results = []
        for (by_kappa, by_gamma), derivatives in zip(slopes, self.derivatives, strict=True):
            kappa_derivatives, gamma_derivatives = derivatives
            through_kappa = by_kappa @ kappa_derivatives
            through_gamma = (by_gamma.conj() @ gamma_derivatives).real
            results.append(through_kappa + through_gamma)
        return results

    def pull(self, by_shapes: tuple[Array, Array], terms: Sequence[Term]) -> Array:
        """The gradient of −ln(likelihood) by the parameters. The prior is not included.

        ``by_shapes`` holds the derivatives of the shapes' cost by κ and γ at each galaxy. The
        ``terms`` may hold other data than this fit's own terms, but at the same positions.
        """
        slopes = [by_shapes]
        for term in terms:
            _, by_kappa, by_gamma = term.score(*self.model(term.positions))
            slopes.append((by_kappa, by_gamma))
        return np.sum(self._by_parameters(slopes), axis=0)

    @cached_property
    def curvature(self) -> Array:
        """The Gauss–Newton Hessian of the cost, whose inverse is the parameters' covariance."""
        slopes = [self.gaussian.slopes(*self.lens)]
        slopes += [term.slopes(*self.model(term.positions)) for term in self.terms]
        jacobian = np.vstack(self._by_parameters(slopes))  # [residual, parameter]
        prior_curvature = np.eye(jacobian.shape[1])
        return jacobian.T @ jacobian + prior_curvature

    @cached_property
    def gradient(self) -> Array:
        """The cost's derivatives by the parameters."""
        from_data = self.pull(self.shapes.slopes(*self.lens), self.terms)
        return from_data + self.model.vector  # the N(0, 1) prior adds the vector

    @property
    def newton_step(self) -> Array:
        """The step to the minimum of the cost's Gauss–Newton approximation."""
        return -np.linalg.solve(self.curvature, self.gradient)

    @property
    def nonlinear(self) -> slice:
        """The parameters in which the lens is not linear: all of them."""
        return slice(None)

    @cached_property
    def evidence(self) -> float:
        """ln p(data, this solution), up to a constant, in the Laplace approximation."""
        _, log_determinant = np.linalg.slogdet(self.curvature)
        return self.model.log_odds - self.cost - float(log_determinant) / 2

    @property
    def spread(self) -> Array:
        """Independent changes of the parameters by one standard deviation, one in each row.

        ``spread.T @ spread`` is the parameters' covariance.
        """
        return np.linalg.inv(np.linalg.cholesky(self.curvature))

    @property
    def measured_parameters(self) -> float:
        """The effective number of parameters that the data set, and not the prior."""
        return float(len(self.curvature) - np.sum(self.spread**2))

    def moved(self, step: Array) -> "Optimum":
        """The same model and data, with ``step`` added to the parameters."""
        model = self.model.at(self.model.vector + step)
        return Optimum(model, self.shapes, self.terms)

    def measure(self, quantity: Callable[[MassModel], Array | float]) -> tuple[Array, Array]:
        """The value of any function of the model, and its error by linear propagation."""
        value = np.asarray(quantity(self.model))
        probed = np.array([quantity(self.moved(_PROBE * step).model) for step in self.spread])
        error = np.linalg.norm(probed - value, axis=0) / _PROBE
        return value, error

    def prior_weights(self, *words: str) -> Array:
        """The prior's weight in some parameters of the main halo: 1 if the data say nothing.

        This is the posterior variance over the prior's, which is 1 for every parameter.
        """
        _, errors = self.measure(lambda model: np.array([model.values[0, word] for word in words]))
        return np.minimum(errors**2, 1)


def optimise(
    start: MassModel, shapes: ShapeLikelihood, effort: tuple[int, float], terms: Sequence[Term] = ()
) -> Optimum:
    """Climb from ``start`` to the nearest maximum of the posterior, by Gauss–Newton steps.

    ``effort`` is the largest number of steps and the gain in ln(posterior) below which the fit
    ends, as in `GLANCE`, `ROUGH` and `FINE`.
    """
    most_steps, tolerance = effort
    current = Optimum(start, shapes, terms)
    for _ in range(most_steps):
        better = improved(current, tolerance)
        if better is current:
            break
        current = better
    return current


def most_probable(candidates: Sequence[Optimum]) -> Optimum:
    """The candidate with the highest evidence."""
    return max(candidates, key=lambda candidate: candidate.evidence)
