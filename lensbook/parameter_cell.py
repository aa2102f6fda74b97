"""Read a notebook's parameters as Python does. papermill misses any line with a second "="."""

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from IPython.core.inputtransformer2 import TransformerManager

from lenscore.errors import InputError

if TYPE_CHECKING:  # it takes seconds to import, and every notebook imports this module
    from nbformat import NotebookNode


@dataclass(frozen=True)
class Declared:
    """A parameter's ``annotation`` (or ""), and the literal ``texts`` in its default."""

    annotation: str
    texts: tuple[str, ...]


def declared_parameters(notebook: "NotebookNode") -> dict[str, Declared]:
    """Each variable that the first cell tagged "parameters" assigns, by its name."""
    tagged = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", []))
    return _declared_in(next((cell.source for cell in tagged), ""))


def declared_values(namespace: dict[str, Any]) -> dict[str, Any]:
    """The parameters among a running notebook's variables, which may include a reader's own.

    A kernel is not told its cells' tags, so the parameters cell is known by its ``output_dir``.
    """
    for source in reversed(namespace.get("_ih", [])):  # IPython's list of the cells that have run
        if re.search(r"^output_dir *:", source, re.MULTILINE):
            names = _declared_in(source)
            break
    else:  # no such list is kept under nbval, or in a script
        annotated = namespace.get("__annotations__", {})
        names = annotated if "output_dir" in annotated else namespace
    return {name: namespace[name] for name in names if name in namespace}


def _declared_in(source: str) -> dict[str, Declared]:
    """Each variable that a cell's ``source`` assigns, by its name."""
    python = TransformerManager().transform_cell(source)  # a magic becomes a function call
    try:
        tree = ast.parse(python)
    except SyntaxError as error:
        reason = f"{error.msg} in line {error.lineno}"
        raise InputError(f"the cell tagged 'parameters' is not valid Python: {reason}") from None

    lines = python.split("\n")
    declared: dict[str, Declared] = {}
    for assignment in _assignments(tree):
        parameter = Declared(_annotation(assignment, lines), _texts(assignment.value))
        declared |= dict.fromkeys(_assigned_names(assignment), parameter)
    return declared


def _assignments(node: ast.AST) -> Iterator[ast.Assign | ast.AnnAssign]:
    """The assignments under ``node``, other than those in a function or a class."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Assign | ast.AnnAssign):
            yield child
        elif not isinstance(child, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield from _assignments(child)


def _assigned_names(assignment: ast.Assign | ast.AnnAssign) -> Iterator[str]:
    targets = assignment.targets if isinstance(assignment, ast.Assign) else [assignment.target]
    for target in targets:
        for node in ast.walk(target):
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                yield node.id


def _annotation(assignment: ast.Assign | ast.AnnAssign, lines: list[str]) -> str:
    """The type after the name's colon or in a type comment, without quotes; or else ""."""
    if isinstance(assignment, ast.AnnAssign):
        return ast.unparse(assignment.annotation).strip("'")
    last_line = lines[(assignment.end_lineno or assignment.lineno) - 1]
    comment = re.search(r"#\s*type:\s*(\S+)", last_line)
    return comment[1] if comment else ""


def _texts(default: ast.expr | None) -> tuple[str, ...]:
    """Every string that is written out in an expression."""
    nodes = ast.walk(default) if default else []
    constants = [node.value for node in nodes if isinstance(node, ast.Constant)]
    return tuple(value for value in constants if isinstance(value, str))
