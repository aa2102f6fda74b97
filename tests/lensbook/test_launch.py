"""What Colab's first cell and Binder's script install."""

import ast
import os
import shlex
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions

import nbformat
from helpers import ROOT
from packaging.requirements import Requirement

from lensbook.publishing import launch

# Those of our dependencies that Colab has, from pip-freeze.txt in googlecolab/backend-info.
COLAB = {
    "astropy": "7.2.3",
    "beautifulsoup4": "4.13.5",
    "charset-normalizer": "3.4.9",
    "ipykernel": "6.17.1",
    "ipython": "7.34.0",
    "jupyter-client": "7.4.9",
    "jupyter-core": "5.9.1",
    "matplotlib": "3.10.0",
    "nbformat": "5.11.1",
    "numpy": "2.1.3",
    "pillow": "11.3.0",
    "psutil": "5.9.5",
    "pyyaml": "6.0.3",
    "scipy": "1.16.3",
    "threadpoolctl": "3.7.0",
    "tqdm": "4.67.3",
}
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
NEEDED = {each.name: each.specifier for each in map(Requirement, PROJECT["dependencies"])}


def test_our_bounds_admit_colabs_versions():
    assert not [name for name, version in COLAB.items() if version not in NEEDED[name]]


def test_colabs_cell_installs_only_lenscore(tmp_path, monkeypatch):
    monkeypatch.setattr(launch, "repository", lambda: ("https://github.com/example/lenscore", "a1"))
    launch.write_for_colab(ROOT, tmp_path)
    first = nbformat.read(tmp_path / "book/2_distortion.ipynb", 4).cells[0]
    assert "--no-deps" in shlex.split(first.source)


def test_the_notebooks_import_no_dependency_that_colab_lacks():
    imports = set()
    for path in ROOT.glob("book/**/*.ipynb"):
        for cell in nbformat.read(path, 4).cells:
            nodes = ast.walk(ast.parse(cell.source)) if cell.cell_type == "code" else []
            imports |= {ast.unparse(n) for n in nodes if isinstance(n, ast.Import | ast.ImportFrom)}
    script = "\n".join([*sorted(imports), "import sys", "print(*sys.modules)"])
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    owners = packages_distributions()
    loaded = {name.lower().replace("_", "-") for each in modules for name in owners.get(each, [])}
    assert "numpy" in loaded and loaded & NEEDED.keys() <= COLAB.keys()


def test_binder_installs_the_pinned_versions(tmp_path):
    pip = tmp_path / "pip"
    pip.write_text('#!/bin/sh\necho "$@"\n')
    pip.chmod(0o755)
    environment = {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    words = subprocess.check_output(["sh", ".binder/postBuild"], cwd=ROOT, env=environment)
    assert b"--constraint requirements.txt" in words
