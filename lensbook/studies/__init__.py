"""Measurements on ensembles of mock catalogues.

The names offered here need only `lenscore`. `regimes` and `sheet` also use the fits of `lensmap`.
"""

from lensbook.studies.core import core_errors
from lensbook.studies.paper import (
    columns,
    edge_artefact,
    linear_and_nonlinear,
    main_results,
    noise,
    rectangle,
)
from lenscore.experiment.measures import rms

__all__ = [
    "columns",
    "core_errors",
    "edge_artefact",
    "linear_and_nonlinear",
    "main_results",
    "noise",
    "rectangle",
    "rms",
]
