"""The notebooks in a real JupyterLab, opened in a browser."""

import os
import re
import shutil
import socket
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest
from helpers import ROOT
from playwright.sync_api import TimeoutError as BrowserTimeout

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("built book")]
PATIENCE = 240_000  # milliseconds, for a notebook to run on a busy machine


@pytest.fixture
def lab(built, tmp_path):
    """JupyterLab on committed notebooks, on one as papermill wrote it, and on a mistaken one."""
    shutil.copy(ROOT / "book/4_3_masses.ipynb", tmp_path)
    mistaken = (ROOT / "book/1_introduction.ipynb").read_text("utf-8")
    mistaken = mistaken.replace("seed: int = 0", "seed: int = -1")
    (tmp_path / "mistaken.ipynb").write_text(mistaken, "utf-8")
    shutil.copy(ROOT / "book/2_distortion.ipynb", tmp_path)
    shutil.copy(built / "notebooks/4_1_inversion.ipynb", tmp_path)
    settings = tmp_path / "config/lab/user-settings/@jupyterlab/notebook-extension"
    settings.mkdir(parents=True)
    (settings / "tracker.jupyterlab-settings").write_text('{"windowingMode": "none"}')
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    flags = f"--no-browser --allow-root --ip=127.0.0.1 --port={port} --IdentityProvider.token=t"
    flags += " --LabApp.news_url=None --LabApp.extension_manager=readonly"
    flags += " --LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"
    env = os.environ | {"JUPYTER_CONFIG_DIR": str(tmp_path / "config")}
    command = [sys.executable, "-m", "jupyterlab", *flags.split()]
    server = psutil.Popen(command, cwd=tmp_path, env=env, stderr=subprocess.DEVNULL)
    try:
        while not any(each.status == "LISTEN" for each in server.net_connections()):
            assert server.poll() is None
            time.sleep(0.2)
        yield f"http://127.0.0.1:{port}/doc/tree/{{}}.ipynb?token=t"
    finally:
        for process in *server.children(recursive=True), server:
            process.kill()
        server.wait()


def test_notebooks_are_whole_in_jupyterlab(browser, lab):
    page = browser.new_page()
    for name, caption in ("2_distortion", "Fig. 2."), ("4_1_inversion", "Fig. 9."):
        page.goto(lab.format(name))
        page.wait_for_selector(f".jp-OutputArea strong:text-is('{caption}')", state="attached")
        page.wait_for_function(
            "![...document.querySelectorAll('.jp-RenderedMarkdown')]"
            ".some(e => e.textContent.includes('$'))"
        )
        text = " ".join(page.locator(".jp-RenderedMarkdown").all_inner_texts())
        assert page.locator(".jp-Notebook mjx-container[display]").count() >= 10
        assert page.locator("mjx-merror").count() == 0
        assert not re.search(r"[{}`]|\*\*|\]\(|:::", text)
    page.locator(".jp-RenderedMarkdown a:text-is('(4.6)')").last.click()  # in the exercises
    page.wait_for_function(
        "[...document.querySelectorAll('.jp-Cell')].some(cell => cell.textContent.includes("
        "'half a pixel wide') && Math.abs(cell.getBoundingClientRect().top) < innerHeight)"
    )


def run_all(browser, url):
    """Open a notebook, and choose Run All Cells as soon as its kernel is ready."""
    page = browser.new_page()
    page.set_default_timeout(PATIENCE)
    page.goto(url)
    # The toolbar's indicator says idle even before the kernel is connected; the status bar waits.
    page.wait_for_selector(".jp-StatusBar-TextItem:has-text('| Idle')")
    for _ in range(3):  # on a busy machine, JupyterLab may drop a command that comes too early
        page.locator(".lm-MenuBar-itemLabel:text-is('Run')").click()
        page.locator(".lm-Menu-itemLabel:text-is('Run All Cells')").click()
        with suppress(BrowserTimeout):
            page.wait_for_selector(".jp-StatusBar-TextItem:has-text('| Busy')", timeout=30_000)
            break
        page.keyboard.press("Escape")  # closes any dialog that says so
    return page


def test_after_run_all_answers_stay_folded_and_sliders_follow_the_keyboard(browser, lab):
    page = run_all(browser, lab.format("4_3_masses"))
    page.wait_for_selector(".slider input", state="attached")  # so the run is well under way
    solution = page.locator(".jp-CodeCell:has(th:text-is('error of λ'))")
    answer = solution.locator("p:has-text('very well known sheet')")
    answer.wait_for(state="attached")
    solution.scroll_into_view_if_needed()
    assert not answer.is_visible() and not solution.locator("table").is_visible()
    solution.locator("summary").click()
    assert answer.is_visible() and solution.locator("table").is_visible()
    assert page.locator(".solution-fold").count() == page.get_by_text("# Solution").count() >= 2

    slider = page.locator(".slider input")
    slider.click()
    start = int(slider.input_value())
    picture = page.locator(".slider img").get_attribute("src")
    for key, step in ("ArrowRight", 1), ("ArrowDown", 0), ("ArrowLeft", -1):
        page.keyboard.press(key)
        assert int(slider.input_value()) == start + step, key
    assert page.locator(".slider img").get_attribute("src") != picture


def test_a_bad_parameter_gets_its_message_and_no_traceback(browser, lab):
    page = run_all(browser, lab.format("mistaken"))
    error = page.locator(".jp-OutputArea-output:has-text('seed must be a whole number')")
    error.wait_for()
    assert len(error.inner_text().strip().splitlines()) <= 3
