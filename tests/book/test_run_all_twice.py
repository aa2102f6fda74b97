"""Each notebook, run twice in one kernel, with a reader's own work in between."""

import json

import nbformat
import pytest
from helpers import ROOT
from nbformat.v4 import new_code_cell

from lensbook.chapter.parameters import all_rules
from lensbook.output_folder import files_in
from lensbook.parameter_cell import declared_parameters
from lensbook.runner import notebook_pool
from lenscore.support.files import write_atomically

pytestmark = pytest.mark.slow
NOTEBOOKS = sorted(p for p in (ROOT / "book").rglob("*.ipynb") if "checkpoint" not in p.name)
SMALL = {"n_grid": 15, "n_galaxies": 400, "n_realisations": 2, "n_families": 3}
SMALL |= {"lenses": "nbody-2", "density": 3}
#: These hold the time that each method took.
TIMED = {"methods.ecsv", "methods.tex", "results/your_method.json"}
PLANTED = "notes.txt", "figures/mine.png", "data/mine.fits", "results/mine.json"
# The reader uses the name of every parameter, and sets two of them to values that would pass.
READER = f"""
import shutil
import numpy as np
shutil.copytree(output_dir, output_dir + "-first")
{" = ".join(all_rules())} = np.linspace(0, 1, 5)
n_steps = 3
g_window: float = 2.0
"""


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_second_run_gives_the_same_files_and_keeps_the_readers(path, tmp_path):
    out = tmp_path / "out"
    write_atomically({out / name: b"mine" for name in PLANTED})
    notebook = nbformat.read(path, 4)
    declared = declared_parameters(notebook)
    given = {name: value for name, value in SMALL.items() if name in declared}
    settings = (f"{name} = {value!r}" for name, value in (given | {"output_dir": str(out)}).items())

    parameters, *rest = (cell.source for cell in notebook.cells if cell.cell_type == "code")
    once = [parameters, "\n".join(settings), *rest]
    notebook.cells = [new_code_cell(source) for source in (*once, READER, *once)]
    nbformat.write(notebook, tmp_path / "twice.ipynb")
    with notebook_pool(1) as submit:
        submit(tmp_path / "twice.ipynb", {}, out, path.name).result()

    first = files_in(tmp_path / "out-first")
    second = files_in(out)
    assert {name for name in first | second if first.get(name) != second.get(name)} <= TIMED
    assert {second[name] for name in PLANTED} == {b"mine"}
    used = json.loads(second[f"results/{path.stem}.json"])["parameters"][path.stem]
    assert used.keys() == declared.keys() - {"output_dir"} and given.items() <= used.items()
