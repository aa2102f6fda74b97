"""Turn a fit to multiple images into tables, fine maps of the core, and entries of the header."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy import constants, units
from astropy.table import Column, Table, vstack

from lenscore.physics import Array
from lenscore.physics.local import jacobian_determinant
from lensmap.catalog import sky
from lensmap.catalog.redshifts.efficiencies import Scales
from lensmap.fit.draws import LensDraws
from lensmap.fit.strong.core import core_grid, einstein_radius, einstein_radius_error
from lensmap.fit.strong.images import ARCSEC, at_steps
from lensmap.fit.strong.joint_fit import JointFit
from lensmap.fit.strong.observables import Observables, observables
from lensmap.fit.strong.predictions import Predictions
from lensmap.mapping.inputs.collect import Inputs
from lensmap.mapping.inputs.images import Lists
from lensmap.mapping.result.contents import Core, ImageInfo
from lensmap.query.estimates import magnification

#: The shapes' pattern disagrees with the images if the joint fit raises their χ² by more than this.
#: It rises by about 1 for each halo parameter anyway, so a much lower limit would warn falsely.
STRAINED = 30


@dataclass(frozen=True, eq=False)
class StrongLensing:
    """The parts of a `MassMap` that come from multiple images."""

    images: Table
    unseen: Table
    deflectors: Table
    core: Core
    info: ImageInfo


def describe_images(
    predicted: Predictions, draws: LensDraws, lists: Lists, inputs: Inputs, rng: np.random.Generator
) -> StrongLensing:
    """Measure the listed and the ``predicted`` images in the ``draws``, and map the core finely."""
    fit = predicted.fit
    matches = predicted.matches
    images = lists.images
    origin = inputs.coordinates.tangent_point
    to_stated_plane = inputs.sources.to_stated_plane

    is_lost = np.isnan(matches.seen)
    positions = np.append(np.where(is_lost, images.positions, matches.seen), matches.unseen)
    families = np.append(images.family, matches.unseen_families)
    found = observables(draws, matches.misfit, positions, families, rng)
    first = images.firsts[families]
    measured = _measurements(found, first, lists.z_lens, lists.scales)
    # A lens that cannot make a family's images says nothing of their fluxes and delays.
    for name in measured.colnames:
        if name != "parity":
            measured[name][~predicted.reproduced[first]] = np.nan
    count = is_lost.size

    listed = Table({"id": lists.ids} | sky.world_columns(images.positions, origin))
    listed.update(sky.world_columns(matches.seen, origin, "_predicted"))
    for name, places in ("offset", matches.seen), ("offset_left_out", predicted.left_out):
        listed[name] = Column(abs(places - images.positions) / ARCSEC, unit="arcsec")
    listed["magnification"] = measured["magnification"][:count]
    listed["parity"] = np.where(is_lost, 0, measured["parity"][:count])
    listed["redshift"], listed["redshift_error"] = _redshifts(fit, lists)[:, images.family]
    listed["weight"] = fit.best.fitted.term.trust
    listed["rejected"] = predicted.rejected
    listed["reproduced"] = predicted.reproduced
    _complete(listed, measured[:count])

    unseen = Table({"sibling": lists.ids[first[count:]]})
    unseen.update(sky.world_columns(matches.unseen, origin))
    unseen.update(measured["magnification", "parity"][count:])
    shifts = np.sort(abs(found.shift[1:, count:]), axis=0)
    unseen["position_error"] = Column(shifts[round(0.68 * len(shifts))] / ARCSEC, unit="arcsec")
    _complete(unseen, measured[count:])

    grid = core_grid(fit.lens, images, fit.strengths.max())
    alpha, kappa, gamma = fit.lens.on_grid(grid).times(to_stated_plane)
    core = Core(
        kappa,
        1 / jacobian_determinant(kappa, gamma),
        alpha.real / ARCSEC,
        alpha.imag / ARCSEC,
        sky.grid_wcs(grid, origin),
        gamma1=gamma.real,
        gamma2=gamma.imag,
        z_source=inputs.sources.info["z_source"],
        efficiency=lists.scales.efficiency * to_stated_plane,
    )
    info = _image_info(fit, lists, listed)
    info["einstein_radius"] = einstein_radius(grid, kappa, gamma) / ARCSEC
    error = einstein_radius_error(grid, kappa, gamma, draws, to_stated_plane)
    info["einstein_radius_error"] = error / ARCSEC
    deflectors = _deflector_table(fit, lists, to_stated_plane, origin)
    listed = _with_lone_images(listed, lists, draws, rng, origin)
    return StrongLensing(listed, unseen, deflectors, core, info)


def _measurements(found: Observables, first: Array, z_lens: float, scales: Scales) -> Table:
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


def _with_lone_images(
    listed: Table, lists: Lists, draws: LensDraws, rng: np.random.Generator, origin: Any
) -> Table:
    """The table of fitted images, and below them the lone ones, which the column ``lone`` marks.

    A lone image has a magnification, but no predicted position. Each draw takes its redshift from
    the prior.
    """
    listed = listed.copy()
    listed["lone"] = False
    lone = lists.lone
    if not lone.ids.size:
        return listed
    steps = rng.normal(size=(len(draws), lone.ids.size))
    signed = magnification(draws.seen(lone.positions, at_steps(lone.strengths, steps)))

    table = Table({"id": lone.ids} | sky.world_columns(lone.positions, origin))
    table.update(_magnification_columns(abs(signed)))
    table["parity"] = np.where(np.median(signed, axis=0) < 0, -1, 1)
    table["redshift"] = lone.redshifts
    table["redshift_error"] = np.where(np.isnan(lone.redshifts), np.nan, lone.redshift_errors)
    table["weight"] = 0.0
    table["rejected"] = False
    table["reproduced"] = True
    table["lone"] = True
    for name in listed.colnames:
        if name not in table.colnames:
            table[name] = Column(np.full(len(table), np.nan), unit=listed[name].unit)
    return vstack([listed, table])


def _complete(table: Table, more: Table) -> None:
    """Add those columns of ``more`` that the ``table`` lacks, which keeps its own in place."""
    table.add_columns([more[name] for name in more.colnames if name not in table.colnames])


def _redshifts(fit: JointFit, lists: Lists) -> Array:
    """Each family's redshift and its 1σ error, which is 0 for a redshift that counts as exact."""
    fitted = fit.best.fitted
    joint = fitted.point.joint
    steps = fitted.point.values[joint.owns[0]]  # in standard deviations of the prior
    first = joint.owns[0].start - joint.blobs.stop
    step_errors = np.sqrt(fitted.laplace.nonlinear_covariance.diagonal()[first:][: steps.size])
    low = at_steps(lists.priors, steps - step_errors)
    high = at_steps(lists.priors, steps + step_errors)

    unknown = lists.images.unknown
    redshifts = lists.redshifts.copy()
    redshifts[unknown] = at_steps(lists.priors, steps)
    errors = np.zeros(redshifts.size)
    errors[unknown] = (high - low) / 2
    return np.array([redshifts, errors])


