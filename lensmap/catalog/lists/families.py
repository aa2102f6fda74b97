"""Group the images of a list into families. A family is the set of images of one source."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from lenscore.errors import InputError
from lenscore.physics import Array
from lensmap.catalog.cells import IN_ASCII, NO_VALUE
from lensmap.catalog.lists.listing import Listing, repeats

#: A list that marks no families is one family if it has at most this many images, or if all
#: its rows have the same known redshift.
MOST_UNMARKED = 7
#: No known source has this many images, so a larger family means that the ids are misread.
LARGEST_FAMILY = 20
NO_FAMILIES = (
    "nothing tells its families apart: give ids such as 1.2, 1a or A1, a column 'family', or "
    "blank lines between families; or name such a column with --image-columns id=COL"
)

#: The styles of an image's id. The group is the family: 1 in 1a, 1.2 or 1_2; 2.1 in 2.1a; A in A1.
_LETTERED = re.compile(r"(.*\d)[._ -]?[a-z]+", re.I)
_NUMBERED = re.compile(r"(.+)[.,_-]\d+|([a-z]+) ?\d+", re.I)
_MARKS = "*?†‡ "  # with which journals flag an uncertain image
_DATE = re.compile(
    r"\d+[-. /](jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\b.*|\d+/\d+/\d+", re.I
)


@dataclass(frozen=True, eq=False)
class Families:
    """Each image's unique id, and the ``index`` of its family, in order of first appearance.

    ``marked`` is false if nothing in the list told families apart, so that it is taken for one.
    """

    ids: Array
    index: Array
    marked: bool = True


def find_families(listing: Listing, z: Array, family_named: bool) -> Families:
    """The families by a column of their own, else by the ids, else by blank lines.

    ``z`` is each row's redshift. ``family_named`` says that the user chose the column of families,
    so that it overrules the ids.
    """
    ids = listing.labels("id") if "id" in listing.columns else []
    is_date = np.array([bool(_DATE.fullmatch(each)) for each in ids] or False)
    listing.add_fault(is_date, "seems to be an id that a spreadsheet took for a date: mend it")

    if "family" in listing.columns and listing.columns["family"] != listing.columns.get("id"):
        families = _from_column(listing, ids, family_named)
    elif ids and not _is_serial(ids) and not _counts_within_blocks(ids, listing.blocks):
        families = _from_ids(listing, ids)
    elif np.ptp(listing.blocks) or len(listing) <= MOST_UNMARKED or _is_one_known(z):
        index = _indices(listing.blocks.tolist())
        families = Families(_or_numbered(ids, (index + 1).tolist()), index, bool(index.any()))
    else:
        raise InputError(NO_FAMILIES)

    sizes = np.bincount(families.index)
    if sizes.max() > LARGEST_FAMILY or (sizes.max() < 2 and not listing.faults):
        raise InputError(NO_FAMILIES if len(listing) > 1 else "it needs at least two images")
    return families


def _is_one_known(z: Array) -> bool:
    return bool(np.all(z > 0) and np.ptp(z) == 0)


def _from_column(listing: Listing, ids: list[str], family_named: bool) -> Families:
    """Families from their column, in which an empty cell continues the family above."""
    names = ["" if NO_VALUE.fullmatch(name) else name for name in listing.labels("family")]
    for row in range(1, len(names)):
        names[row] = names[row] or names[row - 1]
    listing.add_fault(np.array(names) == "", "has no family: fill in that cell")
    index = _indices(names)
    if not ids or not all(ids) or len(set(ids)) < len(ids):
        joined = [f"{name}.{image}" for name, image in zip(names, ids, strict=False) if image]
        return Families(_or_numbered(joined, names), index)

    # One system may hold several knots, 1.1a and 1.2a, each of which is a source of its own.
    by_ids = _indices(_families_in(ids))
    ids_give_families = np.mean(np.bincount(by_ids)[by_ids] > 1) > 0.5 and by_ids.any()
    if ids_give_families and not family_named and not np.array_equal(by_ids, index):
        family, image = listing.columns["family"], listing.columns["id"]
        raise InputError(
            f"{family!r} and {image!r} give different families: choose with --image-columns "
            f"family={family}, or with family={image}"
        )
    return Families(np.array(ids), index)


def _is_serial(ids: list[str]) -> bool:
    """Whether the ids name no family: a word and a running number, or a quasar's A1, A2, B, C."""
    are_short = all(re.fullmatch(r"[a-z][12]?", each, re.I) for each in ids)
    if are_short and len(set(ids)) == len(ids) and sum(map(str.isalpha, ids)) >= len(ids) / 2:
        return True
    words = {re.sub(r"\d+$", "", each) for each in ids}
    return len(words) == 1 and bool(re.fullmatch(r"[a-z]+[_ -]?", words.pop(), re.I))


