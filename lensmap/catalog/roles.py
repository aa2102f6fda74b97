"""Which column plays which role: by the user's word, or else by its usual name."""

import difflib
import re
from collections.abc import Iterable, Mapping

import numpy as np
from astropy.table import Table

from lenscore.errors import InputError
from lensmap.catalog import cells

_BAND = r"f\d{3}(w|lp|m)|[ugriyjhkvb]|ks"
_REDSHIFT = r"z|redshift|z(phot|b|best|spec)|photoz"
ERROR = r"err|error|sig|sigma|std|unc"
#: For each role, the pattern of the names that need no flag. See `fits`.
USUAL = {
    "ra": r"ra(icrs|deg)?|α|rightascension|alpha(win)?|xworld|coordra",
    "dec": r"decl?|de(icrs)?|dec?deg|δ|declination|delta(win)?|yworld|coorddec",
    "x": r"x|thetax|x(win)?image",
    "y": r"y|thetay|y(win)?image",
    "epsilon1": r"(g|eps|epsilon|gamma|shear)1",
    "epsilon2": r"(g|eps|epsilon|gamma|shear)2",
    "chi1": r"chi1",
    "chi2": r"chi2",
    "e1": r"(e|ell|ellip)1",  # these do not tell χ from ε
    "e2": r"(e|ell|ellip)2",
    "weight": r"weights?|w|wt|wgt",
    "redshift": _REDSHIFT,  # of a galaxy with a shape
    "z": rf"{_REDSHIFT}|z(s|src|source|sys|sp|p|ph|model|fit)|(spec|phot|source)z",  # in a list
    "z_low": r"(z|bin)(min|lo|low|lower|left|start)",  # of a bin of n(z)
    "z_high": r"(z|bin)(max|hi|high|upper|right|end|stop)",
    "z_middle": r"(z|bin)(mid|middle|cen|cent(re|er))",
    "id": r"(image|img|im|obj|object)?(id|name|label|no|number)|image|img|idimage|n",
    "family": r"(family|fam|system|sys|source|src|group)(id|no|number|name)?|idsys(tem)?",
    "label": r"(.*_|obj|object|source|src|gal)?id|id_.*|(.*_)?name|label|number|seqnr",
    "mag": rf"m|mag|magnitude|magauto|(m|mag|magauto)({_BAND})|({_BAND})mag|f\d{{3}}(w|lp|m)",
    "radius": r"radius(([km]?pc|arc|deg|rad|mas).*)?",
    "boost": r"boost",
}
#: For the first column of each pair, the parts of its name that change in the second's.
MARKS = {"e1": ["1 2"], "ra": ["ra dec", "ra de", "alpha delta", "x y"], "x": ["x y"]}
BRIGHTEST = 12  # a typical z above this may be a magnitude in the band z

_MOST_NAMES_LISTED = 15


def plain(name: str) -> str:
    """A name without case, punctuation, epoch or brackets: "R.A. (J2000)" becomes "ra"."""
    return re.sub(r"[\[(].*?[\])]|j2000|[\W_]", "", name.lower())


def fits(name: str, pattern: str) -> bool:
    """Whether a name matches a ``pattern``, either `plain` or with _ between its words."""
    forms = plain(name), re.sub(r"\W+", "_", name.lower())
    return any(re.fullmatch(pattern, form) for form in forms)


def is_usual(name: str, roles: Iterable[str] = USUAL) -> bool:
    """Whether a name `fits` the usual ones for any of the ``roles``."""
    return any(fits(name, USUAL[role]) for role in roles)


def usual(table: Table, role: str) -> list[str]:
    """The columns with a usual name for a ``role``.

    A VOTable may mark its column of ids instead. Beside other bands or another redshift, a column
    z with the values of magnitudes is no redshift.
    """
    names = [name for name in table.colnames if is_usual(name, [role])]
    if role in ("id", "label") and not names:
        ucds = {name: table[name].meta.get("ucd", "") for name in table.colnames}
        return [name for name, ucd in ucds.items() if ucd == "meta.id;meta.main"]
    if role in ("redshift", "z"):
        bands = [name for name in all_names(table) if re.fullmatch(_BAND, plain(name))]
        if len(names) > 1 or len(bands) > 1:
            return [name for name in names if plain(name) != "z" or not _is_faint(table, name)]
    return names


