"""Run the notebooks through papermill and build the book, leaving the sources untouched."""

import json
import logging
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import uuid
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from pathlib import Path
from typing import Any

import nbformat
import papermill
import psutil
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from tqdm import tqdm

from lenscore.errors import InputError
from lenscore.mapping.uncertainty import usable_cores
from lenscore.replication import parameters
from lenscore.replication.pdf import find_browser, write_pdf

PRODUCTS = "html", "figures", "notebooks", "results.json"
COLOURS = re.compile(r"\x1b\[[0-9;]*m")
STAGING = ".lenscore-building-"
LONGEST_SOCKET_PATH = 100  # bytes
SLOWEST = "5_summary", "redshifts", "halo"  # started first, so that none finishes alone


class BuildError(RuntimeError):
    """A notebook or Sphinx failed; ``bad_input`` says whether an `InputError` was the cause."""

    def __init__(self, message: str, bad_input: bool = False) -> None:
        super().__init__(message)
        self.bad_input = bad_input


class OwnKernel(AsyncKernelManager):
    """This environment's Python, whatever "python3" kernel the user has registered."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options, kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
        # Kernels that start together can race for a TCP port, which a socket file rules out.
        socket = os.path.join(tempfile.gettempdir(), f"lenscore-{uuid.uuid4().hex[:12]}")
        if os.name == "posix" and len(os.fsencode(socket)) <= LONGEST_SOCKET_PATH:
            self.transport, self.ip, self.cache_ports = "ipc", socket, False
        else:
            self.transport_encryption = "auto"  # recent kernels warn without it


def sources() -> Path:
    """The folder with ``_toc.yml``: the checkout, or the copy that the wheel carries."""
    package = Path(__file__).parents[1]
    return package.parent if (package.parent / "_toc.yml").exists() else package / "_sources"


def build(out: Path, given: dict[str, str], pdf: bool = False) -> Path:
    """Build the book in ``out`` and return its first page. A failure leaves ``out`` as it was.

    With ``pdf``, it is also printed to ``book.pdf``.
    """
    for name in given.keys() - (known := parameters.RULES.keys() - {"output_dir"}):
        hint = "use --out" if name == "output_dir" else parameters.suggestion(name, sorted(known))
        raise InputError(f"the book has no parameter {name!r}: {hint}")
    values, out = parameters.checked(given), out.expanduser().resolve()
    for name in "kappa_map", "catalog":
        if values.get(name) and not Path(values[name]).expanduser().is_file():
            raise InputError(f"{name}: there is no file {values[name]}")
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
    book = stage / "source" / "book"
    listed = (stage / "source" / "_toc.yml").read_text("utf-8")
    notebooks = [path for path in sorted(book.rglob("*.ipynb")) if path.stem in listed]
    notebooks.sort(key=lambda path: path.stem not in SLOWEST)
    os.environ.pop("MPLBACKEND", None)
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # one core a notebook
    os.environ.setdefault("MALLOC_TOP_PAD_", str(2**26))  # glibc then reuses freed arrays
    logging.getLogger("papermill").setLevel(logging.CRITICAL)  # failures are reported below
    cores = usable_cores()
    print(f"Running {len(notebooks)} notebooks, {cores} at a time", flush=True)
    with ThreadPoolExecutor(cores) as pool:
        jobs = {pool.submit(_execute, path, stage, values): path for path in notebooks}
        try:
            finished = tqdm(as_completed(jobs), total=len(jobs), leave=False, disable=None)
            for count, job in enumerate(finished, 1):
                name = jobs[job].relative_to(book)
                tqdm.write(f"  [{count}/{len(jobs)}] {name} ({job.result():.0f} s)")
        except BaseException:
            pool.shutdown(wait=False, cancel_futures=True)
            logging.disable()  # the kernels that are about to be killed have nothing to add
            while not all(job.done() for job in jobs):
                _kill_children()
                time.sleep(0.1)
            raise


def _kill_children() -> None:
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            child.kill()


def _execute(path: Path, stage: Path, values: dict[str, Any]) -> float:
    """Run one notebook in place, copy it to the output, and return the seconds it took."""
    start, name = time.monotonic(), path.relative_to(stage / "source" / "book")
    known = papermill.inspect_notebook(nbformat.read(path, 4))
    shown = {key: value for key, value in values.items() if key in known}
    try:
        notebook = papermill.execute_notebook(
            nbformat.read(path, 4),
            None,
            shown | {"output_dir": str(stage)},
            progress_bar=False,
            kernel_manager_class=OwnKernel,
            shutdown_kernel="immediate",  # a graceful exit can race, and print a stray traceback
            extra_arguments=["--log-level=CRITICAL"],  # a kernel logs its own shutdown as an error
        )
    except papermill.PapermillExecutionError as error:
        reason = COLOURS.sub("", f"{error.ename}: {error.evalue}")
        # Counting from 0 makes up for the cell that papermill injected near the top.
        message = f"{name} failed in cell {error.cell_index}: {reason}"
        raise BuildError(message, error.ename == InputError.__name__) from None
    except RuntimeError as error:
        raise BuildError(f"{name} failed, as its kernel stopped: {error}") from None
    _tidy(notebook, shown)
    for target in path, stage / "notebooks" / name:
        target.parent.mkdir(parents=True, exist_ok=True)
        nbformat.write(notebook, target)
    return time.monotonic() - start


def _tidy(notebook: nbformat.NotebookNode, shown: dict[str, Any]) -> None:
    """Drop timings, paths and versions, so that equal runs give equal files."""
    notebook.metadata.pop("papermill", None)
    notebook.metadata["language_info"] = {"name": "python", "pygments_lexer": "ipython3"}
    cells = []
    for cell in notebook.cells:
        if "injected-parameters" in cell.metadata.get("tags", []):
            if not shown:
                continue
            lines = [f"{name} = {value!r}" for name, value in shown.items()]
            cell.source, cell.id = "\n".join(["# Given for this run", *lines]), "injected"
        cell.metadata = {
            key: value
            for key, value in cell.metadata.items()
            if value and key not in ("papermill", "execution")
        }
        cells.append(cell)
    notebook.cells = cells
    for count, cell in enumerate((cell for cell in cells if cell.cell_type == "code"), 1):
        cell.execution_count, cell.outputs = count, _joined_streams(cell.outputs)
        for output in cell.outputs:
            if "execution_count" in output:
                output.execution_count = count


def _joined_streams(outputs: list[nbformat.NotebookNode]) -> list[nbformat.NotebookNode]:
    """A kernel sends printed text in pieces, whose ends depend on the clock."""
    joined: list[nbformat.NotebookNode] = []
    for output in outputs:
        if joined and output.output_type == "stream" and output.name == joined[-1].get("name"):
            joined[-1].text += output.text
        else:
            joined.append(output)
    return joined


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
    done = subprocess.run(command, cwd=source, capture_output=True, text=True, check=False)
    if done.returncode:
        raise BuildError(f"the pages did not build:\n{COLOURS.sub('', done.stderr)[-4000:]}")
    (source / "_build" / "html").rename(stage / "html")
