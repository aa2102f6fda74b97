"""Run notebooks through papermill, each in a kernel of its own, and stop those kernels."""

import ast
import logging
import os
import re
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import nbformat
import papermill
import psutil
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import ensure_event_loop
from papermill.translators import PythonTranslator

from lensbook.parameter_cell import declared_parameters
from lenscore.errors import InputError

COLOURS = re.compile(r"\x1b\[[0-9;]*m")  # a terminal's colour codes
LONGEST_SOCKET_PATH = 100  # bytes; Unix systems refuse a path that is a few bytes longer
TIMINGS = "papermill", "execution"  # the keys of a cell's metadata that differ between runs
THREAD_COUNTS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "LENSCORE_THREADS"
Run = Future[tuple[nbformat.NotebookNode, float]]  # the executed notebook, and the seconds it took


class BuildError(RuntimeError):
    """A notebook or Sphinx failed; ``bad_input`` says whether an `InputError` was the cause.

    ``notebook`` is the notebook that failed, with its outputs as far as it ran, or None.
    """

    def __init__(self, message: str, bad_input: bool = False, notebook: Any = None) -> None:
        super().__init__(message)
        self.bad_input = bad_input
        self.notebook = notebook


def child_environment() -> dict[str, str]:
    """A copy of the environment for a child process, with one thread and no MPLBACKEND."""
    inherited = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    # glibc then keeps 64 MiB of freed memory for reuse, which is faster than returning it.
    inherited.setdefault("MALLOC_TOP_PAD_", str(2**26))
    return inherited | dict.fromkeys(THREAD_COUNTS, "1")


