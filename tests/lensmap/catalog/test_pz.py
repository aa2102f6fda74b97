"""Each galaxy's p(z): reading it, keeping it with its galaxy, and what it does to a mass."""

import tracemalloc

import h5py
import numpy as np
import pandas
import pyarrow
import pyarrow.parquet
import pytest
from astropy.cosmology import Planck18
from astropy.io import fits
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st
from mock_catalogs import plane_mock
from scipy import stats

from lensbook.mocks.photometric import Photometry
from lensbook.mocks.population import MockCluster, nfw_halo
from lenscore import InputError, make_map, read_catalog
from lenscore.physics import Galaxies
from lensmap.catalog.formats import fits_tables, survey_tables
from lensmap.catalog.redshifts import pz
from lensmap.catalog.redshifts.efficiencies import place_sources
from lensmap.catalog.redshifts.errors import posterior_slices
from lensmap.fit.evidence.shape_models import GaussianEpsilon, at_each_redshift

Z_LENS = 0.4
GRID = np.linspace(0.02, 3.98, 100)
EVEN = {"pz": "pdf", "pz_grid": (0.02, 3.98), "unit": "arcmin"}
BY_COLUMN = EVEN | {"pz_grid": "bins"}


def strength(z, z_lens=Z_LENS):
    """D_ds/D_s, from astropy's own distances."""
    distance = Planck18.comoving_distance
    return np.maximum(1 - (distance(z_lens) / distance(z)).value, 0)


def mock():
    """A catalogue in which a galaxy's x tells its p(z), a fifth of which is in the foreground."""
    table = plane_mock()
    table["pdf"] = density_at(np.array(table["x"]))
    return table


def density_at(x):
    peak = stats.norm.pdf(GRID, 1.2 + 0.1 * x[:, None], 0.15)
    return 7 * (0.8 * peak + 0.2 * stats.norm.pdf(GRID, 0.2, 0.04))


def placed(source, **keywords):
    return place_sources(read_catalog(source, **keywords), Z_LENS, None, None)


def assert_own_efficiency(sources):
    galaxies = sources.galaxies
    density = density_at(galaxies.position.real)
    true = density @ strength(GRID) / density.sum(axis=1)
    found = galaxies.efficiency.mean(axis=0) * sources.scales.efficiency
    assert found == pytest.approx(true, rel=0.005)


def ragged(table):
    """Each row on a grid of its own, cut short by up to 20 bins."""
    lengths = 100 - np.arange(len(table)) % 21
    pdf = [row[:length] for row, length in zip(table["pdf"], lengths, strict=True)]
    return {"pdf": pdf, "bins": [GRID[:length] for length in lengths]}


def write(table, form, path):
    """Write the table, and return the keywords that read it."""
    scalars = {name: np.array(table[name]) for name in table.colnames if name != "pdf"}
    if form == "ragged fits":
        columns = [fits.Column(name, "D", array=values) for name, values in scalars.items()]
        columns += [fits.Column(name, "PE()", array=rows) for name, rows in ragged(table).items()]
        fits.BinTableHDU.from_columns(columns).writeto(path)
    elif form == "ragged parquet":
        pyarrow.parquet.write_table(pyarrow.table(scalars | ragged(table)), path)
    elif form == "hdf5 group":
        with h5py.File(path, "w") as file:
            for name in table.colnames:
                file[f"galaxies/{name}"] = np.array(table[name])
    else:
        table.write(str(path), format=form, **{"path": "galaxies"} if form == "hdf5" else {})
    return BY_COLUMN if "ragged" in form else EVEN


@pytest.mark.parametrize(
    "form",
    ["fits", "parquet", "hdf5", "ascii.ecsv", "hdf5 group", "ragged fits", "ragged parquet"],
)
def test_every_format_gives_the_integral_over_p_of_z(form, tmp_path, monkeypatch):
    for module in fits_tables, survey_tables:  # so that there are several chunks
        monkeypatch.setattr(module, "BYTES_AT_ONCE", 50_000)
        monkeypatch.setattr(module, "_ROWS_OF_ARRAYS", 70)
    path = tmp_path / "catalogue"
    assert_own_efficiency(placed(path, **write(mock(), form, path)))


