"""Clusters as observers meet them: NFW haloes with subhaloes, which go on far beyond the field."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lensbook.mocks.catalogues import measured_shapes
from lenscore.paper.masses import enclosed_mass
from lenscore.physics import Array
from lenscore.physics.ellipsoid import Ellipsoid
from lenscore.physics.lenses import summed
from lensmap.catalog import distances
from lensmap.fit.haloes.nfw import overdensity

REFERENCE_REDSHIFT = 2.0  # the source plane of `MockCluster.lens`
_N_SUBHALOES = 4
_EMPTY_RADIUS = 0.12  # arcminutes around the main halo's centre, where no shape is measured


@dataclass(frozen=True)
class Survey:
    """A square field of galaxies, and the apertures in which masses are measured."""

    side: float  # arcminutes
    density: float  # galaxies per square arcminute
    depth: float  # z₀ of the redshift distribution, n(z) ∝ z² exp(−z/z₀)
    radii: tuple[float, ...]  # of the apertures, in arcminutes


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
    m200_all: float  # of all haloes together, in a sphere around the main one

    @property
    def centre(self) -> complex:
        """The centre of the main halo, as x + iy in arcminutes."""
        return self.haloes[0].centre

    def lens(self, positions: Array) -> tuple[Array, Array]:
        """κ and γ for sources at the reference redshift."""
        return summed(self.haloes, positions)

    def masses(self, radii: Array) -> Array:
        """The projected mass within ``radii`` (arcminutes) of the centre, in solar masses."""
        mpc2_per_arcmin2 = distances.megaparsecs_per_arcminute(self.z_lens) ** 2
        sigma_crit = distances.critical_density(self.z_lens, REFERENCE_REDSHIFT)
        return enclosed_mass(self.lens, self.centre, radii) * mpc2_per_arcmin2 * sigma_crit


def nfw_halo(centre: complex, stretch: complex, m200: float, c: float, z_lens: float) -> Ellipsoid:
    """An NFW halo of M200c = ``m200`` solar masses and concentration ``c``.

    Its κ and γ are for sources at the reference redshift, z = 2. ``centre`` and ``stretch`` are
    those of `Ellipsoid`.
    """
    rho_crit = distances.cosmic_density(z_lens)
    sigma_crit = distances.critical_density(z_lens, REFERENCE_REDSHIFT)
    r200 = (m200 / (800 * np.pi / 3 * rho_crit)) ** (1 / 3)  # M200c = 200 ρcrit × 4π r200³/3
    scale_radius = r200 / c  # Mpc
    kappa_s = rho_crit * overdensity(c) * scale_radius / sigma_crit
    scale_angle = scale_radius / distances.megaparsecs_per_arcminute(z_lens)
    return Ellipsoid.nfw(centre, stretch, float(kappa_s), scale_angle)


def draw_cluster(
    survey: Survey,
    rng: np.random.Generator,
    *,
    merger: bool = False,
    masses: tuple[float, float] = (5e14, 2e15),
    foreground: Callable[[Array, Array], tuple[Array, Array]] | None = None,
) -> MockCluster:
    """A random cluster at z from 0.2 to 0.55, and the catalogue that ``survey`` would make of it.

    The main halo's M200c is log-uniform between the two ``masses`` (M☉). Four subhaloes have
    0.6–8% of that mass each, and lie 0.25–1.3 Mpc out. In a ``merger``, the first subhalo has
    40–100% instead, and lies 0.3–0.8 Mpc out.
    ``foreground`` gives the κ and γ of other structure, from the sources' positions and redshifts.
    """
    z_lens = rng.uniform(0.2, 0.55)
    lightest, heaviest = masses
    m200 = lightest * (heaviest / lightest) ** rng.random()

    mass_shares = 0.006 * (0.08 / 0.006) ** rng.random(_N_SUBHALOES)
    separations = rng.uniform(0.25, 1.3, _N_SUBHALOES)  # Mpc
    if merger:
        mass_shares[0] = rng.uniform(0.4, 1)
        separations[0] = rng.uniform(0.3, 0.8)
    centre = complex(*rng.normal(0, 0.1, 2))
    directions = np.exp(2j * np.pi * rng.random(_N_SUBHALOES))
    offsets = separations * directions / distances.megaparsecs_per_arcminute(z_lens)

    places = np.append(0, offsets)
    shares = np.append(1, mass_shares)
    haloes, concentrations = [], []
    for place, share in zip(places, shares, strict=True):
        stretch, concentration = _draw_shape(share, rng)
        haloes.append(nfw_halo(centre + place, stretch, m200 * share, concentration, z_lens))
        concentrations.append(concentration)
    m200_all = joint_m200(m200 * shares, concentrations, np.append(0, separations), z_lens)

    position, z = draw_sources(survey, centre, z_lens, rng)
    strength = distances.efficiency(z_lens, z) / distances.efficiency(z_lens, REFERENCE_REDSHIFT)
    kappa, gamma = summed(haloes, position)
    other_kappa, other_gamma = foreground(position, z) if foreground else (0, 0)
    shape = measured_shapes(strength * kappa + other_kappa, strength * gamma + other_gamma, rng)
    table = {"x": position.real, "y": position.imag, "g1": shape.real, "g2": shape.imag, "z": z}
    return MockCluster(table, tuple(haloes), z_lens, m200, m200_all)


def _draw_shape(share: float, rng: np.random.Generator) -> tuple[complex, float]:
    """A random stretch and concentration, for a halo with a ``share`` of the main halo's mass."""
    axis_ratio = rng.uniform(0.55, 0.95)
    stretch = -np.log(axis_ratio) * np.exp(2j * np.pi * rng.random())
    median_concentration = 4 * share**-0.1  # lighter haloes are more compact
    return stretch, median_concentration * np.exp(rng.normal(0, 0.25))


def joint_m200(masses: Array, concentrations: Any, separations: Array, z_lens: float) -> float:
    """M200c of round NFW haloes together, in M☉, by adding up their density on spheres.

    The haloes have their own M200c in ``masses``, and lie ``separations`` Mpc from the centre.
    """
    rho_crit = distances.cosmic_density(z_lens)
    edges = np.linspace(0, 5, 1001)
    radii = (edges[1:] + edges[:-1]) / 2
    angles = np.pi * (np.arange(200)[:, None] + 0.5) / 200
    density = np.zeros(radii.size)
    for mass, c, separation in zip(masses, concentrations, separations, strict=True):
        scale_radius = (mass / (800 * np.pi / 3 * rho_crit)) ** (1 / 3) / c
        x = abs(radii * np.exp(1j * angles) - separation) / scale_radius
        density += overdensity(c) * np.average(1 / (x * (1 + x) ** 2), 0, np.sin(angles[:, 0]))
    mean_inside = np.cumsum(density * np.diff(edges**3)) / edges[1:] ** 3
    outermost = np.flatnonzero(mean_inside >= 200)[-1:]
    return float(np.sum(rho_crit * (mean_inside * 4 * np.pi / 3 * edges[1:] ** 3)[outermost]))


def draw_sources(
    survey: Survey, centre: complex, z_lens: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The positions (x + iy, arcminutes) and redshifts of the galaxies behind a cluster."""
    count = round(survey.density * survey.side**2)
    position = (survey.side * (rng.random(2 * count) - 0.5)).view(complex)
    position = position[np.abs(position - centre) > _EMPTY_RADIUS]
    # Four times as many as needed, since redshifts in front of the lens are rejected.
    z = rng.gamma(3, survey.depth, 4 * count)
    return position, z[z > z_lens][: position.size]
