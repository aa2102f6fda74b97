"""Read a sweep's stored runs as rows, and turn the rows into an Astropy table or CSV."""

import csv
import io
import json
from pathlib import Path
from typing import Any

from astropy.table import MaskedColumn, Table

from lensbook.sweeps.plan import Case
from lensbook.sweeps.workers import RECORD
from lenscore.errors import InputError
from lenscore.support.spelling import with_formula_guard

# The values of the column "status".
OK = "ok"
FAILED = "failed"
NOT_RUN = "not run"
#: Each item of a list up to this long gets a column. Longer lists stay in the run's own results.
LONGEST_LIST = 24
Row = dict[str, Any]

_BEFORE_A_RUN = {"status": NOT_RUN, "cause": "", "warnings": "", "notebook": ""}


def row_of(case: Case, folder: Path, name: str) -> Row:
    """The row of the run stored in ``folder``: its parameters, its status and its results.

    ``name`` is the notebook's file name. A run that is absent, unreadable or stored under another
    stamp has the status `NOT_RUN`. Only a successful run has results.
    """
    row = parameter_columns(case) | _BEFORE_A_RUN
    try:
        record = json.loads((folder / RECORD).read_bytes())
        if record["stamp"] != case.stamp or not (folder / name).exists():
            return row
        result_files = {Path(each): (folder / each).read_bytes() for each in record["results"]}
    except (OSError, ValueError, KeyError):
        return row
    row["warnings"] = " | ".join(filter(None, [*case.warnings, record["warnings"]]))
    row["notebook"] = f"runs/{folder.name}/{name}"
    if record["cause"]:
        return row | {"status": FAILED, "cause": record["cause"]}
    try:
        results = {path.stem: _results_in(path, data) for path, data in result_files.items()}
    except InputError as error:
        return row | {"status": FAILED, "cause": str(error)}
    return _with_results(row | {"status": OK}, results)


def parameter_columns(case: Case) -> Row:
    """The values of ``case`` by column. A parameter called "status" gets "parameter.status"."""
    columns = {}
    for name, value in case.values.items():
        columns[f"parameter.{name}" if name in _BEFORE_A_RUN else name] = value
    return columns


def _results_in(path: Path, data: bytes) -> Row:
    """The scalars under the key "results" of the JSON ``data``, which came from ``path``."""
    remedy = 'write it like {"results": {"mass": 1.5}}'
    try:
        content = json.loads(data)
    except ValueError as error:
        raise InputError(f"results/{path.name} is not JSON ({error}): {remedy}") from None
    if not isinstance(content, dict) or "results" not in content:
        raise InputError(f"results/{path.name} has no key 'results': {remedy}")
    results = content["results"]
    return _flattened(results if isinstance(results, dict | list) else {path.stem: results})


def _with_results(row: Row, results_by_file: dict[str, Row]) -> Row:
    """A copy of ``row`` with the results. If a name holds another value, the file's name leads."""
    joined = dict(row)
    for stem, results in results_by_file.items():
        for name, value in results.items():
            column = name
            while column in joined and joined[column] != value:
                column = f"{stem}.{column}"
            joined[column] = value
    return joined


def _flattened(value: Any, path: tuple[str, ...] = ()) -> Row:
    """Every scalar in nested results, by its dotted name. A list's items are numbered from 0.

    ``path`` holds the keys that lead to ``value``.
    """
    if isinstance(value, list):
        if len(value) > LONGEST_LIST:
            return {}
        value = dict(enumerate(value))
    if not isinstance(value, dict):
        return {".".join(path): value}
    scalars: Row = {}
    for key, item in value.items():
        scalars |= _flattened(item, (*path, str(key)))
    return scalars


def names_in(rows: list[Row]) -> list[str]:
    """The name of every column, in the order of first appearance."""
    return list(dict.fromkeys(name for row in rows for name in row))


def as_table(rows: list[Row]) -> Table:
    """The rows as an Astropy table, masked where a run has no value."""
    table = Table()
    for name in names_in(rows):
        table[name] = _masked_column([row.get(name) for row in rows])
    return table


def _masked_column(values: list[Any]) -> MaskedColumn:
    """A column of numbers if all ``values`` are numbers, or else of text. None is masked."""
    mask = [value is None for value in values]
    if all(isinstance(value, int | float | None) for value in values):
        # False fills the gaps because it never widens the type of a column, be it bool or int.
        filled = [False if value is None else value for value in values]
    else:
        filled = [str(value) for value in values]
    return MaskedColumn(filled, mask=mask)


def as_csv(rows: list[Row]) -> bytes:
    """The rows as CSV in UTF-8. Text that a spreadsheet would take for a formula is escaped."""
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, names_in(rows))
    writer.writeheader()
    for row in rows:
        texts = {name: value for name, value in row.items() if isinstance(value, str)}
        writer.writerow(row | {name: with_formula_guard(text) for name, text in texts.items()})
    return buffer.getvalue().encode(errors="backslashreplace")
