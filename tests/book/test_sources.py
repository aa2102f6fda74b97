"""The committed notebooks and pages, read without running them."""

import ast
import pkgutil
import re
import symtable
from types import ModuleType

import nbformat
import papermill
import pytest
from helpers import PACKAGES, ROOT
from nbval_rules import agree

from lensbook.chapter.parameters import all_rules
from lensbook.parameter_cell import declared_parameters

NOTEBOOKS = sorted(p for p in (ROOT / "book").rglob("*.ipynb") if "checkpoint" not in p.name)
EQUATION = r"\((\d\.\d+)\)"
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


@each_notebook
def test_notebooks_carry_clean_outputs(path):
    """nbval passes a notebook whose outputs were cleared."""
    for cell in nbformat.read(path, 4).cells:
        if cell.cell_type == "code":
            assert cell.execution_count
            assert cell.outputs or not re.search(
                r"(?m)^chapter\.(show|table|say|story)", cell.source
            )
            assert all(output.get("name") != "stderr" for output in cell.outputs)
    assert not re.search(
        r'"(papermill|execution)":|[" (]/(root|tmp|home)/', path.read_text("utf-8")
    )


def test_the_contributing_page_names_only_files_that_exist():
    page = (ROOT / "CONTRIBUTING.md").read_text("utf-8")
    paths = re.findall(r"`((?:lens|tests)\w*/[\w/.]*)`", page)
    assert len(paths) > 15
    assert [path for path in paths if not (ROOT / path).exists()] == [
        "lensmap/mapping/my_evidence.py"
    ]


def listed_names():
    """The full name of everything in the Python reference."""
    page = (ROOT / "book/guide/api.md").read_text("utf-8")
    names = {f"lenscore.{name}" for name in re.findall(r"auto(?!module)\w+:: (\w+)", page)}
    for module, members in re.findall(
        r"automodule:: (\S+)\n +:members:([^:`]*?)(?=\n *[:`\n])", page
    ):
        own = vars(pkgutil.resolve_name(module))
        defined = (n for n, v in own.items() if getattr(v, "__module__", module) == module)
        names |= {module, *(f"{module}.{n}" for n in re.findall(r"\w+", members) or defined)}
    return {name for name in names if "._" not in name} | {"lenscore"}


@each_notebook
def test_notebooks_use_only_what_the_reference_lists(path):
    """Whatever a notebook imports is released with it."""
    code = "\n".join(c.source for c in nbformat.read(path, 4).cells if c.cell_type == "code")
    nodes, imported = list(ast.walk(ast.parse(code))), {}
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            imported |= {each.asname or each.name: prefix + each.name for each in node.names}
    ours = {short: full for short, full in imported.items() if full.startswith(PACKAGES)}
    modules = {s for s, full in ours.items() if isinstance(pkgutil.resolve_name(full), ModuleType)}
    attributes = (n for n in nodes if isinstance(n, ast.Attribute))
    used = {f"{ours[n.value.id]}.{n.attr}" for n in attributes if ast.unparse(n.value) in modules}
    assert ours and not {*ours.values(), *used} - listed_names()


def prose(path):
    """The Markdown of a notebook's cells and outputs."""
    for cell in nbformat.read(path, 4).cells:
        if cell.cell_type == "markdown":
            yield cell.source
        for output in cell.get("outputs", []):
            yield output.get("data", {}).get("text/markdown", "")


@each_notebook
def test_notebooks_hold_only_what_jupyterlab_can_show(path):
    for text in prose(path):
        assert not re.search(r"\{[\w:]+\}`|^:::|^```\{|^\(.+\)=$|\{text\.", text, re.M), text
        for target in re.findall(r"\]\((?!https?:)([^)#]*)", text):
            assert (path.parent / target).is_file(), target
        for target, anchor in re.findall(r"\]\(([\w./]+\.ipynb)#([^) ]+)", text):
            cell = anchor.removeprefix("cell-id=")  # the one kind that JupyterLab scrolls to
            assert cell != anchor and f'"id": "{cell}"' in (path.parent / target).read_text("utf-8")
        assert "not the default run" not in text
    for cell in nbformat.read(path, 4).cells:
        assert "globals()" not in cell.source or cell.metadata.jupyter.source_hidden
        for output in cell.get("outputs", []):
            if "image/png" in output.get("data", {}):
                assert len(output.metadata["image/png"]["alt"].split()) >= 5


def test_every_figure_has_its_caption_and_every_section_its_algorithm():
    text = "\n".join(text for path in NOTEBOOKS for text in prose(path))
    assert re.findall(r"^\*\*Fig\. (\d+)\.\*\* \S", text, re.M) == [str(n + 1) for n in range(15)]
    for path in ROOT.glob("book/[234]*.ipynb"):
        stored = path.read_text("utf-8")
        assert "Same as the library" in stored and "Differs from the library" not in stored


@each_notebook
def test_every_parameter_is_described_and_checked(path):
    described = papermill.inspect_notebook(str(path))
    (cell,) = (
        c for c in nbformat.read(path, 4).cells if "parameters" in c.metadata.get("tags", [])
    )
    assert set(described) == set(re.findall(r"^(\w+):", cell.source, re.M)) <= set(all_rules())
    assert all(entry["help"] and entry["inferred_type_name"] for entry in described.values())


@each_notebook
def test_no_notebook_rebinds_its_parameters(path):
    notebook = nbformat.read(path, 4)
    cells = (cell for cell in notebook.cells if cell.cell_type == "code")
    code = "\n".join(c.source for c in cells if "parameters" not in c.metadata.get("tags", []))
    symbols = symtable.symtable(code, path.name, "exec").get_symbols()
    bound = {each.get_name() for each in symbols if each.is_local()}
    assert not bound & declared_parameters(notebook).keys()
    assert code.count("globals()") == 1


def test_the_equation_table_is_complete_and_true():
    page = (ROOT / "book/guide/equations.md").read_text("utf-8")
    computed = set()
    for numbers, function, test in re.findall(r"^\| (.+) \| `(.+)`<br>`(.+)` \|$", page, re.M):
        docstring = pkgutil.resolve_name(f"lenscore.{function}").__doc__
        assert set(re.findall(EQUATION, numbers)) <= set(re.findall(EQUATION, docstring)), function
        file, name = test.split("::")
        assert f"def {name}(" in (ROOT / "tests/lenscore" / file).read_text("utf-8"), test
        computed |= set(re.findall(EQUATION, numbers))

    book = "".join(path.read_text("utf-8") for path in NOTEBOOKS)
    # A package's own file only indexes the equations, among them those that are definitions.
    files = (path for path in (ROOT / "lenscore").rglob("*.py") if path.name != "__init__.py")
    code = "".join(path.read_text("utf-8") for path in files)
    paper = {f"{s}.{n + 1}" for s, last in [(2, 23), (3, 12), (4, 11)] for n in range(last)}
    assert set(re.findall(r"tag\{(\d\.\d+)\}", book)) == set(re.findall(EQUATION, page)) == paper
    assert set(re.findall(EQUATION, code)) & paper <= computed


@pytest.mark.parametrize(
    ("old", "decimals"), [(0.02, 2), (0.013, 3), (0.1, 1), (1.5, 2), (30.4, 1)]
)
def test_a_fitted_number_may_change_neither_its_sign_nor_by_a_tenth(old, decimals):
    assert agree(1.02 * old, old, decimals)
    assert not any(agree(factor * old, old, decimals) for factor in (-1.5, -1, 0, 0.9, 1.1))
