import numpy as np
import pytest
from mock_catalogs import QUICK, as_table

from lensbook.mocks.catalogues import sky_table
from lenscore import DataWarning, Experiment, InputError, make_map, read_catalog


@pytest.mark.parametrize("seed", range(3))
def test_pure_noise_gives_no_significant_peak_and_no_warning(seed):
    table = sky_table(Experiment(n_galaxies=2000, seed=seed).with_peak(1e-9))
    result = make_map(table, realisations=8)
    assert not result.info["significant"] and "NOT significant" in result.summary()
    assert not result.info["haloes"] and np.all(result.kappa < 3 * result.error + 0.01)


def test_the_seed_moves_the_errors_and_not_the_map():
    table, tasks = sky_table(Experiment(n_galaxies=1000)), set()
    first = make_map(table, realisations=3, progress=lambda task, _: tasks.add(task))
    second = make_map(table, realisations=3, seed=1)
    assert (first.kappa == second.kappa).all() and (first.error != second.error).all()
    assert first.info["significant"] and {"errors", "likelihood fit"} <= tasks


def test_make_map_takes_the_keywords_of_reading_too():
    table, given = sky_table(Experiment(n_galaxies=500)), {"z_lens": 0.3, "z_source": 2, **QUICK}
    direct = make_map(table, redshift="z", **given)
    catalog = read_catalog(table, redshift="z")
    on_one_plane = make_map(table, ignore="z", **given)
    assert direct.info == make_map(catalog, **given).info != on_one_plane.info
    with pytest.raises(InputError, match="give redshift to read_catalog"):
        make_map(catalog, redshift="z", **given)


def mean_kappa(result, radius):
    return result.apertures["kappa"][result.apertures["radius"] == radius][0]


@pytest.mark.slow
@pytest.mark.parametrize(("count", "dropped"), [(1, 1), (60, 0)])
def test_stray_rows_do_not_change_the_mass(count, dropped):
    """One stray row is left out. Sixty are an island of data, with a masked gap before it."""
    table, rng = as_table(Experiment().galaxies()), np.random.default_rng(0)
    extra = rng.normal([30, 0, -0.2, 0.1], [0.3, 0.3, 0.1, 0.1], (count, 4)).T
    strayed = {key: np.append(table[key], more) for key, more in zip(table, extra, strict=True)}
    clean, result = (make_map(t, method="linear", realisations=0) for t in (table, strayed))
    assert mean_kappa(result, 3) == pytest.approx(mean_kappa(clean, 3), rel=0.1)
    assert result.info["n_galaxies"] == 3360 + count - dropped
    assert ("1 far from the rest" in result.info["rows"]) == bool(dropped)
    assert (np.isnan(result.kappa).mean() > 0.5) != bool(dropped)


@pytest.mark.slow
def test_a_coarse_pixel_keeps_the_mass_and_drops_unresolved_circles():
    table = as_table(Experiment().galaxies())
    fine, coarse = (make_map(table, pixel=pixel, realisations=0) for pixel in (None, 1.1))
    assert coarse.apertures["radius"].min() >= 2.2
    assert mean_kappa(coarse, 3) == pytest.approx(mean_kappa(fine, 3), rel=0.04)


def test_no_mass_is_given_for_a_circle_that_leaves_the_field():
    galaxies = Experiment().galaxies()
    result = make_map(as_table(galaxies[galaxies.position.real < 0.3]), realisations=0)
    assert all(result.apertures["radius"] < 1)


def test_too_little_smoothing_draws_a_warning():
    with pytest.warns(DataWarning, match="raise --smoothing"):
        make_map(as_table(Experiment().galaxies()), method="linear", smoothing=0.05, realisations=0)
