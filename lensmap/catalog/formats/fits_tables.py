"""FITS tables. astropy reads the headers; the rows are memory-mapped in chunks."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
from astropy.io import fits
from astropy.table import Column, MaskedColumn, Table

from lenscore.errors import InputError
from lenscore.physics import Array
from lensmap.catalog import cells
from lensmap.catalog.formats.stored import BYTES_AT_ONCE, ROWS_AT_ONCE, Stored

BLOCK = 2880  # bytes, of which every part of a FITS file is a multiple
STATED = "bin_units", "coordinate_system"  # the keywords that matter, both of them CLMM's
PERCENT_ENCODED = "PERCENT"  # marks a table of ours whose text FITS could not hold as it was

#: The format of a column of arrays of varying length, and the types of number that it may hold.
_VARYING = re.compile(r"\d*[PQ]([BIJKED])")
_NUMBER_TYPES = {"B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_ROWS_OF_ARRAYS = 2**14  # in a chunk, if their length is not known beforehand
_LDAC_METADATA = "LDAC_IMHEAD", "FIELDS"  # tables that describe the images and list no galaxies


def read_fits(path: Path) -> dict[str, Stored]:
    """The tables by their HDU number. An LDAC file's tables, one for each chip, count as one."""
    size = path.stat().st_size
    try:
        tables = _find_tables(path, size)
    except OSError:
        if size % BLOCK:
            raise EOFError("a header is incomplete") from None
        raise
    if not tables:
        raise InputError("it holds no table; it may be an image, or cut short. Give a catalogue")
    return _with_chips_joined(tables)


def _find_tables(path: Path, size: int) -> dict[str, Stored]:
    """The tables by their HDU number. An `EOFError` if the file's ``size`` shows it cut short."""
    tables = {}
    with path.open("rb") as file, fits.open(file) as hdus:
        for number, hdu in enumerate(hdus):
            data_start = hdu.fileinfo()["datLoc"]
            if hdu.header.get("ZTABLE"):
                raise InputError("its table is tile-compressed: unpack it with CFITSIO's funpack")
            if data_start + hdu.size > size:
                raise EOFError("the data end before their header says")
            is_table = isinstance(hdu, fits.BinTableHDU | fits.TableHDU)
            if is_table and hdu.name not in _LDAC_METADATA:
                tables[str(number)] = _stored(path, hdu, data_start)
        last_hdu_end = data_start + hdu.fileinfo()["datSpan"]
        if size % BLOCK and size > last_hdu_end:
            raise EOFError("the last header is incomplete")
    return tables


def _stored(path: Path, hdu: fits.BinTableHDU | fits.TableHDU, data_start: int) -> Stored:
    """The table of an HDU whose data begin ``data_start`` bytes into the file."""
    definitions = hdu.columns
    rows = hdu.header["NAXIS2"]
    stated = {key: hdu.header[key] for key in hdu.header if key.lower() in STATED}
    notes = {"unescaped": unquote} if hdu.header.get(PERCENT_ENCODED) else {}
    if rows == 1:
        return Stored.whole(_unfolded(hdu), hdu.name, stated=stated, notes=notes)
    read = partial(_read_chunks, path, data_start, hdu.header.copy(), definitions)
    return Stored(hdu.name, definitions.names, read, rows, stated, notes)


def _with_chips_joined(tables: dict[str, Stored]) -> dict[str, Stored]:
    """Join the tables into one, if all are LDAC catalogues with the same columns."""
    first_key, first = next(iter(tables.items()))
    are_chips = all(
        table.name == "LDAC_OBJECTS" and table.columns == first.columns for table in tables.values()
    )
    if len(tables) == 1 or not are_chips:
        return tables

    def read_chips(names: list[str]) -> Iterator[Table]:
        for table in tables.values():
            yield from table.read(names)

    return {first_key: Stored(first.name, first.columns, read_chips)}


def _unfolded(hdu: fits.BinTableHDU) -> Table:
    """Unfold a table of one row whose cells are whole columns, as IDL writes a structure.

    Cells that are shorter than the longest, such as scalars, are left out.
    """
    table = Table.read(hdu, unit_parse_strict="silent")
    unfolded = {
        column.name: MaskedColumn(np.ma.ravel(column[0]), unit=column.unit)
        for column in table.itercols()
    }
    longest = max(len(column) for column in unfolded.values())
    full_length = {name: column for name, column in unfolded.items() if len(column) == longest}
    return Table(full_length)


