"""Cuts on a table's rows, such as "mag<25". They are parsed, and never evaluated."""

import math
import operator
import re
from decimal import Decimal

import numpy as np
from astropy.table import Table

from lenscore.errors import InputError
from lenscore.physics import Array
from lensmap.catalog import cells, roles

COMPARISONS = {
    ">=": operator.ge,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    ">": operator.gt,
    "<": operator.lt,
}
#: The numbers that the words for true and false stand for.
TRUTH = {"true": "1", "t": "1", "yes": "1", "false": "0", "f": "0", "no": "0"}

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,3})?", re.I)


def parse_cut(cut: str) -> tuple[str, str, str]:
    """The column, the comparison and the value of a cut, as text. True is 1, and false is 0."""
    parts = re.fullmatch(rf"\s*([^<>=!]+?)\s*({'|'.join(COMPARISONS)})\s*([^<>=!]+?)\s*", cut)
    column, comparison, value = parts.groups() if parts else ("", "", "")
    if value.lower() in ("true", "false"):
        value = TRUTH[value.lower()]
    if not _NUMBER.fullmatch(value) and comparison not in ("==", "!="):
        raise InputError(
            f"cannot read the cut {cut!r}: write one column, one of {' '.join(COMPARISONS)} and "
            "a number for each --keep, or == or != and a word"
        )
    return column, comparison, value


def passes(table: Table, cut: str) -> Array:
    """A mask of the rows that pass a cut. A row with a missing value fails.

    The comparison is made in the column's own precision, and exactly for integers and words.
    """
    given, comparison, number = parse_cut(cut)
    name = roles.choose(table, "--keep", given, [])
    compare = COMPARISONS[comparison]
    if not _NUMBER.fullmatch(number):
        word = number.strip("'\"")
        words = np.array(cells.as_typed(table, name))
        if cells.is_numeric(table, name) and not word.isdigit():
            raise InputError(f"{name!r} holds numbers: give --keep a number, and not {word!r}")
        return compare(words, word) & (words != "")

    stored = np.asarray(table[name]).ravel()
    is_text = stored.dtype.kind not in "biuf" and stored.size == len(table)
    if is_text:
        texts = [TRUTH.get(text.lower(), text) for text in cells.texts(table, name)]
        table = Table({name: texts})
        if all(re.fullmatch(r"[-+]?\d{1,99}|nan", text) for text in texts):
            stored = np.array([0 if text == "nan" else int(text) for text in texts], object)
        else:
            stored = np.array(texts)
    values = cells.numbers(table, name)
    known = ~np.isnan(values)

    if stored.dtype.kind in "iuO":  # NumPy's integers, or Python's
        # No floats are used, since flags and identifiers can have more digits than a float holds.
        above = stored > math.floor(Decimal(number))
        below = stored < math.ceil(Decimal(number))
        return compare(above.astype(int) - below.astype(int), 0) & known
    limit = float(number)
    if stored.dtype.kind == "f" and abs(limit) < float(np.finfo(stored.dtype).max):
        # Round the limit as the column was rounded: 0.3 in single precision exceeds 0.3 in double.
        limit = float(stored.dtype.type(limit))
    return compare(values, limit) & known
