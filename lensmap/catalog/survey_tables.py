"""Parquet and HDF5, in which today's surveys publish. They need the extra "surveys"."""

from collections.abc import Iterator
from functools import partial
from importlib import import_module
from pathlib import Path
from statistics import mode
from types import ModuleType
from typing import Any

import numpy as np
from astropy.table import Column, Table
from astropy.table.meta import get_header_from_yaml

from lenscore.errors import InputError
from lenscore.physics import Array
from lensmap.catalog.stored import ROWS_AT_ONCE, Stored

ASTROPY_NOTES = ".__table_column_meta__"  # ends the name of the dataset in which it keeps units
DEEPEST = 8  # levels of groups that are searched, since links may run in circles
FEWEST_COLUMNS = 2  # for a group to count as a table; with 1, any lone array would


def read_parquet(path: Path) -> dict[str, Stored]:
    """The one table of a Parquet file, or of a folder of parts."""
    parquet, parts = _library("pyarrow.parquet"), [path]
    if path.is_dir():
        inside = (p.relative_to(path) for p in sorted(path.rglob("*")) if p.is_file())
        shown = (p for p in inside if not any(step[0] in "._" for step in p.parts))
        parts = [path / p for p in shown if p.suffix.lower() in (".parquet", ".parq", ".pq")]
    if not parts:
        raise InputError("it is a directory with no .parquet parts: name a file")
    schema = parquet.read_schema(parts[0])
    known = _astropy_units((schema.metadata or {}).get(b"table_meta_yaml", b"").splitlines())
    known |= {c.name: c.metadata[b"unit"] for c in schema if b"unit" in (c.metadata or {})}

    def read(names: list[str]) -> Iterator[Table]:
        for part in parts:
            with parquet.ParquetFile(part) as file:
                if lacking := set(names) - set(file.schema_arrow.names):
                    raise InputError(f"{part.name} lacks the column {min(lacking)!r}: move it away")
                for batch in file.iter_batches(ROWS_AT_ONCE, columns=names):
                    yield _table({name: _from_arrow(batch[name]) for name in names}, known)

    return {"1": Stored("", schema.names, read)}


def _from_arrow(column: Any) -> Array:
    """Integers with nulls become objects, since floats would lose their last digits."""
    if column.null_count and "int" in str(column.type):
        return np.array(column.to_pylist(), object)
    return column.to_numpy(zero_copy_only=False)


def read_hdf5(path: Path) -> dict[str, Stored]:
    """An HDF5 file's tables by their path: compound datasets, and groups of equal 1-D datasets."""
    h5py, found = _library("h5py"), {}

    def search(group: Any, place: str, depth: int) -> None:
        lengths = {}
        if "pandas_type" in group.attrs:
            fields = group["table"].dtype.names if "table" in group else ()
            if all(name.startswith(("index", "values_block")) for name in fields):
                raise InputError("pandas wrote it in a layout of its own: save it with to_parquet")
        for name, item in group.items():  # a broken link gives None
            if isinstance(item, h5py.Group) and depth < DEEPEST:
                search(item, f"{place}{name}/", depth + 1)
            elif isinstance(item, h5py.Dataset) and item.ndim == 1 and ASTROPY_NOTES not in name:
                if item.dtype.names:
                    found[place + name] = list(item.dtype.names)
                else:
                    lengths[name] = len(item)
        usual = mode(lengths.values()) if lengths else 0
        if len(names := [name for name, n in lengths.items() if n == usual]) >= FEWEST_COLUMNS:
            found[place.rstrip("/") or "/"] = names

    with h5py.File(path) as file:
        search(file, "", 0)
    if not found:
        raise InputError("it holds no table, and no group with one dataset for each column")
    return {at: Stored("", names, partial(_hdf5_pieces, path, at)) for at, names in found.items()}


def _hdf5_pieces(path: Path, key: str, names: list[str]) -> Iterator[Table]:
    with _library("h5py").File(path) as file:
        item, notes = file[key], file.get(key + ASTROPY_NOTES, [])
        if compound := hasattr(item, "dtype"):
            count, known = len(item), _astropy_units(list(notes[()]) if notes else [])
        else:
            count = len(item[names[0]])
            known = {n: item[n].attrs.get("unit", item[n].attrs.get("units")) for n in names}
        for rows in (slice(first, first + ROWS_AT_ONCE) for first in range(0, count, ROWS_AT_ONCE)):
            piece = item.fields(names)[rows] if compound else {n: item[n][rows] for n in names}
            yield _table({name: piece[name] for name in names}, known)


def _library(name: str) -> ModuleType:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(
            f"reading it needs {name.split('.')[0]}: run pip install pyarrow h5py, which are "
            "lenscore's extra 'surveys'"
        ) from None


def _astropy_units(lines: list[bytes]) -> dict[str, Any]:
    described = get_header_from_yaml(line.decode() for line in lines)["datatype"] if lines else []
    return {column["name"]: column.get("unit") for column in described}


def _table(arrays: dict[str, Array], known: dict[str, Any]) -> Table:
    def unit(name: str) -> str | None:
        text = known.get(name)
        return (text.decode() if isinstance(text, bytes) else text) or None

    return Table({n: Column(a, unit=unit(n), copy=False) for n, a in arrays.items()}, copy=False)
