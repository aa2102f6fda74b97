import copy
import gzip
import os
import pickle

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import Angle, SkyCoord
from astropy.io import fits, votable
from astropy.table import MaskedColumn, QTable, Table, vstack
from mock_catalogs import (
    CLEAN,
    QUICK,
    as_arclets,
    as_text,
    assert_same,
    changed,
    plane_mock,
    sky_mock,
)

from lenscore import InputError, make_map, read_catalog
from lensmap.catalog.formats import files
from lensmap.catalog.redshifts.efficiencies import place_sources

CSV, SPACED = as_text(CLEAN), as_text(CLEAN, " ")
EUROPEAN = as_text(CLEAN, ";").replace(".", ",")
ROWS = SPACED.partition("\n")[2]
SEXTRACTOR = """\
#   1 ALPHA_J2000  Right ascension of barycenter (J2000)  [deg]
#   2 DELTA_J2000  Declination of barycenter (J2000)      [deg]
#   3 G1           First component
#   4 G2           Second component
#   5 WEIGHT       Inverse variance
"""


def as_chi(table):
    factor = 2 / (1 + table["g1"] ** 2 + table["g2"] ** 2)
    return changed(table, chi1=factor * table["g1"], chi2=factor * table["g2"], g1=None, g2=None)


def with_rows(*rows):
    return vstack([Table(rows=rows, names=CLEAN.colnames, dtype=[float] * 5), CLEAN])


def assert_same_map(catalog, **options):
    found, expected = (make_map(each, **QUICK | options).kappa for each in (catalog, CLEAN))
    assert np.nanmax(expected) > 0.1
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-5)


def hdu(table, name=None):
    return fits.BinTableHDU(table.copy(), name=name)


FILES = {
    "fits": [hdu(CLEAN)],
    "later HDU": [fits.ImageHDU(np.ones((3, 3))), hdu(Table({"seeing": [0.7]})), hdu(CLEAN)],
    "ldac": [
        each
        for chip in (CLEAN[:150], CLEAN[150:])
        for each in (hdu(Table({"Card": ["END"]}), "LDAC_IMHEAD"), hdu(chip, "LDAC_OBJECTS"))
    ],
    "csv": CSV,
    "gzipped csv": gzip.compress(CSV.encode()),
    "whitespace": SPACED,
    "tabs": as_text(CLEAN, "\t"),
    "bars and a rule": as_text(CLEAN, " | ").replace("\n", "\n---|---|---|---|---\n", 1),
    "commented header": "# " + SPACED,
    "comment under the header": "# ra dec g1 g2 weight\n# made by our own pipeline\n" + ROWS,
    "sextractor": SEXTRACTOR + ROWS,
    "bom": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-be"),
    "code page": ("Amas étudié\n" + CSV).encode("cp1252"),
    "crlf": CSV.replace("\n", "\r\n"),
    "decimal commas": EUROPEAN,
    "title": "Shapes behind Abell 1, 2024\n\n" + CSV,
    "title as wide as the table": "Abell 1689 shapes, release 2\n" + SPACED,
    "row of units": CSV.replace("\n", "\ndeg,deg,,,\n", 1),
    "blank rows": CSV.replace("\n", "\n\n,,,,\n  \n", 5),
    "all at once": ("Shapes;;;;\n" + EUROPEAN + ";;;;\n").replace("\n", "\r\n").encode("utf-16"),
    "capitals and units": "RA (deg),Dec [deg],G1,G2,Weight\n" + CSV.partition("\n")[2],
    "typographic minus": CSV.replace("-", "−"),
}


@pytest.mark.parametrize("kind", FILES)
def test_every_way_to_save_gives_the_same_galaxies(kind, saved):
    catalog = read_catalog(saved(FILES[kind]))
    assert_same(catalog)
    assert not any(catalog.left_out.values())


@pytest.mark.parametrize(
    ("name", "form"), [("a.fits.gz", "fits"), ("a.ecsv", "ascii.ecsv"), ("a.vot", "votable")]
)
def test_formats_with_units_give_the_same_map(name, form, tmp_path):
    table = changed(ra=(CLEAN["ra"] * units.deg).to("rad"), dec=CLEAN["dec"] * 60 * units.arcmin)
    table.write(tmp_path / name, format=form)
    assert_same(catalog := read_catalog(tmp_path / name))
    assert_same_map(catalog)


