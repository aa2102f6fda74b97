"""The probability of haloes, blobs and redshifts, given multiple images and shapes together."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from lenscore.physics import Array
from lensmap.fit.evidence.shape_models import expected
from lensmap.fit.evidence.terms import Shapes, Term
from lensmap.fit.haloes import cores
from lensmap.fit.haloes.model import STEP, MassModel
from lensmap.fit.haloes.optimum import ShapeLikelihood
from lensmap.fit.strong.blobs import DetailedLens, Fields
from lensmap.fit.strong.images import ImageMisfit, Images
from lensmap.fit.strong.layout import Layout


class Joint:
    """The data, and the order of the parameters in one vector.

    First come the blobs', then the logarithm of a factor on all shapes, the unknown redshifts, and
    last the ``model``'s. The lens is needed at the images, the shapes and the other ``terms``.
    """

    def __init__(
        self,
        images: Images,
        layout: Layout,
        model: MassModel,
        shapes: ShapeLikelihood,
        terms: tuple[Term, ...],
    ) -> None:
        self.images, self.layout, self.model = images, layout, model
        self.shapes, self.terms = shapes, terms
        places = [images.positions, shapes.galaxies.position, *(term.positions for term in terms)]
        self.positions, self.starts = np.hstack(places), np.cumsum([p.size for p in places[:-1]])
        alpha, self.kappa, self.gamma = layout.basis(self.positions)
        self.alpha = alpha[: self.starts[0]].copy()
        self.calibration = layout.groups.size
        self.blobs, first = slice(self.calibration), self.calibration + 1
        self.redshifts = slice(first, first + images.unknown.size)
        self.haloes = slice(self.redshifts.stop, None)

    @property
    def start(self) -> Array:
        """The model's haloes, with everything else at the middle of its prior."""
        return np.append(np.zeros(self.haloes.start), self.model.vector)

    def lens(self, values: Array) -> DetailedLens:
        """The lens of a vector of parameters."""
        haloes = self.model.at(values[self.haloes]).lens
        return DetailedLens(haloes, self.layout.at(values[self.blobs]))

    def split(self, alpha: Array, kappa: Array, gamma: Array) -> tuple[Fields, list[Fields]]:
        """Fields at the images, and for each of the other terms, which need no deflection."""
        first, *rest = zip(np.split(kappa, self.starts), np.split(gamma, self.starts), strict=True)
        return (alpha, *first), [(alpha[:0], *each) for each in rest]


@dataclass(frozen=True, eq=False)
class Weights:
    """What is held fixed during a step, and renewed between steps.

    ``spread`` is each parameter's prior rms. Each image has the ``error`` in arcminutes, over the
    root of the ``trust`` that it is rightly identified. ``variance`` is each shape's. ``modes``
    counts the blobs' modes that the images measure, and those that the shapes do. ``free_scale`` is
    for the errors: the blobs' rms is not known, so their prior must not hold back a change of all
    by one factor.
    """

    spread: Array
    error: float
    trust: Array
    floor: float
    variance: Array
    modes: tuple[float, float] = 0.0, 0.0
    free_scale: bool = False


