"""From a catalogue to a map on the sky. The command line and Python both call `make_map`."""

from concurrent.futures import Executor
from dataclasses import fields, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from lenscore.errors import InputError
from lenscore.experiment.field import Field
from lenscore.physics import Array, Galaxies, Grid
from lenscore.support.progress import Progress, reporting
from lensmap.catalog import sky
from lensmap.catalog.lists.places import Coordinates
from lensmap.catalog.options import ReadOptions
from lensmap.catalog.reading import Catalog, read_catalog
from lensmap.catalog.redshifts import Sources, place_sources
from lensmap.fit.draws import halo_draws
from lensmap.fit.field import choose_field
from lensmap.fit.haloes.model import HaloPrior
from lensmap.fit.haloes.model_fit import ModelFit
from lensmap.fit.haloes.search import fit_model, halo_prior
from lensmap.fit.solve import Solution, solve
from lensmap.fit.strong.joint_fit import JointFit
from lensmap.fit.strong.solution import POOR_IMAGES
from lensmap.mapping import (
    apertures,
    doubts,
    evidence,
    members,
    peak_places,
    redshift_doubts,
    tables,
    uncertainty,
)
from lensmap.mapping.assembly import FromShapes, assemble
from lensmap.mapping.diagnosis import diagnose
from lensmap.mapping.fitted_lens import fitted_lens
from lensmap.mapping.halo_masses import halo_info
from lensmap.mapping.images_alone import without_shapes
from lensmap.mapping.line_of_sight import LineOfSight
from lensmap.mapping.lists import Lists, read_lists
from lensmap.mapping.mass_map import MassMap
from lensmap.mapping.options import MapOptions
from lensmap.mapping.strong_lensing import describe

#: The least standard deviation of the galaxies' efficiencies for ``--sheet redshifts``. With less,
#: the redshifts do not constrain the mass sheet.
LEAST_SPREAD = 0.02


@MapOptions.as_keywords
def make_map(
    catalog: Any = None,
    *,
    progress: Progress | None = None,
    executor: Executor | None = None,
    **keywords: Any,
) -> MassMap:
    """Map a cluster's mass. Each keyword is the ``lenscore map`` flag of the same name.

    Bad input raises an `InputError`, and doubts about the result come as a `DataWarning`.

    :param catalog: A `Catalog`, or anything that `read_catalog` can read. In that case, its
        keywords may be given here too. With ``images``, it may be left out.
    :param progress: Called with a task's name and the fraction of it that is done.
    :param executor: Shares out the work on the errors. By default, a thread for each core.
    """
    reading = _pop_read_options(keywords)
    options = MapOptions(**keywords)
    streams = np.random.default_rng(options.seed).spawn(5)
    rotation_rng, error_rng, sight_line_rng, lens_rng, peak_rng = streams

    # Read and check every input before the slow work starts.
    catalog = None if catalog is None else _as_catalog(catalog, reading)
    coordinates, sources, field = _setting(catalog, options, reading)
    scales = sources.scales
    centre = _given_centre(options, coordinates, field.grid)
    radii = options.radii_in_arcminutes(scales.length if scales else None)
    megaparsecs = scales.length if scales else None
    boost = None if options.boost is None else members.read_boost(options.boost, megaparsecs)
    lists = read_lists(options, coordinates, sources, field.grid)
    if lists:
        doubts.about_the_lists(lists)
    structure = _line_of_sight(options, sources, lists)
    rings = options.rings_in_arcminutes(megaparsecs)

    with reporting(progress):
        fit = None
        if catalog is not None:
            checks = diagnose(sources.galaxies, field, rng=rotation_rng)
            doubts.about_the_data(catalog, sources, field, checks)
            redshift_doubts.about_redshifts(catalog, sources)
        prior = _prior(sources, field, centre)
        if boost:
            sources = _with_boost(sources, field, prior, centre, boost)
        if catalog is not None:
            terms = evidence.gather(evidence.Request(options, sources, field, prior))
            fit = fit_model(sources.galaxies, field, prior, terms, options.sheet == "redshifts")
        solution = _solve(options, sources.galaxies, field, prior, fit, lists)

        strong = None
        if lists and scales and isinstance(solution.fit, JointFit):
            origin = coordinates.tangent_point
            strong = describe(solution.fit, lists, sources, scales, origin, lens_rng)
            if strong.poor:
                solution = replace(solution, map=replace(solution.map, status=POOR_IMAGES))
        draws = strong.draws if strong else halo_draws(solution.fit, lens_rng)

        unpinned = peak_places.unpinned(solution)
        if catalog is None:
            peaks = apertures.halo_peaks(solution)
            shapes = None
        else:
            peaks, ratios = apertures.find_peaks(unpinned, checks)
            shapes = FromShapes(catalog, checks, ratios, rings)
        error_plan = uncertainty.Plan(options.realisations, structure, error_rng, executor)
        measured = apertures.measure(solution, peaks, radii, error_plan)
        if unpinned is not solution:
            measured = peak_places.with_errors_of(unpinned, measured, error_plan)
        measured = peak_places.with_bootstrap_errors(unpinned, measured, peak_rng)
        if strong and isinstance(solution.fit, JointFit):
            measured = peak_places.with_image_errors(solution.fit, strong, measured)
        haloes = halo_info(solution.fit, scales, structure, sight_line_rng)
        if strong and fit and fit.detected:
            alone = halo_info(fit, scales, structure, sight_line_rng)
            haloes |= {"m200c_shapes": alone["m200c"], "m200c_shapes_error": alone["m200c_error"]}

    doubts.about_the_map(solution, measured)
    if strong:
        doubts.about_images(strong)
    halo_is_located = shapes and not any(checks.better_signs)  # wrong signs put it anywhere
    if halo_is_located and not boost and options.sheet != "counts":
        doubts.about_members(solution)
    lens = fitted_lens(draws, coordinates, sources, options, solution)
    origin = coordinates.tangent_point
    result = assemble(origin, sources, options, solution, measured, haloes, lens, shapes, strong)
    if result.profile:
        doubts.about_the_rings(result.profile)
    return result


