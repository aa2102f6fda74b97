"""Turn a user's options into the likelihood terms that are fitted together with the shapes."""

from dataclasses import dataclass
from pkgutil import resolve_name

from lenscore.experiment.field import Field
from lensmap.catalog.redshifts.efficiencies import Sources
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
    """The inputs from which a term is built. The cluster lies at or near ``prior.centre``."""

    options: MapOptions
    sources: Sources
    field: Field
    prior: HaloPrior


def gather(request: Request) -> tuple[Term, ...]:
    """Call each of the `BUILDERS`, and return the terms of those that apply to the request."""
    terms = []
    for name in BUILDERS:
        builder = resolve_name(name)
        term = builder(request)
        if term is not None:
            terms.append(term)
    return tuple(terms)


def annulus(request: Request) -> Term | None:
    """The term for the mean κ of ``--annulus``, or None without that option.

    The user's κ refers to the stated source plane, and is scaled to the galaxies' mean efficiency.
    """
    if request.options.annulus is None:
        return None
    inner, outer, stated_kappa = request.options.annulus
    kappa = stated_kappa / request.sources.to_stated_plane
    return sheet.annulus(request.field, request.prior.centre, inner, outer, kappa)


def counts(request: Request) -> Term | None:
    """The term for the mean κ that the number of galaxies implies, or None without its options.

    The magnification of the counts is modelled with haloes fitted to the shapes alone.
    """
    density = request.options.field_density
    slope = request.options.count_slope
    if density is None or slope is None:
        return None
    galaxies = request.sources.galaxies
    haloes = fit_model(galaxies, request.field, request.prior).best.model
    return kappa_from_counts(galaxies, request.field, haloes, density, slope)
