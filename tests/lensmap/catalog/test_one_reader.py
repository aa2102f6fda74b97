"""Every kind of table is read the same way: each row is used or counted, and ids stay as typed."""

import gzip
from collections import OrderedDict

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from hypothesis import example, given, settings
from hypothesis import strategies as st
from mock_catalogs import CLEAN, as_text, assert_same, changed
from mock_lists import ARCSECONDS, DEGREES, GRID, PLANE, SKY, lenstool, on_the_sky, rows_under

from lenscore import DataWarning, InputError, read_catalog
from lensmap.catalog.formats.files import open_tables
from lensmap.catalog.lists.images import read_images
from lensmap.catalog.lists.members import read_members
from lensmap.catalog.lists.sources import read_sources
from lensmap.catalog.tables import read_whole
from lensmap.query import table_files

RA, DEC = DEGREES.T
Z = [2.0, 6.125, 1.2, 3.45]


def sources_in(path):
    return read_sources(path, SKY, needs_z=True)


def assert_sources(found, z=Z, **ids):
    assert found.first.value == pytest.approx(RA, abs=1e-6)
    assert found.second.value == pytest.approx(DEC, abs=1e-6)
    assert found.z == pytest.approx(z)
    assert {name: list(found.ids[name]) for name in found.ids.colnames} == ids


@pytest.mark.parametrize("gap", ",;\t|")
@pytest.mark.parametrize(
    "ids",
    [
        ["1.1", "1.10", "007", ""],
        ["Arc 1", "Arc 2.1", "sys 3 4", "SN Refsdal"],
        ["A′", "B″", "knot 30°", "C—D"],
        ["NA", "null", "--", "nan"],
        ["#1", "#2", "3", "arc #4"],
        ["#1", "#2", "#3", "#4"],
        ["Lyα blob", "Müller 3", "=1+1", "１"],
    ],
    ids=range(7),
)
def test_the_ids_of_sources_stay_as_typed(ids, gap, saved):
    text = rows_under(gap.join(["Source ID", "ra", "dec", "z"]), ids, RA, DEC, Z, gap=gap)
    assert_sources(sources_in(saved(text)), **{"Source ID": ids})


def test_decimal_commas_touch_only_the_numbers(saved):
    numbers = [[str(value).replace(".", ",") for value in column] for column in (RA, DEC, Z)]
    ids, names = ["1.1", "1.10", "2.1", "2.2"], ["Arc, north", "J1000+20,5", "c", "d"]
    text = rows_under("id;name;ra;dec;z", ids, names, *numbers, gap=";")
    assert_sources(sources_in(saved(text)), id=ids, name=names)
    with pytest.raises(InputError, match="line 5: '2.2' has '3.450'"):
        sources_in(saved(text.replace("3,45", "3.450")))


def test_spaces_in_a_cell_do_not_shift_a_catalogue_with_tabs(saved):
    table = changed(tile=[f"tile {n % 3}" for n in range(400)], z=np.full(400, 1.5), m=CLEAN["ra"])
    table.rename_column("m", "F814W mag")
    catalog = read_catalog(saved(as_text(table, "\t")), redshift="z")
    assert_same(catalog)
    assert set(catalog.read_redshifts()) == {1.5}


@pytest.mark.parametrize("first", ["10h00m00.96s,-30d00m07.2s", "10 00 00.96,-30 00 07.2"])
def test_a_first_row_is_no_title(first, saved):
    found = sources_in(saved(f"id,ra,dec,z\nA,{first},\nB,10:00:00.16,-30:00:17.2,2.1\n"))
    assert found.first.value[0] == pytest.approx(150.004)
    assert found.z == pytest.approx([np.nan, 2.1], nan_ok=True)


@pytest.mark.parametrize("cell", ["inf", "#DIV/0!", "low"])
def test_a_damaged_first_row_is_no_header(cell, saved):
    table = read_whole(saved(f"z,density\n{cell},0.1\n0.5,0.4\n0.75,0.9\n"))
    assert table.colnames == ["z", "density"] and len(table) == 3


