"""Turn a fit to multiple images into tables, fine maps of the core, and entries of the header."""

from dataclasses import dataclass

import numpy as np
from astropy.table import Table
from astropy.wcs import WCS

from lenscore.physics import Array
from lenscore.physics.local import jacobian_determinant
from lensmap.catalog import sky
from lensmap.catalog.redshifts import Scales, Sources
from lensmap.fit.draws import DRAWS, LensDraws
from lensmap.fit.haloes.halo_sum import Fields
from lensmap.fit.strong import predictions
from lensmap.fit.strong.images import ARCSEC
from lensmap.fit.strong.joint_fit import Agreement, JointFit
from lensmap.fit.strong.observables import observables
from lensmap.mapping import image_tables
from lensmap.mapping.contents import Core, ImageInfo
from lensmap.mapping.lists import Lists

#: The shapes' pattern disagrees with the images if the joint fit raises their χ² by more than this.
#: It rises by about 1 for each halo parameter anyway, so a much lower limit would warn falsely.
STRAINED = 30
#: A list is badly fitted if over this share of its images is rejected or not reproduced, or if the
#: median offset of the rest is over `WORST_ERROR`. Published lens models do far better on both.
TOO_MANY_LOST = 0.25
WORST_ERROR = 2.0  # arcseconds
#: The lens is flexible enough to reproduce a short list of random points. So a list is also badly
#: fitted if most images are lost when their family is left out. Fewer families than this cannot
#: predict one another even if they are right.
FEWEST_TO_PREDICT = 5


@dataclass(frozen=True, eq=False)
class StrongLensing:
    """The parts of a `MassMap` that come from multiple images, and the lens's ``draws``."""

    images: Table
    unseen: Table
    deflectors: Table
    core: Core
    info: ImageInfo
    draws: LensDraws

    @property
    def poor(self) -> bool:
        """Whether the lens fails to reproduce the images, or to predict them from one another."""
        fitted = self.images[~self.images["lone"]]
        offsets = fitted["offset"]
        reproduced = offsets < 3 * WORST_ERROR  # false for NaN, where no image is predicted
        lost = fitted["rejected"] | ~reproduced
        if lost.mean() > TOO_MANY_LOST:
            return True
        predicted = fitted["offset_left_out"] < 3 * WORST_ERROR
        if self.info["n_families"] >= FEWEST_TO_PREDICT and predicted.mean() < 0.5:
            return True
        return bool(np.median(offsets[~lost]) > WORST_ERROR)


def describe(
    fit: JointFit,
    lists: Lists,
    sources: Sources,
    scales: Scales,
    tangent_point: tuple[float, float] | None,
    rng: np.random.Generator,
) -> StrongLensing:
    """Solve the lens equation for each family of images, and map the core on a fine grid."""
    grid = predictions.core_grid(fit)
    wcs = sky.grid_wcs(grid, tangent_point)
    fields = fit.lens.on_grid(grid)
    solver = predictions.Solver(fit.lens, grid, fields.alpha)
    misfit = predictions.mean_misfit(fit)
    predicted = predictions.predict(misfit, solver)
    left_out = predictions.left_out(fit, misfit, solver)

    # An image that the lens does not reproduce is measured where it was seen.
    images = lists.images
    seen = np.where(np.isnan(predicted.seen), images.positions, predicted.seen)
    positions = np.append(seen, predicted.unseen)
    families = np.append(images.family, predicted.unseen_families)
    draws, strengths = fit.draws(rng, DRAWS)
    found = observables(draws, strengths, misfit, positions, families, rng)
    first = np.array([rows[0] for rows in images.rows])[families]
    measured = image_tables.measurement_columns(found, first, lists.z_lens, scales)

    count = seen.size
    listed = image_tables.listed_table(
        fit, lists, predicted.seen, left_out, measured[:count], grid, wcs
    )
    shifts = found.shift[1:, count:]
    unseen = image_tables.unseen_table(lists, predicted, measured[count:], shifts, grid, wcs)
    deflectors = image_tables.deflector_table(fit, lists, sources.to_stated_plane, grid, wcs)

    stated = fields.times(sources.to_stated_plane)
    einstein_radius = predictions.einstein_radius(grid, stated.kappa, stated.gamma)
    info = _image_info(fit, lists, listed, einstein_radius)
    core = _core(stated, wcs, sources.info["z_source"], scales.efficiency * sources.to_stated_plane)
    listed = image_tables.with_lone_images(listed, lists, draws, rng, grid, wcs)
    return StrongLensing(listed, unseen, deflectors, core, info, draws)


def _core(fields: Fields, wcs: WCS, z_source: float, efficiency: float) -> Core:
    alpha, kappa, gamma = fields
    return Core(
        kappa,
        1 / jacobian_determinant(kappa, gamma),
        alpha.real / ARCSEC,
        alpha.imag / ARCSEC,
        wcs,
        gamma1=gamma.real,
        gamma2=gamma.imag,
        z_source=z_source,
        efficiency=efficiency,
    )


def _image_info(fit: JointFit, lists: Lists, images: Table, einstein_radius: float) -> ImageInfo:
    """The header's entries, from the table of ``images`` and an Einstein radius in arcminutes."""
    members = lists.images.members
    info: ImageInfo = {
        "n_images": len(images),
        "n_families": lists.images.strength.size,
        "n_members": members.positions.size if members else 0,
        "image_error": fit.best.fitted.term.error / ARCSEC,
        "einstein_radius": einstein_radius / ARCSEC,
    }
    info |= lists.columns
    if fit.agreement:
        info |= _agreement_info(fit.agreement)
    kept = images[~images["rejected"]]
    if np.isfinite(kept["offset"]).any():
        info["image_rms"] = _rms(kept["offset"])
    if np.isfinite(kept["offset_left_out"]).any():
        info["image_rms_left_out"] = _rms(kept["offset_left_out"])
        info["image_median_left_out"] = float(np.nanmedian(np.array(kept["offset_left_out"])))
    return info


def _agreement_info(agreement: Agreement) -> ImageInfo:
    tests = {"factor": agreement.factor.doubt > 0.5, "pattern": agreement.strain > STRAINED}
    failed = [name for name, fails in tests.items() if fails]
    return {
        "shape_factor": agreement.factor.value,
        "shape_factor_error": agreement.factor.error,
        "shape_strain": agreement.strain,
        "shapes_disagree": bool(failed),
        "failed_tests": ",".join(failed),
    }


def _rms(offsets: Array) -> float:
    """The root mean square, ignoring NaN."""
    return float(np.sqrt(np.nanmean(np.array(offsets) ** 2)))