def errors_of(name: str) -> str:
    """The pattern of the names of a column that holds the errors of the redshifts in ``name``."""
    redshift = f"z|{re.escape(plain(name))}"
    return rf"({redshift})({ERROR})|(e|d|{ERROR})({redshift})"


def _is_faint(table: Table, name: str) -> bool:
    values = cells.parsed(table[:1000], name)[0]
    values = values[(values > 0) & (values < 50)]
    return bool(values.size and np.median(values) > BRIGHTEST)


def all_names(table: Table) -> list[str]:
    """The names of the columns in a table's file, which includes those that were not read."""
    return table.meta.get("all_columns", table.colnames)


def listing(names: list[str]) -> str:
    """The first 15 column names, quoted, for an error message."""
    text = ", ".join(repr(name) for name in names[:_MOST_NAMES_LISTED])
    if len(names) > _MOST_NAMES_LISTED:
        text += ", …"
    return text


def spellings(name: str) -> tuple[str, str]:
    """A column's name in lower case: as written, and without a trailing unit in brackets."""
    return name.lower(), cells.UNIT_IN_NAME.sub("", name).lower()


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
        names = all_names(table)
        nearest = difflib.get_close_matches(given or "", names, 1)
        advice = f"did you mean {nearest[0]!r}?" if nearest else f"name one of {listing(names)}"
        column = f"column {given!r}" if given else "column"
        raise InputError(f"no {column} for {flag}: {advice}{table.meta.get('hint', '')}")
    return candidates[0]


def find(table: Table, role: str, given: str | None) -> str:
    """The column that the user named for ``role``, or else the only one with a usual name."""
    return choose(table, f"--{role}", given, usual(table, role))


def require(table: Table, role: str, candidates: list[str]) -> str:
    """The column for a ``role`` that no flag can name: that of its name, or else the only one."""
    candidates = [name for name in candidates if role in spellings(name)] or candidates
    if not candidates:
        names = listing(table.colnames)
        raise InputError(f"it needs a column {role!r}: add it, or rename one of {names}")
    if len(candidates) > 1:
        raise InputError(f"{listing(candidates)} are all possible: call just one {role!r}")
    return candidates[0]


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
    table: Table, given: Mapping[str, str | None], families: list[tuple[str, str]]
) -> tuple[str, str]:
    """The names of two columns that belong together, such as RA and Dec, or e1 and e2.

    One column is settled first. Its partner, unless the user named it, must be among its `twins`
    or, failing that, have a usual name of the same family.

    :param given: The two flags in order, each with the name that the user gave, or None.
    :param families: The pairs of `USUAL` roles that the columns may play, such as chi1 and chi2.
    """
    flags = list(given)
    names = list(given.values())
    only_second_named = names[0] is None and names[1] is not None
    lead = 1 if only_second_named else 0  # the index of the column that is settled first
    partner = 1 - lead

    candidates = [name for family in families for name in usual(table, family[lead])]
    lead_name = choose(table, f"--{flags[lead]}", names[lead], candidates)

    twin_names = twins(lead_name, flags[0], backwards=only_second_named)
    candidates = [name for name in table.colnames if name in twin_names]
    if not candidates:
        for family in families:
            if is_usual(lead_name, [family[lead]]):
                candidates += usual(table, family[partner])
    partner_name = choose(table, f"--{flags[partner]}", names[partner], candidates)

    if lead_name == partner_name:
        raise InputError(f"--{flags[0]} and --{flags[1]} are both {lead_name!r}: name two columns")
    return (partner_name, lead_name) if only_second_named else (lead_name, partner_name)
