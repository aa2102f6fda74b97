"""The radii of a ``--boost`` table, from whatever unit the table states to arcminutes."""

import re
from importlib import import_module
from pathlib import Path
from typing import Any

from astropy import units
from astropy.io import fits
from astropy.table import Table
from astropy.table.meta import get_header_from_yaml
from astropy.utils.data import get_readable_fileobj

from lenscore.errors import InputError
from lenscore.physics import Array
from lensmap.catalog import columns, tables
from lensmap.catalog.survey_tables import ASTROPY_NOTES

#: In lower case, since CLMM ignores case; to astropy, "mpc" would be a milliparsec.
_MEGAPARSECS = {"pc": 1e-6, "kpc": 1e-3, "mpc": 1.0}
#: As in "radius [Mpc]", "radius (kpc)", "radius/Mpc" or "radius_arcsec", but not "radius_min".
_NAME_WITH_UNIT = re.compile(
    r"radius\s*(?:\[(.+)\]|\((.+)\)|/(.+)|[_ ]((?:[km]?pc|arc|deg|rad|mas).*))", re.I
)
_CLMM_KEY = "bin_units"  # in the metadata of CLMM's profiles, whose columns have no unit


def radius_columns(table: Table) -> list[str]:
    """The column named "radius", or else the columns named so with a unit."""
    plain = [name for name in table.colnames if name.lower() == "radius"]
    return plain or [name for name in table.colnames if _NAME_WITH_UNIT.fullmatch(name)]


def in_arcminutes(source: Any, table: Table, name: str, megaparsecs: float | None) -> Array:
    """The column ``name`` of the ``table`` that was loaded from ``source``, in arcminutes.

    The unit is the column's own, else that in its name, else CLMM's ``bin_units``, else arcminutes.
    ``megaparsecs`` is the proper length of an arcminute at the lens; None refuses lengths.
    """
    own_unit = table[name].unit
    in_name = _NAME_WITH_UNIT.fullmatch(name)
    named_unit = "".join(in_name.groups("")) if in_name else ""
    unit = str(own_unit or "") or named_unit or _bin_units(source, table) or "arcmin"
    return columns.numbers(table, name) * _arcminutes_per(unit.strip(), megaparsecs)


def _arcminutes_per(unit: str, megaparsecs: float | None) -> float:
    """The size in arcminutes of an angle, or of a proper length at the lens."""
    if unit.lower() in _MEGAPARSECS:
        if megaparsecs is None:
            raise InputError(
                f"the radii of --boost are in {unit}: add --z-lens, or give them in arcminutes"
            )
        return _MEGAPARSECS[unit.lower()] / megaparsecs
    singular = re.sub(r"(?<=[a-z]{3})s$", "", unit.lower())  # spares "mas"
    try:
        return float(units.Unit(singular).to("arcmin"))
    except ValueError:
        raise InputError(
            f"the radii of --boost are in {unit!r}, which is not a known unit: give them in "
            "arcsec, arcmin, deg or radians, or in proper pc, kpc or Mpc with no factor of h"
        ) from None


def _bin_units(source: Any, table: Table) -> str:
    """CLMM's ``bin_units``, or "" if the table has none."""
    metadata = dict(table.meta)
    if isinstance(source, str | Path):
        metadata |= _binary_metadata(Path(source).expanduser())
    stated = {str(key).lower(): value for key, value in metadata.items()}.get(_CLMM_KEY)
    return stated.decode() if isinstance(stated, bytes) else str(stated or "")


def _binary_metadata(path: Path) -> dict[str, Any]:
    """The metadata of a FITS, HDF5 or Parquet file's first table, which `load_whole` leaves out."""
    if path.is_dir():
        return _parquet_metadata(path)
    with tables.open_tables(path) as found:
        key = next(iter(found))
    with get_readable_fileobj(path, encoding="binary") as file:  # unpacks a packed file
        start = file.read(16)
        file.seek(0)
        signatures = {form: signature for form, (signature, _) in tables.BINARY.items()}
        if start.startswith(signatures["fits"]):
            return dict(fits.getheader(file, int(key)))
        if start.startswith(signatures["parquet"]):
            return _parquet_metadata(file)
        if start.startswith(signatures["hdf5"]):
            with import_module("h5py").File(file) as hdf5:
                notes = hdf5.get(key + ASTROPY_NOTES, [])
                return dict(hdf5[key].attrs) | _astropy_metadata(list(notes))
    return {}


def _parquet_metadata(source: Any) -> dict[str, Any]:
    """The metadata that astropy wrote to an open Parquet file, or to a folder of parts."""
    schema = import_module("pyarrow.parquet").read_table(source).schema
    astropy_yaml = (schema.metadata or {}).get(b"table_meta_yaml", b"")
    return _astropy_metadata(astropy_yaml.splitlines())


def _astropy_metadata(lines: list[bytes]) -> dict[str, Any]:
    """A table's metadata, from the lines of YAML in which astropy describes the table."""
    if not lines:
        return {}
    return dict(get_header_from_yaml(line.decode() for line in lines).get("meta", {}))
