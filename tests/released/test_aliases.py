"""What earlier releases offered. Never remake an archive: each stands for copies that users keep.

They hold a release's notebooks without their pictures, and two of its pages. The third also has
the signatures of its reference, its notebooks' results, and one map as FITS and as a pickle.
"""

import inspect
import json
import pickle
import pkgutil
import re
import subprocess
import sys
import tempfile
import zipfile
from functools import cache
from importlib import import_module
from pathlib import Path

import nbformat
import numpy as np
import pytest
from helpers import run_cells

import lenscore
from lenscore.released.aliases import ALIASES

FIRST = zipfile.Path(Path(__file__).with_name("book_0_1.zip"))
SECOND = zipfile.Path(Path(__file__).with_name("book_0_1_second.zip"))
THIRD = zipfile.Path(Path(__file__).with_name("book_0_2.zip"))
NOTEBOOKS = {
    f"{release}/{path.name}": path
    for release, archive in [("first", FIRST), ("second", SECOND), ("third", THIRD)]
    for path in archive.iterdir()
    if path.name.endswith(".ipynb")
}
SMALL = {"n_realisations": 2, "n_grid": 21, "n_galaxies": 840}
#: What each recorded with those parameters at the second release. Never remake this either.
RECORDED = json.loads(Path(__file__).with_name("small_results.json").read_text("utf-8"))
RECORDED |= json.loads((THIRD / "small_results.json").read_text("utf-8"))
#: The results that were wrong then, and why.
CORRECTED = {
    r"\.verdicts\.(?!claims|real)|wide_win": "a verdict needs six catalogues and a control",
    r"linear_edges.checks.1|adaptive_smoothing.checks.2": "they measured the wrong thing",
}
#: Checks of the scorecard that could not tell their effect from its absence, in every release.
RESCORED = {
    r"scorecard\.(even_noise|zeta|linear_core|window_in_g|wide_window|contours)\.": "new measures",
    r"without_g\.checks\.1": "a paired ratio replaces a share",
    r"(adaptive_smoothing|best_linear|small_cycle|recomputed_distortion|mass_trend|rectangle"
    r"|critical_curves)\..*control": "the control held the effect, or sat on the limit",
    r"scorecard\.sheet\.|core\.checks\.0\.(passed|control)": "they are shown, and not scored",
    r"chi2\.checks\.[03]\.passed": "likewise",
    r"steps\.checks\.0\.(control\.)?passed": "likewise: the paper does not define convergence",
    r"\.verdicts\.(claims|undecided)": "one claim of the paper's summary was missing",
}
#: Results of fits that have been improved since the second release. The tests below judge them by
#: the truth, or by that release's own errors.
IMPROVED = r"λ from redshifts|its scatter|its quoted error|halo\.error|comparison\.rows\.2\.core"
#: The same for the fit to multiple images, since the third release.
REFITTED = r"with_images\.(rms|left_out)"
#: The masses far outside the images, which a test of their own holds to the same 3%.
OUTER_MASSES = ".with_images.mass.2", ".with_images.mass.3"


def test_every_module_imports_and_every_name_resolves():
    for module in (FIRST / "modules.txt").read_text().split():
        import_module(module)
    for module in (THIRD / "modules.txt").read_text().split():
        import_module(module)
    for archive in FIRST, SECOND:
        equations, api = ((archive / n).read_text("utf-8") for n in ("equations.md", "api.md"))
        functions = re.findall(r"\| `([\w.]+)`<br>", equations)
        supported = re.findall(r"auto(?!module)\w+:: (\w+)", api)
        assert (len(functions), len(supported)) == (30, 8)
        assert all(callable(pkgutil.resolve_name(f"lenscore.{n}")) for n in functions + supported)
    assert import_module("lenscore.physics.base").InputError is lenscore.InputError
    assert len(NOTEBOOKS) == 12 + 14 + 16


def test_the_last_reference_keeps_its_names_and_their_parameters():
    signatures = json.loads((THIRD / "signatures.json").read_text("utf-8"))
    assert len(signatures) > 250
    for name, parameters in signatures.items():
        found = pkgutil.resolve_name(name)
        if parameters:
            now = inspect.signature(found).parameters
            added = [each for each in now.values() if each.name not in parameters]
            assert [each for each in now if each in parameters] == parameters, name
            assert all(each.default is not each.empty for each in added), name


def test_every_alias_points_straight_at_a_real_module():
    for homes in ALIASES.values():
        for home in homes:
            assert home not in ALIASES and import_module(home).__file__


def test_an_earlier_module_is_still_an_attribute_of_its_package():
    code = "import lenscore; print(lenscore.catalog.distances.efficiency(0.3, 0.3))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert float(done.stdout) == 0


