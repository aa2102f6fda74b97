"""Families of multiple images, and how far a lens is from giving each family one source."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, sparse

from lenscore.physics import Array
from lensmap.fit.haloes.halo_sum import Fields

ARCSEC = 1 / 60
LEAST_RADIUS = 2 * ARCSEC  # that a list of images is taken to have
#: An unknown redshift has a normal prior, in whose widths `Images.unknown_strength` is tabulated.
REDSHIFT_STEPS = np.linspace(-4, 4, 161)
#: An eigenvalue of A beyond this no longer widens an image's tolerance in the source plane. An
#: image that was seen is seldom much demagnified, yet a fit would gain by drawing a cusp onto one.
LARGEST_EIGENVALUE = 1.5

_STEP = 1e-6  # for finite differences in κ and γ


@dataclass(frozen=True, eq=False)
class Members:
    """Cluster galaxies: their ``positions`` and ``magnitudes``, and a ``kiloparsec``'s angle."""

    positions: Array
    magnitudes: Array
    kiloparsec: float


@dataclass(frozen=True, eq=False)
class Images:
    """The ``positions`` of images in arcminutes, and each one's ``family``, counted from 0.

    A family's ``strength`` is the factor on the lens that its redshift brings. Where that is NaN
    it is fitted, among the values of ``unknown_strength``: one row for all such families, or one
    for each. ``error`` is that of each coordinate, or None to measure it, and each image's own is
    ``relative_errors`` times that. Any ``members`` are given mass in the fit.
    """

    positions: Array
    family: Array
    strength: Array
    unknown_strength: Array
    error: float | None = None
    members: Members | None = None
    relative_errors: Array | float = 1.0

    @cached_property
    def unknown(self) -> Array:
        """The families whose redshift is fitted."""
        return np.flatnonzero(np.isnan(self.strength))

    def strengths(self, steps: Array) -> Array:
        """Each image's strength, with the unknown redshifts at these `REDSHIFT_STEPS`."""
        strength = self.strength.copy()
        strength[self.unknown] = at_steps(self.unknown_strength, steps)
        return strength[self.family]

    @property
    def critical(self) -> float:
        """The κ that is critical for a typical family."""
        return 1 / float(np.median(self.strengths(np.zeros(self.unknown.size))))

    @cached_property
    def rows(self) -> list[Array]:
        """For each family, the indices of its images."""
        return [np.flatnonzero(self.family == number) for number in range(self.strength.size)]

    @cached_property
    def firsts(self) -> Array:
        """For each family, the index of its first image."""
        return np.array([rows[0] for rows in self.rows])

    @cached_property
    def _membership(self) -> sparse.csr_array:
        count = self.family.size
        return sparse.csr_array((np.ones(count), (self.family, np.arange(count))))

    def summed(self, values: Array) -> Array:
        """For each image, the sum of ``values`` over its family."""
        sums = self._membership @ values.reshape(len(values), -1)
        return sums[self.family].reshape(values.shape)

    @property
    def centre(self) -> complex:
        """The middle of the box around the images."""
        x = self.positions.real
        y = self.positions.imag
        return complex(x.min() + x.max(), y.min() + y.max()) / 2

    @property
    def radius(self) -> float:
        """The images' median distance from their `centre`, but at least `LEAST_RADIUS`."""
        return max(float(np.median(np.abs(self.positions - self.centre))), LEAST_RADIUS)

    @property
    def reach(self) -> float:
        """The largest distance of an image from their `centre`."""
        return float(np.abs(self.positions - self.centre).max())


def at_steps(priors: Array, steps: Array) -> Array:
    """Interpolate each row of ``priors``, at `REDSHIFT_STEPS`, to its own ``steps[…, row]``."""
    count = steps.shape[-1]
    priors = np.broadcast_to(priors, (count, REDSHIFT_STEPS.size))
    columns = np.interp(steps, REDSHIFT_STEPS, np.arange(REDSHIFT_STEPS.size))
    rows = np.broadcast_to(np.arange(count), steps.shape)
    return ndimage.map_coordinates(priors, [rows, columns], order=1, mode="nearest")


def as_pairs(values: Array) -> Array:
    """Complex values ``[image, …]`` as real ones ``[image, 2, …]``."""
    return np.stack([values.real, values.imag], axis=1)


def as_complex(pairs: Array) -> Array:
    """The inverse of `as_pairs`."""
    return pairs[:, 0] + 1j * pairs[:, 1]


def pairs_of_rows(count: int) -> Array:
    """The rows of the two residuals that each of ``count`` positions has."""
    return np.arange(2 * count).reshape(count, 2)


