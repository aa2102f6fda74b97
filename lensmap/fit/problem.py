"""What a method is given to make a map from, and the ways in which it can end."""

from dataclasses import dataclass

from lenscore.errors import InputError
from lenscore.experiment.field import Field
from lenscore.experiment.method import IterationOptions, PaperMethod
from lenscore.physics import Galaxies
from lensmap.fit.evidence.sheet import outer_profile, outskirts_of
from lensmap.fit.evidence.terms import MeanKappa, Term
from lensmap.fit.haloes.halo_sum import HaloSum

# How a fit can end.
CONVERGED = "converged"
NOT_CONVERGED = "not converged"
POOR_CORE = "poor fit in the core"
TWO_CORES = "core in doubt"
POOR_IMAGES = "poor fit of the images"


@dataclass(frozen=True, eq=False)
class Problem:
    """The input of a mapping method: the ``galaxies`` on their ``field``, and what else is known.

    :param level: The mean κ in some region, which fixes the mass sheet.
    :param model: The fitted haloes, or None if the map is to be made without them.
    :param terms: Any further terms of the likelihood, besides the shapes and the ``level``.
    :param iteration: The constants of the paper's methods.
    :param fitted: How many of the ``model``'s parameters the galaxies have measured.
    """

    galaxies: Galaxies
    field: Field
    level: MeanKappa
    model: HaloSum | None = None
    terms: tuple[Term, ...] = ()
    iteration: IterationOptions = IterationOptions()
    fitted: float = 0.0

    @property
    def paper(self) -> PaperMethod:
        """The paper's reconstruction methods, set up for this field and these constants."""
        return PaperMethod(self.field, self.iteration)


def pose(
    galaxies: Galaxies,
    field: Field,
    centre: complex,
    haloes: HaloSum,
    terms: tuple[Term, ...],
    sheet: str,
    iteration: IterationOptions,
) -> Problem:
    """The `Problem` for a method, with the mass sheet fixed by the rule named ``sheet``.

    A measured mean κ among the ``terms`` comes before any rule. The rule "profile" is independent
    of the fitted haloes, so the method is not given them.
    """
    measured = [term for term in terms if isinstance(term, MeanKappa)]
    if measured:
        level = measured[0]
    elif sheet == "profile":
        level = outer_profile(galaxies, field, centre)
    elif sheet in ("annulus", "counts"):
        raise InputError(f"the sheet {sheet!r} needs its data: use make_map")
    else:
        origin = "from the fitted halo, in" if sheet == "halo" else "from the redshifts, quoted for"
        level = outskirts_of(haloes, field, centre, origin)
    other_terms = tuple(term for term in terms if term is not level)
    model = None if sheet == "profile" else haloes
    return Problem(galaxies, field, level, model, other_terms, iteration)
