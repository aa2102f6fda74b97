"""Circles on a map's peak, and the table of what they hold."""

from dataclasses import dataclass

import numpy as np
from astropy.table import Table

from lenscore.beyond.settings import Settings
from lenscore.beyond.sheet import SHALLOW_SLOPE, SheetRule, anchored, outer_profile
from lenscore.catalog import distances
from lenscore.catalog.redshifts import Geometry
from lenscore.mapping import uncertainty
from lenscore.mapping.options import MapOptions
from lenscore.paper.masses import enclosed_mass
from lenscore.physics import Array
from lenscore.physics.galaxies import Galaxies
from lenscore.physics.reconstruction import Reconstruction

LEAST_COVERED = 0.95  # of a circle's area


@dataclass(frozen=True, eq=False)
class Masses:
    """∫κ d²θ within ``radii`` of the ``peak``, keyed by their columns' suffix; and κ's error."""

    peak: complex
    radii: Array
    values: dict[str, Array]
    error: Array | None
    realisations: int


def weigh(
    galaxies: Galaxies,
    options: MapOptions,
    settings: Settings,
    sheet: tuple[SheetRule, complex],
    result: Reconstruction,
    rng: np.random.Generator,
) -> Masses:
    """The masses around a map's peak, with their errors."""
    peak, (rule, centre), count = settings.peak(result.kappa), sheet, options.realisations
    radii, error = aperture_radii(settings, peak), None
    values = {"": enclosed_mass(result, peak, radii)}
    count = uncertainty.default_count(galaxies, settings) if count is None else int(count)
    if count:
        errors = uncertainty.bootstrap(
            galaxies, options.method, settings, sheet, result, (peak, radii), count, rng
        )
        error, values["_error"] = errors.kappa, errors.mass
    if rule is outer_profile:
        shallow = outer_profile(galaxies, settings, centre, SHALLOW_SLOPE)
        values["_shallow"] = enclosed_mass(anchored(result, shallow), peak, radii)
    return Masses(peak, radii, values, error, count)


def aperture_radii(settings: Settings, peak: complex) -> Array:
    """Round radii of two pixels or more, whose circles on the peak are at least 95% covered."""
    grid = settings.grid
    steps = 0.1, 0.25, 0.5, 1, 2, 5, 10, 30
    radii = np.arange(1.0, 13) * min((s for s in steps if s >= settings.extent / 25), default=60)

    def coverage(points: Array) -> tuple[Array, Array]:
        cells = grid.cells(points)
        inside = settings.covered.flat[cells] & (
            np.abs(grid.points.flat[cells] - points) < grid.pixel
        )
        return inside, inside

    share = enclosed_mass(coverage, peak, radii) / (np.pi * radii**2)
    return radii[(share >= LEAST_COVERED) & (radii >= 2 * grid.pixel)]


def aperture_table(radii: Array, masses: dict[str, Array], info: Geometry) -> Table:
    """Mean κ and mass, from values of ∫κ d²θ that are keyed by their columns' suffix."""
    table = Table({"radius": radii}, units={"radius": "arcmin"})
    for suffix, values in masses.items():
        table[f"kappa{suffix}"] = values / (np.pi * radii**2)
        if "z_lens" in info:
            area = distances.megaparsecs_per_arcminute(info["z_lens"]) ** 2
            table[f"mass{suffix}"] = values * area * info["critical_density"]
            table[f"mass{suffix}"].unit = "solMass"
    return table
