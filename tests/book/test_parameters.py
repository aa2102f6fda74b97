"""The notebooks away from their folder, with other parameters."""

import json
import os
import re
import subprocess
import sys

import nbformat
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from helpers import ROOT, run_cells
from scipy.ndimage import gaussian_filter

from lensbook.chapter.notebook import Chapter
from lensbook.mocks.catalogues import sky_table
from lenscore import Experiment, InputError, make_map, read_map
from lenscore.paper.masses import enclosed_mass
from lenscore.physics.lenses import MERGER, NFW

pytestmark = pytest.mark.slow
SMALL = {"n_grid": 21, "n_galaxies": 840}


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def execute(*notebooks, **parameters):
        results = {}
        for name in notebooks:
            notebook = nbformat.read(ROOT / f"book/{name}.ipynb", 4)
            printed = run_cells(notebook, **{"n_realisations": 2, "output_dir": "out"} | parameters)
            assert "Differs from the library" not in printed
            record = tmp_path / "out/results" / f"{name.split('/')[-1]}.json"
            results |= json.loads(record.read_text())["results"]
        return results

    return execute


@pytest.mark.parametrize(
    ("notebook", "changes"),
    [
        ("2_distortion", [("lens", "merger", 1), ("lens", "nfw", 2)]),
        ("3_weak_lensing", [("window", 0.7, 3), ("smoothing", 0.7, 5)]),
        ("4_1_inversion", [("n_steps", 1, 7), ("g_window", 1, 8)]),
        ("4_2_boundaries", [("aspect", 2.5, 10), ("fit_radius", 3, 12)]),
    ],
)
def test_the_papers_own_constants_change_their_figures(notebook, changes, run, tmp_path):
    def figures(**given):
        run(notebook, **SMALL | given)
        return {int(p.stem[3:]): p.read_bytes() for p in tmp_path.glob("out/figures/fig*.png")}

    usual = figures()
    for name, value, number in changes:
        changed = figures(**{name: value})
        assert changed[number] != usual[number], name
        if name in ("smoothing", "fit_radius"):  # and not the chapter's first figure
            assert changed[min(usual)] == usual[min(usual)]


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("window", 0, "from 0.01 to 10"),
        ("smoothing", -1, "from 0.0001 to 600"),
        ("n_steps", 2.5, "a whole number from 1 to 10000"),
        ("g_window", 9, "from 0 to 4"),
        ("lens", "sis", "one of model, merger, nfw, clumpy"),
        ("aspect", 0.6, "from 1 to 4"),
        ("fit_radius", 7, "from 0.1 to 5"),
    ],
)
def test_a_bad_constant_is_refused_with_its_range(name, value, message, run):
    with pytest.raises(InputError, match=f"{name} must be .*{message}"):
        run("5_summary", **{name: value})


EDITS = {
    "2_distortion": ("weight / (1 - (delta * chi.conj()).real)", "weight", "fig02"),
    "3_weak_lensing": ("window = 1 - (1 + u) * np.exp(-u)", "window = 1 - np.exp(-u)", "fig03"),
    "4_1_inversion": ("measured * ((1 + half) * np.exp(-half))", "measured", "fig07 fig08 fig09"),
    "4_2_boundaries": (
        "distortion(*profile(wide.points))",
        "abs2(0 * wide.points) + 0j",
        "fig12 fig13",
    ),
    "4_3_masses": ("sheet + (1 - sheet) * result.kappa", "sheet + result.kappa", "fig14 fig15"),
    "3_weak_lensing:fft": ("(0, ny), (0, nx)])", '(0, ny), (0, nx)], "wrap")', "fig04 fig05 fig06"),
    "4_1_inversion:shear": ("g = delta / (1 + root)", "g = delta / 2", "fig07 fig08 fig09"),
}


