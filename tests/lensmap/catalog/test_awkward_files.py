"""One catalogue as several programs saved it. The files are not part of the repository."""

import pytest
from mock_catalogs import QUICK, assert_same

from lenscore import DataWarning, InputError, make_map, read_catalog

SAME = dict.fromkeys(["ascii_table_with_null.fits", "r_write_table.csv", "ipac.tbl"], {})
SAME |= dict.fromkeys(["quoted_line_break.csv", "numbered_comments.txt"], {})
SAME |= dict.fromkeys(["reference_in_comment.txt", "units_in_comment_header.txt"], {})
SAME |= {
    "arclets_spaced_reference.cat": {},
    "arclets_no_reference.cat": {"format": "lenstool"},
    "sextractor_ellipses.cat": {"ellipse": ["A_IMAGE", "B_IMAGE", "THETA_IMAGE"]},
    "radians.csv": {"unit": "rad"},
}


@pytest.fixture
def folder(data):
    if not (data.parent / "awkward").is_dir():
        pytest.skip("the folder 'awkward' is not beside the public data")
    return data.parent / "awkward"


@pytest.mark.parametrize("name", SAME)
def test_the_same_galaxies(name, folder):
    assert_same(read_catalog(folder / name, **SAME[name]), folder / "clean.csv", 1e-5)


def test_the_slips(folder):
    clean = folder / "clean.csv"
    for kind in "", "_with_index", "_with_weights":
        sample = folder / f"redshift_sample{kind}.csv"
        info = make_map(clean, z_lens=0.3, redshift_distribution=sample, **QUICK).info
        assert info["z_source"] == pytest.approx(1.12, abs=0.005)
    assert len(read_catalog(folder / "float32_column.fits", keep="z>0.3")) == 200
    with pytest.warns(DataWarning, match="swap the columns"):
        make_map(read_catalog(clean, e1="g2", e2="g1", shape="epsilon"), **QUICK)
    with pytest.raises(InputError, match="Dec has no unit.*--unit rad"):
        read_catalog(folder / "radians.csv", ra_unit="rad")