def test_a_pandas_column_of_arrays_gives_the_integral_over_p_of_z():
    table = mock()
    frame = pandas.DataFrame({name: list(table[name]) for name in table.colnames})
    assert_own_efficiency(placed(frame, **EVEN))


@pytest.mark.parametrize("form", ["fits", "hdf5", "hdf5 group"])
def test_the_whole_column_of_p_of_z_is_never_in_memory(form, tmp_path, monkeypatch):
    table = mock()
    table["pdf"] = np.repeat(table["pdf"], 40, axis=1)
    column_bytes = table["pdf"].nbytes
    for module in fits_tables, survey_tables:
        monkeypatch.setattr(module, "BYTES_AT_ONCE", column_bytes // 50)
    keywords = write(table, form, tmp_path / "catalogue")
    tracemalloc.start()
    try:
        read_catalog(tmp_path / "catalogue", **keywords)
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak_bytes < column_bytes / 2


@settings(max_examples=10)
@given(st.integers(0, 2**32))
def test_each_p_of_z_stays_with_its_galaxy_through_every_cut(seed):
    rng = np.random.default_rng(seed)
    table = mock()
    table = table[rng.permutation(len(table))]
    table["flag"] = rng.random(len(table))
    table["g1"][:9] = np.nan
    table["weight"][9:20] = 0
    table["y"][20] = 80
    table["pdf"][21] = 0
    table["pdf"][22, 5] = np.nan
    table["pdf"][23, 50] = -1
    table["pdf"][24] = GRID < 0.3
    table["flag"][:25] = 1
    sources = placed(table, **EVEN, keep="flag>0.2", bias_m=0.02)
    assert_own_efficiency(sources)
    assert sources.left_out["with no usable p(z)"] == 3
    assert sources.left_out["in front of the lens"] == 1


def test_a_cone_keeps_each_p_of_z_too():
    table = mock()
    table["ra"] = 150 - table["x"] / 60
    table["dec"] = table["y"] / 60
    table["pdf"] = density_at(np.array(table["dec"]) * 60)
    catalog = read_catalog(table, pz="pdf", pz_grid=(0.02, 3.98), cone=(150, 0, 3))
    mean_z = catalog.redshift_columns.slices.mean(axis=1)
    assert np.corrcoef(mean_z, catalog.galaxies.position.imag)[0, 1] > 0.999


def test_quantiles_convert_as_the_guide_says():
    levels = np.linspace(0.01, 0.99, 50)
    table = plane_mock()
    table["bins"] = np.tile(stats.gamma(3, scale=0.3).ppf(levels), (len(table), 1))
    table["pdf"] = np.gradient(levels) / np.gradient(table["bins"], axis=1)
    fine = np.linspace(0.005, 8, 800)
    true = np.average(strength(fine), weights=stats.gamma(3, scale=0.3).pdf(fine))
    assert placed(table, **BY_COLUMN).scales.efficiency == pytest.approx(true, rel=0.01)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"pz_grid": None}, "goes with --pz-grid"),
        ({"pz_grid": (3, 1)}, "two rising redshifts"),
        ({"pz_grid": "edges"}, "has 100 values, and its grid in 'edges' has 101"),
        ({"pz": "bins", "pz_grid": "pdf"}, "not exchanged"),
        ({"pz": "ragged"}, "from 80 to 100 values"),
        ({"pz": "g1"}, "an array of numbers in each row"),
        ({"redshift": "x"}, "not both"),
        ({"pz": None, "pz_grid": None, "redshift": "pdf"}, "give it to --pz"),
        ({"pz": None, "pz_grid": None, "redshift_error": 8}, "from 0 to 0.5"),
    ],
)
def test_what_is_no_p_of_z_is_refused(keywords, message):
    table = mock()
    table["bins"] = np.tile(GRID, (len(table), 1))
    table["edges"] = np.tile(np.linspace(0, 4, 101), (len(table), 1))
    table["ragged"] = np.array(ragged(table)["pdf"], object)
    with pytest.raises(InputError, match=message):
        read_catalog(table, **EVEN | keywords)


