"""The runner's failures, on a book of one tiny notebook."""

import logging
import os
import signal
import subprocess
import sys
import time
import zipfile
from contextlib import suppress

import nbformat
import papermill
import psutil
import pytest
from helpers import PACKAGES, ROOT, lenscore
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from lensbook.chapter.parameters import checked
from lensbook.output_folder import LEDGER
from lensbook.publishing import book
from lenscore import InputError
from lenscore.support.files import write_atomically

RUNNER = """
import pathlib, sys
from lenscore import __main__ as cli
from lensbook.publishing import book
book.sources = lambda: pathlib.Path("source").resolve()
sys.exit(cli.main(["book", "--out", "le livre à lire"]))
"""
RECORD = "from lensbook.chapter import Chapter\nChapter('tiny', globals()).record('a', b=1)"


@pytest.fixture
def start(tmp_path):
    source = tmp_path / "source"
    (source / "book").mkdir(parents=True)
    (source / "book/index.md").write_text("# Tiny\n")
    (source / "_config.yml").write_text("execute: {execute_notebooks: 'off'}\n")
    (source / "_toc.yml").write_text(
        "format: jb-book\nroot: book/index\nchapters: [{file: book/tiny}]\n"
    )
    hijack = tmp_path / "jupyter/kernels/python3"  # a user's own kernel, which must not be used
    hijack.mkdir(parents=True)
    (hijack / "kernel.json").write_text('{"argv": ["false"], "display_name": "", "language": ""}')

    started = []

    def launch(code):
        cells = [
            new_markdown_cell("# Tiny"),
            new_code_cell("output_dir: str = None", metadata={"tags": ["parameters"]}),
            new_code_cell(RECORD),
            new_code_cell(code),
        ]
        kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
        notebook = new_notebook(cells=cells, metadata={"kernelspec": kernel})
        nbformat.write(notebook, source / "book/tiny.ipynb")
        env = os.environ | {"JUPYTER_PATH": str(tmp_path / "jupyter")}
        command = [sys.executable, "-c", RUNNER]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(psutil.Popen(command, cwd=tmp_path, env=env, **pipes))
        return started[-1]

    yield launch
    for process in started:  # whatever a failed test has left running
        if process.poll() is None:
            for each in *process.children(recursive=True), process:
                each.kill()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.slow
def test_failures_and_interruptions_leave_the_earlier_book_whole(start, tmp_path):
    out, flag = tmp_path / "le livre à lire", tmp_path / "running"
    code = "print(get_ipython().kernel.parent.transport, flush=True); print('in two pieces')"
    assert start(code).communicate()[1] == ""
    outputs = nbformat.read(out / "notebooks/tiny.ipynb", 4).cells[-1].outputs
    assert [each.text for each in outputs] == ["ipc\nin two pieces\n"]  # ipc: no race for a port
    before = contents(out)
    assert out / "html/index.html" in before

    failing = start("1 / 0")
    assert "tiny.ipynb failed in cell 4: ZeroDivisionError" in failing.communicate()[1]
    assert failing.returncode == 1 and contents(out) == before

    # The exit code follows the kind of error, and not what its message happens to say.
    for code, status in ("raise KeyError('InputError')", 1), ("Chapter('', {'seed': -1})", 2):
        failing = start(code)
        assert failing.communicate()[1] and failing.returncode == status

    for sign in signal.SIGINT, signal.SIGTERM, signal.SIGKILL:
        flag.unlink(missing_ok=True)
        process = start("import time\nopen('running', 'w').close()\ntime.sleep(600)")
        while not flag.exists():
            assert process.poll() is None
            time.sleep(0.1)
        children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(sign)
        errors = process.communicate(timeout=60)[1]
        assert process.returncode and "Traceback" not in errors
        alive = psutil.wait_procs(children, timeout=3)[1]
        assert children and all(child.status() == psutil.STATUS_ZOMBIE for child in alive)
        assert before.items() <= contents(out).items()

    (out / "book.pdf").touch()
    printed, errors = start("pass").communicate()
    assert "book.pdf is left from an earlier build" in printed and not errors
    assert [path.name for path in out.glob(".*")] == [LEDGER]


@pytest.mark.slow
@pytest.mark.parametrize("has_ledger", [True, False], ids=["this version's", "version 0.3's"])
def test_a_second_build_keeps_what_the_reader_saved(has_ledger, start, tmp_path):
    out = tmp_path / "le livre à lire"
    assert start("print(1)").communicate()[1] == ""
    if not has_ledger:
        (out / LEDGER).unlink()
    names = "notebooks/mine.ipynb", "figures/mine.png", "data/mine.fits", "html/CNAME", "book.pdf"
    planted = {out / name: name.encode() for name in names}
    write_atomically(planted)

    edited = out / "notebooks/tiny.ipynb"
    as_built = edited.read_bytes()
    edited.write_bytes(as_built.replace(b"Tiny", b"My notes"))
    before = contents(out)
    assert f"{edited} " in start("print(2)").communicate()[1] and contents(out) == before

    edited.write_bytes(as_built)
    assert start("print(2)").communicate()[1] == ""
    assert b"print(2)" in edited.read_bytes() and planted.items() <= contents(out).items()


@pytest.mark.slow
def test_the_pdf_does_not_replace_a_file_of_the_readers(tmp_path):
    (tmp_path / "book.pdf").write_bytes(b"%PDF my own book")
    environment = os.environ | {"LENSCORE_BROWSER": sys.executable}
    done = lenscore("book", "--pdf", "--out", tmp_path, env=environment)
    assert done.returncode == 2 and "book.pdf is not from an earlier run" in done.stderr
    assert contents(tmp_path) == {tmp_path / "book.pdf": b"%PDF my own book"}


