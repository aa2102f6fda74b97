"""Open a list, give its columns their roles, and gather its faults into one message."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from astropy.table import MaskedColumn, Table

from lenscore.errors import InputError
from lenscore.physics import Array, Grid
from lensmap.catalog import cells, roles, sky
from lensmap.catalog.formats.delimiter_and_header import is_comment
from lensmap.catalog.formats.lenstool import FEWEST_COLUMNS
from lensmap.catalog.formats.stored import Lines, joined
from lensmap.catalog.positions import Coordinates, Positions, outside, read_positions
from lensmap.catalog.tables import as_path, open_table

SAME_PLACE = 1e-4  # arcminutes, to which positions are rounded when looking for repeats

_MOST_LINES_NAMED = 8  # for one fault
_PAIRS = ("ra", "dec"), ("x", "y")
_SPECTROSCOPIC = re.compile(r"zsp(ec)?|specz")
_ESTIMATED = re.compile(r"z(p|ph|phot|b|best|model|fit)|photo?z")
_MINOR_AXIS = re.compile(r"b|b(image|world)|(semi)?minor(axis)?")


@dataclass(frozen=True)
class Kind:
    """A kind of list.

    :ivar flag: That names the list.
    :ivar columns_flag: That names its columns, or "" if there is none.
    :ivar value: The role of the number that each row has beside its position.
    :ivar labels: The roles of its text.
    :ivar extras: The roles of numbers that it may have as well.
    :ivar most_rows: More would take gigabytes to fit.
    """

    flag: str
    columns_flag: str
    value: str
    labels: tuple[str, ...] = ()
    extras: tuple[str, ...] = ()
    most_rows: int = 5000


def given_columns(kind: Kind, given: Any) -> dict[str, str]:
    """The columns that the user named, by role, from a dict or from words such as "z=z_spec".

    The role "hdu" names the table, in a file that has several.
    """
    if isinstance(given, Mapping):
        given = [f"{role}={name}" for role, name in given.items()]
    words = [given] if isinstance(given, str) else list(given or [])
    allowed = *kind.labels, "ra", "dec", "x", "y", kind.value, *kind.extras, "hdu"
    named: dict[str, str] = {}
    for word in words:
        role, _, name = (part.strip() for part in str(word).partition("="))
        if role not in allowed or not name or role in named:
            raise InputError(
                f"{kind.columns_flag} cannot take {word!r}: write ROLE=COLUMN, at most once for "
                f"each of {', '.join(allowed)}"
            )
        named[role] = name
    if all(named.keys() & pair for pair in _PAIRS):
        raise InputError(f"{kind.columns_flag} takes ra and dec, or x and y, but not both")
    return named


@dataclass(frozen=True, eq=False)
class Listing:
    """A list's rows, and the ``faults`` that have been found in them so far.

    :ivar columns: The column that plays each role.
    :ivar lines: Where each row stands, such as "line 4" in text and "row 3" elsewhere.
    :ivar blocks: A number that the rows between two blank lines share.
    :ivar unused: The number of rows that the file itself marks as not to be used.
    """

    table: Table
    columns: dict[str, str]
    lines: Array
    blocks: Array
    unused: int
    faults: list[tuple[Array, str]] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.table)

    @property
    def description(self) -> str:
        """The columns that are used, in the form that their flag takes."""
        return " ".join(f"{role}={name}" for role, name in self.columns.items())

    @property
    def faulty(self) -> Array:
        """A mask of the rows with a fault."""
        return np.any([np.zeros(len(self), bool), *(rows for rows, _ in self.faults)], axis=0)

    @cached_property
    def positions(self) -> Positions:
        """The rows' positions, as the list states them. A row with none is a fault."""
        named_as_sky = "ra" in self.columns
        first, second = (self.columns[role] for role in _PAIRS[not named_as_sky])
        comments = self.table.meta.get("comments", "")
        found = read_positions(self.table, (first, second), named_as_sky, comments)
        if named_as_sky and (found.sizes[0] or 1) < 1 and not found.origin:
            raise InputError(
                "its RA is in a unit of offsets, which may run east or west: give degrees, or "
                "offsets to the west and north as x and y"
            )
        is_missing = np.isnan(found.first + found.second)
        self.add_fault(is_missing, "has no position: mend it, or remove it")
        return found

    def why_outside(self, coordinates: Coordinates, grid: Grid, rows: Array) -> str:
        """The likely reason why the ``rows`` in a mask lie outside the field, with its remedy."""
        if coordinates.tangent_point and not self.positions.origin:
            ra = self.positions.first[rows]
            dec = self.positions.second[rows]
            in_hours = "its RA seems to be in hours: give degrees, or name that column 'ra [hour]'"
            mended = {
                "its RA and Dec seem to be swapped: exchange those columns": (dec, ra),
                in_hours: (15 * ra, dec),
                "its Dec seems to have the wrong sign: mend that": (ra, -dec),
            }
            for cause, position in mended.items():
                if np.mean(outside(sky.to_plane(*position, coordinates.tangent_point), grid)) < 0.5:
                    return cause
        return "check its position, the list's #REFERENCE line and the catalogue's --unit"

    def labels(self, role: str) -> list[str]:
        """A column's cells as they were typed."""
        return cells.as_typed(self.table, self.columns[role])

    def values(self, role: str) -> Array:
        """A column as numbers. A cell that is not one is NaN, and has been noted as a fault."""
        return cells.numbers(self.table, self.columns[role])

    def add_fault(self, rows: Array, fault: str) -> None:
        """Note a ``fault`` of the ``rows`` in a mask. A row is blamed only for its first fault."""
        new = rows & ~self.faulty
        if new.any():
            self.faults.append((new, fault))

    def refuse_faults(self) -> None:
        """If there are faults, raise one `InputError` that names them all, with their lines."""
        if not self.faults:
            return
        ids = self.labels("id") if "id" in self.columns else [""] * len(self)
        sentences = []
        for rows, fault in self.faults:
            first, *others = np.flatnonzero(rows)
            subject = repr(ids[first]) if ids[first] else "this row"
            sentence = f"{self.lines[first]}: {subject} {fault}"
            if others:
                named = ", ".join(self.lines[others[:_MOST_LINES_NAMED]])
                rest = len(others) - _MOST_LINES_NAMED
                sentence += f" (also {named}{f' and {rest} more' if rest > 0 else ''})"
            sentences.append(sentence)
        raise InputError(". And ".join(sentences))


