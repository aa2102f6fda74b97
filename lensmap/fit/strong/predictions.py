"""Where a fitted lens puts the images, with and without their own family in the fit."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.optimize import linear_sum_assignment

from lenscore.physics import Array, Grid
from lensmap.fit.strong.images import ARCSEC, ImageMisfit, as_complex
from lensmap.fit.strong.joint_fit import JointFit
from lensmap.fit.strong.lens_equation import find_images, refined
from lensmap.fit.strong.mesh import Mesh, make_mesh

MATCHED = 10 * ARCSEC  # a predicted image that lies farther from a seen one is another image
REJECTED = 0.05  # the trust below which an image is named as misidentified
#: A list is badly fitted if over this share of its images is rejected or not reproduced, or if the
#: median offset of the rest is over `WORST_ERROR`. Published lens models do far better on both.
TOO_MANY_LOST = 0.25
WORST_ERROR = 2 * ARCSEC
#: The lens is flexible enough to reproduce a short list of random points. So a list is also badly
#: fitted if most images are lost when their family is left out. Fewer families than this cannot
#: predict one another even if they are right.
FEWEST_TO_PREDICT = 5
# The core's grid.
PIXEL = 0.5 * ARCSEC
FEWEST_POINTS = 301
MOST_POINTS = 901


@dataclass(frozen=True, eq=False)
class Predictions:
    """The solutions of the lens equation for the source of each family of a ``fit``.

    ``misfit`` is that of the fit's mean lens. ``seen`` has the position that is predicted for each
    listed image, and ``left_out`` the one predicted without its family; either is NaN if no image
    is near. Every other solution is in ``unseen``, with its family in ``unseen_families``.
    """

    fit: JointFit
    misfit: ImageMisfit
    seen: Array
    left_out: Array
    unseen: Array
    unseen_families: Array

    @property
    def rejected(self) -> Array:
        """A mask of the listed images that the fit takes to be misidentified."""
        return self.fit.best.fitted.term.trust < REJECTED

    @property
    def poor(self) -> bool:
        """Whether the lens fails to reproduce the images, or to predict them from one another."""
        images = self.misfit.images
        offsets = abs(self.seen - images.positions)
        lost = self.rejected | ~(offsets < 3 * WORST_ERROR)  # NaN counts as lost
        if lost.mean() > TOO_MANY_LOST:
            return True
        predicted = abs(self.left_out - images.positions) < 3 * WORST_ERROR
        if images.strength.size >= FEWEST_TO_PREDICT and predicted.mean() < 0.5:
            return True
        return bool(np.median(offsets[~lost]) > WORST_ERROR)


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


def predict(fit: JointFit) -> Predictions:
    """Solve the lens equation for each family's source, and match the solutions to the list."""
    of_best = fit.best.fitted.misfit
    images = of_best.images
    misfit = replace(of_best, fields=fit.lens.fields(images.positions), strength=fit.strengths)
    mesh = make_mesh(fit.lens, core_grid(fit), misfit.strength.max())
    first = [rows[0] for rows in images.rows]
    listed = [images.positions[rows] for rows in images.rows]
    solutions = find_images(mesh, misfit.sources[first], misfit.strength[first], listed)

    seen = np.full(images.family.size, np.nan + 0j)
    unseen = []
    for rows, found in zip(images.rows, solutions, strict=True):
        gaps = np.abs(images.positions[rows, None] - found)
        _, kappa, gamma = fit.lens.fields(found).times(misfit.strength[rows[0]])
        is_central = kappa - abs(gamma) > 1  # a maximum of the arrival time, which is seldom seen
        ours, theirs = linear_sum_assignment(np.minimum(gaps * (1 + is_central), MATCHED))
        near = gaps[ours, theirs] < MATCHED
        seen[rows[ours[near]]] = found[theirs[near]]
        unseen.append(np.delete(found, theirs[near]))
    families = np.repeat(np.arange(len(unseen)), [found.size for found in unseen])
    left_out = _left_out(fit, misfit, mesh)
    return Predictions(fit, misfit, seen, left_out, np.hstack(unseen), families)


def _left_out(fit: JointFit, misfit: ImageMisfit, mesh: Mesh) -> Array:
    """Each image's position as predicted without its family, or NaN if there is none near it."""
    observed = misfit.images.positions
    scatter = np.linalg.solve(fit.best.fitted.misfit.whitening, _residuals_left_out(fit))
    sources = misfit.traced - as_complex(scatter[..., 0])
    positions, _ = refined(fit.lens.fields, observed, sources, misfit.strength, ARCSEC)
    lost = np.flatnonzero(np.isnan(positions))
    if lost.size:
        guesses = list(observed[lost, None])
        solutions = find_images(mesh, sources[lost], misfit.strength[lost], guesses)
        for row, found in zip(lost, solutions, strict=True):
            if found.size:
                positions[row] = found[np.abs(found - observed[row]).argmin()]
    return np.where(abs(positions - observed) < MATCHED, positions, np.nan)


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
