"""The error of a map against a known truth."""

import numpy as np

from lenscore.physics import Array, local


def rms(values: Array) -> float:
    """The root of the mean squared modulus."""
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


def residual(kappa: Array, truth: Array) -> Array:
    """κ less the truth, after the mass-sheet transformation that gives it the true mean."""
    sheet = local.sheet_between(kappa.mean(), truth.mean())
    return local.add_mass_sheet(kappa, sheet) - truth
