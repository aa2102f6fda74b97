"""What a survey would measure of one cluster, catalogue by catalogue."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import gammaincinv

from lensbook.mocks.catalogues import measured_shapes
from lensbook.mocks.population import REFERENCE_REDSHIFT, MockCluster, nfw_halo
from lensbook.mocks.structure import structure
from lenscore.errors import InputError
from lenscore.physics import Array
from lensmap.catalog import distances

INTRINSIC_SHARE = 0.93  # of the shape noise; the rest, in quadrature, is that of measurement
WIDEST_APERTURE = 1.0  # megaparsecs
FEWEST_GALAXIES = 100
MOST_GALAXIES = 1_000_000


@dataclass(frozen=True)
class Survey:
    """Galaxies per square arcminute, the rms of one component of ε, and a side in arcminutes.

    Their redshifts follow n(z) ∝ z² exp[−(z/z₀)^1.5], with this median.
    """

    density: float
    shape_noise: float
    z_median: float
    field_size: float


#: The notebook gives the source of each number.
SURVEYS = {
    "euclid": Survey(30, 0.30, 0.9, 16),
    "rubin": Survey(27, 0.26, 0.86, 16),
    "hst": Survey(71, 0.28, 1.2, 7),
    "jwst": Survey(129, 0.28, 1.4, 5),
}


@dataclass(frozen=True)
class Forecast:
    """A ``survey`` of one NFW halo in the middle of the field. ``m200`` is M200c in M☉."""

    survey: Survey
    m200: float
    concentration: float
    axis_ratio: float
    z_lens: float
    with_line_of_sight: bool
    seed: int

    @classmethod
    def of(cls, parameters: dict[str, Any]) -> "Forecast":
        """The forecast that a notebook's checked ``parameters`` describe."""
        survey = SURVEYS[parameters["survey"]]
        given = {name: parameters[name] for name in vars(survey) if parameters[name]}
        if not parameters["z_lens"]:
            raise InputError("z_lens must be a number: give the cluster's redshift")
        halo = (parameters[name] for name in ("m200", "concentration", "axis_ratio", "z_lens"))
        m200, concentration, axis_ratio, z_lens = halo
        is_on = parameters["line_of_sight"] != "off"
        survey = replace(survey, **given)
        return cls(survey, m200, concentration, axis_ratio, z_lens, is_on, parameters["seed"])

    @cached_property
    def radii(self) -> Array:
        """Of three apertures, in arcminutes. The last is 1 Mpc, if the field has room for it."""
        widest = WIDEST_APERTURE / distances.megaparsecs_per_arcminute(self.z_lens)
        return min(widest, 0.4 * self.survey.field_size) * np.array([0.25, 0.5, 1])

    def cluster(self, m200: float | None = None, concentration: float | None = None) -> MockCluster:
        """The true cluster, or one like it with another mass and concentration."""
        m200 = m200 or self.m200
        stretch = complex(-np.log(self.axis_ratio))
        halo = nfw_halo(0j, stretch, m200, concentration or self.concentration, self.z_lens)
        return MockCluster({}, (halo,), self.z_lens, m200, m200)

    def catalogue(self, number: int) -> dict[str, Array]:
        """The columns x, y, g1, g2 and z of the galaxies behind the cluster, on one sky."""
        survey = self.survey
        count = round(survey.density * survey.field_size**2)
        if count > MOST_GALAXIES:
            raise InputError(f"that makes {count:,} galaxies: lower density or field_size")
        rng = np.random.default_rng([self.seed, number])
        # In this n(z), (z/z₀)^1.5 follows a gamma distribution of shape 2.
        z = survey.z_median * (rng.gamma(2, size=count) / gammaincinv(2, 0.5)) ** (2 / 3)
        z = z[(z > self.z_lens) & (z < distances.HIGHEST_REDSHIFT)]
        if z.size < FEWEST_GALAXIES:
            raise InputError(
                f"only {z.size} galaxies lie behind the cluster: raise density, field_size or "
                "z_median, or lower z_lens"
            )
        position = (survey.field_size * (rng.random(2 * z.size) - 0.5)).view(complex)
        reference = distances.efficiency(self.z_lens, REFERENCE_REDSHIFT)
        strength = distances.efficiency(self.z_lens, z) / reference
        kappa, gamma = (strength * each for each in self.cluster().lens(position))
        if self.with_line_of_sight:
            other_kappa, other_gamma = structure(survey.field_size, rng, position, z)
            kappa = kappa + other_kappa
            gamma = gamma + other_gamma
        intrinsic = INTRINSIC_SHARE * survey.shape_noise
        noise = np.sqrt(survey.shape_noise**2 - intrinsic**2)
        shape = measured_shapes(kappa, gamma, rng, intrinsic, noise)
        return {"x": position.real, "y": position.imag, "g1": shape.real, "g2": shape.imag, "z": z}

    def m200_within(self, mass: Array) -> Array:
        """The M200c of a halo with c = 4 that has this projected ``mass`` in the last aperture.

        This is how a map, which has no halo, is given one. A mass below 0 gives about 0.
        """
        m200 = np.geomspace(1e11, 1e17, 61)
        inside = [self.cluster(each, 4).masses(self.radii[-1:])[0] for each in m200]
        return np.interp(mass, inside, m200)
