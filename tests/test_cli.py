import gzip
import io
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from astropy.io import fits
from mock_catalogs import QUICK, as_text, plane_mock, sky_mock

from lenscore import make_map, read_catalog, read_map
from lenscore.__main__ import main
from lensmap.catalog.formats.files import MOST_BYTES, MOST_ROWS

FAST = ["--method", "linear", "--realisations", "0"]
CSV = as_text(sky_mock()).encode()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Work in a folder with an awkward name, which holds shapes.csv."""
    (folder := tmp_path / "mes données (2)").mkdir()
    (folder / "shapes.csv").write_bytes(CSV)
    monkeypatch.chdir(folder)
    handler = signal.getsignal(signal.SIGTERM)
    yield folder
    signal.signal(signal.SIGTERM, handler)


def run(*flags, catalog="shapes.csv", out="map.fits"):
    return main(["map", str(catalog), "--out", str(out), *FAST, *flags])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def assert_refused(status, capsys, message):
    out, err = capsys.readouterr()
    assert (status, out, err.count("\n")) == (2, "", 1), err
    assert err.startswith("lenscore: error: ") and message in err


def saved(form):
    buffer = io.StringIO() if form == "ascii.ecsv" else io.BytesIO()
    sky_mock().write(buffer, format=form)
    content = buffer.getvalue()
    return content.encode() if isinstance(content, str) else content


def csv(table, **columns):
    for name, formula in columns.items():
        table[name] = formula(table)
    return as_text(table).encode()


def test_the_command_gives_the_map_that_python_does(folder, capsys):
    out = folder / "nouvelle carte" / "amas é.fits"
    assert (
        run("--keep", "weight>0.6", "--pixel", "0.4", catalog=folder / "shapes.csv", out=out) == 0
    )
    expected = make_map(read_catalog("shapes.csv", keep=["weight>0.6"]), pixel=0.4, **QUICK)
    np.testing.assert_array_equal(read_map(out).kappa, expected.kappa)
    printed = capsys.readouterr()
    assert printed.out.startswith(expected.summary()) and not printed.err
    assert sorted(contents(out.parent)) == ["amas é.fits", "amas é.png"]
    assert (folder / "shapes.csv").read_bytes() == CSV


BAD = {
    "empty": (b"", [], "empty"),
    "header only": (b"ra,dec,g1,g2\n", [], "no rows"),
    "truncated csv": (CSV[: CSV.index(b"\n", 9000) + 15], [], "cut short"),
    "truncated gzip": (gzip.compress(CSV)[:-500], [], "cut short"),
    "truncated fits data": (saved("fits")[:9000], [], "cut short"),
    "truncated fits header": (saved("fits")[:3500], [], "cut short"),
    "truncated first header": (saved("fits")[:356], [], "cut short"),
    "truncated gzipped fits": (gzip.compress(saved("fits"))[:-500], [], "cut short"),
    "truncated votable": (saved("votable")[:-500], [], "cut short"),
    "truncated ecsv": (saved("ascii.ecsv")[:70], [], "cut short"),
    "votable with no table": (b"<VOTABLE></VOTABLE>", [], "no table"),
    "binary": (np.random.default_rng(0).bytes(5000), [], "binary"),
    "missing column": (CSV.replace(b"g2", b"size"), [], "--e2"),
    "misspelt column": (CSV, ["--weight", "wieght"], "did you mean 'weight'"),
    "too few": (csv(sky_mock(count=49)), [], "too few galaxies"),
    "all cut": (CSV, ["--keep", "weight>9"], "400 cut"),
    "on a line": (csv(plane_mock(), y=lambda t: 2 * t["x"]), [], "on a line"),
    "on a parallel": (csv(sky_mock(), dec=lambda t: 60.0), [], "on a line"),
    "at a point": (csv(sky_mock(), ra=lambda t: 1.0, dec=lambda t: 2.0), [], "on a line"),
    "source plane in front": (CSV, ["--z-lens", "0.5", "--z-source", "0.3"], "not behind"),
    "sources in front": (csv(sky_mock(), z=lambda t: 0.2), ["--z-lens", "0.5"], "in front"),
    "wide sky": (csv(sky_mock(), ra=lambda t: 150 * (t["ra"] - 149)), [], "flat sky"),
    "wide plane": (csv(plane_mock()), ["--unit", "2deg"], "flat sky"),
    "huge grid": (CSV, ["--pixel", "0.001"], "far finer than 400 galaxies can fill"),
    "huge smoothing": (CSV, ["--smoothing", "600"], "longer than the field"),
    "no angle": (CSV, ["--unit", "kg"], "not an angle"),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_input_gives_one_line_and_no_output(case, folder, capsys):
    content, flags, message = BAD[case]
    (folder / "shapes.csv").write_bytes(content)
    assert_refused(run(*flags, out="new/map.fits"), capsys, message)
    assert contents(folder) == {"shapes.csv": content}


@pytest.mark.parametrize(
    ("catalog", "remedy"), [("absent.csv", "check the path"), (".", "name a file")]
)
def test_a_path_that_is_no_file(catalog, remedy, capsys):
    assert_refused(run(catalog=catalog), capsys, remedy)


def test_files_past_the_limits_are_refused_unread(folder, capsys):
    os.truncate("shapes.csv", MOST_BYTES + 1)  # sparse, so it takes no space
    assert_refused(run(), capsys, "limit of 4 GiB")
    header = fits.BinTableHDU(sky_mock()).header
    header["NAXIS2"] = MOST_ROWS + 1
    (folder / "shapes.csv").write_text(fits.PrimaryHDU().header.tostring() + header.tostring())
    os.truncate("shapes.csv", 2880 * (3 + header["NAXIS1"] * header["NAXIS2"] // 2880))
    assert_refused(run(), capsys, "limit of 30,000,000 rows")
    assert os.listdir() == ["shapes.csv"]
    os.remove("shapes.csv")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["map.fits", "map.png"])
def test_output_is_replaced_only_on_request(name, folder, capsys):
    (folder / name).write_bytes(b"earlier")
    assert_refused(run(), capsys, "--overwrite")
    assert contents(folder) == {"shapes.csv": CSV, name: b"earlier"}
    assert run("--overwrite") == 0
    assert (folder / name).read_bytes() != b"earlier"


def test_the_input_is_never_replaced(folder, capsys):
    (folder / "link.fits").symlink_to("shapes.csv")
    (folder / "map.png").hardlink_to("shapes.csv")
    for out in folder / "shapes.csv", "link.fits", "map.fits":
        assert_refused(run("--overwrite", out=out), capsys, "is the input")
    assert set(contents(folder).values()) == {CSV}


def test_an_impossible_output_is_refused_before_reading(monkeypatch, capsys):
    for out, message in (
        (".", "FITS file"),
        ("a.png", "FITS file"),
        ("shapes.csv/a", "not a folder"),
    ):
        assert_refused(run(catalog="absent.csv", out=out), capsys, message)
    monkeypatch.setattr(os, "access", lambda *_: False)  # permissions do not bind root
    assert_refused(run(catalog="absent.csv"), capsys, "cannot write")


@pytest.mark.slow
def test_placeholders_for_shapes_are_left_out_and_counted(folder, capsys):
    table = sky_mock()
    table["g1"][:20] = table["g2"][:20] = 0
    (folder / "shapes.csv").write_bytes(csv(table))
    assert run() == 0
    assert "20 with one and the same shape" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.filterwarnings("default::lenscore.DataWarning")
def test_a_warning_is_one_line_on_stderr(folder, capsys):
    assert run("--radii", "100") == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("lenscore: warning: the apertures of")


# The command signals itself once it has drafted its first file, the worst moment to stop.
INTERRUPTED = """
import pathlib, signal, sys
from lenscore.__main__ import main
write = pathlib.Path.write_bytes
pathlib.Path.write_bytes = lambda *given: (write(*given), signal.raise_signal(int(sys.argv[1])))
sys.exit(main(sys.argv[2:]))
"""


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM], ids=["SIGINT", "SIGTERM"])
def test_an_interruption_leaves_earlier_output_whole(stop, folder):
    for name in "map.fits", "map.png":
        (folder / name).write_bytes(b"earlier")
    before = contents(folder)
    flags = ["map", "shapes.csv", "--out", "map.fits", "--overwrite", *FAST]
    command = [sys.executable, "-c", INTERRUPTED, str(int(stop)), *flags]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 130 and "Traceback" not in done.stderr
    assert contents(folder) == before
    assert main(flags) == 0
    assert read_map("map.fits").info["n_galaxies"] == 400


@pytest.mark.slow
def test_import_and_help_load_neither_jupyter_nor_matplotlib():
    command = [sys.executable, "-X", "importtime", "-m", "lenscore", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "lenscore" in loaded and "map" in done.stdout
    heavy = "matplotlib", "jupyter", "papermill", "nbformat", "IPython", "ipykernel", "sphinx"
    assert not [name for name in loaded if name.startswith(heavy)]


@pytest.mark.slow
def test_progress_shows_on_a_terminal_only(monkeypatch, capsys):
    monkeypatch.setattr("lensmap.commands.QUIET_SECONDS", 0)
    assert run() == 0 and not capsys.readouterr().err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert run("--overwrite") == 0 and "%|" in capsys.readouterr().err


@pytest.mark.slow
def test_a_number_in_the_name_is_no_extension(folder):
    assert run(out="k_z0.3") == run(out="k_z0.5.gz") == 0
    assert {"k_z0.3.png", "k_z0.5.png"} <= set(contents(folder))


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_terminal_without_greek_gets_plain_letters(encoding, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(raw := io.BytesIO(), encoding))
    assert run("--z-lens", "0.3", "--z-source", "1", "--bias-c", "-0.01", "0") == 0
    sys.stdout.flush()
    assert b"kappa = " in raw.getvalue() and b"10^14 Msun" in raw.getvalue()
    assert b"\\u" not in raw.getvalue()
