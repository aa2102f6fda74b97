"""The magnification and arrival time of each image of the listed sources, in every draw."""

from dataclasses import dataclass

import numpy as np

from lenscore.physics import Array
from lenscore.physics.local import capped, jacobian_determinant
from lensmap.fit.draws import LensDraws
from lensmap.fit.strong.arrival import fermat_potential, image_shift
from lensmap.fit.strong.images import ARCSEC, ImageMisfit, as_complex, as_pairs

#: The farthest that κ and γ are extrapolated, to follow an image that moves from draw to draw.
FARTHEST_SHIFT = 1.5 * ARCSEC

_STEP = 1e-4  # arcminutes, for the gradients of κ and γ


@dataclass(frozen=True, eq=False)
class Observables:
    """Arrays ``[lens, image]``, whose first row is the best lens and the rest are its draws.

    ``magnification`` is signed. ``arrival`` is the Fermat potential over the source's strength, in
    square arcminutes, to which the time of arrival is proportional. ``shift`` is how far the image
    lies from the best lens's, as x + iy in arcminutes.
    """

    magnification: Array
    arrival: Array
    shift: Array


def observables(
    draws: LensDraws,
    misfit: ImageMisfit,
    positions: Array,
    families: Array,
    rng: np.random.Generator,
) -> Observables:
    """Follow the best lens's images at ``positions`` through the ``draws``.

    The first positions belong to the listed images, in their order. ``misfit`` is the best
    lens's. In each draw a family's source is fitted anew, with its error, and the images move to
    first order.
    """
    images = misfit.images
    listed = images.positions.size
    sibling = images.firsts[families]
    strength = np.vstack([misfit.strength, draws.strengths])[:, sibling]
    best = draws.best.fields(positions)
    alpha, kappa, gamma = map(np.vstack, zip(best, draws.fields(positions), strict=True))

    traced = positions - strength * alpha
    moved = as_pairs((traced - traced[0]).T[:listed])  # [image, 2, lens]
    noise = rng.normal(size=(images.strength.size, 2, len(traced)))[images.family]
    noise[..., 0] = 0
    source_shift = misfit.family_mean(moved) + np.linalg.cholesky(misfit.source_covariance) @ noise
    source_shift = as_complex(source_shift).T[:, sibling]

    miss = source_shift - (traced - traced[0])
    shift = image_shift(miss, strength[0] * best.kappa, strength[0] * best.gamma)
    followed = capped(shift, FARTHEST_SHIFT)
    for distance, direction in (followed.real, 1), (followed.imag, 1j):
        beside = draws.best.fields(positions + _STEP * direction)
        kappa = kappa + distance * (beside.kappa - best.kappa) / _STEP
        gamma = gamma + distance * (beside.gamma - best.gamma) / _STEP
    sheets = draws.with_best_first.sheets(strength)
    magnification = 1 / jacobian_determinant(strength * kappa, strength * gamma) / (1 - sheets) ** 2

    # The Fermat potential is stationary at an image, so there the shift may be left out.
    potential = strength * np.vstack(draws.potentials(positions))
    sources = misfit.sources[sibling] + source_shift
    arrival = (1 - sheets) * fermat_potential(positions, sources, potential) / strength
    return Observables(magnification, arrival, shift)
