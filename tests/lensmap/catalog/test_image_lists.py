"""Lists of multiple images, as they are written and as they go wrong."""

import gzip
import tempfile
from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import Angle
from astropy.io import fits
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st
from mock_catalogs import CLEAN, plane_mock
from mock_lists import (
    ARCSECONDS,
    DEGREES,
    GRID,
    OFFSETS,
    PLANE,
    SKY,
    lenstool,
    on_the_sky,
    rows_under,
)

from lenscore import InputError, make_map, read_catalog
from lensmap.catalog.lists.images import own_coordinates, read_images

POINT = "{} {}".format(*SKY.tangent_point)
IDS = "1.1", "1.2", "2.1", "2.2"
RA, DEC = DEGREES.T
HOURS = Angle(RA, "deg").to_string("hour", sep=":", precision=4, pad=True)
SIGNED = Angle(DEC, "deg").to_string(sep=":", precision=3, pad=True, alwayssign=True)


def plain(places, gap=" "):
    rows = [gap.join(map(str, [*place, z])) for place, z in zip(places, (2, 2, 0, 0), strict=True)]
    return "# x y z\n\n{}\n# a remark\n{}\n  \n\n{}\n{} # another\n\n".format(*rows)


def glafic(unknown="2 2 0 0"):
    images = [f"{x} {y} 0 0.1 0 0 0 0" for x, y in ARCSECONDS]
    return "\n".join(["1 2 2.0 0.0", *images[:2], unknown, *images[2:]])


def named(header="id,ra,dec,z", ids=IDS, z=(2, 2, 0, 0), gap=","):
    return rows_under(header, ids, RA, DEC, z, gap=gap)


def assert_right(listed):
    assert listed.positions == pytest.approx(OFFSETS, abs=2e-4)
    assert list(listed.family) == [0, 0, 1, 1]
    assert listed.family_redshifts == pytest.approx([2, np.nan], nan_ok=True)
    assert len(set(listed.ids)) == 4


