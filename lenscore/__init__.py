"""Cluster mass maps from galaxy shapes. The names exported here are the supported interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lenscore.released import aliases
from lenscore.version import __version__ as __version__

if TYPE_CHECKING:
    from lenscore.beyond.solve import solve as solve
    from lenscore.catalog.reading import Catalog as Catalog
    from lenscore.catalog.reading import read_catalog as read_catalog
    from lenscore.errors import DataWarning as DataWarning
    from lenscore.errors import InputError as InputError
    from lenscore.mapping.mass_map import MassMap as MassMap
    from lenscore.mapping.mass_map import read_map as read_map
    from lenscore.mapping.pipeline import make_map as make_map
    from lenscore.replication.experiment import Experiment as Experiment
    from lenscore.replication.sweeps.sweep import sweep as sweep

# Loaded on first use, so that the command can catch Ctrl-C while SciPy and astropy import.
_HOMES = {
    "read_catalog": "catalog.reading",
    "make_map": "mapping.pipeline",
    "read_map": "mapping.mass_map",
    "solve": "beyond.solve",
    "sweep": "replication.sweeps.sweep",
    "Catalog": "catalog.reading",
    "MassMap": "mapping.mass_map",
    "Experiment": "replication.experiment",
    "InputError": "errors",
    "DataWarning": "errors",
}
__all__ = list(_HOMES)

aliases.install()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'lenscore' has no attribute {name!r}")
    return getattr(import_module(f"lenscore.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
