"""What is measured of a map in circles and at its peaks, with errors."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lenscore.beyond.settings import Settings, silent
from lenscore.beyond.sheet import SHALLOW_SLOPE, anchored, outer_profile
from lenscore.errors import InputError
from lenscore.mapping import peaks, uncertainty
from lenscore.mapping.options import MapOptions
from lenscore.paper.masses import enclosed_mass
from lenscore.physics import Array
from lenscore.physics.local import add_mass_sheet
from lenscore.physics.reconstruction import Reconstruction

LEAST_COVERED = 0.95  # of a circle's area


@dataclass(frozen=True, eq=False)
class Measured:
    """A map's peaks and their S/N, and ∫κ d²θ within ``radii`` of the ``centre``.

    ``masses`` is keyed by its columns' suffixes. Without ``realisations`` the errors are None.
    """

    peaks: Array
    ratios: Array
    centre: complex
    radii: Array
    masses: dict[str, Array]
    realisations: int
    kappa_error: Array | None = None
    peak_errors: Array | None = None


def measure(
    inversion: uncertainty.Inversion,
    options: MapOptions,
    candidates: tuple[Array, Array],
    rng: np.random.Generator,
    executor: Executor | None,
) -> Measured:
    """The peaks, and the masses around the main one or the given centre."""
    galaxies, settings, result = inversion.galaxies, inversion.settings, inversion.result
    places, ratios = peaks.refined(result, settings, *candidates)
    centre = complex(places[0]) if options.centre is None else inversion.centre
    given = options.radii
    radii = aperture_radii(settings, centre) if given is None else np.array(given, float, ndmin=1)
    take = partial(_take, replace(settings, progress=silent), centre, radii)
    masses = {"": take(places[:0], result)[1]}
    if options.sheet_name in ("halo", "profile"):
        try:
            shallow = outer_profile(galaxies, settings, inversion.centre, SHALLOW_SLOPE)
            masses["_shallow"] = take(places[:0], anchored(result, shallow))[1]
        except InputError:  # the field has no outskirts for such a profile
            masses["_shallow"] = np.full(radii.size, np.nan)
    count = options.realisations
    count = uncertainty.default_count(galaxies, settings) if count is None else int(count)
    if not count:
        return Measured(places, ratios, centre, radii, masses, 0)
    kappa, mass, shifts = uncertainty.errors(inversion, partial(take, places), count, rng, executor)
    masses = {"": masses[""], "_error": mass} | masses
    return Measured(places, ratios, centre, radii, masses, count, kappa, shifts)


def _take(
    settings: Settings, centre: complex, radii: Array, places: Array, result: Reconstruction
) -> list[Array]:
    """A map's κ, its masses, and where it has the peaks at ``places``."""

    def continued(points: Array) -> tuple[Array, Array]:
        """Beyond the grid, κ is that of the haloes, on the sheet that the map has at its edge."""
        kappa, grid = result(points)[0], settings.grid
        edge = grid.position(*grid.indices(points))
        if settings.haloes and (out := np.abs(points - edge) > grid.pixel / 2).any():
            at_edge = settings.haloes(edge[out])[0]
            sheet = np.mean(result(edge[out])[0] - at_edge) / (1 - at_edge.mean())
            kappa[out] = add_mass_sheet(settings.haloes(points[out])[0], sheet)
        return kappa, kappa

    summits = np.array([peaks.summit(result, settings, place) for place in places])
    return [result.kappa, enclosed_mass(continued, centre, radii), summits]


def covered_share(settings: Settings, centre: complex, radii: Array) -> Array:
    """The share of each circle's area that has data."""
    area = enclosed_mass(lambda points: (settings.covers(points), points), centre, radii)
    return area / (np.pi * radii**2)


def aperture_radii(settings: Settings, centre: complex) -> Array:
    """Round radii of two pixels or more, whose circles are at least 95% covered."""
    steps = 0.1, 0.25, 0.5, 1, 2, 5, 10, 30
    radii = np.arange(1.0, 13) * min((s for s in steps if s >= settings.extent / 25), default=60)
    covered = covered_share(settings, centre, radii) >= LEAST_COVERED
    return radii[covered & (radii >= 2 * settings.grid.pixel)]
