"""A column's cells as text, as numbers or as angles. Text stays as typed until a role asks."""

import re
import warnings

import numpy as np
from astropy import units
from astropy.coordinates import Angle, IllegalSecondWarning
from astropy.table import Table

from lenscore.errors import InputError
from lenscore.physics import Array

UNIT_IN_NAME = re.compile(
    r"\s*[\[(](deg\w*|rad\w*|arcmin\w*|arcsec\w*|h|hours?|mas|px|pix\w*)[\])]$", re.I
)
# A missing value as people, IRAF, Fortran, databases and spreadsheets write it.
NO_VALUE = re.compile(r"[-—?*.]*|n/?a|null|none|indef|\\n|#n/a|#[a-z/0]+[!?]", re.I)
SENTINELS = -99, -999, -9999  # numbers that catalogues use for a missing value
SEXAGESIMAL = re.compile(r"\d\s*[:hd° ]\s*\d+\D+\d")  # as in 12:34:56, 12h34m56s or 12 34 56
#: Typographic signs, and the numerals of East Asian keyboards, in ASCII.
IN_ASCII = str.maketrans("−\xa0０１２３４５６７８９．－", "- 0123456789.-")

_NUMERIC_KINDS = "biuf"  # NumPy's codes for booleans, signed and unsigned integers, and floats
# With the two swapped, a point among decimal commas is refused: it may mark thousands.
_COMMA_FOR_POINT = str.maketrans(",.", ".,")


def is_numeric(table: Table, name: str) -> bool:
    """Whether the file itself stores a column as numbers."""
    return table[name].dtype.kind in _NUMERIC_KINDS


def as_typed(table: Table, name: str) -> list[str]:
    """A column's cells as they were written, with "" for an empty one."""
    stored = np.asarray(table[name]).ravel()
    empty = np.ma.getmaskarray(table[name]).ravel()
    if stored.dtype.kind == "f":
        empty = empty | np.isnan(stored)
        stored = stored.astype(str)  # as Python's float, a single-precision 1.1 would change
    unescaped = table.meta.get("unescaped", str)  # undoes what a writer did to protect the text
    texts = []
    for cell, is_empty in zip(stored.tolist(), empty, strict=True):
        text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
        texts.append("" if is_empty or cell is None else unescaped(text.strip()))
    return texts


def texts(table: Table, name: str) -> list[str]:
    """A column's cells in the spelling of numbers, with "nan" for one that matches `NO_VALUE`."""
    spelling = IN_ASCII | (_COMMA_FOR_POINT if table.meta.get("decimal_comma") else {})
    cells = as_typed(table, name)
    return ["nan" if NO_VALUE.fullmatch(cell) else cell.translate(spelling) for cell in cells]


def parsed(table: Table, name: str) -> tuple[Array, Array]:
    """A column as new floats, and a mask of the cells that hold something else.

    Those cells are NaN, as are empty, masked and infinite ones. `SENTINELS` are left as they are.
    """
    stored = np.asarray(table[name])
    holds_arrays = stored.dtype == object and any(np.ndim(cell) for cell in stored[:100])
    if stored.size != len(table) or holds_arrays:
        raise InputError(
            f"column {name!r} has several values in each row: split it into columns, "
            "or if it is p(z), give it to --pz"
        )
    unreadable = np.zeros(len(table), bool)
    if is_numeric(table, name):
        values = stored.astype(float).ravel()
    else:
        values = np.full(len(table), np.nan)
        for row, text in enumerate(texts(table, name)):
            try:
                # "D" is Fortran's exponent, and float() would read 1_2 as 12.
                values[row] = float(text.replace("D", "e").replace("_", " "))
            except ValueError:
                unreadable[row] = True
    values[np.ma.getmaskarray(table[name]).ravel() | np.isinf(values)] = np.nan
    if f"{name}.mask" in table.colnames:  # how astropy saves a mask where a format has none
        values[numbers(table, f"{name}.mask") == 1] = np.nan
    return values, unreadable


def numbers(table: Table, name: str) -> Array:
    """The floats of `parsed`. A cell that is neither a number nor missing is refused."""
    values, unreadable = parsed(table, name)
    if unreadable.any():
        text = as_typed(table, name)[unreadable.argmax()]
        if re.fullmatch(r"\([\d.,]+\)|[\d.,]+-", text):  # such as (0.3) or 0.3-
            fault = "may be negative, or be flagged as doubtful: write it plainly, with any − first"
        else:
            fault = "is not a plain number: mend it, or choose another column"
        raise InputError(f"column {name!r} holds {text[:40]!r}, which {fault}")
    return values