@pytest.mark.slow
def test_papermill_fails_on_a_bad_parameter_and_stores_a_short_error(tmp_path):
    saved = tmp_path / "run.ipynb"
    source = ROOT / "book/1_introduction.ipynb"
    with pytest.raises(papermill.PapermillExecutionError, match="seed must be a whole number"):
        papermill.execute_notebook(source, saved, {"seed": -1}, progress_bar=False)
    outputs = [each for cell in nbformat.read(saved, 4).cells for each in cell.get("outputs", [])]
    (error,) = outputs
    assert error.ename == "InputError"
    assert len("".join(error.traceback).strip().splitlines()) <= 2


SLEEPER = [sys.executable, "-c", "import time; time.sleep(600)"]


@pytest.fixture
def failing_build(tmp_path, monkeypatch):
    """Builds in this process a book whose one notebook fails while the other has a child."""
    source, record = tmp_path / "source", str(tmp_path / "child")
    (source / "book").mkdir(parents=True)
    (source / "_config.yml").touch()
    (source / "_toc.yml").write_text("root: book/waits\nchapters: [{file: book/fails}]\n")
    notebooks = {
        "waits": f"child = subprocess.Popen({SLEEPER}, start_new_session=True)\n"
        f"pathlib.Path({record!r}).write_text(str(child.pid))\nchild.wait()",
        "fails": f"while not os.path.exists({record!r}) or not os.path.getsize({record!r}):\n"
        "    time.sleep(0.05)\n"
        "raise KeyError(os.environ['OMP_NUM_THREADS'], os.environ.get('MPLBACKEND') == 'pdf')",
    }
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    for name, code in notebooks.items():
        cells = [new_code_cell(f"import os, pathlib, subprocess, time\n{code}")]
        notebook = new_notebook(cells=cells, metadata={"kernelspec": kernel})
        nbformat.write(notebook, source / f"book/{name}.ipynb")
    monkeypatch.setattr(book, "sources", lambda: source)
    monkeypatch.setattr(book, "usable_cores", lambda: 2)
    monkeypatch.setenv("MPLBACKEND", "pdf")
    monkeypatch.setenv("OMP_NUM_THREADS", "3")

    def build():
        with pytest.raises(book.BuildError, match=r"fails.ipynb .* KeyError: \('1', False\)"):
            book.build(tmp_path / "out", {})
        return int((tmp_path / "child").read_text())

    return build


@pytest.mark.slow
def test_only_the_kernels_get_another_environment(failing_build):
    before = dict(os.environ)
    failing_build()
    assert {name for name, _ in before.items() ^ dict(os.environ).items()} == set()


@pytest.mark.slow
def test_a_failure_logs_nothing_and_leaves_logging_as_it_was(failing_build, caplog):
    log = logging.getLogger("papermill")
    failing_build()
    assert (logging.root.manager.disable, log.level, log.filters) == (0, 0, [])
    assert not caplog.records


@pytest.mark.slow
def test_a_failure_kills_the_kernels_descendants_and_no_other_child(failing_build):
    bystander = subprocess.Popen(SLEEPER)
    try:
        descendant = failing_build()
        assert bystander.poll() is None
    finally:
        bystander.kill()
        bystander.wait()
    with suppress(psutil.NoSuchProcess):
        alive = psutil.wait_procs([psutil.Process(descendant)], timeout=3)[1]
        assert all(process.status() == psutil.STATUS_ZOMBIE for process in alive)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-p", "kapa_peak", "2"], "did you mean kappa_peak?"),
        (["-p", "n_galaxies", "many"], "n_galaxies must be a whole number from 100"),
        (["-p", "kappa_map", "none.fits"], "there is no file none.fits"),
        (["--out", "."], "results.json is not from an earlier run"),
    ],
)
def test_bad_requests_are_refused(arguments, message, tmp_path):
    (tmp_path / "results.json").write_text('{"made with": "lenscore"}')
    done = lenscore("book", *arguments, cwd=tmp_path)
    assert done.returncode == 2 and message in done.stderr and done.stderr.count("\n") == 1
    assert [path.name for path in tmp_path.iterdir()] == ["results.json"]


def test_parameters_arrive_as_papermill_leaves_them():
    given = {"kappa_peak": "None", "source_width": "1e-3", "n_galaxies": "1e3", "other": 1}
    assert checked(given) == {"kappa_peak": None, "source_width": 0.001, "n_galaxies": 1000}
    for bad in True, "nan", [1], None, -1, 0.5:
        with pytest.raises(InputError, match="seed must be a whole number from 0 to 4294967295"):
            checked({"seed": bad})


def test_the_wheel_carries_the_book(tmp_path):
    command = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    names = zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist()
    for name in (
        "_toc.yml",
        "_config.yml",
        "book/index.md",
        "book/5_summary.ipynb",
        "book/overview.png",
    ):
        assert f"lensbook/_sources/{name}" in names
    assert {"lensbook/chapter/slider.js", "lensbook/claims/claims.toml"} <= set(names)
    assert {f"lensbook/nbody/cluster_{seed}.npz" for seed in range(1, 10)} <= set(names)
    assert {f"{package}/py.typed" for package in PACKAGES} <= set(names)


@pytest.mark.slow
def test_the_pdf_says_what_to_install_before_any_work(tmp_path):
    done = lenscore("book", "--pdf", cwd=tmp_path, env=os.environ | {"LENSCORE_BROWSER": "absent"})
    assert done.returncode == 2 and "install chromium" in done.stderr
    assert not list(tmp_path.iterdir())