def _counts_within_blocks(ids: list[str], blocks: Array) -> bool:
    """Whether blank lines part the families, while the ids only count images: 1, 2, 3 or a, b."""
    block_sizes = np.unique(blocks, return_counts=True)[1]
    if block_sizes.size < 2 or block_sizes.max() < 2:
        return False
    is_unique_in_block = len(set(zip(blocks.tolist(), ids, strict=True))) == len(ids)
    named = {_family_in(each) for each in ids}
    return is_unique_in_block and (None in named or len(named) == 1)


def _from_ids(listing: Listing, ids: list[str]) -> Families:
    """Families from ids that name them, or from one id for all the images of a source."""
    listing.add_fault(np.array(ids) == "", "has no id: give it one, such as 1.2")
    counts = Counter(ids)
    if np.mean([counts[each] > 1 for each in ids]) > 0.5:
        return Families(_numbered(ids), _indices(ids))

    # A spreadsheet reads 1.10 as a number, and writes it back as 1.1.
    has_ninth = np.array([re.sub(r"\.[12]$", ".9", each) in counts.keys() - {each} for each in ids])
    has_style = np.array([_family_in(each) is not None for each in ids])
    repeated = repeats(np.array(ids)) & has_style
    listing.add_fault(
        repeated & has_ninth,
        "is repeated, perhaps because 1.10 was read as the number 1.1: store the ids as text",
    )
    listing.add_fault(repeated, "is repeated: give each image an id of its own")
    numbered = _numbered(ids)
    unique = [numbered[row] if counts[each] > 1 else each for row, each in enumerate(ids)]
    return Families(np.array(unique), _indices(_families_in(ids)))


def _family_in(image_id: str) -> str | None:
    """The family that an id names, or None if it has none of the known styles."""
    bare = image_id.translate(IN_ASCII).rstrip(_MARKS)
    match = _LETTERED.fullmatch(bare) or _NUMBERED.fullmatch(bare)
    return match[match.lastindex or 1] if match else None


def _families_in(ids: list[str]) -> list[Hashable]:
    """The family of each id. An id in no known style is a family's own name.

    Beside 4.1 and 4.2, a lone 4.3c or c4.3 is a candidate image of family 4. Beside 4.3a and 4.3b,
    it is the third image of family 4.3. The id 2.13 is image 3 of knot 2.1, unless the list also
    has 2.9 or 2.10.
    """
    names: list[Hashable] = [_family_in(each) or ("whole id", each) for each in ids]
    sizes = Counter(names)
    dotted = {_family_in(each) for each in ids if re.fullmatch(r"\d+\.\d+", each.rstrip(_MARKS))}
    for row, image_id in enumerate(ids):
        candidate = re.fullmatch(r"c?(\d+)\.\d+c?", image_id.rstrip(_MARKS), re.I)
        if candidate and sizes[names[row]] == 1 and candidate[1] in dotted:
            names[row] = candidate[1]
        knot = re.fullmatch(r"((\d+)\.[1-9])[1-9]", image_id.rstrip(_MARKS))
        if knot and not {f"{knot[2]}.9", f"{knot[2]}.10"}.intersection(ids):
            names[row] = ("knot", knot[1])
    return names


def _indices(names: Sequence[Hashable]) -> Array:
    """A number from 0 for each distinct name, in order of first appearance."""
    numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
    return np.array([numbers[name] for name in names])


def _or_numbered(ids: list[str], names: Sequence[Hashable]) -> Array:
    """The ``ids`` if every image has one of its own, and otherwise those of `_numbered`."""
    is_unique = len(set(ids) - {""}) == len(names)
    return np.array(ids) if is_unique else _numbered(names)


def _numbered(names: Sequence[Hashable]) -> Array:
    """The ids 1.1, 1.2, 2.1 and so on, for images whose families have these ``names``."""
    seen: Counter[Hashable] = Counter()
    ids = []
    for name in names:
        seen[name] += 1
        ids.append(f"{name}.{seen[name]}")
    return np.array(ids)
