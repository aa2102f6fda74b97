"""Carry out the runs that a sweep's folder still lacks, and write the table and the plot."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from datetime import timedelta
from pathlib import Path
from typing import Any

import nbformat
from astropy.table import Table

from lensbook.output_folder import OutputFolder
from lensbook.sweeps import plan, table, workers
from lensbook.sweeps.plot import draw
from lensbook.sweeps.watch import MARK
from lenscore.errors import InputError
from lenscore.support.files import write_atomically
from lenscore.support.options import Rule
from lenscore.support.processors import usable_cores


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

    Returns the table that is also written to ``out/sweep.csv``. A failed run also gets a row.
    Successful runs that ``out`` already holds are reused, unless the notebook, an input file or
    lenscore has changed.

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
    grids = [parameters] if isinstance(parameters, Mapping) else parameters
    cases = plan.cases(content, grids)
    name = path.name
    out = Path(out).expanduser()
    report = progress or _ignore
    _claim_folder(out, name)
    for warning in dict.fromkeys(warning for case in cases for warning in case.warnings):
        report(f"Warning: {warning}")

    missing = [case for case in cases if _stored_row(case, out, name)["status"] != table.OK]
    folder = OutputFolder(out, "--out")
    folder.check(["sweep.csv", "sweep.png"] if plot else ["sweep.csv"])
    for case in missing:
        OutputFolder(_run_folder(case, out), "--out").check([name])
    report(f"{len(cases)} runs, of which {len(cases) - len(missing)} are already done")
    text = nbformat.writes(content)
    if scheduler and missing:
        finished = workers.on_dask(name, text, missing, scheduler)
    else:
        finished = workers.locally(name, text, missing, jobs or usable_cores())
    try:
        _collect(finished, len(missing), out, name, report)
    finally:  # an interrupted sweep gets its table too
        rows = [_stored_row(case, out, name) for case in cases]
        folder.write({"sweep.csv": table.as_csv(rows)})
    if plot:
        names = table.names_in([table.parameter_columns(case) for case in cases])
        folder.write({"sweep.png": draw(rows, names, plot)})
    return table.as_table(rows)


def _ignore(line: str) -> None:
    """Discard a progress message."""


def _claim_folder(out: Path, name: str) -> None:
    """Mark ``out`` as the folder for sweeps of the notebook ``name``.

    Refuses a folder that holds another notebook's sweep, or other files that a sweep would replace.
    """
    mark = out / MARK
    if mark.exists():
        owner = mark.read_text("utf-8")
        if owner != name:
            raise InputError(f"{out} holds a sweep of {owner}: choose another --out")
    else:
        for product in out / "sweep.csv", out / "sweep.png", out / "runs":
            if product.exists():
                raise InputError(f"{product} is not from a sweep: move it, or choose another --out")
    write_atomically({mark: name.encode()})


def _run_folder(case: plan.Case, out: Path) -> Path:
    return out / "runs" / case.folder


def _stored_row(case: plan.Case, out: Path, name: str) -> table.Row:
    """The table's row for ``case``, from what ``out`` holds now."""
    return table.row_of(case, _run_folder(case, out), name)


def _collect(
    finished: workers.Finished, total: int, out: Path, name: str, report: Callable[[str], Any]
) -> None:
    """Store each of ``total`` runs as it finishes, and report its outcome and the time left."""
    start = time.monotonic()
    with closing(finished):
        for done, (case, files) in enumerate(finished, 1):
            _store(files, _run_folder(case, out))
            elapsed = time.monotonic() - start
            time_left = timedelta(seconds=round(elapsed * (total / done - 1)))
            row = _stored_row(case, out, name)
            outcome = row["cause"] or row["status"]
            report(f"[{done}/{total}, {time_left} left] {case.label}: {outcome}")


def _store(files: workers.Files, path: Path) -> None:
    """Replace an earlier run's files in the folder ``path`` by ``files``, and leave any others.

    The record is written last, so that a partly stored run never counts as done.
    """
    folder = OutputFolder(path, "--out")
    record_last = sorted(files, key=lambda name: name == workers.RECORD)
    folder.write({name: files[name] for name in record_last})
    folder.remove_stale(files)
