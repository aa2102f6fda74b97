"""Finding a table's columns, and reading them as numbers or angles."""

import difflib
import re
import warnings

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
#: For the first column of each pair, the parts of its name that change in the second's.
MARKS = {"e1": ["1 2"], "ra": ["ra dec", "ra de", "alpha delta", "x y"], "x": ["x y"]}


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


def twins(name: str, role: str, backwards: bool = False) -> set[str]:
    """The names that the other column of a pair would have. A digit in a number marks nothing."""
    marks = (
        case(each).split() for each in MARKS[role] for case in (str.lower, str.upper, str.title)
    )
    return {
        name[: found.start()] + new + name[found.end() :]
        for old, new in (pair[::-1] if backwards else pair for pair in marks)
        for found in re.finditer(rf"(?<!\d){old}(?!\d)" if old.isdigit() else old, name)
    }


def pair(
    table: Table, given: dict[str, str | None], usual: list[tuple[list[str], list[str]]]
) -> tuple[str, str]:
    """Two columns that belong together, of which the user has ``given`` both, one or none.

    A missing one must be the other's twin, or one of the ``usual`` names that go with it.
    """
    roles, names = list(given), list(given.values())
    known = int(names[0] is None and names[1] is not None)
    candidates = [name for kind in usual for name in kind[known]]
    one = choose(table, f"--{roles[known]}", names[known], candidates)
    candidates = [name for name in table.colnames if name in twins(one, roles[0], bool(known))]
    candidates = candidates or [n for kind in usual if one in kind[known] for n in kind[1 - known]]
    other = choose(table, f"--{roles[1 - known]}", names[1 - known], candidates)
    if one == other:
        raise InputError(f"--{roles[0]} and --{roles[1]} are both {one!r}: name two columns")
    return (other, one) if known else (one, other)


def refuse_if_empty(table: Table, name: str) -> None:
    """Name a column that has no value in any row."""
    numeric = table[name].dtype.kind in "biuf"
    if numeric or {text.lower() for text in texts(table, name)} <= {"nan"}:
        values = numbers(table, name)
        if values.size and np.all(np.isnan(values) | np.isin(values, SENTINELS)):
            raise InputError(f"column {name!r} has no value in any row: fill it, or use another")


def numbers(table: Table, name: str) -> Array:
    """A column as a new array of floats, with NaN where it has no value."""
    values = np.asarray(table[name])
    if values.size != len(table) or (values.dtype == object and any(map(np.ndim, values[:100]))):
        raise InputError(f"column {name!r} has several values in each row: split it into columns")
    if values.dtype.kind in "biuf":
        result = values.astype(float).ravel()
    else:
        result = np.array([_number(name, text) for text in texts(table, name)], float)
    result[np.ma.getmaskarray(table[name]).ravel() | np.isinf(result)] = np.nan
    if f"{name}.mask" in table.colnames:  # how astropy saves a mask where a format has none
        result[numbers(table, f"{name}.mask") == 1] = np.nan
    return result


def texts(table: Table, name: str) -> list[str]:
    """A column's cells, tidied, with "nan" for the empty ones."""
    comma = "." if table.meta.get("decimal_comma") else ","
    cells = np.asarray(table[name]).ravel().tolist()
    cells = (c.decode(errors="replace") if isinstance(c, bytes) else str(c) for c in cells)
    tidy = (cell.strip().replace("−", "-").replace(",", comma) for cell in cells)
    masks = np.ma.getmaskarray(table[name]).ravel()
    return ["nan" if m or NO_VALUE.fullmatch(t) else t for t, m in zip(tidy, masks, strict=True)]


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
    cells = [] if table[name].dtype.kind in "biuf" else texts(table, name)
    if not any(map(parts.search, cells[:1000])):
        values = numbers(table, name)
        return np.where(np.isin(values, SENTINELS), np.nan, values) * (unit or 1)
    sexagesimal = sexagesimal if unit is None else "hourangle" if unit > 14 else "deg"
    values = np.full(len(cells), np.nan)
    for row, text in enumerate(cells):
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
