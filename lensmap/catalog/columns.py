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

#: For each role, the column names that need no flag. "{}" stands for a shape's component, 1 or 2,
#: and "either" lists the names that do not tell χ from ε.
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

_NUMERIC_KINDS = "biuf"  # NumPy's codes for booleans, signed and unsigned integers, and floats
_MOST_NAMES_LISTED = 15
SEXAGESIMAL = re.compile(r"\d\s*[:hd° ]\s*\d+\D+\d")  # as in 12:34:56, 12h34m56s or 12 34 56


def listing(names: list[str]) -> str:
    """The first 15 column names, quoted, for an error message."""
    text = ", ".join(repr(name) for name in names[:_MOST_NAMES_LISTED])
    if len(names) > _MOST_NAMES_LISTED:
        text += ", …"
    return text


def spellings(name: str) -> tuple[str, str]:
    """A column's name in lower case: as written, and without a trailing unit in brackets."""
    return name.lower(), _bare_name(name)


def _bare_name(name: str) -> str:
    """A column's name in lower case and without its unit, so that "RA [deg]" becomes "ra"."""
    return UNIT_IN_NAME.sub("", name).lower()


def matches(table: Table, role: str, component: int = 1) -> list[str]:
    """The columns with a usual name for ``role``, a key of `USUAL`, in upper or lower case.

    ``component`` is 1 or 2, and matters only for shapes.
    """
    usual_names = USUAL[role].replace("{}", str(component)).split()
    return [name for name in table.colnames if _bare_name(name) in usual_names]


def is_usual(name: str) -> bool:
    """Whether a name is a usual one for a position, shape, weight or redshift column."""
    templates = " ".join(USUAL.values()).split()
    usual_names = {template.format(component) for template in templates for component in (1, 2)}
    return _bare_name(name) in usual_names


def choose(table: Table, flag: str, given: str | None, candidates: list[str]) -> str:
    """The name of the column that the user has ``given``, or else the only one of ``candidates``.

    An exact match of ``given`` wins; failing that, case and a unit in brackets are ignored.
    No match, or several, raises an `InputError` that names the option ``flag``.
    """
    if given is not None:
        if given in table.colnames:
            return given
        candidates = [name for name in table.colnames if given.lower() in spellings(name)]
    if len(candidates) > 1:
        raise InputError(f"{listing(candidates)} are all possible: choose one with {flag}")
    if not candidates:
        raise InputError(_no_column_message(table, flag, given))
    return candidates[0]


def _no_column_message(table: Table, flag: str, given: str | None) -> str:
    """Say that no column was found for ``flag``, and suggest a similar name or list the names."""
    all_names = table.meta.get("all_columns", table.colnames)  # includes columns that were not read
    nearest = difflib.get_close_matches(given or "", all_names, 1)
    advice = f"did you mean {nearest[0]!r}?" if nearest else f"name one of {listing(all_names)}"
    reader_hint = table.meta.get("hint", "")
    column = f"column {given!r}" if given else "column"
    return f"no {column} for {flag}: {advice}{reader_hint}"


def find(table: Table, role: str, given: str | None) -> str:
    """The column that the user named for ``role``, or else the only one with a usual name."""
    return choose(table, f"--{role}", given, matches(table, role))


def twins(name: str, role: str, backwards: bool = False) -> set[str]:
    """The names that the other column of a pair could have, such as "e2_cal" for "e1_cal".

    ``role`` is a key of `MARKS`. ``name`` is the pair's first column, or with ``backwards`` its
    second. A digit within a longer number, such as the 1 of "814", is never exchanged.
    """
    names = set()
    for marks in MARKS[role]:
        for in_case in (str.lower, str.upper, str.title):
            first, second = in_case(marks).split()
            old = second if backwards else first
            new = first if backwards else second
            pattern = rf"(?<!\d){old}(?!\d)" if old.isdigit() else old
            for found in re.finditer(pattern, name):
                names.add(name[: found.start()] + new + name[found.end() :])
    return names