def test_a_magnitude_in_the_band_z_is_no_redshift(saved):
    faint = [19.2, 19.9, 21, 18]
    text = rows_under("ra,dec,r,i,z,redshift", RA, DEC, faint, faint, faint, Z)
    assert_sources(sources_in(saved(text)))
    with pytest.raises(InputError, match="needs a column 'z'"):
        sources_in(saved(text.replace("redshift", "colour")))


def test_sources_may_be_in_lenstools_form(saved):
    assert_sources(sources_in(saved(lenstool(z=Z, head=""))), id=["1.1", "1.2", "2.1", "2.2"])


def test_a_row_that_is_commented_out_is_counted(saved):
    header, first, rest = as_text(CLEAN).split("\n", 2)
    catalog = read_catalog(saved(f"{header}\n#{first}\n{rest}"))
    assert_same(catalog, CLEAN[1:])
    assert catalog.left_out["commented out"] == 1
    images = rows_under("id,ra,dec,z", ["1.1", "#1.2", "1.3", "1.4"], RA, DEC, [2] * 4)
    assert read_images(saved(images), SKY, GRID, 0.3).rows.startswith("3 of 4 rows used")
    with pytest.warns(DataWarning, match="1 rows .* commented out"):
        sources_in(saved(rows_under("z,ra,dec", [1, "#2", 3, 4], RA, DEC)))


def families_of(ids, path, header="id ra dec z"):
    places = on_the_sky(np.exp(1j * np.arange(len(ids)))).T
    text = rows_under(header, ids, *places, [2] * len(ids), gap=" ")
    return list(read_images(path(text), SKY, GRID, 0.3).family)


def test_the_families_of_quasars_and_of_knots(saved):
    assert families_of(["A", "B", "C", "D"], saved) == [0] * 4
    assert families_of(["A1", "A2", "B", "C"], saved) == [0] * 4
    assert families_of(["A1", "A2", "B1", "B2"], saved) == [0, 0, 1, 1]
    assert families_of(["2.11", "2.12", "2.21", "2.22", "2.1", "2.2"], saved) == [0, 0, 1, 1, 2, 2]
    assert families_of([f"1.{number}" for number in range(1, 13)], saved) == [0] * 12


def test_a_quoted_hash_starts_no_comment(saved):
    names = ['"arc #1"', '"arc # 1"', '"#2"', '"2 #"']
    text = rows_under('"note","id","ra","dec","z"', names, "1122", RA, DEC, [2] * 4)
    assert list(read_images(saved(text), SKY, GRID, 0.3).family) == [0, 0, 1, 1]


def test_a_votable_may_mark_its_ids(tmp_path):
    table = Table({"MulIm": ["1a", "1b", "2a", "2b"], "RAJ2000": RA, "DEJ2000": DEC, "z": [2] * 4})
    table["MulIm"].meta["ucd"] = "meta.id;meta.main"
    table.write(tmp_path / "vizier.vot", format="votable")
    assert list(read_images(tmp_path / "vizier.vot", SKY, GRID, 0.3).family) == [0, 0, 1, 1]


def test_a_member_may_lack_its_unused_last_cell(saved):
    text = lenstool("1 2 3 4", [18, 19, 20, 21]).removesuffix(" 25")
    assert list(read_members([saved(text)], SKY, GRID).magnitudes) == [18, 19, 20, 21]


def test_a_region_file_is_named(saved):
    with pytest.raises(InputError, match="DS9 region file"):
        read_images(saved('fk5\ncircle(150.0,-30.0,0.5") # text={1.1}\n'), SKY, GRID, 0.3)


def test_what_glafic_means_by_its_errors(saved):
    rows = [f"{x} {y} 0 0.1 0 0 0 0" for x, y in ARCSECONDS]
    text = "\n".join(["1 3 2.0 -0.3", *rows[:2], "5 5 0 0 0 0 0 0", "2 2 3.0 -0.001", *rows[2:]])
    listed = read_images(saved(text), PLANE, GRID, 0.3)
    assert listed.family_redshifts == pytest.approx([2, 3])
    widths = np.log(10) * np.array([0.3 * 2, 0.001 * 3])
    assert listed.redshift_errors[listed.firsts] == pytest.approx(widths, rel=1e-4)
    assert listed.rows.startswith("4 of 5 rows used")


