"""Read the lists of multiple images and members, and turn their fit into tables and fine maps."""

from dataclasses import dataclass
from urllib.parse import quote

import numpy as np
from astropy.table import Table
from astropy.wcs import WCS

from lenscore.physics import Array, Grid
from lenscore.physics.local import jacobian_determinant
from lensmap.catalog import distances, sky
from lensmap.catalog.image_lists import read_images, read_members
from lensmap.catalog.reading import Catalog
from lensmap.catalog.redshifts import Scales
from lensmap.fit.strong import predictions
from lensmap.fit.strong.fitting import calibration
from lensmap.fit.strong.images import ARCSEC, REDSHIFT_STEPS, Images
from lensmap.fit.strong.joint import State
from lensmap.fit.strong.layout import Members
from lensmap.fit.strong.solution import REJECTED, JointFit
from lensmap.mapping.contents import Core, ImageInfo
from lensmap.mapping.options import MapOptions
from lensmap.mapping.tables import place_columns

#: The prior of an unknown source redshift is log-normal in z − z_lens, with this median.
TYPICAL_GAP = 2.0
GAP_SCATTER = 0.55  # the standard deviation of ln(z − z_lens) in that prior
#: The shapes disagree with the images if the joint fit raises their χ² by more than this. Even when
#: they agree it rises by about 1 for each halo parameter, so a much lower limit would warn falsely.
STRAINED = 30
#: A list is badly fitted if over this share of its images is rejected or not reproduced, or if the
#: median offset of the rest is over `WORST_ERROR`. Published lens models do far better on both.
TOO_MANY_LOST = 0.25
WORST_ERROR = 2.0  # arcseconds


@dataclass(frozen=True, eq=False)
class Lists:
    """The ``images`` and any ``members`` as the fit takes them, with their ids and redshifts."""

    images: Images
    members: Members | None
    ids: Array  # of each image
    redshifts: Array  # of each family; NaN if unknown
    z_lens: float


@dataclass(frozen=True, eq=False)
class StrongLensing:
    """The parts of a `MassMap` that come from multiple images."""

    images: Table
    unseen: Table
    core: Core
    info: ImageInfo

    @property
    def poor(self) -> bool:
        """Whether the lens fails to reproduce the images, by `TOO_MANY_LOST` or `WORST_ERROR`."""
        offsets = self.images["offset"]
        reproduced = offsets < 3 * WORST_ERROR  # false for NaN, where no image is predicted
        lost = self.images["rejected"] | ~reproduced
        if lost.mean() > TOO_MANY_LOST:
            return True
        return bool(np.median(offsets[~lost]) > WORST_ERROR)


def _redshift_in_prior(z_lens: float, steps: Array) -> Array:
    """The redshifts that lie ``steps`` standard deviations from the median of the prior."""
    gap = TYPICAL_GAP * np.exp(GAP_SCATTER * steps)
    return np.minimum(z_lens + gap, distances.HIGHEST_REDSHIFT)


def read_lists(
    options: MapOptions, catalog: Catalog, scales: Scales | None, grid: Grid
) -> Lists | None:
    """Read the files of ``--images`` and ``--members``. Returns None if there are no images."""
    z_lens = options.z_lens
    if options.images is None or not scales or not z_lens:
        return None
    listed, family, redshifts = read_images(options.images, catalog, grid, z_lens)

    def strength(z: Array) -> Array:
        """D_ds/D_s at ``z``, relative to the galaxies' mean."""
        return distances.efficiency(z_lens, z, options.cosmology) / scales.efficiency

    images = Images(
        positions=listed.positions,
        family=family,
        strength=strength(redshifts),
        unknown_strength=strength(_redshift_in_prior(z_lens, REDSHIFT_STEPS)),
        error=None if options.image_error is None else options.image_error * ARCSEC,
    )
    members = None
    if options.members is not None:
        positions, magnitudes = read_members(options.members, catalog, grid)
        members = Members(positions, magnitudes, kiloparsec=1e-3 / scales.length)
    ids = np.array([quote(name) for name in listed.ids])  # a FITS table holds only ASCII
    return Lists(images, members, ids, redshifts, z_lens)


def describe(fit: JointFit, lists: Lists, catalog: Catalog, factor: float) -> StrongLensing:
    """Solve the lens equation for each family of images, and map the core on a fine grid.

    ``factor`` scales α, κ and γ from the galaxies' mean efficiency to the map's source plane.
    """
    state = fit.state
    grid = predictions.core_grid(state)
    wcs = sky.grid_wcs(grid, catalog.tangent_point)
    alpha, kappa, gamma = state.joint.lens(state.values).on_grid(grid)

    # The predictions scale the deflection to each family's own redshift.
    predicted = predictions.predict(state, grid, alpha)
    left_out_positions = predictions.left_out(state, grid, alpha)
    images = _image_table(state, lists, predicted, left_out_positions, grid, wcs)
    unseen = _unseen_table(lists, predicted, grid, wcs)

    alpha = factor * alpha
    kappa = factor * kappa
    gamma = factor * gamma
    magnification = 1 / jacobian_determinant(kappa, gamma)
    core = Core(kappa, magnification, alpha.real / ARCSEC, alpha.imag / ARCSEC, wcs)
    einstein_radius = predictions.einstein_radius(grid, kappa, gamma)
    return StrongLensing(images, unseen, core, _image_info(fit, lists, images, einstein_radius))


