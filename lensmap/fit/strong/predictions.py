"""Where a fitted lens puts the images, with and without their own family in the fit."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.optimize import linear_sum_assignment

from lenscore.physics import Array, Grid
from lensmap.fit.strong.blobs import DetailedLens
from lensmap.fit.strong.images import ARCSEC, ImageMisfit, as_complex
from lensmap.fit.strong.joint_fit import JointFit
from lensmap.fit.strong.lens_equation import find_images, refined

MATCHED = 10 * ARCSEC  # a predicted image that lies farther from a seen one is another image
SEARCH = 250  # points a side on which images are sought; more find fainter ones, and are slower
# The core's grid.
PIXEL = 0.5 * ARCSEC
FEWEST_POINTS = 301
MOST_POINTS = 901


@dataclass(frozen=True, eq=False)
class Predictions:
    """The solutions of the lens equation for the source of each family.

    ``seen`` has the position that is predicted for each listed image, or NaN if none is near. Every
    other solution is in ``unseen``, with its family in ``unseen_families``.
    """

    seen: Array
    unseen: Array
    unseen_families: Array


def mean_misfit(fit: JointFit) -> ImageMisfit:
    """How the images miss their sources behind the fit's mean lens."""
    misfit = fit.best.fitted.misfit
    return replace(misfit, fields=fit.lens.fields(misfit.images.positions), strength=fit.strengths)


def core_grid(fit: JointFit) -> Grid:
    """A fine square that holds the images and the haloes' critical curves, with room to spare."""
    images = fit.best.fitted.term.images
    wide = Grid(101, 101, 0.06, images.centre)
    kappa, gamma = fit.lens.haloes(wide.points)
    inside = wide.points[_largest(fit.strengths.max() * (kappa + np.abs(gamma)) > 1)]
    reach = np.abs(np.append(images.positions, inside) - images.centre).max()
    side = 3 * max(reach, 10 * ARCSEC)
    count = int(np.clip(side / PIXEL + 2, FEWEST_POINTS, MOST_POINTS))
    return Grid(count, count, side / (count - 1), images.centre)


@dataclass(frozen=True, eq=False)
class Solver:
    """Solves the lens equation of a ``lens``, whose deflection on a ``grid`` is ``alpha``."""

    lens: DetailedLens
    grid: Grid
    alpha: Array

    def images_of(self, sources: Array, strengths: Array, guesses: list[Array]) -> list[Array]:
        """The positions of each source's images."""
        stride = self.grid.nx // SEARCH + 1
        points = self.grid.points[::stride, ::stride]
        coarse = Grid(len(points), len(points), stride * self.grid.pixel, complex(points.mean()))
        alpha = self.alpha[::stride, ::stride]
        found = find_images(self.lens.fields, coarse, alpha, sources, strengths, guesses)
        return [positions for positions, _ in found]


def predict(misfit: ImageMisfit, solver: Solver) -> Predictions:
    """Solve the lens equation for each family's source, and match the solutions to the list."""
    images = misfit.images
    first = [rows[0] for rows in images.rows]
    listed = [images.positions[rows] for rows in images.rows]
    solutions = solver.images_of(misfit.sources[first], misfit.strength[first], listed)

    seen = np.full(images.family.size, np.nan + 0j)
    unseen = []
    for rows, found in zip(images.rows, solutions, strict=True):
        gaps = np.minimum(np.abs(images.positions[rows, None] - found), MATCHED)
        ours, theirs = linear_sum_assignment(gaps)
        near = gaps[ours, theirs] < MATCHED
        seen[rows[ours[near]]] = found[theirs[near]]
        unseen.append(np.delete(found, theirs[near]))
    families = np.repeat(np.arange(len(unseen)), [found.size for found in unseen])
    return Predictions(seen, np.hstack(unseen), families)


def left_out(fit: JointFit, misfit: ImageMisfit, solver: Solver) -> Array:
    """Each image's position as predicted without its family, or NaN if there is none near it.

    ``misfit`` is the `mean_misfit`.
    """
    images = misfit.images
    scatter = np.linalg.solve(fit.best.fitted.misfit.whitening, _residuals_left_out(fit))
    sources = misfit.traced - as_complex(scatter[..., 0])
    positions, _ = refined(solver.lens.fields, images.positions, sources, misfit.strength, ARCSEC)
    lost = np.flatnonzero(np.isnan(positions))
    if lost.size:
        solutions = solver.images_of(sources[lost], misfit.strength[lost], [])
        for row, found in zip(lost, solutions, strict=True):
            if found.size:
                positions[row] = found[np.abs(found - images.positions[row]).argmin()]
    return np.where(abs(positions - images.positions) < MATCHED, positions, np.nan)


def _residuals_left_out(fit: JointFit) -> Array:
    """The best candidate's residuals, ``[image, 2, 1]``, without each family's pull on the lens.

    The pull is taken away to first order, which spares a fit for each family. The family's source,
    and any unknown redshift, are still fitted to it.
    """
    fitted = fit.best.fitted
    joint = fitted.point.joint
    residuals = fitted.misfit.residuals.copy()
    redshifts = joint.owns[0]
    columns = slice(redshifts.start - joint.blobs.stop, redshifts.stop - joint.blobs.stop)
    by_redshift = fitted.laplace.slopes[: residuals.size, columns].sum(axis=1)
    leverage = fitted.laplace.leverage(0)
    for members in fitted.term.images.rows:
        rows = (2 * members[:, None] + [0, 1]).ravel()
        (absorbed,) = leverage(rows[None])
        free = np.linalg.solve(np.eye(rows.size) - absorbed, residuals[rows])
        along = by_redshift[rows]
        residuals[rows] = free - along * (along @ free) / max(along @ along, 1e-30)
    return residuals.reshape(-1, 2, 1)


def einstein_radius(grid: Grid, kappa: Array, gamma: Array) -> float:
    """The radius of a circle with the area inside the largest tangential critical curve, or 0."""
    return grid.pixel * float(np.sqrt(_largest(kappa + np.abs(gamma) > 1).sum() / np.pi))


def _largest(marked: Array) -> Array:
    """The largest connected part of a mask, with its holes filled."""
    islands, _ = ndimage.label(ndimage.binary_fill_holes(marked))
    sizes = np.bincount(islands.ravel(), minlength=2)
    return islands == 1 + sizes[1:].argmax()
