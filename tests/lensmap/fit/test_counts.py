import numpy as np
import pytest
from helpers import LOPSIDED, OBLONG
from mock_catalogs import as_table

from lensbook.mocks.catalogues import magnified, masked
from lenscore import Experiment, InputError, make_map
from lenscore.physics.local import add_mass_sheet
from lensmap.fit.evidence.counts import counted_area
from lensmap.fit.field import choose_field

EXPERIMENT = Experiment(LOPSIDED.with_peak(1.3), OBLONG, 6400)


def mapped(galaxies, density, slope, **options):
    options = {"method": "linear", "realisations": 0, "sheet": "counts"} | options
    return make_map(as_table(galaxies), field_density=density, count_slope=slope, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sheet", "slope", "holes", "method"),
    [(0, 0.15, 0, "linear"), (0.3, 0.15, 12, "likelihood"), (0.15, 0.7, 3, "linear")],
)
def test_counts_find_the_sheet(sheet, slope, holes, method):
    galaxies, density = magnified(EXPERIMENT, 0, slope=slope, sheet=sheet)
    if holes:
        galaxies = masked(galaxies, OBLONG, holes, np.random.default_rng(0))
    result = mapped(galaxies, density, slope, method=method)
    x, y = result.wcs.pixel_to_world_values(*np.indices(result.kappa.shape)[::-1])
    assert (
        abs(np.nanmean(result.kappa - add_mass_sheet(EXPERIMENT.lens(x + 1j * y)[0], sheet))) < 0.03
    )


def test_a_depletion_is_no_mask_and_a_mask_is_no_depletion():
    galaxies = magnified(EXPERIMENT, 1, slope=0)[0]
    galaxies = galaxies[abs(galaxies.position - 2 - 3j) > 0.4]
    grid, counted = counted_area(galaxies, choose_field(galaxies), EXPERIMENT.lens, 1)
    kappa, gamma = EXPERIMENT.lens(grid.points)
    depleted = (kappa < 1) & (abs((1 - kappa) ** 2 - abs(gamma) ** 2 - 0.25) < 0.1)
    assert counted[depleted].mean() > 0.9
    assert not counted[abs(grid.points - 2 - 3j) < 0.4].any()


@pytest.mark.slow
def test_the_error_holds_the_noise_of_the_counts():
    galaxies, density = magnified(EXPERIMENT, 0, slope=0.3)
    result = mapped(galaxies, density, 0.3, realisations=20)
    # A count of 6,000 is good to 1.3%, and goes as (1 − κ) to the power 0.5.
    assert np.median(result.error) > 0.02


def test_counts_that_cannot_work_are_refused():
    galaxies, density = magnified(EXPERIMENT, 0, slope=0.15)
    for given, message in [
        ((density, 0.38), "near 0.4"),
        ((60 * density, 0.15), "check --field-density"),
        ((None, 0.15), "go together"),
    ]:
        with pytest.raises(InputError, match=message):
            mapped(galaxies, *given)
