import ast
import graphlib
import sys

import pytest
from helpers import ROOT

import lenscore

PACKAGE = ROOT / "lenscore"
NUMERICAL = {"numpy", "scipy", "errors", "physics"}
MAY_IMPORT = {
    "errors": set(),
    "options": {"errors"},
    "version": set(),
    "physics": NUMERICAL,
    "paper": NUMERICAL | {"paper"},
    "beyond": NUMERICAL | {"paper", "beyond"},
    "catalog": NUMERICAL | {"options", "catalog", "astropy"},
}
MAY_IMPORT["mapping"] = MAY_IMPORT["beyond"] | MAY_IMPORT["catalog"] | {"mapping", "version"}
MAY_IMPORT["mapping"] |= {"matplotlib", "threadpoolctl"}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imports(module):
    """Every module that this one imports, even inside a function or only for its types."""
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield name if name in MODULES else node.module


def part(name):
    return name.removeprefix("lenscore.").split(".")[0]


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_point_down(layer):
    used = {part(name) for module in MODULES if part(module) == layer for name in imports(module)}
    assert used - sys.stdlib_module_names <= MAY_IMPORT[layer]


def test_no_import_runs_in_a_circle():
    graphlib.TopologicalSorter({module: set(imports(module)) for module in MODULES}).prepare()


def test_nothing_new_leans_on_what_is_kept_for_earlier_releases():
    for module in (name for name in MODULES if part(name) not in ("lenscore", "released")):
        ours = [name for name in imports(module) if name.startswith("lenscore")]
        assert all(name in MODULES and part(name) != "released" for name in ours), module


def test_the_package_checks_with_errors_and_not_with_assert():
    trees = (ast.parse(path.read_text("utf-8")) for path in MODULES.values())
    assert not [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Assert)]


def test_the_paper_can_be_read_at_a_sitting():
    paths = (path for name, path in MODULES.items() if part(name) in ("physics", "paper"))
    assert sum(path.read_text("utf-8").count("\n") for path in paths) <= 1200


def test_the_package_does_not_grow():
    assert sum(path.read_text("utf-8").count("\n") for path in MODULES.values()) < 13_100


def test_the_supported_names_stay():
    promised = "read_catalog make_map read_map Catalog MassMap Experiment solve sweep"
    promised += " InputError DataWarning"
    assert set(promised.split()) == set(lenscore.__all__) <= set(dir(lenscore))
