"""The exact posterior of parameters that enter the residuals linearly, and have normal priors."""

from functools import cached_property

import numpy as np
from scipy import linalg

from lenscore.physics import Array


class Marginal:
    """The posterior for the ``slopes`` B, ``[residual, parameter]``, with a prior of N(0, 1).

    Its covariance is (1 + BᵀB)⁻¹. With fewer residuals than parameters it is quicker to factorise
    1 + BBᵀ, which has the same determinant and gives the covariance by Woodbury's identity.
    """

    def __init__(self, slopes: Array) -> None:
        self.slopes = slopes
        self._by_residuals = len(slopes) < slopes.shape[1]
        product = slopes @ slopes.T if self._by_residuals else slopes.T @ slopes
        product[np.diag_indices_from(product)] += 1
        factor = linalg.cholesky(product.T, lower=True, overwrite_a=True, check_finite=False)
        #: ln det(1 + BᵀB). Half of it is minus the logarithm of the Occam factor.
        self.log_determinant = 2 * float(np.log(factor.diagonal()).sum())
        self._inverse_factor = linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]

    @cached_property
    def _whitened(self) -> Array:
        """The inverse factor times B, or times Bᵀ if the parameters' matrix was factorised."""
        slopes = self.slopes if self._by_residuals else self.slopes.T
        return linalg.blas.dtrmm(1.0, self._inverse_factor, slopes, lower=True)

    def covariance_times(self, vectors: Array) -> Array:
        """(1 + BᵀB)⁻¹ times a vector, or times each column of a matrix."""
        if self._by_residuals:
            return vectors - self._whitened.T @ (self._whitened @ vectors)
        return self._inverse_factor.T @ (self._inverse_factor @ vectors)

    @property
    def variances(self) -> Array:
        """The diagonal of the covariance."""
        if self._by_residuals:
            return 1 - np.einsum("ij,ij->j", self._whitened, self._whitened)
        return np.einsum("ij,ij->j", self._inverse_factor, self._inverse_factor)

    def leverage(self, rows: Array) -> Array:
        """The share of some residuals that the parameters absorb: blocks of B (1 + BᵀB)⁻¹ Bᵀ.

        ``rows`` is ``[block, k]``, and the result ``[block, k, k]``.
        """
        if self._by_residuals:
            return np.eye(rows.shape[1]) - outer_blocks(self._inverse_factor.T, rows)
        return outer_blocks(self._whitened.T, rows)

    def drawn(self, rng: np.random.Generator, count: int) -> Array:
        """Random departures from the posterior's mean, ``[parameter, draw]``."""
        residuals, parameters = self.slopes.shape
        from_data = self.slopes.T @ rng.normal(size=(residuals, count))
        from_prior = rng.normal(size=(parameters, count))
        return self.covariance_times(from_data + from_prior)


def outer_blocks(matrix: Array, rows: Array) -> Array:
    """The blocks of ``matrix @ matrix.T`` for ``rows``, which is ``[block, k]``."""
    chosen = matrix[rows]
    return chosen @ chosen.swapaxes(1, 2)