@pytest.mark.parametrize("name", EDITS)
def test_an_edit_shows_in_the_figures_and_is_announced_once(name, tmp_path, monkeypatch):
    (old, new, changed), said = EDITS[name], []
    monkeypatch.setattr(Chapter, "say", lambda self, text: said.append(text))
    notebook = nbformat.read(ROOT / f"book/{name.partition(':')[0]}.ipynb", 4)
    given = {"n_realisations": 2} | ({} if name == "4_1_inversion" else SMALL)
    run_cells(notebook, **given, output_dir=tmp_path / "before")
    (cell,) = (each for each in notebook.cells if old in each.source)
    assert not {"hide-input", "remove-input"} & set(cell.metadata.get("tags", []))
    cell.source, said[:] = cell.source.replace(old, new), []
    assert "Differs from the library" in run_cells(notebook, **given, output_dir=tmp_path / "after")
    for figure in changed.split():
        before, after = (tmp_path / f"{each}/figures/{figure}.png" for each in ("before", "after"))
        assert before.read_bytes() != after.read_bytes(), figure
    assert sum("not the default run" in text for text in said) == 1


WITHOUT_THE_TOOLKIT = """
import sys
import nbformat
sys.modules["lensmap"] = None  # any import of it now fails
from helpers import run_cells
for path in sys.argv[1:]:
    run_cells(nbformat.read(path, 4), n_grid=21, n_galaxies=840, n_realisations=2, output_dir=".")
"""


def test_the_fifteen_figures_need_nothing_of_the_toolkit(tmp_path):
    command = [sys.executable, "-c", WITHOUT_THE_TOOLKIT, *ROOT.glob("book/[234]*.ipynb")]
    environment = os.environ | {"PYTHONPATH": str(ROOT / "tests")}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert len(list(tmp_path.glob("figures/fig??.png"))) == 15


def test_another_seed_changes_the_noise_and_not_the_lens(run, tmp_path):
    results, default = run("4_1_inversion", seed=11), Experiment()
    peak = default.paper.nonlinear(default.galaxies()).kappa.max()
    assert 1e-3 < abs(results["fig08"]["peak"] - peak) < 0.4
    assert results["fig08"]["true_peak"] == default.truth.max()
    assert (tmp_path / "out/figures/fig08.png").exists()


def test_a_subcritical_cluster_always_converges(run):
    results = run("2_distortion", "4_1_inversion", kappa_peak=0.6)
    assert results["fig01"]["mirrored_points"] == 0
    assert results["fig07"]["stable"] == results["fig07"]["runs"]


def test_a_heavy_cluster_defeats_the_iteration(run):
    results = run("1_introduction", "4_3_masses", kappa_peak=2.5)
    assert results["overview"]["true_peak"] == pytest.approx(2.5)
    assert results["fig14"]["peak"] < 2
    assert results["masses"]["with_extrapolation"][0] < 0.93


def test_circular_sources_leave_only_shot_noise(run):
    results = run("3_weak_lensing", "4_2_boundaries", source_width=0)
    assert results["fig05"] == results["fig04"]
    assert results["fig05"]["noise"] < results["fig03"]["noise"] / 2
    assert results["fig12"]["lowest"] > -0.03


def test_few_galaxies_are_smoothed_more(run):
    results = run("2_distortion", "4_1_inversion", n_galaxies=500)
    assert results["fig02"]["factor"] == pytest.approx((3360 / 500) ** 0.5)
    assert results["fig08"]["peak"] < 0.75 * results["fig08"]["true_peak"]


def test_a_wider_field_loses_less_mass_to_its_edges(run):
    results = run("4_3_masses", field_size=16, n_grid=52, n_galaxies=8600)
    assert results["masses"]["radii"] == pytest.approx([1.6, 3.2, 4.8])
    assert results["sheet"]["without_extrapolation"] < 0.12
    assert results["masses"]["without_extrapolation"][1] > 0.78  # about 0.66 in a field of 10′


