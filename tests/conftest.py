import os
import signal
from pathlib import Path

import pytest
from astropy.io import fits
from helpers import ROOT
from hypothesis import settings

settings.register_profile("quick", max_examples=60, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")
# A background job ignores Ctrl-C, and so would the commands that the tests start and interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def data():
    """The folder of public data, which is not part of the repository."""
    folder = Path(os.environ.get("LENSCORE_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the public data are not here: set LENSCORE_DATA to their folder")
    return folder


@pytest.fixture
def dask():
    """The executor of a real Dask cluster, with two worker processes on this machine."""
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client.get_executor()


@pytest.fixture
def saved(tmp_path):
    """Saves text, bytes or a list of HDUs, under a name that says nothing of the format."""

    def save(content):
        path = tmp_path / "catalogue"
        if isinstance(content, list):
            fits.HDUList([fits.PrimaryHDU(), *content]).writeto(path, overwrite=True)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
