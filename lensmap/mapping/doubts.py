"""The warnings that a map can come with."""

import warnings

import numpy as np
from astropy.table import Table

from lenscore.errors import DataWarning
from lenscore.experiment.field import Field
from lenscore.physics import Array
from lenscore.physics.local import jacobian_determinant
from lensmap.catalog.reading import Catalog
from lensmap.catalog.redshifts import Sources
from lensmap.fit.pixels.likelihood import NOT_CONVERGED, POOR_CORE, TWO_CORES
from lensmap.fit.solve import Solution
from lensmap.fit.strong.joint_fit import JointFit
from lensmap.fit.strong.solution import POOR_IMAGES
from lensmap.mapping.apertures import Measured, supported
from lensmap.mapping.diagnosis import Diagnosis, Signs
from lensmap.mapping.lists import Lists
from lensmap.mapping.members import central_excess
from lensmap.mapping.report import disagreement
from lensmap.mapping.strong_lensing import StrongLensing

#: The probability above which ``--centre`` is reported as wrong. A lower limit would also flag
#: correct centres.
SURE = 0.95
OFF_CENTRE = 0.5  # arcminutes: the least offset that is reported for a fit to multiple images
_MOST_NAMED = 10  # images in one warning
ABOUT_THE_LIST = "check the images' families, redshifts and coordinates, and --z-lens"
ENDINGS = {
    NOT_CONVERGED: "compare with another --method",
    POOR_CORE: "the core is in doubt, as its galaxies do not fit; compare with another --method",
    TWO_CORES: "the shapes allow more than one, and the errors span them",
    POOR_IMAGES: f"do not use these masses; {ABOUT_THE_LIST}",
}


def about_the_data(catalog: Catalog, sources: Sources, field: Field, checks: Diagnosis) -> None:
    """Warn of what shows before the fit: wrong signs, too little smoothing, or an assumed unit."""
    if any(checks.better_signs):
        _warn(_advice_on_signs(checks.better_signs, catalog))
    area = field.covered.sum() * field.grid.pixel**2
    if np.pi * field.smoothing**2 * len(sources.galaxies) < area:
        _warn("a smoothing circle holds less than one galaxy, which loses mass: raise --smoothing")
    if sources.info and not catalog.notes["unit"]:
        _warn("the masses assume that x and y are in arcminutes: say so, or not, with --unit")


def _advice_on_signs(better: Signs, catalog: Catalog) -> str:
    """How to reach the ``better`` signs, allowing for the flips that the user already gave."""
    flipped_e1, flipped_e2 = catalog.flips
    if better.swap:
        # Once the columns are swapped, each of the user's flips belongs to the other component.
        needed = Signs(e1=better.e1 != flipped_e2, e2=better.e2 != flipped_e1)
        flips = needed.flags or "no flips"
        return (
            "the shapes fit clearly better turned by 45° or with their components exchanged, so "
            f"this map is suspect: swap the columns of --e1 and --e2, and give {flips}"
        )
    steps = []
    if better.e1:
        steps.append("drop --flip-e1" if flipped_e1 else "add --flip-e1")
    if better.e2:
        steps.append("drop --flip-e2" if flipped_e2 else "add --flip-e2")
    return f"other signs fit clearly better, so this map is suspect: {' and '.join(steps)}"


def about_the_map(solution: Solution, measured: Measured) -> None:
    """Warn of a fit that ended badly, a wrong centre, a loose mass sheet, or doubtful apertures."""
    result = solution.map
    field = solution.problem.field
    if result.status in ENDINGS:
        _warn(f"the fit ended with '{result.status}': {ENDINGS[result.status]}")

    offset = miscentring(solution)
    if offset is not None:
        _warn(
            f"the mass is centred {offset:.2g}′ from --centre: the halo and its masses follow it, "
            "while the apertures and the profile stay where you put them; check --centre"
        )

    determinant = jacobian_determinant(result.kappa, result.gamma)
    has_critical_curves = determinant[field.covered].min() <= 0
    if solution.sheet == "redshifts" and not has_critical_curves:
        _warn(
            "redshifts say little of the sheet of a lens with no critical curves, so the masses "
            "have wide errors: consider another --sheet"
        )

    radii = measured.radii
    unsupported = radii[~supported(solution, measured.centre, radii)]
    if unsupported.size:
        _warn(_about_apertures(unsupported, "reach beyond the data, and there rest on the model"))
    unresolved = radii[radii < 2 * field.grid.pixel]
    if unresolved.size and not isinstance(solution.fit, JointFit):
        _warn(
            _about_apertures(unresolved, "span under two pixels, so the map hardly resolves them")
        )


