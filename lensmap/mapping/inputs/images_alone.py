"""What stands in the place of a catalogue when there are only multiple images."""

from typing import Any

import numpy as np

from lenscore.errors import InputError
from lenscore.experiment.field import Field
from lenscore.physics import Array, Galaxies, Grid
from lenscore.support.options import flag
from lensmap.catalog.lists.images import own_coordinates, read_images
from lensmap.catalog.options import ReadOptions
from lensmap.catalog.positions import Coordinates
from lensmap.catalog.reading import Notes
from lensmap.catalog.redshifts.efficiencies import Sources, on_one_plane
from lensmap.fit.strong.arcs import lenses_beside
from lensmap.fit.strong.image_term import USUAL_ERROR
from lensmap.fit.strong.images import ARCSEC
from lensmap.mapping.inputs.images import TYPICAL_GAP
from lensmap.mapping.options import MapOptions

NO_GALAXIES = Galaxies(np.zeros(0, complex), np.zeros(0, complex), np.zeros(0))
#: The images are taken to constrain the lens out to this many times their largest distance from
#: their middle. The grid is twice as wide, so that there is room for mass outside them.
CONSTRAINED = 1.5
LEAST_REACH = 4 * ARCSEC
WIDEST_REACH = 10.0  # arcminutes; no lens splits images so widely
POINTS = 121  # along the grid's side, by default
MOST_POINTS = 1001

_ANYWHERE = Grid(2, 2, 1e9)


def without_shapes(
    options: MapOptions, reading: dict[str, Any]
) -> tuple[Coordinates, Sources, Field]:
    """The coordinates of the list of images, a source plane, and a field around the images.

    Of the keywords for ``reading`` a catalogue only ``unit`` applies, which puts the list on a
    plane. By default the source plane is at the median of the known redshifts.
    """
    z_lens = _checked_redshift(options, reading)
    named = options.named_image_columns
    coordinates = own_coordinates(options.images, reading.get("unit"), named)
    listed = read_images(options.images, coordinates, _ANYWHERE, z_lens, named)
    listed = listed.part(~listed.lone)

    redshifts = listed.family_redshifts
    known = redshifts[np.isfinite(redshifts)]
    typical = float(np.median(known)) if known.size else z_lens + TYPICAL_GAP
    notes = Notes(
        catalog="",
        columns="",
        shape="",
        flips="",
        cuts="",
        unit=coordinates.unit,
        calibration="",
        ignored="",
        cone="",
    )
    sources = on_one_plane(
        NO_GALAXIES, notes, z_lens, options.z_source or typical, options.cosmology
    )
    return coordinates, sources, _field_around(listed.positions, options.pixel)


def _checked_redshift(options: MapOptions, reading: dict[str, Any]) -> float:
    """The lens's redshift, once every option that needs shapes has been refused."""
    if options.images is None or options.z_lens is None:
        raise InputError("give a catalogue of shapes, or --images and --z-lens, or all of them")
    unset = ReadOptions()
    given = [name for name, value in reading.items() if value != getattr(unset, name)]
    for name in "smoothing", "redshift_distribution", "boost", "sheet", "annulus":
        if getattr(options, name) not in (None, "halo"):
            given.append(name)
    given += [name for name in ("rings", "count_slope") if getattr(options, name) is not None]
    needless = [flag(name) for name in given if name != "unit"]
    if needless:
        raise InputError(
            f"{', '.join(needless)} needs a catalogue of shapes: add one, or drop that"
        )
    return options.z_lens


def _field_around(positions: Array, pixel: float | None) -> Field:
    """A circle around the images. If they lie on one arc, it also holds the lens beside them."""
    x = positions.real
    y = positions.imag
    centre = complex(x.min() + x.max(), y.min() + y.max()) / 2
    reach = max(np.abs(positions - centre).max(), LEAST_REACH)
    if reach > WIDEST_REACH:
        raise InputError(
            f"the images lie up to {reach:.3g}′ from their middle, which no lens can do: give "
            "degrees, or x and y with their --unit"
        )
    lenses = lenses_beside(positions, USUAL_ERROR)
    reach = np.abs(lenses - centre).max(initial=reach)
    side = 4 * CONSTRAINED * reach
    if pixel and not 10 < side / pixel < MOST_POINTS:
        raise InputError(
            f"--pixel must be from {side / MOST_POINTS:.2g} to {side / 10:.2g} for these images"
        )
    grid = Grid.covering(side, side, pixel or side / (POINTS - 1), centre)
    covered = np.abs(grid.points - centre) <= CONSTRAINED * reach
    return Field(grid, covered, smoothing=2 * grid.pixel)
