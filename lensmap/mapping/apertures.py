"""What is measured of a map in circles and at its peaks, with errors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from lenscore.errors import InputError
from lenscore.experiment.field import Field
from lenscore.paper.masses import enclosed_mass
from lenscore.physics import AnyLens, Array, Reconstruction
from lenscore.physics.local import add_mass_sheet
from lensmap.fit.evidence.sheet import SHALLOW_SLOPE, outer_profile
from lensmap.fit.pixels.likelihood import SharpMap
from lensmap.fit.solve import Solution
from lensmap.fit.strong.solution import JointMap
from lensmap.mapping import peaks, uncertainty
from lensmap.mapping.diagnosis import Diagnosis

LEAST_COVERED = 0.95  # of a default circle's area; less allows wider ones, which rest on the model
CORE_RADII = 0.25, 0.5, 1.0  # arcminutes; multiple images resolve these, whatever the pixel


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
    solution: Solution, checks: Diagnosis, radii: Array | None, plan: uncertainty.Plan
) -> Measured:
    """The peaks, and the masses around the main one or the given centre."""
    galaxies, field, result = solution.problem.galaxies, solution.problem.field, solution.map
    model, mapped = solution.fit.best.model, mapped_field(solution)
    places, ratios = peaks.of_the_map(result, mapped, checks)
    if isinstance(result, JointMap):  # its haloes know their centres far better than its pixels
        haloes = np.array([halo.centre for halo in model.haloes])
        nearest = haloes[np.abs(places[:, None] - haloes).argmin(axis=1)]
        places = np.where(np.abs(nearest - places) < field.grid.pixel, nearest, places)
    centre = model.prior.centre if model.prior.fixed_centre else complex(places[0])
    radii = aperture_radii(solution, centre) if radii is None else radii
    weigh = partial(_masses, solution.fit.mean, centre, radii)
    masses = {"": weigh(result)}
    if solution.sheet in ("halo", "profile"):
        try:
            shallow = outer_profile(galaxies, field, model.prior.centre, SHALLOW_SLOPE)
            masses["_shallow"] = weigh(shallow.imposed_on(result))
        except InputError:  # the field has no outskirts for such a profile
            masses["_shallow"] = np.full(radii.size, np.nan)
    count = plan.count(solution.problem)
    if not count:
        return Measured(places, ratios, centre, radii, masses, 0)
    take = partial(_everything, weigh, mapped, places)
    (kappa, mass, shifts), from_structure = uncertainty.errors(solution, take, plan)
    masses = {"": masses[""], "_error": mass} | masses
    masses |= {"_error_los": from_structure[1]} if from_structure else {}
    return Measured(places, ratios, centre, radii, masses, count, kappa, shifts)


def mapped_field(solution: Solution) -> Field:
    """Where the map means something: the footprint, and for the likelihood fit its holes too."""
    field = solution.problem.field
    return field.filled if isinstance(solution.map, SharpMap) else field


def _everything(
    weigh: Callable[[Reconstruction], Array], field: Field, places: Array, result: Reconstruction
) -> list[Array]:
    """What gets an error: a map's κ, its masses, and where it has the peaks near ``places``."""
    summits = np.array([peaks.summit(result, field, place) for place in places])
    return [result.kappa, weigh(result), summits]


def _masses(model: AnyLens, centre: complex, radii: Array, result: Reconstruction) -> Array:
    """∫κ d²θ in circles. Beyond the grid κ is the ``model``'s, on the sheet of the map's edge."""
    if isinstance(result, JointMap):
        return result.lens.enclosed(centre, radii)

    def continued(points: Array) -> tuple[Array, Array]:
        kappa, grid = result(points)[0], result.grid
        edge = grid.position(*grid.indices(points))
        if (out := np.abs(points - edge) > grid.pixel / 2).any():
            at_edge = model(edge[out])[0]
            sheet = np.mean(result(edge[out])[0] - at_edge) / (1 - at_edge.mean())
            kappa[out] = add_mass_sheet(model(points[out])[0], sheet)
        return kappa, kappa

    return enclosed_mass(continued, centre, radii)


def supported(solution: Solution, centre: complex, radii: Array) -> Array:
    """Whether each circle lies within the map, and has galaxies along half of its rim or more."""
    inside = mapped_field(solution).covers
    area = enclosed_mass(lambda points: (inside(points), points), centre, radii)
    rims = centre + radii[:, None] * np.exp(2j * np.pi * np.arange(48) / 48)
    with_images = isinstance(solution.map, JointMap)  # which stand in for galaxies in the core
    along = (inside if with_images else solution.problem.field.covers)(rims).mean(axis=1)
    return (area >= LEAST_COVERED * np.pi * radii**2) & (along >= 0.5)


def aperture_radii(solution: Solution, centre: complex) -> Array:
    """Round radii whose circles are `supported`, and resolved."""
    field, steps = solution.problem.field, (0.1, 0.25, 0.5, 1, 2, 5, 10, 30)
    radii = np.arange(1.0, 13) * min((s for s in steps if s >= field.extent / 25), default=60)
    radii = radii[radii >= 2 * field.grid.pixel]
    if isinstance(solution.map, JointMap):
        radii = np.union1d(radii, CORE_RADII)
    return radii[supported(solution, centre, radii)]
