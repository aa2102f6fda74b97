"""The tables of a fit to multiple images: those listed, those predicted, and single galaxies."""

import numpy as np
from astropy import constants, units
from astropy.table import Column, Table, vstack
from astropy.wcs import WCS

from lenscore.physics import Array, Grid
from lensmap.catalog.redshifts import Scales
from lensmap.fit.draws import LensDraws
from lensmap.fit.strong.deflectors import PARAMETERS
from lensmap.fit.strong.fitting import Fitted
from lensmap.fit.strong.images import ARCSEC, REDSHIFT_STEPS
from lensmap.fit.strong.joint_fit import JointFit
from lensmap.fit.strong.observables import Observables
from lensmap.fit.strong.predictions import Predictions
from lensmap.mapping.lists import Lists, redshift_in_prior
from lensmap.mapping.tables import place_columns
from lensmap.query.estimates import magnification

REJECTED = 0.05  # the trust below which an image is named as misidentified


def measurement_columns(found: Observables, first: Array, z_lens: float, scales: Scales) -> Table:
    """Each image's magnification, and its flux and delay relative to the image ``first``.

    All are medians of the draws. Where few images leave the lens loose, the mean lens may put an
    image close to a critical curve, and its own magnification would then mislead.
    """
    size = np.abs(found.magnification)
    table = _magnification_columns(size[1:])
    table["parity"] = np.sign(found.magnification[0]).astype(int)

    # (1 + z) D_d D_s/(c D_ds) for a strength of 1, times a square arcminute; `length` is D_d × 1′.
    path = (1 + z_lens) * scales.length * units.arcmin.to("rad") / scales.efficiency * units.Mpc
    days = (path / constants.c).to_value("day") * (found.arrival - found.arrival[:, first])
    for name, values, unit in ("flux_ratio", size / size[:, first], None), ("delay", days, "d"):
        low, median, high = np.percentile(values[1:], [16, 50, 84], axis=0)
        table[name] = Column(median, unit=unit)
        table[f"{name}_error"] = Column((high - low) / 2, unit=unit)
    return table


def _magnification_columns(sizes: Array) -> Table:
    """The median and the intervals of \\|μ\\|, from its ``sizes`` as ``[draw, image]``."""
    table = Table({"magnification": np.median(sizes, axis=0)})
    for name, percent in ("low", 16), ("high", 84), ("low_95", 2.5), ("high_95", 97.5):
        table[f"magnification_{name}"] = np.percentile(sizes, percent, axis=0)
    return table


def with_lone_images(
    listed: Table, lists: Lists, draws: LensDraws, rng: np.random.Generator, grid: Grid, wcs: WCS
) -> Table:
    """The table of fitted images, and below them the lone ones, which the column ``lone`` marks.

    A lone image has a magnification, but no predicted position. If its redshift is unknown, each
    draw takes one from the prior.
    """
    listed = listed.copy()
    listed["lone"] = False
    lone = lists.lone
    if not lone.ids.size:
        return listed
    steps = rng.normal(size=(len(draws), lone.ids.size))
    from_prior = np.interp(steps, REDSHIFT_STEPS, lists.images.unknown_strength)
    strengths = np.where(np.isnan(lone.strengths), from_prior, lone.strengths)
    signed = magnification(draws.fields(lone.positions).times(strengths))

    table = Table({"id": lone.ids} | place_columns(lone.positions, grid, wcs))
    table.update(_magnification_columns(abs(signed)))
    table["parity"] = np.where(np.median(signed, axis=0) < 0, -1, 1)
    table["redshift"] = lone.redshifts
    table["redshift_error"] = np.where(np.isnan(lone.redshifts), np.nan, 0)
    table["weight"] = 0.0
    table["rejected"] = False
    table["lone"] = True
    for name in listed.colnames:
        if name not in table.colnames:
            table[name] = Column(np.full(len(table), np.nan), unit=listed[name].unit)
    return vstack([listed, table])


