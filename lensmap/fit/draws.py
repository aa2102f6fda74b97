"""A fitted lens together with draws from its posterior, which give the error of any prediction."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lenscore.physics import Array
from lenscore.physics.ellipsoid import Ellipsoid
from lensmap.fit.haloes.halo_sum import Fields, HaloSum
from lensmap.fit.strong.blobs import Blobs, DetailedLens

DRAWS = 200  # with these, the width of a 68% interval is itself good to about a tenth


class _SharedHalo(NamedTuple):
    """A halo's centre, stretch and cores, and its amplitudes in each draw that holds it."""

    shape: Ellipsoid
    draws: Array
    amplitudes: Array  # [draw, core], already scaled by the draw's 1 − λ


class Sightlines(NamedTuple):
    """Unrelated matter that adds a uniform κ and γ along the line of sight to each source.

    Its κ has the rms ``spreads`` for sources of some ``strengths``. ``kappa`` and ``gamma`` hold
    each draw's values in units of that rms.
    """

    strengths: Array
    spreads: Array
    kappa: Array
    gamma: Array

    def seen_by(self, strengths: Array) -> tuple[Array, Array]:
        """κ and γ as ``[draw, source]``. They are 0 for a source in front of the lens."""
        spreads = np.interp(strengths, self.strengths, self.spreads) * (strengths > 0)
        return self.kappa[:, None] * spreads, self.gamma[:, None] * spreads


@dataclass(frozen=True, eq=False)
class LensDraws:
    """The ``best`` lens, and equally probable draws that share its blobs' places and widths.

    Draw number n is ``haloes[n]`` with blobs of the ``heights[n]``. Lengths are in arcminutes.
    """

    best: DetailedLens
    haloes: tuple[HaloSum, ...]
    heights: Array  # [draw, blob]
    #: ``[draw, image]``: the strengths of the fit's multiple images, whose redshifts may be fitted.
    strengths: Array = field(default_factory=lambda: np.zeros((0, 0)))
    sightlines: Sightlines | None = None

    def __len__(self) -> int:
        return len(self.haloes)

    def __getitem__(self, number: int) -> DetailedLens:
        blobs = replace(self.best.blobs, heights=self.heights[number])
        return DetailedLens(self.haloes[number], blobs)

    @property
    def with_best_first(self) -> "LensDraws":
        """The draws with the best lens before them as number 0, so that one pass evaluates all."""
        heights = np.vstack([self.best.blobs.heights, self.heights])
        sightlines = self.sightlines and self.sightlines._replace(
            kappa=np.append(0, self.sightlines.kappa), gamma=np.append(0, self.sightlines.gamma)
        )
        haloes = self.best.haloes, *self.haloes
        return replace(self, haloes=haloes, heights=heights, sightlines=sightlines)

    def sheets(self, strengths: Array) -> Array:
        """λ of the line of sight, ``[draw, source]``, for sources of these ``strengths``.

        It is a mass sheet, Eq. (4.10), for every source plane at once, so no image shows it. It
        divides magnifications by (1 − λ)², and multiplies delays by 1 − λ.
        """
        if not self.sightlines:
            return np.zeros((len(self), strengths.shape[-1]))
        return self.sightlines.seen_by(strengths)[0]

    def seen(self, positions: Array, strengths: Array) -> Fields:
        """The `fields` for sources of these ``strengths``, with the line of sight in κ and γ."""
        alpha, kappa, gamma = self.fields(positions).times(strengths)
        if not self.sightlines:
            return Fields(alpha, kappa, gamma)
        sheet, shear = self.sightlines.seen_by(strengths)
        return Fields(alpha, sheet + (1 - sheet) * kappa, (1 - sheet) * gamma + shear)

    @property
    def _unit_blobs(self) -> Blobs:
        return replace(self.best.blobs, heights=np.ones(self.best.blobs.widths.size))

    @cached_property
    def _shared_haloes(self) -> list[_SharedHalo]:
        """The distinct haloes. One that differs between draws only in amplitudes stands once."""
        found: dict[tuple, tuple[Ellipsoid, dict[int, Array]]] = {}
        for number, lens in enumerate(self.haloes):
            for halo in lens.haloes:
                key = halo.centre, halo.stretch, halo.cores.tobytes()
                _, by_draw = found.setdefault(key, (halo, {}))
                by_draw[number] = by_draw.get(number, 0) + (1 - lens.sheet) * halo.amplitudes
        return [
            _SharedHalo(shape, np.array(list(by_draw)), np.array(list(by_draw.values())))
            for shape, by_draw in found.values()
        ]

    def fields(self, positions: Array) -> Fields:
        """The fields of every draw at flat ``positions``, each ``[draw, position]``.

        It is quickest for one or two thousand positions at a time. The blobs' part is good to
        about six digits.
        """
        blobs = self.best.blobs
        heights = self.heights.astype(np.float32)
        by_blobs = [_blob_sums(blobs, heights, batch) for batch in blobs.batches(positions)]
        alpha, kappa, gamma = map(np.hstack, zip(*by_blobs, strict=True))

        sheets = np.array([[lens.sheet] for lens in self.haloes])
        alpha += sheets * positions
        kappa += sheets
        for shape, draws, amplitudes in self._shared_haloes:
            of_halo = _halo_sums(shape, amplitudes, positions)
            alpha[draws] += of_halo.alpha
            kappa[draws] += of_halo.kappa
            gamma[draws] += of_halo.gamma
        return Fields(alpha, kappa, gamma)

    def potentials(self, positions: Array) -> tuple[Array, Array]:
        """The potential of the best lens at flat ``positions``, and that of every draw."""
        blobs = self._unit_blobs
        unit = np.vstack([blobs.each_potential(batch) for batch in blobs.batches(positions)])
        best = self.best.haloes.potential(positions) + unit @ self.best.blobs.heights
        of_haloes = np.array([haloes.potential(positions) for haloes in self.haloes])
        return best, of_haloes + self.heights @ unit.T


