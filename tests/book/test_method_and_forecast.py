"""The two notebooks for researchers: the shared test of methods, and the forecast."""

import json

import nbformat
import numpy as np
import pytest
from astropy.table import Table
from helpers import ROOT, run_cells
from scipy.special import gammaincinv

from lensbook.claims import simulated_verdicts
from lensbook.studies import contestants, shared_test
from lensbook.studies.forecast import SURVEYS, Forecast
from lensbook.sweeps.plan import cases, find_notebook
from lenscore import Experiment, InputError
from lenscore.physics.lenses import MERGER

USUAL = shared_test.SETTINGS | {"lenses": None, "n_realisations": 1, "method": None, "maps": None}
MINE = """
import numpy as np
from lenscore import Experiment

def nonlinear(galaxies, grid):
    return Experiment(grid=grid, n_galaxies=len(galaxies)).paper.nonlinear(galaxies).kappa

def empty(galaxies, grid):
    galaxies.epsilon[:] = 0  # which must not reach the rivals
    return np.zeros(grid.shape)
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MINE)

    def execute(name, **parameters):
        run_cells(nbformat.read(ROOT / f"book/guide/{name}.ipynb", 4), output_dir="o", **parameters)
        return json.loads((tmp_path / f"o/results/{name}.json").read_text())["results"]

    return execute


@pytest.fixture
def quick_rivals(monkeypatch):
    monkeypatch.delitem(contestants.RIVALS, "likelihood")


def outcomes(results, rival):
    (row,) = (row for row in results["method_ratios"]["rows"] if row["Against"] == f"`{rival}`")
    return {cell.rpartition(": ")[2] for name, cell in row.items() if name != "Against"}


@pytest.mark.slow
def test_a_copy_of_the_papers_method_ties_and_an_empty_map_loses(run, quick_rivals):
    assert outcomes(run("your_method", method="mine.py:nonlinear"), "nonlinear") == {"ties"}
    results = run("your_method", method="mine.py:empty")
    assert outcomes(results, "linear") == outcomes(results, "extrapolated") == {"loses"}
    table = Table.read("o/methods.ecsv")
    assert table["core_error"][0] == results["methods"]["empty"]["core_error"]
    assert table.meta["test_set"].startswith(shared_test.TEST_SET)
    assert Table.read("o/methods.tex")["Method"][0] == "empty"


@pytest.mark.slow
def test_written_catalogues_can_be_mapped_elsewhere_and_scored(run, quick_rivals, tmp_path):
    given = {"lenses": "nbody-2;merger", "n_grid": 21}
    first = run("your_method", write_catalogues=True, **given)
    assert "CHANGED: n_grid = 21" in first["test_set"]["label"]
    (tmp_path / "maps").mkdir()
    for trial in shared_test.trials_of(USUAL | given):
        x, y, first_part, second_part = np.loadtxt(f"o/catalogues/{trial.name}.txt").T
        assert np.array_equal(x + 1j * y, trial.galaxies.position)
        assert np.array_equal(first_part + 1j * second_part, trial.galaxies.epsilon)
        np.savetxt(f"maps/{trial.name}.txt", contestants.RIVALS["linear"](trial))
    assert outcomes(run("your_method", maps="maps", **given), "linear") == {"ties"}


@pytest.mark.slow
def test_the_papers_rows_are_those_of_the_scorecard():
    """The table of verdicts also pins the test set: if this fails, its version must change."""
    trials = shared_test.trials_of(USUAL | {"lenses": "nbody-5", "n_realisations": 20})
    errors = {
        name: [shared_test.score(name, contestants.RIVALS[name], trial)[1] for trial in trials]
        for name in ("linear", "nonlinear")
    }
    stored = simulated_verdicts()["nbody-5"]["core"].checks
    for check, key in zip(stored, ("core_error", "flanks_error", "peak_error"), strict=False):
        ratios = [ours[key] / linear[key] for linear, ours in zip(*errors.values(), strict=True)]
        found = shared_test.median(trials, np.array(ratios))
        assert found.value == pytest.approx(check.estimate.value, rel=0.02)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda galaxies, grid: np.zeros((3, 3)), r"gave float64 of shape \(3, 3\)"),
        (lambda galaxies, grid: None, "gave object of shape"),
        (lambda galaxies, grid: grid.points, "gave complex128"),
        (lambda galaxies, grid: np.where(grid.points.real > 4.9, np.nan, 0), "gave 41 values"),
        (lambda galaxies, grid: np.ma.masked_all(grid.shape), "gave 1681 values"),
        (lambda galaxies, grid: 1 / 0, "raised ZeroDivisionError in line"),
    ],
)
def test_a_bad_map_names_its_lens_and_catalogue(function, message):
    trial = shared_test.trials_of(USUAL | {"lenses": "merger", "n_realisations": 2})[1]
    with pytest.raises(InputError, match=f"mine, on lens merger and catalogue 1, {message}"):
        shared_test.score("mine", shared_test.blind(function), trial)


def test_a_sweep_notices_an_edit_of_the_method(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    _, notebook = find_notebook("your_method")
    found = []
    for text in MINE, MINE + "# edited":
        (tmp_path / "mine.py").write_text(text)
        found += cases(notebook, [{"method": "mine.py:empty"}])
    assert found[0].stamp != found[1].stamp
    assert found[0].given["method"] == f"{tmp_path}/mine.py:empty"


def test_an_experiment_takes_a_lens_by_its_name():
    (trial,) = shared_test.trials_of(USUAL | {"lenses": "nbody-17"})
    assert np.array_equal(Experiment("nbody-17").truth, trial.experiment.truth)
    assert Experiment("merger").lens is MERGER
    with pytest.raises(InputError, match="no lens 'nbody-28': choose model"):
        Experiment("nbody-28")


def test_the_forecasts_galaxies_are_the_surveys():
    survey = SURVEYS["rubin"]
    catalogue = Forecast(survey, 1e12, 4, 1, 0.01, False, 0).catalogue(0)
    assert catalogue["z"].size == pytest.approx(survey.density * survey.field_size**2, rel=0.01)
    assert np.median(catalogue["z"]) == pytest.approx(survey.z_median, rel=0.03)
    assert np.std(catalogue["g1"]) == pytest.approx(survey.shape_noise, rel=0.03)


def fisher_error(survey, m200, z_lens):
    """The relative error of M200c from Colossus's NFW profile, with ln c = ln 4 ± 0.3."""
    from colossus.cosmology import cosmology
    from colossus.halo.profile_nfw import NFWProfile

    universe = cosmology.setCosmology("planck18", persistence="")
    rng = np.random.default_rng(0)
    count = 200_000
    z = survey.z_median * gammaincinv(2, rng.random(count)) ** (2 / 3) / 1.412
    angle = np.radians(survey.field_size * np.hypot(*(rng.random((2, count)) - 0.5)) / 60)
    to_lens = universe.comovingDistance(0.0, z_lens)  # all in Mpc/h
    efficiency = np.maximum(1 - to_lens / universe.angularDiameterDistance(z) / (1 + z), 0)
    distance = to_lens / (1 + z_lens)
    inverse_critical = distance * efficiency / 1.6625e12  # c²/4πG, for M☉ h per kpc²

    def shapes(mass, concentration):
        halo = NFWProfile(M=mass * universe.h, c=concentration, z=z_lens, mdef="200c")
        radius = 1000 * distance * angle
        kappa = halo.surfaceDensity(radius) * inverse_critical
        g = halo.deltaSigma(radius) * inverse_critical / (1 - kappa)
        return np.where(abs(g) > 1, 1 / np.where(g == 0, 1, g), g)

    usual = shapes(m200, 4)
    slopes = np.array([shapes(m200 * 1.001, 4) - usual, shapes(m200, 4.004) - usual]) / 0.001
    variance = survey.shape_noise**2 * (0.865 * (1 - usual**2) ** 2 + 0.135)
    fisher = survey.density * survey.field_size**2 / count * (slopes / variance) @ slopes.T
    return np.sqrt(np.linalg.inv(fisher + np.diag([0, 0.3**-2]))[0, 0])


@pytest.mark.slow
def test_the_forecasts_error_is_fishers(run):
    found = run("forecast", line_of_sight="off", n_realisations=4)["forecast"]
    expected = fisher_error(SURVEYS["euclid"], 8e14, 0.35)
    assert found["m200c_error"] / found["m200c"] == pytest.approx(expected, rel=0.2)
    assert abs(found["m200c"] - 8e14) < 3 * found["m200c_error"] / 2 and found["detected"] == 1


@pytest.mark.slow
def test_a_cluster_that_is_too_light_is_not_detected(run):
    found = run("forecast", m200=1e12, survey="hst", field_size=3, n_realisations=4)["forecast"]
    assert found["detected"] == found["detected_in_map"] == 0 and found["relative_error"] > 1
