"""From a catalogue to a map on the sky. The command line and Python both call `make_map`."""

import warnings
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from lenscore.errors import DataWarning
from lenscore.physics import Galaxies
from lenscore.support.progress import Progress, reporting
from lensmap.catalog.options import ReadOptions
from lensmap.fit.draws import LensDraws
from lensmap.fit.evidence.contamination import Members
from lensmap.fit.evidence.member_fit import fit_with_members
from lensmap.fit.haloes.model import HaloPrior
from lensmap.fit.haloes.model_fit import ModelFit
from lensmap.fit.haloes.search import fit_model, halo_prior
from lensmap.fit.solution import Solution
from lensmap.fit.solve import solve
from lensmap.mapping import evidence
from lensmap.mapping.checks import doubts
from lensmap.mapping.checks.linear_map import diagnose
from lensmap.mapping.inputs.boost import with_purity
from lensmap.mapping.inputs.collect import Inputs, collect_inputs
from lensmap.mapping.measure.apertures import choose_apertures
from lensmap.mapping.measure.errors import Plan, estimate_errors
from lensmap.mapping.measure.halo_masses import halo_info
from lensmap.mapping.measure.line_of_sight import LineOfSight, draw_sightlines
from lensmap.mapping.measure.multiple_images import describe_images
from lensmap.mapping.measure.peaks import find_peaks
from lensmap.mapping.options import MapOptions
from lensmap.mapping.result.assembly import Measured, assemble
from lensmap.mapping.result.mass_map import MassMap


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
    names = [option.name for option in fields(ReadOptions)]
    reading = {name: keywords.pop(name) for name in names if name in keywords}
    options = MapOptions(**keywords)
    streams = np.random.default_rng(options.seed).spawn(5)
    rotation_rng, error_rng, sight_rng, lens_rng, peak_rng = streams

    inputs = collect_inputs(catalog, reading, options)
    field = inputs.field
    scales = inputs.sources.scales
    lists = inputs.lists
    structure = _line_of_sight(inputs)
    with reporting(progress):
        checks = None
        if inputs.catalog:
            checks = diagnose(inputs.sources.galaxies, field, rng=rotation_rng)
        early_doubts = _warned(doubts.before_the_fit(inputs, checks))

        galaxies, prior, fit, members = _fit_haloes(inputs)
        solution = solve(
            galaxies,
            options.method,
            field=field,
            fit=fit,
            sheet=options.sheet_name,
            images=lists.images if lists else None,
            prior=prior,
        )

        peaks = find_peaks(solution.unpinned, checks)
        centre = complex(peaks.positions[0]) if inputs.centre is None else inputs.centre
        apertures = choose_apertures(solution, centre, inputs.radii)
        plan = Plan(options.realisations, structure, members, error_rng, peak_rng, executor)
        errors = estimate_errors(solution, apertures, peaks.positions, plan)
        haloes = halo_info(solution.fit, scales, structure, members, sight_rng)
        draws = _draws(solution, inputs, structure, members, lens_rng)
        strong = None
        if lists:
            strong = describe_images(solution.predictions, draws, lists, inputs, lens_rng)
        if lists and fit and fit.detected:
            alone = halo_info(fit, scales, structure, members, sight_rng)
            haloes |= {"m200c_shapes": alone["m200c"], "m200c_shapes_error": alone["m200c_error"]}

    measured = Measured(peaks, apertures, errors, haloes, draws, checks, strong, members)
    result = assemble(inputs, solution, measured)
    late_doubts = _warned(doubts.after_the_fit(inputs, solution, apertures, result))
    of_reading = inputs.catalog.doubts if inputs.catalog else ()
    return replace(result, doubts=(*of_reading, *early_doubts, *late_doubts))


def _fit_haloes(inputs: Inputs) -> tuple[Galaxies, HaloPrior, ModelFit | None, Members | None]:
    """The galaxies with their purity, the haloes' prior and fit, and any members that were fitted.

    The fit leaves out the images. So without shapes there is none, and the haloes are sought in
    the middle of the field.
    """
    options = inputs.options
    sources = inputs.sources
    field = inputs.field
    centre = inputs.centre
    unit = sources.scales.halo_unit if sources.scales else None
    if not inputs.catalog:
        start = field.grid.centre if centre is None else centre
        prior = HaloPrior(start, field.extent, field.smoothing, unit, centre is not None)
        return sources.galaxies, prior, None, None

    prior = halo_prior(sources.galaxies, field, centre, unit)
    if inputs.boost:
        if centre is None:  # the table's radii then count from the main halo of a first fit
            centre = fit_model(sources.galaxies, field, prior).best.model.centres[0]
        sources = replace(sources, galaxies=with_purity(sources.galaxies, centre, *inputs.boost))
    terms = evidence.gather(evidence.Request(options, sources, field, prior))
    free_sheet = options.sheet == "redshifts"
    fit_haloes = partial(fit_model, field=field, prior=prior, terms=terms, free_sheet=free_sheet)
    if options.boost is not None or options.sheet == "counts":
        return sources.galaxies, prior, fit_haloes(sources.galaxies), None
    megaparsecs = sources.scales.length if sources.scales else None
    galaxies, fit, members = fit_with_members(
        sources.galaxies, field, fit_haloes, megaparsecs, options.count_slope
    )
    return galaxies, prior, fit, members


def _line_of_sight(inputs: Inputs) -> LineOfSight | None:
    """The unrelated structure that the errors include, or None if they leave it out."""
    sources = inputs.sources
    if not (sources.scales and inputs.options.with_line_of_sight):
        return None
    behind = sources.galaxies
    if inputs.lists and not len(behind):
        images = inputs.lists.images
        strengths = images.strengths(np.zeros(images.unknown.size))
        weights = np.ones(strengths.size)
        behind = Galaxies(images.positions, 0 * images.positions, weights, strengths)
    return LineOfSight.seen_by(behind, sources.info["z_lens"], sources.scales.efficiency)


def _draws(
    solution: Solution,
    inputs: Inputs,
    structure: LineOfSight | None,
    members: Members | None,
    rng: np.random.Generator,
) -> LensDraws:
    """Draws of the lens for predictions, each seen along a line of sight of its own."""
    draws = solution.draws(rng, [cause for cause in (members, structure) if cause])
    sources = inputs.sources
    if not (structure and sources.scales):
        return draws
    images = inputs.lists.images if inputs.lists else None
    planes = sources.info["z_lens"], sources.scales.efficiency
    return replace(draws, sightlines=draw_sightlines(*planes, images, len(draws), rng))


def _warned(doubts: Iterable[str]) -> list[str]:
    """The ``doubts``, each of which is also issued as a `DataWarning` to `make_map`'s caller."""
    messages = list(doubts)
    for message in messages:
        warnings.warn(message, DataWarning, stacklevel=3)
    return messages
