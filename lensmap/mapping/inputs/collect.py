"""Read and check every input of a map, before the slow work starts."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lenscore.errors import InputError
from lenscore.experiment.field import Field
from lenscore.physics import Array, Grid
from lensmap.catalog import sky
from lensmap.catalog.positions import Coordinates, outside
from lensmap.catalog.reading import Catalog, read_catalog
from lensmap.catalog.redshifts.efficiencies import Sources, place_sources
from lensmap.catalog.tables import as_path
from lensmap.fit.field import choose_field
from lensmap.mapping.inputs.boost import read_boost
from lensmap.mapping.inputs.images import Lists, read_lists
from lensmap.mapping.inputs.images_alone import without_shapes
from lensmap.mapping.options import MapOptions

#: The least standard deviation of the galaxies' efficiencies for ``--sheet redshifts``. With less,
#: the redshifts do not constrain the mass sheet.
LEAST_SPREAD = 0.02


@dataclass(frozen=True, eq=False)
class Inputs:
    """What the user gave, on the map's plane and in arcminutes. None is what was not given.

    ``boost`` holds radii and their boosts, and ``rings`` the edges of the shear profile's rings.
    """

    options: MapOptions
    catalog: Catalog | None
    coordinates: Coordinates
    sources: Sources
    field: Field
    centre: complex | None
    radii: Array | None
    rings: Array | None
    boost: tuple[Array, Array] | None
    lists: Lists | None

    @property
    def paths(self) -> tuple[Path, ...]:
        """The files that the map is made from, which no output may replace."""
        options = self.options
        given = [self.catalog and self.catalog.path, options.redshift_distribution, options.boost]
        given += [options.images, *options.member_files]
        return tuple(filter(None, map(as_path, given)))


def collect_inputs(catalog: Any, reading: dict[str, Any], options: MapOptions) -> Inputs:
    """The inputs of `make_map`. ``reading`` has the keywords for `read_catalog`."""
    if isinstance(catalog, Catalog) and reading:
        raise InputError(f"this catalogue has been read: give {', '.join(reading)} to read_catalog")
    if catalog is None:
        coordinates, sources, field = without_shapes(options, reading)
    else:
        if not isinstance(catalog, Catalog):
            catalog = read_catalog(catalog, **reading)
        coordinates = catalog.coordinates
        distribution = options.redshift_distribution
        sources = place_sources(
            catalog,
            options.z_lens,
            options.z_source,
            distribution,
            options.cosmology,
            options.redshift_bin,
        )
        spread = np.std(sources.galaxies.efficiency.mean(axis=0))
        if options.sheet == "redshifts" and spread < LEAST_SPREAD:
            raise InputError(
                "--sheet redshifts needs --z-lens, and a --redshift column with a spread of values"
            )
        field = choose_field(sources.galaxies, pixel=options.pixel, smoothing=options.smoothing)

    megaparsecs = sources.scales.length if sources.scales else None
    return Inputs(
        options,
        catalog,
        coordinates,
        sources,
        field,
        centre=None if options.centre is None else _centre(options.centre, coordinates, field.grid),
        radii=options.radii_in_arcminutes(megaparsecs),
        rings=options.rings_in_arcminutes(megaparsecs),
        boost=None if options.boost_table is None else read_boost(options.boost, megaparsecs),
        lists=read_lists(options, coordinates, sources, field.grid),
    )


def _centre(given: Any, coordinates: Coordinates, grid: Grid) -> complex:
    """``--centre`` as a position on the map, x + iy in arcminutes."""
    first, second = given
    if coordinates.tangent_point:
        unit = 1.0
        centre = complex(sky.to_plane(first, second, coordinates.tangent_point))
        form = "RA and Dec in degrees"
    else:
        unit = coordinates.unit or 1.0
        centre = unit * complex(first, second)
        form = "x and y as in the catalogue"
    if outside(np.array(centre), grid):
        along, up = sky.world_columns(np.array([grid.centre]), coordinates.tangent_point).values()
        raise InputError(
            f"--centre {first:g} {second:g} lies outside the field, whose middle is at "
            f"{along[0] / unit:z.6g} {up[0] / unit:z.6g}: give {form}"
        )
    return centre
