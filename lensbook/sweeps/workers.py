"""Carry out runs on this machine's cores or on a Dask cluster, and return each run's files."""

import json
import re
import tempfile
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed, wait
from pathlib import Path
from typing import Any

import nbformat

from lensbook.output_folder import files_in
from lensbook.runner import BuildError, notebook_pool
from lensbook.sweeps.plan import Case, software
from lenscore.errors import InputError

RECORD = "run.json"  # the file with a run's stamp, parameters, duration, warnings and any failure
PATIENCE = 0.1  # seconds between checks of whether a run has been cancelled
Files = dict[str, bytes]  # the content of each file, by its path within the run's folder
Finished = Generator[tuple[Case, Files], None, None]


def run_once(name: str, text: str, case: Case, unwanted: Callable[[], bool]) -> Files:
    """Run the notebook whose file name is ``name`` and whose JSON is ``text``, for one ``case``.

    Returns the files that the notebook wrote, the executed notebook and the `RECORD`, even if the
    notebook failed. Once ``unwanted()`` is true, the kernel is killed and no files are returned.
    """
    with tempfile.TemporaryDirectory() as scratch, notebook_pool(1) as submit:
        source = Path(scratch, "source.ipynb")
        source.write_text(text, "utf-8")
        out = Path(scratch, "out")
        out.mkdir()
        run = submit(source, case.given, out, name)
        while not wait([run], PATIENCE).done:
            if unwanted():
                return {}
        try:
            notebook, seconds = run.result()
            cause = ""
        except BuildError as error:
            notebook = error.notebook
            seconds = 0
            cause = str(error)
        files = files_in(out)
    warnings = " | ".join(_warnings(notebook))
    results = [each for each in files if re.fullmatch(r"results/[^/]*\.json", each)]
    files[name] = nbformat.writes(notebook).encode()
    files[RECORD] = _record(case, cause, seconds, warnings, results)
    return files


def _warnings(notebook: nbformat.NotebookNode) -> Iterator[str]:
    """The first line of each `DataWarning` that an executed notebook printed."""
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            yield from re.findall(r"DataWarning: (.*)", output.get("text", ""))


def _record(
    case: Case, cause: str, seconds: float = 0, warnings: str = "", results: Sequence[str] = ()
) -> bytes:
    """The content of a run's `RECORD`. ``cause`` says why the run failed, or is empty.

    ``results`` names the run's own files of results, among which the user may later put others.
    """
    record = {
        "stamp": case.stamp,
        "cause": cause,
        "warnings": warnings,
        "seconds": seconds,
        "parameters": case.values,
        "results": results,
    }
    return json.dumps(record, indent=1).encode()


def locally(name: str, text: str, cases: list[Case], jobs: int) -> Finished:
    """Run ``jobs`` cases at a time on this machine, and yield each with its files as it ends.

    Closing the generator stops the remaining runs. See `run_once` for ``name`` and ``text``.
    """
    pool = ThreadPoolExecutor(jobs)
    stop = threading.Event()
    try:
        runs = {pool.submit(run_once, name, text, case, stop.is_set): case for case in cases}
        for run in as_completed(runs):
            case = runs.pop(run)  # so that a finished run's files do not stay in memory
            yield case, run.result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def on_dask(name: str, text: str, cases: list[Case], address: str) -> Finished:
    """Like `locally`, but on the Dask cluster whose scheduler is at ``address``.

    If a worker is lost, the cluster hands that worker's runs to the others.
    """
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask: run pip install ".[dask]" in the clone') from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: check it ({error})") from None
    with client:
        our_software = software()
        runs = {}
        for case in cases:
            run = client.submit(_run_on_worker, name, text, case, our_software, pure=False)
            runs[run] = case
        for run in distributed.as_completed(runs, loop=client.loop):
            case = runs.pop(run)
            try:
                files = run.result()
            except Exception as error:  # any error of the cluster fails this run, not the sweep
                cause = f"the cluster could not run it: {type(error).__name__}: {error}"
                files = {name: text.encode(), RECORD: _record(case, cause)}
            yield case, files


def _run_on_worker(name: str, text: str, case: Case, client_software: str) -> Files:
    """`run_once` as a Dask task, which stops if cancelled. The worker's `software` must match."""
    from distributed import get_worker

    worker_software = software()
    if worker_software != client_software:
        raise InputError(f"the worker has {worker_software}, but needs {client_software}")
    worker: Any = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    return run_once(name, text, case, lambda: task.state == "cancelled")