def magnifying(kappa: Array, gamma: Array, floor: float) -> Array:
    """For each image, the 2 × 2 matrix \\|A\\|⁻¹ that takes an offset in β to the image plane.

    A ``floor`` on A's eigenvalues keeps it finite on a critical curve. A small floor is relative to
    the size of A, so that a mass sheet, which scales A as a whole, gains nothing from it.
    """
    shear = np.abs(gamma)
    eigenvalues = np.array([1 - kappa - shear, 1 - kappa + shear])
    size = np.sum(eigenvalues**2, axis=0)
    floor_squared = floor**2 * (floor + 2 * (1 - floor) * size)
    saturation = (1 + (eigenvalues / LARGEST_EIGENVALUE) ** 8) ** (1 / 8)
    along, across = saturation / np.sqrt(eigenvalues**2 + floor_squared)
    mean = (along + across) / 2
    stretch = (along - across) / 2 * gamma / np.maximum(shear, 1e-12)
    rows = [[mean + stretch.real, stretch.imag], [stretch.imag, mean - stretch.real]]
    return np.moveaxis(np.array(rows), -1, 0)


@dataclass(frozen=True, eq=False)
class ImageMisfit:
    """How ``images`` miss their sources, behind a lens with these ``fields`` at their positions.

    Each is traced back to β = θ − strength × α. Its offset from the family's source is brought to
    the image plane by `magnifying`, since offsets in β alone would favour a lens that magnifies
    without limit. ``precision`` is one over each image's error.
    """

    images: Images
    fields: Fields
    strength: Array
    precision: Array
    floor: float

    def _whitening(self, kappa_step: float = 0, gamma_step: complex = 0) -> Array:
        kappa = self.strength * (self.fields.kappa + kappa_step)
        gamma = self.strength * (self.fields.gamma + gamma_step)
        return self.precision[:, None, None] * magnifying(kappa, gamma, self.floor)

    @cached_property
    def whitening(self) -> Array:
        """The matrices from an offset in β to one in the image plane, in units of its error."""
        return self._whitening()

    @property
    def size(self) -> Array:
        """The rms of the eigenvalues of each image's A, which a sheet scales by 1 − λ."""
        _, kappa, gamma = self.fields.times(self.strength)
        return np.sqrt((1 - kappa) ** 2 + np.abs(gamma) ** 2 + self.floor**3)

    @cached_property
    def source_covariance(self) -> Array:
        """For each image, the 2 × 2 covariance of its family's source, for a known lens."""
        return np.linalg.inv(self.images.summed(self.whitening @ self.whitening))

    def family_mean(self, values: Array) -> Array:
        """For each image, its family's weighted mean of source-plane ``values[image, 2, k]``."""
        total = self.images.summed(self.whitening @ self.whitening @ values)
        return self.source_covariance @ total

    @property
    def source_leverage(self) -> Array:
        """The share of each image's residual, as a 2 × 2 matrix, that its source absorbs."""
        return self.whitening @ self.source_covariance @ self.whitening

    @property
    def traced(self) -> Array:
        """β of each image."""
        return self.images.positions - self.strength * self.fields.alpha

    @cached_property
    def scatter(self) -> Array:
        """Each β less its family's source, as ``[image, 2, 1]``."""
        traced = as_pairs(self.traced)[..., None]
        return traced - self.family_mean(traced)

    @property
    def sources(self) -> Array:
        """The source of each image's family."""
        return self.traced - as_complex(self.scatter[..., 0])

    @cached_property
    def residuals(self) -> Array:
        """Two for each image. Half their sum of squares is −ln p."""
        return (self.whitening @ self.scatter).ravel()

    def slopes(self, changes: Fields) -> Array:
        """The residuals' derivatives, from those of the fields, each ``[image, parameter]``.

        A change of κ and γ alters A, and so counts too. What the source can absorb is taken out.
        """
        rows = self.whitening @ as_pairs(-self.strength[:, None] * changes.alpha)
        for change, kappa_step, gamma_step in [
            (changes.kappa, _STEP, 0),
            (changes.gamma.real, 0, _STEP),
            (changes.gamma.imag, 0, 1j * _STEP),
        ]:
            derivative = (self._whitening(kappa_step, gamma_step) - self.whitening) / _STEP
            rows += (derivative @ self.scatter) * change[:, None]
        pull_on_source = self.images.summed(self.whitening @ rows)
        rows -= (self.whitening @ self.source_covariance) @ pull_on_source
        return rows.reshape(self.residuals.size, -1)
