"""Where a fitted lens puts the images, with and without their own family in the fit."""

from dataclasses import dataclass, replace

import numpy as np

from lenscore.physics import Array
from lensmap.fit.strong.images import ARCSEC, ImageMisfit, as_complex
from lensmap.fit.strong.joint_fit import JointFit
from lensmap.fit.strong.lens_equation import find_images, refined
from lensmap.fit.strong.matching import ALWAYS_NEAR, MATCHED, OVERLOOKED, Matches, match_images
from lensmap.fit.strong.mesh import Mesh

REJECTED = 0.05  # the trust below which an image is named as misidentified
#: A list is badly fitted if over this share of its images is rejected or not reproduced, or if the
#: median offset of the rest is over `WORST_ERROR`. Published lens models do far better on both.
TOO_MANY_LOST = 0.25
WORST_ERROR = 2 * ARCSEC
#: The lens is flexible enough to reproduce a short list of random points, but then it predicts
#: crowds of bright images that nobody saw. With fewer families than this, a right list may lack as
#: many, and hardly pays for the lens's parameters.
FEWEST_TO_JUDGE = 5


@dataclass(frozen=True, eq=False)
class Predictions:
    """The ``matches`` of a ``fit``'s mean lens to the listed images.

    ``left_out`` has each image's position as predicted without its family, or NaN if none is near.
    """

    fit: JointFit
    matches: Matches
    left_out: Array

    @property
    def rejected(self) -> Array:
        """A mask of the listed images that the fit takes to be misidentified."""
        return self.fit.best.fitted.term.trust < REJECTED

    @property
    def reproduced(self) -> Array:
        """A mask of the listed images in whose family each has a model image of its own, nearby."""
        term = self.fit.best.fitted.term
        return term.images.summed(1.0 * ~self.matches.reproduced(term.errors)) == 0

    @property
    def poor(self) -> bool:
        """Whether the lens fails to reproduce the images, or does no better than chance."""
        images = self.matches.misfit.images
        offsets = self.matches.misses
        lost = self.rejected | ~(offsets < 3 * WORST_ERROR)  # NaN counts as lost
        if lost.mean() > TOO_MANY_LOST:
            return True
        log_chance = self.matches.log_chance
        lacks_most = log_chance < offsets.size * np.log(OVERLOOKED)  # of the bright images
        chance_is_better = self.fit.image_odds + log_chance < 0
        if images.strength.size >= FEWEST_TO_JUDGE and lacks_most and chance_is_better:
            return True
        return bool(np.median(offsets[~lost]) > WORST_ERROR)


def predict(fit: JointFit) -> Predictions:
    """Solve the lens equation for each family's source, and match the solutions to the list."""
    of_best = fit.best.fitted.misfit
    fields = fit.lens.fields(of_best.images.positions)
    misfit = replace(of_best, fields=fields, strength=fit.strengths)
    matches = match_images(fit.lens, misfit)
    return Predictions(fit, matches, _left_out(fit, misfit, matches.mesh))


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
    # Where a close pair has vanished, the nearest solution is another image of the same source.
    for rows in misfit.images.rows:
        is_at = abs(positions[rows, None] - observed[rows]) < ALWAYS_NEAR
        positions[rows[is_at.any(axis=1) & ~is_at.diagonal()]] = np.nan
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
