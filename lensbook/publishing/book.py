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
from lensbook.output_folder import OutputFolder, files_in
from lensbook.publishing import launch
from lensbook.publishing.pdf import ARTICLE, find_browser, write_article, write_pdf
from lensbook.runner import COLOURS, BuildError, child_environment, notebook_pool
from lenscore.errors import InputError
from lenscore.support.processors import usable_cores

#: What a build leaves in its output folder.
PRODUCTS = "html/", "figures/", "data/", "notebooks/", "results.json", "book.pdf", "article.pdf"
#: The name of the folder that a build works in is this prefix, followed by its process ID.
STAGING = ".lenscore-building-"
#: These notebooks are started first, so that no core idles at the end.
SLOWEST = "stability", "likelihood", "halo", "your_method", "forecast"
#: The names of the notebooks of Figs. 1–15 begin so.
WITH_FIGURES = "2_", "3_", "4_"
#: Those are also run on this lens, without the parameters that begin so.
SIMULATED = "nbody"
OF_THE_LENS = "kappa_", "core_radius", "field_size", "fit_radius"

_LONGEST_SPHINX_ERROR = 4000  # characters quoted from the end of Sphinx's error output


def sources() -> Path:
    """The folder with ``_toc.yml``: the checkout, or the copy that the wheel carries."""
    package = Path(__file__).parents[1]
    checkout = package.parent
    if (checkout / "_toc.yml").exists():
        return checkout
    return package / "_sources"


def build(out: Path, given: dict[str, str], pdf: bool = False) -> Path:
    """Build the book in ``out`` and return its first page. A failure leaves ``out`` as it was.

    ``given`` sets parameters in every notebook that has them. With ``pdf``, the book is also
    printed to ``book.pdf``, and its article to ``article.pdf``.
    Only files that lenscore wrote are replaced.
    """
    _check_parameter_names(given)
    values = parameters.checked(given)
    out = out.expanduser().resolve()
    # A missing file or browser is reported now, before the notebooks run for minutes.
    folder = OutputFolder(out, "--out", parameters.input_files(values).values())
    if pdf:
        find_browser()
    _check_output_folder(folder, pdf)
    _remove_abandoned_stages(out)
    stage = _make_stage(out)
    try:
        _execute_all(stage, values)
        _merge_results(stage)
        print("Building the pages", flush=True)
        _build_pages(stage)
        if pdf:
            print("Printing the PDF", flush=True)
            write_pdf(stage / "html", stage / "source" / "_toc.yml", stage / "book.pdf")
            if (stage / "html" / f"{ARTICLE}.html").exists():
                write_article(stage / "html", stage / "article.pdf")
        products = {
            name: data for name, data in files_in(stage).items() if name.startswith(PRODUCTS)
        }
        folder.write(products)
        folder.remove_stale(products, within="html/")
    finally:
        shutil.rmtree(stage, ignore_errors=True)
    return out / "html" / "index.html"


def build_figures(out: Path, given: dict[str, str]) -> Path:
    """Run only the notebooks of Figs. 1–15, into ``out``. Returns the figures' folder."""
    _check_parameter_names(given)
    values = parameters.checked(given)
    out = out.expanduser().resolve()
    names = [name for name in _listed_notebooks(sources()) if name.stem.startswith(WITH_FIGURES)]
    with notebook_pool(usable_cores()) as submit:
        runs = {submit(sources() / "book" / name, values, out, str(name)): name for name in names}
        for run in as_completed(runs):
            print(f"  {runs[run]} ({run.result()[1]:.0f} s)", flush=True)
    return out / "figures"


def _check_parameter_names(given: dict[str, str]) -> None:
    """Refuse a name that is not a parameter of the book, and ``output_dir``."""
    known = parameters.all_rules().keys() - {"output_dir"}
    unknown = given.keys() - known
    if unknown:
        name = next(iter(unknown))
        hint = "use --out" if name == "output_dir" else parameters.suggestion(name, sorted(known))
        raise InputError(f"the book has no parameter {name!r}: {hint}")


def _check_output_folder(folder: OutputFolder, pdf: bool) -> None:
    """Refuse a folder inside the sources, or where the user's own files are surely in the way."""
    if folder.path.is_relative_to(sources() / "book"):
        raise InputError(f"{folder.path} is inside the book's sources: choose another --out")
    names = ["results.json", "html/index.html"]
    names += [f"notebooks/{name.as_posix()}" for name in _listed_notebooks(sources())]
    names += [f"figures/fig{n:02d}.{kind}" for n in range(1, 16) for kind in ("png", "pdf")]
    if pdf:
        names += ["book.pdf", "article.pdf"]
    folder.check(names)


