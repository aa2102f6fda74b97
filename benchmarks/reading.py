"""How long a million rows take to read beside astropy, and what a cone out of a tile costs."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from astropy.table import Table
from cases import SEED, print_header, print_row
from pyarrow import parquet
from speed import seconds

from lenscore import read_catalog
from lenscore.catalog.loading import load
from lenscore.catalog.options import ReadOptions

# The high-water mark in /proc starts afresh in a new program, which ru_maxrss does not.
CONE = """
import re, sys, time
from lenscore import read_catalog
start = time.perf_counter()
count = len(read_catalog(sys.argv[1], cone=(150, 2, 10)))
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
print(f"{count} rows in {time.perf_counter() - start:.1f} s and {peak / 1e6:.2f} GB")
"""


def mock(count, side, unused=0):
    """A table of five columns on a field of ``side`` degrees, and some ``unused`` ones."""
    rng = np.random.default_rng(SEED)
    place, shape = side * (rng.random((2, count)) - 0.5), rng.normal(0, 0.3, (2, count))
    values = 150 + place[0], 2 + place[1], *shape, rng.uniform(1, 2, count)
    table = Table([v.round(7) for v in values], names=["ra", "dec", "g1", "g2", "weight"])
    table.add_columns(
        [shape[0].astype("f4")] * unused, names=[f"u{n}" for n in range(unused)], copy=False
    )
    return table


def save(table, path, form):
    """Write a table; astropy's writer of Parquet would need pandas."""
    if form == "parquet":
        parquet.write_table(
            pa.table({name: np.array(table[name]) for name in table.colnames}), path
        )
    else:
        table.write(path, format=form, overwrite=True, **{"path": "t"} if form == "hdf5" else {})


def main():
    """Print the table, and a line for each cone."""
    million = mock(10**6, 2)
    print_header("A million rows", "Their own reader", "Our parsing", "With checks and projection")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table"

        def row(label, form):
            theirs = partial(Table.read, path, format=form)
            theirs = partial(parquet.read_table, path) if form == "parquet" else theirs
            works = theirs, partial(load, path, ReadOptions()), partial(read_catalog, path)
            peer, ours, whole = seconds(*([lambda work=work: len(work())] * 3 for work in works))[0]
            print_row(label, f"{peer:.2f} s", f"{ours:.2f} s", f"{whole:.2f} s")

        for label, form in (
            ("FITS", "fits"),
            ("HDF5", "hdf5"),
            ("Parquet", "parquet"),
            ("CSV", "csv"),
        ):
            save(million, path, form)
            row(label, form)
        lines = path.read_text().splitlines()
        notes = ["note", "é", *["a"] * (len(lines) - 2)]
        path.write_text("".join(f"{a},{b}\n" for a, b in zip(lines, notes, strict=True)), "utf-8")
        row("CSV with an accent", "csv")
        save(mock(10**6, 2, 203), path, "fits")
        row("FITS of 208 columns", "fits")
        tile = mock(10**7, 10, 5)
        for form in "fits", "parquet":
            save(tile, path, form)
            print(f"\nA 10′ cone out of ten million rows of {form}:", end=" ", flush=True)
            subprocess.run([sys.executable, "-c", CONE, path], check=True)


if __name__ == "__main__":
    main()
