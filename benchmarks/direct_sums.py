"""The paper's §4.1 as printed, in vectorised NumPy with no FFT and no neighbour search."""

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from lenscore.paper.nonlinear import chi_squared
from lenscore.physics.local import capped, distortion


def direct_sums(galaxies, grid, steps=82):
    """Every iterate of κ, and its χ²."""
    chi, delta = capped(galaxies.chi, 0.999), np.zeros(grid.shape, complex)
    length = np.full(grid.nx, 0.3)
    for row, points in enumerate(grid.points):  # Eqs. (2.21) and (2.23)
        distance2 = abs(points[:, None] - galaxies.position) ** 2
        weight = np.exp(-(distance2 - distance2.min(1, keepdims=True)) / length[:, None] ** 2)
        estimate, previous = weight @ chi / weight.sum(1), np.inf
        while abs(estimate - previous).max() > 1e-7:
            share = weight / (1 - (estimate[:, None] * chi.conj()).real)
            previous, estimate = estimate, share @ chi / share.sum(1)
        delta[row], length = estimate, 1.8 / np.sqrt(40) * (1.05 - abs(estimate) ** 2) ** 0.75

    lag = grid.points.reshape(-1, 1) - grid.points.ravel()
    distance2 = abs(lag) ** 2
    kernel = -(grid.pixel**2) / np.pi * lag**2 / np.where(distance2 > 0, distance2**2, 1)  # (2.10)
    u = distance2 / (2 * (grid.pixel / 2) ** 2)
    windowed = kernel * (1 - (1 + u) * np.exp(-u))  # (3.7)
    delta, score = delta.ravel(), chi_squared(galaxies, 0.3)
    kappa, sign, iterates, misfits = np.zeros(delta.size), 1, [], []
    for _ in range(steps):
        gamma = (1 - sign * np.sqrt(1 - abs(delta) ** 2)) / delta.conj() * (1 - kappa)  # (4.2)
        cut = (1 + abs(gamma) ** 2 / 2) * np.exp(-(abs(gamma) ** 2) / 2)  # (4.6)
        kappa = (windowed @ (cut * gamma.conj())).real  # (4.7)
        own = kernel @ kappa  # (4.4)
        sign = np.sign((1 - kappa) ** 2 - abs(own) ** 2)  # (4.5)
        model = RegularGridInterpolator(
            (grid.y, grid.x), distortion(kappa, own).reshape(grid.shape)
        )
        iterates.append(kappa.reshape(grid.shape))
        misfits.append(score(model((galaxies.position.imag, galaxies.position.real))))  # (4.8)
    return iterates, misfits
