"""Which column of a list plays which role: by the user's word, by its name, or by its place."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from astropy.table import Table

from lenscore.errors import InputError
from lensmap.catalog import columns

_BAND = r"f\d{3}(w|lp|m)|[ugriyjhkvb]|ks"
#: For each role, the pattern of a `plain` name that needs no flag, besides a catalogue's names.
USUAL = {
    "ra": r"ra|α|rightascension",
    "dec": r"decl?|δ|declination",
    "x": r"x|thetax",
    "y": r"y|thetay",
    "id": r"(image|img|im|obj|object)?(id|name|label|no|number)|image|img|idimage|n",
    "family": r"(family|fam|system|sys|source|src|group)(id|no|number|name)?|idsys(tem)?",
    "z": r"z(s|src|source|sys|sp|spec|p|ph|phot|model|fit)?|(spec|photo?|source)z|redshift",
    "mag": rf"m|mag|magnitude|magauto|(m|mag|magauto)({_BAND})|({_BAND})mag|f\d{{3}}(w|lp|m)",
}
LENSTOOL_WIDTH = 7  # the fewest columns of Lenstool's rows; the last is the redshift or magnitude

_IN_A_CATALOGUE = {"ra": "ra", "dec": "dec", "x": "x", "y": "y", "z": "redshift"}
_PAIRS = ("ra", "dec"), ("x", "y")
_SPECTROSCOPIC = re.compile(r"zsp(ec)?|specz")
_ESTIMATED = re.compile(r"z(p|ph|phot|b|best|model|fit)|photo?z")
_MINOR_AXIS = re.compile(r"b|b(image|world)|(semi)?minor(axis)?")


@dataclass(frozen=True)
class Kind:
    """A kind of list: its ``flag``, the flag that names its columns, and the role of its values."""

    flag: str
    columns_flag: str
    value: str
    roles: tuple[str, ...]


IMAGES = Kind("--images", "--image-columns", "z", ("id", "family", "ra", "dec", "x", "y", "z"))
MEMBERS = Kind("--members", "--member-columns", "mag", ("ra", "dec", "x", "y", "mag"))


def given_columns(kind: Kind, given: Any) -> dict[str, str]:
    """The columns that the user named, by role, from a dict or from words such as "z=z_spec".

    The role "hdu" names the table, in a file that has several.
    """
    if isinstance(given, Mapping):
        given = [f"{role}={name}" for role, name in given.items()]
    words = [given] if isinstance(given, str) else list(given or [])
    roles = *kind.roles, "hdu"
    named: dict[str, str] = {}
    for word in words:
        role, _, name = (part.strip() for part in str(word).partition("="))
        if role not in roles or not name or role in named:
            raise InputError(
                f"{kind.columns_flag} cannot take {word!r}: write ROLE=COLUMN, at most once for "
                f"each of {', '.join(roles)}"
            )
        named[role] = name
    if all(named.keys() & pair for pair in _PAIRS):
        raise InputError(f"{kind.columns_flag} takes ra and dec, or x and y, but not both")
    return named


def plain(name: str) -> str:
    """A name without case, punctuation, epoch or brackets: "R.A. (J2000)" becomes "ra"."""
    return re.sub(r"[\[(].*?[\])]|j2000|[\W_]", "", name.lower())


def usual(names: Iterable[str], role: str) -> list[str]:
    """Those of the ``names`` that are usual for a ``role``."""
    of_catalogues = columns.USUAL.get(_IN_A_CATALOGUE.get(role, ""), "").split()
    also = {plain(name) for name in of_catalogues}
    return [name for name in names if re.fullmatch(USUAL[role], plain(name)) or plain(name) in also]


def name_positions(names: list[str], given: Mapping[str, str]) -> bool:
    """Whether a header's ``names`` include both columns of a position."""
    spelt = {spelling for name in names for spelling in columns.spellings(name)}

    def has(role: str) -> bool:
        return given[role].lower() in spelt if role in given else bool(usual(names, role))

    return any(has(first) and has(second) for first, second in _PAIRS)


def choose_columns(
    table: Table, kind: Kind, given: Mapping[str, str], on_the_sky: bool
) -> dict[str, str]:
    """The column for each role that the list fills. A missing or ambiguous column is refused.

    If the table has both kinds of position, the one that suits a map ``on_the_sky`` is taken.
    """
    names = table.colnames
    by_place = _by_place(table, kind)

    def choose(role: str) -> str:
        candidates = _without_estimates(usual(names, role))
        settled_by_place = role in by_place and (not candidates or by_place[role] in candidates)
        if settled_by_place:
            candidates = [by_place[role]]
        return columns.choose(table, f"{kind.columns_flag} {role}=COL", given.get(role), candidates)

    first, second = _position_roles(names, given, on_the_sky, bool(by_place))
    chosen: dict[str, str] = {}
    for role in "id", "family":
        if role in kind.roles and (role in given or role in by_place or usual(names, role)):
            chosen[role] = choose(role)
    for role in first, second, kind.value:
        chosen[role] = choose(role)
    if chosen[first] == chosen[second]:
        raise InputError(f"{first} and {second} are both {chosen[first]!r}: name two columns")
    return chosen


def _position_roles(
    names: list[str], given: Mapping[str, str], on_the_sky: bool, has_places: bool
) -> tuple[str, str]:
    """("ra", "dec") or ("x", "y"). Columns that are known only by their places count as x and y."""
    pairs = _PAIRS if on_the_sky else _PAIRS[::-1]
    named = [pair for pair in pairs if given.keys() & pair]
    present = [pair for pair in pairs if usual(names, pair[0])]
    fallback = _PAIRS[1] if has_places else pairs[0]
    return (*named, *present, fallback)[0]


def _without_estimates(names: list[str]) -> list[str]:
    """The ``names`` without photometric or fitted redshifts, if a spectroscopic one is there."""
    if not any(_SPECTROSCOPIC.fullmatch(plain(name)) for name in names):
        return names
    return [name for name in names if not _ESTIMATED.fullmatch(plain(name))]


def _by_place(table: Table, kind: Kind) -> dict[str, str]:
    """The roles that follow from the columns' order, in the forms that have a fixed one.

    Those are Lenstool's rows, and rows of three or four cells. A header overrules them, unless it
    names Lenstool's axes in their place, or has three names of which none is known.
    """
    names = table.colnames
    has_header = not table.meta.get("unnamed")
    if len(names) >= LENSTOOL_WIDTH and (not has_header or _MINOR_AXIS.fullmatch(plain(names[4]))):
        return {"id": names[0], "x": names[1], "y": names[2], kind.value: names[6]}
    if len(names) == 3 and not any(usual(names[:2], role) for role in ("id", "family", "z", "mag")):
        return dict(zip(("x", "y", kind.value), names, strict=True))
    if len(names) == 4 and not has_header:
        return dict(zip(("id", "x", "y", kind.value), names, strict=True))
    return {}
