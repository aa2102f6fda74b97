"""Finding a table's columns, and reading them as numbers or angles."""

import difflib
import operator
import re
import warnings
from collections.abc import Callable

import numpy as np
from astropy import units
from astropy.coordinates import Angle, IllegalSecondWarning
from astropy.table import Table

from lenscore.errors import InputError
from lenscore.physics import Array

USUAL = {
    "ra": "ra raj2000 _raj2000 ra_j2000 ra_icrs ra_deg alpha_j2000 alphawin_j2000 alpha x_world "
    "radeg coord_ra",
    "dec": "dec de dej2000 _dej2000 decj2000 dec_j2000 de_icrs dec_deg delta_j2000 "
    "deltawin_j2000 delta y_world dedeg coord_dec",
    "x": "x x_image xwin_image",
    "y": "y y_image ywin_image",
    "weight": "weight weights w wt wgt",
    "redshift": "z redshift z_phot zphot photoz photo_z z_b z_best z_spec",
    "epsilon": "g{} g_{} eps{} epsilon{} epsilon_{} gamma{} shear{}",
    "chi": "chi{} chi_{}",
    "either": "e{} e_{} ell{} ellip{}",
}
UNIT_IN_NAME = re.compile(
    r"\s*[\[(](deg\w*|rad\w*|arcmin\w*|arcsec\w*|h|hours?|mas|px|pix\w*)[\])]$", re.I
)
# A missing value as people, IRAF, Fortran, databases and spreadsheets write it.
NO_VALUE = re.compile(r"[-—?*.]*|n/?a|null|none|indef|\\n|#n/a|#[a-z/0]+[!?]", re.I)
SENTINELS = -99, -999, -9999  # numbers that catalogues use for a missing value
COMPARISONS: dict[str, Callable[[Array, float], Array]] = {
    ">=": operator.ge,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    ">": operator.gt,
    "<": operator.lt,
}


def listing(names: list[str]) -> str:
    """The first 15 column names, quoted, for an error message."""
    return ", ".join(map(repr, names[:15])) + ", …" * (len(names) > 15)


def spellings(name: str) -> tuple[str, str]:
    """A column's name in lower case, with and without a unit in brackets."""
    return name.lower(), UNIT_IN_NAME.sub("", name).lower()


def matches(table: Table, role: str, component: int = 1) -> list[str]:
    """The columns with a usual name for ``role``, in any case."""
    usual = USUAL[role].replace("{}", str(component)).split()
    return [name for name in table.colnames if spellings(name)[1] in usual]


def is_usual(name: str) -> bool:
    """Whether a name is a usual one for a position, shape, weight or redshift column."""
    usual = " ".join(USUAL.values()).split()
    return spellings(name)[1] in {u.format(n) for u in usual for n in (1, 2)}


def choose(table: Table, flag: str, given: str | None, candidates: list[str]) -> str:
    """The column that the user named, or else the only candidate."""
    if given is not None:
        alike = [name for name in table.colnames if given.lower() in spellings(name)]
        candidates = [given] if given in table.colnames else alike
    if len(candidates) > 1:
        raise InputError(f"{listing(candidates)} are all possible: choose one with {flag}")
    if not candidates:
        every = table.meta.get("all_columns", table.colnames)  # also those that were not read
        nearest = difflib.get_close_matches(given or "", every, 1)
        hint = f"did you mean {nearest[0]!r}?" if nearest else f"name one of {listing(every)}"
        more = table.meta.get("hint", "")
        raise InputError(f"no column {f'{given!r} ' if given else ''}for {flag}: {hint}{more}")
    return candidates[0]


def find(table: Table, role: str, given: str | None) -> str:
    """The column that the user named for ``role``, or else the only one with a usual name."""
    return choose(table, f"--{role}", given, matches(table, role))


def numbers(table: Table, name: str) -> Array:
    """A column as a new array of floats, with NaN where it has no value."""
    values = np.asarray(table[name])
    if values.size != len(table) or (values.dtype == object and any(map(np.ndim, values[:100]))):
        raise InputError(f"column {name!r} has several values in each row: split it into columns")
    if values.dtype.kind in "biuf":
        result = values.astype(float).ravel()
    else:
        result = np.array([_number(name, text) for text in _texts(table, name)], float)
    result[np.ma.getmaskarray(table[name]).ravel() | np.isinf(result)] = np.nan
    if f"{name}.mask" in table.colnames:  # how astropy saves a mask where a format has none
        result[numbers(table, f"{name}.mask") == 1] = np.nan
    return result