class OwnKernel(AsyncKernelManager):
    """A kernel of this environment's Python, whatever "python3" kernel the user has registered."""

    #: The kernels' processes. Each `notebook_pool` makes a subclass with its own list.
    started: list[psutil.Process]

    def __init__(self, **options: Any) -> None:
        super().__init__(**options, kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
        # Kernels that start together can race for a TCP port, which a socket file rules out.
        socket = os.path.join(tempfile.gettempdir(), f"lenscore-{uuid.uuid4().hex[:12]}")
        if os.name == "posix" and len(os.fsencode(socket)) <= LONGEST_SOCKET_PATH:
            self.transport = "ipc"
            self.ip = socket
            self.cache_ports = False
        else:
            self.transport_encryption = "auto"  # recent kernels warn without it

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        """Start the kernel in the `child_environment`, and record its process."""
        await super().start_kernel(**options, env=child_environment())
        pid = vars(self.provisioner)["pid"]
        with suppress(psutil.NoSuchProcess):  # papermill reports a kernel that died at once
            self.started.append(psutil.Process(pid))


@contextmanager
def notebook_pool(jobs: int) -> Iterator[Callable[[Path, dict[str, Any], Path, str], Run]]:
    """Yield ``submit(path, values, output_dir, name)``, which runs ``jobs`` notebooks at a time.

    Each notebook gets only the ``values`` that it declares as parameters. If a notebook fails, its
    `Run` raises a `BuildError` whose message refers to the notebook as ``name``. Leaving the block
    kills the pool's kernels and their descendants.
    """
    kernels: list[psutil.Process] = []
    runs: list[Run] = []
    # papermill takes a class and not an instance, so the class has to carry the list.
    manager = type("PoolKernel", (OwnKernel,), {"started": kernels})
    thread_prefix = uuid.uuid4().hex
    pool = ThreadPoolExecutor(jobs, thread_name_prefix=thread_prefix)

    def submit(path: Path, values: dict[str, Any], output_dir: Path, name: str) -> Run:
        run = pool.submit(_execute, path, values, output_dir, name, manager)
        runs.append(run)
        return run

    def from_other_threads(record: logging.LogRecord) -> bool:
        return not str(record.threadName).startswith(thread_prefix)

    log = logging.getLogger("papermill")
    log.addFilter(from_other_threads)  # the pool's own failures are raised, so need no log
    try:
        yield submit
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        _stop_runs(runs, kernels)
        log.removeFilter(from_other_threads)


def _stop_runs(runs: list[Run], kernels: list[psutil.Process]) -> None:
    """Kill the kernels until every run has ended.

    One pass is not enough, because a kernel that is still starting joins ``kernels`` later.
    """
    while True:
        running = [run for run in runs if not run.done()]
        if not running:
            return
        for kernel in kernels:
            _kill_tree(kernel)
        wait(running, timeout=0.1)


def _kill_tree(parent: psutil.Process) -> None:
    """Kill a process and all of its descendants, if they still exist."""
    with suppress(psutil.NoSuchProcess):  # also raised if another process has since taken the PID
        descendants = parent.children(recursive=True)
        for process in [*descendants, parent]:
            with suppress(psutil.NoSuchProcess):
                process.kill()


def _execute(
    path: Path, values: dict[str, Any], output_dir: Path, name: str, manager: type[OwnKernel]
) -> tuple[nbformat.NotebookNode, float]:
    """Run one notebook. Returns the executed and tidied notebook, and the seconds it took."""
    start = time.monotonic()
    declared = declared_parameters(nbformat.read(path, 4))
    given = {key: value for key, value in values.items() if key in declared}
    notebook = _run_papermill(path, given | {"output_dir": str(output_dir)}, name, manager)
    _tidy(notebook, given)
    _check_finished(notebook, name)
    return notebook, time.monotonic() - start


def _run_papermill(
    path: Path, parameters: dict[str, Any], name: str, manager: type[OwnKernel]
) -> nbformat.NotebookNode:
    """Return the executed notebook, or raise a `BuildError` that holds the partly run notebook."""
    loop = ensure_event_loop()  # otherwise Jupyter makes this thread a loop, and never closes it
    scratch = tempfile.TemporaryDirectory()
    # papermill does not return a notebook that failed, but does write it to this file.
    saved = os.path.join(scratch.name, "run.ipynb")
    try:
        return papermill.execute_notebook(
            nbformat.read(path, 4),
            saved,
            parameters,
            kernel_name="python3",  # `OwnKernel`, whichever kernel the notebook was saved with
            language="python",
            progress_bar=False,
            request_save_on_cell_execute=False,
            autosave_cell_every=0,
            kernel_manager_class=manager,
            shutdown_kernel="immediate",  # a graceful exit can race, and print a stray traceback
            extra_arguments=["--log-level=CRITICAL"],  # a kernel logs its own shutdown as an error
        )
    except papermill.PapermillExecutionError as error:
        reason = COLOURS.sub("", f"{error.ename}: {error.evalue}")
        # Counting from 0 makes up for the cell that papermill injected near the top.
        message = f"{name} failed in cell {error.cell_index}: {reason}"
        bad_input = error.ename == InputError.__name__
        raise BuildError(message, bad_input, nbformat.read(saved, 4)) from None
    except RuntimeError as error:
        message = f"{name} failed, as its kernel stopped: {error}"
        unfinished = nbformat.read(saved if os.path.exists(saved) else path, 4)
        raise BuildError(message, bad_input=False, notebook=unfinished) from None
    finally:
        loop.close()
        scratch.cleanup()


def _check_finished(notebook: nbformat.NotebookNode, name: str) -> None:
    """Raise a `BuildError` if ``sys.exit()`` left code unrun, which papermill calls a success."""
    code = [cell for cell in notebook.cells if cell.cell_type == "code" and cell.source.strip()]
    for cell in code:
        if not any(output.get("ename") == "SystemExit" for output in cell.outputs):
            continue
        earlier_lines, _, last_line = cell.source.strip().rpartition("\n")
        is_last = cell is code[-1] and "exit" in last_line.lower()
        if not is_last or "exit(" in earlier_lines:
            number = notebook.cells.index(cell)
            raise BuildError(
                f"{name} stopped early, at sys.exit() in cell {number}", False, notebook
            )


def _tidy(notebook: nbformat.NotebookNode, given: dict[str, Any]) -> None:
    """Drop timings, paths and versions in place, so that equal runs give equal files.

    The cell that papermill injected is rewritten to list only the ``given`` parameters, without
    ``output_dir``. If none were given, the cell is removed.
    """
    notebook.metadata.pop("papermill", None)
    notebook.metadata["language_info"] = {"name": "python", "pygments_lexer": "ipython3"}
    cells = []
    for cell in notebook.cells:
        if "injected-parameters" in cell.metadata.get("tags", []):
            if not given:
                continue
            lines = [f"{name} = {_as_code(value)}" for name, value in given.items()]
            cell.source = "\n".join(["# Given for this run", *lines])
            cell.id = "injected"
        cell.metadata = {
            key: value for key, value in cell.metadata.items() if value and key not in TIMINGS
        }
        cells.append(cell)
    notebook.cells = cells
    _tidy_code_cells([cell for cell in cells if cell.cell_type == "code"])


def _as_code(value: Any) -> str:
    """Python code for a parameter's value. `repr` alone would write infinity as a bare name."""
    try:
        ast.literal_eval(repr(value))
    except (ValueError, SyntaxError):
        return PythonTranslator.translate(value)
    return repr(value)


def _tidy_code_cells(cells: list[nbformat.NotebookNode]) -> None:
    """Renumber the code cells from 1, and merge the pieces of each cell's printed text."""
    for count, cell in enumerate(cells, 1):
        cell.execution_count = count
        cell.outputs = _joined_streams(cell.outputs)
        for output in cell.outputs:
            if "execution_count" in output:
                output.execution_count = count


def _joined_streams(outputs: list[nbformat.NotebookNode]) -> list[nbformat.NotebookNode]:
    """Merge consecutive pieces of printed text, which a kernel splits at arbitrary points."""
    joined: list[nbformat.NotebookNode] = []
    for output in outputs:
        if joined and output.output_type == "stream" and output.name == joined[-1].get("name"):
            joined[-1].text += output.text
        else:
            joined.append(output)
    return joined
