"""From the options to the rule that fixes the mass sheet."""

from lenscore.beyond import sheet as sheets
from lenscore.catalog.redshifts import Sources
from lenscore.errors import InputError
from lenscore.mapping.options import MapOptions

LEAST_SPREAD = 0.02  # of the galaxies' efficiencies, for redshifts to say anything of the sheet


def choose_sheet(options: MapOptions, sources: Sources) -> tuple[sheets.SheetRule, str]:
    """The rule that the options ask for, and its description."""
    sheet, annulus, method = options.sheet, options.annulus, options.method
    sheet = sheet or ("profile" if annulus is None else "annulus")
    if (sheet == "annulus") != (annulus is not None):
        raise InputError("--annulus INNER OUTER KAPPA goes with --sheet annulus, and no other")
    if sheet == "profile":
        return (
            sheets.outer_profile,
            "from a fitted outer profile, in the outermost 30% of the field",
        )
    if annulus is not None:
        if len(annulus) != 3 or not (0 <= annulus[0] < annulus[1] and -0.5 <= annulus[2] <= 0.9):
            raise InputError("--annulus needs 0 ≤ INNER < OUTER, and a KAPPA from −0.5 to 0.9")
        inner, outer, kappa = annulus[0], annulus[1], annulus[2] / sources.to_stated_plane
        return (
            lambda _, settings, centre: sheets.annulus(settings, centre, inner, outer, kappa),
            f"as given, in the annulus from {inner:g} to {outer:g} arcmin",
        )
    if sheet != "redshifts":
        raise InputError(f"--sheet must be profile, annulus or redshifts, not {sheet!r}")
    if method != "likelihood" or sources.galaxies.efficiency[0].std() < LEAST_SPREAD:
        raise InputError(
            "--sheet redshifts needs --method likelihood, --z-lens, and a --redshift column with "
            "a spread of values"
        )
    return sheets.from_redshifts, "from the redshifts, quoted for the outermost 30% of the field"
