"""Mock galaxies as a survey would measure them: noisier than the paper's, at many distances."""

from typing import Any

import numpy as np
from astropy.table import Table

from lenscore.experiment.observation import Experiment
from lenscore.physics import AnyLens, Array, Galaxies, Grid, local
from lensmap.catalog import distances, sky

#: The redshift of the lens in mocks that need one.
Z_LENS = 0.3

_CANDIDATES_PER_GALAXY = 20  # in `magnified`: enough to follow a crowding by several times
_UNMASKED_SHARE = 0.9  # of the grid, in `masked`


def surveyed(
    experiment: Experiment,
    realisation: int = 0,
    *,
    intrinsic: float = 0.26,
    noise: float = 0.1,
    efficiency: Array | None = None,
    sheet: float = 0.0,
) -> Galaxies:
    """Galaxies at the experiment's positions, with Gaussian sources and measurement noise.

    ``intrinsic`` and ``noise`` are standard deviations of each component of ε. The lens first
    takes the mass-sheet transformation (4.10) with λ = ``sheet``. Its κ and γ are then multiplied
    by ``efficiency``, which has one value for each galaxy.
    """
    position = experiment.galaxies(realisation).position
    rng = np.random.default_rng([experiment.seed, realisation, 1])
    strength = np.ones(1) if efficiency is None else efficiency
    kappa, gamma = experiment.lens(position)
    kappa = strength * local.add_mass_sheet(kappa, sheet)
    gamma = strength * (1 - sheet) * gamma
    shapes = measured_shapes(kappa, gamma, rng, intrinsic, noise)
    return Galaxies(position, shapes, np.ones(position.size), strength[None])


def measured_shapes(
    kappa: Array,
    gamma: Array,
    rng: np.random.Generator,
    intrinsic: float = 0.26,
    noise: float = 0.1,
) -> Array:
    """The measured ε of one Gaussian source behind each value of ``kappa`` and ``gamma``.

    ``intrinsic`` is the standard deviation of each component of the sources' ε, whose modulus is
    kept below 1. ``noise`` is that of the measurement error, which is added after lensing.
    """
    count = kappa.size
    # Twice as many complex numbers as needed, since sources with |ε| ≥ 1 are rejected.
    unit_sources, unit_errors = rng.normal(size=(2, 4 * count)).view(complex)
    possible = intrinsic * np.abs(unit_sources) < 1
    sources = (intrinsic * unit_sources)[possible][:count]
    chi = local.image_chi(local.chi_from_epsilon(sources), local.reduced_shear(kappa, gamma))
    return local.epsilon_from_chi(chi) + noise * unit_errors[:count]


def square_field(
    lens: AnyLens, rng: np.random.Generator, count: int, side: float, *widths: float
) -> dict[str, Array]:
    """The columns x, y, g1 and g2 of ``count`` galaxies at one redshift, behind ``lens``.

    They fill a square of ``side`` arcminutes around the origin. ``widths`` are the ``intrinsic``
    and ``noise`` of `measured_shapes`.
    """
    position = (side * (rng.random(2 * count) - 0.5)).view(complex)
    kappa, gamma = lens(position)
    shape = measured_shapes(kappa, gamma, rng, *widths)
    return {"x": position.real, "y": position.imag, "g1": shape.real, "g2": shape.imag}


def draw_redshifts(
    experiment: Experiment, realisation: int, z_lens: float = Z_LENS, cosmology: Any = None
) -> tuple[Array, Array]:
    """A redshift behind the lens for each galaxy, and its lensing efficiency.

    They lie on average 0.7 behind ``z_lens``. The efficiencies are D_ds/D_s over its mean in this
    catalogue.
    """
    rng = np.random.default_rng([experiment.seed, realisation, 2])
    z = z_lens + rng.gamma(2, 0.35, experiment.n_galaxies)
    efficiency = distances.efficiency(z_lens, z, cosmology)
    return z, efficiency / efficiency.mean()


def sky_table(experiment: Experiment, z_lens: float = Z_LENS, cosmology: Any = None) -> Table:
    """A survey's catalogue of the experiment's lens, placed at RA 150°, Dec +2° and ``z_lens``.

    The columns are ra and dec (degrees), g1, g2 and z. The lens has its own κ for sources of the
    mean efficiency, so its mass depends on ``z_lens``.
    """
    z, efficiency = draw_redshifts(experiment, 0, z_lens, cosmology)
    galaxies = surveyed(experiment, efficiency=efficiency)
    position = galaxies.position
    shape = galaxies.epsilon
    # This grid has pixels of one arcminute, and its pixel (1, 1) is the origin.
    wcs = sky.grid_wcs(Grid(3, 3, 1.0), (150, 2))
    ra, dec = wcs.wcs_pix2world(position.real + 1, position.imag + 1, 0)
    return Table({"ra": ra, "dec": dec, "g1": shape.real, "g2": shape.imag, "z": z})


def magnified(
    experiment: Experiment, realisation: int, *, slope: float, sheet: float = 0.0
) -> tuple[Galaxies, float]:
    """A survey's galaxies, thinned or crowded by magnification, and their density with no lens.

    The density of galaxies goes as the magnification to the power 2.5 s − 1, where s = ``slope``
    is d log₁₀ N/dm of the counts. The lens first takes the mass-sheet transformation (4.10) with
    λ = ``sheet``. About ``experiment.n_galaxies`` are seen. The density is per square arcminute.
    """
    rng = np.random.default_rng([experiment.seed, realisation, 3])
    grid = experiment.grid
    n_candidates = _CANDIDATES_PER_GALAXY * experiment.n_galaxies
    x = rng.uniform(grid.x[0], grid.x[-1], n_candidates)
    y = rng.uniform(grid.y[0], grid.y[-1], n_candidates)
    position = x + 1j * y

    kappa, gamma = experiment.lens(position)
    kappa = local.add_mass_sheet(kappa, sheet)
    gamma = (1 - sheet) * gamma
    relative_density = np.abs(local.jacobian_determinant(kappa, gamma)) ** (1 - 2.5 * slope)
    unlensed_chance = experiment.n_galaxies / relative_density.sum()
    seen = rng.random(n_candidates) < unlensed_chance * relative_density

    shapes = measured_shapes(kappa[seen], gamma[seen], rng)
    galaxies = Galaxies(position[seen], shapes, np.ones(shapes.size))
    area = np.ptp(grid.x) * np.ptp(grid.y)
    return galaxies, float(unlensed_chance * n_candidates / area)


def masked(galaxies: Galaxies, grid: Grid, holes: int, rng: np.random.Generator) -> Galaxies:
    """The galaxies outside a mask of equal round ``holes``, which hide about a tenth of the grid.

    The holes are centred on random grid points, and may overlap.
    """
    # Random holes of total area A leave exp(−A / the grid's area) of the grid open.
    total_hole_area = -np.log(_UNMASKED_SHARE) * np.ptp(grid.x) * np.ptp(grid.y)
    radius = np.sqrt(total_hole_area / (np.pi * holes))
    centres = rng.choice(grid.points.ravel(), holes)
    to_nearest_hole = np.abs(galaxies.position[:, None] - centres).min(axis=1)
    return galaxies[to_nearest_hole > radius]