def _image_table(
    state: State,
    lists: Lists,
    predicted: predictions.Predictions,
    left_out_positions: Array,
    grid: Grid,
    wcs: WCS,
) -> Table:
    """A row for each listed image, with the lens's prediction for it, or NaN where there is none.

    ``left_out_positions`` are the predictions with each image's own family left out of the fit.
    """
    observed = lists.images.positions
    table = Table({"id": lists.ids} | place_columns(observed, grid, wcs))
    table.update(place_columns(predicted.positions, grid, wcs, "_predicted"))
    table["offset"] = abs(predicted.positions - observed) / ARCSEC
    table["offset"].unit = "arcsec"
    table["offset_left_out"] = abs(left_out_positions - observed) / ARCSEC
    table["offset_left_out"].unit = "arcsec"
    table["magnification"] = abs(predicted.magnifications)
    table["parity"] = np.sign(np.nan_to_num(predicted.magnifications)).astype(int)

    redshifts, redshift_errors = _family_redshifts(state, lists)
    table["redshift"] = redshifts[lists.images.family]
    table["redshift_error"] = redshift_errors[lists.images.family]
    table["weight"] = state.weights.trust
    table["rejected"] = state.weights.trust < REJECTED
    return table


def _unseen_table(lists: Lists, predicted: predictions.Predictions, grid: Grid, wcs: WCS) -> Table:
    """A row for each predicted image that the list lacks, with its family's first listed image."""
    # The positions are complex, so this array makes the other two complex as well.
    families, positions, magnifications = np.reshape(predicted.unseen, (-1, 3)).T
    _, first_of_family = np.unique(lists.images.family, return_index=True)
    siblings = lists.ids[first_of_family][families.real.astype(int)]
    table = Table({"sibling": siblings} | place_columns(positions, grid, wcs))
    table["magnification"] = abs(magnifications)
    table["parity"] = np.sign(magnifications.real).astype(int)
    return table


def _image_info(fit: JointFit, lists: Lists, images: Table, einstein_radius: float) -> ImageInfo:
    """The header's entries, from the table of ``images`` and an Einstein radius in arcminutes."""
    shape_factor, shape_factor_error, miscalibrated = _shape_factor(fit.state)
    info: ImageInfo = {
        "n_images": len(images),
        "n_families": lists.images.strength.size,
        "n_members": lists.members.positions.size if lists.members else 0,
        "image_error": fit.state.weights.error / ARCSEC,
        "einstein_radius": einstein_radius / ARCSEC,
        "shape_factor": shape_factor,
        "shape_factor_error": shape_factor_error,
        "shapes_disagree": miscalibrated or bool(fit.strain > STRAINED),
    }
    kept = images[~images["rejected"]]
    if np.isfinite(kept["offset"]).any():
        info["image_rms"] = _rms(kept["offset"])
    if np.isfinite(kept["offset_left_out"]).any():
        info["image_rms_left_out"] = _rms(kept["offset_left_out"])
    return info


def _shape_factor(state: State) -> tuple[float, float, bool]:
    """The shapes over what the images imply, its error, and whether it is probably not 1."""
    index = state.joint.calibration
    posterior_variance = np.sum(state.root[:, index] ** 2)
    log_factor, log_error, probability = calibration(state, posterior_variance)
    miscalibrated = probability > 0.5
    if miscalibrated:
        # The fit has then freed the factor, and its posterior is the better measurement.
        log_factor = state.values[index]
        log_error = np.sqrt(posterior_variance)
    factor = np.exp(log_factor)
    return float(factor), float(factor * log_error), miscalibrated


def _rms(offsets: Array) -> float:
    """The root mean square, ignoring NaN."""
    return float(np.sqrt(np.nanmean(np.array(offsets) ** 2)))


def _family_redshifts(state: State, lists: Lists) -> tuple[Array, Array]:
    """Each family's redshift and its 1σ error, which is 0 for a redshift that the list gives."""
    parameters = state.joint.redshifts
    steps = state.values[parameters]  # in standard deviations of the prior
    step_errors = np.linalg.norm(state.root[:, parameters], axis=0)
    low = _redshift_in_prior(lists.z_lens, steps - step_errors)
    high = _redshift_in_prior(lists.z_lens, steps + step_errors)

    unknown = lists.images.unknown
    redshifts = lists.redshifts.copy()
    redshifts[unknown] = _redshift_in_prior(lists.z_lens, steps)
    errors = np.zeros(redshifts.size)
    errors[unknown] = (high - low) / 2
    return redshifts, errors