def pair(
    table: Table, given: dict[str, str | None], usual: list[tuple[list[str], list[str]]]
) -> tuple[str, str]:
    """The names of two columns that belong together, such as RA and Dec, or e1 and e2.

    One column is settled first. Its partner, unless the user named it, must be among its `twins`
    or, failing that, have a usual name of the same family.

    :param given: The two roles in order, each with the name that the user gave, or None.
    :param usual: For each family of usual names (such as g1 and g2, or chi1 and chi2), the
        table's matches for the first column and for the second.
    """
    roles = list(given)
    names = list(given.values())
    only_second_named = names[0] is None and names[1] is not None
    lead = 1 if only_second_named else 0  # the index of the column that is settled first
    partner = 1 - lead

    candidates = [name for family in usual for name in family[lead]]
    lead_name = choose(table, f"--{roles[lead]}", names[lead], candidates)

    twin_names = twins(lead_name, roles[0], backwards=only_second_named)
    candidates = [name for name in table.colnames if name in twin_names]
    if not candidates:
        for family in usual:
            if lead_name in family[lead]:
                candidates += family[partner]
    partner_name = choose(table, f"--{roles[partner]}", names[partner], candidates)

    if lead_name == partner_name:
        raise InputError(f"--{roles[0]} and --{roles[1]} are both {lead_name!r}: name two columns")
    if only_second_named:
        return partner_name, lead_name
    return lead_name, partner_name


def refuse_if_empty(table: Table, name: str) -> None:
    """Raise an `InputError` if every row of a column is missing or holds one of `SENTINELS`."""
    is_text = table[name].dtype.kind not in _NUMERIC_KINDS
    if is_text and any(text.lower() != "nan" for text in texts(table, name)):
        return
    values = numbers(table, name)
    missing = np.isnan(values) | np.isin(values, SENTINELS)
    if values.size and missing.all():
        raise InputError(f"column {name!r} has no value in any row: fill it, or use another")


def numbers(table: Table, name: str) -> Array:
    """A column as a new 1-D array of floats, with NaN where it is empty, masked or infinite.

    `SENTINELS` are left as they are.
    """
    stored = np.asarray(table[name])
    holds_arrays = stored.dtype == object and any(np.ndim(cell) for cell in stored[:100])
    if stored.size != len(table) or holds_arrays:
        raise InputError(
            f"column {name!r} has several values in each row: split it into columns, "
            "or if it is p(z), give it to --pz"
        )
    if stored.dtype.kind in _NUMERIC_KINDS:
        values = stored.astype(float).ravel()
    else:
        values = np.array([_parse_number(name, text) for text in texts(table, name)], float)
    masked = np.ma.getmaskarray(table[name]).ravel()
    values[masked | np.isinf(values)] = np.nan
    if f"{name}.mask" in table.colnames:  # how astropy saves a mask where a format has none
        values[numbers(table, f"{name}.mask") == 1] = np.nan
    return values


def texts(table: Table, name: str) -> list[str]:
    """A column's cells as text, with "nan" for a cell that is masked or matches `NO_VALUE`.

    Cells are stripped, and get an ASCII minus sign and a decimal point in place of a decimal comma.
    """
    decimal_comma = table.meta.get("decimal_comma")
    cells = np.asarray(table[name]).ravel().tolist()
    mask = np.ma.getmaskarray(table[name]).ravel()
    tidied = []
    for cell, masked in zip(cells, mask, strict=True):
        text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
        text = text.strip().replace("−", "-")
        if decimal_comma:
            text = text.replace(",", ".")
        tidied.append("nan" if masked or NO_VALUE.fullmatch(text) else text)
    return tidied


def _parse_number(name: str, text: str) -> float:
    """One cell of the column ``name`` as a float."""
    # "D" is Fortran's exponent. Underscores are spoilt so that float() does not read 1_2 as 12.
    plain = text.replace("D", "e").replace("_", " ")
    try:
        return float(plain)
    except ValueError:
        if re.fullmatch(r"\([\d.]+\)|[\d.]+-", text):  # such as (0.3) or 0.3-
            fault = "may be negative, or be flagged as doubtful: write it plainly, with any − first"
        else:
            fault = "is not a plain number: mend it, or choose another column"
        raise InputError(f"column {name!r} holds {text[:40]!r}, which {fault}") from None


