"""Turn photometric redshifts with Gaussian errors into a p(z) for each galaxy.

The error gives the likelihood of a measured redshift, and Bayes' theorem needs a prior too. More
galaxies scatter from the crowded redshifts to the sparse ones than the other way, so a Gaussian
about each measured value would make the sample's n(z) wider still. The prior is the n(z) that,
blurred by the errors, best explains the sample's own measured redshifts (empirical Bayes).

An error is a share of 1 + z, as is usual: measured = z + share × (1 + z) × a normal deviate.
"""

import numpy as np
from scipy.interpolate import BSpline
from scipy.optimize import minimize
from scipy.special import ndtr

from lenscore.physics import Array
from lensmap.catalog.distances import HIGHEST_REDSHIFT
from lensmap.catalog.redshifts import pz

MOST_SAMPLED = 10_000  # galaxies from which the prior is fitted; more hardly change it
NODES = 250  # at which the prior is tabulated, evenly in ln(1 + z)
#: The prior is z², for the volume, times the exponential of a cubic spline of this many pieces.
PIECES = 12
#: The expected second difference of that spline's coefficients. It is a few times that of a
#: usual n(z), so it matters only where the sample says little, as below a cut in redshift.
ROUGHNESS = 0.5

_DEVIATES = np.linspace(5, -5, 101)  # falling, so that the true redshifts rise


def posterior_slices(measured: Array, shares: Array) -> Array:
    """The `pz.slices` of each galaxy, from its ``measured`` redshift and error over 1 + z.

    A galaxy with no possible redshift, or with a negative or missing error, gets slices of NaN.
    """
    sliced = np.full((measured.size, pz.SLICES), np.nan, np.float32)
    known = np.flatnonzero((measured > 0) & (measured <= HIGHEST_REDSHIFT) & (shares >= 0))
    if not known.size:
        return sliced
    nodes, log_prior = fit_prior(measured[known], shares[known])
    for rows in np.array_split(known, known.size * _DEVIATES.size // pz.VALUES_AT_ONCE + 1):
        # Each galaxy has its own grid, even in the deviate, so that any error is resolved.
        stretch = np.maximum(1 + shares[rows, None] * _DEVIATES, 1e-3)
        z = (1 + measured[rows, None]) / stretch - 1
        log_density = np.interp(z, nodes, log_prior, right=-np.inf) - _DEVIATES**2 / 2
        log_density -= log_density.max(axis=1, keepdims=True)
        # The likelihood's normalisation and dz/d(deviate) together leave 1/stretch.
        probability = np.where(z > 0, np.exp(log_density) / stretch, 0)
        sliced[rows] = pz.slices(np.maximum(z, 0), probability)
    return sliced


def fit_prior(measured: Array, shares: Array) -> tuple[Array, Array]:
    """Redshifts, and ln n(z) at them, of the population from which a sample was measured.

    The sample may have been cut in its measured redshift. So each galaxy's likelihood is that of
    its value, given that the value lies within the sample's range.
    """
    reach = min(np.max(measured + 3 * shares * (1 + measured)), HIGHEST_REDSHIFT)
    highest = 1.01 * reach  # so that a redshift with no error is not lost to rounding
    logarithms = np.linspace(0, np.log1p(highest), NODES + 1)[1:]
    nodes = np.expm1(logarithms)
    spacing = logarithms[0]

    sample = np.argsort(measured)[:: measured.size // MOST_SAMPLED + 1]
    widths = np.maximum(shares[sample, None], spacing) * (1 + nodes)  # [galaxy, node]
    likelihood = np.exp(-(((measured[sample, None] - nodes) / widths) ** 2) / 2) / widths
    below = ndtr((measured.min() - spacing - nodes) / widths)
    within_range = ndtr((measured.max() + spacing - nodes) / widths) - below

    knots = logarithms[-1] * np.arange(-3, PIECES + 4) / PIECES
    basis = BSpline.design_matrix(logarithms, knots, 3, extrapolate=True).toarray()
    bending = np.diff(np.eye(basis.shape[1]), 2, axis=0) / ROUGHNESS

    def cost(coefficients: Array) -> tuple[float, Array]:
        """−ln(posterior) of the spline, and its gradient."""
        exponent = basis @ coefficients
        numbers = nodes**2 * (1 + nodes) * np.exp(exponent - exponent.max())  # at each node
        at_value = likelihood @ numbers + 1e-200
        in_range = within_range @ numbers + 1e-200
        by_numbers = (1 / in_range) @ within_range - (1 / at_value) @ likelihood
        bends = bending @ coefficients
        value = np.log(in_range / at_value).sum() + bends @ bends / 2
        return value, (by_numbers * numbers) @ basis + bends @ bending

    best = minimize(cost, np.zeros(basis.shape[1]), jac=True, method="BFGS")
    return nodes, 2 * np.log(nodes) + basis @ best.x
