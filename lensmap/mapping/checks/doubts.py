"""The warnings that a map can come with, besides those of the solution itself."""

from collections.abc import Iterator

import numpy as np

from lenscore.errors import InputError
from lensmap.catalog.reading import Catalog
from lensmap.fit.solution import Solution
from lensmap.fit.strong.solution import ABOUT_THE_LIST
from lensmap.mapping.checks.linear_map import Diagnosis, Signs
from lensmap.mapping.inputs.collect import Inputs
from lensmap.mapping.inputs.images import Lists
from lensmap.mapping.measure.apertures import Apertures
from lensmap.mapping.result.contents import Contents
from lensmap.mapping.result.summary import disagreement

_MOST_NAMED = 10  # images in one warning


def before_the_fit(inputs: Inputs, checks: Diagnosis | None) -> Iterator[str]:
    """Doubts of the lists, the signs, the smoothing and the unit. Wrong signs usually stop it."""
    if inputs.lists:
        yield from _about_the_lists(inputs.lists)
    catalog = inputs.catalog
    if not (catalog and checks):
        return
    sources = inputs.sources
    field = inputs.field
    if any(checks.better_signs):
        finding, remedy = _advice_on_signs(checks.better_signs, catalog)
        if not inputs.options.allows_wrong_signs:
            raise InputError(f"{finding}: {remedy}; or add --keep-signs to map them as they are")
        yield f"{finding}, so this map is suspect: {remedy}"
    area = field.covered.sum() * field.grid.pixel**2
    if np.pi * field.smoothing**2 * len(sources.galaxies) < area:
        yield "a smoothing circle holds less than one galaxy, which loses mass: raise --smoothing"
    if sources.info and not catalog.notes["unit"]:
        yield "the masses assume that x and y are in arcminutes: say so, or not, with --unit"


def after_the_fit(
    inputs: Inputs, solution: Solution, apertures: Apertures, result: Contents
) -> Iterator[str]:
    """Doubts of the solution, the apertures, the images and the rings."""
    yield from solution.doubts
    radii = apertures.radii
    doubted = {
        "reach beyond the data, and there rest on the model": ~apertures.supported(solution),
        "span under two pixels, so the map hardly resolves them": radii < solution.finest_radius,
    }
    for doubt, chosen in doubted.items():
        if chosen.any():
            listed = ", ".join(f"{radius:.4g}′" for radius in radii[chosen])
            yield f"the apertures of {listed} {doubt}: see --radii"

    if result.images is not None and result.images["rejected"].any():
        rejected = ", ".join(result.images["id"][result.images["rejected"]])
        yield (
            f"the other images do not bear out {rejected}, so the fit gives them almost no "
            "weight: check their identification and redshift, and any galaxy beside them"
        )
    if result.unreproduced and not result.is_poor_fit:
        yield (
            f"the families of {', '.join(result.unreproduced)} are not reproduced, so they get no "
            "magnification or delay: the lens lacks an image near one of theirs. Remove any wrong "
            "image, or add the galaxy beside it to --members"
        )
    if result.info.get("shapes_disagree"):
        yield (
            f"the shapes and the images disagree ({disagreement(result.info)}), and the masses "
            "follow the images. Check the shapes' calibration, signs, --shape and redshifts; if "
            f"those are right, the masses are not: {ABOUT_THE_LIST}"
        )
    if not result.profile:
        return
    empty = result.profile[result.profile["n_galaxies"] == 0]
    if len(empty):
        listed = ", ".join(f"{row['radius_min']:.4g}′ to {row['radius_max']:.4g}′" for row in empty)
        yield f"the rings from {listed} hold no galaxy, so their values are NaN: see --rings"


def _about_the_lists(lists: Lists) -> Iterator[str]:
    """Doubts of lone images, and of a list that marks no families and may hold several."""
    lone_ids = list(lists.lone.ids)
    if lone_ids:
        named = ", ".join(lone_ids[:_MOST_NAMED]) + (", …" if lone_ids[_MOST_NAMED:] else "")
        yield (
            f"images with no counter-image in the list: {len(lone_ids)} ({named}). They are left "
            "out of the fit, and only get a magnification; if that is wrong, check their ids"
        )
    count = lists.ids.size
    # Two families need four images, and seldom share a known redshift with fewer than six.
    may_be_several = count >= (4 if np.isnan(lists.redshifts).any() else 6)
    if not lists.marked and may_be_several:
        yield f"the list marks no families, so its {count} images are taken as one: give them ids"


def _advice_on_signs(better: Signs, catalog: Catalog) -> tuple[str, str]:
    """What is wrong, and how to reach the ``better`` signs from the flips that the user gave."""
    flipped_e1, flipped_e2 = catalog.flips
    if better.swap:
        # Once the columns are swapped, each of the user's flips belongs to the other component.
        needed = Signs(e1=better.e1 != flipped_e2, e2=better.e2 != flipped_e1)
        flips = needed.flags or "no flips"
        return (
            "the shapes fit clearly better turned by 45° or with their components exchanged",
            f"swap the columns of --e1 and --e2, and give {flips}",
        )
    steps = []
    if better.e1:
        steps.append("drop --flip-e1" if flipped_e1 else "add --flip-e1")
    if better.e2:
        steps.append("drop --flip-e2" if flipped_e2 else "add --flip-e2")
    return "other signs of the shapes fit clearly better", " and ".join(steps)
