"""Files as other programs write them."""

import gzip
import io
import re
import sys
import tracemalloc

import numpy as np
import pyarrow as pa
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits, votable
from astropy.io.votable.tree import Info
from astropy.table import MaskedColumn
from hypothesis import given, settings
from hypothesis import strategies as st
from mock_catalogs import CLEAN, as_arclets, as_text, assert_same, changed, sky_mock
from pyarrow import parquet

from lenscore import DataWarning, InputError, read_catalog
from lensmap.catalog.formats import files, fits_tables

CSV, SPACED = as_text(CLEAN), as_text(CLEAN, " ")
ROWS, UNWEIGHTED = SPACED.partition("\n")[2], changed(weight=None)
ARCLETS = as_arclets(CLEAN, "0").partition("\n")[2]


def from_r(delimiter):
    header, *rows = as_text(CLEAN, delimiter).splitlines()
    names = delimiter.join(f'"{name}"' for name in header.split(delimiter))
    return "\n".join([names, *(f'"{n}"{delimiter}{row}' for n, row in enumerate(rows, 1))])


def written(table, form):
    table.write(buffer := io.StringIO(), format=form)
    return buffer.getvalue()


def with_note(*notes):
    return as_text(changed(note=[*notes, *["ok"] * (len(CLEAN) - len(notes))]))


TEXTS = {
    "R, with commas": from_r(","),
    "R, with spaces": from_r(" "),
    "rows that end in a comma": CSV.replace("\n", ",\n").replace(",\n", "\n", 1),
    "quoted line break": with_note("ok", '"two\nlines, 1,2"'),
    "accent": with_note("ok", "étoile"),
    "seconds of arc": with_note('12"', "ok", '3"'),
    "numbered comments": "# 1 ra in degrees\n# 2 dec in degrees\n" + SPACED,
    "numbered comments, commented header": "# 1 run\n# 2 filters\n# " + SPACED,
    "reference": "#Reference 2019ApJ...000..000X\n" + SPACED,
    "reference by number": "# Reference 2\n" + SPACED,
    "comment among the rows": SPACED + "# the end\n",
    "pasted with a fence": f"```csv\n{CSV}```\n",
    "wide digits": CSV.replace("7", "７"),
    "ipac": written(CLEAN, "ascii.ipac"),
    "journal": written(CLEAN, "ascii.mrt"),
}


@pytest.mark.parametrize("kind", TEXTS)
def test_texts(kind, saved):
    assert_same(catalog := read_catalog(saved(TEXTS[kind])))
    assert not any(catalog.left_out.values())


def test_a_journal_table_with_sexagesimal_parts(saved):
    table = sky_mock(dec=0.0, count=60)
    place = SkyCoord(table["ra"], table["dec"], unit="deg")
    text = written(changed(table, ra=None, dec=None, place=place), "ascii.mrt")
    signs = iter(np.where(table["dec"] < 0, " -00 ", " +00 "))  # astropy writes −00 as +00
    text, count = re.subn(r" \+00 ", lambda _: next(signs), text)
    assert count == 60
    assert_same(read_catalog(saved(text)), table)


def test_units_beside_the_names_are_honoured(saved):
    rows = as_text(changed(ra=CLEAN["ra"] / 15, dec=np.radians(CLEAN["dec"])), " ").partition("\n")[
        2
    ]
    assert_same(read_catalog(saved("# ra (h)  dec [rad]  g1 g2 weight\n" + rows), ra="ra"))


def test_a_header_that_lacks_a_name_is_not_shifted(saved):
    with pytest.raises(InputError, match="4 names, and its rows 5 cells"):
        read_catalog(saved("ra dec g1 g2\n" + ROWS))


@pytest.mark.parametrize("header", ["# ra dec g1 g2", "# ra dec g1 g2 weight of each galaxy"])
def test_a_comment_that_misses_being_the_header_is_named(header, saved):
    with pytest.raises(InputError, match=f"The line '{header}' is no header"):
        read_catalog(saved(f"{header}\n{ROWS}"))


@pytest.mark.parametrize("cell", ["(0.26)", "0.26-"])
def test_a_sign_that_may_be_a_flag_is_refused(cell, saved):
    with pytest.raises(InputError, match="may be negative, or be flagged"):
        read_catalog(saved(f"{CSV}150,-30,{cell},0.1,1\n"))


@pytest.mark.parametrize("gap", ["NA", "null", "#N/A"])
def test_leading_rows_of_gaps_are_counted(gap, saved):
    catalog = read_catalog(saved(CSV.replace("\n", "\n" + f"{','.join([gap] * 5)}\n" * 3, 1)))
    assert_same(catalog)
    assert catalog.left_out["with missing values"] == 3


