"""Sweeps of notebooks that a reader wrote, which know nothing of lenscore."""

import json
import shutil
from pathlib import Path

import nbformat
import numpy as np
import pytest
from helpers import ROOT
from papermill.cli import papermill as papermill_command

from lensbook.output_folder import LEDGER
from lensbook.sweeps import plan
from lenscore import InputError, sweep
from lenscore import __main__ as cli

PYTHON = {"name": "python3", "language": "python", "display_name": "Python"}
WRITE = """
import json, pathlib
folder = pathlib.Path(output_dir, "results")
folder.mkdir()
(folder / "mine.json").write_text({text})
"""
WORDS = [".5", "5.", "+3", "007", "1_000", "1e3", "-2e-2", "inf", "nan", "0x10", " 4", "", "F814W"]
WORDS += ["True", "False", "None", "true", "FALSE", "none", "null", '"A"', '["F814W"]', "[1,2]"]
slow = pytest.mark.slow


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def own(parameters, results="{}", kernel=PYTHON, text=None):
    """Write a notebook that reports the expression ``results``, or else writes ``text``."""
    text = text or f"json.dumps({{'results': {results}}})"
    cells = [
        nbformat.v4.new_code_cell(parameters, metadata={"tags": ["parameters"]}),
        nbformat.v4.new_code_cell(WRITE.format(text=text)),
    ]
    metadata = {"kernelspec": kernel} if kernel else {}
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=metadata), "own.ipynb")
    return "own.ipynb"


def case_of(notebook, **values):
    (case,) = plan.cases(plan.find_notebook(notebook)[1], [values])
    return case


def test_values_equal_those_of_papermills_command():
    words = {f"x{index}": word for index, word in enumerate(WORDS)}
    notebook = own("\n".join(f"{name} = 1" for name in words))
    flags = [part for name, word in words.items() for part in ("-p", name, word)]
    papermill_command([notebook, "theirs.ipynb", "--prepare-only", *flags], standalone_mode=False)
    theirs = {}
    exec(nbformat.read("theirs.ipynb", 4).cells[1].source, {}, theirs)
    assert repr(case_of(notebook, **words).given) == repr(theirs)


@pytest.mark.parametrize(
    ("line", "word", "value"),
    [
        ("x: str = ''", "007", "007"),
        ("x = ''  # type: str", "007", "007"),
        ("x: float = 1", ".5", 0.5),
        ("x: bool = True", "false", False),
        ("x: list = []", "[1,2]", [1, 2]),
        ("x: list[str] | None = None", '["F814W", "none"]', ["F814W", "none"]),
        ("x: list = []", "[True, None]", [True, None]),
        ("x: 'dict' = {}", '{"Band": true}', {"Band": True}),
    ],
)
def test_an_annotation_says_how_a_word_is_read(line, word, value):
    assert repr(case_of(own(line), x=word).given["x"]) == repr(value)


@pytest.mark.parametrize("line", ["x: bool = True", "x: list = []"])
def test_a_word_that_does_not_fit_the_annotation_is_refused(line):
    with pytest.raises(InputError, match="x is annotated"):
        case_of(own(line), x="no")


def test_values_from_python_keep_their_types():
    value = [1, "a", np.float64(0.5), [Path("2024")], {"k": np.arange(2)}]
    given = case_of(own("x = 1"), x=[value]).given["x"]
    assert repr(given) == repr([1, "a", 0.5, ["2024"], {"k": [0, 1]}])


def test_the_books_notebooks_read_words_and_name_folders_as_released():
    case = case_of("your_cluster", flip_e2="false", radii="[1,2]")
    assert case.given == {"flip_e2": False, "radii": "[1,2]"}
    assert case.folder == "flip_e2-False_radii-_1_2__34f1814b47"


