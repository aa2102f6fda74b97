"""The checks that rest on the linear map: its significance, its B-mode and the signs."""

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

#: Galaxies and pixels, over all maps of rotated shapes. More give a steadier S/N, and take longer.
ROTATION_BUDGET = 3e7


class Signs(NamedTuple):
    """A change of convention: whether e1 and e2 are exchanged, and then which are negated."""

    swap: bool = False
    e2: bool = False
    e1: bool = False

    @property
    def flags(self) -> str:
        """In the words of the command line."""
        return " ".join(["swap"] * self.swap + ["--flip-e1"] * self.e1 + ["--flip-e2"] * self.e2)

    def __call__(self, shapes: Array) -> Array:
        """The ``shapes`` after this change."""
        first, second = (shapes.imag, shapes.real) if self.swap else (shapes.real, shapes.imag)
        return (-1) ** self.e1 * first + 1j * (-1) ** self.e2 * second


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """The linear map, its B-mode and signal-to-noise ratio, the galaxies per square arcminute, the
    highest ratio in each map of rotated shapes, and the signs that would fit clearly better."""

    kappa: Array
    b_mode: Array
    signal_to_noise: Array
    density: Array
    chance_peaks: Array
    better_signs: Signs


def diagnose(galaxies: Galaxies, field: Field, *, rng: np.random.Generator) -> Diagnosis:
    """Compare the linear map with maps of the same shapes turned at random, which hold no lens."""
    binned, covered, epsilon = Binned(galaxies, field), field.covered, galaxies.epsilon
    count = int(np.clip(ROTATION_BUDGET // (len(galaxies) + covered.size), 20, 200))
    rotated = np.empty((count, covered.sum()), np.complex64)
    for index in range(count):
        turned = epsilon * np.exp(2j * np.pi * rng.random(len(galaxies)))
        rotated[index] = kappa_from_shear(binned.mean(turned))[covered]
        report("rotated shapes", (index + 1) / count)
    power = np.sum(abs2(rotated), axis=0, dtype=float)

    mean = binned.mean(epsilon)
    modes = kappa_from_shear(mean)
    # Rotated arcs make a strong core look noisy, so signs are judged by the coverage alone.
    trust = np.sqrt(np.minimum(binned.total / np.median(binned.total[covered]), 1))[covered]
    choices = [Signs(*choice) for choice in product([False, True], repeat=3)]
    scores = [_lens_likeness(kappa_from_shear(signs(mean))[covered] * trust) for signs in choices]
    chance = np.std([_lens_likeness(turned * trust) for turned in rotated])
    best = int(np.argmax(scores))
    clear = scores[best] > max(2 * scores[0], scores[0] + 5 * chance, 4 * chance)
    # A cluster whose core is cut out is a hollow in the linear map, but has the right shear around.
    other = replace(galaxies, epsilon=choices[best](epsilon))
    clear = clear and _strongest_lens(other, field) > _strongest_lens(galaxies, field)

    ratio = np.zeros(covered.shape)
    ratio[covered] = modes.real[covered] / _noise(power, count)
    density = covered * binned.smoothed(None) / field.grid.pixel**2
    # Like the true map, each is judged by the others: its own peaks would raise its noise.
    peaks = np.array([np.max(z.real / _noise(power - abs2(z), count - 1)) for z in rotated])
    return Diagnosis(modes.real, modes.imag, ratio, density, peaks, choices[best * bool(clear)])


def residual_b_mode(galaxies: Galaxies, field: Field, lens: AnyLens) -> Array:
    """The linear B-mode of what a ``lens`` leaves of the shapes.

    That of the shapes themselves has four lobes around any strong core, since ε is not γ there.
    """
    residual = galaxies.epsilon - expected(galaxies, *lens(galaxies.position))
    return kappa_from_shear(Binned(galaxies, field).mean(residual)).imag


def _strongest_lens(galaxies: Galaxies, field: Field) -> float:
    """The highest S/N of tangential shear around any point of the grid, covered or not."""
    sizes = field.smoothing, field.extent / 20, field.extent / 8
    return max(significance(galaxies, field.on(field.grid), size).max() for size in sizes)


def _noise(power: Array, count: int) -> Array:
    """The rms of one mode, from the ``power`` in both modes of ``count`` maps."""
    return np.sqrt(np.maximum(power / (2 * count), 1e-24))


def _lens_likeness(modes: Array) -> float:
    """High for positive peaks without a B-mode. One wrong sign fails the second, two the first."""
    return float(np.sum(modes.real**3 - np.abs(modes.imag) ** 3 / 2 + np.abs(modes.real) ** 3 / 2))