def refuse_if_empty(table: Table, name: str) -> None:
    """Raise an `InputError` if every row of a column is missing or holds one of `SENTINELS`."""
    values, unreadable = parsed(table, name)
    missing = np.isnan(values) | np.isin(values, SENTINELS)
    if values.size and missing.all() and not unreadable.any():
        raise InputError(f"column {name!r} has no value in any row: fill it, or use another")


def stated_unit(table: Table, name: str) -> str:
    """A column's own unit, else the unit in brackets in its name, else an empty string."""
    in_name = UNIT_IN_NAME.search(name)
    return str(getattr(table[name], "unit", None) or "") or (in_name[1] if in_name else "")


def degrees_in(unit: str) -> float:
    """The size in degrees of a unit such as "Degrees", "h:m:s" or "0.2arcsec"; else NaN."""
    unit = unit.strip(' "').lower()
    unit = re.sub(r"(?<=[a-z]{3})s$", "", unit)  # drops a plural's s, but spares "mas" and "hms"
    unit = re.sub(r"^(h|hr|hour|h:?m:?s)$", "hourangle", unit)
    unit = re.sub(r"^d:?m:?s$", "deg", unit)
    try:
        return float(units.Unit(unit).to("deg"))
    except (ValueError, TypeError):
        return np.nan


def unit_size(unit: str | None, name: str, flag: str) -> float | None:
    """The size in degrees of the ``unit`` of the column ``name``, or None if there is no unit.

    A unit that is not an angle raises an `InputError` that points to the option ``flag``.
    """
    if unit and not 0 < degrees_in(unit) < np.inf:
        raise InputError(
            f"the unit {unit!r} of {name!r} is not an angle: give one with {flag}, such as deg, "
            "hour, arcmin, or 0.2arcsec for pixels"
        )
    return degrees_in(unit) if unit else None


def is_sexagesimal(table: Table, name: str) -> bool:
    """Whether a column holds angles such as 12:34:56."""
    return not is_numeric(table, name) and any(map(SEXAGESIMAL.search, texts(table[:1000], name)))


def angles(table: Table, name: str, size: float | None, usual_unit: str = "deg") -> Array:
    """A column of angles in degrees, or as it stands if it is decimal and has no unit.

    :param size: Of the column's unit in degrees, as from `unit_size`.
    :param usual_unit: "deg" or "hourangle": how 12:34:56 is read if there is no unit.
    """
    if not is_sexagesimal(table, name):
        values = numbers(table, name)
        return np.where(np.isin(values, SENTINELS), np.nan, values * size) if size else values
    unit = usual_unit
    if size:
        unit = "hourangle" if size > 14 else "deg"  # an hour is 15°, up to rounding
    missing = {"nan", *map(str, SENTINELS)}
    values = np.full(len(table), np.nan)
    for row, text in enumerate(texts(table, name)):
        if text.lower() in missing:
            continue
        try:
            with warnings.catch_warnings(action="ignore", category=IllegalSecondWarning):
                # Angle would accept a plain number, whose unit is unknown here, but refuses "".
                values[row] = Angle(text if SEXAGESIMAL.search(text) else "", unit).degree
        except ValueError:
            raise InputError(
                f"column {name!r} holds {text[:40]!r}, which is not a sexagesimal angle in "
                f"{unit} like the others: mend it, or set --ra-unit"
            ) from None
    return values


def ellipse(table: Table, major: str, minor: str, angle: str) -> Array:
    """Complex ε = (a − b)/(a + b) exp(2iφ), from the columns of an ellipse's axes and angle.

    The angle φ runs from x towards y, in degrees unless its column has a unit. ε is NaN unless
    both axes are positive.
    """
    a = numbers(table, major)
    b = numbers(table, minor)
    size = unit_size(stated_unit(table, angle), angle, "--ellipse")
    phi = np.radians(angles(table, angle, size or 1))
    axis_sum = np.where((a > 0) & (b > 0), a + b, np.nan)
    return (a - b) / axis_sum * np.exp(2j * phi)
