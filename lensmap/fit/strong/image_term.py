"""Multiple images as a term of the fit, which measures their error and how far to trust each."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import expit

from lenscore.physics import Array
from lensmap.fit.evidence.terms import Arguments, Leverage, PerPosition, Term
from lensmap.fit.haloes.halo_sum import Fields
from lensmap.fit.strong.close_pairs import ClosePairs
from lensmap.fit.strong.images import ARCSEC, ImageMisfit, Images, pairs_of_rows

#: The images' error at a floor of 1, as a share of their radius. It falls no faster than the
#: floor's square, or the lens would bend to a wrong image before that is found out.
FIRST_ERROR = 0.1
USUAL_ERROR = 0.2 * ARCSEC  # in a cluster
USUAL_SHARE = 0.04  # of the images' reach, for a smaller lens
LEAST_ERROR = 0.03 * ARCSEC
PRIOR_COUNT = 2  # measurements that this expectation is worth; more would overrule few images
WRONG = 0.03  # the share of images that are misidentified
ASTRAY = 15 * ARCSEC  # how far from its true place such an image may lie
#: Right images have the tails of Student's t with these degrees of freedom, since a galaxy that the
#: fit lacks can shift an image a long way.
TAILS = 5
#: A sheet of critical density focuses every ray on one point, and so fits any images of one source
#: redshift. The prior therefore falls off where the Jacobian A at a typical image is smaller than
#: this, which means μ > 25. The mock clusters and groups have 0.35 to 0.65.
LEAST_JACOBIAN = 0.2

_FOCUS_WIDTH = 0.2  # in ln A, of that prior's edge
_GIVEN_ERROR_FLOOR = 0.1  # from this floor down, an error that the user gave holds exactly


def usual_error(images: Images) -> float:
    """What the images' error is expected to be, until they show otherwise.

    It is mostly the model's own error, which is smaller for a smaller lens.
    """
    return float(np.clip(USUAL_SHARE * images.reach, LEAST_ERROR, USUAL_ERROR))


def _size_squared(kappa: Array, gamma: Array) -> Array:
    """The mean square of the two eigenvalues of A, kept just above 0."""
    return (1 - kappa) ** 2 + np.abs(gamma) ** 2 + 1e-8


@dataclass(frozen=True, eq=False)
class ImageTerm(Term):
    """The likelihood of the ``images``. Its own parameters are their unknown redshifts.

    Each image has the ``error`` in arcminutes, over the root of its ``trust``. ``floor`` is that of
    `magnifying`. The ``pairs`` among the images also say where a critical curve runs.
    """

    images: Images
    error: float
    trust: Array
    floor: float
    pairs: ClosePairs

    @classmethod
    def loosened(cls, images: Images, trust: Array, floor: float) -> Self:
        """The term with the wide error at which a fit starts."""
        error = max(FIRST_ERROR * images.radius * floor**2, images.error or usual_error(images))
        return cls(images, error, trust, floor, ClosePairs.among(images))

    @property
    def positions(self) -> Array:
        """The images'."""
        return self.images.positions

    @property
    def own_count(self) -> int:
        """The number of unknown redshifts."""
        return self.images.unknown.size

    @property
    def errors(self) -> Array | float:
        """Each image's own error, which differs from ``error`` if the list has a column of them."""
        return self.error * self.images.relative_errors

    def misfit(self, fields: Fields, own: Array) -> ImageMisfit:
        """How the images miss their sources."""
        precision = np.sqrt(self.trust) / self.errors
        return ImageMisfit(self.images, fields, self.images.strengths(own), precision, self.floor)

    def residuals_behind(self, fields: Fields, own: Array) -> Array:
        """Two for each image, one for each close pair, and that of the `LEAST_JACOBIAN`."""
        _, kappa, gamma = fields.times(self.images.strengths(own)).part(self.pairs.rows)
        of_pairs = self.pairs.residuals(kappa, gamma, self._blur)
        return np.hstack([self.misfit(fields, own).residuals, of_pairs, self._focus(fields, own)])

    def response(self, fields: Fields, own: Array, changes: Fields) -> Array:
        """See `ImageMisfit.slopes`."""
        strength = self.images.strengths(own)
        _, kappa, gamma = fields.times(strength)
        weights = strength / _size_squared(kappa, gamma) / (strength.size * _FOCUS_WIDTH)
        by_kappa = (weights * (1 - kappa)) @ changes.kappa
        by_gamma = ((weights * gamma.conj()) @ changes.gamma).real
        of_focus = (by_kappa - by_gamma) * (self._focus(fields, own) > 0)
        of_pairs = self.pairs.slopes(fields, changes, strength, self._blur)
        return np.vstack([self.misfit(fields, own).slopes(changes), of_pairs, of_focus])

    @property
    def _blur(self) -> float:
        """About how much an eigenvalue of A changes across the images' error."""
        return self.error / self.images.radius

    def _focus(self, fields: Fields, own: Array) -> float:
        """How far the geometric mean of A's size is below `LEAST_JACOBIAN`, in prior widths."""
        _, kappa, gamma = fields.times(self.images.strengths(own))
        log_size = np.log(_size_squared(kappa, gamma)).mean() / 2
        return max(np.log(LEAST_JACOBIAN) - log_size, 0) / _FOCUS_WIDTH

    @property
    def log_normalisation(self) -> float:
        """The normalisation of the images' density, and the priors of their trust and error."""
        trust = self.trust
        # Student's t is a normal whose precision has a gamma prior. A wrong image costs no more
        # than the chance of a wrong image at that place.
        by_trust = np.log(trust) + TAILS / 2 * (np.log(trust) - trust + 1)
        by_trust = np.maximum(by_trust, np.log(2 * WRONG * self.errors**2 / ASTRAY**2))
        # The relative errors have a geometric mean of 1, so only the sources' term feels them.
        by_sources = np.log(np.bincount(self.images.family, trust / self.images.relative_errors**2))
        counter_images = trust.size - by_sources.size
        total = by_trust.sum() - by_sources.sum()
        total -= counter_images * np.log(2 * np.pi * self.error**2)
        if not self.images.error:
            ratio = usual_error(self.images) / self.error
            total += PRIOR_COUNT * (np.log(ratio) - (ratio**2 - 1) / 2)
        return float(total)

    def occam(self, fields: Fields, own: Array, leverage: Leverage, shared: Array) -> PerPosition:
        """A more magnified image responds more to the blobs, which must then be more finely tuned.

        Without this the fit would favour a high mass sheet, which lets less structure do the same
        work. By the matrix determinant lemma the result is exact for a change at any one image.
        """
        absorbed = leverage(pairs_of_rows(self.positions.size))
        unwhitening = np.linalg.inv(self.misfit(fields, own).whitening)
        present_size = self.misfit(fields, own).size
        by_haloes = shared[pairs_of_rows(self.positions.size)].sum(axis=1)

        def change(fields: Fields, own: Array) -> Array:
            misfit = self.misfit(fields, own)
            relative = misfit.whitening @ unwhitening
            growth = relative.swapaxes(1, 2) @ relative - np.eye(2)
            of_blobs = np.log(np.linalg.det(np.eye(2) + absorbed @ growth)) / 2
            return of_blobs + by_haloes * np.log(misfit.size / present_size)

        return change

    def renewed(
        self, before: Arguments, after: Arguments, leverage: Leverage, floor: float
    ) -> Self:
        """The term with the error of highest evidence, new trusts, and another ``floor``."""
        by_sources = self.misfit(*before).source_leverage
        absorbed = leverage(pairs_of_rows(self.positions.size)) + by_sources
        # Rounding can take the share of an image that is wholly absorbed just past 1.
        shares, axes = np.linalg.eigh(absorbed)
        absorbed = (axes * np.clip(shares, 0, 1)[:, None]) @ axes.swapaxes(1, 2)
        misfit = self.misfit(*after)
        error = self._measured_error(misfit, absorbed, floor)
        return replace(self, error=error, trust=self._trust(misfit, absorbed), floor=floor)

    def _measured_error(self, misfit: ImageMisfit, absorbed: Array, floor: float) -> float:
        """The rms offset per degree of freedom that the fit has not used up (MacKay 1992)."""
        given = self.images.error
        if given and floor < _GIVEN_ERROR_FLOOR:
            return given
        freedom = np.sum(self.trust * (2 - np.trace(absorbed, axis1=1, axis2=2)))
        squares = np.sum(misfit.residuals**2) * self.error**2
        squares += PRIOR_COUNT * usual_error(self.images) ** 2
        variance = squares / (max(freedom, 0) + PRIOR_COUNT)
        if floor == self.floor:
            variance = self.error * np.sqrt(variance)  # only halfway, or it may swing for ever
        annealed = FIRST_ERROR * self.images.radius * floor**2
        return float(max(np.sqrt(variance), LEAST_ERROR, annealed, given or 0))

    def _trust(self, misfit: ImageMisfit, absorbed: Array) -> Array:
        """A weight for each image, from how well all the others predict it.

        Its own residual would not do, since the blobs can bend to fit anything. The weight is that
        of Student's t, and falls further where the image is more probably misidentified.
        """
        identity = np.eye(2)
        slack = 1 + 1e-6  # an image may be absorbed entirely
        to_left_out = np.linalg.inv(slack * identity - absorbed)
        trust = self.trust[:, None, None]
        miss = to_left_out @ misfit.residuals.reshape(-1, 2, 1) / np.sqrt(trust)
        variance = identity + (to_left_out - identity / slack) / trust
        chi_squared = (miss.swapaxes(1, 2) @ np.linalg.solve(variance, miss)).ravel()

        area = 2 * self.errors**2 * np.sqrt(np.abs(np.linalg.det(variance)))
        log_odds_right = np.log((1 - WRONG) / WRONG * (1 + ASTRAY**2 / area))
        log_odds_right -= (TAILS / 2 + 1) * np.log1p(chi_squared / TAILS)
        # A wrong image spoils the prediction of its siblings, so only the worst of them is blamed.
        family = self.images.family
        worst = np.full(self.images.strength.size, np.inf)
        np.minimum.at(worst, family, np.where(self.trust > 0.01, log_odds_right, np.inf))
        right = np.where(log_odds_right <= worst[family], expit(log_odds_right) ** 2, 1)

        new = np.maximum(right * (TAILS + 2) / (TAILS + chi_squared), 1e-5)
        return np.sqrt(new * self.trust)  # only halfway, or it may swing for ever