@dataclass(frozen=True, eq=False)
class State:
    """The ``joint`` problem at some ``values`` of its parameters."""

    joint: Joint
    values: Array
    weights: Weights

    @cached_property
    def model(self) -> MassModel:
        """The haloes."""
        return self.joint.model.at(self.values[self.joint.haloes])

    @cached_property
    def fields(self) -> tuple[Fields, list[Fields]]:
        """Those of the whole lens, as `Joint.split` gives them."""
        joint, heights = self.joint, self.values[self.joint.blobs]
        kappa, gamma = self.model(joint.positions)
        alpha = self.model.lens.deflection(joint.images.positions) + joint.alpha @ heights
        return joint.split(alpha, kappa + joint.kappa @ heights, gamma + joint.gamma @ heights)

    @cached_property
    def misfit(self) -> ImageMisfit:
        """Of the images."""
        images, weights = self.joint.images, self.weights
        strength = images.strengths(self.values[self.joint.redshifts])
        precision = np.sqrt(weights.trust) / weights.error
        return ImageMisfit(images, self.fields[0], strength, precision, weights.floor)

    @cached_property
    def shapes(self) -> Shapes:
        """The shapes, which may all be too large or too small by one factor."""
        galaxies, factor = self.joint.shapes.galaxies, np.exp(self.values[self.joint.calibration])
        return Shapes(replace(galaxies, purity=factor * galaxies.purity), self.weights.variance)

    @property
    def shape_variance(self) -> Array:
        """What the shapes' variance should be behind this lens. Those in a core fade out."""
        shapes, (_, kappa, gamma) = self.joint.shapes, self.fields[1][0]
        strength = cores.strength(kappa, gamma) * shapes.galaxies.efficiency.max(axis=0)
        blur = (cores.BLUNT * np.clip(strength, 0, 3) ** 6) ** 2
        return replace(shapes, blur=blur).held(kappa, gamma).variance

    @cached_property
    def residuals(self) -> Array:
        """Of the images, the shapes and the other terms."""
        pairs = zip((self.shapes, *self.joint.terms), self.fields[1], strict=True)
        return np.hstack([self.misfit.residuals, *(t.residuals(*at[1:]) for t, at in pairs)])

    @cached_property
    def occam(self) -> tuple[float, Array]:
        """Minus the logarithm of the Occam factor, and its gradient.

        A sheet, Eq. (4.10), scales the Jacobian and all structure by 1 − λ, and the prior likes
        little structure. But each measured mode must then be tuned more finely by the same factor.
        Without this term the peak of the posterior has too high a sheet. Likewise it would have
        too high a factor on the shapes, with a lens that is weaker by as much.

        The gradient is by κ and γ, at the images and then at the shapes.
        """
        joint, weights = self.joint, self.weights
        places = self.fields[0], self.fields[1][0]
        strengths = self.misfit.strength, joint.shapes.galaxies.efficiency.mean(axis=0)
        cost, gradients = weights.modes[1] * self.values[joint.calibration], []
        for (_, kappa, gamma), strength, modes in zip(
            places, strengths, weights.modes, strict=True
        ):
            flat, shear = 1 - strength * kappa, strength * gamma
            size = flat**2 + abs(shear) ** 2 + weights.floor**2
            cost -= modes / 2 * np.log(size).mean()
            gradients.append(np.array([flat, -shear]) * strength * modes / (size * size.size))
        return cost, np.hstack(gradients)

    @cached_property
    def cost(self) -> float:
        """−ln(likelihood × prior), with the Occam factor."""
        squares = np.sum(self.residuals**2) + np.sum((self.values / self.weights.spread) ** 2)
        return float(squares / 2 + self.occam[0])

    @cached_property
    def _halo_changes(self) -> Fields:
        """The fields' derivatives by the haloes' parameters."""
        model, at = self.model, self.joint.images.positions
        moved = model.vector + STEP * np.eye(model.vector.size)
        alphas = np.array([model.at(values).lens.deflection(at) for values in moved])
        return (alphas - model.lens.deflection(at)).T / STEP, *model.derivatives(
            self.joint.positions
        )

    def response(self, alpha: Array, kappa: Array, gamma: Array) -> Array:
        """The residuals' derivatives, from those of the fields, each ``[position, parameter]``."""
        at_images, changes = self.joint.split(alpha, kappa, gamma)
        rows = [self.misfit.slopes(at_images)]
        terms = self.shapes, *self.joint.terms
        for term, here, change in zip(terms, self.fields[1], changes, strict=True):
            by_kappa, by_gamma = term.slopes(*here[1:])
            rows.append(by_kappa @ change[1] + (by_gamma.conj() @ change[2]).real)
        return np.vstack(rows)

    @cached_property
    def slopes(self) -> Array:
        """The residuals' derivatives by every parameter."""
        joint, images, count = self.joint, self.joint.images, self.misfit.residuals.size
        rows = np.zeros((self.residuals.size, self.values.size))
        rows[:, joint.blobs] = self.response(joint.alpha, joint.kappa, joint.gamma)
        rows[:, joint.haloes] = self.response(*self._halo_changes)
        mean = self.shapes.precision * expected(self.shapes.galaxies, *self.fields[1][0][1:])
        rows[count : count + 2 * mean.size, joint.calibration] = mean.view(float)
        if images.unknown.size:
            growth = (
                images.strengths(self.values[joint.redshifts] + STEP) / self.misfit.strength - 1
            )
            growth = (images.family[:, None] == images.unknown) * growth[:, None] / STEP
            alpha, kappa, gamma = (each[:, None] * growth for each in self.fields[0])
            rows[:count, joint.redshifts] = self.misfit.slopes((alpha, kappa, gamma))
        return rows

    @cached_property
    def root(self) -> Array:
        """The inverse of the curvature's Cholesky factor. The covariance is rootᵀ root."""
        curvature = self.slopes.T @ self.slopes
        curvature[np.diag_indices_from(curvature)] += self.weights.spread**-2
        if self.weights.free_scale:
            part = self.joint.blobs
            pull = (self.values / self.weights.spread**2)[part]
            curvature[part, part] -= np.outer(pull, pull) / (pull @ self.values[part] + 1)
        factor = linalg.cholesky(curvature.T, lower=True, overwrite_a=True, check_finite=False)
        return linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]

    @cached_property
    def influence(self) -> Array:
        """``[image, 2, parameter]``: its products are the covariances of the images' residuals."""
        count = self.misfit.residuals.size
        return (self.slopes[:count] @ self.root.T).reshape(count // 2, 2, -1)

    def towards_optimum(self, other: "State", free: slice = slice(None)) -> Array:
        """The Gauss–Newton step from an ``other`` state, with this one's derivatives.

        Only the first parameters, up to the end of ``free``, are moved.
        """
        gradient = other.residuals @ self.slopes + other.values / self.weights.spread**2
        joint, (by_kappa, by_gamma) = self.joint, other.occam[1]
        parts = (joint.blobs, joint.kappa, joint.gamma), (joint.haloes, *self._halo_changes[1:])
        for part, kappa, gamma in parts:
            at = slice(by_kappa.size)
            gradient[part] += by_kappa.real @ kappa[at] + (by_gamma.conj() @ gamma[at]).real
        gradient[joint.calibration] += self.weights.modes[1]
        step, root = np.zeros(self.values.size), self.root[free, free]
        step[free] = -(root @ gradient[free]) @ root
        return step

    def moved(self, step: Array) -> "State":
        """With ``step`` added to the parameters."""
        return State(self.joint, self.values + step, self.weights)