def _texts(table: Table, name: str) -> list[str]:
    """A column's cells, tidied, with "nan" for the empty ones."""
    comma = "." if table.meta.get("decimal_comma") else ","
    cells = np.asarray(table[name]).ravel().tolist()
    cells = (c.decode(errors="replace") if isinstance(c, bytes) else str(c) for c in cells)
    texts = (cell.strip().replace("−", "-").replace(",", comma) for cell in cells)
    masks = np.ma.getmaskarray(table[name]).ravel()
    return ["nan" if m or NO_VALUE.fullmatch(t) else t for t, m in zip(texts, masks, strict=True)]


def _number(name: str, text: str) -> float:
    try:
        return float(text.replace("D", "e").replace("_", " "))  # Fortran's exponent
    except ValueError:
        fault = "is not a plain number: mend it, or choose another column"
        if re.fullmatch(r"\([\d.]+\)|[\d.]+-", text):
            fault = "may be negative, or be flagged as doubtful: write it plainly, with any − first"
        raise InputError(f"column {name!r} holds {text[:40]!r}, which {fault}") from None


def ellipse(table: Table, major: str, minor: str, angle: str) -> Array:
    """ε from the axes, and the angle from x towards y in degrees; NaN unless both are positive."""
    a, b = numbers(table, major), numbers(table, minor)
    turn = np.radians(degrees(table, angle, unit_of(table, angle, None, "--ellipse")))
    return (a - b) / np.where((a > 0) & (b > 0), a + b, np.nan) * np.exp(2j * turn)


def unit_of(table: Table, name: str, given: str | None, flag: str) -> float | None:
    """A column's unit in degrees: the ``given`` one, else its own, else one in its name."""
    in_name = UNIT_IN_NAME.search(name)
    text = given or str(getattr(table[name], "unit", None) or "") or (in_name and in_name[1])
    if not text:
        return None
    spelt = re.sub(r"(?<=[a-z]{3})s$", "", text.strip(' "').lower())
    spelt = "hourangle" if spelt in ("h", "hr", "hour", "h:m:s", "hms") else spelt
    try:
        size = float(units.Unit("deg" if spelt in ("d:m:s", "dms") else spelt).to("deg"))
    except (ValueError, TypeError):
        size = np.nan
    if not 0 < size < np.inf:
        raise InputError(
            f"the unit {text!r} of {name!r} is not an angle: give one with {flag}, such as deg, "
            "hour, arcmin, or 0.2arcsec for pixels"
        )
    return size


def degrees(table: Table, name: str, unit: float | None, sexagesimal: str = "deg") -> Array:
    """A column of angles in degrees. With no unit, 12:34:56 is read in ``sexagesimal``."""
    parts = re.compile(r"\d\s*[:hd° ]\s*\d+\D+\d")
    texts = [] if table[name].dtype.kind in "biuf" else _texts(table, name)
    if not any(map(parts.search, texts[:1000])):
        values = numbers(table, name)
        return np.where(np.isin(values, SENTINELS), np.nan, values) * (unit or 1)
    sexagesimal = sexagesimal if unit is None else "hourangle" if unit > 14 else "deg"
    values = np.full(len(texts), np.nan)
    for row, text in enumerate(texts):
        if text.lower() != "nan" and text not in map(str, SENTINELS):
            try:
                with warnings.catch_warnings(action="ignore", category=IllegalSecondWarning):
                    values[row] = Angle(text if parts.search(text) else "", sexagesimal).degree
            except ValueError:
                raise InputError(
                    f"column {name!r} holds {text[:40]!r}, which is not a sexagesimal angle in "
                    f"{sexagesimal} like the others: mend it, or set --ra-unit"
                ) from None
    return values


def parse_cut(cut: str) -> tuple[str, str, str]:
    """The column, the comparison and the number of a cut like "mag<25". It is never evaluated."""
    number = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
    parts = re.fullmatch(rf"\s*([^<>=!]+?)\s*({'|'.join(COMPARISONS)})\s*({number})\s*", cut)
    if not parts:
        raise InputError(
            f"cannot read the cut {cut!r}: write one column, one of {' '.join(COMPARISONS)} and "
            "a number for each --keep"
        )
    return parts[1], parts[2], parts[3]


def passes(table: Table, cut: str) -> Array:
    """The rows that pass a cut, judged in the column's own precision. NaN fails."""
    given, comparison, number = parse_cut(cut)
    name, limit = choose(table, "--keep", given, []), float(number)
    stored, values = np.asarray(table[name]).ravel(), numbers(table, name)
    known = ~np.isnan(values)
    if stored.dtype.kind == "f" and abs(limit) < float(np.finfo(stored.dtype).max):
        limit = float(stored.dtype.type(limit))  # in single precision, 0.3 is above 0.3
    elif stored.dtype.kind in "iu" and number.isdigit() and limit < np.iinfo(stored.dtype).max:
        values, limit = stored, int(number)  # a long identifier has more digits than a float
    return COMPARISONS[comparison](values, limit) & known
