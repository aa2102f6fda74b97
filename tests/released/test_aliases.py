"""What earlier releases offered. Never remake an archive: each stands for copies that users keep.

They hold a release's notebooks without their pictures, and two of its pages.
"""

import json
import pkgutil
import re
import zipfile
from importlib import import_module
from pathlib import Path

import nbformat
import numpy as np
import pytest
from helpers import run_cells

import lenscore

FIRST, SECOND = (
    zipfile.Path(Path(__file__).with_name(name)) for name in ("book_0_1.zip", "book_0_1_second.zip")
)
NOTEBOOKS = {
    f"{release}/{path.name}": path
    for release, archive in [("first", FIRST), ("second", SECOND)]
    for path in archive.iterdir()
    if path.name.endswith(".ipynb")
}
SMALL = {"n_realisations": 2, "n_grid": 21, "n_galaxies": 840}
#: What each recorded with those parameters at the second release. Never remake this either.
RECORDED = json.loads(Path(__file__).with_name("small_results.json").read_text("utf-8"))
#: The results that were wrong then, and why.
CORRECTED = {
    r"\.verdicts\.(?!claims|real)|wide_win": "a verdict needs six catalogues and a control",
    r"linear_edges.checks.1|adaptive_smoothing.checks.2": "they measured the wrong thing",
}
SHEETS = {
    ".sheet_recovery.rows.0.λ from redshifts": 0.1502,
    ".sheet_recovery.rows.0.its scatter": 0.0246,
    ".sheet_recovery.rows.1.λ from redshifts": 0.0320,
    ".sheet_recovery.rows.1.its scatter": 0.0662,
}
#: Results that moved with the fit's search for the core and its errors, at their present values.
MOVED = {
    "first/redshifts.ipynb": SHEETS,
    "second/redshifts.ipynb": SHEETS | {".sheet_recovery.rows.0.its quoted error": 0.0293},
    "second/halo.ipynb": {".halo.error": 1.785},  # with structure along the line of sight
    "second/likelihood.ipynb": {".comparison.rows.2.core": 0.0114},
}


def test_every_module_imports_and_every_name_resolves():
    for module in (FIRST / "modules.txt").read_text().split():
        import_module(module)
    for archive in FIRST, SECOND:
        equations, api = ((archive / n).read_text("utf-8") for n in ("equations.md", "api.md"))
        functions = re.findall(r"\| `([\w.]+)`<br>", equations)
        supported = re.findall(r"auto(?!module)\w+:: (\w+)", api)
        assert (len(functions), len(supported)) == (30, 8)
        assert all(callable(pkgutil.resolve_name(f"lenscore.{n}")) for n in functions + supported)
    assert import_module("lenscore.physics.base").InputError is lenscore.InputError
    assert len(NOTEBOOKS) == 12 + 14


def numbers(value, name=""):
    """Every number in nested results, by its dotted name."""
    if isinstance(value, dict | list):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {k: v for key, item in items for k, v in numbers(item, f"{name}.{key}").items()}
    return {name: value} if isinstance(value, int | float) else {}


@pytest.mark.slow
@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_released_notebook_gives_its_results(name, tmp_path):
    run_cells(nbformat.reads(NOTEBOOKS[name].read_text("utf-8"), 4), **SMALL, output_dir=tmp_path)
    (record,) = tmp_path.glob("results/*.json")
    found, recorded = numbers(json.loads(record.read_text())["results"]), RECORDED[name]
    corrected = re.compile("|".join(CORRECTED))
    recorded = {key: value for key, value in recorded.items() if not corrected.search(key)}
    recorded |= MOVED.get(name, {})
    room = 0.03 if re.search("likel|halo|redsh|counts|your|finite", name) else 1e-3  # fits
    assert {key: found[key] for key in recorded} == pytest.approx(recorded, rel=room, abs=room / 10)


def test_settings_still_serve_and_now_heed_their_constants():
    from dataclasses import replace

    from lenscore.mapping.methods import reconstruct

    experiment = lenscore.Experiment(n_galaxies=800)
    settings = replace(experiment.settings, as_published=False, n_steps=3)
    result = reconstruct(experiment.galaxies(), "nonlinear", settings)
    assert result.misfit.size == 3 and np.isfinite(result.kappa).all()
