"""What a lens does: the grid, local relations, the kernel, lens models and galaxies."""

from lenscore.physics.arrays import Array
from lenscore.physics.galaxies import Galaxies
from lenscore.physics.grid import Grid
from lenscore.physics.lenses import AnyLens
from lenscore.physics.reconstruction import Reconstruction

__all__ = ["AnyLens", "Array", "Galaxies", "Grid", "Reconstruction"]
