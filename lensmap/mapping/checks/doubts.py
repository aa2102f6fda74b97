"""The warnings that a map can come with, besides those of the solution itself."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from lenscore.errors import InputError
from lenscore.experiment.field import Field
from lenscore.physics import Galaxies
from lensmap.catalog.distances import HIGHEST_REDSHIFT
from lensmap.catalog.reading import Catalog
from lensmap.catalog.redshifts.efficiencies import ONE_REDSHIFT, POINT_REDSHIFTS, Sources
from lensmap.fit.solution import Solution
from lensmap.fit.strong.solution import ABOUT_THE_LIST
from lensmap.mapping.checks.linear_map import Diagnosis, Signs
from lensmap.mapping.inputs.collect import Inputs
from lensmap.mapping.inputs.images import Lists
from lensmap.mapping.measure.apertures import Apertures
from lensmap.mapping.result.contents import Contents
from lensmap.mapping.result.summary import disagreement

#: A source is close behind the lens if it is within this share of 1 + z, which is a few times the
#: usual error of a photometric redshift. D_ds/D_s changes fastest there.
CLOSE = 0.2
MANY = 0.1  # the share of the sources that must be so close for a warning
#: A central excess of galaxies is reported if it is over this fraction of the density outside, and
#: over `SIGNIFICANT` Poisson errors. Lower limits would also report the sources' own clustering.
LEAST_EXCESS = 0.15
SIGNIFICANT = 4.0

_TRIAL_RADII = 0.05, 0.1, 0.2  # within which an excess is sought, as shares of the field's extent
_MOST_NAMED = 10  # images in one warning


def before_the_fit(inputs: Inputs, checks: Diagnosis | None) -> Iterator[str]:
    """Doubts of the lists, the signs, the smoothing, the unit and the redshifts."""
    if inputs.lists:
        yield from _about_the_lists(inputs.lists)
    catalog = inputs.catalog
    if not (catalog and checks):
        return
    sources = inputs.sources
    field = inputs.field
    if any(checks.better_signs):
        yield _advice_on_signs(checks.better_signs, catalog)
    area = field.covered.sum() * field.grid.pixel**2
    if np.pi * field.smoothing**2 * len(sources.galaxies) < area:
        yield "a smoothing circle holds less than one galaxy, which loses mass: raise --smoothing"
    if sources.info and not catalog.notes["unit"]:
        yield "the masses assume that x and y are in arcminutes: say so, or not, with --unit"
    yield from about_redshifts(catalog, sources)


def after_the_fit(
    inputs: Inputs, solution: Solution, apertures: Apertures, result: Contents
) -> Iterator[str]:
    """Doubts of the solution, the apertures, the images, cluster members and the rings."""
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
    if result.info.get("shapes_disagree"):
        yield (
            f"the shapes and the images disagree ({disagreement(result.info)}), and the masses "
            "follow the images. Check the shapes' calibration, signs, --shape and redshifts; if "
            f"those are right, the masses are not: {ABOUT_THE_LIST}"
        )
    if not result.profile:
        return

    halo_is_located = not result.info["better_signs"]  # wrong signs put it anywhere
    if halo_is_located and not inputs.boost and inputs.options.sheet != "counts":
        centre = solution.fit.best.model.centres[0]
        if excess := central_excess(inputs.sources.galaxies, inputs.field, centre):
            radius, density_ratio = excess
            yield (
                f"the density of galaxies rises inwards, by {density_ratio - 1:.0%} within "
                f"{radius:.2g}′ of the cluster. If these are its members, they lower the masses: "
                "cut them with --keep, or correct for them with --boost"
            )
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


def about_redshifts(catalog: Catalog, sources: Sources) -> Iterator[str]:
    """Doubts of a column of redshifts that is ignored, or of photometric ones taken as exact."""
    origin = sources.info.get("redshifts")
    message = ""
    if origin == ONE_REDSHIFT:
        message = _about_an_ignored_column(catalog, sources.info["z_source"])
    elif origin == POINT_REDSHIFTS:
        message = _about_photometric_redshifts(catalog, sources.info["z_lens"])
    if message:
        yield message


def _about_an_ignored_column(catalog: Catalog, z_source: float) -> str:
    """The warning that ``--z-source`` overrules a column, or "" if that changes nothing."""
    names = catalog.redshift_columns.names
    if len(names) == 1:
        try:
            z = catalog.read_redshifts()
        except InputError:  # the column could not have been used
            return ""
        known = z[(z > 0) & (z <= HIGHEST_REDSHIFT)]
        if not known.size or np.allclose(known, z_source, rtol=1e-3):
            return ""
    if not names:
        return ""
    return (
        f"--z-source puts every galaxy at z = {z_source:g}, and ignores the column "
        f"{' or '.join(map(repr, names))}: add --redshift {names[0]} to use each galaxy's own, "
        "and --z-source then only names the plane of the map"
    )


def _about_photometric_redshifts(catalog: Catalog, z_lens: float) -> str:
    """The warning that point redshifts need their errors, or "" if they seem not to."""
    columns = catalog.redshift_columns
    if not columns.names or not columns.look_photometric:
        return ""
    z = catalog.read_redshifts()
    behind = z[(z > z_lens) & (z <= HIGHEST_REDSHIFT)]
    close_share = np.mean(behind < z_lens + CLOSE * (1 + z_lens))
    if close_share < MANY:
        return ""
    return (
        f"the redshifts in {columns.names[0]!r} look photometric, and {close_share:.0%} of the "
        "sources lie close behind the lens. Taking them as exact makes the masses too low: add "
        f"--redshift-error {columns.error_name or 'COL|NUMBER'}, or give each p(z) with --pz"
    )


def central_excess(galaxies: Galaxies, field: Field, centre: complex) -> tuple[float, float] | None:
    """Look for a circle on ``centre`` in which galaxies are clearly denser than in a ring outside.

    The ring runs from 1.5 to 3 times the circle's radius. Returns the smallest such trial radius in
    arcminutes and the ratio of the densities, or None.
    """
    grid = field.grid
    counts = grid.total(grid.cells(galaxies.position), None)
    distance = np.abs(grid.points - centre)
    # Pixels at an edge of the footprint are partly empty, and would bias the density.
    interior = ndimage.binary_erosion(field.covered, iterations=2)
    for radius in field.extent * np.array(_TRIAL_RADII):
        in_circle = counts[interior & (distance < radius)]
        in_ring = counts[interior & (distance > 1.5 * radius) & (distance < 3 * radius)]
        if not in_circle.sum() or not in_ring.sum():
            continue
        density_ratio = in_circle.mean() / in_ring.mean()
        log_error = np.sqrt(1 / in_circle.sum() + 1 / in_ring.sum())
        if np.log(density_ratio) > max(np.log1p(LEAST_EXCESS), SIGNIFICANT * log_error):
            return float(radius), float(density_ratio)
    return None
