"""Are the galaxies' shapes as large as the multiple images imply?"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from lenscore.physics import Array, Galaxies
from lensmap.fit.evidence.shape_models import expected
from lensmap.fit.evidence.terms import Leverage, PerPosition, Shapes, Term
from lensmap.fit.haloes import cores
from lensmap.fit.haloes.halo_sum import Fields
from lensmap.fit.haloes.model_fit import ModelFit, grouped
from lensmap.fit.strong.fitting import Fitted
from lensmap.fit.strong.images import pairs_of_rows

RINGS = 7  # cells of shapes to an e-fold of radius; fewer would blur the shear by over 1%
#: The prior chance that the shapes are not calibrated. A higher one frees the shapes on weaker
#: evidence, and widens the errors.
UNCALIBRATED = 0.1
LOOSE = 0.4  # the prior rms of the factor on shapes that are not calibrated
TIGHT = 0.005  # and on shapes that are
LEAST_USEFUL = 0.3

_DRAWS = 300  # of the lens, which stand for the error of its predicted shapes


@dataclass(frozen=True, eq=False)
class ScaledShapes(Term):
    """``shapes`` that are a linear factor times those that the lens implies.

    The factor is the term's own parameter. Its prior has this ``mean`` and ``width``.
    """

    shapes: Shapes
    mean: float = 1.0
    width: float = 0.0

    @property
    def positions(self) -> Array:
        """The galaxies'."""
        return self.shapes.positions

    @property
    def own_count(self) -> int:
        """One, the factor."""
        return 1

    def factor(self, own: Array) -> float:
        """The factor on the shapes."""
        return self.mean + self.width * own[0]

    def _scaled(self, own: Array) -> Shapes:
        galaxies = self.shapes.galaxies
        # A galaxy's expected shape is in proportion to its purity, so that can carry the factor.
        diluted = replace(galaxies, purity=self.factor(own) * galaxies.purity)
        return replace(self.shapes, galaxies=diluted)

    def residuals_behind(self, fields: Fields, own: Array) -> Array:
        """Two for each galaxy."""
        return self._scaled(own).residuals_behind(fields, own)

    def response(self, fields: Fields, own: Array, changes: Fields) -> Array:
        """By the chain rule, from the shapes' slopes."""
        return self._scaled(own).response(fields, own, changes)

    def occam(self, fields: Fields, own: Array, leverage: Leverage, shared: Array) -> PerPosition:
        """A shape responds to the blobs in proportion to the factor, and about as 1/(1 − κ)."""
        efficiency = self.shapes.galaxies.efficiency.mean(axis=0)

        def response_squared(fields: Fields, own: Array) -> Array:
            size = (1 - efficiency * fields.kappa) ** 2 + np.abs(efficiency * fields.gamma) ** 2
            return (self.factor(own) ** 2 + 1e-4) / (size + 1e-3)

        blocks = leverage(pairs_of_rows(self.positions.size))
        own_share = np.trace(blocks, axis1=1, axis2=2) - shared.reshape(-1, 2).sum(axis=1)
        share = np.clip(own_share / 2, 0, 1)
        present = response_squared(fields, own)
        return lambda fields, own: np.log1p(share * (response_squared(fields, own) / present - 1))


@dataclass(frozen=True)
class ShapeFactor:
    """The shapes over those that the images alone imply, and its ``error``.

    It is linear in the shapes: 0 for noise, and −1 if both signs are flipped.
    """

    value: float
    error: float

    @property
    def doubt(self) -> float:
        """The probability that the factor is not 1."""
        tight = self.error**2 + TIGHT**2
        loose = self.error**2 + LOOSE**2
        log_ratio = (self.value - 1) ** 2 / 2 * (1 / tight - 1 / loose) + np.log(tight / loose) / 2
        return float(expit(log_ratio + np.log(UNCALIBRATED / (1 - UNCALIBRATED))))

    @property
    def misleads(self) -> bool:
        """Whether the shapes show so little of the lens that their own peaks are false ones."""
        return self.doubt > 0.5 and self.value < LEAST_USEFUL

    def term(self, shapes: Shapes) -> ScaledShapes:
        """The shapes for the joint fit. Their factor is held at 1, or freed, as the `doubt` is."""
        mean = 1 + self.doubt * (self.value - 1)
        return ScaledShapes(shapes, mean, TIGHT * (LOOSE / TIGHT) ** self.doubt)


def cells_around(galaxies: Galaxies, centre: complex) -> Array:
    """Each galaxy's cell, numbered from 0, on a log-polar grid about ``centre``."""
    polar = RINGS * np.log(galaxies.position - centre + 1e-9)
    return np.unique(np.floor(polar.real) + 1j * np.floor(polar.imag), return_inverse=True)[1]


def averaged_shapes(galaxies: Galaxies, cells: Array, fit: ModelFit, by_images: Fitted) -> Shapes:
    """The mean shape in each cell. Cells in a core fade out, as an average means little there.

    A core is one of the shapes' own ``fit``, or of the lens that the images alone give.
    """
    points = grouped(galaxies, cells)
    own_lens = fit.best.model(points.position)
    lenses = own_lens, by_images.point.lens(points.position)
    strength = np.max([cores.strength(*lens) for lens in lenses], axis=0)
    strength = np.clip(strength * points.efficiency.max(axis=0), 0, 3)
    blur = (cores.BLUNT * strength**6) ** 2
    return replace(fit.best.shapes, galaxies=points, blur=blur).held(*own_lens)


def shape_factor(shapes: Shapes, by_images: Fitted, basis: Fields) -> ShapeFactor:
    """Regress the shapes on those that the lens of the images alone predicts.

    This is generalised least squares, whose covariance has the shapes' noise and the error of that
    prediction. ``basis`` holds the blobs' fields at the shapes.
    """
    point = by_images.point
    joint = point.joint
    fields = point.lens.fields(shapes.positions)
    predicted = (shapes.precision * expected(shapes.galaxies, *fields[1:])).view(float)
    measured = (shapes.precision * shapes.galaxies.epsilon).view(float)

    steps = by_images.laplace.drawn(np.random.default_rng(0), _DRAWS)
    by_haloes = point.smooth.derivatives(shapes.positions)
    changes = [
        of_blobs @ steps[:, joint.blobs].T + of_haloes @ steps[:, joint.haloes].T
        for of_blobs, of_haloes in zip(basis, by_haloes, strict=True)
    ]
    errors = ScaledShapes(shapes).response(fields, np.zeros(1), Fields(*changes))
    errors /= np.sqrt(_DRAWS)

    # The inverse of 1 + errors errorsᵀ, by Woodbury's identity.
    absorbed = np.linalg.solve(np.eye(_DRAWS) + errors.T @ errors, errors.T @ predicted)
    weights = predicted - errors @ absorbed
    information = max(weights @ predicted, 1e-12)
    return ShapeFactor(float(weights @ measured / information), float(information**-0.5))
