"""Cluster mass maps from galaxy shapes, by the method of Seitz & Schneider (1995).

To read the method, start with `physics`, go on to `paper`, and end with `experiment`. The names
exported here are the front door to the toolkit `lensmap` and the book's machinery `lensbook`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lenscore.version import __version__ as __version__

if TYPE_CHECKING:
    from lensbook.sweeps.sweep import sweep as sweep
    from lenscore.errors import DataWarning as DataWarning
    from lenscore.errors import InputError as InputError
    from lenscore.experiment.observation import Experiment as Experiment
    from lensmap.catalog.reading import Catalog as Catalog
    from lensmap.catalog.reading import read_catalog as read_catalog
    from lensmap.fit.solve import solve as solve
    from lensmap.mapping.pipeline import make_map as make_map
    from lensmap.mapping.result.mass_map import MassMap as MassMap
    from lensmap.mapping.result.mass_map import read_map as read_map

# Loaded on first use, so that the command can catch Ctrl-C while SciPy and astropy import, and so
# that the paper's algorithms run without the other two packages.
_HOMES = {
    "read_catalog": "lensmap.catalog.reading",
    "make_map": "lensmap.mapping.pipeline",
    "read_map": "lensmap.mapping.result.mass_map",
    "solve": "lensmap.fit.solve",
    "sweep": "lensbook.sweeps.sweep",
    "Catalog": "lensmap.catalog.reading",
    "MassMap": "lensmap.mapping.result.mass_map",
    "Experiment": "lenscore.experiment.observation",
    "InputError": "lenscore.errors",
    "DataWarning": "lenscore.errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*globals(), *__all__]
