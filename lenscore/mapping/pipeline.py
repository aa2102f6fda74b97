"""From a catalogue to a map on the sky: the one road that every way in takes."""

from dataclasses import replace
from typing import Any

import numpy as np

from lenscore.beyond.binned import linear_peak
from lenscore.beyond.settings import Progress, silent
from lenscore.catalog.reading import Catalog, read_catalog
from lenscore.catalog.redshifts import place_sources
from lenscore.mapping import doubts
from lenscore.mapping.apertures import weigh
from lenscore.mapping.assembly import assemble
from lenscore.mapping.defaults import choose_settings
from lenscore.mapping.diagnosis import diagnose
from lenscore.mapping.mass_map import MassMap
from lenscore.mapping.methods import invert
from lenscore.mapping.options import MapOptions
from lenscore.mapping.sheet_choice import choose_sheet


@MapOptions.as_keywords
def make_map(catalog: Any, *, progress: Progress | None = None, **keywords: Any) -> MassMap:
    """Map a cluster's mass. Each keyword is the ``lenscore map`` flag of the same name.

    Bad input raises an `InputError`, and doubts about the result come as a `DataWarning`.

    :param catalog: A `Catalog`, or anything that `read_catalog` can read without keywords.
    :param progress: Called with a task's name and the fraction of it that is done.
    """
    options = MapOptions(**keywords)
    catalog = catalog if isinstance(catalog, Catalog) else read_catalog(catalog)
    sources = place_sources(
        catalog, options.z_lens, options.z_source, options.redshift_distribution
    )
    galaxies, (rule, sheet) = sources.galaxies, choose_sheet(options, sources)
    rotations, weights = np.random.default_rng(options.seed).spawn(2)

    settings = choose_settings(galaxies, pixel=options.pixel, smoothing=options.smoothing)
    centre = linear_peak(galaxies, settings)
    anchor = rule(galaxies, settings, centre)
    settings = replace(settings, anchor=anchor, progress=progress or silent)
    checks = diagnose(galaxies, settings, rng=rotations)
    doubts.about_the_data(catalog.notes, sources, settings, checks)

    result = invert(galaxies, options.method, settings)
    doubts.about_the_fit(result, settings)

    masses = weigh(galaxies, options, settings, (rule, centre), result, weights)
    return assemble(catalog, sources, options, settings, sheet, checks, result, masses)
