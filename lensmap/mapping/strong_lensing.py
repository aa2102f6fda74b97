"""From a user's lists of images and members to the fit, and from the fit to tables and planes."""

from dataclasses import dataclass
from urllib.parse import quote

import numpy as np
from astropy.table import Table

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

#: An unknown redshift exceeds the lens's by this, with a log-normal scatter of that.
TYPICAL_GAP, GAP_SCATTER = 2.0, 0.55
#: The rise in the shapes' χ² at which they disagree with the images. Agreement costs about 1 for
#: each parameter of their haloes, so a much lower limit would warn of nothing.
STRAINED = 30
#: A list is badly fitted if over this share is lost, or its median offset is over this many
#: arcseconds. Published lens models do far better on both.
TOO_MANY_LOST, WORST_ERROR = 0.25, 2.0


@dataclass(frozen=True, eq=False)
class Lists:
    """The ``images`` and any ``members`` as the fit takes them, and what else the lists say."""

    images: Images
    members: Members | None
    ids: Array
    redshifts: Array  # of each family; NaN if unknown
    z_lens: float


@dataclass(frozen=True, eq=False)
class StrongLensing:
    """What a map gains from multiple images."""

    images: Table
    unseen: Table
    core: Core
    info: ImageInfo

    @property
    def poor(self) -> bool:
        """Whether the lens fails to explain the list."""
        lost = self.images["rejected"] | ~(self.images["offset"] < 3 * WORST_ERROR)
        measured = np.median(self.images["offset"][~lost]) if not lost.all() else np.inf
        return bool(lost.mean() > TOO_MANY_LOST or measured > WORST_ERROR)


def _redshift(z_lens: float, steps: Array) -> Array:
    return np.minimum(
        z_lens + TYPICAL_GAP * np.exp(GAP_SCATTER * steps), distances.HIGHEST_REDSHIFT
    )


def read_lists(
    options: MapOptions, catalog: Catalog, scales: Scales | None, grid: Grid
) -> Lists | None:
    """The files of ``--images`` and ``--members``, if given."""
    if options.images is None or not (scales and (z_lens := options.z_lens)):
        return None
    listed, family, z = read_images(options.images, catalog, grid, z_lens)
    known, unknown = (
        distances.efficiency(z_lens, each, options.cosmology) / scales.efficiency
        for each in (z, _redshift(z_lens, REDSHIFT_STEPS))
    )
    error, members = options.image_error and options.image_error * ARCSEC, None
    if options.members is not None:
        members = Members(*read_members(options.members, catalog, grid), 1e-3 / scales.length)
    ids = np.array([quote(each) for each in listed.ids])  # a FITS table holds only ASCII
    return Lists(Images(listed.positions, family, known, unknown, error), members, ids, z, z_lens)


def describe(fit: JointFit, lists: Lists, catalog: Catalog, factor: float) -> StrongLensing:
    """Solve the lens equation, and draw the core. ``factor`` takes κ to the map's source plane."""
    images, state, grid = lists.images, fit.state, predictions.core_grid(fit.state)
    wcs = sky.grid_wcs(grid, catalog.tangent_point)
    fields = state.joint.lens(state.values).on_grid(grid)
    found = predictions.predict(state, grid, fields[0])
    alone = predictions.left_out(state, grid, fields[0])
    alpha, kappa, gamma = (factor * each for each in fields)
    magnification = 1 / jacobian_determinant(kappa, gamma)
    core = Core(kappa, magnification, alpha.real / ARCSEC, alpha.imag / ARCSEC, wcs)

    z, z_error = _redshifts(state, lists)
    first_ids = lists.ids[np.unique(images.family, return_index=True)[1]]
    table = Table({"id": lists.ids} | place_columns(images.positions, grid, wcs))
    table.update(place_columns(found.positions, grid, wcs, "_predicted"))
    table["offset"] = abs(found.positions - images.positions) / ARCSEC
    table["offset_left_out"] = abs(alone - images.positions) / ARCSEC
    table["offset"].unit = table["offset_left_out"].unit = "arcsec"
    table["magnification"] = abs(found.magnifications)
    table["parity"] = np.sign(np.nan_to_num(found.magnifications)).astype(int)
    table["redshift"], table["redshift_error"] = z[images.family], z_error[images.family]
    table["weight"], table["rejected"] = state.weights.trust, state.weights.trust < REJECTED
    family, theta, mu = np.reshape(found.unseen, (-1, 3)).T
    unseen = Table(
        {"sibling": first_ids[family.real.astype(int)]} | place_columns(theta, grid, wcs)
    )
    unseen["magnification"], unseen["parity"] = abs(mu), np.sign(mu.real).astype(int)

    index = state.joint.calibration
    variance = np.sum(state.root[:, index] ** 2)
    log, error, doubt = calibration(state, variance)
    if freed := doubt > 0.5:  # the factor was then fitted, and that is the better measure of it
        log, error = state.values[index], np.sqrt(variance)
    kept = table[~table["rejected"]]
    info: ImageInfo = {
        "n_images": len(table),
        "n_families": images.strength.size,
        "n_members": lists.members.positions.size if lists.members else 0,
        "image_error": state.weights.error / ARCSEC,
        "einstein_radius": predictions.einstein_radius(grid, kappa, gamma) / ARCSEC,
        "shape_factor": float(np.exp(log)),
        "shape_factor_error": float(np.exp(log) * error),
        "shapes_disagree": freed or bool(fit.strain > STRAINED),
    }
    if np.isfinite(kept["offset"]).any():
        info["image_rms"] = _rms(kept["offset"])
    if np.isfinite(kept["offset_left_out"]).any():
        info["image_rms_left_out"] = _rms(kept["offset_left_out"])
    return StrongLensing(table, unseen, core, info)


def _rms(offsets: Array) -> float:
    return float(np.sqrt(np.nanmean(np.array(offsets) ** 2)))


def _redshifts(state: State, lists: Lists) -> tuple[Array, Array]:
    """Each family's redshift, and its error, which is 0 for a given one."""
    part, unknown = state.joint.redshifts, lists.images.unknown
    steps, widths = state.values[part], np.linalg.norm(state.root[:, part], axis=0)
    low, middle, high = _redshift(lists.z_lens, steps + np.outer([-1, 0, 1], widths))
    z, error = lists.redshifts.copy(), np.zeros(lists.redshifts.size)
    z[unknown], error[unknown] = middle, (high - low) / 2
    return z, error
