"""From the options to the rule that fixes the mass sheet."""

from dataclasses import replace
from functools import partial

import numpy as np

from lenscore.beyond import sheet as sheets
from lenscore.beyond.counts import from_counts
from lenscore.beyond.settings import Anchor, Settings
from lenscore.catalog.redshifts import Sources
from lenscore.errors import InputError
from lenscore.mapping.options import MapOptions

LEAST_SPREAD = 0.02  # of the galaxies' efficiencies, for redshifts to say anything of the sheet
RULES = {
    "halo": (sheets.from_haloes, "from the fitted halo, in the outermost 30% of the field"),
    "profile": (
        sheets.outer_profile,
        "from a fitted outer profile, in the outermost 30% of the field",
    ),
    "redshifts": (
        sheets.from_redshifts,
        "from the redshifts, quoted for the outermost 30% of the field",
    ),
}


def check_sheet(options: MapOptions, sources: Sources) -> None:
    """Refuse a choice that cannot work, before any time is spent."""
    annulus = options.annulus
    if annulus is not None and not (0 <= annulus[0] < annulus[1] and -0.5 <= annulus[2] <= 0.9):
        raise InputError("--annulus needs 0 ≤ INNER < OUTER, and a KAPPA from −0.5 to 0.9")
    if options.sheet == "redshifts" and np.std(sources.galaxies.efficiency[0]) < LEAST_SPREAD:
        raise InputError(
            "--sheet redshifts needs --z-lens, and a --redshift column with a spread of values"
        )


def choose_sheet(
    options: MapOptions, sources: Sources, settings: Settings, centre: complex
) -> tuple[sheets.SheetRule, str]:
    """The rule that the options ask for, and its description."""
    if options.annulus is not None:
        inner, outer, kappa = options.annulus
        anchor = sheets.annulus(settings, centre, inner, outer, kappa / sources.to_stated_plane)
        return partial(
            _held, anchor
        ), f"as given, in the annulus from {inner:g} to {outer:g} arcmin"
    if options.field_density and options.count_slope is not None:
        anchor = from_counts(sources.galaxies, settings, options.field_density, options.count_slope)
        given = f"{options.field_density:g} per arcmin2, slope {options.count_slope:g}"
        return partial(_held, anchor), f"from the counts ({given}), outside the core and masks"
    return RULES[options.sheet_name]


def _held(anchor: Anchor, _galaxies: object, settings: Settings, _centre: complex) -> Anchor:
    """An anchor that owes nothing to the shapes, on whichever haloes were fitted to them."""
    return replace(anchor, haloes=settings.haloes if settings.detected else None)
