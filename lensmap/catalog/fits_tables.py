"""FITS tables. astropy reads the headers; the rows are memory-mapped in chunks."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Column, MaskedColumn, Table

from lenscore.errors import InputError
from lenscore.physics import Array
from lensmap.catalog import columns
from lensmap.catalog.stored import ROWS_AT_ONCE, Stored

BLOCK = 2880  # bytes, of which every part of a FITS file is a multiple
BYTES_AT_ONCE = 2**26  # in a chunk: more means fewer reads, but takes more memory


def read_fits(path: Path) -> dict[str, Stored]:
    """The tables by their HDU number. An LDAC file's tables, one for each chip, count as one."""
    size, found = path.stat().st_size, {}
    try:
        with path.open("rb") as file, fits.open(file) as hdus:
            for number, hdu in enumerate(hdus):
                start = hdu.fileinfo()["datLoc"]
                if hdu.header.get("ZTABLE"):
                    raise InputError(
                        "its table is tile-compressed: unpack it with CFITSIO's funpack"
                    )
                if start + hdu.size > size:
                    raise EOFError("the data end before their header says")
                tabular = isinstance(hdu, fits.BinTableHDU | fits.TableHDU)
                if tabular and hdu.name not in ("LDAC_IMHEAD", "FIELDS"):
                    read = partial(_pieces, path, start, hdu.header.copy(), hdu.columns)
                    rows = hdu.header["NAXIS2"]
                    found[str(number)] = Stored(hdu.name, hdu.columns.names, read, rows=rows)
                    if rows == 1:
                        found[str(number)] = _unfolded(hdu)
            if size % BLOCK and size > start + hdu.fileinfo()["datSpan"]:
                raise EOFError("the last header is incomplete")
    except OSError:
        if size % BLOCK:
            raise EOFError("a header is incomplete") from None
        raise
    if not found:
        raise InputError("it holds no table; it may be an image, or cut short. Give a catalogue")
    (first, chip), *_ = found.items()
    alike = (t.name == "LDAC_OBJECTS" and t.columns == chip.columns for t in found.values())
    if len(found) == 1 or not all(alike):
        return found

    def chips(names: list[str]) -> Iterator[Table]:
        return (piece for table in found.values() for piece in table.read(names))

    return {first: Stored(chip.name, chip.columns, chips)}


def _unfolded(hdu: fits.BinTableHDU) -> Stored:
    """A table of one row whose cells are the columns, as IDL writes a structure."""
    table = Table.read(hdu, unit_parse_strict="silent")
    cells = {c.name: MaskedColumn(np.ma.ravel(c[0]), unit=c.unit) for c in table.itercols()}
    longest = max(map(len, cells.values()))
    return Stored.whole(Table({n: c for n, c in cells.items() if len(c) == longest}), hdu.name)


def _pieces(
    path: Path, start: int, header: fits.Header, definitions: fits.ColDefs, names: list[str]
) -> Iterator[Table]:
    width, count, layout = header["NAXIS1"], header["NAXIS2"], definitions.dtype.newbyteorder(">")
    numbers = {name: definitions.names.index(name) + 1 for name in names}
    formats, offsets = ([layout.fields[name][n] for name in names] for n in (0, 1))
    row = np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": width})
    step = max(1, min(ROWS_AT_ONCE, BYTES_AT_ONCE // width))
    for first in range(0, count, step):
        raw = np.memmap(path, row, "r", start + first * width, min(step, count - first))
        values = {name: _physical(raw[name], name, header, numbers[name]) for name in names}
        yield Table(values, copy=False)


def _physical(raw: Array, name: str, header: fits.Header, number: int) -> Column:
    """Convert a column's stored values: mask those equal to TNULL, then apply TSCAL and TZERO."""
    values = np.array(raw, raw.dtype.newbyteorder("="))
    null, scale, zero = (header.get(f"{key}{number}") for key in ("TNULL", "TSCAL", "TZERO"))
    form, absent = header[f"TFORM{number}"].strip().upper(), np.zeros(values.shape, bool)
    if header["XTENSION"] == "TABLE":
        if null is not None:
            absent = np.char.strip(values) == str(null).strip().encode()
        if not form.startswith(("A", "I")) or scale or zero:  # long integers are exact as text
            values = columns.numbers(Table({name: MaskedColumn(values, mask=absent)}), name)
    elif form.lstrip("0123456789") == "L":
        values, absent = values == ord("T"), values == 0
    elif form in ("X", "1X"):
        values = values >= 128
    elif isinstance(null, int) and values.dtype.kind in "iu":
        absent = values == null
    if values.dtype == np.int64 and scale in (None, 1) and zero == 2**63:
        values = values.view("u8") ^ np.uint64(zero)  # how FITS stores unsigned integers
    elif values.dtype == np.int64 and scale in (None, 1) and isinstance(zero, int) and zero:
        values = values.astype(object) + zero
    elif values.dtype.kind in "iuf" and (scale not in (None, 1) or zero):
        values = values.astype(float) * (scale or 1) + (zero or 0)
    unit = str(header.get(f"TUNIT{number}") or "") or None  # a column accepts an unknown unit
    if absent.any():
        return MaskedColumn(values, mask=absent, unit=unit)
    return Column(values, unit=unit, copy=False)
