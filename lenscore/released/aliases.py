"""Let the module paths of earlier releases import, by the table in ``paths.toml``."""

import sys
import tomllib
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

_TABLE = tomllib.loads(Path(__file__).with_name("paths.toml").read_text("utf-8"))
#: The full name of each earlier module, and the modules that now hold its names.
ALIASES: dict[str, list[str]] = {f"lenscore.{path}": homes for path, homes in _TABLE.items()}
_PACKAGES = {name.rpartition(".")[0] for name in ALIASES}


def earlier_submodule(package: str, name: str) -> ModuleType:
    """The earlier module ``package.name``, for programs that reach it as an attribute."""
    if f"{package}.{name}" not in ALIASES:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return import_module(f"{package}.{name}")


class _Aliases(MetaPathFinder, Loader):
    """Finds an earlier module, and fills it with the names of its present homes."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in ALIASES:
            return None
        return ModuleSpec(name, self, is_package=name in _PACKAGES)

    def exec_module(self, module: ModuleType) -> None:
        path = module.__name__
        homes = [import_module(name) for name in ALIASES[path]]
        if path in _PACKAGES:
            vars(module)["__getattr__"] = partial(earlier_submodule, path)
        elif len(homes) == 1:
            sys.modules[path] = homes[0]  # the module itself, so that setting its constants works
            return
        for home in reversed(homes):  # so that the first home to hold a name wins
            for name, value in vars(home).items():
                # A submodule of today must not hide the earlier submodule of the same name.
                if not name.startswith("_") and f"{path}.{name}" not in ALIASES:
                    setattr(module, name, value)


def install() -> None:
    """Put the finder ahead of Python's own, so that a left-over folder cannot hide an alias."""
    sys.meta_path.insert(0, _Aliases())
