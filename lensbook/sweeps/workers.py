"""Carry out runs on this machine's cores or on a Dask cluster. Each comes back as its files."""

import json
import re
import tempfile
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed, wait
from pathlib import Path
from typing import Any

import nbformat

from lensbook.runner import BuildError, notebook_pool
from lensbook.sweeps.plan import Case, software
from lenscore.errors import InputError

RECORD = "run.json"  # says how a run ended, and under what stamp
PATIENCE = 0.1  # seconds between looks at whether a run is still wanted
Files = dict[str, bytes]
Finished = Generator[tuple[Case, Files], None, None]


def run_once(name: str, text: str, case: Case, unwanted: Callable[[], bool]) -> Files:
    """Run the notebook of this ``name`` and ``text``. Its kernel is killed once ``unwanted``."""
    with tempfile.TemporaryDirectory() as scratch, notebook_pool(1) as submit:
        source, out = Path(scratch, "source.ipynb"), Path(scratch, "out")
        source.write_text(text, "utf-8")
        out.mkdir()
        run = submit(source, case.given, out, name)
        while not wait([run], PATIENCE).done:
            if unwanted():
                return {}
        try:
            (notebook, seconds), cause = run.result(), ""
        except BuildError as error:
            notebook, seconds, cause = error.notebook, 0, str(error)
        paths = (path for path in out.rglob("*") if path.is_file())
        files = {path.relative_to(out).as_posix(): path.read_bytes() for path in paths}
    ending = _ending(case, cause, seconds, " | ".join(_warnings(notebook)))
    return files | {name: nbformat.writes(notebook).encode()} | ending


def _warnings(notebook: nbformat.NotebookNode) -> Iterator[str]:
    for output in (output for cell in notebook.cells for output in cell.get("outputs", [])):
        yield from re.findall(r"DataWarning: (.*)", output.get("text", ""))


def _ending(case: Case, cause: str, seconds: float = 0, warnings: str = "") -> Files:
    record = {"stamp": case.stamp, "cause": cause, "warnings": warnings, "seconds": seconds}
    return {RECORD: json.dumps(record | {"parameters": case.values}, indent=1).encode()}


def locally(name: str, text: str, cases: list[Case], jobs: int) -> Finished:
    """Yield each run as it ends, with ``jobs`` at a time. Closing this stops the rest."""
    pool, stop = ThreadPoolExecutor(jobs), threading.Event()
    try:
        runs = {pool.submit(run_once, name, text, case, stop.is_set): case for case in cases}
        for run in as_completed(runs):
            yield runs.pop(run), run.result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def on_dask(name: str, text: str, cases: list[Case], address: str) -> Finished:
    """The same on a Dask cluster, which hands a lost worker's runs to the others."""
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask: run pip install ".[dask]" in the clone') from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: check it ({error})") from None
    with client:
        ours = software()
        runs = {client.submit(_as_task, name, text, c, ours, pure=False): c for c in cases}
        for run in distributed.as_completed(runs, loop=client.loop):
            case = runs.pop(run)
            try:
                files = run.result()
            except Exception as error:  # whatever the cluster raises costs this run alone
                cause = f"the cluster could not run it: {type(error).__name__}: {error}"
                files = {name: text.encode()} | _ending(case, cause)
            yield case, files


def _as_task(name: str, text: str, case: Case, wanted: str) -> Files:
    from distributed import get_worker

    if (found := software()) != wanted:
        raise InputError(f"the worker has {found}, but needs {wanted}")
    worker: Any = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    return run_once(name, text, case, lambda: task.state == "cancelled")