def _read_chunks(
    path: Path, data_start: int, header: fits.Header, definitions: fits.ColDefs, names: list[str]
) -> Iterator[Table]:
    """Yield the columns ``names``, memory-mapping one chunk of rows at a time."""
    row_bytes = header["NAXIS1"]
    row_count = header["NAXIS2"]
    # The big-endian type of a whole row, with fields for only these columns.
    fields = definitions.dtype.newbyteorder(">").fields
    formats, offsets = zip(*(fields[name][:2] for name in names), strict=True)
    layout: Any = {"names": names, "formats": formats, "offsets": offsets, "itemsize": row_bytes}
    row_type = np.dtype(layout)
    column_numbers = {name: definitions.names.index(name) + 1 for name in names}
    chunk_rows = max(1, min(ROWS_AT_ONCE, BYTES_AT_ONCE // row_bytes))
    forms = {name: _VARYING.match(header[f"TFORM{column_numbers[name]}"]) for name in names}
    varying = {name: _NUMBER_TYPES[form[1]] for name, form in forms.items() if form}
    heap_start = data_start + header.get("THEAP", row_bytes * row_count)
    if varying:
        chunk_rows = min(chunk_rows, _ROWS_OF_ARRAYS)
    for first_row in range(0, row_count, chunk_rows):
        offset = data_start + first_row * row_bytes
        length = min(chunk_rows, row_count - first_row)
        raw = np.memmap(path, row_type, mode="r", offset=offset, shape=length)
        chunk = {name: _physical(raw[name], name, header, column_numbers[name]) for name in names}
        for name, number_type in varying.items():
            arrays = _from_heap(path, heap_start, raw[name], number_type)
            number = column_numbers[name]
            scaled = arrays * header.get(f"TSCAL{number}", 1) + header.get(f"TZERO{number}", 0)
            chunk[name] = Column(scaled, copy=False)
        yield Table(chunk, copy=False)


def _from_heap(path: Path, heap_start: int, descriptors: Array, number_type: str) -> Array:
    """The arrays of a column of varying length, whose cells hold only a count and an offset."""
    heap = np.memmap(path, "u1", mode="r")
    arrays = np.empty(len(descriptors), object)
    for row, (count, offset) in enumerate(descriptors.tolist()):
        arrays[row] = np.frombuffer(heap, number_type, count, heap_start + offset).astype(float)
    return arrays


def _physical(raw: Array, name: str, header: fits.Header, number: int) -> Column:
    """Convert a column's stored values: mask those equal to TNULL, then apply TSCAL and TZERO.

    ``number`` is the column's number in the header's keywords, which count from 1.
    """
    values = np.array(raw, raw.dtype.newbyteorder("="))
    null = header.get(f"TNULL{number}")
    scale = header.get(f"TSCAL{number}")
    zero = header.get(f"TZERO{number}")
    form = header[f"TFORM{number}"].strip().upper()

    missing = np.zeros(values.shape, bool)
    if header["XTENSION"] == "TABLE":  # an ASCII table, whose cells are text
        if null is not None:
            missing = np.char.strip(values) == str(null).strip().encode()
        if not form.startswith(("A", "I")) or scale or zero:  # long integers are exact as text
            as_text = Table({name: MaskedColumn(values, mask=missing)})
            values = cells.numbers(as_text, name)
    elif form.lstrip("0123456789") == "L":  # logical: the byte T or F, or 0 if missing
        missing = values == 0
        values = values == ord("T")
    elif form in ("X", "1X"):  # a single bit, the highest of its byte
        values = values >= 128
    elif isinstance(null, int) and values.dtype.kind in "iu":
        missing = values == null
    values = _scaled(values, scale, zero)

    unit = str(header.get(f"TUNIT{number}") or "") or None  # a column accepts an unknown unit
    if missing.any():
        return MaskedColumn(values, mask=missing, unit=unit)
    return Column(values, unit=unit, copy=False)


def _scaled(values: Array, scale: float | None, zero: float | None) -> Array:
    """Return TSCAL × values + TZERO. A 64-bit integer that is only shifted stays exact."""
    unscaled = scale in (None, 1)
    if values.dtype == np.int64 and unscaled:
        if zero == 2**63:  # how FITS stores unsigned integers
            return values.view("u8") ^ np.uint64(2**63)
        if isinstance(zero, int) and zero:
            return values.astype(object) + zero  # Python's integers cannot overflow
    if values.dtype.kind in "iuf" and (not unscaled or zero):
        return values.astype(float) * (scale or 1) + (zero or 0)
    return values