@contextmanager
def open_list(
    source: Any, kind: Kind, given: Mapping[str, str], on_the_sky: bool
) -> Iterator[Listing]:
    """Yield the list in a file or a table. Within the block, every `InputError` names the file.

    :param given: The columns that the user named, by role.
    :param on_the_sky: Whether the map is, which decides if a list has both kinds of position.
    """
    hdu_flag = kind.columns_flag and f"{kind.columns_flag} hdu=NAME"
    with open_table(source, _name_positions, hdu_flag, given.get("hdu")) as stored:
        if stored.read_typed:
            table, lines = stored.read_typed(kind.most_rows)
            table = Table(table, meta=stored.meta | {"hint": ""})
        else:
            if stored.length <= kind.most_rows:
                table = joined(list(stored.chunks(stored.columns)))
            if stored.length > kind.most_rows or len(table) > kind.most_rows:
                raise InputError(f"it has over {kind.most_rows} rows, which is the limit")
            lines = None
    try:
        yield _listing(table, lines, kind, given, on_the_sky)
    except InputError as error:
        joint = ", " if re.match(r"(line|row) \d+:", str(error)) else ": "
        raise InputError(f"{source if as_path(source) else kind.flag}{joint}{error}") from None


def _listing(
    table: Table, lines: Lines | None, kind: Kind, given: Mapping[str, str], on_the_sky: bool
) -> Listing:
    """The rows of a ``table`` that count, with the faults of their width and their numbers."""
    by_place = _by_place(table, kind)
    columns = _choose_columns(table, kind, given, on_the_sky, by_place)
    width = len(table.columns)
    noun = "line" if lines else "row"
    if lines:
        # A row that starts with # is commented out, except that a source's id may start so.
        are_ids = "label" in kind.labels and table.colnames[0] in roles.usual(table, "label")
        kept = ~lines.hashed | are_ids
    else:  # a row that is wholly empty counts as a blank line
        for name in columns.values():
            cells.parsed(table, name)  # refuses a column of arrays
        kept = np.any([np.array(cells.as_typed(table, name)) != "" for name in columns.values()], 0)
        unmarked = np.zeros(len(table), bool)
        lines = Lines(1 + np.arange(len(table)), np.cumsum(~kept), unmarked + width, unmarked)
    if not kept.any():
        raise InputError("it has no rows that are to be used")
    places = np.array([f"{noun} {number}" for number in lines.numbers[kept]])
    unused = int(lines.hashed[~kept].sum())
    listing = Listing(table[kept], columns, places, lines.blocks[kept], unused)

    # A row may stop just before its redshift, or after what is used of Lenstool's. With any other
    # gap, no cell's column is certain.
    widths = lines.widths[kept]
    needed = [name for role, name in columns.items() if role not in kind.extras]
    last_used = max(map(table.colnames.index, needed))
    lacks_z = (widths == last_used) & (table.colnames[last_used] == columns.get("z"))
    is_lenstool = bool(by_place) & (widths >= FEWEST_COLUMNS) & (width >= FEWEST_COLUMNS)
    listing.add_fault(
        (widths != width) & ~lacks_z & ~is_lenstool,
        f"does not have {width} cells like the rest: mend it, and write - for an empty cell",
    )
    for role, name in columns.items():
        if role in ("id", "family"):
            continue
        _, unreadable = cells.parsed(listing.table, name)
        typed = listing.labels(role)
        if role in sum(_PAIRS, ()):
            unreadable &= [not cells.SEXAGESIMAL.search(cell) for cell in typed]
        if unreadable.any():
            cell = typed[unreadable.argmax()][:30]
            listing.add_fault(unreadable, f"has {cell!r} in {name!r}: write a plain number")
            listing.table[name] = MaskedColumn(listing.table[name], mask=unreadable)
    return listing


