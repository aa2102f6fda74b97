"""Ordinary files that are easy to read wrongly: flags, pairs of columns, angles and n(z)."""

import bz2
import gzip
import lzma
import re
import shlex
from contextlib import chdir

import numpy as np
import pyarrow as pa
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from helpers import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st
from mock_catalogs import CLEAN, QUICK, as_text, assert_same, changed, sky_mock
from pyarrow import parquet

from lenscore import InputError, make_map, read_catalog, read_map
from lenscore import __main__ as cli
from lenscore.support.options import keywords_for
from lensmap.catalog.formats import files
from lensmap.catalog.redshifts.distribution import read_distribution

SMALL, SHAPE = CLEAN[:120], np.array(CLEAN["g1"] + 1j * CLEAN["g2"])
TYPES = ["bool", "f4", "f8", *(kind + size for kind in "iu" for size in "1248")]
FORMS = "fits", "votable", "hdf5", "parquet", "ascii.ecsv", "ascii.ipac", "ascii.csv", "ascii.basic"
#: The types that a format, or astropy's code for it, does not have.
LACKING = {"votable": ("i1", "u2", "u4", "u8"), "fits": ("i1",), "ascii.ipac": ("u8",)}
PACKERS = {"none": bytes, "gz": gzip.compress, "xz": lzma.compress, "bz2": bz2.compress}


def write(table, form, path):
    if form == "parquet":
        native = {c.name: np.array(c, c.dtype.newbyteorder("=")) for c in table.itercols()}
        arrays = {n: pa.array(c, mask=np.ma.getmaskarray(table[n])) for n, c in native.items()}
        parquet.write_table(pa.table(arrays), path)
    else:
        more = {"path": "galaxies", "serialize_meta": True} if form == "hdf5" else {}
        table.write(path, format=form, overwrite=True, **more)


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=3)
@given(st.sampled_from("<>"), st.sampled_from(list(PACKERS)), st.booleans(), st.booleans())
def test_a_cut_keeps_the_same_rows_in_every_file(
    form, kind, tmp_path_factory, order, packer, top, gaps
):
    if kind in LACKING.get(form, ()):
        kind = "i8"
    if kind[0] in "iu":  # neighbours at the end of the range, which a float cannot tell apart
        limits = np.iinfo(kind)
        wanted = limits.max - 2 if top else limits.min + 2
        pair = [wanted, wanted + 1]
    else:
        pair = [True, False] if kind == "bool" else [0.3, 0.30001]
    if kind == "f4" and form in ("ascii.csv", "ascii.basic"):
        pair = [0.375, 0.5]  # plain text has no types, and 0.3 is written as 0.30000001192…
    chosen, absent = np.arange(120) % 3 > 0, (np.arange(120) % 20 == 1) & gaps
    flags = np.array([pair[not each] for each in chosen], np.dtype(kind).newbyteorder(order))
    if gaps and form == "fits" and (kind[0] == "u" or kind == "bool"):
        absent[:] = False  # astropy does not write those nulls as the standard has them
    null = 7 if kind[0] in "iu" else None
    column = MaskedColumn(flags, mask=absent, fill_value=null) if absent.any() else flags
    write(changed(SMALL, flags=column), form, path := tmp_path_factory.mktemp("cut") / "table")
    path.write_bytes(PACKERS[packer](path.read_bytes()))
    for cut in f"flags=={pair[0] * 1}", f"flags!={pair[1] * 1}":
        assert_same(read_catalog(path, keep=cut), SMALL[chosen & ~absent])


@pytest.mark.parametrize("gap", ["", "nan", "NaN", "N/A", "None"])
@pytest.mark.parametrize("base", [2**62, 2**63 + 5, -(2**62)])
def test_long_integers_in_text_stay_exact_beside_gaps(base, gap, saved):
    cells = [gap, *(str(base + n) for n in range(1, 120))]
    path = saved(as_text(changed(SMALL, id=cells)))
    assert_same(read_catalog(path, keep=f"id<{base + 70}"), SMALL[1:70])
    assert_same(read_catalog(path, keep=f"id>{base + 9}.5"), SMALL[10:] if base > 0 else SMALL[9:])


@pytest.mark.parametrize("words", ["True False NA", "T F null", "yes no ?", "TRUE FALSE --"])
def test_truth_in_words(words, saved):
    yes, no, gap = words.split()
    path = saved(as_text(changed(SMALL, use=[gap] * 5 + [yes] * 55 + [no] * 60)))
    assert_same(read_catalog(path, keep="use==True"), SMALL[5:60])
    assert_same(read_catalog(path, keep="use!=1"), SMALL[60:])


