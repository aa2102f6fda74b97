"""The checks that rest on the linear map: its significance, its B-mode and the signs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lenscore.beyond.binned import Binned
from lenscore.beyond.halo_model import expected
from lenscore.beyond.settings import Settings
from lenscore.physics import Array
from lenscore.physics.galaxies import Galaxies
from lenscore.physics.kernel import kappa_from_shear
from lenscore.physics.local import abs2

FLIPS: tuple[str, ...] = "", "--flip-e1", "--flip-e2", "--flip-e1 --flip-e2"
FLIPS += tuple(f"swap {flags}".strip() for flags in FLIPS)  # e1 and e2 exchanged first
ROTATION_BUDGET = 3e7  # galaxies and pixels, summed over the maps of rotated shapes

Lens = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """The linear map, its B-mode and signal-to-noise ratio, the galaxies per square arcminute, the
    highest ratio in each map of rotated shapes, and the flags that would fit better, if any."""

    kappa: Array
    b_mode: Array
    signal_to_noise: Array
    density: Array
    chance_peaks: Array
    better_signs: str


def diagnose(galaxies: Galaxies, settings: Settings, *, rng: np.random.Generator) -> Diagnosis:
    """Compare the linear map with maps of the same shapes turned at random, which hold no lens."""
    binned, covered, epsilon = Binned(galaxies, settings), settings.covered, galaxies.epsilon
    count = int(np.clip(ROTATION_BUDGET // (len(galaxies) + covered.size), 20, 200))
    rotated = np.empty((count, covered.sum()), np.complex64)
    for index in range(count):
        turned = epsilon * np.exp(2j * np.pi * rng.random(len(galaxies)))
        rotated[index] = kappa_from_shear(binned.mean(turned))[covered]
        settings.progress("rotated shapes", (index + 1) / count)
    power = np.sum(abs2(rotated), axis=0, dtype=float)

    mean = binned.mean(epsilon)
    modes, mirrored = kappa_from_shear(mean), kappa_from_shear(np.conj(mean))
    # Rotated arcs make a strong core look noisy, so signs are judged by the coverage alone.
    trust = np.sqrt(np.minimum(binned.total / np.median(binned.total[covered]), 1))[covered]
    choices = [
        modes,
        -mirrored,
        mirrored,
        -modes,
        1j * mirrored,
        1j * modes,
        -1j * modes,
        -1j * mirrored,
    ]
    scores = [_lens_likeness(choice[covered] * trust) for choice in choices]
    chance = np.std([_lens_likeness(turned * trust) for turned in rotated])
    best = int(np.argmax(scores))
    clear = scores[best] > max(2 * scores[0], scores[0] + 5 * chance, 4 * chance)

    ratio = np.zeros(covered.shape)
    ratio[covered] = modes.real[covered] / _noise(power, count)
    density = covered * binned.smoothed(None) / settings.grid.pixel**2
    # Like the true map, each is judged by the others: its own peaks would raise its noise.
    peaks = np.array([np.max(z.real / _noise(power - abs2(z), count - 1)) for z in rotated])
    return Diagnosis(modes.real, modes.imag, ratio, density, peaks, FLIPS[best * bool(clear)])


def residual_b_mode(galaxies: Galaxies, settings: Settings, lens: Lens) -> Array:
    """The linear B-mode of what a ``lens`` leaves of the shapes.

    That of the shapes themselves has four lobes around any strong core, since ε is not γ there.
    """
    residual = galaxies.epsilon - expected(galaxies, *lens(galaxies.position))
    return kappa_from_shear(Binned(galaxies, settings).mean(residual)).imag


def _noise(power: Array, count: int) -> Array:
    """The rms of one mode, from the ``power`` in both modes of ``count`` maps."""
    return np.sqrt(np.maximum(power / (2 * count), 1e-24))


def _lens_likeness(modes: Array) -> float:
    """High for positive peaks without a B-mode. One wrong sign fails the second, two the first."""
    return float(np.sum(modes.real**3 - np.abs(modes.imag) ** 3 / 2 + np.abs(modes.real) ** 3 / 2))