FORMS = {
    "Lenstool": lenstool(),
    "tabs, no header": lenstool("1a 1b 10a 10b", head="", gap=" \t"),
    "doubled tabs": lenstool(gap="\t\t"),
    "comments between rows": lenstool("2.1a 2.1b 2.2a 2.2b").replace("\n", "\r\n\r\n# 9.1 1 2\r\n"),
    "numbered comments": lenstool(head="# 1 cluster only"),
    "UTF-16": lenstool("1.1 1.10 A1.1 A1.2", z=(0, 2, 0, 0)).encode("utf-16"),
    "offsets": lenstool(places=ARCSECONDS, head=f"#REFERENCE 3 {POINT}"),
    "offsets under a comment": lenstool(places=ARCSECONDS, head=f"# reference 3 {POINT}"),
    "degrees under a comment": lenstool(head=f"# REFERENCE 3 {POINT}"),
    "Lenstool with odd names": lenstool(head="n al de a b t zz m"),
    "one id a family": lenstool("7 7 3 3"),
    "one dotted id a family": lenstool("1.1 1.1 1.2 1.2"),
    "a candidate": lenstool("4.1 4.3c 5.1* c5.2"),
    "packed": gzip.compress(plain(DEGREES).encode()),
    "plain under names": "ra,dec,z\n" + plain(DEGREES, ","),
    "decimal commas": plain(DEGREES).replace(".", ","),
    "semicolons": named("id;ra;dec;z", z=(2.0, "", "", ""), gap=";").replace(".", ","),
    "no header": named("", gap=" ", z=(2, "", "-", "nan")),
    "a sentence above": named("# x y in degrees", gap=" "),
    "full-width digits": named().replace("2.1,1", "２.１,１"),
    "unknown as -1": named(z=(2, "", -1, -99)),
    "a photometric seventh column": rows_under(
        "id,ra,dec,mag,err,z_spec,z_phot", IDS, RA, DEC, [25] * 4, [0] * 4, (2, 2, "", ""), [1] * 4
    ),
    "journal": rows_under(
        "Table 2. The 4 images\n\nID R.A. Decl. z", IDS, HOURS, SIGNED, (2, "", "", ""), gap=" "
    )
    + "\nNote: positions are good to 0.1 arcsec.",
    "journal in six cells": rows_under(
        "ID RA Dec z\n(J2000) (J2000)", IDS, HOURS, SIGNED, (2, "", "...", ""), gap=" "
    ).replace(":", " "),
    "a column of families": rows_under(
        "system,image,ra,dec,z", ("A", "", "B", ""), "abab", RA, DEC, (2, 2, 0, 0)
    ),
    "running numbers and blank lines": named(ids="1234").replace("\n3,", "\n,,,\n3,"),
    "letters and blank lines": named(ids="abab", z=(2, 2, 0, 0)).replace(",2\na", ",2\n\na"),
    "glafic with a point": f"#REFERENCE 3 {POINT}\n{glafic()}",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_images(form, saved):
    assert_right(read_images(saved(FORMS[form]), SKY, GRID, 0.3))


@pytest.mark.parametrize("text", [plain(ARCSECONDS), glafic(), glafic("2 2"), glafic("2 2 -1 0")])
def test_on_a_plane_the_list_has_the_catalogues_unit(text, saved):
    assert_right(read_images(saved(text), PLANE, GRID, 0.3))


def test_a_stated_unit_beats_the_catalogues(saved):
    in_arcminutes = read_catalog(plane_mock(), unit="arcmin").coordinates
    assert_right(read_images(saved(glafic()), in_arcminutes, GRID, 0.3))
    assert own_coordinates(saved(glafic()), None) == (None, pytest.approx(1 / 60))


def test_lenstools_second_mode_adds_its_offset(saved):
    text = lenstool(places=ARCSECONDS - [20, -35], head="#REFERENCE 2 20 -35")
    assert_right(read_images(saved(text), PLANE, GRID, 0.3))


STYLES = {
    "1.2": lambda family, image: f"{family + 1}.{image + 1}",
    "1a": lambda family, image: f"{family + 1}{chr(97 + image)}",
    "A1": lambda family, image: f"{chr(65 + family)}{image + 1}",
    "1_1": lambda family, image: f"{family + 1}_{image + 1}",
    "4.3c": lambda family, image: f"4.{family + 1}{chr(97 + image)}",
    "one for all": lambda family, image: str(family + 1),
}
WRITERS = ["ascii.csv", "ascii.basic", "ascii.tab", "ascii.commented_header", "ascii.fixed_width"]
WRITERS += ["ascii.ecsv", "ascii.ipac", "fits", "votable", "parquet", "hdf5", "table", "pandas"]


@given(
    st.lists(st.integers(2, 12), min_size=2, max_size=4),
    st.permutations(["id", "ra", "dec", "z", "mag"]),
    st.integers(0, 2**32),
)
@pytest.mark.parametrize("style", STYLES)
@pytest.mark.slow
def test_any_format_order_and_style_gives_the_same_families(style, sizes, order, seed):
    rng = np.random.default_rng(seed)
    pairs = [(family, image) for family, size in enumerate(sizes) for image in range(size)]
    family, image = rng.permutation(pairs).T
    positions = rng.uniform(-2, 2, 2 * family.size).view(complex)
    ra, dec = on_the_sky(positions).T
    ids = [STYLES[style](*pair) for pair in zip(family, image, strict=True)]
    columns = {"id": ids, "ra": ra, "dec": dec, "z": 1.5 + family, "mag": 25 + rng.random(ra.size)}
    table = Table(columns)[order]

    writer = WRITERS[seed % len(WRITERS)]
    with tempfile.TemporaryDirectory() as folder:
        if writer == "table":
            source = table
        elif writer == "pandas":
            source = table.to_pandas()
        else:
            source = Path(folder, "list")
            table.write(
                str(source), format=writer, **{"path": "images"} if writer == "hdf5" else {}
            )
        listed = read_images(source, SKY, GRID, 0.3)
    same_family = listed.family[:, None] == listed.family
    assert np.array_equal(same_family, family[:, None] == family)
    assert listed.positions == pytest.approx(positions, abs=2e-4)
    assert listed.redshifts == pytest.approx(1.5 + family)


def test_ids_in_single_precision_and_a_choice_of_tables(saved):
    table = Table({"ID": np.array(IDS, "f4"), "RA": RA, "DEC": DEC, "Z": [2, 2, np.nan, np.nan]})
    assert list(read_images(table, SKY, GRID, 0.3).ids) == list(IDS)
    path = saved([fits.BinTableHDU(table[:2], name="OLD"), fits.BinTableHDU(table, name="NEW")])
    with pytest.raises(InputError, match="1 OLD, 2 NEW.*hdu="):
        read_images(path, SKY, GRID, 0.3)
    assert_right(read_images(path, SKY, GRID, 0.3, {"hdu": "new"}))


def test_the_user_settles_two_redshifts_and_is_told_the_columns(saved):
    path = saved(rows_under("id,ra,dec,z,z_model", IDS, RA, DEC, [3] * 4, (2, 2, 0, 0)))
    with pytest.raises(InputError, match="'z', 'z_model' are all possible.*--image-columns z="):
        read_images(path, SKY, GRID, 0.3)
    listed = read_images(path, SKY, GRID, 0.3, {"z": "z_model"})
    assert_right(listed)
    assert listed.columns == "id=id ra=ra dec=dec z=z_model"


def test_knots_of_one_system_are_not_merged_without_a_word(saved):
    ids = "1.1a", "1.1b", "1.2a", "1.2b"
    path = saved(rows_under("system,id,ra,dec,z", "1111", ids, RA, DEC, (2, 2, 0, 0)))
    with pytest.raises(InputError, match="different families.*family=system, or with family=id"):
        read_images(path, SKY, GRID, 0.3)
    assert_right(read_images(path, SKY, GRID, 0.3, {"family": "id"}))
    assert not read_images(path, SKY, GRID, 0.3, {"family": "system"}).family.any()


def test_errors_are_read_only_if_named_and_in_their_unit(saved):
    header = "id,ra,dec,z,sigma [mas]"
    path = saved(rows_under(header, IDS, RA, DEC, (2, 2, 0, 0), (100, 200, 300, 50)))
    assert read_images(path, SKY, GRID, 0.3).errors is None
    errors = read_images(path, SKY, GRID, 0.3, {"error": "sigma"}).errors
    assert errors == pytest.approx([0.1, 0.2, 0.3, 0.05])
    with pytest.raises(InputError, match="line 2: .*needs an error from"):
        read_images(path, SKY, GRID, 0.3, {"error": "ra"})


def test_a_lone_image_is_marked(saved):
    listed = read_images(saved(lenstool("3.1 1.1 1.2", z=(4, 2, 2))), SKY, GRID, 0.3)
    assert list(listed.lone) == [True, False, False]
    rest = listed.part(~listed.lone)
    assert list(rest.family) == [0, 0] and list(rest.family_redshifts) == [2]


MANY = on_the_sky(np.exp(0.5j * np.arange(11))).T
TEN = [f"1.{number}" for number in (*range(1, 10), 1)]
FAULTS = {
    "line 3: '1.2' has another redshift": lenstool(z=(2, 2.5, 0, 0)),
    r"line 4: .* not behind the lens.*--z-lens.*\(also line 5\)": lenstool(z=(2, 2, 0.2, 0.2)),
    "line 2: .* write 0": lenstool(z=(99, 99, 0, 0)),
    "line 4: .* outside the field": lenstool(places=DEGREES + [[0], [0], [1], [0]]),
    "line 5: '2.2' repeats the position of '2.1' on line 4": lenstool(places=DEGREES[[0, 1, 2, 2]]),
    "line 4: '2.1' repeats the position of '1.1' on line 2": lenstool(places=DEGREES[[0, 1, 0, 3]]),
    "line 5: '1.1' is repeated: give": lenstool("1.1 1.2 2.1 1.1"),
    "line 11: '1.1' .*1.10 was read as": rows_under("id,ra,dec,z", TEN, *MANY, [2] * 10),
    "took for a date": named(ids=("1-Jan", "2-Jan", "1-Feb", "2-Feb")),
    "nothing tells its families apart": lenstool("1 2 3 4"),
    "families apart: give ids": rows_under("ra,dec,z", *MANY, [0] * 11),
    "apart: give ids such as": rows_under(
        "id,ra,dec,z", [f"img{number}" for number in range(11)], *MANY, [0] * 11
    ),
    r"line 4: '2.1' has '\(2\)' in 'col7'": lenstool(z=(2, 2, "(2)", 0)),
    "line 6: '3.1' does not have 8 cells": lenstool() + "\n3.1 150 -30",
    "line 3: .*does not have 5 cells": rows_under(
        "id ra dec z z_err", IDS, RA, DEC, (2, "", 3, 3), [0.9] * 4, gap=" "
    ),
    "line 2: '1.1' has 'abc'": named().replace(str(RA[0]), "abc"),
    "change the header to #REFERENCE 0": lenstool(head="#REFERENCE 3 150 -30"),
    "line 2: .*#REFERENCE": lenstool(places=ARCSECONDS),
    "RA and Dec seem to be swapped": lenstool(places=DEGREES[:, ::-1]),
    "RA seems to be in hours": lenstool(places=DEGREES / [15, 1]),
    "no column for --image-columns z=": named("id,ra,dec,flux"),
    "no column for --image-columns ra=": rows_under("n,p,q,r,s,t,u", IDS, *[RA] * 6),
    "from a point that it does not name": glafic(),
    "line 4 should be glafic's": glafic("2 3 1.5 0"),
    "has no rows": "# nothing",
    "over 5000 rows": "1 2 3\n" * 5001,
    "line 3: .*'x.y'.* And line 4: .*not behind.* And line 5: .*over 20": named(
        z=(2, "x.y", 0.1, 99)
    ),
}


def test_many_unmarked_images_are_one_family_if_all_have_one_redshift(saved):
    listed = read_images(saved(rows_under("ra,dec,z", *MANY, [2] * 11)), SKY, GRID, 0.3)
    assert not listed.marked
    assert listed.family_redshifts.tolist() == [2]
    with pytest.raises(InputError, match="nothing tells its families apart"):
        read_images(saved(rows_under("ra,dec,z", *MANY, [2] * 6 + [3] * 5)), SKY, GRID, 0.3)


@pytest.mark.parametrize("message", FAULTS)
def test_a_bad_list_is_refused_with_its_line(message, saved):
    with pytest.raises(InputError, match=message):
        read_images(saved(FAULTS[message]), SKY, GRID, 0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"z_lens": None, "z_source": None}, "add --z-lens"),
        ({"method": "linear"}, "cannot use --images"),
        ({"sheet": "profile"}, "drop --sheet profile"),
        ({"images": None, "members": "m.cat"}, "go with --images"),
        ({"member_columns": "mag=r"}, "goes with --members"),
        ({"image_columns": ["colour=r"]}, "write ROLE=COLUMN"),
        ({"image_columns": {"ra": "a", "y": "b"}}, "not both"),
        ({"image_error": 30}, "from 0.005 to 10"),
        ({}, "cannot read absent.cat"),
    ],
)
def test_options_that_do_not_go_with_images(options, message):
    with pytest.raises(InputError, match=message):
        make_map(CLEAN, **{"images": "absent.cat", "z_lens": 0.3, "z_source": 1} | options)


@pytest.mark.parametrize(
    ("header", "columns", "given", "expected"),
    [
        ("z,z_err", [(2, 2.2, 3, ""), (0.3, 0.2, "", "")], {}, [(2.2, 3), (0.2, 0)]),
        ("zphot,e_zphot", [(2, "", 0, 0), (0.1, "", 1, 1)], {}, [(2, np.nan), (0.1, 0)]),
        ("z,width", [(2, 2, 3, 3), (0.1, 0.1, -1, -1)], {"z_error": "width"}, [(2, 3), (0.1, 0)]),
        (
            "z_spec,z_phot,z_err",
            [(2, "", "", ""), (2.1, 4, 3, 3), [0.2] * 4],
            {},
            [(2, 3), (0, 0.2)],
        ),
    ],
)
def test_errors_of_redshifts(header, columns, given, expected, saved):
    text = rows_under(f"id,ra,dec,{header}", IDS, RA, DEC, *columns)
    listed = read_images(saved(text), SKY, GRID, 0.3, given)
    assert listed.family_redshifts == pytest.approx(expected[0], nan_ok=True)
    assert listed.redshift_errors[listed.firsts] == pytest.approx(expected[1])
