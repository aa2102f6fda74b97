"""The masses in circular apertures: which radii the data support, and their table."""

from dataclasses import dataclass

import numpy as np
from astropy.table import Column, Table

from lenscore.errors import InputError
from lenscore.paper.masses import enclosed_mass
from lenscore.physics import Array
from lensmap.catalog.redshifts.efficiencies import Sources
from lensmap.fit.evidence.sheet import SHALLOW_SLOPE, outer_profile
from lensmap.fit.solution import Solution

#: The share of an aperture's area that must lie on the map. A lower value allows wider default
#: apertures, whose masses rest on the halo model.
LEAST_COVERED = 0.95

_RIM_POINTS = 48  # at which an aperture's rim is tested for data
_ROUND_STEPS = 0.1, 0.25, 0.5, 1, 2, 5, 10, 30  # arcminutes between default radii
_WIDEST_STEP = 60  # arcminutes, for a field too large for any of those steps
_DEFAULT_APERTURES = 12  # at most, not counting a solution's fine radii


@dataclass(frozen=True, eq=False)
class Apertures:
    """Circles with these ``radii`` on a ``centre``, x + iy. Lengths are in arcminutes."""

    centre: complex
    radii: Array

    def supported(self, solution: Solution) -> Array:
        """Whether the data support each aperture.

        `LEAST_COVERED` of its area must lie on the map, and at least half of its rim among data.
        """
        on_map = solution.field.covers
        # The "mass" of a κ that is 1 on the map and 0 elsewhere is the covered area.
        area = enclosed_mass(lambda points: (on_map(points), points), self.centre, self.radii)
        directions = np.exp(2j * np.pi * np.arange(_RIM_POINTS) / _RIM_POINTS)
        rims = self.centre + self.radii[:, None] * directions
        rim_share = solution.measured_field.covers(rims).mean(axis=1)
        return (area >= LEAST_COVERED * np.pi * self.radii**2) & (rim_share >= 0.5)


def choose_apertures(solution: Solution, centre: complex, radii: Array | None) -> Apertures:
    """Those with the given ``radii``; by default, round ones that are supported and resolved."""
    if radii is not None:
        return Apertures(centre, radii)
    field = solution.problem.field
    least_step = field.extent / 25  # so that the widest aperture about spans the field
    step = min((each for each in _ROUND_STEPS if each >= least_step), default=_WIDEST_STEP)
    radii = np.arange(1.0, _DEFAULT_APERTURES + 1) * step
    radii = np.union1d(radii[radii >= 2 * field.grid.pixel], solution.fine_radii)
    return Apertures(centre, radii[Apertures(centre, radii).supported(solution)])


def aperture_table(
    solution: Solution, apertures: Apertures, errors: dict[str, Array], sources: Sources
) -> Table:
    """The mean κ in each aperture, at the stated source plane, and given redshifts the mass.

    ``errors`` are those of ∫κ d²θ, keyed by the suffix of their columns.
    """
    centre = apertures.centre
    radii = apertures.radii
    integrals = {"": solution.enclosed(centre, radii, solution.map)} | errors
    if solution.sheet in ("halo", "profile"):
        problem = solution.problem
        middle = solution.fit.best.model.prior.centre
        try:
            level = outer_profile(problem.galaxies, problem.field, middle, SHALLOW_SLOPE)
            integrals["_shallow"] = solution.enclosed(centre, radii, level.imposed_on(solution.map))
        except InputError:  # the field has no outskirts to which that profile can be fitted
            integrals["_shallow"] = np.full(radii.size, np.nan)

    scales = sources.scales
    table = Table({"radius": radii}, units={"radius": "arcmin"})
    for suffix in "", "_error", "_shallow", "_error_los":
        if suffix in integrals:
            integral = integrals[suffix]
            table[f"kappa{suffix}"] = sources.to_stated_plane * integral / (np.pi * radii**2)
            if scales:  # the integral and Σcrit refer to the same plane
                table[f"mass{suffix}"] = Column(integral * scales.mass, unit="solMass")
    if scales:
        table["proper_radius"] = Column(radii * scales.length, unit="Mpc")
    return table


def scaled_covariance(covariance: Array, radii: Array, sources: Sources) -> Array:
    """The ``covariance`` of ∫κ d²θ as that of the masses in M☉², or else of the mean κ."""
    if sources.scales:
        return sources.scales.mass**2 * covariance
    to_kappa = sources.to_stated_plane / (np.pi * radii**2)
    return np.outer(to_kappa, to_kappa) * covariance
