"""The errors of a map, from remaking it with random weights."""

from dataclasses import dataclass, replace

import numpy as np

from lenscore.beyond.likelihood import FittedMap, refit
from lenscore.beyond.settings import Settings, silent
from lenscore.beyond.sheet import SheetRule, anchored
from lenscore.mapping.methods import invert
from lenscore.paper.masses import enclosed_mass
from lenscore.physics import Array
from lenscore.physics.galaxies import Galaxies
from lenscore.physics.reconstruction import Reconstruction

BUDGET = 1_000_000  # galaxies and pixels over all realisations: a usual run stays under a minute


@dataclass(frozen=True, eq=False)
class Errors:
    """Standard deviations of κ at each grid point, and of the mass within each radius."""

    kappa: Array
    mass: Array


def default_count(galaxies: Galaxies, settings: Settings) -> int:
    """The number of realisations: 50, or as few as 10 for a large catalogue."""
    return int(np.clip(BUDGET // (len(galaxies) + settings.covered.size), 10, 50))


def bootstrap(
    galaxies: Galaxies,
    method: str,
    settings: Settings,
    sheet: tuple[SheetRule, complex],
    result: Reconstruction,
    apertures: tuple[complex, Array],
    count: int,
    rng: np.random.Generator,
) -> Errors:
    """Redo a ``result`` with random weights, the Bayesian bootstrap of Rubin (1981).

    Unlike resampling, this opens no holes in the footprint. The sheet is fixed anew each time, by
    its rule around its centre. The result's ``mass_bias`` is added in quadrature.
    """
    total, squares, masses = np.zeros(result.kappa.shape), np.zeros(result.kappa.shape), []
    for index in range(count):
        sample = replace(galaxies, weight=galaxies.weight * rng.exponential(size=len(galaxies)))
        anchor = sheet[0](sample, settings, sheet[1])
        again = replace(settings, progress=silent, anchor=anchor)
        if isinstance(result, FittedMap):
            other: Reconstruction = anchored(refit(sample, again, result.state, rng), anchor)
        else:
            other = invert(sample, method, again)
        total += other.kappa - result.kappa
        squares += (other.kappa - result.kappa) ** 2
        masses.append(enclosed_mass(other, *apertures))
        settings.progress("errors", (index + 1) / count)
    variance = np.maximum(squares - total**2 / count, 0) / (count - 1)
    unseen = result.mass_bias * enclosed_mass(result, *apertures)
    return Errors(np.sqrt(variance), np.hypot(np.std(masses, axis=0, ddof=1), unseen))