def _setting(
    catalog: Catalog | None, options: MapOptions, reading: dict[str, Any]
) -> tuple[Coordinates, Sources, Field]:
    """The map's coordinates, sources and field: the catalogue's, or else the images'."""
    if catalog is None:
        return without_shapes(options, reading)
    sources = place_sources(
        catalog, options.z_lens, options.z_source, options.redshift_distribution, options.cosmology
    )
    _check_redshift_spread(options, sources.galaxies)
    field = choose_field(sources.galaxies, pixel=options.pixel, smoothing=options.smoothing)
    return catalog, sources, field


def _prior(sources: Sources, field: Field, centre: complex | None) -> HaloPrior:
    """The prior on the haloes. Without shapes, they are sought in the middle of the field."""
    unit = sources.scales.halo_unit if sources.scales else None
    if len(sources.galaxies):
        return halo_prior(sources.galaxies, field, centre, unit)
    start = field.grid.centre if centre is None else centre
    return HaloPrior(start, field.extent, field.smoothing, unit, fixed_centre=centre is not None)


def _solve(
    options: MapOptions,
    galaxies: Galaxies,
    field: Field,
    prior: HaloPrior,
    fit: ModelFit | None,
    lists: Lists | None,
) -> Solution:
    images = lists.images if lists else None
    # On the images' matrices, BLAS's threads gain little, and crawl on a busy machine.
    with threadpool_limits(1 if images else None):
        return solve(
            galaxies,
            options.method,
            field=field,
            fit=fit,
            sheet=options.sheet_name,
            images=images,
            prior=prior,
        )


def _pop_read_options(keywords: dict[str, Any]) -> dict[str, Any]:
    """Remove the keywords of `read_catalog` from ``keywords``, and return them."""
    names = [option.name for option in fields(ReadOptions)]
    return {name: keywords.pop(name) for name in names if name in keywords}


def _as_catalog(catalog: Any, reading: dict[str, Any]) -> Catalog:
    """Read the catalogue with the keywords in ``reading``, unless it is already a `Catalog`."""
    if not isinstance(catalog, Catalog):
        return read_catalog(catalog, **reading)
    if reading:
        raise InputError(f"this catalogue has been read: give {', '.join(reading)} to read_catalog")
    return catalog


def _check_redshift_spread(options: MapOptions, galaxies: Galaxies) -> None:
    """Refuse ``--sheet redshifts`` if the galaxies' efficiencies are too alike to fix the sheet."""
    if options.sheet == "redshifts" and np.std(galaxies.efficiency.mean(axis=0)) < LEAST_SPREAD:
        raise InputError(
            "--sheet redshifts needs --z-lens, and a --redshift column with a spread of values"
        )


def _given_centre(options: MapOptions, coordinates: Coordinates, grid: Grid) -> complex | None:
    """``--centre`` as a position on the map, x + iy in arcminutes, or None if it is not given."""
    if options.centre is None:
        return None
    first, second = options.centre
    # World coordinates are degrees on the sky, and otherwise arcminutes.
    if coordinates.tangent_point:
        to_world_unit = 1.0
        form = "RA and Dec in degrees"
    else:
        to_world_unit = coordinates.unit or 1.0
        form = "x and y as in the catalogue"
    wcs = sky.grid_wcs(grid, coordinates.tangent_point)
    column, row = wcs.wcs_world2pix(to_world_unit * first, to_world_unit * second, 0)
    if not (0 <= column <= grid.nx - 1 and 0 <= row <= grid.ny - 1):
        middle = np.array(tables.to_world(np.array(grid.centre), grid, wcs)) / to_world_unit
        raise InputError(
            f"--centre {first:g} {second:g} lies outside the field, whose middle is at "
            f"{middle[0]:z.6g} {middle[1]:z.6g}: give {form}"
        )
    return complex(grid.position(row, column))


def _line_of_sight(
    options: MapOptions, sources: Sources, lists: Lists | None
) -> LineOfSight | None:
    """The unrelated structure that the errors include, or None if they leave it out."""
    if not (sources.scales and options.with_line_of_sight):
        return None
    behind = sources.galaxies
    if lists and not len(behind):
        images = lists.images
        strengths = images.strengths(np.zeros(images.unknown.size))
        behind = Galaxies(
            images.positions, 0 * images.positions, np.ones(strengths.size), strengths
        )
    return LineOfSight.seen_by(behind, sources.info["z_lens"], sources.scales.efficiency)


def _with_boost(
    sources: Sources,
    field: Field,
    prior: HaloPrior,
    centre: complex | None,
    boost: tuple[Array, Array],
) -> Sources:
    """The sources, with the purity that the table of ``--boost`` gives each galaxy.

    Without a ``centre``, the table's radii count from the main halo of a preliminary fit.
    """
    if centre is None:
        centre = fit_model(sources.galaxies, field, prior).best.model.haloes[0].centre
    return replace(sources, galaxies=members.with_purity(sources.galaxies, centre, *boost))
