"""The warnings that a map can come with."""

import warnings

import numpy as np

from lenscore.errors import DataWarning
from lenscore.experiment.field import Field
from lenscore.physics.local import jacobian_determinant
from lensmap.catalog.reading import Catalog
from lensmap.catalog.redshifts import Sources
from lensmap.fit.pixels.likelihood import NOT_CONVERGED, POOR_CORE, TWO_CORES
from lensmap.fit.solve import Solution
from lensmap.fit.strong.solution import FAR, POOR_IMAGES, JointFit
from lensmap.mapping.apertures import Measured, supported
from lensmap.mapping.diagnosis import Diagnosis, Signs
from lensmap.mapping.members import central_excess
from lensmap.mapping.strong_lensing import StrongLensing

SURE = 0.95  # the probability of a wrong centre that is reported; a lower one would flag right ones
ABOUT_THE_LIST = "check the images' families, redshifts and coordinates, and --z-lens"
ENDINGS = {
    NOT_CONVERGED: "compare with another --method",
    POOR_CORE: "the core is in doubt, as its galaxies do not fit; compare with another --method",
    TWO_CORES: "the shapes allow more than one, and the errors span them",
    POOR_IMAGES: f"do not use these masses; {ABOUT_THE_LIST}",
}


def about_the_data(catalog: Catalog, sources: Sources, field: Field, checks: Diagnosis) -> None:
    """Warn of what can be seen before the map is made."""
    better, (e1, e2) = checks.better_signs, catalog.flips
    if better.swap:  # the user's flips then pass to the other component
        flips = Signs(e1=better.e1 != e2, e2=better.e2 != e1).flags or "no flips"
        _warn(
            "the shapes fit clearly better turned by 45° or with their components exchanged, so "
            f"this map is suspect: swap the columns of --e1 and --e2, and give {flips}"
        )
    elif any(better):
        changes = ("--flip-e1", better.e1, e1), ("--flip-e2", better.e2, e2)
        steps = [f"{'drop' if given else 'add'} {flag}" for flag, wrong, given in changes if wrong]
        _warn(f"other signs fit clearly better, so this map is suspect: {' and '.join(steps)}")
    area = field.covered.sum() * field.grid.pixel**2
    if np.pi * field.smoothing**2 * len(sources.galaxies) < area:
        _warn("a smoothing circle holds less than one galaxy, which loses mass: raise --smoothing")
    if sources.info and not catalog.notes["unit"]:
        _warn("the masses assume that x and y are in arcminutes: say so, or not, with --unit")


def about_the_map(solution: Solution, measured: Measured) -> None:
    """Warn of a map that should not be trusted."""
    result, field = solution.map, solution.problem.field
    if result.status in ENDINGS:
        _warn(f"the fit ended with '{result.status}': {ENDINGS[result.status]}")
    fit, model = solution.fit, solution.fit.best.model
    moved = fit.probabilities[[not each.model.pinned for each in fit.candidates]].sum()
    offset = abs(model.haloes[0].centre - model.prior.centre)
    with_images = isinstance(fit, JointFit)  # its haloes are always free
    least = FAR / 2 if with_images else field.grid.pixel / 2
    if model.prior.fixed_centre and moved > SURE and offset > least:
        _warn(
            f"the mass is centred {offset:.2g}′ from --centre: the halo and its masses follow it, "
            "while the apertures and the profile stay where you put them; check --centre"
        )
    critical = jacobian_determinant(result.kappa, result.gamma)[field.covered].min() <= 0
    if solution.sheet == "redshifts" and not critical:
        _warn(
            "redshifts say little of the sheet of a lens with no critical curves, so the masses "
            "have wide errors: consider another --sheet"
        )
    radii = measured.radii
    outside = ~supported(solution, measured.centre, radii)
    unresolved = (radii < 2 * field.grid.pixel) & (not with_images)
    for doubt, which in {
        "reach beyond the data, and there rest on the model": outside,
        "span under two pixels, so the map hardly resolves them": unresolved,
    }.items():
        if which.any():
            listed = ", ".join(f"{radius:.4g}′" for radius in radii[which])
            _warn(f"the apertures of {listed} {doubt}: see --radii")


def about_images(strong: StrongLensing) -> None:
    """Warn of images that the fit rejects, and of shapes that disagree with the rest."""
    table, info = strong.images, strong.info
    if wrong := list(table["id"][table["rejected"]]):
        _warn(
            f"the other images do not bear out {', '.join(wrong)}, so the fit gives them almost no "
            "weight: check their identification and redshift, and any galaxy beside them"
        )
    if info["shapes_disagree"]:
        _warn(
            f"the shapes and the images disagree (the shapes are {info['shape_factor']:.2f} ± "
            f"{info['shape_factor_error']:.2f} of what the images imply), and the masses follow "
            "the images. Check the shapes' calibration, signs, --shape and redshifts; if those "
            f"are right, the masses are not: {ABOUT_THE_LIST}"
        )


def about_members(solution: Solution) -> None:
    """Warn if the galaxies crowd towards the cluster."""
    problem, centre = solution.problem, solution.fit.best.model.haloes[0].centre
    if excess := central_excess(problem.galaxies, problem.field, centre):
        _warn(
            f"the density of galaxies rises inwards, by {excess[1] - 1:.0%} within "
            f"{excess[0]:.2g}′ of the cluster. If these are its members, they lower the masses: "
            "cut them with --keep, or correct for them with --boost"
        )


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=4)
