"""From galaxies to a lens. `solve` is the entry point, and the names exported here are supported.

`evidence` holds the likelihoods, `haloes` the parametric models, `pixels` the fit of a map,
`inversions` the linear operators, and `strong` the fit with multiple images.
"""

from lensmap.fit.evidence.counts import counted_area, kappa_from_counts
from lensmap.fit.evidence.shape_models import expected
from lensmap.fit.field import choose_field
from lensmap.fit.haloes.nfw import overdensity
from lensmap.fit.haloes.search import fit_model
from lensmap.fit.inversions.finite_field import neumann_solver
from lensmap.fit.solve import Solution

__all__ = [
    "Solution",
    "choose_field",
    "counted_area",
    "expected",
    "fit_model",
    "kappa_from_counts",
    "neumann_solver",
    "overdensity",
]
