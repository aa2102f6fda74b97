"""Where a fitted lens puts the images, with and without their own family in the fit."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.optimize import linear_sum_assignment

from lenscore.physics import Array, Grid
from lensmap.fit.strong.images import ARCSEC
from lensmap.fit.strong.joint import State
from lensmap.fit.strong.lens_equation import find_images, refined

MATCHED = 10 * ARCSEC  # a predicted image that lies farther from a seen one is another image
SEARCH = 250  # points a side on which images are sought; more find fainter ones, and are slower
PIXEL, FEWEST, MOST = 0.5 * ARCSEC, 301, 901  # of the core's grid, and its points a side


@dataclass(frozen=True, eq=False)
class Predictions:
    """For each seen image, its predicted position and signed magnification, or NaN if none is near.

    ``unseen`` holds the family, position and magnification of every other predicted image.
    """

    positions: Array
    magnifications: Array
    unseen: list[tuple[int, complex, float]]


def core_grid(state: State) -> Grid:
    """A fine square that holds the images and the haloes' critical curves, with room to spare."""
    images, wide = state.joint.images, Grid(101, 101, 0.06, state.joint.images.centre)
    kappa, gamma = state.model(wide.points)
    inside = wide.points[_largest(state.misfit.strength.max() * (kappa + np.abs(gamma)) > 1)]
    side = 3 * max(np.abs(np.append(images.positions, inside) - images.centre).max(), 10 * ARCSEC)
    count = int(np.clip(side / PIXEL + 2, FEWEST, MOST))
    return Grid(count, count, side / (count - 1), images.centre)


def _solved(
    state: State, grid: Grid, alpha: Array, sources: Array, strengths: Array, guesses: list[Array]
) -> list[tuple[Array, Array]]:
    """`find_images` of the fitted lens, whose deflection on the ``grid`` is ``alpha``."""
    stride, fields = grid.nx // SEARCH + 1, state.joint.lens(state.values).fields
    points = grid.points[::stride, ::stride]
    coarse = Grid(len(points), len(points), stride * grid.pixel, complex(points.mean()))
    return find_images(fields, coarse, alpha[::stride, ::stride], sources, strengths, guesses)


def predict(state: State, grid: Grid, alpha: Array) -> Predictions:
    """Solve the lens equation for each family's source. ``alpha`` is the deflection on the grid."""
    images, misfit = state.joint.images, state.misfit
    rows = [np.flatnonzero(images.family == number) for number in range(images.strength.size)]
    first, seen = [own[0] for own in rows], [images.positions[own] for own in rows]
    found = _solved(state, grid, alpha, misfit.sources[first], misfit.strength[first], seen)
    positions, magnifications = (
        np.full(images.family.size, np.nan + 0j),
        np.full(images.family.size, np.nan),
    )
    unseen = []
    for family, (own, (theta, mu)) in enumerate(zip(rows, found, strict=True)):
        gaps = np.minimum(np.abs(images.positions[own, None] - theta), MATCHED)
        ours, theirs = linear_sum_assignment(gaps)
        ours, theirs = (each[gaps[ours, theirs] < MATCHED] for each in (ours, theirs))
        positions[own[ours]], magnifications[own[ours]] = theta[theirs], mu[theirs]
        unseen += [(family, theta[n], mu[n]) for n in range(theta.size) if n not in theirs]
    return Predictions(positions, magnifications, unseen)


def left_out(state: State, grid: Grid, alpha: Array) -> Array:
    """Each image's position as predicted without its family, or NaN if there is none near it.

    The family's pull on the parameters is taken away to first order, which spares a fit for each.
    Its source, and any unknown redshift, are still fitted to it.
    """
    joint, misfit, images = state.joint, state.misfit, state.joint.images
    residuals = misfit.residuals.reshape(-1, 2).copy()
    by_redshift = state.slopes[: residuals.size, joint.redshifts].sum(axis=1).reshape(-1, 2)
    for own in (images.family == number for number in range(images.strength.size)):
        influence, along = np.vstack(state.influence[own]), by_redshift[own].ravel()
        free = np.linalg.solve(np.eye(along.size) - influence @ influence.T, residuals[own].ravel())
        residuals[own] = (free - along * (along @ free) / max(along @ along, 1e-30)).reshape(-1, 2)
    scatter = np.linalg.solve(misfit.whitening, residuals[..., None])[..., 0] @ [1, 1j]
    fields, sources = joint.lens(state.values).fields, misfit.traced - scatter
    theta = refined(fields, images.positions, sources, misfit.strength, ARCSEC)[0]
    if (lost := np.flatnonzero(np.isnan(theta))).size:
        found = _solved(state, grid, alpha, sources[lost], misfit.strength[lost], [])
        for row, (others, _) in zip(lost, found, strict=True):
            theta[row] = min(others, key=lambda t: abs(t - images.positions[row]), default=np.nan)
    return np.where(abs(theta - images.positions) < MATCHED, theta, np.nan)


def einstein_radius(grid: Grid, kappa: Array, gamma: Array) -> float:
    """The radius of a circle with the area inside the largest tangential critical curve, or 0."""
    return grid.pixel * float(np.sqrt(_largest(kappa + np.abs(gamma) > 1).sum() / np.pi))


def _largest(marked: Array) -> Array:
    """The largest connected part of a mask, with its holes filled."""
    islands = ndimage.label(ndimage.binary_fill_holes(marked))[0]
    return islands == 1 + np.bincount(islands.ravel(), minlength=2)[1:].argmax()
