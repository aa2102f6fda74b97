"""Run notebooks through papermill, each in a kernel of its own, and stop those kernels."""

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

from lenscore.errors import InputError

COLOURS = re.compile(r"\x1b\[[0-9;]*m")
LONGEST_SOCKET_PATH = 100  # bytes; Unix systems refuse a path of a few more
TIMINGS = "papermill", "execution"  # the keys of a cell's metadata that differ between runs
THREAD_COUNTS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "LENSCORE_THREADS"
Run = Future[tuple[nbformat.NotebookNode, float]]  # the executed notebook, and its seconds


class BuildError(RuntimeError):
    """A notebook or Sphinx failed; ``bad_input`` says whether an `InputError` was the cause.

    ``notebook`` is the failed one, as far as it ran.
    """

    def __init__(self, message: str, bad_input: bool = False, notebook: Any = None) -> None:
        super().__init__(message)
        self.bad_input, self.notebook = bad_input, notebook


def child_environment() -> dict[str, str]:
    """A copy of the environment for a child process, with one thread and no MPLBACKEND."""
    inherited = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    inherited.setdefault("MALLOC_TOP_PAD_", str(2**26))  # glibc keeps freed memory, for speed
    return inherited | dict.fromkeys(THREAD_COUNTS, "1")


class OwnKernel(AsyncKernelManager):
    """A kernel of this environment's Python, whatever "python3" kernel the user has registered."""

    started: list[psutil.Process]  # each `notebook_pool` has a subclass with its own list

    def __init__(self, **options: Any) -> None:
        super().__init__(**options, kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
        # Kernels that start together can race for a TCP port, which a socket file rules out.
        socket = os.path.join(tempfile.gettempdir(), f"lenscore-{uuid.uuid4().hex[:12]}")
        if os.name == "posix" and len(os.fsencode(socket)) <= LONGEST_SOCKET_PATH:
            self.transport, self.ip, self.cache_ports = "ipc", socket, False
        else:
            self.transport_encryption = "auto"  # recent kernels warn without it

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        """Start the kernel in the `child_environment`, and record its process."""
        await super().start_kernel(**options, env=child_environment())
        with suppress(psutil.NoSuchProcess):  # papermill reports a kernel that died at once
            self.started.append(psutil.Process(vars(self.provisioner)["pid"]))


@contextmanager
def notebook_pool(jobs: int) -> Iterator[Callable[[Path, dict[str, Any], Path, str], Run]]:
    """Yield ``submit(path, values, output_dir, name)``, which runs ``jobs`` notebooks at a time.

    A notebook gets those ``values`` that it declares. If it fails, its `Run` raises a `BuildError`
    that calls it ``name``. Leaving the block kills the pool's kernels and their descendants.
    """
    kernels: list[psutil.Process] = []
    runs: list[Run] = []
    manager, threads = type("PoolKernel", (OwnKernel,), {"started": kernels}), uuid.uuid4().hex
    pool, log = ThreadPoolExecutor(jobs, threads), logging.getLogger("papermill")

    def submit(path: Path, values: dict[str, Any], output_dir: Path, name: str) -> Run:
        runs.append(pool.submit(_execute, path, values, output_dir, name, manager))
        return runs[-1]

    def from_other_threads(record: logging.LogRecord) -> bool:
        return not str(record.threadName).startswith(threads)

    log.addFilter(from_other_threads)  # the pool's own failures are raised, so need no log
    try:
        yield submit
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        while running := [run for run in runs if not run.done()]:  # a kernel may yet be starting
            for kernel in kernels:
                _kill_tree(kernel)
            wait(running, timeout=0.1)
        log.removeFilter(from_other_threads)


def _kill_tree(parent: psutil.Process) -> None:
    with suppress(psutil.NoSuchProcess):  # also if another process has since taken its number
        for process in *parent.children(recursive=True), parent:
            with suppress(psutil.NoSuchProcess):
                process.kill()


def _execute(
    path: Path, values: dict[str, Any], output_dir: Path, name: str, manager: type[OwnKernel]
) -> tuple[nbformat.NotebookNode, float]:
    start, known = time.monotonic(), papermill.inspect_notebook(nbformat.read(path, 4))
    shown = {key: value for key, value in values.items() if key in known}
    loop = ensure_event_loop()  # Jupyter would make this thread one, and never close it
    scratch = tempfile.TemporaryDirectory()
    so_far = os.path.join(scratch.name, "run.ipynb")  # papermill returns no failed notebook
    try:
        notebook = papermill.execute_notebook(
            nbformat.read(path, 4),
            so_far,
            shown | {"output_dir": str(output_dir)},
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
        raise BuildError(message, bad_input, nbformat.read(so_far, 4)) from None
    except RuntimeError as error:
        left = nbformat.read(so_far if os.path.exists(so_far) else path, 4)
        raise BuildError(f"{name} failed, as its kernel stopped: {error}", False, left) from None
    finally:
        loop.close()
        scratch.cleanup()
    _tidy(notebook, shown)
    return notebook, time.monotonic() - start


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
        cell.metadata = {k: v for k, v in cell.metadata.items() if v and k not in TIMINGS}
        cells.append(cell)
    notebook.cells = cells
    for count, cell in enumerate((cell for cell in cells if cell.cell_type == "code"), 1):
        cell.execution_count, cell.outputs = count, _joined_streams(cell.outputs)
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
