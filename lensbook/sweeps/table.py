"""A sweep's runs as rows, and those as a table and as CSV."""

import csv
import io
import json
from pathlib import Path
from typing import Any

from astropy.table import MaskedColumn, Table

from lensbook.sweeps.plan import Case
from lensbook.sweeps.workers import RECORD

OK, FAILED, NOT_RUN = "ok", "failed", "not run"
LONGEST_LIST = 24  # whose items get a column each; longer ones stay in the run's own results
Row = dict[str, Any]


def row_of(case: Case, folder: Path, name: str) -> Row:
    """What the run in ``folder`` found. A run under another stamp counts as none."""
    row = case.values | {"status": NOT_RUN, "cause": "", "warnings": "", "notebook": ""}
    try:
        record = json.loads((folder / RECORD).read_bytes())
        parts = [json.loads(path.read_bytes())["results"] for path in folder.glob("results/*.json")]
        if record["stamp"] != case.stamp or not (folder / name).exists():
            return row
    except (OSError, ValueError, KeyError):
        return row
    row |= {"status": FAILED if record["cause"] else OK, "cause": record["cause"]}
    row |= {"warnings": record["warnings"], "notebook": f"runs/{folder.name}/{name}"}
    return row if record["cause"] else row | {k: v for p in parts for k, v in _scalars(p).items()}


def _scalars(value: Any, name: str = "") -> Row:
    """Everything in nested results by its dotted name. A list's items are numbered from 0."""
    if isinstance(value, list):
        value = dict(enumerate(value)) if len(value) <= LONGEST_LIST else {}
    if not isinstance(value, dict):
        return {name[1:]: value}
    return {k: v for key, item in value.items() for k, v in _scalars(item, f"{name}.{key}").items()}


def names_in(rows: list[Row]) -> list[str]:
    """Every column, in the order of first appearance."""
    return list(dict.fromkeys(name for row in rows for name in row))


def as_table(rows: list[Row]) -> Table:
    """The rows, masked where a run has no value."""
    table = Table()
    for name in names_in(rows):
        values = [row.get(name) for row in rows]
        numeric = all(isinstance(value, int | float | None) for value in values)
        filled = [value or False if numeric and value is None else value for value in values]
        table[name] = MaskedColumn(
            filled if numeric else list(map(str, filled)), mask=[v is None for v in values]
        )
    return table


def as_csv(rows: list[Row]) -> bytes:
    """The rows in UTF-8. Text that a spreadsheet would take for a formula gets a leading '."""
    writer = csv.DictWriter(buffer := io.StringIO(), names_in(rows))
    writer.writeheader()
    for row in rows:
        risky = (k for k, v in row.items() if isinstance(v, str) and v.lstrip()[:1] in [*"=+-@"])
        writer.writerow(row | {name: f"'{row[name]}" for name in risky})
    return buffer.getvalue().encode(errors="backslashreplace")
