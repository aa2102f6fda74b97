"""The errors and time delays of counter-images, to first order in each draw's change of the lens.

Every draw is made to put an image where one was seen, and so has a source of its own.
"""

from dataclasses import dataclass

import numpy as np
from astropy.table import Table

from lenscore.physics import Array
from lensmap.fit.draws import LensDraws
from lensmap.fit.haloes.halo_sum import Fields
from lensmap.fit.strong.arrival import fermat_potential, image_shift
from lensmap.fit.strong.images import ARCSEC
from lensmap.query import estimates


@dataclass(frozen=True, eq=False)
class Families:
    """Images, with one element of each array for each.

    ``seen`` is the index of the given image of the same source, and ``errors`` are those of each
    coordinate of that image, in arcminutes. ``strengths`` scale the lens to the source's plane,
    and ``days`` turn its Fermat potential into a delay.
    """

    positions: Array
    seen: Array
    strengths: Array
    errors: Array
    days: Array

    @property
    def is_given(self) -> Array:
        """A mask of the images that were seen."""
        return self.seen == np.arange(self.seen.size)


def family_table(draws: LensDraws, families: Families) -> Table:
    """Each image's errors of position, its magnification, and its delay after the given image."""
    seen = families.seen
    fields = draws.with_best_first.seen(families.positions, families.strengths)
    best = Fields(*(values[0] for values in fields))
    alpha_changes = fields.alpha[1:] - best.alpha

    # How the source and the images move: in each draw, and for an error of the given x, and of y.
    source_by_draw = -alpha_changes[:, seen]
    image_by_draw = image_shift(source_by_draw + alpha_changes, best.kappa, best.gamma)
    missed = np.array([[1], [1j]]) * families.errors
    source_by_error = (1 - best.kappa[seen]) * missed - best.gamma[seen] * missed.conj()
    image_by_error = image_shift(source_by_error, best.kappa, best.gamma)
    image_by_error = np.where(families.is_given, missed, image_by_error)

    error1 = _error(image_by_draw.real, image_by_error.real) / ARCSEC
    error2 = _error(image_by_draw.imag, image_by_error.imag) / ARCSEC
    columns = {
        "position_error": np.hypot(error1, error2),
        "position_error1": error1,
        "position_error2": error2,
    }
    table = Table(columns, units=dict.fromkeys(columns, "arcsec"))

    # A fixed seed, so that a question always gets the same answer.
    deviates = np.random.default_rng(0).normal(size=(len(draws), 2))
    moved = families.positions + image_by_draw + deviates @ image_by_error
    signed = estimates.magnification(fields)
    others = ~families.is_given
    signed[1:, others] = _magnifications(draws, moved[:, others], families.strengths[others])
    table.update(estimates.magnification_columns(signed))

    sources = (families.positions - best.alpha)[seen]
    table.update(_delay_columns(draws, families, sources, source_by_draw, source_by_error))
    return table


def _error(by_draw: Array, by_error: Array) -> Array:
    """The scatter of the draws and the effects of the given position's errors, in quadrature."""
    return np.sqrt(by_draw.var(axis=0) + np.sum(by_error**2, axis=0))


def _magnifications(draws: LensDraws, positions: Array, strengths: Array) -> Array:
    """Each draw's μ at its own ``positions``, which are ``[draw, image]``."""
    signed = np.empty(positions.shape)
    if positions.size:
        for number, own in enumerate(positions):
            signed[number] = estimates.magnification(draws[number].fields(own).times(strengths))
    return signed / (1 - draws.sheets(strengths)) ** 2


def _delay_columns(
    draws: LensDraws,
    families: Families,
    sources: Array,
    source_by_draw: Array,
    source_by_error: Array,
) -> Table:
    """Each image's delay after the given image, and its error, in days."""
    seen = families.seen
    is_multiple = np.bincount(seen)[seen] > 1  # a lone image needs no potential
    potential = np.zeros(seen.size)
    potential_changes = np.zeros((len(draws), seen.size))
    if is_multiple.any():
        of_best, of_draws = draws.potentials(families.positions[is_multiple])
        potential[is_multiple] = of_best
        potential_changes[:, is_multiple] = of_draws - of_best
    arrival = fermat_potential(families.positions, sources, families.strengths * potential)

    # The Fermat potential is stationary at an image, so the image's own move does not count.
    separation = families.positions - families.positions[seen]
    from_potential = families.strengths * (potential_changes - potential_changes[:, seen])
    by_draw = -(separation.conj() * source_by_draw).real - from_potential
    by_draw -= draws.sheets(families.strengths) * (arrival - arrival[seen])
    by_error = -(separation.conj() * source_by_error).real
    columns = {
        "delay": families.days * (arrival - arrival[seen]),
        "delay_error": families.days * _error(by_draw, by_error),
    }
    return Table(columns, units=dict.fromkeys(columns, "d"))
