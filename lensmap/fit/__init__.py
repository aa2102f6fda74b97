"""Work that came after the paper. The names offered here are the supported ones."""

from lenscore.beyond.counts import counted_area, kappa_from_counts
from lenscore.beyond.field import Field, choose_field
from lenscore.beyond.finite_field import neumann_solver
from lenscore.beyond.iteration import IterationOptions, PaperMethod
from lenscore.beyond.nfw import overdensity
from lenscore.beyond.search import fit_model
from lenscore.beyond.shape_models import expected
from lenscore.beyond.solve import Solution

__all__ = ["Field", "IterationOptions", "PaperMethod", "Solution", "choose_field", "counted_area"]
__all__ += ["expected", "fit_model", "kappa_from_counts", "neumann_solver", "overdensity"]
