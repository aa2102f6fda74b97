"""Sweeps of a small notebook that can be told to fail or to wait, and of the book's own."""

import csv
import json
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import nbformat
import numpy as np
import papermill
import psutil
import pytest
from helpers import ROOT, lenscore
from mock_catalogs import CLEAN, changed

from lensbook.sweeps import plan, plot
from lenscore import InputError, sweep
from lenscore import __main__ as cli

CODE = """
import json, os, pathlib, time
home = pathlib.Path({home!r})
(home / f"started-{{a}}-{{os.getpid()}}").touch()
while a >= 10 and not (home / "go").exists():
    time.sleep(0.05)
if a == -2:
    os._exit(1)
found = {{"square": a * a + seed, "root": __import__("math").sqrt(a), "word": word, "pair": [a, 1]}}
found["threads"] = os.environ["OMP_NUM_THREADS"]
pathlib.Path(output_dir, "results").mkdir()
pathlib.Path(output_dir, "results/toy.json").write_text(json.dumps({{"results": {{"toy": found}}}}))
"""
slow = pytest.mark.slow


@pytest.fixture
def toy(tmp_path):
    given = "a: float = 1\nseed: int = 0\nword: str = ''\noutput_dir: str = None"
    new, kernel = nbformat.v4.new_code_cell, {"name": "python3", "language": "python"}
    cells = [new(given, metadata={"tags": ["parameters"]}), new(CODE.format(home=str(tmp_path)))]
    metadata = {"kernelspec": kernel | {"display_name": "Python"}}
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=metadata), tmp_path / "toy.ipynb")
    return tmp_path / "toy.ipynb"


def started(toy, a="*"):
    """The process of each run that has begun."""
    return [int(path.name.split("-")[-1]) for path in toy.parent.glob(f"started-{a}-*")]


def until(condition):
    for _ in range(1200):
        if condition():
            return
        time.sleep(0.1)
    pytest.fail("it did not happen")


def all_gone(toy):
    def gone(pid):
        try:
            return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    until(lambda: all(map(gone, started(toy))))


def rows_in(out):
    with (out / "sweep.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("4_1_inversion -p kapa_peak 1", "did you mean kappa_peak"),
        ("4_1_inversoin -p seed 1", "did you mean 4_1_inversion"),
        ("elsewhere/4_1_inversion.ipynb -p seed 1", "no notebook"),
        ("4_1_inversion -p kappa_peak 1 99", "from 0.01 to 5"),
        ("4_1_inversion -p seed", "at least one value"),
        ("4_1_inversion", "nothing to sweep"),
        ("4_1_inversion -p output_dir x", "use --out"),
        ("4_1_inversion -p seed 1 --jobs 0", "--jobs must be"),
        ("4_1_inversion -p seed 1 --jobs 2 --scheduler x", "not both"),
        ("your_cluster -p catalog absent.fits", "no file absent.fits"),
        (f"{ROOT}/README.md -p seed 1", "not a notebook"),
    ],
)
def test_bad_requests_are_refused_before_anything_is_made(words, message, tmp_path, capsys):
    assert cli.main(["sweep", *words.split(), "--out", str(tmp_path / "s")]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "s").exists()


def test_someone_elses_table_is_left_alone(toy, tmp_path):
    (tmp_path / "sweep.csv").write_text("mine")
    with pytest.raises(InputError, match="not from a sweep"):
        sweep(toy, {"a": [1]}, tmp_path)
    assert (tmp_path / "sweep.csv").read_text() == "mine"


def test_a_changed_file_or_version_changes_the_stamp(tmp_path, monkeypatch):
    notebook, path = plan.find_notebook("your_cluster")[1], tmp_path / "shapes.csv"

    def stamp():
        return plan.cases(notebook, [{"catalog": path}])[0].stamp

    path.write_text("one")
    first = stamp()
    assert stamp() == first
    path.write_text("other")
    second = stamp()
    monkeypatch.setattr(plan, "__version__", "9")
    assert len({first, second, stamp()}) == 3


def test_seeds_become_a_mean_and_its_error(monkeypatch):
    monkeypatch.setattr(plot.drawing, "render", lambda figure: figure)
    rows = [{"a": a, "seed": s, "r.v": 10 * a + 2 * s} for a in (3, 1) for s in (0, 1)]
    line, _, (bars,) = plot.draw(rows, ["a", "seed"], "r.v").axes[0].containers[0]
    assert line.get_xydata().tolist() == [[1, 11], [3, 31]]
    assert bars.get_segments()[0][:, 1] == pytest.approx([10, 12])
    rows = [{"a": a, "b": b, "r.v": a + len(b)} for a in (0, 10, 20) for b in ("$", "xy")]
    image = plot.draw(rows, ["a", "b"], "r.v").axes[0].images[0]
    assert image.get_array().tolist() == [[1, 11, 21], [2, 12, 22]]


