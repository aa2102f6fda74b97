"""Curves and labelled points as the text of a DS9 region file."""

import re
from itertools import pairwise

from astropy.table import Table

from lenscore.physics import Array
from lensmap.catalog import roles
from lensmap.query.frame import Frame

COLOURS = {"critical": "red", "caustic": "yellow", "source": "green", "counter-image": "cyan"}
_LONGEST_LABEL = 79  # bytes
#: The characters that could end a label or a command, and their stand-ins.
_HARMLESS = str.maketrans("{}[]\\;|$\"'", "()()/,/___")


def header(frame: Frame) -> list[str]:
    """The first lines. A map on a plane has its regions in its own pixels."""
    return ["# Region file format: DS9 version 4.1", "icrs" if frame.tangent_point else "image"]


def curve_lines(frame: Frame, points: Array, tag: str) -> list[str]:
    """A closed curve as a polygon, or an open one as lines. ``tag`` is a key of `COLOURS`."""
    places = _places(frame, points)
    style = f"# color={COLOURS[tag]} tag={{{tag}}}"
    if places[0] == places[-1] and len(places) > 3:
        return [f"polygon({','.join(places[:-1])}) {style}"]
    return [f"line({start},{end}) {style}" for start, end in pairwise(places)]


def point_lines(frame: Frame, table: Table, tag: str) -> list[str]:
    """A point for each row, labelled by its id, else by its ``source``, else by its row number."""
    if not len(table):
        return []
    first, second = frame.names
    places = _places(frame, frame.positions(table[first], table[second]))
    names = [name for name in (*roles.usual(table, "label"), "source") if name in table.colnames]
    labels = table[names[0]] if names else range(len(table))
    style = f"# point=circle color={COLOURS[tag]} tag={{{tag}}}"
    return [
        f"point({place}) {style} text={{{_as_label(label)}}}"
        for place, label in zip(places, labels, strict=True)
    ]


def _places(frame: Frame, positions: Array) -> list[str]:
    """Each position as "RA,Dec" in degrees, or as a column and a row counted from 1."""
    if frame.tangent_point:
        first, second = frame.columns(positions).values()
    else:
        row, column = frame.grid.pixels(positions)
        first = column + 1
        second = row + 1
    return [f"{along:.7f},{up:.7f}" for along, up in zip(first, second, strict=True)]


def _as_label(value: object) -> str:
    """Any value as one line that DS9 can only take for text."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    printable = "".join(each if each.isprintable() else " " for each in text)
    label = re.sub(" +", " ", printable).translate(_HARMLESS)
    return label.encode()[:_LONGEST_LABEL].decode(errors="ignore")
