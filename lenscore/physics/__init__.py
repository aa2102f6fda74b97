"""What a lens does: the grid, local relations, the kernel, lens models and galaxies."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
