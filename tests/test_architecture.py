"""The rules on imports that the contributing page states."""

import ast
import graphlib
import sys

import pytest
from helpers import PACKAGES, ROOT

import lenscore

PHYSICS = {"numpy", "scipy", "lenscore.errors", "lenscore.physics"}
CORE = PHYSICS | {"lenscore.paper", "lenscore.experiment", "lenscore.support", "lenscore.version"}
QUERY = CORE | {"lensmap.fit", "lensmap.catalog", "lensmap.query", "astropy"}
TOOLKIT = QUERY | {"lensmap.mapping"}
MAY_IMPORT = {
    "lenscore.errors": set(),
    "lenscore.version": set(),
    "lenscore.physics": PHYSICS,
    "lenscore.paper": PHYSICS | {"lenscore.paper"},
    "lenscore.experiment": CORE,
    "lenscore.support": PHYSICS | {"matplotlib"},
    "lensmap.fit": CORE | {"lensmap.fit"},
    "lensmap.catalog": CORE | {"lensmap.catalog", "astropy"},
    "lensmap.query": QUERY | {"threadpoolctl"},
    "lensmap.mapping": TOOLKIT | {"matplotlib", "threadpoolctl"},
    "lensmap.commands": TOOLKIT | {"tqdm"},
}
FRONT_DOOR = {"lenscore", "lenscore.__main__"}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in PACKAGES
    for path in (ROOT / package).rglob("*.py")
}


def imports(module):
    """Every module that this one imports, even inside a function or only for its types."""
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield name if name in MODULES else node.module


def inside(name, packages):
    return any(f"{name}.".startswith(f"{package}.") for package in packages)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_point_down(layer):
    allowed = MAY_IMPORT[layer] | sys.stdlib_module_names
    used = {name for module in MODULES if inside(module, [layer]) for name in imports(module)}
    assert not {name for name in used if not inside(name, allowed)}


def test_every_part_of_the_core_and_the_toolkit_has_its_rule():
    unruled = {name for name in MODULES if not inside(name, [*MAY_IMPORT, "lensbook"])}
    assert unruled == FRONT_DOOR | {"lensmap"}


def test_no_import_runs_in_a_circle():
    graphlib.TopologicalSorter({module: set(imports(module)) for module in MODULES}).prepare()


def test_the_packages_check_with_errors_and_not_with_assert():
    trees = (ast.parse(path.read_text("utf-8")) for path in MODULES.values())
    assert not [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Assert)]


def test_the_supported_names_stay():
    promised = "read_catalog make_map read_map Catalog MassMap Experiment solve sweep"
    promised += " InputError DataWarning"
    assert set(promised.split()) == set(lenscore.__all__) <= set(dir(lenscore))
