"""Two images of one source that lie close together, and so must straddle a critical curve.

Their positions alone hardly draw that curve towards them. A lens with no curve there still fits
both to within half their distance, by one image between them.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from lenscore.physics import Array
from lensmap.fit.haloes.halo_sum import Fields
from lensmap.fit.strong.images import ARCSEC, Images

WIDEST = 2.5 * ARCSEC  # a wider pair costs so much if it merges that it needs no help
WIDEST_SHARE = 0.2  # of the images' radius; a wider pair may lie on two sides of the whole lens
ALONE = 2.0  # times their distance, within which no third image lies; else they are no simple fold
#: How far the curve may lie from the middle, as a share of half their distance. It is exactly there
#: only if the lens changes linearly between them.
LOPSIDED = 0.7
TAILS = 5  # the degrees of freedom of Student's t, since a pair may be misidentified

_STEP = 1e-7  # for finite differences in κ and γ


@dataclass(frozen=True, eq=False)
class ClosePairs:
    """The indices of each pair's images, as ``rows[2, pair]``, and its complex ``separations``."""

    rows: Array
    separations: Array

    @classmethod
    def among(cls, images: Images) -> Self:
        """The pairs that are close together, and far from their source's other images."""
        widest = min(WIDEST, WIDEST_SHARE * images.radius)
        pairs = []
        for rows in images.rows:
            gaps = abs(images.positions[rows, None] - images.positions[rows])
            for first, second in np.argwhere(np.triu(gaps < widest, 1)):
                around = gaps[[first, second]].min(axis=0) < ALONE * gaps[first, second]
                if around.sum() == 2:
                    pairs.append(rows[[first, second]])
        rows = np.array(pairs, int).reshape(-1, 2).T
        return cls(rows, images.positions[rows[1]] - images.positions[rows[0]])

    def residuals(self, kappa: Array, gamma: Array, blur: float) -> Array:
        """For each pair, how far the critical curve is from its middle, in units of the error.

        ``kappa`` and ``gamma`` are at its images, as ``[2, pair]``. ``blur`` is the change of an
        eigenvalue of A across the error of a position.
        """
        # The eigenvalue that vanishes is the one whose axis runs along the pair.
        along = np.sign((gamma.sum(axis=0) * self.separations.conj() ** 2).real)
        first, second = 1 - kappa - along * abs(gamma)
        offset = (first + second) / np.hypot(blur, LOPSIDED * (first - second))
        return np.sign(offset) * np.sqrt((TAILS + 1) * np.log1p(offset**2 / TAILS))

    def slopes(self, fields: Fields, changes: Fields, strength: Array, blur: float) -> Array:
        """The residuals' derivatives, from those of the fields, each ``[image, parameter]``."""
        _, kappa, gamma = fields.times(strength).part(self.rows)
        present = self.residuals(kappa, gamma, blur)
        slopes = np.zeros((present.size, changes.kappa.shape[1]))
        for rows, step in zip(self.rows, _STEP * np.eye(2)[..., None], strict=True):
            for change, stepped in [
                (changes.kappa[rows], (kappa + step, gamma)),
                (changes.gamma[rows].real, (kappa, gamma + step)),
                (changes.gamma[rows].imag, (kappa, gamma + 1j * step)),
            ]:
                derivative = (self.residuals(*stepped, blur) - present) / _STEP
                slopes += (strength[rows] * derivative)[:, None] * change
        return slopes
