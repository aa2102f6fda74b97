"""Run the notebooks through papermill and build the book, leaving the sources untouched."""

import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import as_completed
from pathlib import Path
from typing import Any

import nbformat
import psutil
from tqdm import tqdm

from lensbook.chapter import parameters
from lensbook.publishing import launch
from lensbook.publishing.pdf import find_browser, write_pdf
from lensbook.runner import COLOURS, BuildError, child_environment, notebook_pool
from lenscore.errors import InputError
from lenscore.support.processors import usable_cores

PRODUCTS = "html", "figures", "notebooks", "results.json"
STAGING = ".lenscore-building-"
SLOWEST = (
    "5_summary",
    "regimes",
    "redshifts",
    "halo",
)  # started first, so that no core idles at the end


def sources() -> Path:
    """The folder with ``_toc.yml``: the checkout, or the copy that the wheel carries."""
    package = Path(__file__).parents[1]
    return package.parent if (package.parent / "_toc.yml").exists() else package / "_sources"


def build(out: Path, given: dict[str, str], pdf: bool = False) -> Path:
    """Build the book in ``out`` and return its first page. A failure leaves ``out`` as it was.

    With ``pdf``, it is also printed to ``book.pdf``.
    """
    for name in given.keys() - (known := parameters.all_rules().keys() - {"output_dir"}):
        hint = "use --out" if name == "output_dir" else parameters.suggestion(name, sorted(known))
        raise InputError(f"the book has no parameter {name!r}: {hint}")
    values, out = parameters.checked(given), out.expanduser().resolve()
    parameters.input_files(values)
    if pdf:
        find_browser()  # before the notebooks take their minutes
    stage = _prepare(out)
    try:
        _execute_all(stage, values)
        _merge_results(stage)
        print("Building the pages", flush=True)
        _build_pages(stage)
        if pdf:
            print("Printing the PDF", flush=True)
            write_pdf(stage / "html", stage / "source" / "_toc.yml", stage / "book.pdf")
            (stage / "book.pdf").replace(out / "book.pdf")
        for name in PRODUCTS:
            if (out / name).exists():
                (out / name).rename(stage / f"previous-{name}")
            (stage / name).rename(out / name)
    finally:
        for name in PRODUCTS:  # an interruption between the two renames
            if not (out / name).exists() and (stage / f"previous-{name}").exists():
                (stage / f"previous-{name}").rename(out / name)
        shutil.rmtree(stage, ignore_errors=True)
    return out / "html" / "index.html"


def _prepare(out: Path) -> Path:
    """Make a staging folder in ``out`` that holds a copy of the sources."""
    present = [name for name in PRODUCTS if (out / name).exists()]
    record = out / "results.json"
    if present and not (record.is_file() and b'"lenscore"' in record.read_bytes()):
        raise InputError(
            f"{out / present[0]} is not part of an earlier book, and would be replaced: "
            "move it, or choose another --out"
        )
    if out.is_relative_to(sources() / "book"):
        raise InputError(f"{out} is inside the book's sources: choose another --out")
    for abandoned in out.glob(f"{STAGING}*"):
        owner = abandoned.name.removeprefix(STAGING)
        if owner.isdigit() and (int(owner) == os.getpid() or not psutil.pid_exists(int(owner))):
            shutil.rmtree(abandoned)
    stage = out / f"{STAGING}{os.getpid()}"
    hidden, copy = shutil.ignore_patterns(".*"), shutil.copyfile
    shutil.copytree(sources() / "book", stage / "source/book", ignore=hidden, copy_function=copy)
    for name in "_config.yml", "_toc.yml":
        copy(sources() / name, stage / "source" / name)
    return stage


def _execute_all(stage: Path, values: dict[str, Any]) -> None:
    """Run the notebooks that the contents list, in place, and copy them to the output."""
    book = stage / "source" / "book"
    listed = (stage / "source" / "_toc.yml").read_text("utf-8")
    names = [path.relative_to(book) for path in book.rglob("*.ipynb") if path.stem in listed]
    names.sort(key=lambda name: (name.stem not in SLOWEST, name))
    cores = usable_cores()
    print(f"Running {len(names)} notebooks, {cores} at a time", flush=True)
    with notebook_pool(cores) as submit:
        runs = {submit(book / name, values, stage, str(name)): name for name in names}
        finished = tqdm(as_completed(runs), total=len(runs), leave=False, disable=None)
        for count, run in enumerate(finished, 1):
            name, (notebook, seconds) = runs[run], run.result()
            for target in book / name, stage / "notebooks" / name:
                target.parent.mkdir(parents=True, exist_ok=True)
                nbformat.write(notebook, target)
            tqdm.write(f"  [{count}/{len(runs)}] {name} ({seconds:.0f} s)")


def _merge_results(stage: Path) -> None:
    parts = [json.loads(path.read_bytes()) for path in sorted(stage.glob("results/*.json"))]
    merged = parts[0] | {
        section: {key: value for part in parts for key, value in part[section].items()}
        for section in ("parameters", "results")
    }
    (stage / "results.json").write_text(json.dumps(merged, indent=1) + "\n")


def _build_pages(stage: Path) -> None:
    source = stage / "source"
    for picture in (source / "book").glob("*.png"):  # the landing page shows this run's
        shutil.copyfile(stage / "figures" / picture.name, picture)
    command = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()", "build"]
    command += [".", "-W", "-n", "--keep-going", "--all", "-q"]
    env = child_environment()
    done = subprocess.run(command, cwd=source, env=env, capture_output=True, text=True)
    if done.returncode:
        raise BuildError(f"the pages did not build:\n{COLOURS.sub('', done.stderr)[-4000:]}")
    launch.write_for_colab(source, source / "_build" / "html" / "colab")
    (source / "_build" / "html").rename(stage / "html")