def test_an_n_body_cluster(run, data, tmp_path):
    kappa = gaussian_filter(np.load(data / "bolshoi_kappa.npy").real, 2)
    np.save(tmp_path / "lens.npy", kappa)
    assert run("2_distortion", kappa_map="lens.npy")["fig01"]["peak"] <= kappa.max() < 1
    results = run("4_1_inversion", "4_3_masses", kappa_map="lens.npy", kappa_peak=1.5)
    assert 0.5 < results["fig08"]["peak"] < results["fig08"]["true_peak"] == pytest.approx(1.5)
    without, extended = (results["masses"][f"{k}_extrapolation"][2] for k in ("without", "with"))
    assert without < extended < 1.1


def test_a_bad_value_fails_at_once_under_papermill(tmp_path):
    command = [sys.executable, "-m", "papermill", ROOT / "book/5_summary.ipynb", "out.ipynb"]
    done = subprocess.run(
        [*command, "-p", "n_grid", "4.5"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode
    assert re.search(r"(?s)In \[3\].*n_grid must be a whole number from 11", done.stderr)


def test_the_report_takes_a_catalogue(run, tmp_path):
    galaxies = Experiment(n_galaxies=1500).with_peak(0.8).galaxies()
    x, y, chi = galaxies.position.real, galaxies.position.imag, galaxies.chi
    np.savetxt(
        tmp_path / "mine.txt", np.c_[x * 60, y * 60, chi.real, -chi.imag], header="x y e1 e2"
    )
    given = {"catalog": "mine.txt", "shape": "chi", "flip_e2": "true", "unit": "arcsec"}
    run("guide/your_cluster", **given, keep="x>-250;y<250", method="nonlinear", annulus="3;4;0.02")
    info = read_map(tmp_path / "out/your_cluster.fits").info
    assert info["n_galaxies"] == np.sum((x > -250 / 60) & (y < 250 / 60))
    assert (info["method"], info["outer_kappa"]) == ("nonlinear", pytest.approx(0.02))
    assert np.hypot(info["peak_x"], info["peak_y"]) < 0.6


@pytest.mark.parametrize("z_lens", [0.15, 0.6])
def test_the_reports_mock_is_made_at_the_redshift_at_which_it_is_weighed(z_lens, run):
    given = {"lens": "nfw", "z_lens": z_lens, "centre": "149.99383;1.99317", "radii": "1;2"}
    found = run("guide/your_cluster", **given, n_realisations=4)["your_cluster"]
    radii = np.array([1.0, 2.0])
    true_kappa = enclosed_mass(NFW(), NFW.centre, radii) / (np.pi * radii**2)
    assert found["n_galaxies"] == 6000  # none lies in front of the lens
    assert np.all(np.abs(found["kappa"] - true_kappa) < 3 * np.array(found["kappa_error"]))


@pytest.mark.parametrize("name", ["your_cluster.fits", "your_cluster.png"])
def test_the_report_keeps_a_map_that_it_did_not_make(name, run, tmp_path):
    make_map(sky_table(Experiment(n_galaxies=400)), realisations=0).write("out/your_cluster.fits")
    kept = (tmp_path / "out" / name).read_bytes()
    with pytest.raises(InputError, match="your_cluster.fits is not from an earlier run"):
        run("guide/your_cluster")
    assert (tmp_path / "out" / name).read_bytes() == kept


def test_an_unedited_sum_over_a_cusp_agrees_with_the_library(run):
    assert run("4_3_masses", lens="nfw", field_size=120, n_grid=20)["masses"]["radii"][2] == 36


def test_the_data_files_hold_what_the_figures_show(run, tmp_path):
    results = run("2_distortion", "4_3_masses", lens="merger", **SMALL)
    with fits.open(tmp_path / "out/data/fig01.fits") as (image,):
        x, y = WCS(image.header).pixel_to_world_values(*np.indices(image.shape)[::-1])
        assert image.data == pytest.approx(MERGER(x + 1j * y)[0])
    assert len(fits.info(tmp_path / "out/data/fig02.fits", output=False)) == 2
    curves = Table.read(tmp_path / "out/data/fig15.ecsv")
    outermost = curves[curves["x"] == results["fig15"]["radius"]]
    assert list(outermost["y"]) == results["fig15"]["ratios_there"]
