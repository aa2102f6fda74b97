"""Find the other images of a source, given one of them."""

from functools import partial

import numpy as np

from lenscore.physics import Array
from lenscore.physics.local import jacobian_determinant
from lensmap.fit.strong.lens_equation import SAME, refined
from lensmap.query.batches import fields_of
from lensmap.query.frame import ARCSEC
from lensmap.query.mesh import Mesh

#: A triangle is tried if the source misses it by less than this share of its size, since near a
#: fold the lens equation is far from linear.
SLACK = 0.5
REACH = 2 * ARCSEC  # the longest step of Newton's method
NEAR_FOLD = 0.2  # the |det A| below which an image may have a partner in its own triangle
PARTNER_OFFSETS = ARCSEC * np.array([0.1, 0.3, 1, 3, -0.1, -0.3, -1, -3])  # where that is sought


def all_images(mesh: Mesh, given: Array, strengths: Array) -> tuple[Array, Array]:
    """Every image of the sources of the ``given`` images, and the index of its source.

    The images of one source stand together, and the given one is the first of them.
    """
    fields = partial(fields_of, mesh.lens)
    alpha, kappa, gamma = fields(given).times(strengths)
    sources = given - alpha
    starts = _starts(mesh, sources, strengths)
    for index in np.flatnonzero(abs(jacobian_determinant(kappa, gamma)) < NEAR_FOLD):
        # The partner lies along the direction in which the image is most stretched.
        stretched = np.exp(0.5j * np.angle(gamma[index] * (1 - kappa[index])))
        starts[index] = np.append(starts[index], given[index] + stretched * PARTNER_OFFSETS)

    counts = [each.size for each in starts]
    owner = np.repeat(np.arange(given.size), counts)
    solved, _ = refined(fields, np.hstack(starts), sources[owner], strengths[owner], REACH)
    by_source = np.split(solved, np.cumsum(counts)[:-1])
    families = [_distinct(np.append(*pair)) for pair in zip(given, by_source, strict=True)]
    sizes = [family.size for family in families]
    return np.hstack(families), np.repeat(np.arange(given.size), sizes)


def _starts(mesh: Mesh, sources: Array, strengths: Array) -> list[Array]:
    """For each source, its image in each triangle that covers it, were the lens linear there."""
    corners = mesh.points[mesh.triangles.T]  # arrays are [corner, triangle]
    alpha = mesh.fields.alpha[mesh.triangles.T]
    size = abs(corners - corners[0]).max(axis=0)
    alpha_range = abs(alpha - alpha[0]).max(axis=0)

    starts = []
    for source, strength in zip(sources, strengths, strict=True):
        first_miss = abs(corners[0] - strength * alpha[0] - source)
        near = np.flatnonzero(first_miss < (1 + 4 * SLACK) * (size + strength * alpha_range))
        misses = corners[:, near] - strength * alpha[:, near] - source
        # A corner's weight is the area that the source makes with the other two corners.
        areas = (np.roll(misses, -1, axis=0).conj() * np.roll(misses, -2, axis=0)).imag
        total = areas.sum(axis=0)
        weights = areas / np.where(total == 0, np.nan, total)
        covers = np.all(weights > -SLACK, axis=0)
        starts.append(np.sum(weights * corners[:, near], axis=0)[covers])
    return starts


def _distinct(images: Array) -> Array:
    """The finite positions, without those that repeat an earlier one."""
    images = images[np.isfinite(images)]
    is_repeat = np.tril(abs(images[:, None] - images) < SAME, -1).any(axis=1)
    return images[~is_repeat]