def test_a_fits_bit_and_a_long_integer_in_an_ascii_table(saved):
    usual = [fits.Column(c.name, "D", array=c) for c in SMALL.itercols()]
    bit = fits.Column("use", "1X", array=np.arange(120)[:, None] < 70)
    assert_same(
        read_catalog(saved([fits.BinTableHDU.from_columns([*usual, bit])]), keep="use==1"),
        SMALL[:70],
    )
    usual = [fits.Column(c.name, "D25.17", array=c) for c in SMALL.itercols()]
    ids = fits.Column("id", "I20", array=2**62 + np.arange(120))
    path = saved([fits.TableHDU.from_columns([*usual, ids])])
    assert_same(read_catalog(path, keep=f"id<{2**62 + 70}"), SMALL[:70])


@pytest.mark.parametrize(
    ("first", "second", "named"),
    [
        ("e1_corr", "e2_corr", "e1"),
        ("e1_corr", "e2_corr", "e2"),
        ("e1_F814W", "e2_F814W", "e1"),
        ("ra_new", "dec_new", "ra"),
        ("RA_new", "DEC_new", "dec"),
        ("ALPHA_J2000", "DELTA_J2000", "ra"),
    ],
)
def test_one_of_a_pair_brings_its_twin(first, second, named, saved):
    old = ("g1", "g2") if named[0] == "e" else ("ra", "dec")
    right = {first: CLEAN[old[0]], second: CLEAN[old[1]]}
    table = changed(**right, **{name: CLEAN[name][::-1] for name in old}, e1_F824W=CLEAN["weight"])
    given = {named: first if named in ("e1", "ra") else second, "shape": "epsilon"}
    assert_same(catalog := read_catalog(saved(as_text(table)), **given))
    assert f"{first} {second}" in make_map(catalog, **QUICK).summary()


@pytest.mark.parametrize(
    ("names", "given", "flag"),
    [
        ("ra dec shear_F814W shear_F824W", {"e1": "shear_F814W"}, "--e2"),
        ("ra dec e1_corr chi2", {"e1": "e1_corr"}, "--e2"),
        ("ra dec g1 chi2", {}, "--e2"),
        ("ra dec g1 other", {"e2": "other"}, "--e1"),
        ("ra_old dec g1 g2", {"ra": "ra_old"}, "--dec"),
    ],
)
def test_an_uncertain_twin_is_asked_for(names, given, flag):
    with pytest.raises(InputError, match=f"no column for {flag}"):
        read_catalog(
            Table([np.array(c) for c in CLEAN.itercols()][:4], names=names.split()),
            shape="epsilon",
            **given,
        )


def ellipses(name, angle):
    return changed(g1=None, g2=None, A=1 + abs(SHAPE), B=1 - abs(SHAPE), **{name: angle})


@pytest.mark.parametrize(
    ("name", "at_20", "sense", "origin"),
    [
        ("THETA_IMAGE", 20, 1, None),
        ("THETAWIN_WORLD", -20, -1, None),
        ("THETA_SKY", -70, 1, None),
        ("theta_j2000", -70, 1, None),
        ("PA", -70, 1, "north"),
        ("THETA_WORLD", 20, 1, "west"),
        ("angle", 20, 1, None),
    ],
)
def test_each_convention_of_an_angle(name, at_20, sense, origin):
    """``at_20`` is what SExtractor 2.25 wrote for an ellipse at 20°, north up and east left."""
    table = ellipses(name, at_20 + sense * (np.degrees(np.angle(SHAPE)) / 2 - 20))
    assert_same(read_catalog(table, ellipse=("A", "B", name), angle_from=origin))


def test_a_position_angle_needs_its_convention():
    with pytest.raises(InputError, match="--angle-from north"):
        read_catalog(ellipses("pos_ang", CLEAN["weight"]), ellipse=("A", "B", "pos_ang"))


SAMPLE, EDGES = np.random.default_rng(0).gamma(3, 0.35, 20_000), np.geomspace(0.02, 6, 40)
COUNTS, MIDDLE = np.histogram(SAMPLE, EDGES)[0], (EDGES[1:] + EDGES[:-1]) / 2
DENSITY, BINS = COUNTS / np.diff(EDGES) / COUNTS.sum(), {"z_min": EDGES[:-1], "z_max": EDGES[1:]}


@pytest.mark.parametrize(
    "table",
    [
        {"z": MIDDLE, "counts": COUNTS},
        {"z": MIDDLE, "N_gal": COUNTS},
        {"z": MIDDLE, "n": DENSITY},
        {"z": MIDDLE, "dndz": 7 * DENSITY},
        BINS | {"n": COUNTS},
        BINS | {"z_mid": MIDDLE, "value": DENSITY},
        BINS | {"value": COUNTS / COUNTS.sum()},
    ],
)
def test_counts_and_densities_in_unequal_bins(table):
    z, share = read_distribution(table)
    assert z @ share == pytest.approx(SAMPLE.mean(), rel=0.01)


