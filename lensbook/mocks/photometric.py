"""Photometric redshifts for a mock cluster, with the p(z) that a perfect code would give."""

from dataclasses import dataclass, replace

import numpy as np

from lensbook.mocks.catalogues import measured_shapes
from lensbook.mocks.population import REFERENCE_REDSHIFT, MockCluster, nfw_halo
from lenscore.physics import Array
from lensmap.catalog import distances

HIGHEST_OUTLIER = 3.0  # an outlier's photometric redshift is anywhere from 0 to this


@dataclass(frozen=True)
class Photometry:
    """A survey's true redshifts, n(z) ∝ z² exp(−z/``depth``), and how well it measures them.

    The Gaussian ``error`` is a share of 1 + z. The share ``outliers`` gets a random redshift.
    """

    depth: float = 0.3
    error: float = 0.08
    outliers: float = 0.1

    def measured(self, z: Array, rng: np.random.Generator) -> Array:
        """A photometric redshift for each true one."""
        scattered = z + self.error * (1 + z) * rng.normal(size=z.size)
        is_outlier = rng.random(z.size) < self.outliers
        return np.where(is_outlier, rng.uniform(0, HIGHEST_OUTLIER, z.size), scattered)

    def posterior(self, z_phot: Array, grid: Array) -> Array:
        """p(z) as ``[galaxy, bin]`` on a ``grid``, by Bayes' theorem. Each row sums to 1."""
        width = self.error * (1 + grid)
        deviates = (z_phot[:, None] - grid) / width
        gaussian = np.exp(-(deviates**2) / 2) / (np.sqrt(2 * np.pi) * width)
        uniform = (z_phot[:, None] < HIGHEST_OUTLIER) / HIGHEST_OUTLIER
        likelihood = (1 - self.outliers) * gaussian + self.outliers * uniform
        density = likelihood * grid**2 * np.exp(-grid / self.depth)
        return density / density.sum(axis=1, keepdims=True)

    def observe(
        self, cluster: MockCluster, side: float, count: int, rng: np.random.Generator
    ) -> MockCluster:
        """The cluster with ``count`` new galaxies on a square of ``side`` arcminutes.

        They are those whose ``z_phot`` is over 0.1 behind the lens. The true ``z`` of some is in
        front of it, and these are not lensed.
        """
        z = rng.gamma(3, self.depth, 20 * count)
        z_phot = self.measured(z, rng)
        chosen = np.flatnonzero(z_phot > cluster.z_lens + 0.1)[:count]
        z = z[chosen]
        position = (side * (rng.random(2 * z.size) - 0.5)).view(complex)
        reference = distances.efficiency(cluster.z_lens, REFERENCE_REDSHIFT)
        strength = distances.efficiency(cluster.z_lens, z) / reference
        kappa, gamma = cluster.lens(position)
        shape = measured_shapes(strength * kappa, strength * gamma, rng)
        table = {"x": position.real, "y": position.imag, "g1": shape.real, "g2": shape.imag}
        return replace(cluster, table=table | {"z": z, "z_phot": z_phot[chosen]})

    def observe_halo(
        self, m200: float, z_lens: float, side: float, count: int, rng: np.random.Generator
    ) -> MockCluster:
        """As `observe`, for a round NFW halo at the origin, with a concentration of 4.

        ``m200`` is the halo's M200c in solar masses. The result's ``lens`` is for sources at z = 2.
        """
        halo = nfw_halo(0, 0, m200, 4, z_lens)
        return self.observe(MockCluster({}, (halo,), z_lens, m200, m200), side, count, rng)
