"""Lists of multiple images and members, as they are written and as they go wrong."""

import gzip

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from mock_catalogs import CLEAN, plane_mock

from lenscore import InputError, make_map, read_catalog
from lenscore.physics import Grid
from lensmap.catalog.image_lists import read_images, read_members

SKY, GRID = read_catalog(CLEAN), Grid(41, 41, 0.25)
OFFSETS = np.array([0.5 - 0.2j, -0.3 + 0.4j, 0.1 + 0.7j, -0.6 - 0.1j])
WEST, NORTH = -OFFSETS.real / 60, OFFSETS.imag / 60
PLACES = SkyCoord(*SKY.tangent_point, unit="deg").spherical_offsets_by(
    *(each * SkyCoord(1, 1, unit="deg").ra for each in (WEST, NORTH))
)
DEGREES, ARCSECONDS = np.c_[PLACES.ra.deg, PLACES.dec.deg], 60 * OFFSETS.view(float).reshape(4, 2)


def lenstool(ids="1.1 1.2 2.1 2.2", z=(2, 2, 0, 0), places=DEGREES, head="#REFERENCE 0", gap=" "):
    rows = zip(ids.split(), places, z, strict=False)
    return "\n".join([head, *(gap.join(map(str, [i, *p, 1, 1, 0, v, 25])) for i, p, v in rows)])


def plain(places, gap=" "):
    rows = [gap.join(map(str, [*place, z])) for place, z in zip(places, (2, 2, 0, 0), strict=True)]
    return "# x y z\n\n{}\n# a remark\n{}\n  \n\n{}\n{} # another\n\n".format(*rows)


@pytest.mark.parametrize(
    "text",
    [
        lenstool(),
        lenstool("1a 1b 10a 10b", head="", gap=" \t"),
        lenstool("2.1a 2.1b 2.2a 2.2b").replace("\n", "\r\n\r\n# 9.1 1 2 3\r\n"),
        lenstool("1.1 1.10 A1.1 A1.2", z=(0, 2, 0, 0)).encode("utf-16"),
        lenstool(places=ARCSECONDS, head="# reference 3 {} {}".format(*SKY.tangent_point)),
        gzip.compress(plain(DEGREES).encode()),
        "ra,dec,z\n" + plain(DEGREES, ","),
    ],
    ids=range(7),
)
def test_every_form_gives_the_same_images(text, saved):
    listed, family, z = read_images(saved(text), SKY, GRID, 0.3)
    assert listed.positions == pytest.approx(OFFSETS, abs=2e-4)
    assert list(family) == [0, 0, 1, 1] and z == pytest.approx([2, np.nan], nan_ok=True)


def test_on_a_plane_the_list_has_the_catalogues_unit(saved):
    table = plane_mock()
    table["x"], table["y"] = 60 * table["x"], 60 * table["y"]
    listed = read_images(saved(plain(ARCSECONDS)), read_catalog(table, unit="arcsec"), GRID, 0.3)[0]
    assert listed.positions == pytest.approx(OFFSETS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lenstool("1.1 1.2 2.1"), "line 4: '2.1' is alone.*counter-image"),
        (lenstool(z=(2, 2.5, 0, 0)), "line 3: '1.2' has another redshift"),
        (lenstool(z=(2, 2, 0.2, 0.2)), "line 4: .* not behind the lens.*--z-lens"),
        (lenstool(z=(99, 99, 0, 0)), "line 2: .* write 0"),
        (lenstool(places=DEGREES + [[0], [0], [1], [0]]), "line 4: .* outside the field"),
        (lenstool(places=DEGREES[[0, 1, 2, 2]]), "line 5: .* repeats a position"),
        (lenstool("1.1 1.2 2.1 1.1"), "line 5: '1.1' is repeated"),
        (lenstool("1 2 3 4"), "line 2: '1' names no family"),
        (lenstool(z=(2, 2, "?", 0)), "line 4: write every row"),
        (lenstool() + "\n3.1 150 -30", "line 6: write every row"),
        (lenstool(head="#REFERENCE 3 150 -30"), "change the header to #REFERENCE 0"),
        (lenstool(places=ARCSECONDS), "line 2: .*#REFERENCE"),
        (plain(DEGREES).replace(".", ","), "line 3: write every row"),
        ("# nothing", "has 0 rows"),
        ("1 2 3\n" * 5001, "from 1 to 5000"),
    ],
    ids=range(15),
)
def test_a_bad_list_is_refused_with_its_line(text, message, saved):
    with pytest.raises(InputError, match=message):
        read_images(saved(text), SKY, GRID, 0.3)


def test_members_outside_the_field_are_dropped_and_odd_magnitudes_refused(saved):
    text = lenstool("1 2 3 4", (18, 19, 20, 21), DEGREES + [[0], [0], [0], [1]])
    assert list(read_members(saved(text), SKY, GRID)[1]) == [18, 19, 20]
    with pytest.raises(InputError, match="line 4: .*magnitude"):
        read_members(saved(lenstool(z=(18, 19, 99, 20))), SKY, GRID)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"z_lens": None, "z_source": None}, "add --z-lens"),
        ({"method": "linear"}, "cannot use --images"),
        ({"sheet": "profile"}, "drop --sheet profile"),
        ({"images": None, "members": "m.cat"}, "go with --images"),
        ({}, "cannot read absent.cat"),
    ],
)
def test_options_that_do_not_go_with_images(options, message):
    with pytest.raises(InputError, match=message):
        make_map(SKY, **{"images": "absent.cat", "z_lens": 0.3, "z_source": 1} | options)