@slow
def test_failed_runs_are_rows_and_only_what_is_missing_runs_again(toy, tmp_path):
    out, lines = tmp_path / "s", []
    table = sweep(toy, {"a": ["-1", "-2", "4", "4"]}, out, progress=lines.append)
    assert list(table["status"]) == ["failed", "failed", "ok"] and "left" in lines[1]
    assert "ValueError" in table["cause"][0] and "kernel stopped" in table["cause"][1]
    assert "ValueError" in (out / table["notebook"][0]).read_text("utf-8")
    assert table["toy.root"].tolist() == [None, None, 2] and table["toy.pair.0"][2] == 4
    assert table["toy.threads"][2] == "1" and len(list(out.rglob("*.ipynb"))) == 3
    with pytest.raises(InputError, match="did you mean toy.root"):
        sweep(toy, {"a": [4, 9]}, out, plot="toy.rot")
    assert [row["toy.root"] for row in rows_in(out)] == ["2.0", "3.0"]
    assert (len(started(toy, 4)), len(started(toy, 9))) == (1, 1)
    toy.write_text(toy.read_text().replace("a * a", "a * a * a"))
    assert sweep(toy, {"a": [4]}, out)["toy.square"][0] == 64
    all_gone(toy)


@slow
def test_text_stays_text(toy, tmp_path):
    words = ["=1+1", '../../$(x) "a,b"\n', "1e3"]
    table = sweep(toy, {"word": words}, tmp_path / "s", plot="toy.root")
    assert list(table["word"]) == list(table["toy.word"]) == words
    assert [row["toy.word"] for row in rows_in(tmp_path / "s")] == ["'=1+1", *words[1:]]
    assert len(list(tmp_path.glob("s/runs/word-*/toy.ipynb"))) == 3


@slow
@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_sweep_resumes(sign, toy, tmp_path):
    words = f"sweep {toy} -p a 1 16 4 --jobs 1 --out {tmp_path}/s".split()
    with subprocess.Popen([sys.executable, "-m", "lenscore", *words]) as process:
        until(lambda: started(toy, 16) and list(tmp_path.glob("s/runs/*/run.json")))
        process.send_signal(sign)
    all_gone(toy)
    if sign == signal.SIGINT:
        assert process.returncode == 130
        assert [row["status"] for row in rows_in(tmp_path / "s")] == ["ok", "not run", "not run"]
    (tmp_path / "go").touch()
    assert not lenscore(*words).returncode
    assert [row["toy.root"] for row in rows_in(tmp_path / "s")] == ["1.0", "4.0", "2.0"]
    assert [len(started(toy, a)) for a in (1, 16, 4)] == [1, 2, 1]


@slow
def test_a_dask_cluster_that_loses_a_worker_and_then_its_client(toy, tmp_path):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, ThreadPoolExecutor(1) as pool:
        address = cluster.scheduler_address
        table = pool.submit(sweep, toy, {"a": [16, 1, 4]}, tmp_path / "s", scheduler=address)
        try:
            until(lambda: started(toy, 16) or table.done())
            worker = psutil.Process(started(toy, 16)[0]).parent()
            assert worker.pid in {nanny.pid for nanny in cluster.workers.values()}
            worker.kill()
            until(lambda: len(started(toy, 16)) == 2)
        finally:
            (tmp_path / "go").touch()
        assert list(table.result()["toy.root"]) == [4, 1, 2]
        assert len(rows_in(tmp_path / "s")) == len(list(tmp_path.glob("s/**/*.ipynb"))) == 3
        (tmp_path / "go").unlink()
        words = f"sweep {toy} -p a 25 --scheduler {address} --out {tmp_path}/s".split()
        with subprocess.Popen([sys.executable, "-m", "lenscore", *words]) as process:
            until(lambda: started(toy, 25))
            process.send_signal(signal.SIGINT)
        all_gone(toy)


@slow
def test_a_row_equals_a_lone_papermill_run(tmp_path):
    given = {"core_radius": 0.8, "n_grid": 21, "n_galaxies": 840}
    (row,) = sweep("book/2_distortion.ipynb", given, tmp_path / "s")
    given["output_dir"] = str(tmp_path)
    papermill.execute_notebook(ROOT / "book/2_distortion.ipynb", None, given, progress_bar=False)
    alone = json.loads((tmp_path / "results/2_distortion.json").read_text())["results"]["fig02"]
    assert {key: row[f"fig02.{key}"] for key in alone} == pytest.approx(alone, rel=1e-9)
    assert (tmp_path / "s" / row["notebook"]).with_name("figures").joinpath("fig02.png").exists()


@slow
def test_catalogues_give_a_table_of_masses_with_their_warnings(tmp_path):
    CLEAN.write(tmp_path / "near.fits")
    changed(g2=-CLEAN["g2"]).write(tmp_path / "mirrored.fits")
    shared = {"z_source": 1, "method": "linear", "n_realisations": 0, "radii": "1"}
    clusters = [
        {"catalog": tmp_path / f"{name}.fits", "z_lens": z} | shared
        for name, z in [("near", 0.2), ("mirrored", 0.4)]
    ]
    table = sweep("your_cluster", clusters, tmp_path / "s")
    assert list(table["your_cluster.z_lens"]) == [0.2, 0.4]
    assert table["your_cluster.mass.0"][0] > 1e13 and np.all(table["your_cluster.m200c"] > 0)
    assert not table["warnings"][0] and "--flip-e2" in table["warnings"][1]