def miscentring(solution: Solution) -> float | None:
    """The main halo's distance from ``--centre`` in arcminutes, if that is clearly wrong."""
    fit = solution.fit
    model = fit.best.model
    if not model.prior.fixed_centre:
        return None
    is_free = [not candidate.model.pinned for candidate in fit.candidates]
    probability_off_centre = fit.probabilities[is_free].sum()
    offset = abs(model.haloes[0].centre - model.prior.centre)
    # A fit to multiple images never pins its haloes, so there only a large offset counts.
    with_images = isinstance(fit, JointFit)
    least_offset = OFF_CENTRE if with_images else solution.problem.field.grid.pixel / 2
    if probability_off_centre > SURE and offset > least_offset:
        return offset
    return None


def _about_apertures(radii: Array, doubt: str) -> str:
    """The message that the apertures with these ``radii`` share a ``doubt``."""
    listed = ", ".join(f"{radius:.4g}′" for radius in radii)
    return f"the apertures of {listed} {doubt}: see --radii"


def about_the_rings(profile: Table) -> None:
    """Warn of any rings of ``--rings`` that hold no galaxy."""
    empty = profile[profile["n_galaxies"] == 0]
    if len(empty):
        listed = ", ".join(f"{row['radius_min']:.4g}′ to {row['radius_max']:.4g}′" for row in empty)
        _warn(f"the rings from {listed} hold no galaxy, so their values are NaN: see --rings")


def about_the_lists(lists: Lists) -> None:
    """Warn of lone images, and of a list that marks no families and may hold several."""
    lone_ids = list(lists.lone.ids)
    if lone_ids:
        named = ", ".join(lone_ids[:_MOST_NAMED]) + (", …" if lone_ids[_MOST_NAMED:] else "")
        _warn(
            f"images with no counter-image in the list: {len(lone_ids)} ({named}). They are left "
            "out of the fit, and only get a magnification; if that is wrong, check their ids"
        )
    count = lists.ids.size
    # Two families need four images, and seldom share a known redshift with fewer than six.
    may_be_several = count >= (4 if np.isnan(lists.redshifts).any() else 6)
    if not lists.marked and may_be_several:
        _warn(f"the list marks no families, so its {count} images are taken as one: give them ids")


def about_images(strong: StrongLensing) -> None:
    """Warn of images that the fit rejects, and of shapes that disagree with the images."""
    rejected = list(strong.images["id"][strong.images["rejected"]])
    if rejected:
        _warn(
            f"the other images do not bear out {', '.join(rejected)}, so the fit gives them almost "
            "no weight: check their identification and redshift, and any galaxy beside them"
        )
    info = strong.info
    if info.get("shapes_disagree"):
        _warn(
            f"the shapes and the images disagree ({disagreement(info)}), and the masses follow the "
            "images. Check the shapes' calibration, signs, --shape and redshifts; if those are "
            f"right, the masses are not: {ABOUT_THE_LIST}"
        )


def about_members(solution: Solution) -> None:
    """Warn if the galaxies crowd towards the main halo, as cluster members among them would."""
    problem = solution.problem
    centre = solution.fit.best.model.haloes[0].centre
    excess = central_excess(problem.galaxies, problem.field, centre)
    if excess:
        radius, density_ratio = excess
        _warn(
            f"the density of galaxies rises inwards, by {density_ratio - 1:.0%} within "
            f"{radius:.2g}′ of the cluster. If these are its members, they lower the masses: "
            "cut them with --keep, or correct for them with --boost"
        )


def _warn(message: str) -> None:
    """Issue a `DataWarning` that points at the caller of `make_map`.

    The stack level is right only for a call from a function that `make_map` calls directly.
    """
    warnings.warn(message, DataWarning, stacklevel=4)
