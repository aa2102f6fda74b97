"""With no flags, a column that changes the answer is used, or stops the run. Others do neither."""

import re
import shlex

import numpy as np
import pytest
from astropy.table import Table, vstack
from mock_catalogs import CLEAN, assert_same, changed, plane_mock

from lenscore import InputError, make_map, read_catalog
from lenscore.__main__ import parser
from lensmap.catalog.redshifts.distribution import read_distribution
from lensmap.catalog.redshifts.efficiencies import place_sources

pytestmark = pytest.mark.filterwarnings("error::lenscore.DataWarning")
PLANE = plane_mock()
ROWS = len(CLEAN)
WAVY = np.sin(np.arange(ROWS))  # scatter about 0
FAILED = np.arange(ROWS) % 5 == 0
NEAR = np.linspace(0.45, 1.5, ROWS)  # redshifts close behind a lens at 0.4


def remedies(table, read=read_catalog):
    """The keywords of each remedy in the line with which a ``table`` is refused."""
    with pytest.raises(InputError) as refusal:
        read(table)
    assert "\n" not in str(refusal.value)
    found = []
    for words in re.findall(r"(?:add|or) (--.*?)(?= to | if |, )", str(refusal.value)):
        given = vars(parser().parse_args(["map", "--out", "out", *shlex.split(words)]))
        name = words.split()[0][2:].replace("-", "_")
        found.append({name: given[name]})
    return found


def scaled(first=1, second=1, **columns):
    return changed(g1=CLEAN["g1"] * first, g2=CLEAN["g2"] * second, **columns)


@pytest.mark.parametrize(
    "table",
    [
        scaled(0.7, 0.7, R11=np.full(ROWS, 0.7), R22=np.full(ROWS, 0.7)),
        scaled(0.8, 0.8, mcal_response=np.full(ROWS, 0.8)),
        scaled(0.85, 0.85, m=np.full(ROWS, -0.15)),
        scaled(1.1, 1.1, SHE_M11=np.full(ROWS, 0.1), SHE_M22=np.full(ROWS, 0.1)),
        changed(g1=CLEAN["g1"] + WAVY / 50, c1=WAVY / 50, c2=0 * WAVY),
    ],
    ids=lambda table: table.colnames[-1],
)
def test_a_calibration_stops_the_run_and_each_remedy_does_what_it_says(table):
    apply, set_aside = remedies(table)
    assert_same(read_catalog(table, **apply))
    assert_same(read_catalog(table, **set_aside), table[CLEAN.colnames])


@pytest.mark.parametrize(
    "marks",
    [{"flags": 4 * FAILED}, {"gauss_shape_flags": FAILED}, {"is_primary": ~FAILED}],
    ids=lambda marks: next(iter(marks)),
)
def test_flags_stop_the_run_and_the_remedy_drops_the_marked_rows(marks):
    table = changed(**marks)
    cut, set_aside = remedies(table)
    assert_same(read_catalog(table, **cut), CLEAN[~FAILED])
    assert_same(read_catalog(table, **set_aside))


@pytest.mark.parametrize(
    "columns",
    [
        {"m": 23 + WAVY},  # a magnitude
        {"m": 0.005 + WAVY / 100},
        {"R11": 1 + WAVY / 5, "R22": 1.01 + WAVY / 5},
        {"R2": 0.6 + WAVY / 5},  # a resolution
        {"c1": WAVY / 1000, "c2": WAVY / 1000},
        {"flags": np.arange(ROWS) < 3},
        {"flux_flags": FAILED, "mag_weight": 2 + WAVY},
    ],
    ids=lambda columns: next(iter(columns)),
)
def test_a_column_that_could_not_move_a_mass_stops_nothing(columns):
    assert_same(read_catalog(changed(**columns)))


@pytest.mark.parametrize("name", ["SHE_WEIGHT", "lensfit_weight", "weight_shear"])
def test_one_column_of_weights_is_used_under_any_prefix(name):
    catalog = read_catalog(changed(weight=None, **{name: CLEAN["weight"]}))
    assert_same(catalog)
    assert name in catalog.notes["columns"]


def test_two_columns_of_weights_are_asked_about():
    table = changed(weight=None, SHE_WEIGHT=CLEAN["weight"], lensfit_weight=2 + WAVY)
    with pytest.raises(InputError, match="--weight.*--ignore"):
        read_catalog(table)
    assert_same(read_catalog(table, ignore="lensfit_weight"))


def test_rows_that_are_listed_twice_count_once():
    catalog = read_catalog(vstack([PLANE, PLANE[:150]]))
    assert_same(catalog, PLANE)
    assert catalog.left_out["repeated"] == 150


def test_a_galaxy_that_two_tiles_measured_counts_once_with_its_better_measurement():
    again = changed(PLANE, y=PLANE["y"] + WAVY * 0.1 / 60, g1=PLANE["g1"] + WAVY / 100)
    again["weight"] /= 2
    assert_same(read_catalog(vstack([again[:150], PLANE])), PLANE)


