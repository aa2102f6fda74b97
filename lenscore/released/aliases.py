"""The module paths of earlier releases, which still import."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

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
    "doors.chapter": "released.chapter replication.chapter",
    "doors.cli": "cli",
    "doors.map_command": "cli",
    "doors.parameters": "replication.parameters",
    "methods.binned": "beyond.binned mapping.diagnosis",
    "methods.extrapolation": "mapping.paper_methods released.calls beyond.settings",
    "methods.finite_field": "beyond.finite_field mapping.methods released.calls",
    "methods.linear": "paper.linear",
    "methods.measures": "replication.measures paper.masses paper.nonlinear",
    "methods.nonlinear": "released.calls mapping.paper_methods paper.nonlinear",
    "methods.reconstruct": "released.calls mapping.methods",
    "methods.settings": "beyond.settings physics.reconstruction",
    "methods.smoothing": "released.calls mapping.paper_methods paper.distortion paper.linear",
    "methods.survey": "mapping.defaults",
    "physics.base": "errors physics",
    "world.catalog": "catalog.reading catalog.loading catalog.options catalog.places",
    "world.lens_files": "replication.lens_files",
    "world.map_picture": "mapping.picture",
    "world.mapping": "mapping.pipeline",
    "world.mock_catalog": "replication.mocks replication.studies",
    "world.plots": "mapping.drawing replication.figures",
}


class _Aliases(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        package, _dot, rest = name.partition(".")
        if package != "lenscore" or rest not in ALIASES:
            return None
        return ModuleSpec(name, self, is_package=not ALIASES[rest])

    def exec_module(self, module: ModuleType) -> None:
        names = ALIASES[module.__name__.removeprefix("lenscore.")].split()
        homes = [import_module(f"lenscore.{name}") for name in names]
        for home in reversed(homes):
            vars(module).update({k: v for k, v in vars(home).items() if not k.startswith("_")})
        if len(homes) == 1:  # the module itself, so that setting its constants still works
            sys.modules[module.__name__] = homes[0]


def install() -> None:
    """Let the earlier paths import. They come first, lest a left-over folder hide them."""
    sys.meta_path.insert(0, _Aliases())