EQUALS = {
    "dict": {name: list(CLEAN[name]) for name in CLEAN.colnames},
    "structured array": CLEAN.as_array(),
    "quantities": QTable(CLEAN, units={"ra": "deg", "dec": "deg"}),
    "chi": as_chi(CLEAN),
    "shuffled": CLEAN[np.random.default_rng(0).permutation(len(CLEAN))],
    "NaN row": with_rows((150.3, -30.3, np.nan, 0.1, 1)),
    "zero-weight row": with_rows((150.3, -30.3, 0.5, 0.1, 0)),
    "scaled weights": changed(weight=1e3 * CLEAN["weight"]),
}


@pytest.mark.parametrize("kind", EQUALS)
def test_the_same_galaxies_give_the_same_map(kind):
    assert_same(catalog := read_catalog(EQUALS[kind]))
    assert_same_map(catalog)


def test_the_default_method_gives_the_same_map_too(saved):
    table = as_chi(with_rows((151, -30, np.nan, 0, 1), (151, -30, 0.5, 0, 0)))[::-1]
    assert_same_map(read_catalog(saved(as_text(table, ";").replace(".", ","))), method="likelihood")


@pytest.mark.parametrize("reference", ["3 150.0 -30.0", "1 10:00:00 -30:00:00"])
def test_lenstool_offsets_are_linear_in_ra_and_dec(reference, saved):
    table = changed(sky_mock(150.5, -29.2), weight=None)  # so far out that a projection would show
    west, north = (150 - table["ra"]) * np.cos(np.pi / 6), table["dec"] + 30
    path = saved(as_arclets(changed(table, ra=3600 * west, dec=3600 * north), reference))
    assert_same(read_catalog(path), table)
    cone = {"cone": (150.5, -29.2, 2)}
    assert 50 < len(read_catalog(path, **cone)) == len(read_catalog(table, **cone)) < 200


def test_lenstool_degrees(saved):
    assert_same(read_catalog(saved(as_arclets(CLEAN, "0"))), changed(weight=None))
    with pytest.raises(InputError, match="absolute degrees"):
        read_catalog(saved(as_arclets(CLEAN, "3 150.0 -30.0")))


def test_lenstool_pixels_need_their_size(saved):
    table = changed(plane_mock(), weight=None)
    path = saved(as_arclets(changed(table, x=30 * table["x"], y=30 * table["y"]), "2 0 0"))
    assert_same(read_catalog(path, unit="2arcsec"), table)
    with pytest.raises(InputError, match="--unit"):
        read_catalog(path)


@pytest.mark.parametrize("form", ["fits", "votable"])
def test_several_tables_need_a_choice(form, saved):
    path = saved([hdu(CLEAN[:99], "first"), hdu(CLEAN, "second")])
    if form == "votable":
        document = votable.from_table(Table(CLEAN[:99], meta={"name": "first"}))
        second = votable.from_table(Table(CLEAN, meta={"name": "second"}))
        document.resources.extend(second.resources)
        document.to_xml(str(path))
    with pytest.raises(InputError, match="(?i)1 first, 2 second.*--hdu"):
        read_catalog(path)
    assert len(read_catalog(path, hdu=1)) == 99
    assert_same(read_catalog(path, hdu="second"))


def test_ra_in_hours():
    hours = CLEAN["ra"] / 15
    assert_same(read_catalog(changed(ra=hours), ra_unit="hour"))
    assert_same(read_catalog(changed(ra=hours * units.hourangle)))
    assert_same(read_catalog(changed(ra=hours * units.deg), ra_unit="hours"))
    with pytest.raises(InputError, match="--ra-unit hour"):
        read_catalog(changed(ra=hours))


@pytest.mark.parametrize("separator", [":", " ", "fromunit"])
def test_sexagesimal_keeps_the_sign_of_minus_zero_degrees(separator, saved):
    table = sky_mock(dec=0.0, count=60)
    ra = Angle(table["ra"], "deg").to_string("hourangle", sep=separator, precision=7)
    dec = Angle(table["dec"], "deg").to_string(sep=separator, precision=6)
    assert_same(read_catalog(saved(as_text(changed(table, ra=ra, dec=dec)))), table)


