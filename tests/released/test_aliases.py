"""What release 0.1 offered. Never remake the archive: it stands for the copies that users keep.

It holds that release's notebooks without their pictures, two of its pages and its module paths.
"""

import pkgutil
import re
import zipfile
from importlib import import_module
from pathlib import Path

import nbformat
import pytest
from helpers import run_cells

import lenscore

ARCHIVE = zipfile.Path(Path(__file__).with_name("book_0_1.zip"))
NOTEBOOKS = sorted(path.name for path in ARCHIVE.iterdir() if path.name.endswith(".ipynb"))


def text(name):
    return (ARCHIVE / name).read_text(encoding="utf-8")


def test_every_module_imports_and_every_name_resolves():
    for module in text("modules.txt").split():
        import_module(module)
    functions = re.findall(r"\| `([\w.]+)`<br>", text("equations.md"))
    supported = re.findall(r"auto\w+:: (\w+)", text("api.md"))
    assert (len(functions), len(supported), len(NOTEBOOKS)) == (30, 8, 12)
    assert all(callable(pkgutil.resolve_name(f"lenscore.{n}")) for n in functions + supported)
    assert import_module("lenscore.physics.base").InputError is lenscore.InputError


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_released_notebook_runs_unchanged(name):
    stored = nbformat.reads(text(name), 4)
    if name.startswith(("1_", "2_", "departures")):  # these need no ensemble and no fit
        outputs = (out for cell in stored.cells for out in cell.get("outputs", []))
        assert run_cells(stored) == "".join(out.text for out in outputs)
    else:
        assert run_cells(stored, n_realisations=2, n_grid=21, n_galaxies=840)
