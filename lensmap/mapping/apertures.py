"""Measure a map's peaks and its masses in circular apertures, with their errors."""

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
from lensmap.fit.strong.joint_fit import JointFit
from lensmap.fit.strong.solution import JointMap
from lensmap.mapping import peaks, uncertainty
from lensmap.mapping.diagnosis import Diagnosis

#: The share of an aperture's area that must lie on the map. A lower value allows wider default
#: apertures, whose masses rest on the halo model.
LEAST_COVERED = 0.95
CORE_RADII = 0.25, 0.5, 1.0  # arcminutes; multiple images resolve these, whatever the pixel

_RIM_POINTS = 48  # at which an aperture's rim is tested for data
_ROUND_STEPS = 0.1, 0.25, 0.5, 1, 2, 5, 10, 30  # arcminutes between default radii
_WIDEST_STEP = 60  # arcminutes, for a field too large for any of those steps
_DEFAULT_APERTURES = 12  # at most, not counting `CORE_RADII`


@dataclass(frozen=True, eq=False)
class Measured:
    """A map's peaks and aperture masses. Positions are x + iy, and lengths are in arcminutes.

    :ivar peaks: The peaks' positions, the most significant first.
    :ivar centre: The centre of the apertures.
    :ivar radii: The radii of the apertures.
    :ivar masses: ∫κ d²θ within each radius, keyed by the suffix of its column in the table: ``""``
        for the value and, where they apply, ``"_error"``, ``"_shallow"`` and ``"_error_los"``.
    :ivar realisations: The number of maps that were remade for the errors.
    :ivar kappa_error: The error of κ, ``[y, x]``, or None without realisations.
    :ivar peak_errors: The rms error of each peak's position, or None without realisations.
    :ivar covariance: The covariance of the masses, or None without realisations.
    """

    peaks: Array
    centre: complex
    radii: Array
    masses: dict[str, Array]
    realisations: int
    kappa_error: Array | None = None
    peak_errors: Array | None = None
    covariance: Array | None = None


def find_peaks(solution: Solution, checks: Diagnosis) -> tuple[Array, Array]:
    """The positions of a map's peaks, the most significant first, and their S/N in the shapes."""
    positions, ratios = peaks.of_the_map(solution.map, mapped_field(solution), checks)
    fit = solution.fit
    if not isinstance(fit, JointFit):
        return positions, ratios
    shapes_mislead = fit.agreement is not None and fit.agreement.factor.misleads
    if ratios[0] >= peaks.LISTED and not shapes_mislead:
        return _moved_to_halo_centres(positions, solution), ratios
    # The shapes do not show where the lens is, but the images do.
    positions = halo_peaks(solution)
    return positions, checks.signal_to_noise.flat[solution.map.grid.cells(positions)]


def halo_peaks(solution: Solution) -> Array:
    """The peaks by the images alone: the centres of the haloes, the highest first."""
    field = mapped_field(solution)
    centres = np.array([halo.centre for halo in solution.fit.best.model.haloes])
    inside = centres[field.covers(centres)]
    if not inside.size:
        return np.array([field.peak(solution.map.kappa)])
    kappa, _ = solution.map(inside)
    return inside[np.argsort(-kappa)]


def measure(
    solution: Solution, positions: Array, radii: Array | None, plan: uncertainty.Plan
) -> Measured:
    """The masses around the user's centre, or else around the first of the peaks' ``positions``.

    ``radii`` are in arcminutes. If they are None, `aperture_radii` chooses them.
    """
    field = mapped_field(solution)
    prior = solution.fit.best.model.prior
    centre = prior.centre if prior.fixed_centre else complex(positions[0])
    if radii is None:
        radii = aperture_radii(solution, centre)
    masses_of = partial(_aperture_masses, solution.fit.mean, centre, radii)
    masses = {"": masses_of(solution.map)}
    if solution.sheet in ("halo", "profile"):
        masses["_shallow"] = _masses_with_shallow_outskirts(solution, masses_of, radii)

    realisations = plan.count(solution.problem)
    if not realisations:
        return Measured(positions, centre, radii, masses, 0)

    quantities_of = partial(_quantities_with_errors, masses_of, field, positions)
    errors = uncertainty.errors(solution, quantities_of, plan, correlated=1)
    kappa_error, mass_errors, peak_scatter = errors.total
    # The order of the keys is that of the table's columns, where the error follows the value.
    masses = {"": masses[""], "_error": mass_errors} | masses
    if errors.from_structure:
        _, masses["_error_los"], _ = errors.from_structure
    peak_errors = peaks.with_search_error(peak_scatter, field)
    return Measured(
        positions, centre, radii, masses, realisations, kappa_error, peak_errors, errors.covariance
    )


