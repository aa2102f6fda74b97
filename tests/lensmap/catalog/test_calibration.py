"""Shapes as surveys publish them, and slips that would give a wrong map without a word."""

import numpy as np
import pytest
from mock_catalogs import CLEAN, QUICK, as_text, assert_same, changed

from lenscore import DataWarning, InputError, make_map, read_catalog, read_map

RNG = np.random.default_rng(0)
G1, G2, WEIGHT = (np.array(CLEAN[name]) for name in ("g1", "g2", "weight"))
C1, C2 = RNG.normal(0.02, 0.01, (2, 400))
M, R11, R22, RMS = RNG.normal([-0.2, 0.7, 0.6, 0.4], [0.1, 1, 1, 0.05], (400, 4)).T + 0.05 * (
    WEIGHT - 1
)
GAIN, ZERO = 1 + np.average(M, weights=WEIGHT), {"g1": None, "g2": None}
TWICE = 2 * (1 - np.average(RMS**2, weights=WEIGHT))
BIASED = {
    "lensfit": (
        changed(g1=GAIN * G1 + C1, g2=GAIN * G2 + C2, m=M, c1=C1, c2=C2),
        {"bias_m": "m", "bias_c": ("c1", "c2")},
    ),
    "numbers": (
        changed(g1=0.8 * G1 - 0.01, g2=0.8 * G2),
        {"bias_m": "-0.2", "bias_c": (-0.01, "0")},
    ),
    "metacalibration": (
        changed(
            e_1=np.average(R11, weights=WEIGHT) * G1,
            e_2=np.average(R22, weights=WEIGHT) * G2,
            R11=R11,
            R22=R22,
            **ZERO,
        ),
        {"response": ("R11", "R22")},
    ),
    "HSC": (
        changed(
            e1=TWICE * (GAIN * G1 + C1),
            e2=TWICE * (C2 - GAIN * G2),
            m=M,
            c1=C1,
            c2=C2,
            rms=RMS,
            **ZERO,
        ),
        {"e_rms": "rms", "bias_m": "m", "bias_c": ("c1", "c2"), "flip_e2": True},
    ),
    "ellipses": (
        changed(
            A=1 + np.hypot(G1, G2),
            B=1 - np.hypot(G1, G2),
            T=np.degrees(np.arctan2(G2, G1)) / 2,
            **ZERO,
        ),
        {"ellipse": ("A", "B", "T")},
    ),
}


@pytest.mark.parametrize("kind", BIASED)
def test_calibration_restores_the_clean_shapes(kind, saved):
    table, options = BIASED[kind]
    assert_same(read_catalog(saved(as_text(table)), **options))


@pytest.mark.slow
def test_masses_are_right_with_the_flag_and_the_header_says_so(tmp_path):
    table, options = BIASED["numbers"]
    given = QUICK | {"z_lens": 0.3, "z_source": 1, "radii": [1.5]}
    catalogs = CLEAN, read_catalog(table, cone=(150, -30, 9), **options), table
    clean, mended, raw = (make_map(each, **given) for each in catalogs)
    assert mended.apertures["mass"][0] == pytest.approx(clean.apertures["mass"][0], rel=1e-3)
    assert raw.apertures["mass"][0] < 0.95 * clean.apertures["mass"][0]
    mended.write(tmp_path / "map.fits")
    info = read_map(tmp_path / "map.fits").info
    assert (info["calibration"], info["cone"]) == ("c1 = -0.01, c2 = 0, 1+m = 0.8", "150 -30 9")


def test_means_are_over_the_rows_that_are_kept():
    z, mag = np.resize([0.1, 1, 1], 400), np.resize([24, 24, 24, 30], 400)
    table = changed(z=z, mag=mag, m=np.where((z < 0.3) | (mag > 25), 0.5, -0.2))
    result = make_map(read_catalog(table, bias_m="m", keep="mag<25"), z_lens=0.3, **QUICK)
    assert result.info["calibration"] == "1+m = 0.8"


def test_chi_may_reach_two():
    table = changed(g1=np.append([1.99, 2.1], G1[2:]), g2=np.append([0, 0], G2[2:]))
    assert read_catalog(table, e_rms=0.4).left_out["with impossible shapes"] == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bias_m": -1}, "1\\+m = 0, outside"),
        ({"bias_m": "mm"}, "no column 'mm' for --bias-m"),
        ({"response": "R11"}, "needs 2 values"),
        ({"e_rms": 0.4, "shape": "epsilon"}, "is for χ"),
        ({"cone": (10, -30, 5)}, "none of its 400 rows"),
        ({"format": "excel"}, "--format must be one of"),
        ({"unit": "0.2arcsec"}, "a unit for x and y"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        read_catalog(CLEAN, **options)


def test_radians_and_arcseconds_are_noticed():
    table = changed(ra=np.radians(CLEAN["ra"]), dec=np.radians(CLEAN["dec"]))
    assert_same(read_catalog(table, unit="rad"))
    for options, message in ({"ra_unit": "rad"}, "Dec has no unit.*--unit rad"), ({}, "--unit rad"):
        with pytest.raises(InputError, match=message):
            read_catalog(table, **options)
    with pytest.warns(DataWarning, match="for x and y"):
        read_catalog(CLEAN, unit="arcmin")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "second", "flips", "advice"),
    [
        (G2, G1, {}, "no flips"),
        (-G2, G1, {}, "--flip-e2"),
        (G2, -G1, {}, "--flip-e1"),
        (G2, G1, {"flip_e1": True}, "no flips"),
    ],
)
def test_exchanged_or_turned_shapes_draw_their_remedy(first, second, flips, advice):
    with pytest.warns(DataWarning, match=f"swap the columns of --e1 and --e2, and give {advice}$"):
        make_map(read_catalog(changed(g1=first, g2=second), **flips), **QUICK)


def plane(distribution):
    return make_map(CLEAN, z_lens=0.3, redshift_distribution=distribution, **QUICK).info["z_source"]


@pytest.mark.slow
def test_a_sample_of_redshifts_is_not_taken_for_a_density(saved):
    z = RNG.gamma(4, 0.3, 200).round(3)
    index = ",z\n" + "".join(f"{n},{value}\n" for n, value in enumerate(np.sort(z)))
    twice = np.resize([2, 0], 200)
    assert plane(z) == plane(saved(index)) == plane({"z": z, "weight": np.ones(200)})
    assert plane({"z": z, "w": twice}) == pytest.approx(plane(z[::2]))
    with pytest.raises(InputError, match="'mag' in .* could be read in ways that"):
        plane({"z": z, "mag": z + 24})
