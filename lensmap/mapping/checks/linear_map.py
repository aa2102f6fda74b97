"""Checks made with the linear map: its significance, its B-mode and the shapes' signs."""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from lenscore.experiment.field import Field
from lenscore.physics import AnyLens, Array, Galaxies
from lenscore.physics.kernel import kappa_from_shear
from lenscore.physics.local import abs2
from lenscore.support.progress import report
from lensmap.fit.evidence.shape_models import expected
from lensmap.fit.inversions.binned import Binned, significance

#: The number of galaxies plus pixels, summed over all maps of randomly rotated shapes. A larger
#: budget gives a steadier S/N, and takes longer.
ROTATION_BUDGET = 3e7
_FEWEST_ROTATIONS = 20
_MOST_ROTATIONS = 200


class Signs(NamedTuple):
    """A change of convention: whether e1 and e2 are exchanged, and then which are negated."""

    swap: bool = False
    e2: bool = False
    e1: bool = False

    @property
    def flags(self) -> str:
        """The change in the words of the command line; empty for no change."""
        changes = {"swap": self.swap, "--flip-e1": self.e1, "--flip-e2": self.e2}
        return " ".join(flag for flag, wanted in changes.items() if wanted)

    def __call__(self, shapes: Array) -> Array:
        """The complex ``shapes`` after this change."""
        first, second = shapes.real, shapes.imag
        if self.swap:
            first, second = second, first
        first_sign = -1 if self.e1 else 1
        second_sign = -1 if self.e2 else 1
        return first_sign * first + 1j * second_sign * second


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """What the linear (Kaiser & Squires) map says of the data. Maps are ``[y, x]``.

    :ivar kappa: The linear map's E-mode.
    :ivar b_mode: Its B-mode.
    :ivar signal_to_noise: The E-mode over its rms in maps of randomly rotated shapes; 0 outside
        the footprint.
    :ivar density: Galaxies per square arcminute; 0 outside the footprint.
    :ivar chance_peaks: The highest S/N in each map of rotated shapes.
    :ivar better_signs: The change of convention that would fit clearly better, or no change.
    """

    kappa: Array
    b_mode: Array
    signal_to_noise: Array
    density: Array
    chance_peaks: Array
    better_signs: Signs


def diagnose(galaxies: Galaxies, field: Field, *, rng: np.random.Generator) -> Diagnosis:
    """Compare the linear map with maps of randomly rotated shapes, which hold only noise."""
    binned = Binned(galaxies, field)
    covered = field.covered
    noise_maps = _rotated_maps(galaxies, binned, rng)
    total_power = np.sum(abs2(noise_maps), axis=0, dtype=float)

    mean_shapes = binned.mean(galaxies.epsilon)
    modes = kappa_from_shear(mean_shapes)  # E-mode + i B-mode
    signal_to_noise = np.zeros(covered.shape)
    signal_to_noise[covered] = modes.real[covered] / _noise_rms(total_power, len(noise_maps))
    return Diagnosis(
        kappa=modes.real,
        b_mode=modes.imag,
        signal_to_noise=signal_to_noise,
        density=covered * binned.smoothed(None) / field.grid.pixel**2,
        chance_peaks=_chance_peaks(noise_maps, total_power),
        better_signs=_better_signs(galaxies, binned, mean_shapes, noise_maps),
    )


def _rotated_maps(galaxies: Galaxies, binned: Binned, rng: np.random.Generator) -> Array:
    """Linear maps of randomly rotated shapes, as E-mode + i B-mode, ``[map, covered pixel]``."""
    covered = binned.field.covered
    affordable = ROTATION_BUDGET // (len(galaxies) + covered.size)
    count = int(np.clip(affordable, _FEWEST_ROTATIONS, _MOST_ROTATIONS))
    maps = np.empty((count, covered.sum()), np.complex64)
    for index in range(count):
        rotated = galaxies.epsilon * np.exp(2j * np.pi * rng.random(len(galaxies)))
        maps[index] = kappa_from_shear(binned.mean(rotated))[covered]
        report("rotated shapes", (index + 1) / count)
    return maps


def _chance_peaks(noise_maps: Array, total_power: Array) -> Array:
    """The highest S/N in each noise map, given the ``total_power`` of all of them at each pixel.

    As for the true map, the noise is measured in the other maps alone, since a map's own peaks
    would raise it.
    """
    highest = []
    for modes in noise_maps:
        noise = _noise_rms(total_power - abs2(modes), len(noise_maps) - 1)
        highest.append(np.max(modes.real / noise))
    return np.array(highest)


def _better_signs(
    galaxies: Galaxies, binned: Binned, mean_shapes: Array, noise_maps: Array
) -> Signs:
    """The change of convention that makes the map clearly more like a lens, or else no change."""
    field = binned.field
    covered = field.covered
    # Rotated arcs make a strong core look noisy, so pixels are weighted by their coverage alone.
    coverage = binned.total / np.median(binned.total[covered])
    weight = np.sqrt(np.minimum(coverage, 1))[covered]

    choices = [Signs(*choice) for choice in product([False, True], repeat=3)]
    scores = []
    for signs in choices:
        modes = kappa_from_shear(signs(mean_shapes))[covered]
        scores.append(_lens_likeness(modes * weight))
    best = int(np.argmax(scores))

    score_as_given = scores[0]
    score_noise = np.std([_lens_likeness(modes * weight) for modes in noise_maps])
    threshold = max(2 * score_as_given, score_as_given + 5 * score_noise, 4 * score_noise)
    if scores[best] > threshold:
        # A cluster whose core is masked is a hollow in the linear map, even with the right signs.
        # The shear around it is still tangential, so the change must strengthen that shear too.
        changed = replace(galaxies, epsilon=choices[best](galaxies.epsilon))
        if _strongest_lens(changed, field) > _strongest_lens(galaxies, field):
            return choices[best]
    return Signs()


def residual_b_mode(galaxies: Galaxies, field: Field, lens: AnyLens) -> Array:
    """The linear B-mode, ``[y, x]``, of the shapes less those that a ``lens`` predicts.

    The B-mode of the shapes themselves has four lobes around any strong core, since their mean ε
    is not γ there.
    """
    residual = galaxies.epsilon - expected(galaxies, *lens(galaxies.position))
    return kappa_from_shear(Binned(galaxies, field).mean(residual)).imag


def _strongest_lens(galaxies: Galaxies, field: Field) -> float:
    """The highest S/N of tangential shear around any point of the grid, covered or not."""
    whole_grid = field.on(field.grid)
    filter_sizes = field.smoothing, field.extent / 20, field.extent / 8
    return max(significance(galaxies, whole_grid, size).max() for size in filter_sizes)


def _noise_rms(power: Array, count: int) -> Array:
    """The rms of a single mode, from the ``power`` E² + B² summed over ``count`` noise maps."""
    return np.sqrt(np.maximum(power / (2 * count), 1e-24))


def _lens_likeness(modes: Array) -> float:
    """A score that is high for a map, E + iB, with positive peaks and no B-mode.

    One wrong sign creates a B-mode, and two wrong signs make the peaks negative.
    """
    e_mode, b_mode = modes.real, modes.imag
    return float(np.sum(e_mode**3 - np.abs(b_mode) ** 3 / 2 + np.abs(e_mode) ** 3 / 2))
