"""What is measured of a map in circles and at its peaks, with errors."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np

from lenscore.beyond.field import Field
from lenscore.beyond.sheet import SHALLOW_SLOPE, outer_profile
from lenscore.beyond.solve import Solution
from lenscore.errors import InputError
from lenscore.mapping import peaks, uncertainty
from lenscore.mapping.options import MapOptions
from lenscore.paper.masses import enclosed_mass
from lenscore.physics import AnyLens, Array, Reconstruction
from lenscore.physics.local import add_mass_sheet

LEAST_COVERED = 0.95  # of a default circle's area; less allows wider ones, which rest on the model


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
    solution: Solution,
    options: MapOptions,
    candidates: tuple[Array, Array],
    rng: np.random.Generator,
    executor: Executor | None,
) -> Measured:
    """The peaks, and the masses around the main one or the given centre."""
    galaxies, field, result = solution.problem.galaxies, solution.problem.field, solution.map
    model = solution.fit.best.model
    places, ratios = peaks.refined(result, field, *candidates)
    centre = complex(places[0]) if options.centre is None else model.prior.centre
    given = options.radii
    radii = aperture_radii(field, centre) if given is None else np.array(given, float, ndmin=1)
    weigh = partial(_masses, model, centre, radii)
    masses = {"": weigh(result)}
    if options.sheet_name in ("halo", "profile"):
        try:
            shallow = outer_profile(galaxies, field, model.prior.centre, SHALLOW_SLOPE)
            masses["_shallow"] = weigh(shallow.imposed_on(result))
        except InputError:  # the field has no outskirts for such a profile
            masses["_shallow"] = np.full(radii.size, np.nan)
    count = options.realisations
    count = uncertainty.default_count(solution.problem) if count is None else int(count)
    if not count:
        return Measured(places, ratios, centre, radii, masses, 0)
    take = partial(_everything, weigh, field, places)
    errors = uncertainty.scatter(solution, take, count, rng, executor)
    kappa, mass, shifts = uncertainty.with_bias(errors, solution, take)
    masses = {"": masses[""], "_error": mass} | masses
    return Measured(places, ratios, centre, radii, masses, count, kappa, shifts)


def _everything(
    weigh: Callable[[Reconstruction], Array], field: Field, places: Array, result: Reconstruction
) -> list[Array]:
    """What gets an error: a map's κ, its masses, and where it has the peaks near ``places``."""
    summits = np.array([peaks.summit(result, field, place) for place in places])
    return [result.kappa, weigh(result), summits]


def _masses(model: AnyLens, centre: complex, radii: Array, result: Reconstruction) -> Array:
    """∫κ d²θ in circles. Beyond the grid κ is the ``model``'s, on the sheet of the map's edge."""

    def continued(points: Array) -> tuple[Array, Array]:
        kappa, grid = result(points)[0], result.grid
        edge = grid.position(*grid.indices(points))
        if (out := np.abs(points - edge) > grid.pixel / 2).any():
            at_edge = model(edge[out])[0]
            sheet = np.mean(result(edge[out])[0] - at_edge) / (1 - at_edge.mean())
            kappa[out] = add_mass_sheet(model(points[out])[0], sheet)
        return kappa, kappa

    return enclosed_mass(continued, centre, radii)


def covered_share(field: Field, centre: complex, radii: Array) -> Array:
    """The share of each circle's area that has data."""
    area = enclosed_mass(lambda points: (field.covers(points), points), centre, radii)
    return area / (np.pi * radii**2)


def aperture_radii(field: Field, centre: complex) -> Array:
    """Round radii of two pixels or more, whose circles are at least 95% covered."""
    steps = 0.1, 0.25, 0.5, 1, 2, 5, 10, 30
    radii = np.arange(1.0, 13) * min((s for s in steps if s >= field.extent / 25), default=60)
    covered = covered_share(field, centre, radii) >= LEAST_COVERED
    return radii[covered & (radii >= 2 * field.grid.pixel)]
