"""Simulate a cluster of cold dark matter as it was done around 1994, and project it into lenses.

``python -m lensbook.nbody.simulate 3`` remakes cluster 3, and compares it with the one that is
shipped. It needs the extra ``nbody``, and some minutes.

With Ω = 1, a sphere cut from the universe expands as the whole does. So Newton's gravity in
physical coordinates will do, with no periodic box. The units are Mpc, Gyr and solar masses.
"""

import argparse
from dataclasses import dataclass

import numpy as np
from astropy import constants, units
from scipy import fft, ndimage
from scipy.integrate import quad
from scipy.spatial import KDTree
from scipy.special import spherical_jn

from lensbook.nbody import shipped
from lenscore.physics import Array, Grid
from lenscore.physics.lenses import PAPER_GRID

G = constants.G.to_value("Mpc3 / (Msun Gyr2)")
H = 0.5  # the Hubble constant, in units of 100 km/s/Mpc
HUBBLE = (100 * H * units.Unit("km / (s Mpc)")).to_value("1/Gyr")
DENSITY = 3 * HUBBLE**2 / (8 * np.pi * G)  # of matter today
SIGMA_8 = 0.7
START = 1 / 16  # the scale factor at z = 15
END = 0.8  # and at z = 0.25

BOX = 128  # comoving Mpc, and also the number of cells along a side
BLOCK = 4  # cells along the side of a heavy particle
FOLLOWED = 48  # comoving Mpc: the radius of the sphere that is simulated
SOFTENING = 0.035  # Mpc at the end, for the lightest particles; it expands with the universe
LONGEST_STEP = 0.018  # Gyr, in which a particle of the cluster moves about one softening length
PROJECTED = 5  # Mpc: the radius of the sphere whose matter makes the maps
NEIGHBOURS = 32  # a particle is spread over the sphere that holds this many
PEAK = 1.5  # κ, as in the paper
MEAN = 0.135  # κ over the field, which gives about the paper's λ


@dataclass(frozen=True)
class Particles:
    """Positions and velocities as ``[particle, axis]``, and masses."""

    position: Array
    velocity: Array
    mass: Array


def age(scale: float) -> float:
    """The age of the universe at a scale factor."""
    return 2 / (3 * HUBBLE) * scale**1.5


def power(k: Array) -> Array:
    """Today's linear power spectrum in Mpc³, by Bardeen et al. (1986), scaled to σ₈."""

    def shape(k: Array) -> Array:
        q = k / H**2
        polynomial = 1 + 3.89 * q + (16.1 * q) ** 2 + (5.46 * q) ** 3 + (6.71 * q) ** 4
        return k * (np.log1p(2.34 * q) / (2.34 * q)) ** 2 / np.sqrt(polynomial)

    def variance_in_sphere(k: Array) -> Array:
        x = 8 / H * k
        return shape(k) * (3 * spherical_jn(1, x) / x) ** 2 * k**2 / (2 * np.pi**2)

    return SIGMA_8**2 * shape(k) / quad(variance_in_sphere, 0, 10, limit=500)[0]


