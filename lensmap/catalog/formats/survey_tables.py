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
from lensmap.catalog.formats.stored import BYTES_AT_ONCE, ROWS_AT_ONCE, Stored

ASTROPY_NOTES = ".__table_column_meta__"  # ends the name of the dataset where astropy keeps units
DEEPEST = 8  # levels of groups that are searched, since links may run in circles
FEWEST_COLUMNS = 2  # for a group to count as a table; with 1, any lone array would count

_PARQUET_SUFFIXES = ".parquet", ".parq", ".pq"
_ROWS_OF_ARRAYS = 2**14  # in a chunk that has a column of arrays


def read_parquet(path: Path) -> dict[str, Stored]:
    """The one table of a Parquet file, or of a folder of parts, under the key "1"."""
    parquet = _library("pyarrow.parquet")
    parts = _parquet_parts(path) if path.is_dir() else [path]
    if not parts:
        raise InputError("it is a directory with no .parquet parts: name a file")
    schema = parquet.read_schema(parts[0])
    astropy_yaml = (schema.metadata or {}).get(b"table_meta_yaml", b"")
    units, stated = _astropy_notes(astropy_yaml.splitlines())
    for field in schema:  # a column's own metadata come before astropy's for the file
        if field.metadata and b"unit" in field.metadata:
            units[field.name] = field.metadata[b"unit"]

    def read(names: list[str]) -> Iterator[Table]:
        has_arrays = any("list" in str(schema.field(name).type) for name in names)
        batch_rows = _ROWS_OF_ARRAYS if has_arrays else ROWS_AT_ONCE
        # Without a buffer, each row group's whole column is held in memory.
        buffering = {"buffer_size": 2**20, "pre_buffer": False} if has_arrays else {}
        for part in parts:
            with parquet.ParquetFile(part, **buffering) as file:
                lacking = set(names) - set(file.schema_arrow.names)
                if lacking:
                    raise InputError(f"{part.name} lacks the column {min(lacking)!r}: move it away")
                for batch in file.iter_batches(batch_rows, columns=names):
                    arrays = {name: _from_arrow(batch[name]) for name in names}
                    yield _table(arrays, units)

    return {"1": Stored("", schema.names, read, stated=stated)}


def _parquet_parts(folder: Path) -> list[Path]:
    """The Parquet files anywhere in a folder, sorted. Names that begin with . or _ are hidden."""
    parts = []
    for path in sorted(folder.rglob("*")):
        if not path.is_file():
            continue
        hidden = any(name.startswith((".", "_")) for name in path.relative_to(folder).parts)
        if not hidden and path.suffix.lower() in _PARQUET_SUFFIXES:
            parts.append(path)
    return parts


def _from_arrow(column: Any) -> Array:
    """Convert an Arrow column to a numpy array."""
    if column.null_count and str(column.type).startswith(("int", "uint")):
        # Integers with nulls become objects, since floats would lose their last digits.
        return np.array(column.to_pylist(), object)
    return column.to_numpy(zero_copy_only=False)


def read_hdf5(path: Path) -> dict[str, Stored]:
    """An HDF5 file's tables, by their path in the file.

    A table is either a compound dataset, or a group of datasets of equal length.
    """
    tables = {}
    with _library("h5py").File(path) as file:
        for key, names in _find_hdf5_tables(file, prefix="", depth=0).items():
            units, stated = _astropy_notes(list(file.get(key + ASTROPY_NOTES, [])))
            read = partial(_read_hdf5_chunks, path, key, units)
            tables[key] = Stored("", names, read, stated=dict(file[key].attrs) | stated)
    if not tables:
        raise InputError("it holds no table, and no group with one dataset for each column")
    return tables


def _find_hdf5_tables(group: Any, prefix: str, depth: int) -> dict[str, list[str]]:
    """The column names of each table in a group and its subgroups, by the table's path.

    ``prefix`` is the group's own path with a final slash, or "" for the root.
    """
    h5py = _library("h5py")
    if "pandas_type" in group.attrs:
        fields = group["table"].dtype.names if "table" in group else ()
        if all(name.startswith(("index", "values_block")) for name in fields):
            raise InputError("pandas wrote it in a layout of its own: save it with to_parquet")
    tables = {}
    lengths = {}  # of the plain 1-D datasets, which may be this group's columns
    array_lengths = {}  # of the 2-D datasets, which may be columns of arrays
    for name, item in group.items():  # a broken link gives None
        if isinstance(item, h5py.Group) and depth < DEEPEST:
            tables.update(_find_hdf5_tables(item, f"{prefix}{name}/", depth + 1))
        elif isinstance(item, h5py.Dataset) and item.ndim == 1 and ASTROPY_NOTES not in name:
            if item.dtype.names:
                tables[prefix + name] = list(item.dtype.names)
            else:
                lengths[name] = len(item)
        elif isinstance(item, h5py.Dataset) and item.ndim == 2:
            array_lengths[name] = len(item)
    commonest_length = mode(lengths.values()) if lengths else 0
    names = [name for name, length in lengths.items() if length == commonest_length]
    if len(names) >= FEWEST_COLUMNS:
        names += [name for name, length in array_lengths.items() if length == commonest_length]
        tables[prefix.rstrip("/") or "/"] = names
    return tables


def _read_hdf5_chunks(path: Path, key: str, units: dict, names: list[str]) -> Iterator[Table]:
    """Yield the columns ``names`` of the table at ``key``, one chunk of rows at a time."""
    with _library("h5py").File(path) as file:
        item = file[key]
        is_compound = hasattr(item, "dtype")  # a dataset has a dtype, and a group has none
        if is_compound:
            row_count = len(item)
            row_bytes = sum(item.dtype[name].itemsize for name in names)
        else:
            row_count = len(item[names[0]])
            row_bytes = sum(item[name][:1].nbytes for name in names)
            attributes = {name: item[name].attrs for name in names}
            units = {name: own.get("unit", own.get("units")) for name, own in attributes.items()}
        chunk_rows = min(ROWS_AT_ONCE, BYTES_AT_ONCE // max(row_bytes, 1) + 1)
        for first_row in range(0, row_count, chunk_rows):
            rows = slice(first_row, first_row + chunk_rows)
            if is_compound:
                records = item.fields(names)[rows]
                # Copies, since a view of any one column would keep all the records in memory.
                arrays = {name: records[name].copy() for name in names}
            else:
                arrays = {name: item[name][rows] for name in names}
            yield _table(arrays, units)


def _library(name: str) -> ModuleType:
    """Import an optional library, or say how to install it."""
    try:
        return import_module(name)
    except ImportError:
        raise InputError(
            f"reading it needs {name.split('.')[0]}: run pip install pyarrow h5py, which are "
            "lenscore's extra 'surveys'"
        ) from None


def _astropy_notes(lines: list[bytes]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The units by column and the table's metadata, from astropy's lines of YAML."""
    if not lines:
        return {}, {}
    header = get_header_from_yaml(line.decode() for line in lines)
    units = {column["name"]: column.get("unit") for column in header["datatype"]}
    return units, dict(header.get("meta", {}))


def _table(arrays: dict[str, Array], units: dict[str, Any]) -> Table:
    """A table that shares the ``arrays``. A column's unit may be text, bytes or absent."""
    columns = {}
    for name, array in arrays.items():
        unit = units.get(name)
        if isinstance(unit, bytes):
            unit = unit.decode()
        columns[name] = Column(array, unit=unit or None, copy=False)
    return Table(columns, copy=False)
