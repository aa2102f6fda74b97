"""The stored grid of the chapter on where the nonlinear method wins."""

import pytest

from lensbook.studies import regimes

GRID = regimes.full_grid()


@pytest.mark.slow
@pytest.mark.parametrize(("index", "with_fit"), [(6, False), (33, True), (50, False), (77, False)])
def test_cells_of_the_stored_grid_still_reproduce(index, with_fit):
    row = GRID[index]
    given = {name: row[name] for name in ("core_radius", "kappa_peak", "n_galaxies", "smoothing")}
    found = regimes.cell(**given, fits=regimes.FITS * with_fit)
    assert found["nonlinear"] == pytest.approx(row["nonlinear"], abs=0.005)
    assert not with_fit or found["fit"] == pytest.approx(row["fit"], rel=0.1)


def test_real_cores_lose_with_real_galaxies():
    sparse = GRID[(GRID["n_galaxies"] == 840) & (GRID["smoothing"] == "scaled")]
    assert sparse["nonlinear"][sparse["core_radius"] <= 0.45].min() > 1
