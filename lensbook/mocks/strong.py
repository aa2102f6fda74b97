"""A mock merger with galaxies in it, and its multiple images, all from closed forms."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from lensbook.mocks.catalogues import measured_shapes
from lensbook.mocks.population import REFERENCE_REDSHIFT, MockCluster, nfw_halo
from lenscore.physics import Array, Grid
from lenscore.physics.ellipsoid import Ellipsoid
from lenscore.physics.local import jacobian_determinant
from lensmap.catalog import distances
from lensmap.fit.haloes.halo_sum import HaloSum
from lensmap.fit.strong.images import ARCSEC
from lensmap.fit.strong.lens_equation import find_images

SIDE, DENSITY, DEPTH = 5.0, 60, 0.5  # of the shapes, as in a `Survey`
N_MEMBERS = 60
CORE = Grid(241, 241, 1 * ARCSEC)  # where images are sought


@dataclass(frozen=True, eq=False)
class StrongCluster(MockCluster):
    """With its ``members``: rows of x, y (arcminutes) and magnitude."""

    members: Array

    def fields(self, positions: Array) -> tuple[Array, Array, Array]:
        """The deflection, κ and γ for sources at the reference redshift."""
        return HaloSum(self.haloes).deflection(positions), *self.lens(positions)

    def strength(self, z: Array | float) -> Array:
        """The factor on those for sources at ``z``."""
        return distances.efficiency(self.z_lens, z) / distances.efficiency(
            self.z_lens, REFERENCE_REDSHIFT
        )

    def images_of(self, source: complex, z: float) -> Array:
        """The positions of a source's magnified images. The others would go unseen."""
        given = np.array([source]), np.array([self.strength(z)])
        ((theta, mu),) = find_images(self.fields, CORE, self._on_core[0], *given)
        return theta[abs(mu) > 1]

    @cached_property
    def _on_core(self) -> tuple[Array, Array, Array]:
        return self.fields(CORE.points)

    def families(self, count: int, rng: np.random.Generator, error: float = 0.1) -> list[Array]:
        """For each of ``count`` sources, rows of x, y and z, with an ``error`` in arcseconds.

        Sources lie behind random points inside the critical curves, so magnified ones are
        favoured, as in real lists.
        """
        points, found = CORE.points, []
        alpha, kappa, gamma = self._on_core
        for _ in range(50 * count):
            strength = self.strength(z := rng.uniform(self.z_lens + 0.6, 6))
            inside = jacobian_determinant(strength * kappa, strength * gamma) < 0
            if inside.any():
                theta = self.images_of(rng.choice((points - strength * alpha)[inside]), z)
                if theta.size > 1:
                    theta = theta + rng.normal(0, error * ARCSEC, 2 * theta.size).view(complex)
                    found.append(np.c_[theta.real, theta.imag, np.full(theta.size, z)])
            if len(found) == count:
                break
        return found

    def write_lists(self, families: list[Array], folder: Path) -> dict[str, Path]:
        """Write the images and the members, and return their paths as keywords of `make_map`."""
        paths = {name: Path(folder, f"{name}.txt") for name in ("images", "members")}
        blocks = ("\n".join(" ".join(map(str, row)) for row in rows) for rows in families)
        paths["images"].write_text("\n\n".join(blocks))
        rows = (f"{n} {x} {y} 1 1 0 {mag}" for n, (x, y, mag) in enumerate(self.members))
        paths["members"].write_text("\n".join(rows))
        return paths


def draw_merger(rng: np.random.Generator) -> StrongCluster:
    """Two haloes 150–450 kpc apart, the second with a core, and 60 galaxies around them.

    Each galaxy is an isothermal ellipsoid that is cut off. Its mass follows its light with a
    scatter of 30%.
    """
    z_lens, m200 = rng.uniform(0.25, 0.5), rng.uniform(8e14, 14e14)
    kpc = 1e-3 / distances.megaparsecs_per_arcminute(z_lens)
    half = rng.uniform(75, 225) * kpc * np.exp(2j * np.pi * rng.random())
    places = complex(*rng.normal(0, 0.1, 2)) + np.array([half, -half])
    stretch = -np.log(rng.uniform(0.5, 0.95, N_MEMBERS + 2))
    stretch = stretch * np.exp(2j * np.pi * rng.random(stretch.size))
    core = rng.uniform(30, 70) * kpc
    haloes = [
        nfw_halo(places[0], stretch[0], m200, 4 * np.exp(rng.normal(0, 0.2)), z_lens),
        Ellipsoid.cored(places[1], stretch[1], rng.uniform(0.8, 1.4), core, 800 * kpc),
    ]
    offsets = 450 * kpc * rng.random(N_MEMBERS) * np.exp(2j * np.pi * rng.random(N_MEMBERS))
    positions = np.append(places, rng.choice(places, N_MEMBERS - 2) + offsets[2:])
    light = np.arange(1, N_MEMBERS + 1) ** -0.8
    for place, shape, share in zip(positions, stretch[2:], light, strict=True):
        size = np.sqrt(share) * np.exp(rng.normal(0, 0.15))
        haloes.append(Ellipsoid.cored(place, shape, 12, 0.4 * size * kpc, 40 * size * kpc))
    members = np.c_[positions.real, positions.imag, 18 - 2.5 * np.log10(light)]
    cluster = StrongCluster({}, tuple(haloes), z_lens, m200, np.nan, members)

    position = (SIDE * (rng.random(2 * round(DENSITY * SIDE**2)) - 0.5)).view(complex)
    position = position[abs(position[:, None] - places).min(axis=1) > 0.3]  # too crowded to measure
    z = rng.gamma(3, DEPTH, 4 * position.size)
    z = z[z > z_lens][: position.size]
    kappa, gamma = cluster.lens(position)
    shape = measured_shapes(cluster.strength(z) * kappa, cluster.strength(z) * gamma, rng)
    table = {"x": position.real, "y": position.imag, "g1": shape.real, "g2": shape.imag, "z": z}
    return replace(cluster, table=table)