def _deflector_table(fit: JointFit, lists: Lists, factor: float, origin: Any) -> Table:
    """A row for each single galaxy in the most probable lens.

    Its Einstein radius is what it would have alone, with κ scaled by ``factor``. ``is_member`` says
    whether a listed member lies there.
    """
    centres, position_errors, radii, radius_errors, rings = fit.best.deflectors
    members = lists.images.members
    gaps = abs(centres[:, None] - (members.positions if members else np.zeros(0)))
    table = Table(sky.world_columns(centres, origin))
    table["position_error"] = Column(position_errors / ARCSEC, unit="arcsec")
    table["einstein_radius"] = Column(factor * radii / ARCSEC, unit="arcsec")
    table["einstein_radius_error"] = Column(factor * radius_errors / ARCSEC, unit="arcsec")
    table["is_member"] = gaps.min(axis=1, initial=np.inf) < rings / 2
    table["probability"] = np.full(centres.size, fit.deflector_chance)
    return table


def _image_info(fit: JointFit, lists: Lists, images: Table) -> ImageInfo:
    """The header's entries, from the table of the fitted ``images``."""
    members = lists.images.members
    info: ImageInfo = {
        "n_images": len(images),
        "n_families": lists.images.strength.size,
        "n_members": members.positions.size if members else 0,
        "image_error": fit.best.fitted.term.error / ARCSEC,
    }
    if agreement := fit.agreement:
        tests = {"factor": agreement.factor.doubt > 0.5, "pattern": agreement.strain > STRAINED}
        info["shape_factor"] = agreement.factor.value
        info["shape_factor_error"] = agreement.factor.error
        info["shape_strain"] = agreement.strain
        info["shapes_disagree"] = any(tests.values())
        info["failed_tests"] = ",".join(name for name, fails in tests.items() if fails)
    kept = images[~images["rejected"]]
    offsets = np.array(kept["offset"])
    left_out = np.array(kept["offset_left_out"])
    if np.isfinite(offsets).any():
        info["image_rms"] = float(np.sqrt(np.nanmean(offsets**2)))
    if np.isfinite(left_out).any():
        info["image_rms_left_out"] = float(np.sqrt(np.nanmean(left_out**2)))
        info["image_median_left_out"] = float(np.nanmedian(left_out))
    return info | lists.columns
