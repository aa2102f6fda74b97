"""The lens that a map offers for predictions."""

from lensmap.catalog.lists.places import Coordinates
from lensmap.catalog.redshifts import Sources
from lensmap.fit.draws import LensDraws
from lensmap.fit.solve import Solution
from lensmap.mapping.apertures import mapped_field
from lensmap.mapping.options import MapOptions
from lensmap.query.lens import Lens, make_lens


def fitted_lens(
    draws: LensDraws,
    coordinates: Coordinates,
    sources: Sources,
    options: MapOptions,
    solution: Solution,
) -> Lens:
    """The `Lens` of some ``draws``, which the data constrain wherever the map has values."""
    field = mapped_field(solution)
    return make_lens(
        draws,
        efficiency=sources.scales.efficiency if sources.scales else None,
        z_lens=options.z_lens,
        z_source=sources.info.get("z_source"),
        cosmology=options.cosmology,
        tangent_point=coordinates.tangent_point,
        unit=coordinates.unit,
        grid=field.grid,
        constrained=field.covered,
        has_images=options.images is not None,
    )