@pytest.mark.parametrize(
    "cell",
    [
        "x = 1  # z=0.3",
        "x = 'a=b'",
        "x = dict(\n    a=1,\n)",
        "x: float | None = None",
        "y = x = 1",
        "y, x = 1, 2",
        "y = 1; x = 2",
        "%matplotlib inline\nif True:\n    x = 1 <= 2",
    ],
)
def test_every_assignment_is_a_parameter(cell):
    assert case_of(own(cell), x="3").given == {"x": 3}


@pytest.mark.parametrize(
    ("cell", "kernel", "message"),
    [
        ("y = dict(\n    x=1,\n)", PYTHON, "no parameter 'x'"),
        ("x = (", PYTHON, "not valid Python"),
        ("", PYTHON, "tagged 'parameters'"),
        ("x = 1", {"name": "ir", "language": "R", "display_name": "R"}, "only Python"),
    ],
)
def test_a_notebook_that_cannot_be_swept_is_refused(cell, kernel, message):
    with pytest.raises(InputError, match=message):
        sweep(own(cell, kernel=kernel), {"x": 1}, "s")
    assert not Path("s").exists()


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("x = ''", "data/a.txt"),
        ("x = ''", "data"),
        ("x = ''", "links"),
        ("x = ''", "data/*.txt"),
        ("x = ''", "~/data/a.txt"),
        ("x = []", [["other", "data/a.txt"]]),
        ("x = 1\nfile = 'data/a.txt'", 2),
        ("x = 1\nfile = Path('data/a.txt')", 2),
        ("x = ''  # unlike Chapter(), this has no rules", "data/a.txt"),
    ],
)
def test_a_file_that_any_parameter_names_is_watched(cell, value, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    notebook = own(cell)
    Path("data").mkdir()
    Path("links").mkdir()
    Path("links/all").symlink_to(tmp_path)
    Path("data/a.txt").write_text("1")
    before = case_of(notebook, x=value)
    assert case_of(notebook, x=value).stamp == before.stamp
    Path("data/a.txt").write_text("22")
    assert case_of(notebook, x=value).stamp != before.stamp


def test_a_folder_too_large_to_watch_is_never_trusted(monkeypatch):
    monkeypatch.setattr("lensbook.sweeps.watch.MOST_FILES", 1)
    notebook = own("x = ''")
    Path("other").touch()
    case = case_of(notebook, x=".")
    assert "too many files" in case.warnings[0] and case.stamp != case_of(notebook, x=".").stamp


@pytest.mark.parametrize("name", ["claims/claims.toml", "chapter/default_results.json"])
def test_the_packages_data_files_are_watched(name, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "lensbook", "copy", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr("importlib.resources.files", lambda package: tmp_path / "copy")
    notebook = own("x = 1")
    before = case_of(notebook, x=1).stamp
    with Path("copy", name).open("a") as file:
        file.write("\n")
    assert case_of(notebook, x=1).stamp != before


@slow
def test_an_edited_file_gives_a_new_row_and_the_sweeps_own_files_do_not():
    notebook = own("data = ''", "{'read': pathlib.Path(data, 'a.txt').read_text()}")
    lines = []
    for content in "1", "22", None:
        if content:
            Path("a.txt").write_text(content)
        table = sweep(notebook, {"data": "."}, "s", progress=lines.append)
        assert table["read"][0] == (content or "22")
    assert lines[-1] == "1 runs, of which 1 are already done"


@slow
@pytest.mark.parametrize("kernel", [None, PYTHON | {"name": "conda-env-lensing-py"}])
def test_any_python_notebook_runs_and_is_plotted(kernel):
    notebook = own("x = 1  # at z=0.3\ny = 0", "{'twice': 2 * x}", kernel)
    (row,) = sweep(notebook, {"x": ".5", "y": "inf"}, "s", plot="twice")
    assert row["twice"] == 1 and Path("s/sweep.png").exists()
    exec(nbformat.read(Path("s", row["notebook"]), 4).cells[1].source, {})


@slow
def test_results_that_cannot_be_read_fail_with_a_cause(capsys):
    texts = ['{"mass": 1}', "[1]", "mass"]
    notebook = own("x: str = ''", text="x")
    assert cli.main(["sweep", notebook, "-p", "x", *texts, "--jobs", "1", "--out", "s"]) == 1
    printed = capsys.readouterr().out
    assert ": ok" not in printed and printed.count("results/mine.json") == 3
    assert Path("s/sweep.csv").read_text().count(",failed,") == 3


@slow
def test_no_column_replaces_another_and_doubtful_text_is_pointed_out():
    notebook = own("x = 1\ncause = 1\nflag = True", "{'x': 2 * x, 'status': 7, 'flag': flag}")
    lines = []
    values = {"x": 3, "cause": 4, "flag": "false"}
    (row,) = sweep(notebook, values, "s", progress=lines.append)
    expected = {"x": 3, "mine.x": 6, "status": "ok", "mine.status": 7, "parameter.cause": 4}
    assert {name: row[name] for name in expected} == expected
    assert "as text" in row["warnings"] and "as text" in lines[0]


@slow
def test_a_folder_of_the_last_release_is_taken_over():
    run = Path("s/runs/x-3_9f16e89060")
    (run / "results").mkdir(parents=True)
    Path("s/.lenscore-sweep").write_text("own.ipynb")
    record = {"stamp": "0" * 64, "cause": "", "warnings": "", "seconds": 1, "parameters": {"x": 3}}
    (run / "run.json").write_text(json.dumps(record))
    (run / "results/mine.json").write_text('{"results": {"twice": 5}}')
    notebook = own("x = 1", "{'twice': 2 * x}")
    shutil.copy(notebook, run)
    (row,) = sweep(notebook, {"x": "3"}, "s")
    assert row["twice"] == 6 and list(Path("s/runs").iterdir()) == [run]


def test_the_book_refuses_a_parameter_that_is_given_twice(capsys, monkeypatch):
    monkeypatch.setattr("lensbook.publishing.book.build", lambda *_: pytest.fail("it was built"))
    assert cli.main(["book", "-p", "seed", "1", "-p", "seed", "2"]) == 2
    assert "-p seed is given twice" in capsys.readouterr().err


@slow
@pytest.mark.parametrize(
    ("parameters", "ending", "status"),
    [
        ("x = 1\nimport sys; sys.exit()", "", "failed"),
        ("x = 1", "\nimport sys\nif x: sys.exit(0)\nprint('more')", "failed"),
        ("x = 1", "\nimport sys\nsys.exit()", "ok"),
    ],
)
def test_a_run_that_stops_early_is_not_ok(parameters, ending, status):
    notebook = nbformat.read(own(parameters), 4)
    notebook.cells[-1].source += ending
    nbformat.write(notebook, "own.ipynb")
    (row,) = sweep("own.ipynb", {"x": 2}, "out")
    assert row["status"] == status and ("stopped early" in row["cause"]) == (status == "failed")


@slow
@pytest.mark.parametrize("has_ledger", [True, False], ids=["this version's", "version 0.3's"])
def test_a_run_that_is_made_anew_keeps_what_the_reader_saved(has_ledger):
    sweep(own("x = 1", "{'old': x}"), {"x": 2}, "out")
    (run,) = Path("out/runs").iterdir()
    if not has_ledger:
        for ledger in Path("out").rglob(LEDGER):
            ledger.unlink()
        record = json.loads((run / "run.json").read_bytes())
        del record["results"]
        (run / "run.json").write_text(json.dumps(record))
    planted = [Path("out/notes.txt"), run / "notes.txt", run / "results/notes.json"]
    for path in planted:
        path.write_text("mine")
    (row,) = sweep(own("x = 1", "{'new': x}"), {"x": 2}, "out")
    assert (row["status"], row["new"]) == ("ok", 2)
    assert [path.read_text() for path in planted] == ["mine"] * 3

    Path("out/sweep.csv").write_text("with my own column")
    with pytest.raises(InputError, match="sweep.csv was changed"):
        sweep("own.ipynb", {"x": 2}, "out")
