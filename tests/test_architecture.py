"""The rules on imports that the contributing page states."""

import ast
import graphlib
import re
import sys

import pytest
from helpers import PACKAGES, ROOT

import lenscore
from lensmap.fit.solve import METHODS, Solution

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
    "lensmap.fit": CORE | {"lensmap.fit", "threadpoolctl"},
    "lensmap.catalog": CORE | {"lensmap.catalog", "astropy", "charset_normalizer"},
    "lensmap.query": QUERY | {"matplotlib"},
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


def engine_names():
    """The classes that belong to one engine, and the methods by which a user chooses one."""
    solutions = Solution.__subclasses__()
    assert len(solutions) == 3
    return {each.__name__ for each in solutions} | {"FittedMap", "JointMap", *METHODS}


def questions_about_the_engine(source):
    """The lines that name an engine, test the type of a solution's parts, or compare a method."""
    for node in ast.walk(ast.parse(source)):
        text = ast.unparse(node)
        names_one = isinstance(node, ast.Name | ast.alias) and text in engine_names()
        tests_a_type = isinstance(node, ast.Call) and re.match(
            r"(isinstance|type|hasattr|cast)\(.*\b(solution|fit|map)\b", text
        )
        compares = isinstance(node, ast.Compare) and re.search(
            r"\b(method|resolved_by|errors_by)\b", text
        )
        if names_one or tests_a_type or compares:
            yield text


@pytest.mark.parametrize(
    "source",
    [
        "from lensmap.fit.strong.solution import JointSolution",
        "sharp = isinstance(solution.fit, JointFit)",
        "sharp = options.method == 'likelihood'",
        "sharp = hasattr(solution.map, 'lens')",
    ],
)
def test_a_question_about_the_engine_is_noticed(source):
    assert list(questions_about_the_engine(source))


def test_no_code_after_solve_asks_which_engine_ran():
    after = [name for name in MODULES if inside(name, ["lensmap.mapping", "lensmap.query"])]
    after.remove("lensmap.mapping.options")  # which checks --method before anything is solved
    sources = (MODULES[name].read_text("utf-8") for name in after)
    found = [text for source in sources for text in questions_about_the_engine(source)]
    # Maps of earlier formats name only their method, so reading one derives the rest from that.
    assert found == ["info['method'] == 'likelihood'"]
