"""Families of multiple images, and how far a lens is from giving each family one source."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from lenscore.physics import Array
from lensmap.fit.strong.blobs import Fields

ARCSEC = 1 / 60
#: An unknown redshift has a normal prior, in whose widths `Images.unknown_strength` is tabulated.
REDSHIFT_STEPS = np.linspace(-4, 4, 161)


@dataclass(frozen=True, eq=False)
class Images:
    """The ``positions`` of images in arcminutes, and each one's ``family``, counted from 0.

    A family's ``strength`` is the factor on the lens that its redshift brings. Where that is NaN
    it is fitted, among the values of ``unknown_strength``. ``error`` is that of each coordinate,
    or None to measure it.
    """

    positions: Array
    family: Array
    strength: Array
    unknown_strength: Array
    error: float | None = None

    @cached_property
    def unknown(self) -> Array:
        """The families whose redshift is fitted."""
        return np.flatnonzero(np.isnan(self.strength))

    def strengths(self, steps: Array) -> Array:
        """Each image's strength, with the unknown redshifts at these `REDSHIFT_STEPS`."""
        strength = self.strength.copy()
        strength[self.unknown] = np.interp(steps, REDSHIFT_STEPS, self.unknown_strength)
        return strength[self.family]

    @cached_property
    def _membership(self) -> sparse.csr_array:
        return sparse.csr_array(
            (np.ones(self.family.size), (self.family, np.arange(self.family.size)))
        )

    def summed(self, values: Array) -> Array:
        """For each image, the sum of ``values`` over its family."""
        sums = self._membership @ values.reshape(len(values), -1)
        return sums[self.family].reshape(values.shape)

    @property
    def centre(self) -> complex:
        """The middle of the box around the images."""
        x, y = self.positions.real, self.positions.imag
        return complex(x.min() + x.max(), y.min() + y.max()) / 2

    @property
    def radius(self) -> float:
        """Their typical distance from it."""
        return max(float(np.median(np.abs(self.positions - self.centre))), 2 * ARCSEC)


def as_pairs(values: Array) -> Array:
    """Complex values ``[image, …]`` as real ones ``[image, 2, …]``."""
    return np.stack([values.real, values.imag], axis=1)


@dataclass(frozen=True, eq=False)
class ImageMisfit:
    """How ``images`` miss their sources, behind a lens with these ``fields`` at their positions.

    Each is traced back to β = θ − strength × α. Its offset from the family's source is brought to
    the image plane by the inverse of the Jacobian A, since offsets in β alone would favour a lens
    that magnifies without limit. ``floor`` is added to A's eigenvalues in quadrature, and keeps
    that inverse finite. ``precision`` is one over each image's error.
    """

    images: Images
    fields: Fields
    strength: Array
    precision: Array
    floor: float

    @cached_property
    def _eigen(self) -> tuple[Array, Array]:
        kappa, gamma = (self.strength * each for each in self.fields[1:])
        rows = [[1 - kappa - gamma.real, -gamma.imag], [-gamma.imag, 1 - kappa + gamma.real]]
        return np.linalg.eigh(np.moveaxis(np.array(rows), -1, 0))

    def _matrices(self, values: Array) -> Array:
        """With the axes of each A, and these eigenvalues."""
        return (self._eigen[1] * values[:, None]) @ self._eigen[1].swapaxes(1, 2)

    @cached_property
    def whitening(self) -> Array:
        """From an offset in β to one in the image plane, in units of its error."""
        return self._matrices(self.precision[:, None] / np.hypot(self._eigen[0], self.floor))

    @cached_property
    def _source_variance(self) -> Array:
        return np.linalg.inv(self.images.summed(self.whitening @ self.whitening))

    def centred(self, values: Array) -> Array:
        """``values[image, 2, …]`` in the source plane, less their family's weighted mean."""
        total = self.images.summed(self.whitening @ self.whitening @ values)
        return values - self._source_variance @ total

    @property
    def source_leverage(self) -> Array:
        """The share of each image's residual, as a 2 × 2 matrix, that its source absorbs."""
        return self.whitening @ self._source_variance @ self.whitening

    @property
    def traced(self) -> Array:
        """β of each image."""
        return self.images.positions - self.strength * self.fields[0]

    @cached_property
    def scatter(self) -> Array:
        """Each β less its family's source, as ``[image, 2, 1]``."""
        return self.centred(as_pairs(self.traced)[..., None])

    @property
    def sources(self) -> Array:
        """The source of each image's family."""
        return self.traced - self.scatter[..., 0] @ [1, 1j]

    @cached_property
    def residuals(self) -> Array:
        """Two for each image. Half their sum of squares is −ln p."""
        return (self.whitening @ self.scatter).ravel()

    @property
    def floored_squares(self) -> float:
        """The part of the residuals' squares that a sheet would shrink, for the floor's sake."""
        along_axes = np.einsum("iak,ia->ik", self._eigen[1], self.residuals.reshape(-1, 2))
        return float(np.sum(along_axes**2 * self.floor**2 / (self._eigen[0] ** 2 + self.floor**2)))

    def slopes(self, changes: Fields) -> Array:
        """The residuals' derivatives, from those of the fields, each ``[image, parameter]``.

        A change of κ and γ alters A, and so counts too.
        """
        inverse = self._matrices(self._eigen[0] / (self._eigen[0] ** 2 + self.floor**2))
        offset = ((inverse @ self.scatter)[..., 0] @ [1, 1j])[:, None]
        moved = changes[1] * offset + changes[2] * offset.conj() - changes[0]
        rows = self.whitening @ self.centred(as_pairs(self.strength[:, None] * moved))
        return rows.reshape(self.residuals.size, -1)
