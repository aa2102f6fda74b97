"""glafic's file of point sources.

Each source has a line of its id, its number of images, and optionally its redshift and that
redshift's error. A line of eight numbers follows for each image: x and y in arcseconds, the flux,
the errors of the position and the flux, the delay and its error, and the parity.
"""

import numpy as np
from astropy.table import Table

from lenscore.errors import InputError
from lenscore.support.options import as_number
from lensmap.catalog.lists.text import Cells, Row, split_loosely

IMAGE_COLUMNS = "x", "y", "flux", "position_error", "flux_error", "delay", "delay_error", "parity"
#: A redshift whose error is over this share of 1 + z is only glafic's prior, and so is fitted.
SURE_REDSHIFT = 0.01


def is_glafic(rows: list[Row]) -> bool:
    """Whether the rows begin with a source's line, and go on with an image's."""
    cells = [split_loosely(row.text) for row in rows[:2]]
    return len(cells) == 2 and _is_source(cells[0]) and len(cells[1]) == len(IMAGE_COLUMNS)


def _is_source(cells: list[str]) -> bool:
    return 2 <= len(cells) <= 4 and cells[0].isdigit() and cells[1].isdigit()


def read_glafic(rows: list[Row]) -> Cells:
    """A row for each image, with its source's ``family`` and ``z``, and the `IMAGE_COLUMNS`."""
    image_rows = []
    records = []
    remaining = list(rows)
    while remaining:
        source = remaining.pop(0)
        cells = split_loosely(source.text)
        count = int(cells[1]) if _is_source(cells) else 0
        images = [split_loosely(row.text) for row in remaining[:count]]
        is_whole = len(images) == count and all(len(each) == len(IMAGE_COLUMNS) for each in images)
        if not (_is_source(cells) and is_whole):
            raise InputError(
                f"line {source.line_number} should be glafic's id, number of images and z, above "
                "that many rows of eight numbers: check the numbers of images"
            )
        records += [[cells[0], _redshift(cells), *image] for image in images]
        image_rows += remaining[:count]
        del remaining[:count]

    table = Table(rows=records, names=["family", "z", *IMAGE_COLUMNS])
    for name in "x", "y", "position_error":
        table[name].unit = "arcsec"
    return Cells(table, image_rows, np.full(len(table), len(table.columns)))


def _redshift(source: list[str]) -> str:
    """The redshift on a source's line, or "" if it is absent or only a prior."""
    _, _, z, error = (source + ["", ""])[:4]
    is_prior = as_number(error) > SURE_REDSHIFT * (1 + as_number(z))
    return "" if is_prior else z
