"""Mock galaxies as a survey would measure them: noisier than the paper's, at many distances."""

import numpy as np
from astropy.table import Table

from lenscore.experiment.observation import Experiment
from lenscore.physics import AnyLens, Array, Galaxies, Grid, local
from lensmap.catalog import distances, sky

#: The redshift of the lens in mocks that need one.
Z_LENS = 0.3


def surveyed(
    experiment: Experiment,
    realisation: int = 0,
    *,
    intrinsic: float = 0.26,
    noise: float = 0.1,
    efficiency: Array | None = None,
    sheet: float = 0.0,
) -> Galaxies:
    """The experiment's positions, with Gaussian sources and measurement ``noise`` in ε.

    Both widths are per component. ``efficiency`` scales the lens for each galaxy, after the
    transformation (4.10) with λ = ``sheet``.
    """
    position = experiment.galaxies(realisation).position
    rng = np.random.default_rng([experiment.seed, realisation, 1])
    kappa, gamma = experiment.lens(position)
    strength = np.ones(1) if efficiency is None else efficiency
    kappa, gamma = strength * local.add_mass_sheet(kappa, sheet), strength * (1 - sheet) * gamma
    shapes = measured_shapes(kappa, gamma, rng, intrinsic, noise)
    return Galaxies(position, shapes, np.ones(position.size), strength[None])


def measured_shapes(
    kappa: Array,
    gamma: Array,
    rng: np.random.Generator,
    intrinsic: float = 0.26,
    noise: float = 0.1,
) -> Array:
    """ε of Gaussian sources seen through κ and γ, with noise. Both widths are per component."""
    sources, errors = rng.normal(size=(2, 4 * kappa.size)).view(complex)
    sources = (intrinsic * sources)[intrinsic * np.abs(sources) < 1][: kappa.size]
    chi = local.image_chi(local.chi_from_epsilon(sources), local.reduced_shear(kappa, gamma))
    return local.epsilon_from_chi(chi) + noise * errors[: kappa.size]


def square_field(
    lens: AnyLens, rng: np.random.Generator, count: int, side: float, *widths: float
) -> dict[str, Array]:
    """The columns of a catalogue at one redshift. ``widths`` are those of `measured_shapes`."""
    position = (side * (rng.random(2 * count) - 0.5)).view(complex)
    shape = measured_shapes(*lens(position), rng, *widths)
    return {"x": position.real, "y": position.imag, "g1": shape.real, "g2": shape.imag}


def draw_redshifts(experiment: Experiment, realisation: int) -> tuple[Array, Array]:
    """Redshifts behind the lens, with a mean of 1, and their efficiencies, which average 1."""
    rng = np.random.default_rng([experiment.seed, realisation, 2])
    z = Z_LENS + rng.gamma(2, 0.35, experiment.n_galaxies)
    efficiency = distances.efficiency(Z_LENS, z)
    return z, efficiency / efficiency.mean()


def sky_table(experiment: Experiment) -> Table:
    """A survey's catalogue of the experiment's lens, placed at RA 150°, Dec +2°."""
    z, efficiency = draw_redshifts(experiment, 0)
    galaxies = surveyed(experiment, efficiency=efficiency)
    x, y, shape = galaxies.position.real, galaxies.position.imag, galaxies.epsilon
    ra, dec = sky.grid_wcs(Grid(3, 3, 1.0), (150, 2)).wcs_pix2world(x + 1, y + 1, 0)
    return Table({"ra": ra, "dec": dec, "g1": shape.real, "g2": shape.imag, "z": z})


def magnified(
    experiment: Experiment, realisation: int, *, slope: float, sheet: float = 0.0
) -> tuple[Galaxies, float]:
    """A survey's galaxies, thinned or crowded by magnification for the count ``slope``.

    About ``n_galaxies`` are seen. Also returns their density per square arcminute with no lens.
    """
    rng, grid = np.random.default_rng([experiment.seed, realisation, 3]), experiment.grid
    count = 20 * experiment.n_galaxies  # candidates, enough to follow a crowding by several times
    x, y = (rng.uniform(axis[0], axis[-1], count) for axis in (grid.x, grid.y))
    kappa, gamma = experiment.lens(x + 1j * y)
    kappa, gamma = local.add_mass_sheet(kappa, sheet), (1 - sheet) * gamma
    relative = np.abs(local.jacobian_determinant(kappa, gamma)) ** (1 - 2.5 * slope)
    share = experiment.n_galaxies / relative.sum()
    seen = rng.random(count) < share * relative
    shapes = measured_shapes(kappa[seen], gamma[seen], rng)
    galaxies = Galaxies((x + 1j * y)[seen], shapes, np.ones(shapes.size))
    return galaxies, float(share * count / (np.ptp(grid.x) * np.ptp(grid.y)))


def masked(galaxies: Galaxies, grid: Grid, holes: int, rng: np.random.Generator) -> Galaxies:
    """Less the galaxies in equal round ``holes``, at random, that hide a tenth of the grid."""
    radius = np.sqrt(-np.log(0.9) * np.ptp(grid.x) * np.ptp(grid.y) / (np.pi * holes))
    centres = rng.choice(grid.points.ravel(), holes)
    return galaxies[np.abs(galaxies.position[:, None] - centres).min(axis=1) > radius]