@pytest.mark.parametrize(
    "header",
    ["# REFERENCE 0\n", "#REFERENCE\n", "#REFERENCE 0 150.0 -30.0\n", "# REFERENCE 3 150 -30\n"],
)
def test_lenstool_headers(header, saved):
    assert_same(read_catalog(saved(header + ARCLETS)), UNWEIGHTED)


def test_lenstool_without_a_header_needs_the_flag(saved):
    with pytest.raises(InputError, match="--format lenstool"):
        read_catalog(saved(ARCLETS))
    assert_same(read_catalog(saved(ARCLETS), format="lenstool"), UNWEIGHTED)


@pytest.mark.parametrize(
    "reference", ["3", "3 0 0", "3 12.5 40.1", "1 10:00:00 -30:00:00", "2 0 0"]
)
def test_lenstool_degrees_under_a_header_of_offsets(reference, saved):
    with pytest.raises(InputError, match="absolute degrees"):
        read_catalog(saved(f"#REFERENCE {reference}\n{ARCLETS}"))


def test_nulls_in_scaled_and_in_ascii_columns_are_dropped(saved):
    stored = np.append(-32768, np.rint(CLEAN["g1"][1:] * 1e4 - 100)).astype("i2")
    binary = fits.BinTableHDU(changed(g1=stored))
    path = saved([binary])
    for key, value in ("TNULL3", -32768), ("TSCAL3", 1e-4), ("TZERO3", 0.01):
        fits.setval(path, key, value=value, ext=1)
    assert_same(catalog := read_catalog(path), CLEAN[1:])
    assert catalog.left_out["with missing values"] == 1

    table = changed(g1=np.append(0.77777, CLEAN["g1"][1:]))
    made = [fits.Column(name, "F14.8", array=table[name]) for name in table.colnames]
    path = saved([fits.TableHDU.from_columns(made)])
    fits.setval(path, "TNULL3", value="absent", ext=1)
    assert_same(
        read_catalog(saved(path.read_bytes().replace(b"    0.77777000", b"absent        "))),
        CLEAN[1:],
    )


def test_cuts_use_the_precision_of_the_column(saved):
    z, seen = np.resize(np.float32([0.3, 0.5]), 400), np.arange(400) < 300
    path = saved([fits.BinTableHDU(changed(z=z, seen=seen, id=2**60 + np.arange(400)))])
    cuts = "z>0.3", "z<=0.3", "z==0.3", "seen==1", f"id>={2**60 + 1}"
    assert [len(read_catalog(path, keep=cut)) for cut in cuts] == [200, 200, 200, 300, 399]


def test_a_truncated_query_draws_a_warning(saved):
    document = votable.from_table(CLEAN)
    document.resources[0].infos.append(Info(name="QUERY_STATUS", value="OVERFLOW"))
    document.to_xml(buffer := io.BytesIO())
    with pytest.warns(DataWarning, match="OVERFLOW"):
        read_catalog(saved(buffer.getvalue()))


def test_astropy_is_heard_and_an_error_names_its_cause(saved):
    path = saved([fits.BinTableHDU(CLEAN.copy())])
    with pytest.warns(DataWarning, match="padding"):
        read_catalog(saved(path.read_bytes() + bytes(2880)))
    with pytest.raises(InputError, match="as ecsv: .*float64x") as error:
        read_catalog(saved(written(CLEAN, "ascii.ecsv").replace("float64", "float64x")))
    assert "damaged" not in str(error.value)