@pytest.mark.parametrize("name", ["n", "value"])
def test_an_unclear_histogram_is_asked_about_only_if_it_matters(name):
    with pytest.raises(InputError, match="'counts'.*'density'"):
        read_distribution({"z": MIDDLE, name: COUNTS})
    z, share = read_distribution({"z": [0.5, 1, 1.5], name: [1, 4, 3]})
    assert z @ share == pytest.approx(9 / 8)


@pytest.mark.parametrize("line", ["# ttype{} = {}", "#TTYPE{}= '{}' / a comment"])
def test_names_in_ttype_lines(line, saved):
    header = "\n".join(line.format(*each) for each in enumerate(CLEAN.colnames, 1))
    rows = as_text(CLEAN, " ").partition("\n")[2]
    assert_same(read_catalog(saved(f"# fiat 1.0\n{header}\n{rows}")))


def test_one_row_of_arrays(saved):
    cells = {name: [np.array(CLEAN[name])] for name in CLEAN.colnames}
    assert_same(read_catalog(saved([fits.table_to_hdu(Table(cells | {"title": ["A1"]}))])))


def test_a_folder_of_parquet_parts(tmp_path):
    (tmp_path / "_SUCCESS").touch()
    with pytest.raises(InputError, match="no .parquet parts"):
        read_catalog(tmp_path)
    ids = MaskedColumn(2**62 + np.arange(400), mask=np.arange(400) == 399)
    for part, rows in ("a", slice(150)), ("b", slice(150, None)):
        (tmp_path / part).mkdir()
        write(changed(id=ids)[rows], "parquet", tmp_path / part / "part.parquet")
    assert_same(read_catalog(tmp_path, keep=f"id>{2**62}"), CLEAN[1:-1])
    write(changed(weight=None), "parquet", tmp_path / "c.parquet")
    with pytest.raises(InputError, match="c.parquet lacks the column 'weight'"):
        read_catalog(tmp_path)


