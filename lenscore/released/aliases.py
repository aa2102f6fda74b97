"""The module paths of earlier releases, which still import."""

import sys
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

SETTINGS = "released.settings beyond.field physics.reconstruction"
#: Each earlier module, and those that now hold its names. The first to hold a name gives it.
ALIASES = {
    **dict.fromkeys(["doors", "methods", "world"], ""),
    **{f"methods.{n}": f"beyond.{n}" for n in ("likelihood", "minimise", "posterior", "prior")},
    **{f"methods.{n}": f"beyond.{n}" for n in ("shape_models", "sheet")},
    **{f"methods.{n}": f"replication.{n}" for n in ("experiment", "mocks", "scorecard", "studies")},
    **{f"world.{n}": f"catalog.{n}" for n in ("columns", "distances", "redshifts", "sky")},
    **{f"world.{n}": f"catalog.{n}" for n in ("tables", "text_tables")},
    **{f"world.{n}": f"mapping.{n}" for n in ("apertures", "files", "mass_map", "report")},
    "doors.book": "replication.book",
    "doors.chapter": "released.glued released.chapter replication.notebook",
    "doors.cli": "cli",
    "doors.map_command": "cli",
    "doors.parameters": "replication.parameters",
    **dict.fromkeys(["mapping.paper_methods", "methods.extrapolation"], "released.iteration"),
    **dict.fromkeys(["mapping.defaults", "methods.survey"], "released.settings"),
    **dict.fromkeys(["beyond.settings", "methods.settings"], SETTINGS),
    "beyond.halo_fit": "released.calls",
    "beyond.halo_model": "beyond.shape_models",
    "beyond.haloes": "physics.ellipsoid beyond.nfw",
    "mapping.methods": "released.calls released.settings beyond.solve",
    "methods.binned": "released.calls beyond.binned mapping.diagnosis",
    "methods.finite_field": "beyond.finite_field",
    "methods.linear": "paper.linear",
    "methods.measures": "replication.measures paper.masses paper.nonlinear",
    "methods.nonlinear": "released.calls released.iteration paper.nonlinear",
    "methods.reconstruct": "released.calls beyond.solve",
    "methods.smoothing": "released.iteration paper.distortion paper.linear",
    "physics.base": "errors physics.arrays",
    "replication.chapter": "released.chapter replication.notebook",
    "world.catalog": "catalog.reading catalog.loading catalog.options catalog.places",
    "world.lens_files": "replication.lens_files",
    "world.map_picture": "mapping.picture",
    "world.mapping": "mapping.pipeline",
    "world.mock_catalog": "replication.mocks replication.studies",
    "world.plots": "mapping.drawing replication.figures",
}

#: For a module that still exists, the one that holds the names that it has lost.
LOST = {
    "beyond.counts": "released.calls",
    "beyond.binned": "released.calls",
    "replication.experiment": "released.settings",
}


def _earlier(module: str, name: str) -> Any:
    if name.startswith("_"):  # asked for by tools that look through every module
        raise AttributeError(f"module 'lenscore.{module}' has no attribute {name!r}")
    return getattr(import_module(f"lenscore.{LOST[module]}"), name)


class _Restoring(SourceFileLoader):
    """Loads a module of today, and lets it find its `LOST` names on first use."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module)["__getattr__"] = earlier = partial(_earlier, self.name.partition(".")[2])
        if self.name == "lenscore.replication.experiment":
            module.Experiment.settings = property(lambda self: earlier("settings_of")(self))


class _Aliases(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _dot, rest = name.partition(".")
        if package == "lenscore" and rest in LOST and (spec := PathFinder.find_spec(name, path)):
            spec.loader = _Restoring(name, str(spec.origin))
            return spec
        if package != "lenscore" or rest not in ALIASES:
            return None
        return ModuleSpec(name, self, is_package=not ALIASES[rest])

    def exec_module(self, module: ModuleType) -> None:
        names = ALIASES[module.__name__.removeprefix("lenscore.")].split()
        homes = [import_module(f"lenscore.{name}") for name in names]
        for home in reversed(homes):
            vars(module).update({k: v for k, v in vars(home).items() if not k.startswith("_")})
        if module.__name__ == "lenscore.methods.reconstruct":
            vars(module)["reconstruct"] = module.first_reconstruct
        if len(homes) == 1:  # the module itself, so that setting its constants still works
            sys.modules[module.__name__] = homes[0]


def install() -> None:
    """Let the earlier paths import. They come first, lest a left-over folder hide them."""
    sys.meta_path.insert(0, _Aliases())