def _blob_sums(blobs: Blobs, heights: Array, positions: Array) -> Fields:
    """`Blobs.fields` for each row of ``heights``, in real and single-precision arithmetic."""
    x = (positions.real[:, None] - blobs.centres.real).astype(np.float32)  # [position, blob]
    y = (positions.imag[:, None] - blobs.centres.imag).astype(np.float32)
    x2 = x * x
    y2 = y * y
    distance2 = x2 + y2 + 1e-20
    u = distance2 * (0.5 / blobs.widths**2).astype(np.float32)
    share_inside = -np.expm1(-np.minimum(u, 40))
    kappa = 1 - share_inside
    mean_inside = share_inside / u
    shear = (kappa - mean_inside) / distance2

    def total(values: Array) -> Array:
        return (heights @ values.T).astype(float)

    alpha = total(mean_inside * x) + 1j * total(mean_inside * y)
    gamma = total(shear * (x2 - y2)) + 2j * total(shear * x * y)
    return Fields(alpha, total(kappa), gamma)


def _halo_sums(shape: Ellipsoid, amplitudes: Array, positions: Array) -> Fields:
    """The fields of an `Ellipsoid` for each row of ``amplitudes``, with their common work shared.

    Single precision would be quicker, but a draw may hold the small difference of two large haloes.
    """
    q = np.exp(-abs(shape.stretch))
    rotation = np.exp(0.5j * np.angle(shape.stretch))
    offset = (positions - shape.centre) * np.conj(rotation)  # the long axis is now along x
    x2 = offset.real**2
    y2 = offset.imag**2
    core = shape.cores[:, None]  # arrays are [core, position]
    radius = np.sqrt(core**2 + (q * x2 + y2 / q))

    flattening = max(np.sqrt(1 / q - q), 1e-8)  # the floor avoids 0/0 for a round halo
    along = amplitudes @ np.arctan(flattening * offset.real / (radius + core / q))
    across = amplitudes @ np.arctanh(flattening * offset.imag / (radius + core * q))
    alpha = (along + 1j * across) * (2 * rotation / flattening)

    inverse_radius = 1 / radius
    denominator = radius * (2 * core)
    denominator += x2 + y2
    denominator += core**2 * (1 / q + q)
    shear = inverse_radius / denominator
    from_cores = (amplitudes * shape.cores**2 * (1 / q - q)) @ shear
    gamma = (offset**2 * (amplitudes @ shear) + from_cores) * -(rotation**2)
    return Fields(alpha, amplitudes @ inverse_radius, gamma)
