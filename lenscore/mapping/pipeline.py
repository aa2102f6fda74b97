"""From a catalogue to a map on the sky: the one road that every way in takes."""

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from lenscore.beyond.binned import linear_peak
from lenscore.beyond.halo_fit import fit_haloes
from lenscore.beyond.settings import Progress, Settings, silent
from lenscore.catalog import sky
from lenscore.catalog.reading import Catalog, read_catalog
from lenscore.catalog.redshifts import place_sources
from lenscore.errors import InputError
from lenscore.mapping import apertures, doubts, peaks
from lenscore.mapping.assembly import assemble
from lenscore.mapping.defaults import choose_settings
from lenscore.mapping.diagnosis import diagnose
from lenscore.mapping.mass_map import MassMap
from lenscore.mapping.methods import invert, with_haloes
from lenscore.mapping.options import MapOptions
from lenscore.mapping.sheet_choice import check_sheet, choose_sheet
from lenscore.mapping.uncertainty import Inversion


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

    :param catalog: A `Catalog`, or anything that `read_catalog` can read without keywords.
    :param progress: Called with a task's name and the fraction of it that is done.
    :param executor: Shares out the work on the errors. By default, a thread for each core.
    """
    options = MapOptions(**keywords)
    catalog = catalog if isinstance(catalog, Catalog) else read_catalog(catalog)
    sources = place_sources(
        catalog, options.z_lens, options.z_source, options.redshift_distribution, options.cosmology
    )
    check_sheet(options, sources)
    galaxies, (rotations, draws) = sources.galaxies, np.random.default_rng(options.seed).spawn(2)

    settings = choose_settings(galaxies, pixel=options.pixel, smoothing=options.smoothing)
    settings = replace(settings, progress=progress or silent)
    given = _given_centre(options, catalog, settings)
    checks = diagnose(galaxies, settings, rng=rotations)
    doubts.about_the_data(catalog.notes, sources, settings, checks)

    centre = linear_peak(galaxies, settings) if given is None else given
    unit = sources.scales.halo_unit if sources.scales else None
    fixed, free = given is not None, options.sheet == "redshifts"
    haloes = fit_haloes(galaxies, settings, centre, unit=unit, fixed_centre=fixed, free_sheet=free)
    settings = with_haloes(settings, haloes)
    rule, sheet = choose_sheet(options, sources, settings, centre)
    settings = replace(settings, anchor=rule(galaxies, settings, centre))

    result = invert(galaxies, options.method, settings)
    inversion = Inversion(galaxies, options.method, settings, rule, centre, haloes, result)
    candidates = peaks.candidates(checks, settings)
    measured = apertures.measure(inversion, options, candidates, draws, executor)
    doubts.about_the_map(result, settings, measured)
    return assemble(catalog, sources, options, sheet, checks, inversion, measured)


def _given_centre(options: MapOptions, catalog: Catalog, settings: Settings) -> complex | None:
    """``--centre`` on the plane of the map."""
    if options.centre is None:
        return None
    grid, (first, second) = settings.grid, options.centre
    scale = 1 if catalog.tangent_point else catalog.notes["unit"] or 1
    wcs = sky.grid_wcs(grid, catalog.tangent_point)
    column, row = wcs.wcs_world2pix(scale * first, scale * second, 0)
    if not (0 <= column <= grid.nx - 1 and 0 <= row <= grid.ny - 1):
        middle = np.array(wcs.wcs_pix2world((grid.nx - 1) / 2, (grid.ny - 1) / 2, 0)) / scale
        form = "RA and Dec in degrees" if catalog.tangent_point else "x and y as in the catalogue"
        raise InputError(
            f"--centre {first:g} {second:g} lies outside the field, whose middle is at "
            f"{middle[0]:z.6g} {middle[1]:z.6g}: give {form}"
        )
    return complex(grid.position(row, column))
