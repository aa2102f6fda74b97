"""Every image of a source: the solutions θ of β = θ − strength × α(θ)."""

from collections.abc import Callable
from functools import partial

import numpy as np

from lenscore.physics import Array
from lenscore.physics.local import jacobian_determinant
from lensmap.fit.strong.batches import fields_of
from lensmap.fit.strong.images import ARCSEC
from lensmap.fit.strong.mesh import Mesh

STEPS = 15  # of Newton's method; a start that needs more is near no image
SOLVED = 1e-6  # arcminutes by which an image may miss its source
SAME = 2e-4  # arcminutes within which two solutions are one image
#: A triangle is tried if the source misses it by less than this share of its size, since near a
#: fold the lens equation is far from linear.
SLACK = 0.5
REACH = 2 * ARCSEC  # the longest step of Newton's method
NEAR_FOLD = 0.2  # the |det A| below which an image may have a partner in its own triangle
PARTNER_OFFSETS = ARCSEC * np.array([0.1, 0.3, 1, 3, -0.1, -0.3, -1, -3])  # where that is sought

#: From positions to the deflection, κ and γ there.
FieldsAt = Callable[[Array], tuple[Array, Array, Array]]


def find_images(mesh: Mesh, sources: Array, strengths: Array, guesses: list[Array]) -> list[Array]:
    """The positions of each source's images. Those that its ``guesses`` lead to come first.

    Newton's method starts from the guesses, and from every triangle of the mesh that the lens maps
    onto the source. Near a fold one triangle may hold two images, so it also starts beside each
    guess there.
    """
    fields = partial(fields_of, mesh.lens)
    at_guesses = fields(np.hstack(guesses))
    ends = np.cumsum([each.size for each in guesses])
    starts = []
    for index, in_triangles in enumerate(_starts(mesh, sources, strengths)):
        own = guesses[index]
        rows = slice(ends[index] - own.size, ends[index])
        _, kappa, gamma = at_guesses.part(rows).times(strengths[index])
        near_fold = abs(jacobian_determinant(kappa, gamma)) < NEAR_FOLD
        # The partner lies along the direction in which the image is most stretched.
        stretched = np.exp(0.5j * np.angle(gamma * (1 - kappa)))
        partners = own[near_fold, None] + np.outer(stretched[near_fold], PARTNER_OFFSETS)
        starts.append(np.hstack([own, in_triangles, partners.ravel()]))

    counts = [each.size for each in starts]
    owner = np.repeat(np.arange(sources.size), counts)
    solved, _ = refined(fields, np.hstack(starts), sources[owner], strengths[owner], REACH)
    return [found[are_distinct(found)] for found in np.split(solved, np.cumsum(counts)[:-1])]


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


def are_distinct(images: Array) -> Array:
    """A mask of the positions that are finite, and do not repeat an earlier one."""
    is_repeat = np.tril(abs(images[:, None] - images) < SAME, -1).any(axis=1)
    return np.isfinite(images) & ~is_repeat


def refined(
    fields: FieldsAt, starts: Array, sources: Array, strengths: Array, reach: float
) -> tuple[Array, Array]:
    """The image near each start, or NaN, and its magnification. ``reach`` limits each step."""
    positions = starts.copy()
    determinants = np.ones(starts.size)
    unsolved = np.arange(starts.size)
    for _ in range(STEPS):
        alpha, kappa, gamma = (strengths[unsolved] * each for each in fields(positions[unsolved]))
        miss = sources[unsolved] - positions[unsolved] + alpha
        determinants[unsolved] = jacobian_determinant(kappa, gamma)
        step = ((1 - kappa) * miss + gamma * miss.conj()) / determinants[unsolved]
        positions[unsolved] += step / np.maximum(1, abs(step) / reach)
        unsolved = unsolved[abs(miss) > SOLVED]
        if not unsolved.size:
            break
    positions[unsolved] = np.nan
    return positions, 1 / determinants
