"""Solve a lens's equation for the listed families, and match its images to the listed ones."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from lenscore.physics import Array
from lenscore.physics.local import jacobian_determinant
from lensmap.fit.strong.blobs import DetailedLens
from lensmap.fit.strong.close_pairs import WIDEST_SHARE
from lensmap.fit.strong.core import core_grid
from lensmap.fit.strong.images import ARCSEC, ImageMisfit
from lensmap.fit.strong.lens_equation import find_images
from lensmap.fit.strong.mesh import Mesh, make_mesh

MATCHED = 10 * ARCSEC  # a predicted image that lies farther from a seen one is another image
#: An image is reproduced if its match lies within this many errors of a coordinate, or within
#: `ALWAYS_NEAR`. The fit is more lenient along an arc than across it, hence the wide margin.
NEAR = 10
ALWAYS_NEAR = 1 * ARCSEC
#: The chance that a list lacks an image that is brighter than its family's faintest, for example
#: because a galaxy hides it.
OVERLOOKED = 0.05


@dataclass(frozen=True, eq=False)
class Matches:
    """The solutions of the lens equation, found on a ``mesh``, for the sources of a ``misfit``.

    ``seen`` has the position that is predicted for each listed image, or NaN if none is within
    `MATCHED`. Every other solution is in ``unseen``, with its family in ``unseen_families``.
    """

    mesh: Mesh
    misfit: ImageMisfit
    seen: Array
    unseen: Array
    unseen_families: Array

    def reproduced(self, errors: Array | float) -> Array:
        """A mask of the listed images that have a match nearby, for these ``errors``."""
        offsets = abs(self.seen - self.misfit.images.positions)
        return offsets < np.maximum(NEAR * errors, ALWAYS_NEAR)

    @property
    def misses(self) -> Array:
        """Each listed image's distance from its match, in arcminutes, or NaN if it has none.

        A source just outside a caustic merges part of an arc into one image, though the lens is
        nearly right. So an image with no match of its own may share a close sibling's.
        """
        images = self.misfit.images
        misses = abs(self.seen - images.positions)
        for row in np.flatnonzero(np.isnan(misses)):
            siblings = self.seen[images.family == images.family[row]]
            gaps = abs(siblings - images.positions[row])
            close = gaps[gaps < WIDEST_SHARE * images.radius]
            if close.size:
                misses[row] = close.min()
        return misses

    @property
    def log_chance(self) -> float:
        """ln of the chance that an observer would have listed just these images.

        An image is seen as easily as its family's faintest if it is as bright, and seldom if it has
        under half that flux.
        """
        images = self.misfit.images
        strength = self.misfit.strength
        _, kappa, gamma = self.misfit.fields.times(strength)
        # The faintest image has the largest |det A|.
        faintest = np.zeros(images.strength.size)
        np.maximum.at(faintest, images.family, abs(jacobian_determinant(kappa, gamma)))

        families = self.unseen_families
        of_families = strength[images.firsts]
        _, kappa, gamma = self.mesh.lens.fields(self.unseen).times(of_families[families])
        flux = faintest[families] / abs(jacobian_determinant(kappa, gamma))
        too_faint = 1 / (1 + (1.5 * flux) ** 4)
        unlisted = np.log(OVERLOOKED + (1 - OVERLOOKED) * too_faint).sum()
        return float(unlisted + np.isnan(self.seen).sum() * np.log(OVERLOOKED))


def match_images(lens: DetailedLens, misfit: ImageMisfit) -> Matches:
    """Give each listed image a solution of its own, where there is one."""
    images = misfit.images
    strongest = misfit.strength.max()
    mesh = make_mesh(lens, core_grid(lens, images, strongest), strongest)
    first = images.firsts
    listed = [images.positions[rows] for rows in images.rows]
    solutions = find_images(mesh, misfit.sources[first], misfit.strength[first], listed)

    seen = np.full(images.family.size, np.nan + 0j)
    unseen = []
    for rows, found in zip(images.rows, solutions, strict=True):
        gaps = np.abs(images.positions[rows, None] - found)
        _, kappa, gamma = lens.fields(found).times(misfit.strength[rows[0]])
        is_central = kappa - abs(gamma) > 1  # a maximum of the arrival time, which is seldom seen
        ours, theirs = linear_sum_assignment(np.minimum(gaps * (1 + is_central), MATCHED))
        near = gaps[ours, theirs] < MATCHED
        seen[rows[ours[near]]] = found[theirs[near]]
        unseen.append(np.delete(found, theirs[near]))
    families = np.repeat(np.arange(len(unseen)), [found.size for found in unseen])
    return Matches(mesh, misfit, seen, np.hstack(unseen), families)
