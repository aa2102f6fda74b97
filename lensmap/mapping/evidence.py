"""From a user's options to the terms that join the shapes in the fit."""

from dataclasses import dataclass
from pkgutil import resolve_name

from lenscore.experiment.field import Field
from lensmap.catalog.redshifts import Sources
from lensmap.fit.evidence import sheet
from lensmap.fit.evidence.counts import kappa_from_counts
from lensmap.fit.evidence.terms import Term
from lensmap.fit.haloes.model import HaloPrior
from lensmap.fit.haloes.search import fit_model
from lensmap.mapping.options import MapOptions

#: One function for each kind of evidence. It takes a `Request`, and returns a term or None.
BUILDERS = [
    "lensmap.mapping.evidence:annulus",
    "lensmap.mapping.evidence:counts",
]


@dataclass(frozen=True, eq=False)
class Request:
    """What is to be mapped, where, and how. The cluster lies at or near ``prior.centre``."""

    options: MapOptions
    sources: Sources
    field: Field
    prior: HaloPrior


def gather(request: Request) -> tuple[Term, ...]:
    """Every term that the request calls for."""
    return tuple(term for name in BUILDERS if (term := resolve_name(name)(request)) is not None)


def annulus(request: Request) -> Term | None:
    """The mean κ of ``--annulus``, taken from the stated source plane to the galaxies' own."""
    if request.options.annulus is None:
        return None
    inner, outer, kappa = request.options.annulus
    kappa /= request.sources.to_stated_plane
    return sheet.annulus(request.field, request.prior.centre, inner, outer, kappa)


def counts(request: Request) -> Term | None:
    """The mean κ that the number of galaxies implies, behind haloes fitted to their shapes."""
    density, slope = request.options.field_density, request.options.count_slope
    if density is None or slope is None:
        return None
    galaxies, field = request.sources.galaxies, request.field
    haloes = fit_model(galaxies, field, request.prior).best.model
    return kappa_from_counts(galaxies, field, haloes, density, slope)
