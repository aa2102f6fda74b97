"""Mock galaxies as a survey would measure them: noisier than the paper's, at many distances."""

import numpy as np
from astropy.table import Table

from lenscore.catalog import distances, sky
from lenscore.physics import Array, local
from lenscore.physics.galaxies import Galaxies, lensed
from lenscore.physics.grid import Grid
from lenscore.replication.experiment import Experiment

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
    rng, count = np.random.default_rng([experiment.seed, realisation, 1]), position.size
    sources, errors = rng.normal(size=(2, 4 * count)).view(complex)
    sources = (intrinsic * sources)[intrinsic * np.abs(sources) < 1][:count]
    kappa, gamma = experiment.lens(position)
    strength = np.ones(1) if efficiency is None else efficiency
    kappa, gamma = strength * local.add_mass_sheet(kappa, sheet), strength * (1 - sheet) * gamma
    images = lensed(position, local.chi_from_epsilon(sources), kappa, gamma)
    return Galaxies(
        position, images.epsilon + noise * errors[:count], images.weight, strength[None]
    )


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