def test_a_pickled_map_and_its_fits_file_open_whole(tmp_path):
    (tmp_path / "map.fits").write_bytes((THIRD / "map.fits").read_bytes())
    stored = lenscore.read_map(tmp_path / "map.fits")
    unpickled = pickle.loads((THIRD / "map.pickle").read_bytes())
    assert isinstance(unpickled, lenscore.MassMap)
    assert unpickled.summary() == stored.summary() == (THIRD / "summary.txt").read_text("utf-8")
    assert np.array_equal(unpickled.kappa, stored.kappa, equal_nan=True)
    unpickled.write(tmp_path / "again.fits")
    assert lenscore.read_map(tmp_path / "again.fits").summary() == stored.summary()


def numbers(value, name=""):
    """Every number in nested results, by its dotted name."""
    if isinstance(value, dict | list):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {k: v for key, item in items for k, v in numbers(item, f"{name}.{key}").items()}
    return {name: value} if isinstance(value, int | float) else {}


@cache
def results_of(name):
    with tempfile.TemporaryDirectory() as folder:
        run_cells(nbformat.reads(NOTEBOOKS[name].read_text("utf-8"), 4), **SMALL, output_dir=folder)
        (record,) = Path(folder).glob("results/*.json")
        return numbers(json.loads(record.read_text())["results"])


def grouped(name):
    """A notebook's tests share a worker, so that it runs once."""
    return pytest.param(name, marks=[pytest.mark.slow, pytest.mark.xdist_group(name)])


@pytest.mark.parametrize("name", [grouped(name) for name in NOTEBOOKS])
def test_a_released_notebook_gives_its_results(name):
    changed = [*RESCORED, REFITTED, *map(re.escape, OUTER_MASSES)]
    if not name.startswith("third"):
        changed += [*CORRECTED, IMPROVED]
    recorded = {
        key: value
        for key, value in RECORDED[name].items()
        if not any(re.search(pattern, key) for pattern in changed)
    }
    found = {key: results_of(name)[key] for key in recorded}
    is_fit = re.search("likel|halo|redsh|counts|your|finite|multiple", name)
    room = 0.03 if is_fit else 1e-3
    assert found == pytest.approx(recorded, rel=room, abs=room / 10)


@pytest.mark.parametrize(
    "name", [grouped("first/redshifts.ipynb"), grouped("second/redshifts.ipynb")]
)
def test_the_redshifts_find_the_true_sheet_within_the_released_error(name):
    found = results_of(name)
    for row in ".sheet_recovery.rows.0", ".sheet_recovery.rows.1":
        released_error = RECORDED["second/redshifts.ipynb"][f"{row}.its quoted error"]
        miss = abs(found[f"{row}.λ from redshifts"] - found[f"{row}.λ added"])
        assert miss < released_error
        assert found[f"{row}.its scatter"] < released_error
        if name.startswith("second"):  # the first release quoted no error
            assert miss < found[f"{row}.its quoted error"] < 1.03 * released_error


@pytest.mark.parametrize("name", [grouped("second/halo.ipynb")])
def test_the_error_of_m200c_holds_the_truth_and_still_makes_a_detection(name):
    found = results_of(name)
    mass, error = found[".halo.library"], found[".halo.error"]
    assert error > RECORDED[name][".halo.error"]  # which left out the line of sight
    assert abs(mass - found[".halo.true"]) < error < mass / 3


@pytest.mark.parametrize("name", [grouped("second/likelihood.ipynb")])
def test_the_fitted_core_is_no_farther_from_the_truth_than_released(name):
    core_error = ".comparison.rows.2.core"
    assert results_of(name)[core_error] <= RECORDED[name][core_error]


@pytest.mark.parametrize("name", [grouped("third/multiple_images.ipynb")])
def test_the_images_are_fitted_to_their_noise_and_predicted_no_worse_than_released(name):
    found = results_of(name)
    true_rms = 0.1 * np.sqrt(2)  # arcseconds: each coordinate of an image was displaced by 0.1″
    assert found[".with_images.rms"] < true_rms
    assert true_rms < found[".with_images.left_out"] <= RECORDED[name][".with_images.left_out"]


@pytest.mark.xfail(strict=True, reason="freer wide blobs lower them by 3% and 6%, about one error")
@pytest.mark.parametrize("name", [grouped("third/multiple_images.ipynb")])
def test_the_masses_far_outside_the_images_are_those_released(name):
    found = [results_of(name)[key] for key in OUTER_MASSES]
    assert found == pytest.approx([RECORDED[name][key] for key in OUTER_MASSES], rel=0.03)


def test_settings_still_serve_and_now_heed_their_constants():
    from dataclasses import replace

    from lenscore.mapping.methods import reconstruct

    experiment = lenscore.Experiment(n_galaxies=800)
    settings = replace(experiment.settings, as_published=False, n_steps=3)
    result = reconstruct(experiment.galaxies(), "nonlinear", settings)
    assert result.misfit.size == 3 and np.isfinite(result.kappa).all()
