"""What a catalogue's columns say of its galaxies' redshifts."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from astropy.table import Table

from lenscore.physics import Array
from lenscore.support.options import as_number
from lensmap.catalog import cells, roles
from lensmap.catalog.options import ReadOptions
from lensmap.catalog.redshifts import pz
from lensmap.catalog.redshifts.errors import posterior_slices

_PHOTOMETRIC = re.compile(r".*(phot|bpz|eazy).*|z_?(p|ph|b|best|ml|mc|mean|mode|median|peak)", re.I)
_EXACT = re.compile(r"spec|true", re.I)
_ERROR = r"err|error|sig|sigma|std|unc"


@dataclass(frozen=True, eq=False)
class RedshiftColumns:
    """The redshifts of a catalogue's galaxies, as far as they have been read.

    :ivar names: The column of point redshifts that the user named, or else all with usual names.
    :ivar error_name: A column that seems to hold their errors, or "".
    :ivar slices: Each galaxy's p(z) as `pz.slices`, or None for point redshifts.
    :ivar origin: Where those slices came from, for the summary.
    """

    names: tuple[str, ...] = ()
    error_name: str = ""
    slices: Array | None = None
    origin: str = ""

    @property
    def look_photometric(self) -> bool:
        """Whether the point redshifts' name, or an error beside them, suggests photometry."""
        name = self.names[0]
        if _EXACT.search(name):
            return False
        return bool(_PHOTOMETRIC.fullmatch(name) or self.error_name)


def redshift_columns(table: Table, options: ReadOptions, rows: Array) -> RedshiftColumns:
    """The redshift columns, and with ``--pz`` or ``--redshift-error``, the p(z) of ``rows``."""
    if options.pz:
        origin = f"each galaxy's p(z), from {options.pz}"
        return RedshiftColumns(slices=np.asarray(table[pz.SLICED])[rows], origin=origin)
    if not options.names_redshifts:
        names = tuple(roles.usual(table, "redshift"))
        return RedshiftColumns(names, _error_beside(table, names))

    names = (roles.find(table, "redshift", options.redshift),)
    if options.redshift_error is None:
        return RedshiftColumns(names, _error_beside(table, names))
    measured = _read_redshifts(table, options.redshift, rows)
    share = as_number(options.redshift_error)
    if np.isnan(share):
        error_name = roles.choose(table, "--redshift-error", str(options.redshift_error), [])
        cells.refuse_if_empty(table, error_name)
        shares = cells.numbers(table, error_name)[rows] / (1 + np.abs(measured))
        origin = f"each galaxy's own, with the errors in {error_name}"
    else:
        shares = np.full(rows.size, share)
        origin = f"each galaxy's own, with errors of {share:g} (1 + z)"
    return RedshiftColumns(names, slices=posterior_slices(measured, shares), origin=origin)


def _error_beside(table: Table, names: tuple[str, ...]) -> str:
    """The first column whose name says that it holds the errors of these redshifts, or ""."""
    redshift = "|".join(["z", *map(re.escape, names)])
    pattern = rf"({redshift})_?({_ERROR})|(e|d|{_ERROR})_?({redshift})"
    return next((name for name in roles.all_names(table) if re.fullmatch(pattern, name, re.I)), "")


def redshift_reader(table: Table, given: str | None, rows: Array) -> Callable[[], Array]:
    """A function that returns the redshifts of ``rows`` as a new array.

    A column that the user has ``given`` is read and checked at once. Otherwise the search waits
    for the call, and only the candidate columns and their masks are kept until then.
    """
    if given:
        redshifts = _read_redshifts(table, given, rows)
        return redshifts.copy
    candidates = roles.usual(table, "redshift")
    kept_names = [name for name in table.colnames if name.removesuffix(".mask") in candidates]
    kept = Table({name: table[name] for name in kept_names})
    kept.meta = table.meta
    return partial(_read_redshifts, kept, given, rows)


def _read_redshifts(table: Table, given: str | None, rows: Array) -> Array:
    name = roles.find(table, "redshift", given)
    cells.refuse_if_empty(table, name)
    return cells.numbers(table, name)[rows]