def _remove_abandoned_stages(out: Path) -> None:
    """Delete the staging folders in ``out`` that no other running process owns."""
    for stage in out.glob(f"{STAGING}*"):
        suffix = stage.name.removeprefix(STAGING)
        if not suffix.isdigit():
            continue
        owner = int(suffix)
        if owner == os.getpid() or not psutil.pid_exists(owner):
            shutil.rmtree(stage)


def _make_stage(out: Path) -> Path:
    """Make and return a staging folder in ``out``, with a copy of the sources in ``source/``."""
    stage = out / f"{STAGING}{os.getpid()}"
    shutil.copytree(
        sources() / "book",
        stage / "source" / "book",
        ignore=shutil.ignore_patterns(".*"),
        copy_function=shutil.copyfile,
    )
    for name in "_config.yml", "_toc.yml":
        shutil.copyfile(sources() / name, stage / "source" / name)
    return stage


def _execute_all(stage: Path, values: dict[str, Any]) -> None:
    """Run the listed notebooks, and write each over its staged source and to ``notebooks/``.

    Those of Figs. 1–15 are run on the `SIMULATED` lens too, for its figures and their numbers.
    """
    book = stage / "source" / "book"
    names = _listed_notebooks(stage / "source")
    cores = usable_cores()
    twice = [name for name in names if name.stem.startswith(WITH_FIGURES)]
    others = {name: value for name, value in values.items() if not name.startswith(OF_THE_LENS)}
    print(f"Running {len(names) + len(twice)} notebooks, {cores} at a time", flush=True)
    with notebook_pool(cores) as submit:
        runs = {submit(book / name, values, stage, str(name)): str(name) for name in names}
        for name in twice:
            title = f"{name} on {SIMULATED}"
            runs[submit(book / name, others | {"lens": SIMULATED}, stage / SIMULATED, title)] = (
                title
            )
        executed = {}
        finished = tqdm(as_completed(runs), total=len(runs), leave=False, disable=None)
        for count, run in enumerate(finished, 1):
            executed[runs[run]], seconds = run.result()
            tqdm.write(f"  [{count}/{len(runs)}] {runs[run]} ({seconds:.0f} s)")

    for name in names:
        for target in book / name, stage / "notebooks" / name:
            target.parent.mkdir(parents=True, exist_ok=True)
            nbformat.write(executed[str(name)], target)
    for path in list(stage.glob(f"{SIMULATED}/*/fig[0-9][0-9].*")):
        folder = stage / path.parent.name / SIMULATED
        folder.mkdir(exist_ok=True)
        path.rename(folder / path.name)


def _listed_notebooks(source: Path) -> list[Path]:
    """The notebooks whose names occur in ``_toc.yml``, relative to ``book/``, `SLOWEST` first."""
    book = source / "book"
    contents = (source / "_toc.yml").read_text("utf-8")
    names = [path.relative_to(book) for path in book.rglob("*.ipynb") if path.stem in contents]
    return sorted(names, key=lambda name: (name.stem not in SLOWEST, name))


def _merge_results(stage: Path) -> None:
    """Join the notebooks' files in ``results/`` into one ``results.json``."""
    records = [json.loads(path.read_bytes()) for path in sorted(stage.glob("results/*.json"))]
    merged = dict(records[0])  # the format and the versions are the same in every file
    for section in "parameters", "results":
        merged[section] = {}
        for record in records:
            merged[section].update(record[section])
    (stage / "results.json").write_text(json.dumps(merged, indent=1) + "\n")


def _build_pages(stage: Path) -> None:
    """Run Jupyter Book on the executed notebooks, and move the pages to ``html/``."""
    source = stage / "source"
    # The landing page shows the pictures of this run, in place of the committed pictures.
    for picture in (source / "book").glob("*.png"):
        shutil.copyfile(stage / "figures" / picture.name, picture)
    for name in "data", f"figures/{SIMULATED}":  # for the links, and the list of figures
        if (stage / name).exists():
            shutil.copytree(stage / name, source / "book" / name, dirs_exist_ok=True)
    command = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()", "build"]
    command += [".", "-W", "-n", "--keep-going", "--all", "-q"]  # any warning fails the build
    env = child_environment()
    done = subprocess.run(command, cwd=source, env=env, capture_output=True, text=True)
    if done.returncode:
        errors = COLOURS.sub("", done.stderr)[-_LONGEST_SPHINX_ERROR:]
        raise BuildError(f"the pages did not build:\n{errors}")
    pages = source / "_build" / "html"
    launch.write_for_colab(source, pages / "colab")
    pages.rename(stage / "html")