def test_seconds_rounded_up_to_sixty_and_vizier_units():
    table = sky_mock(count=60)
    table["ra"][0] = 150
    ra = ["09:59:60.00", *Angle(table["ra"][1:], "deg").to_string("hour", sep=":", precision=7)]
    text = changed(table, ra=ra)
    text["ra"].unit = units.Unit('"h:m:s"', parse_strict="silent")
    assert_same(read_catalog(text), table)
    text["ra"][5] = "150.01"
    with pytest.raises(InputError, match="'150.01'.*not a sexagesimal"):
        read_catalog(text)


def test_flips_change_one_component_each():
    assert_same(read_catalog(changed(g1=-CLEAN["g1"]), flip_e1=True))
    assert_same(read_catalog(changed(g2=-CLEAN["g2"]), flip_e2=True))


@pytest.mark.parametrize("flips", [(False, False), (True, False), (False, True), (True, True)])
def test_a_catalog_records_its_flips(flips):
    assert read_catalog(CLEAN, flip_e1=flips[0], flip_e2=flips[1]).flips == flips


@pytest.mark.parametrize(
    ("extra", "fault"),
    [
        ({}, "no column for --redshift: name one of"),
        ({"z": np.ones(400), "z_b": np.ones(400)}, "'z', 'z_b' are all possible"),
        ({"z": np.full(400, "far")}, "column 'z' holds 'far'"),
    ],
)
def test_faulty_redshifts_are_refused_only_when_needed(extra, fault):
    catalog = pickle.loads(pickle.dumps(read_catalog(changed(**extra))))
    assert not any(isinstance(value, Exception) for value in vars(catalog).values())
    assert len(place_sources(catalog, 0.3, 1.0, None).galaxies) == 400
    with pytest.raises(InputError, match=f"a redshift column, and there is {fault}"):
        place_sources(catalog, 0.3, None, None)


def test_a_catalog_keeps_its_own_copy_of_the_redshifts():
    catalog = read_catalog(table := changed(z=np.ones(400)))
    table["z"][:] = 2
    assert np.all(catalog.read_redshifts() == 1)


def test_cuts_are_all_applied_and_nan_fails():
    table = changed(mag=np.append(np.nan, np.arange(1, len(CLEAN))))
    assert_same(read_catalog(table, keep=["MAG >= 1e2", "mag<300"]), CLEAN[100:300])
    assert_same(read_catalog(table, keep="mag!=1"), CLEAN[2:])


@pytest.mark.parametrize("cut", ["open({!r},'w')", "g1<open({!r},'w')", "open({!r},'w')>0", "1<2"])
def test_cuts_are_never_evaluated(cut, tmp_path):
    with pytest.raises(InputError, match="--keep"):
        read_catalog(CLEAN, keep=[cut.format(str(tmp_path / "made"))])
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("columns", "message", "remedy"),
    [
        ({"RA": CLEAN["ra"] + 1}, "'ra', 'RA'.*--ra", {"ra": "ra"}),
        ({"w": CLEAN["ra"]}, "'weight', 'w'.*--weight", {"weight": "weight"}),
        ({"chi1": CLEAN["g2"], "chi2": CLEAN["g1"]}, "'g1', 'chi1'.*--e1", {"e1": "g1"}),
        (
            {"e1": CLEAN["g1"], "e2": CLEAN["g2"], "g1": None, "g2": None},
            "--shape chi or --shape epsilon",
            {"shape": "epsilon"},
        ),
    ],
)
def test_ambiguity_is_refused_with_the_flag_that_settles_it(columns, message, remedy):
    with pytest.raises(InputError, match=message):
        read_catalog(changed(**columns))
    assert_same(read_catalog(changed(**columns), **remedy))


