"""The Python examples of the README and the guide, as a reader would run them."""

import re
import subprocess
import sys

import pytest
from helpers import ROOT

from lensbook.chapter.lens_files import read_map_file

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("examples")


def run_examples(page, folder):
    printed = ""
    for code in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S):
        (folder / "example.py").write_text(code, "utf-8")
        done = subprocess.run(
            [sys.executable, "example.py"], cwd=folder, capture_output=True, text=True
        )
        assert (done.returncode, done.stderr) == (0, ""), code
        printed += done.stdout
    return printed


def test_catalogue_examples(folder):
    assert "mass_error" in run_examples("book/guide/catalogues.md", folder)
    assert "[1/1, 0:00:00 left]" in (printed := run_examples("book/guide/sweeps.md", folder))
    assert "your_cluster.m200c" in printed
    assert "delay_error" in run_examples("book/guide/predictions.md", folder)


def test_parameter_examples(folder):
    assert run_examples("book/guide/parameters.md", folder).count(",") == 3
    assert read_map_file(folder / "mine.fits").pixel == pytest.approx(2 / 60)


def test_no_page_with_an_example_is_missed():
    pages = [ROOT / "README.md", *ROOT.glob("book/**/*.md")]
    with_examples = {page.name for page in pages if "```python" in page.read_text("utf-8")}
    guide = {f"{name}.md" for name in ("catalogues", "parameters", "surveys", "sweeps")}
    guide.add("predictions.md")
    assert with_examples == guide
