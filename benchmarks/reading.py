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
from lensmap.catalog.options import ReadOptions
from lensmap.catalog.reading import load

FORMATS = {
    "FITS": "fits",
    "HDF5": "hdf5",
    "Parquet": "parquet",
    "VOTable": "votable",
    "ECSV": "ascii.ecsv",
    "IPAC": "ascii.ipac",
    "Spaces": "ascii.basic",
    "CSV": "csv",
}
# The high-water mark in /proc starts afresh in a new program, which ru_maxrss does not.
ALONE = """
import re, sys, time
from lenscore import InputError, read_catalog
start = time.perf_counter()
try:
    outcome = f"{len(read_catalog(sys.argv[1], cone=(150, 2, 10)))} rows"
except InputError as error:
    outcome = "refused as over the limit" if "limit" in str(error) else error
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
print(f"{outcome} in {time.perf_counter() - start:.1f} s and {peak / 1e6:.2f} GB")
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


def beside_their_reader(label, path, form):
    """One row of the table."""
    theirs = partial(Table.read, path, format=form)
    theirs = partial(parquet.read_table, path) if form == "parquet" else theirs
    works = theirs, partial(load, path, ReadOptions()), partial(read_catalog, path)
    peer, ours, whole = seconds(*([lambda work=work: len(work())] * 3 for work in works))[0]
    print_row(label, f"{peer:.3f} s", f"{ours:.3f} s", f"{ours / peer:.2f}", f"{whole:.2f} s")


def alone(label, path):
    """The time and memory that a cone takes, in a process of its own."""
    print(f"\n{label}:", end=" ", flush=True)
    subprocess.run([sys.executable, "-c", ALONE, path], check=True)


def main(path):
    """Print the table, and a line for each large file."""
    million = mock(10**6, 2)
    print_header("A million rows", "Their reader", "Ours", "Ratio", "With checks and projection")
    for label, form in FORMATS.items():
        save(million, path, form)
        beside_their_reader(label, path, form)
    lines = path.read_text().splitlines()
    notes = ["note", "é", *["a"] * (len(lines) - 2)]
    path.write_text("".join(f"{a},{b}\n" for a, b in zip(lines, notes, strict=True)), "utf-8")
    beside_their_reader("CSV with an accent", path, "csv")
    save(mock(10**6, 2, 203), path, "fits")
    beside_their_reader("FITS of 208 columns", path, "fits")

    tile = mock(10**7, 10, 5)
    for form in "fits", "parquet":
        save(tile, path, form)
        alone(f"A 10′ cone out of ten million rows of {form}", path)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder) / "table")
