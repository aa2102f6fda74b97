"""A mock merger with galaxies in it, and its multiple images, all from closed forms."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from lensbook.mocks.catalogues import measured_shapes
from lensbook.mocks.population import REFERENCE_REDSHIFT, MockCluster, nfw_halo
from lenscore.physics import Array, Grid
from lenscore.physics.ellipsoid import Ellipsoid
from lenscore.physics.local import jacobian_determinant
from lensmap.catalog import distances
from lensmap.fit.haloes.halo_sum import Fields, HaloSum
from lensmap.fit.strong.images import ARCSEC
from lensmap.fit.strong.lens_equation import are_distinct, refined

# The catalogue of shapes, as in a `Survey`.
SIDE = 5.0  # arcminutes
DENSITY = 60  # galaxies per square arcminute
DEPTH = 0.5  # z₀ of the redshift distribution

N_MEMBERS = 60
CORE = Grid(241, 241, 1 * ARCSEC)  # where images are sought
_TRIES_PER_FAMILY = 50
_CROWDED_RADIUS = 0.3  # arcminutes around each main halo, too crowded to measure shapes


@dataclass(frozen=True, eq=False)
class StrongCluster(MockCluster):
    """A mock cluster that makes multiple images.

    ``members`` has a row for each of the cluster's galaxies: x, y (arcminutes) and magnitude.
    """

    members: Array

    def fields(self, positions: Array) -> Fields:
        """The deflection (arcminutes), κ and γ for sources at the reference redshift."""
        return Fields(HaloSum(self.haloes).deflection(positions), *self.lens(positions))

    def strength(self, z: Array | float) -> Array:
        """The factor that takes the deflection, κ and γ from the reference redshift to ``z``."""
        reference = distances.efficiency(self.z_lens, REFERENCE_REDSHIFT)
        return distances.efficiency(self.z_lens, z) / reference

    def images_of(self, source: complex, z: float) -> Array:
        """The positions of a source's images, as x + iy in arcminutes.

        Demagnified images are left out, since they would go unseen.
        """
        positions, magnifications = self._search.images(source, self.strength(z))
        return positions[abs(magnifications) > 1]

    @cached_property
    def _search(self) -> "Search":
        return Search(self, CORE)

    def families(self, count: int, rng: np.random.Generator, error: float = 0.1) -> list[Array]:
        """The images of ``count`` multiply imaged sources: for each, rows of x, y and z.

        Positions are in arcminutes, with a Gaussian ``error`` in arcseconds on each coordinate.
        Sources lie behind random points inside the critical curves, so magnified ones are
        favoured, as in real lists. A weak lens may give fewer families, since the search ends
        after 50 tries for each.
        """
        families = []
        for _ in range(_TRIES_PER_FAMILY * count):
            z = rng.uniform(self.z_lens + 0.6, 6)
            source = self._search.draw_source(self.strength(z), rng)
            images = np.zeros(0) if source is None else self.images_of(source, z)
            if images.size > 1:
                families.append(measured_family(images, z, error, rng))
            if len(families) == count:
                break
        return families

    def shapes_at(self, positions: Array, rng: np.random.Generator) -> dict[str, Array]:
        """A catalogue of galaxies behind the cluster, at ``positions`` in arcminutes."""
        # Four times as many as needed, since redshifts in front of the lens are rejected.
        z = rng.gamma(3, DEPTH, 4 * positions.size)
        z = z[z > self.z_lens][: positions.size]
        strength = self.strength(z)
        kappa, gamma = self.lens(positions)
        shape = measured_shapes(strength * kappa, strength * gamma, rng)
        columns = {"x": positions.real, "y": positions.imag, "g1": shape.real, "g2": shape.imag}
        return columns | {"z": z}

    def write_lists(self, families: list[Array], folder: Path) -> dict[str, Path]:
        """Write the images and the members, and return their paths as keywords of `make_map`."""
        blocks = []
        for family in families:
            lines = [" ".join(map(str, image)) for image in family]
            blocks.append("\n".join(lines))
        images_path = Path(folder, "images.txt")
        images_path.write_text("\n\n".join(blocks))

        # Lenstool's columns: number, x, y, two axes, angle and magnitude. All are listed as round.
        member_lines = [
            f"{number} {x} {y} 1 1 0 {magnitude}"
            for number, (x, y, magnitude) in enumerate(self.members)
        ]
        members_path = Path(folder, "members.txt")
        members_path.write_text("\n".join(member_lines))
        return {"images": images_path, "members": members_path}


class Search:
    """The true images behind a mock ``lens``, found on a ``grid`` and not by the fit's own mesh."""

    def __init__(self, lens: Any, grid: Grid) -> None:
        self.lens = lens
        self.grid = grid
        self.fields = lens.fields(grid.points)

    def draw_source(self, strength: Array | float, rng: np.random.Generator) -> complex | None:
        """The source behind a random point of negative parity, or None if there is no such one."""
        deflection, kappa, gamma = self.fields.times(strength)
        sources = (self.grid.points - deflection)[jacobian_determinant(kappa, gamma) < 0]
        return rng.choice(sources) if sources.size else None

    def images(
        self, source: complex, strength: Array | float, guesses: Any = ()
    ) -> tuple[Array, Array]:
        """The positions of a source's images, and their signed magnifications.

        Each cell whose corners surround the source is refined by Newton's method. So one of two
        images that share a cell may be missed, unless it is near one of the ``guesses``.
        """
        points = self.grid.points
        miss = points - strength * self.fields.alpha - source  # the lens equation, (2.5)
        surround = _changes_sign(miss.real) & _changes_sign(miss.imag)
        cell_centres = points[:-1, :-1] + self.grid.pixel * (0.5 + 0.5j)
        starts = np.append(guesses, cell_centres[surround])
        sources = np.full(starts.size, source)
        strengths = np.full(starts.size, strength)
        reach = 2 * self.grid.pixel
        positions, magnifications = refined(self.lens.fields, starts, sources, strengths, reach)
        distinct = are_distinct(positions)
        return positions[distinct], magnifications[distinct]