def ellipse(table: Table, major: str, minor: str, angle: str) -> Array:
    """Complex ε = (a − b)/(a + b) exp(2iφ), from the columns of an ellipse's axes and angle.

    The angle φ runs from x towards y, in degrees unless its column has a unit. ε is NaN unless
    both axes are positive.
    """
    a = numbers(table, major)
    b = numbers(table, minor)
    angle_unit = unit_of(table, angle, None, "--ellipse")
    phi = np.radians(degrees(table, angle, angle_unit))
    axis_sum = np.where((a > 0) & (b > 0), a + b, np.nan)
    return (a - b) / axis_sum * np.exp(2j * phi)


def unit_of(table: Table, name: str, given: str | None, flag: str) -> float | None:
    """The size in degrees of a column's unit, or None if no unit is stated.

    The unit is the ``given`` one, else the column's own, else one in brackets in its name.
    A unit that is not an angle raises an `InputError` that points to the option ``flag``.
    """
    text = given or stated_unit(table, name)
    if not text:
        return None
    try:
        size = float(units.Unit(_astropy_spelling(text)).to("deg"))
    except (ValueError, TypeError):
        size = np.nan
    if not 0 < size < np.inf:
        raise InputError(
            f"the unit {text!r} of {name!r} is not an angle: give one with {flag}, such as deg, "
            "hour, arcmin, or 0.2arcsec for pixels"
        )
    return size


def stated_unit(table: Table, name: str) -> str:
    """A column's own unit, else the unit in brackets in its name, else an empty string."""
    own_unit = str(getattr(table[name], "unit", None) or "")
    if own_unit:
        return own_unit
    in_name = UNIT_IN_NAME.search(name)
    return in_name[1] if in_name else ""


def _astropy_spelling(unit: str) -> str:
    """An angle's unit as astropy spells it: "Degrees" is "degree", and "h:m:s" is "hourangle"."""
    unit = unit.strip(' "').lower()
    unit = re.sub(r"(?<=[a-z]{3})s$", "", unit)  # drops a plural's s, but spares "mas" and "hms"
    if unit in ("h", "hr", "hour", "h:m:s", "hms"):
        return "hourangle"
    if unit in ("d:m:s", "dms"):
        return "deg"
    return unit


def degrees(table: Table, name: str, unit: float | None, sexagesimal: str = "deg") -> Array:
    """A column of decimal or sexagesimal angles in degrees, with NaN for a missing value.

    :param unit: The size of the column's unit in degrees, as from `unit_of`. With None, plain
        numbers are degrees.
    :param sexagesimal: "deg" or "hourangle": how 12:34:56 is read when ``unit`` is None.
    """
    if table[name].dtype.kind not in _NUMERIC_KINDS:
        cells = texts(table, name)
        if any(SEXAGESIMAL.search(cell) for cell in cells[:1000]):
            if unit is not None:
                sexagesimal = "hourangle" if unit > 14 else "deg"  # an hour is 15°, up to rounding
            return _parse_sexagesimal(name, cells, sexagesimal)
    values = numbers(table, name)
    values[np.isin(values, SENTINELS)] = np.nan
    return values * (unit or 1)


def _parse_sexagesimal(name: str, cells: list[str], unit: str) -> Array:
    """The cells of the column ``name`` in degrees. Each must be sexagesimal, or be missing."""
    missing = {"nan", *map(str, SENTINELS)}
    values = np.full(len(cells), np.nan)
    for row, text in enumerate(cells):
        if text.lower() in missing:
            continue
        # Angle would accept a plain number, whose unit is unknown here, but refuses "".
        angle_text = text if SEXAGESIMAL.search(text) else ""
        try:
            with warnings.catch_warnings(action="ignore", category=IllegalSecondWarning):
                values[row] = Angle(angle_text, unit).degree
        except ValueError:
            raise InputError(
                f"column {name!r} holds {text[:40]!r}, which is not a sexagesimal angle in "
                f"{unit} like the others: mend it, or set --ra-unit"
            ) from None
    return values