def mapped_field(solution: Solution) -> Field:
    """The field on which the map is valid: the footprint, plus its holes for a likelihood fit."""
    field = solution.problem.field
    return field.filled if isinstance(solution.map, SharpMap) else field


def _moved_to_halo_centres(positions: Array, solution: Solution) -> Array:
    """Move each peak to the nearest halo's centre, if that lies within a pixel.

    A fit to multiple images locates its haloes far better than the map's pixels can.
    """
    centres = np.array([halo.centre for halo in solution.fit.best.model.haloes])
    distances = np.abs(positions[:, None] - centres)
    nearest = centres[distances.argmin(axis=1)]
    within_a_pixel = np.abs(nearest - positions) < solution.problem.field.grid.pixel
    return np.where(within_a_pixel, nearest, positions)


def _masses_with_shallow_outskirts(
    solution: Solution, masses_of: Callable[[Reconstruction], Array], radii: Array
) -> Array:
    """The aperture masses if the mass sheet is fixed by an outer profile of `SHALLOW_SLOPE`.

    They are NaN if the field has no outskirts to which such a profile can be fitted.
    """
    problem = solution.problem
    centre = solution.fit.best.model.prior.centre
    try:
        level = outer_profile(problem.galaxies, problem.field, centre, SHALLOW_SLOPE)
        return masses_of(level.imposed_on(solution.map))
    except InputError:
        return np.full(radii.size, np.nan)


def _quantities_with_errors(
    masses_of: Callable[[Reconstruction], Array],
    field: Field,
    positions: Array,
    result: Reconstruction,
) -> list[Array]:
    """The quantities that get errors: κ, the aperture masses, and the peaks near ``positions``."""
    return [result.kappa, masses_of(result), peaks.summits(result, field, positions)]


def _aperture_masses(
    model: AnyLens, centre: complex, radii: Array, result: Reconstruction
) -> Array:
    """∫κ d²θ of a map within each radius. The halo ``model`` supplies κ beyond the grid."""
    if isinstance(result, JointMap):
        return result.lens.enclosed(centre, radii)

    def continued_lens(points: Array) -> tuple[Array, Array]:
        kappa = _continued_kappa(result, model, points)
        return kappa, kappa  # the second stands in for γ, which `enclosed_mass` ignores

    return enclosed_mass(continued_lens, centre, radii)


def _continued_kappa(result: Reconstruction, model: AnyLens, points: Array) -> Array:
    """The map's κ at ``points``, continued beyond the grid by the ``model``.

    The model gets the mass sheet, Eq. (4.10), that matches it to the map at the grid's edge.
    """
    grid = result.grid
    kappa = result(points)[0]
    nearest_on_grid = grid.position(*grid.indices(points))
    outside = np.abs(points - nearest_on_grid) > grid.pixel / 2
    if outside.any():
        edge = nearest_on_grid[outside]
        model_at_edge = model(edge)[0]
        map_at_edge = result(edge)[0]
        sheet = np.mean(map_at_edge - model_at_edge) / (1 - model_at_edge.mean())
        kappa[outside] = add_mass_sheet(model(points[outside])[0], sheet)
    return kappa


def supported(solution: Solution, centre: complex, radii: Array) -> Array:
    """Whether the data support each aperture.

    `LEAST_COVERED` of its area must lie on the map, and at least half of its rim among galaxies.
    """
    on_map = mapped_field(solution).covers
    # The "mass" of a κ that is 1 on the map and 0 elsewhere is the covered area.
    covered_area = enclosed_mass(lambda points: (on_map(points), points), centre, radii)

    # Multiple images stand in for the galaxies that are missing in the core.
    with_images = isinstance(solution.map, JointMap)
    has_data = on_map if with_images else solution.problem.field.covers
    directions = np.exp(2j * np.pi * np.arange(_RIM_POINTS) / _RIM_POINTS)
    rims = centre + radii[:, None] * directions
    rim_share = has_data(rims).mean(axis=1)
    return (covered_area >= LEAST_COVERED * np.pi * radii**2) & (rim_share >= 0.5)


def aperture_radii(solution: Solution, centre: complex) -> Array:
    """The default radii in arcminutes: round values that are `supported` and span two pixels.

    With multiple images, the `CORE_RADII` are candidates too, whatever the pixel.
    """
    field = solution.problem.field
    least_step = field.extent / 25  # so that the widest aperture about spans the field
    step = min((each for each in _ROUND_STEPS if each >= least_step), default=_WIDEST_STEP)
    radii = np.arange(1.0, _DEFAULT_APERTURES + 1) * step
    radii = radii[radii >= 2 * field.grid.pixel]
    if isinstance(solution.map, JointMap):
        radii = np.union1d(radii, CORE_RADII)
    return radii[supported(solution, centre, radii)]