def _changes_sign(values: Array) -> Array:
    """For each cell of a map, whether its four corners differ in sign."""
    above = values > 0
    corner = above[:-1, :-1]
    return (corner != above[1:, :-1]) | (corner != above[:-1, 1:]) | (corner != above[1:, 1:])


def measured_family(images: Array, z: float, error: float, rng: np.random.Generator) -> Array:
    """Rows of x, y and z, with a Gaussian ``error`` in arcseconds on each coordinate."""
    measured = images + rng.normal(0, error * ARCSEC, 2 * images.size).view(complex)
    return np.column_stack([measured.real, measured.imag, np.full(measured.size, z)])


def draw_merger(rng: np.random.Generator) -> StrongCluster:
    """Two haloes 150–450 kpc apart, the first NFW and the second cored, with 60 member galaxies.

    Each galaxy is a truncated isothermal ellipsoid. Its mass follows its light with a scatter of
    30%. The cluster comes with a catalogue of weakly lensed shapes on a field of 5′ a side.
    """
    z_lens = rng.uniform(0.25, 0.5)
    m200 = rng.uniform(8e14, 14e14)
    kpc = 1e-3 / distances.megaparsecs_per_arcminute(z_lens)  # in arcminutes

    half_separation = rng.uniform(75, 225) * kpc * np.exp(2j * np.pi * rng.random())
    midpoint = complex(*rng.normal(0, 0.1, 2))
    centres = midpoint + np.array([half_separation, -half_separation])

    # The first two shapes are the main haloes', and the rest the galaxies'.
    axis_ratios = rng.uniform(0.5, 0.95, N_MEMBERS + 2)
    stretches = -np.log(axis_ratios) * np.exp(2j * np.pi * rng.random(axis_ratios.size))

    core_radius = rng.uniform(30, 70) * kpc
    concentration = 4 * np.exp(rng.normal(0, 0.2))
    central_kappa = rng.uniform(0.8, 1.4)
    first = nfw_halo(centres[0], stretches[0], m200, concentration, z_lens)
    second = Ellipsoid.cored(centres[1], stretches[1], central_kappa, core_radius, 800 * kpc)

    galaxy_haloes, members = _draw_members(centres, stretches[2:], kpc, rng)
    cluster = StrongCluster({}, (first, second, *galaxy_haloes), z_lens, m200, np.nan, members)
    positions = (SIDE * (rng.random(2 * round(DENSITY * SIDE**2)) - 0.5)).view(complex)
    is_clear = abs(positions[:, None] - centres).min(axis=1) > _CROWDED_RADIUS
    return replace(cluster, table=cluster.shapes_at(positions[is_clear], rng))


def _draw_members(
    centres: Array, stretches: Array, kpc: float, rng: np.random.Generator
) -> tuple[list[Ellipsoid], Array]:
    """The member galaxies' haloes, and their rows of x, y and magnitude, brightest first.

    The two brightest sit at the main haloes' ``centres``, and each other galaxy within 450 kpc of
    one of them. ``kpc`` is one kiloparsec in arcminutes.
    """
    radii = 450 * kpc * rng.random(N_MEMBERS)
    offsets = radii * np.exp(2j * np.pi * rng.random(N_MEMBERS))
    hosts = rng.choice(centres, N_MEMBERS - 2)
    positions = np.append(centres, hosts + offsets[2:])
    luminosities = np.arange(1, N_MEMBERS + 1) ** -0.8  # relative to the brightest

    haloes = []
    for position, stretch, luminosity in zip(positions, stretches, luminosities, strict=True):
        # At a fixed central κ the mass goes as size², so 15% in size is 30% in mass.
        size = np.sqrt(luminosity) * np.exp(rng.normal(0, 0.15))
        haloes.append(
            Ellipsoid.cored(position, stretch, kappa=12, core=0.4 * size * kpc, cut=40 * size * kpc)
        )
    magnitudes = 18 - 2.5 * np.log10(luminosities)
    return haloes, np.column_stack([positions.real, positions.imag, magnitudes])
