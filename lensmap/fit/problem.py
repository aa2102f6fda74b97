"""What a method is given to make a map from."""

from dataclasses import dataclass

from lenscore.experiment.field import Field
from lenscore.experiment.method import IterationOptions, PaperMethod
from lenscore.physics import Galaxies
from lensmap.fit.evidence.terms import MeanKappa, Term
from lensmap.fit.haloes.halo_sum import HaloSum


@dataclass(frozen=True, eq=False)
class Problem:
    """The input of a mapping method: the ``galaxies`` on their ``field``, and what else is known.

    :param level: The mean κ in some region, which fixes the mass sheet.
    :param model: The fitted haloes, or None if the map is to be made without them.
    :param terms: Any further terms of the likelihood, besides the shapes and the ``level``.
    :param iteration: The constants of the paper's methods.
    """

    galaxies: Galaxies
    field: Field
    level: MeanKappa
    model: HaloSum | None = None
    terms: tuple[Term, ...] = ()
    iteration: IterationOptions = IterationOptions()

    @property
    def paper(self) -> PaperMethod:
        """The paper's reconstruction methods, set up for this field and these constants."""
        return PaperMethod(self.field, self.iteration)
