"""Cuts on a table's rows, such as "mag<25". They are parsed, and never evaluated."""

import math
import operator
import re
from decimal import Decimal

import numpy as np
from astropy.table import Table

from lenscore.errors import InputError
from lenscore.physics import Array
from lensmap.catalog import columns

COMPARISONS = {">=": operator.ge, "<=": operator.le, "==": operator.eq, "!=": operator.ne}
COMPARISONS |= {">": operator.gt, "<": operator.lt}
TRUTH = {"true": "1", "t": "1", "yes": "1", "false": "0", "f": "0", "no": "0"}


def parse_cut(cut: str) -> tuple[str, str, str]:
    """The column, the comparison and the number of a cut. True is 1, and false is 0."""
    number = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,3})?|true|false"
    parts = re.fullmatch(rf"\s*([^<>=!]+?)\s*({'|'.join(COMPARISONS)})\s*({number})\s*", cut, re.I)
    if not parts:
        raise InputError(
            f"cannot read the cut {cut!r}: write one column, one of {' '.join(COMPARISONS)} and "
            "a number for each --keep"
        )
    return parts[1], parts[2], TRUTH.get(parts[3].lower(), parts[3])


def passes(table: Table, cut: str) -> Array:
    """The rows that pass a cut, judged in the column's own precision. A missing value fails."""
    given, comparison, number = parse_cut(cut)
    name, limit = columns.choose(table, "--keep", given, []), float(number)
    stored = np.asarray(table[name]).ravel()
    if stored.dtype.kind not in "biuf" and stored.size == len(table):
        cells = [TRUTH.get(text.lower(), text) for text in columns.texts(table, name)]
        table = Table({name: cells})
        whole = all(re.fullmatch(r"[-+]?\d{1,99}|nan", cell) for cell in cells)
        integers = (int(cell.replace("nan", "0")) for cell in cells)
        stored = np.fromiter(integers, object) if whole else np.array(cells)
    values = columns.numbers(table, name)
    known = ~np.isnan(values)
    if stored.dtype.kind == "f" and abs(limit) < float(np.finfo(stored.dtype).max):
        limit = float(stored.dtype.type(limit))  # in single precision, 0.3 is above 0.3
    elif stored.dtype.kind in "iuO":
        # Flags and identifiers have more digits than a float, so only their side is kept.
        exact = Decimal(number)
        values, limit = 1 * (stored > math.floor(exact)) - (stored < math.ceil(exact)), 0
    return COMPARISONS[comparison](values, limit) & known
