"""What a catalogue's columns say of its galaxies' redshifts."""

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


@dataclass(frozen=True, eq=False)
class RedshiftColumns:
    """The redshifts of a catalogue's galaxies, as far as they have been read.

    :ivar names: The column of point redshifts that the user named, or else all with usual names.
    :ivar slices: Each galaxy's p(z) as `pz.slices`, or None for point redshifts.
    :ivar origin: Where those slices came from, for the summary.
    """

    names: tuple[str, ...] = ()
    slices: Array | None = None
    origin: str = ""

    @classmethod
    def with_errors(cls, measured: Array, errors: Array, name: str) -> "RedshiftColumns":
        """From ``measured`` redshifts, and the Gaussian ``errors`` in the column ``name``."""
        slices = posterior_slices(measured, errors / (1 + np.abs(measured)))
        return cls(slices=slices, origin=f"each galaxy's own, with the errors in {name}")


def redshift_columns(table: Table, options: ReadOptions, rows: Array) -> RedshiftColumns:
    """The redshift columns, and with ``--pz`` or ``--redshift-error``, the p(z) of ``rows``."""
    if options.pz:
        origin = f"each galaxy's p(z), from {options.pz}"
        return RedshiftColumns(slices=np.asarray(table[pz.SLICED])[rows], origin=origin)
    if not options.names_redshifts:
        return RedshiftColumns(tuple(roles.usual(table, "redshift")))
    if options.redshift_error is None:
        return RedshiftColumns((roles.find(table, "redshift", options.redshift),))

    measured = _read_redshifts(table, options.redshift, rows)
    share = as_number(options.redshift_error)
    if np.isnan(share):
        name = roles.choose(table, "--redshift-error", str(options.redshift_error), [])
        cells.refuse_if_empty(table, name)
        return RedshiftColumns.with_errors(measured, cells.numbers(table, name)[rows], name)
    slices = posterior_slices(measured, np.full(rows.size, share))
    return RedshiftColumns((), slices, f"each galaxy's own, with errors of {share:g} (1 + z)")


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
