"""glafic's file of point sources.

Each source has a line of its id, its number of images, and optionally its redshift and that
redshift's error. A line of eight numbers follows for each image: x and y in arcseconds, the flux,
the errors of the position and the flux, the delay and its error, and the parity.
"""

import re

import numpy as np
from astropy.table import Table

from lenscore.errors import InputError
from lenscore.support.options import as_number
from lensmap.catalog.formats.delimiter_and_header import BLANK, is_comment, lines_of
from lensmap.catalog.formats.stored import Lines, Stored

IMAGE_COLUMNS = "x", "y", "flux", "position_error", "flux_error", "delay", "delay_error", "parity"


def _words(line: str) -> list[str]:
    return re.findall(r"[^\s,;]+", line.partition("#")[0])


def _count_images(rows: list[list[str]]) -> int:
    """How many images follow a source's line, which is the first of the ``rows``; else 0."""
    source = rows[0] if rows else []
    if not (2 <= len(source) <= 4 and source[0].isdigit() and source[1].isdecimal()):
        return 0
    count = int(source[1])
    widths = [len(row) for row in rows[1 : count + 1]]
    return count if widths.count(len(IMAGE_COLUMNS)) == count else 0


def is_glafic(lines: list[str]) -> bool:
    """Whether uncommented ``lines`` begin with a source's line and its images'."""
    rows = [_words(line) for line in lines]
    count = _count_images(rows)
    return bool(count) and all(len(row) != len(IMAGE_COLUMNS) for row in rows[count + 1 :][:1])


def read_glafic(text: str) -> Stored:
    """A row for each image, with its ``family``, ``z`` and ``z_error``, and the `IMAGE_COLUMNS`.

    To glafic, a position error of 0 means that the image is not to be used. So that row counts as
    commented out.
    """
    lines = lines_of(text)
    kept = [i for i, line in enumerate(lines) if not (BLANK.fullmatch(line) or is_comment(line))]
    rows = [_words(lines[index]) for index in kept]
    records = []
    numbers = []
    start = 0
    while start < len(rows):
        count = _count_images(rows[start:])
        if not count:
            raise InputError(
                f"line {kept[start] + 1} should be glafic's id, number of images and z, above "
                "that many rows of eight numbers: check the numbers of images"
            )
        family, _, z, error = (rows[start] + ["", ""])[:4]
        # A negative error is a width in log₁₀ z.
        width = max(as_number(error), -as_number(error) * np.log(10) * as_number(z))
        for index in range(start + 1, start + count + 1):
            records.append([family, z, f"{width:g}", *rows[index]])
            numbers.append(kept[index] + 1)
        start += count + 1

    table = Table(rows=records, names=["family", "z", "z_error", *IMAGE_COLUMNS])
    for name in "x", "y", "position_error":
        table[name].unit = "arcsec"
    unused = np.array([as_number(error) == 0 for error in table["position_error"]])
    widths = np.full(len(table), len(table.columns))
    typed = table, Lines(np.array(numbers), np.zeros(len(table), int), widths, unused)
    return Stored.whole(table, notes={"comments": text}, read_typed=lambda _: typed)
