"""The paper's numerical experiment: mock galaxies behind a known lens, and its method run on them.

`observation` makes the mocks, `field` holds the grid and the smoothing, `method` chains the steps
of `lenscore.paper`, and `measures` compares a map with the truth.
"""

from lenscore.experiment.field import Field
from lenscore.experiment.method import IterationOptions, PaperMethod

__all__ = ["Field", "IterationOptions", "PaperMethod"]
