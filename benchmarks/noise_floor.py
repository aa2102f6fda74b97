"""The Fisher bound: the map's error if only the true haloes' own parameters had to be found."""

from dataclasses import fields, replace

import numpy as np

from lenscore.physics.lenses import Cluster, MapLens
from lensmap.fit.evidence.shape_models import GaussianEpsilon, mean_epsilon

STEP = 1e-5


def noise_floor(experiment, galaxies):
    """The median error over the field and in the core, or None if the lens has no parameters.

    The shapes are taken as Gaussian in ε, with the noise that they have about the true lens.
    """
    if isinstance(lens := experiment.lens, MapLens):
        return None
    haloes = lens.haloes if isinstance(lens, Cluster) else (lens,)

    def observed(members):
        kappa, gamma = Cluster(members)(galaxies.position)
        return mean_epsilon(1 - kappa, gamma)[0], Cluster(members)(experiment.grid.points)[0]

    mean, truth = observed(haloes)
    shapes, maps = [], []
    for index, halo in enumerate(haloes):
        for name, step in [("centre", 1j * STEP), *((each.name, STEP) for each in fields(halo))]:
            moved = replace(halo, **{name: getattr(halo, name) + step})
            shape, kappa = observed((*haloes[:index], moved, *haloes[index + 1 :]))
            shapes.append((shape - mean) / STEP)
            maps.append((kappa - truth) / STEP)
    slopes = np.array(shapes) / np.sqrt(GaussianEpsilon.fitted(galaxies, mean).variance(mean))
    covariance = np.linalg.inv((slopes.conj() @ slopes.T).real)
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(len(maps)), covariance, 200)
    return np.median([experiment.errors(truth + d) for d in np.tensordot(draws, maps, 1)], axis=0)