@pytest.mark.parametrize("start", [b"ra,dec,g1,g2\n", fits.PrimaryHDU().header.tostring().encode()])
def test_a_gzip_past_the_limit_is_refused_in_little_memory(start, saved, monkeypatch):
    monkeypatch.setattr(files, "MOST_BYTES", 2**27)
    # Its end is spoilt, which only a reader that went on would find.
    path = saved(gzip.compress(start) + gzip.compress(b"1,2,3,4\n" * 2**21) * 300 + b"spoilt")
    tracemalloc.start()
    with pytest.raises(InputError, match="over the limit of"):
        read_catalog(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**26


def save_as(form, table, path):
    h5py = pytest.importorskip("h5py") if "hdf5" in form else None
    if form == "hdf5 columns":
        with h5py.File(path, "w") as file:
            file["index/select"] = np.arange(7)
            for column in table.itercols():
                file[f"catalog/unsheared/{column.name}"] = np.ma.filled(column, np.nan)
                file[f"catalog/unsheared/{column.name}"].attrs["unit"] = str(column.unit or "")
    elif form == "parquet":
        fields = [
            pa.field(c.name, pa.float64(), metadata={"unit": str(c.unit or "")})
            for c in table.itercols()
        ]
        arrays = [pa.array(np.array(c), mask=np.ma.getmaskarray(c)) for c in table.itercols()]
        parquet.write_table(pa.table(arrays, pa.schema(fields)), path, row_group_size=40)
    else:
        more = {"path": "galaxies", "serialize_meta": True} if form == "hdf5" else {}
        table.write(path, format=form, overwrite=True, **more)


WITH_UNITS = "fits", "votable", "parquet", "hdf5", "hdf5 columns", "ascii.ecsv", "ascii.ipac"


@pytest.mark.parametrize("form", WITH_UNITS)
def test_units_and_a_cone_in_every_format_that_has_units(form, tmp_path, monkeypatch):
    monkeypatch.setattr(fits_tables, "ROWS_AT_ONCE", 70)
    table = changed(ra=np.radians(CLEAN["ra"]))
    table["ra"].unit, table["dec"].unit = "rad", "deg"
    save_as(form, table, path := tmp_path / "tile")
    assert_same(read_catalog(path))
    offset = 60 * np.hypot((CLEAN["ra"] - 150.01) * np.cos(np.pi / 6), CLEAN["dec"] + 30)
    assert_same(catalog := read_catalog(path, cone=(150.01, -30, 2)), CLEAN[offset <= 2])
    assert catalog.left_out["outside the cone"] == np.sum(offset > 2)


@pytest.mark.parametrize(
    "form", [*WITH_UNITS, "ascii.csv", "ascii.tab", "ascii.basic", "ascii.mrt"]
)
@settings(max_examples=5)
@given(seed=st.integers(0, 999), count=st.integers(60, 150), gaps=st.integers(0, 5))
def test_random_tables_survive_every_format(form, tmp_path_factory, seed, count, gaps):
    rng = np.random.default_rng(seed)
    table = sky_mock(rng.uniform(0, 360), rng.uniform(-80, 80), count=count, seed=seed)
    table["other"] = rng.normal(size=count) * 1e4
    absent = rng.permutation(count) < gaps
    table["g2"] = MaskedColumn(table["g2"], mask=absent)
    table = table[rng.permutation(table.colnames).tolist()]
    save_as(form, table, path := tmp_path_factory.mktemp("table") / "random")
    assert_same(read_catalog(path), table[~absent])


def test_hdf5_groups_are_chosen_by_their_path(tmp_path):
    h5py = pytest.importorskip("h5py")  # it has no wheels for Python 3.15
    with h5py.File(path := tmp_path / "metacal.h5", "w") as file:
        for group, table in ("sheared_1p", CLEAN[:99]), ("unsheared", CLEAN):
            file.update({f"catalog/{group}/{name}": table[name] for name in table.colnames})
    with pytest.raises(InputError, match="catalog/sheared_1p, catalog/unsheared.*--hdu"):
        read_catalog(path)
    assert_same(read_catalog(path, hdu="/catalog/unsheared"))


def test_a_missing_library_is_named(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(InputError, match="pip install pyarrow.*surveys"):
        read_catalog(saved(b"PAR1"))


@pytest.mark.filterwarnings("ignore::lenscore.DataWarning")
@pytest.mark.parametrize("kind", ["csv", "r", "lenstool", "sextractor"])
def test_mangled_texts_raise_only_input_errors(kind, saved):
    small = CLEAN[:60]
    numbered = "".join(f"# {n} {name}\n" for n, name in enumerate(small.colnames, 1))
    text = {
        "csv": as_text(small),
        "r": "\n".join(from_r(" ").splitlines()[:61]),
        "lenstool": as_arclets(small, "0"),
        "sextractor": numbered + as_text(small, " ").partition("\n")[2],
    }[kind]
    pieces = [
        '"',
        ",",
        ";",
        "\n",
        "\r",
        "\t",
        " ",
        "#",
        "|",
        "é",
        "\0",
        "1e999",
        "-",
        ":",
        "NA",
        "(deg)",
        "",
    ]
    rng, refused = np.random.default_rng(0), 0
    for _ in range(100):
        mangled = text
        for _ in range(rng.integers(1, 4)):
            at = rng.integers(rng.choice([60, len(text)]))
            mangled = (
                mangled[:at]
                + rng.choice(pieces)
                + mangled[at + rng.choice([0, 1, 9, 9999], p=[0.5, 0.3, 0.15, 0.05]) :]
            )
        try:
            assert 50 <= len(read_catalog(saved(mangled))) <= 61
        except InputError:
            refused += 1
    assert 0 < refused < 100