def displacements(seed: int) -> Array:
    """Today's Zel'dovich displacement of each cell, as ``[x, y, z, axis]``.

    The box is rolled so that its highest peak, on the scale of a cluster, lies in the middle.
    """
    waves = 2 * np.pi * np.array(np.meshgrid(*[fft.fftfreq(BOX)] * 3, indexing="ij"))
    k = np.linalg.norm(waves, axis=0)
    k[0, 0, 0] = 1  # avoids 0/0 in the mean, which displaces nothing
    noise = np.random.default_rng(seed).normal(size=k.shape)
    overdensity = fft.fftn(noise) * np.sqrt(power(k))
    field = np.stack([fft.ifftn(1j * wave / k**2 * overdensity).real for wave in waves], axis=-1)

    smoothed = ndimage.gaussian_filter(fft.ifftn(overdensity).real, 7, mode="wrap")  # 4 × 10¹⁴ M☉
    peak = np.array(np.unravel_index(smoothed.argmax(), smoothed.shape))
    return np.roll(field, tuple(BOX // 2 - peak), axis=(0, 1, 2))


def in_blocks(cells: Array) -> Array:
    """Vectors given for each cell, as ``[x, y, z of the block, cell within it, axis]``."""
    n = len(cells) // BLOCK
    split = cells.reshape(n, BLOCK, n, BLOCK, n, BLOCK, 3)
    return split.transpose(0, 2, 4, 1, 3, 5, 6).reshape(n, n, n, BLOCK**3, 3)


def lattice(side: int) -> Array:
    """The centres of a cube's cells, from its middle, as ``[x, y, z, axis]``."""
    return np.moveaxis(np.indices((side,) * 3), 0, -1) - (side - 1) / 2


def initial_particles(displacement: Array, heavy: Array, fine: Array) -> Particles:
    """A particle for each ``heavy`` block, and then one for each cell of the ``fine`` blocks."""

    def sampled(cells: Array) -> Array:
        blocks = in_blocks(cells)
        return np.vstack([blocks[heavy].mean(axis=1), blocks[fine].reshape(-1, 3)])

    home = sampled(lattice(len(displacement)))
    shift = START * sampled(displacement)  # with Ω = 1 it grows as the scale factor
    position = START * (home + shift)
    expansion_rate = HUBBLE * START**-1.5
    velocity = expansion_rate * (position + START * shift)  # Hubble's flow, and that growth
    cells_in_each = np.repeat([BLOCK**3, 1], [heavy.sum(), BLOCK**3 * fine.sum()])
    return Particles(position, velocity, DENSITY * cells_in_each)


def evolve(particles: Particles, start: float, end: float) -> Particles:
    """The particles at the scale factor ``end``, by leapfrog steps from ``start``."""
    from pytreegrav import Accel

    spacing = np.cbrt(particles.mass / DENSITY)

    def acceleration(position: Array, time: float) -> Array:
        expansion = (time / age(END)) ** (2 / 3)
        # A spline of 2.8 times Plummer's softening length has the same central potential.
        radius = 2.8 * SOFTENING * spacing * expansion
        return Accel(position, particles.mass, radius, G=G, theta=0.8, quadrupole=True)

    position = particles.position
    velocity = particles.velocity
    time = age(start)
    pull = acceleration(position, time)
    while time < age(end):
        step = min(0.03 * time, LONGEST_STEP * spacing.min(), age(end) - time)
        velocity = velocity + pull * step / 2
        position = position + velocity * step
        time += step
        pull = acceleration(position, time)
        velocity = velocity + pull * step / 2
    return Particles(position, velocity, particles.mass)


def heaviest_clump(particles: Particles) -> Array:
    """The centre of the cluster. The densest particle will not do: it may lie in a lighter halo."""
    tried = particles.position[:: max(1, len(particles.mass) // 8000)]
    neighbours = KDTree(particles.position).query_ball_point(tried, 1.5)
    centre = tried[np.argmax([particles.mass[each].sum() for each in neighbours])]
    for radius in np.geomspace(2, 0.2, 20):  # a shrinking sphere finds the densest part
        inside = np.linalg.norm(particles.position - centre, axis=1) < radius
        if inside.sum() >= NEIGHBOURS:
            centre = np.average(particles.position[inside], axis=0, weights=particles.mass[inside])
    return centre


def radius_200(distance: Array, mass: Array) -> float:
    """The radius within which the mean density is 200 times the universe's."""
    order = np.argsort(distance)
    at_200 = 200 * DENSITY / END**3 * 4 / 3 * np.pi * distance[order] ** 3
    return float(distance[order][np.cumsum(mass[order]) >= at_200].max())


def simulate(displacement: Array, followed: float = FOLLOWED) -> Particles:
    """The particles at the end, with the cluster at the origin.

    A first run has only heavy particles. The blocks whose particles end near the cluster are then
    split into light ones, with their neighbours, until no heavy particle ends inside it.
    """
    block_centres = in_blocks(lattice(len(displacement))).mean(axis=3)
    in_sphere = np.linalg.norm(block_centres, axis=-1) < followed
    fine = np.zeros_like(in_sphere)
    while True:
        heavy = in_sphere & ~fine
        final = evolve(initial_particles(displacement, heavy, fine), START, END)
        position = final.position - heaviest_clump(final)
        distance = np.linalg.norm(position, axis=1)
        heavy_distance = distance[: heavy.sum()]
        if np.all(heavy_distance > radius_200(distance, final.mass)):
            return Particles(position, final.velocity, final.mass)
        ends_near = np.zeros_like(heavy)
        ends_near[heavy] = heavy_distance < PROJECTED
        fine |= ndimage.binary_dilation(ends_near) & in_sphere


def projected(points: Array, mass: Array, widths: Array, grid: Grid) -> Array:
    """The surface density on a grid in Mpc, of Gaussians around ``points`` given as x + iy."""

    def spread(pixels: Array, centres: Array) -> Array:
        offsets = (pixels - centres[:, None]) / widths[:, None]
        return np.exp(-(offsets**2) / 2) / (np.sqrt(2 * np.pi) * widths[:, None])

    return (mass[:, None] * spread(grid.y, points.imag)).T @ spread(grid.x, points.real)


def as_lens(points: Array, mass: Array, widths: Array) -> tuple[Array, float]:
    """The κ of one projection on `shipped.GRID`, and the side of its 10′ field in Mpc."""

    def averaged(grid: Grid, centre: complex) -> Array:
        """The mean surface density in each cell, whose own width has the variance pixel²/12."""
        return projected(points - centre, mass, np.hypot(widths, grid.pixel / np.sqrt(12)), grid)

    whole = Grid(301, 301, 0.01)
    centre = whole.peak(averaged(whole, 0))
    for side in np.geomspace(0.8, 4, 163):  # in steps of 1%
        cells = averaged(Grid(41, 41, side / 40), centre)
        if PEAK * cells.mean() <= MEAN * cells.max():
            break
    pixel = shipped.GRID.pixel * side / PAPER_GRID.side
    density = averaged(Grid(*shipped.GRID.shape, pixel), centre)
    return density / density.max(), float(side)


def observed(particles: Particles) -> shipped.Cluster:
    """The cluster's mass and profile, and its three projections."""
    distance = np.linalg.norm(particles.position, axis=1)
    inside = distance < PROJECTED
    position = particles.position[inside]
    mass = particles.mass[inside]
    reach, _ = KDTree(particles.position).query(position, [NEIGHBOURS])
    widths = 0.27 * reach[:, 0]  # the rms along one axis of a cubic spline with that reach

    planes = [(1, 2), (2, 0), (0, 1)]  # seen along x, y and z
    views = [as_lens(position[:, i] + 1j * position[:, j], mass, widths) for i, j in planes]
    r200 = radius_200(distance, particles.mass)
    is_heavy = particles.mass > particles.mass.min()
    return shipped.Cluster(
        maps=np.array([kappa for kappa, _ in views], np.float16),
        sides=np.array([side for _, side in views]),
        m200=particles.mass[distance <= r200].sum(),
        r200=r200,
        profile=np.array([particles.mass[distance < radius].sum() for radius in shipped.RADII]),
        nearest_heavy=distance[is_heavy].min(initial=np.inf),
    )


def main() -> None:
    """Remake one cluster, and print it beside the shipped one or write it in that one's place."""
    parser = argparse.ArgumentParser(description="Simulate one of the book's clusters.")
    parser.add_argument("seed", type=int, choices=shipped.SEEDS)
    parser.add_argument("--write", action="store_true", help="replace the shipped cluster")
    options = parser.parse_args()
    cluster = observed(simulate(displacements(options.seed)))
    print("Remade: ", cluster.in_words())
    if options.write:
        cluster.write(options.seed)
    else:
        print("Shipped:", shipped.cluster(options.seed).in_words())


if __name__ == "__main__":
    main()
