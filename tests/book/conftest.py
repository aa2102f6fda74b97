"""One real build, with small ensembles, and a browser to open it in."""

import os
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from helpers import lenscore

from lensbook.publishing.pdf import find_browser
from lenscore import InputError

SMALL = "-p", "n_grid", 21, "-p", "n_galaxies", 840, "-p", "lenses", "nbody-2", "-p", "density", 3


@pytest.fixture(scope="session")
def built(tmp_path_factory, chromium):
    folder = tmp_path_factory.mktemp("book") / "amas de galaxies à lire"
    folder.mkdir()
    given = "-p", "n_realisations", 2, "-p", "seed", 5, *SMALL, "--pdf"
    published = {"GITHUB_REPOSITORY": "example/lenscore", "GITHUB_SHA": "abc123"}
    done = lenscore("book", *given, cwd=folder, env=os.environ | published)
    assert (done.returncode, done.stderr) == (0, "")
    assert str(folder / "_build/html/index.html") in done.stdout
    return folder / "_build"


@pytest.fixture(scope="session")
def chromium():
    try:
        return find_browser()
    except InputError as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))


@pytest.fixture(scope="module")
def browser(chromium):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])


@pytest.fixture(scope="module")
def site(built):
    handler = partial(SimpleHTTPRequestHandler, directory=built / "html")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()