class MetaOfItsOwn(OrderedDict):
    """Like CLMM's, which cannot be merged with a plain dict."""

    def __or__(self, other):
        raise KeyError("cosmo")


@pytest.mark.filterwarnings("ignore:Keyword name 'coordinate_system'")
def test_clmms_tables(tmp_path):
    table = changed(g2=-CLEAN["g2"])
    table.meta = MetaOfItsOwn(coordinate_system="celestial")
    table.write(tmp_path / "clmm.fits")
    for source in table, tmp_path / "clmm.fits":
        assert_same(read_catalog(source))
        assert_same(read_catalog(source, flip_e2=True))
    grid = np.tile(np.linspace(-0.2, 1.8, 21), (400, 1))
    catalog = read_catalog(changed(pdf=0 * grid + 1, quantiles=grid), pz="pdf", pz_grid="quantiles")
    assert np.median(catalog.redshift_columns.slices) == pytest.approx(0.8, abs=0.02)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-32"]
)
@pytest.mark.parametrize("name", ["Müller", "É 1°", "a", "ab"])
def test_a_short_text_in_any_encoding(name, encoding, saved):
    text = rows_under("name,ra,dec,z", [name, "b", "c", "d"], RA, DEC, Z)
    path = saved(gzip.compress(text.encode(encoding)))
    assert_sources(sources_in(path), name=[name, "b", "c", "d"])


AWKWARD = [
    "1.10",
    "007",
    "#1",
    "a # b",
    "=1",
    "'=1",
    "-2",
    "@x",
    "NA",
    "50%25",
    'a"b',
    "1,5",
    "1e3",
]
TEXT = st.text(st.characters(categories=["L", "N", "P", "S", "Zs"]), max_size=8).map(str.strip)


@pytest.mark.parametrize(
    "suffix", ["csv", "tsv", "txt", "ecsv", "fits", "fits.gz", "vot", "parquet", "h5"]
)
@settings(max_examples=25)
@given(st.lists(st.sampled_from(AWKWARD) | TEXT, min_size=1, max_size=6), st.integers(0, 999))
@example(["Lyα", "50%25", ""], 0)
@example([str(2**63 + 1), "5"], 0)
def test_random_ids_and_cells_come_back_from_every_format(suffix, tmp_path_factory, ids, seed):
    pytest.importorskip({"parquet": "pyarrow", "h5": "h5py"}.get(suffix, "astropy"))
    ra, dec, z = [[150], [-30], [3]] + np.random.default_rng(seed).normal(0, 0.1, (3, len(ids)))
    table = Table({"id": ids, "ra": ra, "dec": dec, "z": z, "Object name": ids[::-1]})
    path = tmp_path_factory.mktemp("ids") / f"table.{suffix}"
    path.write_bytes(table_files.as_bytes(table, path))
    found = sources_in(path)
    assert list(map(str, found.ids["id"])) == ids
    assert list(map(str, found.ids.columns[1])) == ids[::-1]
    assert np.array([found.first.value, found.second.value, found.z]) == pytest.approx(
        np.array([ra, dec, z]), abs=1e-12
    )


@pytest.mark.parametrize("suffix", ["csv", "tsv", "txt"])
def test_an_id_is_no_formula_in_a_spreadsheet(suffix, tmp_path):
    table = Table({"id": ["=1+1", "-2+3", "@SUM(A1)", "+1"], "x": [-1.0] * 4})
    _, *rows = table_files.as_bytes(table, tmp_path / f"a.{suffix}").decode().splitlines()
    assert all(row.lstrip('"').startswith("'") and row.endswith("-1.0") for row in rows)


def test_long_unsigned_ids_can_go_to_a_votable(saved, tmp_path):
    ids = np.array([1, 2, 3, 2**64 - 1], "u8")
    found = sources_in(saved([fits.table_to_hdu(Table({"id": ids, "ra": RA, "dec": DEC, "z": Z}))]))
    with open_tables(saved(table_files.as_bytes(found.ids, tmp_path / "a.vot"))) as tables:
        (back,) = tables["1"].read(["id"])
    assert [int(each) for each in back["id"]] == ids.tolist()
