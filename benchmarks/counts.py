"""How well magnification fixes the sheet: 8,000 galaxies in 10′, with a count slope of 0.15."""

from functools import partial

import numpy as np
from cases import SEED, command_line, plane_catalog, pool, print_header, print_row

from lensbook.mocks.catalogues import magnified, masked
from lenscore import Experiment, make_map
from lenscore.experiment.measures import rms
from lenscore.physics.local import add_mass_sheet

SLOPE = 0.15


def measure(experiment, realisation, holes):
    """The error in the map's mean κ. The realisations take sheets from 0 to 0.3 in turn."""
    sheet = 0.1 * (realisation % 4)
    galaxies, density = magnified(experiment, realisation, slope=SLOPE, sheet=sheet)
    if holes:
        galaxies = masked(galaxies, experiment.grid, holes, np.random.default_rng(realisation))
    given = {"sheet": "counts", "field_density": density, "count_slope": SLOPE}
    result = make_map(plane_catalog(galaxies), realisations=0, **given)
    x, y = result.wcs.pixel_to_world_values(*np.indices(result.kappa.shape)[::-1])
    return np.nanmean(result.kappa - add_mass_sheet(experiment.lens(x + 1j * y)[0], sheet))


def main():
    """Print the table."""
    options = command_line(__doc__, 8).parse_args()
    experiment = Experiment(n_galaxies=8000, seed=SEED)
    print_header("A tenth of the field masked by", "Bias of the mean κ", "rms", "Worst")
    with pool(options.workers) as workers:
        for holes in 0, 4, 30, 120:
            study = partial(measure, holes=holes)
            miss = np.array(experiment.ensemble(study, options.realisations, executor=workers))
            cells = f"{miss.mean():+.3f}", f"{rms(miss):.3f}", f"{abs(miss).max():.3f}"
            print_row(f"{holes} holes" if holes else "No mask", *cells)


if __name__ == "__main__":
    main()