def test_the_slices_of_a_uniform_scale_factor_are_evenly_spaced_in_it():
    scale_factor = np.linspace(0.9, 0.2, 3200)
    (found,) = pz.slices(1 / scale_factor[None] - 1, np.ones((1, 3200)))
    assert 1 / (1 + found) == pytest.approx(scale_factor.reshape(pz.SLICES, -1).mean(axis=1))


POPULATIONS = {
    "the usual": lambda rng: rng.gamma(3, 0.3, 20_000),
    "two humps": lambda rng: rng.normal(rng.choice([0.45, 1.5], 20_000, p=[0.7, 0.3]), 0.1),
    "a box": lambda rng: rng.uniform(0.2, 1.1, 20_000),
}


@pytest.mark.parametrize("population", POPULATIONS)
def test_gaussian_errors_give_the_true_mean_efficiency_of_a_cut_sample(population):
    rng = np.random.default_rng(5)
    z = POPULATIONS[population](rng)
    measured = z + 0.08 * (1 + z) * rng.normal(size=z.size)
    kept = measured > 0.6
    nodes = np.linspace(0.001, 9, 900)

    def mean_strength(redshifts):
        return np.interp(redshifts, nodes, strength(nodes, 0.5)).mean()

    true = mean_strength(z[kept])
    found = mean_strength(posterior_slices(measured[kept], np.full(kept.sum(), 0.08)))
    assert found == pytest.approx(true, rel=0.03)
    assert abs(found - true) < (mean_strength(measured[kept]) - true) / 2


def test_no_error_gives_the_point_redshifts_and_a_column_its_share():
    table = plane_mock()
    table["z"] = np.random.default_rng(0).uniform(0.6, 2, len(table))
    table["dz"] = 0.05 * (1 + table["z"])

    def efficiency(**keywords):
        return placed(table, unit="arcmin", **keywords).galaxies.efficiency.mean(axis=0)

    assert efficiency(redshift_error=0) == pytest.approx(efficiency(ignore=["dz"]), abs=1e-4)
    assert efficiency(redshift_error="dz") == pytest.approx(efficiency(redshift_error=0.05), 1e-3)
    table["dz"][:2] = np.nan, -99
    assert placed(table, redshift_error="dz").left_out["with no usable p(z)"] == 2


def test_an_uncertain_redshift_adds_to_the_scatter_of_a_shape():
    efficiency = np.array([[0, 1], [1, 1]])  # the first galaxy may be in front
    galaxies = Galaxies(np.zeros(2, complex), np.zeros(2, complex), np.ones(2), efficiency)
    means = at_each_redshift(galaxies, np.full(2, 0.5), np.full(2, 0.3 + 0j))  # g is 0 or 0.6
    variance = GaussianEpsilon(0, 0.1).variance_of(galaxies, means)
    assert variance == pytest.approx([0.01 + 0.3**2 / 2, 0.01])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["likelihood", "linear", "nonlinear"])
def test_a_foreground_share_dilutes_the_shear_and_p_of_z_restores_the_mass(method):
    rng = np.random.default_rng(1)
    halo = nfw_halo(0.3 - 0.2j, 0.2j, 1.2e15, 4, 0.55)
    photometry = Photometry(outliers=0.4)
    cluster = photometry.observe(MockCluster({}, (halo,), 0.55, 1.2e15, 1.2e15), 7, 8000, rng)
    table = Table(cluster.table | {"pdf": photometry.posterior(cluster.table["z_phot"], GRID)})
    usual = {"method": method, "z_lens": 0.55, "realisations": 0, "radii": [1.5], "pixel": 0.2}

    def mass(**keywords):
        return make_map(table, **usual, **keywords).apertures["mass"][0]

    exact = mass(redshift="z", redshift_error=0, unit="arcmin")
    assert mass(redshift="z_phot", redshift_error=0, unit="arcmin") < 0.85 * exact
    assert mass(**EVEN) == pytest.approx(exact, rel=0.07)