def listed_table(
    fit: JointFit,
    lists: Lists,
    predicted: Array,
    left_out: Array,
    measurements: Table,
    grid: Grid,
    wcs: WCS,
) -> Table:
    """A row for each listed image.

    ``predicted`` are the lens's positions for them, and ``left_out`` those without each image's own
    family. Both are NaN where the lens has no image nearby.
    """
    observed = lists.images.positions
    table = Table({"id": lists.ids} | place_columns(observed, grid, wcs))
    table.update(place_columns(predicted, grid, wcs, "_predicted"))
    table["offset"] = Column(abs(predicted - observed) / ARCSEC, unit="arcsec")
    table["offset_left_out"] = Column(abs(left_out - observed) / ARCSEC, unit="arcsec")
    table["magnification"] = measurements["magnification"]
    table["parity"] = np.where(np.isnan(predicted), 0, measurements["parity"])

    fitted = fit.best.fitted
    redshifts, redshift_errors = _family_redshifts(fitted, lists)
    table["redshift"] = redshifts[lists.images.family]
    table["redshift_error"] = redshift_errors[lists.images.family]
    table["weight"] = fitted.term.trust
    table["rejected"] = fitted.term.trust < REJECTED
    return _completed(table, measurements)


def unseen_table(
    lists: Lists, predicted: Predictions, measurements: Table, shifts: Array, grid: Grid, wcs: WCS
) -> Table:
    """A row for each predicted image that the list lacks, named by its family's first listed image.

    ``shifts`` are the images' displacements in the draws, ``[draw, image]``.
    """
    first_ids = lists.ids[[rows[0] for rows in lists.images.rows]]
    siblings = first_ids[predicted.unseen_families]
    table = Table({"sibling": siblings} | place_columns(predicted.unseen, grid, wcs))
    table["magnification"] = measurements["magnification"]
    table["parity"] = measurements["parity"]
    radii = np.sort(abs(shifts), axis=0)[round(0.68 * len(shifts))]
    table["position_error"] = Column(radii / ARCSEC, unit="arcsec")
    return _completed(table, measurements)


def _completed(table: Table, more: Table) -> Table:
    """The ``table`` with those columns of ``more`` that it lacks, which keeps its own in place."""
    table.add_columns([more[name] for name in more.colnames if name not in table.colnames])
    return table


def _family_redshifts(fitted: Fitted, lists: Lists) -> tuple[Array, Array]:
    """Each family's redshift and its 1σ error, which is 0 for a redshift that the list gives."""
    joint = fitted.point.joint
    steps = fitted.point.values[joint.owns[0]]  # in standard deviations of the prior
    first = joint.owns[0].start - joint.blobs.stop
    step_errors = np.sqrt(fitted.laplace.nonlinear_covariance.diagonal()[first:][: steps.size])
    low = redshift_in_prior(lists.z_lens, steps - step_errors)
    high = redshift_in_prior(lists.z_lens, steps + step_errors)

    unknown = lists.images.unknown
    redshifts = lists.redshifts.copy()
    redshifts[unknown] = redshift_in_prior(lists.z_lens, steps)
    errors = np.zeros(redshifts.size)
    errors[unknown] = (high - low) / 2
    return redshifts, errors


def deflector_table(fit: JointFit, lists: Lists, factor: float, grid: Grid, wcs: WCS) -> Table:
    """A row for each single galaxy in the most probable lens.

    Its Einstein radius is what it would have alone, with κ scaled by ``factor``. ``is_member`` says
    whether a listed member lies there.
    """
    fitted = fit.best.fitted
    smooth = fitted.point.smooth
    centres = np.array([galaxy.centre for galaxy in smooth.galaxies], complex)
    radii = np.array([2 * factor * galaxy.amplitudes[0] for galaxy in smooth.galaxies])
    variances = fitted.laplace.nonlinear_covariance.diagonal()[len(smooth.model.values) :]
    variances = variances[: smooth.values.size].reshape(-1, PARAMETERS)
    errors = [each.errors(own) for each, own in zip(smooth.deflectors, variances, strict=True)]
    position_errors, relative_errors = np.reshape(errors, (-1, 2)).T

    members = lists.images.members
    rings = np.array([each.radius for each in smooth.deflectors])
    gaps = abs(centres[:, None] - (members.positions if members else np.zeros(0)))
    table = Table(place_columns(centres, grid, wcs))
    table["position_error"] = Column(position_errors / ARCSEC, unit="arcsec")
    table["einstein_radius"] = Column(radii / ARCSEC, unit="arcsec")
    table["einstein_radius_error"] = Column(radii * relative_errors / ARCSEC, unit="arcsec")
    table["is_member"] = gaps.min(axis=1, initial=np.inf) < rings / 2
    table["probability"] = np.full(centres.size, fit.deflector_chance)
    return table