def test_every_row_left_out_is_counted_once():
    table = with_rows(
        (150, -30, 0.1, 0.1, 1),  # masked below
        (np.nan, -30, 0.1, 0.1, 0),
        (150, -30, -99, -99, 1),
        (-99, -99, 0.1, 0.1, 1),
        (150, -30, np.inf, 0.1, 1),
        (150, 95, 0.1, 0.1, 1),
        (150, -30, 3.1, 0, 1),
        (150, -30, 0.1, 0.1, 0),
        (150, -30, 0.1, 0.1, -1),
        (150, -30, 0.1, 0.1, 77),
    )
    table["g2"] = MaskedColumn(table["g2"], mask=np.arange(len(table)) == 0)
    assert_same(catalog := read_catalog(table, keep=["weight<10"]))
    assert make_map(catalog, **QUICK).info["rows"] == (
        "400 of 410 rows used; left out 1 cut, 5 with missing values, 1 off the sky, "
        "1 with impossible shapes, 2 with no weight"
    )


@pytest.mark.parametrize("gap", ["", "NaN", "n/a", "--", "INDEF", "******", "#DIV/0!"])
def test_gaps_in_the_first_row_are_counted(gap, saved):
    text = "# " + CSV.replace("\n", f"\n150,-30,{gap},{gap},1\n", 1)
    assert_same(catalog := read_catalog(saved(text)))
    assert catalog.left_out["with missing values"] == 1


def test_a_first_row_of_nan_is_no_header(saved):
    catalog = read_catalog(saved("# " + SPACED.replace("\n", "\nnan nan nan nan nan\n", 1)))
    assert catalog.left_out["with missing values"] == 1


def test_a_word_among_numbers_is_named(saved):
    with pytest.raises(InputError, match="'g1' holds 'bad'"):
        read_catalog(saved(CSV + "150,-30,bad,0.1,1\n"))


def test_noisy_shapes_are_kept_as_measured():
    table = plane_mock()
    table["g1"][:2], table["g2"][:2] = [1, 0], [0, -2.5]
    assert {1, -2.5j} <= set(read_catalog(table).galaxies.epsilon)
    table["g1"][0] = 1.2
    catalog = read_catalog(table, shape="chi")
    assert 1.2 in catalog.galaxies.epsilon
    assert catalog.left_out["with impossible shapes"] == 1


def test_the_input_is_not_modified():
    source = {name: np.array(column) for name, column in with_rows((-99, 0, np.inf, 0, 1)).items()}
    before = copy.deepcopy(source)
    read_catalog(source, flip_e1=True, flip_e2=True)
    make_map(source, **QUICK)
    np.testing.assert_equal(source, before)


def test_the_limits_hold_for_gzip_and_text(saved, monkeypatch):
    monkeypatch.setattr(files, "MOST_ROWS", len(CLEAN) - 1)
    with pytest.raises(InputError, match="limit of .* rows"):
        read_catalog(saved(CSV))
    monkeypatch.setattr(files, "MOST_BYTES", len(CSV) - 1)
    with pytest.raises(InputError, match="limit of .* GiB"):
        read_catalog(saved(gzip.compress(CSV.encode())))


def test_a_device_is_refused():
    with pytest.raises(InputError, match="save the catalogue to a file"):
        read_catalog(os.devnull)


def test_a_column_of_sky_coordinates_is_named_by_its_parts(tmp_path):
    table = changed(c=SkyCoord(CLEAN["ra"], CLEAN["dec"], unit="deg"), ra=None, dec=None)
    table.write(tmp_path / "a.ecsv")
    for source in table, tmp_path / "a.ecsv":
        assert_same(read_catalog(source, ra="c.ra", dec="c.dec"))


def test_a_row_of_units_is_heeded(saved):
    table = plane_mock()
    text = as_text(changed(table, x=60 * table["x"], y=60 * table["y"]), "\t")
    assert_same(read_catalog(saved(text.replace("\n", "\narcsec\t[arcsec]\t\t\t\n", 1))), table)


@pytest.mark.parametrize("row", ["150,-30,0.1", "150,-30,x,x,x"])
def test_a_damaged_first_row_is_not_skipped(row, saved):
    with pytest.raises(InputError, match="[Mm]end"):
        read_catalog(saved(CSV.replace("\n", f"\n{row}\n", 1)))


@pytest.mark.parametrize("kept", [100, 2 * 2880 + 100, -3000])
def test_ldac_cut_short_in_a_later_chip_is_refused(kept, saved):
    start = saved(FILES["ldac"][:2]).stat().st_size if kept > 0 else 0
    with pytest.raises(InputError, match="cut short"):
        read_catalog(saved(saved(FILES["ldac"]).read_bytes()[: start + kept]))
