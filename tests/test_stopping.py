"""A signal ends `lenscore map` even where Python cannot raise its exception, or act on it."""

import signal
import subprocess
import sys

import pytest
from mock_catalogs import as_text, sky_mock

pytestmark = pytest.mark.slow

SCRIPT = """
import hashlib, os, pathlib, sys, threading, time
from lenscore.__main__ import main
from lensmap.mapping import pipeline
from lensmap.mapping.measure import errors

def stop():
    os.kill(os.getpid(), int(sys.argv[1]))

def one_endless_call(*_, **__):
    threading.Timer(0.5, stop).start()
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)

def slow_clean_up(path, unlink=pathlib.Path.unlink):
    time.sleep(4)
    unlink(path)

def write_and_stop(path, content, write=pathlib.Path.write_bytes):
    write(path, content)
    pathlib.Path.unlink = slow_clean_up
    stop()

errors.usable_cores = lambda: 1  # so that the pool sends a single signal
{patch}
sys.exit(main("map shapes.csv --out map.fits --overwrite --method linear --realisations 2".split()))
"""
PATCHES = {
    "in compiled code": "pipeline.diagnose = one_endless_call",
    "in the pool": "errors._remake = one_endless_call",
    "on a slow disk": "pathlib.Path.write_bytes = write_and_stop",
}


@pytest.mark.parametrize(
    ("where", "stop"),
    [*((where, signal.SIGTERM) for where in PATCHES), ("in compiled code", signal.SIGINT)],
)
def test_a_signal_ends_the_run_and_leaves_no_partial_file(where, stop, tmp_path):
    (tmp_path / "shapes.csv").write_text(as_text(sky_mock()))
    (tmp_path / "map.fits").write_text("earlier")
    script = SCRIPT.format(patch=PATCHES[where])
    command = [sys.executable, "-c", script, str(int(stop))]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 130, done.stderr
    assert "lenscore: interrupted" in done.stderr and "Traceback" not in done.stderr
    assert {path.name for path in tmp_path.iterdir()} == {"shapes.csv", "map.fits"}
    assert (tmp_path / "map.fits").read_text() == "earlier"