def test_hdf5_with_a_user_block_and_from_pandas(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(path := tmp_path / "shapes", "w", userblock_size=2**17) as file:
        file["galaxies"] = CLEAN.as_array()
    assert_same(read_catalog(path))
    with h5py.File(path, "w") as file:
        file.update({"df/axis0": [b"ra"], "df/block0_values": np.ones((400, 1))})
        file["df"].attrs["pandas_type"] = "frame"
    with pytest.raises(InputError, match="pandas.*to_parquet"):
        read_catalog(path)


def test_a_tile_compressed_table_is_named(saved):
    hdu = fits.table_to_hdu(CLEAN)
    hdu.header["ZTABLE"] = True
    with pytest.raises(InputError, match="tile-compressed.*funpack"):
        read_catalog(saved([hdu]))


@pytest.mark.parametrize("packer", ["xz", "bz2"])
def test_packed_files_that_are_damaged_or_too_large(packer, saved, monkeypatch):
    whole = PACKERS[packer](as_text(CLEAN).encode())
    for broken in whole[:-40], whole[:99] + bytes(50) + whole[149:]:
        with pytest.raises(InputError, match="damaged or cut short"):
            read_catalog(saved(broken))
    monkeypatch.setattr(files, "MOST_BYTES", 2**24)
    with pytest.raises(InputError, match="over the limit of"):
        read_catalog(saved(PACKERS[packer](bytes(2**23)) * 1000))


def test_a_file_that_was_packed_twice(saved):
    twice = gzip.compress(lzma.compress(as_text(CLEAN).encode()))
    assert_same(read_catalog(saved(twice)))


def test_exponents_and_sexagesimal_angles_on_the_command_line(saved, tmp_path):
    path, out = saved(as_text(changed(g1=CLEAN["g1"] - 0.02))), tmp_path / "map.fits"
    flags = "--bias-c -2e-2 0 --cone 10:00:00 -30:00:00 3 --centre 9h59m53.1s -30:00:45"
    assert not cli.main(f"map {path} --out {out} --method linear --realisations 0 {flags}".split())
    wanted = make_map(CLEAN, cone=(150, -30, 3), centre=(149.97125, -30.0125), **QUICK)
    assert read_map(out).info["centre_x"] == pytest.approx(149.97125, abs=1e-6)
    assert read_map(out).kappa == pytest.approx(wanted.kappa, abs=1e-4, nan_ok=True)
    with pytest.raises(InputError, match="--centre cannot take '25:61'"):
        make_map(CLEAN, centre=("25:61", 0))


@pytest.mark.parametrize("name", ["ra", "g2", "weight", "z", "mag"])
def test_an_empty_column_is_named(name, saved):
    table = changed(z=np.ones(400), mag=np.ones(400))
    with pytest.raises(InputError, match=f"column '{name}' has no value"):
        read_catalog(
            saved(as_text(changed(table, **{name: [""] * 400}))), redshift="z", keep="mag>0"
        )


RECIPES = (ROOT / "book/guide/surveys.md").read_text("utf-8")


def read_as_the_guide_does(name, table, folder):
    """The catalogue that the guide's command on the file ``name`` would map."""
    (command,) = re.findall(rf"lenscore (map {name}.*?)```", RECIPES, re.S)
    words = shlex.split(command.replace("\\\n", " ").replace("${p}", "i_hsmshaperegauss"))
    table.write(folder / words[1])
    given = vars(cli.parser().parse_args(words))
    return read_catalog(folder / words[1], **keywords_for(read_catalog, given))


def with_rejects(columns):
    """Each row, followed by one with another's values."""
    return {name: np.ravel([values, values[::-1]], "F") for name, values in columns.items()}


def test_the_kids_recipe(tmp_path):
    true = sky_mock(135, 1)
    places = {"ALPHA_J2000": true["ra"], "DELTA_J2000": true["dec"]}
    places |= {"RAJ2000": true["ra"][::-1], "DECJ2000": true["dec"][::-1]}
    shapes = {"e1": 0.985 * true["g1"], "e2": 0.985 * true["g2"], "weight": true["weight"]}
    table = Table(with_rejects(places | shapes) | {"Z_B": np.tile(np.float32([0.7, 0.5]), 400)})
    assert_same(read_as_the_guide_does("KiDS", table, tmp_path), true)


def test_the_hsc_recipe(tmp_path):
    true, ones = sky_mock(135, 0), np.ones(400)
    e1, e2 = (2 * 0.84 * (0.9 * g + c) for g, c in [(true["g1"], 0.01), (-true["g2"], -0.02)])
    derived = {"weight": true["weight"], "rms_e": 0.4 * ones, "shear_bias_m": -0.1 * ones}
    derived |= {"shear_bias_c1": 0.01 * ones, "shear_bias_c2": -0.02 * ones}
    own = {"e1": e1, "e2": e2} | {f"derived_{name}": values for name, values in derived.items()}
    table = {f"i_hsmshaperegauss_{name}": values for name, values in own.items()}
    table = Table(with_rejects(table | {"i_ra": true["ra"], "i_dec": true["dec"]}))
    table["b_mode_mask"] = np.tile([1, 0, 1, 1], 200)
    table["hsc_y3_zbin"] = np.tile([3, 3, 2, 0], 200)
    assert_same(read_as_the_guide_does("GAMA", table, tmp_path), true)


def test_the_euclid_recipe(tmp_path):
    true = sky_mock(60, -48)
    names = "SHE_RA", "SHE_DEC", "SHE_E1_CORRECTED", "SHE_E2_CORRECTED", "SHE_WEIGHT"
    assert_same(read_as_the_guide_does("euclid", Table(true, names=names), tmp_path), true)


def test_the_rubin_recipe(tmp_path):
    pytest.importorskip("pyarrow")
    true = sky_mock(38, 7)
    shapes = {"gauss_g1": 0.8 * true["g1"], "gauss_g2": 0.8 * true["g2"]}
    table = Table(with_rejects({name: true[name] for name in ("ra", "dec", "weight")} | shapes))
    for step, (name, good, bad) in enumerate(
        [
            ("metaStep", "ns", "1p"),
            ("is_primary", True, False),
            ("gauss_flags", 0, 2),
            ("gauss_shape_flags", 0, 1),
        ]
    ):
        table[name] = np.where(np.arange(800) % 8 == 2 * step + 1, bad, good)
    assert_same(read_as_the_guide_does("rubin", table, tmp_path), true)


def test_the_des_recipe(tmp_path):
    h5py, true = pytest.importorskip("h5py"), sky_mock(40, -30)
    shapes = {name: true[name] for name in ("ra", "dec", "weight")}
    for n, response in (1, 0.6), (2, 0.63):
        shapes[f"e_{n}"] = true[f"g{n}"] * (response + 0.0145) * (1 - 0.0369)
        shapes[f"R{n}{n}"] = np.full(400, response)
    with chdir(tmp_path):
        with h5py.File("DESY3_metacal_v03-004.h5", "w") as file:
            file.update({f"catalog/unsheared/{k}": v for k, v in with_rejects(shapes).items()})
        with h5py.File("DESY3_indexcat.h5", "w") as file:
            file["index/select_bin4"] = np.arange(0, 800, 2)
        exec(re.search(r"```python\n(.*?)```", RECIPES, re.S)[1], found := {})
    assert_same(found["catalog"], true)
