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
    for region in "nonlinear", "flanks", "peak":
        assert found[region] == pytest.approx(row[region], abs=0.005)
    assert not with_fit or found["fit"] == pytest.approx(row["fit"], rel=0.1)


def test_a_real_core_loses_ties_or_wins_as_the_chapter_says():
    def sides(smoothing):
        chosen = (GRID["n_galaxies"] == 840) & (GRID["smoothing"] == smoothing)
        (row,) = GRID[chosen & (GRID["core_radius"] == 0.25) & (GRID["kappa_peak"] == 1.5)]
        pulls = [(row[k] - 1) / row[f"{k}_error"] for k in ("peak", "flanks", "nonlinear")]
        return ["loses" if pull > 2 else "wins" if pull < -2 else "ties" for pull in pulls]

    assert sides("scaled") == ["loses", "ties", "loses"]
    assert sides("held") == ["loses", "wins", "ties"]
