"""From a catalogue to a map on the sky: the one road that every way in takes."""

from concurrent.futures import Executor
from dataclasses import fields, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from lenscore.errors import InputError
from lenscore.physics import Grid
from lenscore.support.progress import Progress, reporting
from lensmap.catalog import sky
from lensmap.catalog.options import ReadOptions
from lensmap.catalog.reading import Catalog, read_catalog
from lensmap.catalog.redshifts import place_sources
from lensmap.fit.field import choose_field
from lensmap.fit.haloes.search import fit_model, halo_prior
from lensmap.fit.solve import Solution, solve
from lensmap.fit.strong.solution import POOR_IMAGES, solve_with_images
from lensmap.mapping import apertures, doubts, evidence, members, tables, uncertainty
from lensmap.mapping.assembly import assemble
from lensmap.mapping.diagnosis import diagnose
from lensmap.mapping.halo_masses import halo_info
from lensmap.mapping.line_of_sight import LineOfSight
from lensmap.mapping.mass_map import MassMap
from lensmap.mapping.options import MapOptions
from lensmap.mapping.strong_lensing import describe, read_lists

LEAST_SPREAD = 0.02  # of the galaxies' efficiencies; with less, redshifts say nothing of the sheet


@MapOptions.as_keywords
def make_map(
    catalog: Any,
    *,
    progress: Progress | None = None,
    executor: Executor | None = None,
    **keywords: Any,
) -> MassMap:
    """Map a cluster's mass. Each keyword is the ``lenscore map`` flag of the same name.

    Bad input raises an `InputError`, and doubts about the result come as a `DataWarning`.

    :param catalog: A `Catalog`, or anything that `read_catalog` can read. In that case, its
        keywords may be given here too.
    :param progress: Called with a task's name and the fraction of it that is done.
    :param executor: Shares out the work on the errors. By default, a thread for each core.
    """
    reading = {f.name: keywords.pop(f.name) for f in fields(ReadOptions) if f.name in keywords}
    options = MapOptions(**keywords)
    if not isinstance(catalog, Catalog):
        catalog = read_catalog(catalog, **reading)
    elif reading:
        raise InputError(f"this catalogue has been read: give {', '.join(reading)} to read_catalog")
    sources = place_sources(
        catalog, options.z_lens, options.z_source, options.redshift_distribution, options.cosmology
    )
    galaxies, scales = sources.galaxies, sources.scales
    rotations, draws, sight_lines = np.random.default_rng(options.seed).spawn(3)
    if options.sheet == "redshifts" and np.std(galaxies.efficiency[0]) < LEAST_SPREAD:
        raise InputError(
            "--sheet redshifts needs --z-lens, and a --redshift column with a spread of values"
        )
    field = choose_field(galaxies, pixel=options.pixel, smoothing=options.smoothing)
    centre = _given_centre(options, catalog, field.grid)
    radii = options.radii_in_arcminutes(scales.length if scales else None)
    boost = None if options.boost is None else members.read_boost(options.boost)
    lists, structure, strong = read_lists(options, catalog, scales, field.grid), None, None
    if scales and options.with_line_of_sight:
        structure = LineOfSight.seen_by(galaxies, sources.info["z_lens"], scales.efficiency)

    with reporting(progress):
        checks = diagnose(galaxies, field, rng=rotations)
        doubts.about_the_data(catalog, sources, field, checks)
        prior = halo_prior(galaxies, field, centre, scales.halo_unit if scales else None)
        if boost:
            if centre is None:
                centre = fit_model(galaxies, field, prior).best.model.haloes[0].centre
            galaxies = members.with_purity(galaxies, centre, *boost)
            sources = replace(sources, galaxies=galaxies)
        terms = evidence.gather(evidence.Request(options, sources, field, prior))
        fit = fit_model(galaxies, field, prior, terms, free_sheet=options.sheet == "redshifts")
        solution: Solution
        if lists:
            with threadpool_limits(1):  # BLAS's threads gain little, and crawl on a busy machine
                solution = solve_with_images(galaxies, field, fit, lists.images, lists.members)
                strong = describe(solution.fit, lists, catalog, sources.to_stated_plane)
            if strong.poor:
                solution = replace(solution, map=replace(solution.map, status=POOR_IMAGES))
        else:
            sheet = options.sheet_name
            solution = solve(galaxies, options.method, field=field, fit=fit, sheet=sheet)
        errors = uncertainty.Plan(options.realisations, structure, draws, executor)
        measured = apertures.measure(solution, checks, radii, errors)
        haloes = halo_info(solution.fit, scales, structure, sight_lines)
    doubts.about_the_map(solution, measured)
    if strong:
        doubts.about_images(strong)
    located = not any(checks.better_signs)  # wrong signs put the halo anywhere
    if located and not boost and options.sheet != "counts":
        doubts.about_members(solution)
    return assemble(catalog, sources, options, checks, solution, measured, haloes, strong)


def _given_centre(options: MapOptions, catalog: Catalog, grid: Grid) -> complex | None:
    """``--centre`` on the plane of the map."""
    if options.centre is None:
        return None
    first, second = options.centre
    scale = 1 if catalog.tangent_point else catalog.notes["unit"] or 1
    wcs = sky.grid_wcs(grid, catalog.tangent_point)
    column, row = wcs.wcs_world2pix(scale * first, scale * second, 0)
    if not (0 <= column <= grid.nx - 1 and 0 <= row <= grid.ny - 1):
        middle = np.array(tables.to_world(np.array(grid.centre), grid, wcs)) / scale
        form = "RA and Dec in degrees" if catalog.tangent_point else "x and y as in the catalogue"
        raise InputError(
            f"--centre {first:g} {second:g} lies outside the field, whose middle is at "
            f"{middle[0]:z.6g} {middle[1]:z.6g}: give {form}"
        )
    return complex(grid.position(row, column))
