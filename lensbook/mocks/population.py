"""Clusters as observers meet them: NFW haloes with subhaloes, which go on far beyond the field."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lensbook.mocks.catalogues import measured_shapes
from lenscore.paper.masses import enclosed_mass
from lenscore.physics import Array
from lenscore.physics.ellipsoid import Ellipsoid
from lenscore.physics.lenses import summed
from lensmap.catalog import distances
from lensmap.fit.haloes.nfw import overdensity

REFERENCE_REDSHIFT = 2.0  # the source plane of `MockCluster.lens`


@dataclass(frozen=True)
class Survey:
    """A square field, its galaxies per square arcminute, the z₀ of n(z) ∝ z² exp(−z/z₀), and the
    radii of its apertures. Angles are in arcminutes."""

    side: float
    density: float
    depth: float
    radii: tuple[float, ...]


#: Three kinds of survey, by name.
SURVEYS = {
    "One space pointing": Survey(3.4, 80, 0.55, (0.5, 1)),
    "Mosaic": Survey(7, 60, 0.50, (1, 2)),
    "Ground": Survey(30, 12, 0.32, (2, 6, 10)),
}


@dataclass(frozen=True, eq=False)
class MockCluster:
    """A catalogue with the columns x, y (arcminutes), g1, g2 and z, and the truth behind it."""

    table: dict[str, Array]
    haloes: tuple[Ellipsoid, ...]  # the main one first
    z_lens: float
    m200: float  # of the main halo, in solar masses
    m200_all: float  # with its subhaloes

    @property
    def centre(self) -> complex:
        """That of the main halo."""
        return self.haloes[0].centre

    def lens(self, positions: Array) -> tuple[Array, Array]:
        """κ and γ for sources at the reference redshift."""
        return summed(self.haloes, positions)

    def masses(self, radii: Array) -> Array:
        """The projected mass within ``radii`` of the centre, in solar masses."""
        area = distances.megaparsecs_per_arcminute(self.z_lens) ** 2
        density = distances.critical_density(self.z_lens, REFERENCE_REDSHIFT)
        return enclosed_mass(self.lens, self.centre, radii) * area * density


def nfw_halo(centre: complex, stretch: complex, m200: float, c: float, z_lens: float) -> Ellipsoid:
    """The halo of M200c = ``m200`` solar masses and concentration ``c``, at the reference plane."""
    density = distances.cosmic_density(z_lens)
    radius = (m200 / (800 * np.pi / 3 * density)) ** (1 / 3) / c
    kappa = (
        density * overdensity(c) * radius / distances.critical_density(z_lens, REFERENCE_REDSHIFT)
    )
    angle = radius / distances.megaparsecs_per_arcminute(z_lens)
    return Ellipsoid.nfw(centre, stretch, float(kappa), angle)


def draw_cluster(
    survey: Survey,
    rng: np.random.Generator,
    *,
    merger: bool = False,
    masses: tuple[float, float] = (5e14, 2e15),
    foreground: Callable[[Array, Array], tuple[Array, Array]] | None = None,
) -> MockCluster:
    """A main halo between two ``masses`` (M☉), at z from 0.2 to 0.55, with four subhaloes.

    In a ``merger``, the first of them has 40–100% of the main halo's mass, 0.3–0.8 Mpc out.
    ``foreground`` gives the κ and γ of other structure, from the sources' positions and redshifts.
    """
    z_lens, m200 = rng.uniform(0.2, 0.55), masses[0] * (masses[1] / masses[0]) ** rng.random()
    shares, offsets = 0.006 * (0.08 / 0.006) ** rng.random(4), rng.uniform(0.25, 1.3, 4)
    if merger:
        shares[0], offsets[0] = rng.uniform(0.4, 1), rng.uniform(0.3, 0.8)
    centre = complex(*rng.normal(0, 0.1, 2))
    offsets = (
        offsets * np.exp(2j * np.pi * rng.random(4)) / distances.megaparsecs_per_arcminute(z_lens)
    )
    members = [
        nfw_halo(
            centre + offset,
            -np.log(rng.uniform(0.55, 0.95)) * np.exp(2j * np.pi * rng.random()),
            m200 * share,
            4 * share**-0.1 * np.exp(rng.normal(0, 0.25)),  # lighter haloes are more compact
            z_lens,
        )
        for offset, share in [(0, 1), *zip(offsets, shares, strict=True)]
    ]
    count = round(survey.density * survey.side**2)
    position = (survey.side * (rng.random(2 * count) - 0.5)).view(complex)
    position = position[np.abs(position - centre) > 0.12]
    z = rng.gamma(3, survey.depth, 4 * count)
    z = z[z > z_lens][: position.size]
    strength = distances.efficiency(z_lens, z) / distances.efficiency(z_lens, REFERENCE_REDSHIFT)
    kappa, gamma = summed(members, position)
    more = foreground(position, z) if foreground else (0, 0)
    shape = measured_shapes(strength * kappa + more[0], strength * gamma + more[1], rng)
    table = {"x": position.real, "y": position.imag, "g1": shape.real, "g2": shape.imag, "z": z}
    return MockCluster(table, tuple(members), z_lens, m200, m200 * (1 + shares.sum()))
