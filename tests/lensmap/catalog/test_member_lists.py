"""Lists of member galaxies, and Lenstool's #REFERENCE line."""

import numpy as np
import pytest
from astropy.table import Table
from mock_catalogs import as_arclets, assert_same, changed, plane_mock
from mock_lists import ARCSECONDS, DEGREES, GRID, OFFSETS, PLANE, SKY, lenstool, rows_under

from lenscore import InputError, read_catalog
from lensmap.catalog.formats.lenstool import Reference, read_reference
from lensmap.catalog.lists.members import read_members

MAGNITUDES = [18, 19.5, 20, 21]
RA, DEC = DEGREES.T
ONES = [1] * 4


def members(magnitudes=MAGNITUDES, **keywords):
    return lenstool("1 2 3 4", magnitudes, **keywords)


def assert_right(found):
    assert found.positions == pytest.approx(OFFSETS, abs=2e-4)
    assert list(found.magnitudes) == MAGNITUDES


@pytest.mark.parametrize(
    "text",
    [
        members(),
        members(head="# ID RA DEC a b theta H160 lum"),
        rows_under(
            "id,ra,dec,z,mag,mag_err,logM", "0123", RA, DEC, ONES, MAGNITUDES, ONES, [11] * 4
        ),
        rows_under("F814W RAJ2000 DEJ2000", MAGNITUDES, RA, DEC, gap=" "),
        rows_under("", RA, DEC, MAGNITUDES),
        members().replace(" 25", " 0 2.5"),  # format 8 adds a half-light radius
    ],
    ids=range(6),
)
def test_every_form_gives_the_same_members(text, saved):
    assert_right(read_members([saved(text)], SKY, GRID))


def test_members_may_come_in_several_tables_that_overlap():
    table = Table({"ra": RA, "dec": DEC, "mag": MAGNITUDES})
    assert_right(read_members([table[:3], table[1:].to_pandas()], SKY, GRID))


def test_two_magnitudes_need_a_choice(saved):
    path = saved(rows_under("ra,dec,mag_r,mag_i", RA, DEC, [22] * 4, MAGNITUDES))
    with pytest.raises(InputError, match="'mag_r', 'mag_i'.*--member-columns mag="):
        read_members([path], SKY, GRID)
    assert_right(read_members([path], SKY, GRID, {"mag": "mag_i"}))


def test_members_outside_the_field_are_dropped(saved):
    text = members([18, 19, 20, 99], places=DEGREES + [[0], [0], [0], [1]])
    assert list(read_members([saved(text)], SKY, GRID).magnitudes) == [18, 19, 20]


def test_on_a_plane_each_list_keeps_its_own_origin(saved):
    ra, dec = anchor = SKY.tangent_point
    west = 12 / 3600 / np.cos(np.radians(dec))
    head = f"#REFERENCE 3 {ra - west} {dec + 18 / 3600}"
    for text in members(places=ARCSECONDS - [12, 18], head=head), members():
        assert_right(read_members([saved(text)], PLANE, GRID, anchor=anchor))


HALOES = rows_under(
    "", [81] * 4, RA, DEC, ["0.2 35 0.15"] * 4, [30, 25, 20, 28], ["180 0.3"] * 4, gap=" "
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (members([18, 19, 99, 20]), "line 4: .*no likely magnitude"),
        (members([99, 99, 99, 20]), r"line 2: .*no likely magnitude.*\(also line 3, line 4\)"),
        (members([18, 19, "nan", 20]), "line 4: .*no likely magnitude"),
        (members([11.2, 10.4, 9.8, 10.9]), "logarithm of a mass.*format 5"),
        (HALOES, "formats 2 and 4"),
        (members(places=DEGREES[:, ::-1]), "as do most: its RA and Dec seem to be swapped"),
    ],
    ids=range(6),
)
def test_what_is_no_magnitude_is_refused(text, message, saved):
    with pytest.raises(InputError, match=message):
        read_members([saved(text)], SKY, GRID)


@pytest.mark.parametrize(
    "line",
    [
        "#REFERENCE 3 150.5 -30.25 centre of the BCG, from 2 images",
        "#REFERENCE 3 150.5, -30.25",
        "#REFERENCE 3,150.5,-30.25,,,,",
        "#REFERENCE 3 150,5 -30,25",
        "#REFERENCE: 3 1.505e2 -3.025E+01",
        "#REFERENCE 3 (J2000) RA=150.5 DEC=−30.25",
        "##REFERENCE 3 150.5 -30.25",
        "#REFERENCE 1 10:02:00 -30:15:00.0 # a remark",
        "# Reference 3 12 13\n#REFERENCE 3 150.5 -30.25\n#REFERENCE 3 150.50 -30.250",
    ],
)
def test_a_reference_line_is_heeded_in_any_spelling(line):
    assert read_reference(line, rows_are_degrees=False).origin == pytest.approx((150.5, -30.25))


@pytest.mark.parametrize("line", ["#REFERENCE Smith 2019", "#Reference 2019ApJ", "#REFERENCES: 3"])
def test_a_citation_is_no_reference_line(line):
    assert read_reference(line, rows_are_degrees=False) == Reference()


@pytest.mark.parametrize(
    "rest",
    ["3", "3 150.5", "3 abc 20", "7 1 2", "3 20 150", "1 150.5 20", "1 10:75:00 20:00:00"]
    + ["3 10:02:00 -30:15:00", "1 10 02 00 -30 15 00"],
)
def test_a_bad_reference_line_gets_a_message(rest):
    with pytest.raises(InputError, match="cannot use its line.*#REFERENCE 3 RA DEC"):
        read_reference(f"#REFERENCE {rest}", rows_are_degrees=False)


def test_shapes_in_the_second_mode_gain_its_offset(saved):
    table = changed(plane_mock(), weight=None)
    pixels = changed(table, x=30 * table["x"] - 40, y=30 * table["y"] + 7)
    assert_same(read_catalog(saved(as_arclets(pixels, "2 40 -7")), unit="2arcsec"), table)
