"""How a lens's strength and its time delays depend on the redshift of the source."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy import constants, units
from scipy.interpolate import CubicSpline

from lenscore.physics import Array
from lensmap.catalog.distances import HIGHEST_REDSHIFT, find_cosmology
from lensmap.query import rows

NODES = 160  # of the table of distances, evenly spaced in ln(1 + z); they give it to 1 in 10⁷
DAYS_PER_MEGAPARSEC = (units.Mpc / constants.c).to_value("day")


@dataclass(frozen=True, eq=False)
class SourcePlanes:
    """A lens at ``z_lens`` whose model holds for D_ds/D_s = ``efficiency``, in a flat universe.

    ``z_source`` is the map's own plane. The comoving ``distances`` to some ``redshifts``, in
    megaparsecs, stand for the cosmology.
    """

    z_lens: float
    z_source: float
    efficiency: float
    redshifts: Array
    distances: Array

    @classmethod
    def tabulated(
        cls, z_lens: float, z_source: float, efficiency: float, cosmology: Any
    ) -> "SourcePlanes":
        """With the distances of a ``cosmology``, in any form that ``--cosmology`` takes."""
        redshifts = np.expm1(np.linspace(0, np.log1p(HIGHEST_REDSHIFT), NODES))
        distances = find_cosmology(cosmology).comoving_distance(redshifts).to_value("Mpc")
        return cls(float(z_lens), float(z_source), float(efficiency), redshifts, distances)

    def checked(self, z: Any) -> Array:
        """A user's redshifts as a flat array. None stands for the map's own plane."""
        if z is None:
            return np.array([self.z_source])
        redshifts = rows.as_numbers(z, "z")
        is_possible = (redshifts > 0) & (redshifts <= HIGHEST_REDSHIFT)
        rows.refuse(
            ~is_possible, f"has no z above 0 and at most {HIGHEST_REDSHIFT:g}: mend or remove it"
        )
        return redshifts

    def _distance(self, z: Array | float) -> Array:
        return CubicSpline(np.log1p(self.redshifts), self.distances)(np.log1p(z))

    def strength(self, z: Array | float) -> Array:
        """The factor on the model's α, κ, γ and ψ for sources at ``z``; 0 in the foreground."""
        to_source = self._distance(np.maximum(z, self.z_lens))
        return (1 - self._distance(self.z_lens) / to_source) / self.efficiency

    def days(self, strength: Array) -> Array:
        """The delay in days for a square arcminute of Fermat potential; 0 in the foreground."""
        # (1 + z_lens) D_d D_s / D_ds is the comoving distance to the lens, over D_ds/D_s.
        travel_time = self._distance(self.z_lens) * DAYS_PER_MEGAPARSEC
        efficiency = np.where(strength > 0, strength * self.efficiency, np.inf)
        return travel_time / efficiency * units.arcmin.to("rad") ** 2
