"""What a method is given to make a map from."""

from dataclasses import dataclass

from lenscore.experiment.field import Field
from lenscore.experiment.method import IterationOptions, PaperMethod
from lenscore.physics import Galaxies
from lensmap.fit.evidence.terms import MeanKappa, Term
from lensmap.fit.haloes.halo_sum import HaloSum


@dataclass(frozen=True, eq=False)
class Problem:
    """Galaxies on their field, the ``level`` that fixes the sheet, and any further ``terms``.

    ``model`` holds the fitted haloes, or is None if the map is to be made without them.
    """

    galaxies: Galaxies
    field: Field
    level: MeanKappa
    model: HaloSum | None = None
    terms: tuple[Term, ...] = ()
    iteration: IterationOptions = IterationOptions()

    @property
    def paper(self) -> PaperMethod:
        """The paper's steps on this field."""
        return PaperMethod(self.field, self.iteration)
