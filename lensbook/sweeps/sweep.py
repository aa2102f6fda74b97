"""Run what a sweep's folder lacks, and gather the table and the plot."""

import shutil
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from datetime import timedelta
from pathlib import Path
from typing import Any

import nbformat
from astropy.table import Table

from lensbook.sweeps import plan, table, workers
from lensbook.sweeps.plot import draw
from lenscore.errors import InputError
from lenscore.support.files import write_atomically
from lenscore.support.options import Rule
from lenscore.support.processors import usable_cores

MARK = ".lenscore-sweep"  # in a sweep's folder; it names the notebook


def sweep(
    notebook: str | Path,
    parameters: Mapping[str, Any] | Sequence[Mapping[str, Any]],
    out: str | Path,
    *,
    plot: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str], Any] | None = None,
) -> Table:
    """Run a notebook for every combination of values, as ``lenscore sweep`` does.

    Returns the table that is also written to ``out/sweep.csv``. A run that fails is a row too.
    Runs that ``out`` already holds are used, unless the notebook, a file or lenscore has changed.

    :param notebook: A path, or the name of one of the book's notebooks.
    :param parameters: Each name with its values. A list of such dicts joins their combinations.
    :param plot: The dotted name of a result to draw in ``out/sweep.png``.
    :param jobs: Runs at a time on this machine, each on one thread. By default one for each core.
    :param scheduler: The address of a Dask scheduler, to run there instead.
    :param progress: Called with a line of text at the start and after each run, such as `print`.
    """
    if jobs is not None:
        Rule(int, 1, 1024).check("--jobs", jobs)
        if scheduler:
            raise InputError("give --jobs or --scheduler, not both")
    path, content = plan.find_notebook(notebook)
    cases = plan.cases(content, [parameters] if isinstance(parameters, Mapping) else parameters)
    name, out, say = path.name, Path(out).expanduser(), progress or str
    _claim(out, name)

    def row(case: plan.Case) -> table.Row:
        return table.row_of(case, out / "runs" / case.folder, name)

    missing = [case for case in cases if row(case)["status"] != table.OK]
    say(f"{len(cases)} runs, of which {len(cases) - len(missing)} are already done")
    text, start = nbformat.writes(content), time.monotonic()
    if scheduler and missing:
        finished = workers.on_dask(name, text, missing, scheduler)
    else:
        finished = workers.locally(name, text, missing, jobs or usable_cores())
    try:
        with closing(finished):
            for done, (case, files) in enumerate(finished, 1):
                _store(files, out / "runs" / case.folder)
                seconds = round((time.monotonic() - start) * (len(missing) / done - 1))
                state = f"{done}/{len(missing)}, {timedelta(seconds=seconds)} left"
                say(f"[{state}] {case.label}: {row(case)['cause'] or table.OK}")
    finally:
        rows = [row(case) for case in cases]
        write_atomically({out / "sweep.csv": table.as_csv(rows)})
    if plot:
        names = table.names_in([case.values for case in cases])
        write_atomically({out / "sweep.png": draw(rows, names, plot)})
    return table.as_table(rows)


def _claim(out: Path, name: str) -> None:
    """Make ``out`` this notebook's folder, unless that would replace something else."""
    if (out / MARK).exists():
        if (other := (out / MARK).read_text("utf-8")) != name:
            raise InputError(f"{out} holds a sweep of {other}: choose another --out")
    elif taken := [each for each in ("sweep.csv", "sweep.png", "runs") if (out / each).exists()]:
        raise InputError(f"{out / taken[0]} is not from a sweep: move it, or choose another --out")
    write_atomically({out / MARK: name.encode()})


def _store(files: workers.Files, folder: Path) -> None:
    """Replace a run's folder. Its record is written last, so that half a run never counts."""
    (folder / workers.RECORD).unlink(missing_ok=True)
    shutil.rmtree(folder, ignore_errors=True)
    last = sorted(files, key=lambda name: name == workers.RECORD)
    write_atomically({folder / name: files[name] for name in last})
