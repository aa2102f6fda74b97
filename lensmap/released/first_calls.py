"""The one function whose default differs between the first release and the second."""

from typing import Any

from lenscore.physics import Galaxies, Reconstruction
from lensmap.fit.evidence.sheet import outer_profile
from lensmap.released import calls


def reconstruct(
    galaxies: Galaxies, method: str = "likelihood", settings: Any = None, rule: Any = outer_profile
) -> Reconstruction:
    """`calls.reconstruct`, with the mass sheet from the outer profile by default."""
    return calls.reconstruct(galaxies, method, settings, rule)