def _name_positions(names: list[str]) -> bool:
    """Whether some ``names`` include both columns of a position."""
    present = {role for role in sum(_PAIRS, ()) for name in names if roles.is_usual(name, [role])}
    return any(present.issuperset(pair) for pair in _PAIRS)


def _by_place(table: Table, kind: Kind) -> dict[str, str]:
    """The roles that follow from the columns' order, in the forms that have a fixed one.

    Those are Lenstool's rows, and rows of three or four cells. A header overrules them, unless it
    names Lenstool's axes in their place, or has three names of which none is known. A comment is a
    header only if it names the positions.
    """
    header = table.meta.get("header", "typed")
    has_header = bool(header) and (not is_comment(header) or _name_positions(table.colnames))
    names = table.colnames
    if not has_header and len(names) > 3:  # doubled tabs leave columns with nothing in them
        names = [name for name in names[:-1] if any(table[name])] + names[-1:]
    is_long = len(names) >= FEWEST_COLUMNS
    if is_long and (not has_header or _MINOR_AXIS.fullmatch(roles.plain(names[4]))):
        return {"id": names[0], "x": names[1], "y": names[2], kind.value: names[6]}
    if len(names) == 4 and not has_header:
        return dict(zip(("id", "x", "y", kind.value), names, strict=True))
    others = ["id", "family", "z", "mag"]
    if len(names) == 3 and not any(roles.is_usual(name, others) for name in names[:2]):
        return dict(zip(("x", "y", kind.value), names, strict=True))
    return {}


def _choose_columns(
    table: Table, kind: Kind, given: Mapping[str, str], on_the_sky: bool, by_place: dict[str, str]
) -> dict[str, str]:
    """The column for each role that the list fills. A missing or ambiguous column is refused.

    If the table has both kinds of position, the one that suits a map ``on_the_sky`` is taken.
    Columns that are known only by their places count as x and y.
    """
    pairs = _PAIRS if on_the_sky else _PAIRS[::-1]
    named = [pair for pair in pairs if given.keys() & pair]
    present = [pair for pair in pairs if roles.usual(table, pair[0])]
    first, second = (*named, *present, _PAIRS[1] if by_place else pairs[0])[0]

    chosen = {}
    optional = [role for role in ("id", "family") if role in kind.labels]
    for role in *optional, first, second, *filter(None, [kind.value]), *given.keys() & {"error"}:
        candidates = roles.usual(table, role) if role in roles.USUAL else []
        if any(_SPECTROSCOPIC.fullmatch(roles.plain(name)) for name in candidates):
            candidates = [c for c in candidates if not _ESTIMATED.fullmatch(roles.plain(c))]
        if role == "id":  # beside a name, which may be the family's
            candidates = [c for c in candidates if roles.plain(c) == "id"] or candidates
        if role in by_place and (not candidates or by_place[role] in candidates):
            candidates = [by_place[role]]
        if role in optional and not candidates and role not in given:
            continue
        if kind.columns_flag:
            flag = "--image-error" if role == "error" else f"{kind.columns_flag} {role}=COL"
            chosen[role] = roles.choose(table, flag, given.get(role), candidates)
        elif role in optional:
            chosen[role] = candidates[0]
        else:
            chosen[role] = roles.require(table, role, candidates)
    if chosen[first] == chosen[second]:
        raise InputError(f"{first} and {second} are both {chosen[first]!r}: name two columns")
    if "z_error" in kind.extras:
        chosen |= _error_columns(table, chosen["z"], given, kind.columns_flag)
    return chosen


def _error_columns(table: Table, z: str, given: Mapping[str, str], flag: str) -> dict[str, str]:
    """The column ``z_error``, if there is one, and any ``z_phot`` whose errors it holds.

    Photometric redshifts with errors stand in where the spectroscopic ones in ``z`` are missing.
    """
    estimates = []
    if _SPECTROSCOPIC.fullmatch(roles.plain(z)):
        estimates = [name for name in table.colnames if _ESTIMATED.fullmatch(roles.plain(name))]
    patterns = "|".join(map(roles.errors_of, estimates or [z]))
    errors = [name for name in table.colnames if roles.fits(name, patterns)]
    if not (errors or given.keys() & {"z_error", "z_phot"}):
        return {}
    chosen = {}
    for role, candidates in ("z_phot", estimates), ("z_error", errors):
        if candidates or role in given or role == "z_error":
            chosen[role] = roles.choose(table, f"{flag} {role}=COL", given.get(role), candidates)
    return chosen


def repeats(values: Array) -> Array:
    """A mask of the elements, or the rows of a 2-D array, that equal an earlier one."""
    _, first_occurrences = np.unique(values, return_index=True, axis=0)
    return ~np.isin(np.arange(len(values)), first_occurrences)