def test_close_pairs_of_different_galaxies_both_count():
    neighbours = changed(dec=CLEAN["dec"] + 0.3 / 3600, g1=CLEAN["g2"], g2=-CLEAN["g1"][::-1])
    assert len(read_catalog(vstack([CLEAN, neighbours]))) == 2 * ROWS


def test_of_the_shear_steps_the_remedy_keeps_the_unsheared():
    steps = {"ns": 0, "1p": 0.01, "1m": -0.01}
    table = vstack(
        [changed(g1=CLEAN["g1"] + shear, metaStep=[step] * ROWS) for step, shear in steps.items()]
    )
    (cut,) = remedies(table)
    assert_same(read_catalog(table, **cut))
    assert len(read_catalog(table, keep=["metaStep!=1p", "metaStep != '1m'"])) == ROWS


@pytest.mark.parametrize("shape", [0, 1j])
def test_a_shape_that_marks_a_failure_is_left_out(shape):
    table = CLEAN.copy()
    table["g1"][FAILED], table["g2"][FAILED] = shape.real, shape.imag
    assert_same(read_catalog(table), CLEAN[~FAILED])


def test_coarsely_rounded_shapes_are_no_failures():
    assert len(read_catalog(changed(g1=CLEAN["g1"].round(1), g2=CLEAN["g2"].round(1)))) == ROWS


def placed(table, z_source=None, **keywords):
    return place_sources(read_catalog(table, **keywords), 0.4, z_source, None)


def test_redshifts_beside_one_source_plane_stop_the_run():
    table = changed(Z_B=NEAR + 0.5)
    use, set_aside = remedies(table, lambda table: placed(table, 1))
    assert np.ptp(placed(table, 1, **use).galaxies.efficiency) > 0.2
    assert np.ptp(placed(table, 1, **set_aside).galaxies.efficiency) == 0


def test_photometric_redshifts_need_their_errors_and_use_their_own():
    with pytest.raises(InputError, match=r"look photometric.*--redshift-error 0\.05"):
        placed(changed(z_phot=NEAR))
    table = changed(z_phot=NEAR, z_phot_err=NEAR / 10)
    named = placed(table, redshift_error="z_phot_err").galaxies.efficiency
    assert len(named) > 1 and np.allclose(placed(table).galaxies.efficiency, named)


@pytest.mark.parametrize(
    ("columns", "keywords"),
    [
        ({"z": NEAR}, {}),
        ({"z_phot": NEAR + 0.6}, {}),
        ({"z_spec": NEAR, "z_err": NEAR}, {}),
        ({"z": 0 * NEAR}, {"z_source": 1}),
        ({"z": 1 + WAVY / 100}, {"z_source": 1}),
        ({"z": 22 + WAVY}, {"z_source": 1}),  # a magnitude
    ],
)
def test_other_redshifts_stop_nothing(columns, keywords):
    assert placed(changed(**columns), **keywords).galaxies.efficiency.shape[0] == 1


def test_a_p_of_z_is_used_with_its_grid_and_asked_about_without():
    grid = np.linspace(0.05, 3.05, 21)
    table = changed(z=NEAR, pzpdf=np.exp(-((grid - NEAR[:, None]) ** 2) / 0.1))
    with pytest.raises(InputError, match="--pz pzpdf --pz-grid FIRST LAST"):
        placed(table)
    named = placed(table, pz="pzpdf", pz_grid=(0.05, 3.05)).galaxies.efficiency
    table["pzbins"] = np.tile(grid, (ROWS, 1))
    assert np.allclose(placed(table).galaxies.efficiency, named)


@pytest.mark.parametrize(("names", "scale"), [(["X_IMAGE", "Y_IMAGE"], 1), (["x", "y"], 60)])
def test_pixels_stop_a_run_for_masses_and_not_a_map_of_kappa(names, scale):
    table = plane_mock()
    table["x"], table["y"] = scale * table["x"], scale * table["y"]
    table.rename_columns(["x", "y"], names)
    with pytest.raises(InputError, match="--unit 0.2arcsec"):
        placed(table, 1)
    assert len(placed(table, 1, unit="1arcsec").galaxies) == ROWS
    assert make_map(table, method="linear", realisations=0).info["significant"]


@pytest.mark.parametrize(("name", "shift"), [("binstart", 0.05), ("z_max", -0.05), ("z", 0)])
def test_a_distribution_is_read_by_the_edges_that_it_gives(name, shift):
    z, shares = read_distribution(Table({name: [0.5, 0.6, 0.7], "density": [1, 2, 1]}))
    assert z @ shares == pytest.approx(0.6 + shift)


@pytest.mark.parametrize("chosen", ["BIN2", "bin2", 2])
def test_a_tomographic_bin_is_chosen_by_name_or_number(chosen):
    low = np.array([0.0, 0.5, 1.0])
    table = Table({"Z_LOW": low, "Z_MID": low + 0.25, "Z_HIGH": low + 0.5})
    table["BIN1"], table["BIN2"] = [1.5, 0.5, 0], [0, 0.5, 1.5]
    with pytest.raises(InputError, match="--redshift-bin BIN1"):
        read_distribution(table)
    z, shares = read_distribution(table, chosen)
    assert z @ shares == pytest.approx(1.125)
