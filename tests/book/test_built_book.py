"""One real build, with small ensembles, opened in a browser."""

import json
import re
from urllib.parse import unquote, urldefrag

import papermill
import pytest
from helpers import ROOT
from playwright.sync_api import expect
from pypdf import PdfReader

from lensbook.publishing import launch
from lenscore.version import __version__

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("built book")]


def test_notebooks_have_buttons_for_binder_and_colab(built, monkeypatch):
    page, name = (built / "html/book/beyond/halo.html").read_text("utf-8"), "book/beyond/halo.ipynb"
    assert f"mybinder.org/v2/gh/example/lenscore/abc123?urlpath=lab/tree/{name}" in page
    assert f"colab.research.google.com/github/example/lenscore/blob/colab/{name}" in page
    first = json.loads((built / "html/colab" / name).read_bytes())["cells"][0]
    assert "git+https://github.com/example/lenscore@abc123" in "".join(first["source"])
    assert "mybinder" not in (built / "html/book/rules.html").read_text("utf-8")
    installing = (built / "html/book/guide/install.html").read_text("utf-8")
    assert "https://github.com/example/lenscore" in installing.partition("git<span")[2]
    assert f"lenscore {__version__}" in installing
    monkeypatch.delenv("GITHUB_REPOSITORY", raising=False)
    assert launch.repository() is None


def test_the_build_has_every_figure_and_its_numbers(built):
    record = json.loads((built / "results.json").read_text())
    assert record["format_version"] == 1
    assert record["parameters"]["5_summary"]["seed"] == 5
    assert record["results"]["verdicts"]["claims"] == len(record["results"]["scorecard"])
    verdicts = record["results"]["verdicts"]
    assert verdicts["undecided"] + verdicts["not_testable"] == verdicts["claims"]
    for name in ("scorecard", *(f"fig{number:02d}" for number in range(1, 16))):
        assert record["results"][name]
        assert (built / f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (built / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
    assert {path.name for path in built.iterdir()} == {
        ".lenscore-files",
        "article.pdf",
        "book.pdf",
        "data",
        "html",
        "figures",
        "notebooks",
        "results.json",
    }
    assert not any(".lenscore-" in path.read_text("utf-8") for path in built.rglob("*.ipynb"))


def test_each_figure_offers_its_numbers_and_embeds_truetype(built):
    pages = "".join(path.read_text("utf-8") for path in built.glob("html/book/[234]*.html"))
    for number in range(1, 16):
        name = f"fig{number:02d}"
        assert (built / f"data/{name}.{'ecsv' if number in (7, 13, 15) else 'fits'}").exists()
        for numbers in built.glob(f"data/{name}.*"):
            link = re.search(rf'href="\.\./(_downloads/\w+/{numbers.name})"', pages)[1]
            assert (built / "html" / link).read_bytes() == numbers.read_bytes()
            assert (built / "data/nbody" / numbers.name).read_bytes() != numbers.read_bytes()
        drawn = (built / f"figures/{name}.pdf").read_bytes()
        assert b"/FontFile2" in drawn and b"/Type3" not in drawn


def test_a_second_run_gives_the_same_bytes(built, tmp_path):
    given = {
        "n_realisations": 2,
        "seed": 5,
        "n_grid": 21,
        "n_galaxies": 840,
        "output_dir": str(tmp_path),
    }
    papermill.execute_notebook(ROOT / "book/4_2_boundaries.ipynb", None, given, progress_bar=False)
    pictures = list(tmp_path.glob("figures/*.png"))
    assert len(pictures) >= 4
    assert all(p.read_bytes() == (built / "figures" / p.name).read_bytes() for p in pictures)
    again = json.loads((tmp_path / "results/4_2_boundaries.json").read_text())["results"]
    first = json.loads((built / "results.json").read_text())["results"]
    assert again == {group: first[group] for group in again}


def test_every_page_reads_well(browser, site):
    names = ["book/index", *re.findall(r"file: (\S+)", (ROOT / "_toc.yml").read_text())]
    page, problems, figures, links, anchors = browser.new_page(), [], [], set(), {}
    page.route(lambda url: not url.startswith(site), lambda route: route.abort())
    page.on("requestfailed", lambda request: problems.append(request.url))
    page.on("response", lambda reply: reply.status < 400 or problems.append(reply.url))
    page.on("pageerror", lambda error: problems.append(str(error)))
    for name in names:
        page.goto(f"{site}{name}.html", wait_until="networkidle")
        page.wait_for_function(
            "[...document.querySelectorAll('article .math')]"
            ".every(math => math.querySelector('mjx-container'))"
        )
        assert page.locator("mjx-merror").count() == 0, name
        if (ROOT / f"{name}.ipynb").exists():
            download = page.locator("a.btn-download-source-button").first.evaluate("a => a.href")
            assert page.request.get(download).json()["cells"], name
        figures += page.locator(".caption-number").all_inner_texts()
        anchors[page.url] = page.eval_on_selector_all("[id]", "all => all.map(e => e.id)")
        links |= set(page.eval_on_selector_all("article a[href]", "all => all.map(a => a.href)"))
        # Folded derivations count too.
        page.eval_on_selector_all(
            "section > details:not([class])", "all => all.forEach(e => e.open = true)"
        )
        page.eval_on_selector_all(
            "article pre, article code, article script, dt.sig",
            "all => all.forEach(e => e.remove())",
        )
        raw = re.search(
            r"\{(glue|numref|eq|ref)|\(eq-\d|[$`]|\\[a-z]{3}|\*\*", page.inner_text("article")
        )
        assert not raw, (name, raw)
    assert not problems
    assert [text.strip() for text in figures] == [f"Fig. {n}" for n in range(1, 16)]
    for url, anchor in (urldefrag(link) for link in links if link.startswith(site)):
        assert url in anchors or page.request.get(url).ok, url
        if "/_modules/" not in url:  # Sphinx's own links into the source code
            assert not anchor or unquote(anchor) in anchors[url], (url, anchor)


def test_the_front_page_owns_up_to_other_parameters(browser, site):
    page = browser.new_page()
    page.goto(f"{site}index.html")
    page.wait_for_url("**/book/index.html")
    text = page.inner_text("article")
    assert "built with other parameters" in text and "seed = 5" in text
    assert "Over 2 mock catalogues there are no verdicts" in text and "Default run" in text


def test_no_equation_is_clipped_on_a_phone(browser, site):
    page = browser.new_page(viewport={"width": 390, "height": 800})
    for name in re.findall(r"file: (book/(?!guide)\S+)", (ROOT / "_toc.yml").read_text()):
        page.goto(f"{site}{name}.html")
        page.evaluate("window.MathJax?.startup?.promise")
        page.eval_on_selector_all("article details", "all => all.forEach(e => e.open = true)")
        clipped = page.eval_on_selector_all(
            "div.math",
            "all => all.filter(e => [e, ...e.children]"
            ".some(c => c.scrollWidth > e.clientWidth + 2))"
            ".map(e => e.id || e.textContent)",
        )
        assert not clipped, name


SLIDERS = "4_1_inversion", "4_3_masses", "beyond/likelihood"


@pytest.mark.parametrize("width", [1280, 390])
def test_sliders_move_by_keyboard_with_no_network(browser, built, width):
    page = browser.new_context(viewport={"width": width, "height": 900}, offline=True).new_page()
    for name in SLIDERS:
        page.goto((built / f"html/book/{name}.html").as_uri())
        page.evaluate("window.MathJax?.startup?.promise")
        picture, slider = page.locator(".slider img"), page.locator(".slider input")
        slider.focus()
        before, label = picture.screenshot(), slider.get_attribute("aria-valuetext")
        assert picture.screenshot() == before
        page.keyboard.press("ArrowRight")
        picture.evaluate("picture => picture.decode()")
        assert picture.screenshot() != before and slider.get_attribute("aria-valuetext") != label
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_sliders_are_still_pictures_without_scripts_and_solutions_are_folded(browser, site):
    page = browser.new_context(java_script_enabled=False).new_page()
    page.goto(f"{site}book/4_3_masses.html")
    assert page.locator(".slider img").is_visible() and not page.locator(".slider input").count()
    assert page.locator(".tag_hide-cell details:not([open])").count() == 2


def test_the_pdf_is_the_whole_book(built):
    text = " ".join(page.extract_text() for page in PdfReader(built / "book.pdf").pages)
    text = " ".join(text.split())
    assert all(text.count(f"Fig. {n + 1} ") >= 2 for n in range(15))  # listed, and captioned
    assert all(
        words in text
        for words in ("Contents", "Solution", "Control, the true lens", "Bibliography")
    )
    assert not re.search(r"\\(frac|kappa|\()|Show the code", text)
    assert "List of figures" in text and "A layer of uniform surface density" in text


def test_the_article_is_printed_alone_in_six_to_ten_pages(built):
    pages = PdfReader(built / "article.pdf").pages
    assert 6 <= len(pages) <= 10
    assert "The replication is partial" in " ".join(pages[0].extract_text().split())


@pytest.mark.parametrize("width", [1280, 390])
def test_one_click_reaches_a_claims_row(browser, site, width):
    page = browser.new_page(viewport={"width": width, "height": 700})
    page.goto(f"{site}book/article.html")
    page.get_by_role("link", name="row 8", exact=True).click()
    page.wait_for_url("**/5_summary.html#claim-8")
    expect(page.locator("tr:target b").first).to_be_in_viewport()
    assert page.locator("tr:target").inner_text().strip().startswith("8. ")


def test_the_contents_give_each_chapter_its_page(built):
    pages = PdfReader(built / "book.pdf").pages

    def text_of(number):
        return "".join(pages[number - 1].extract_text().split())

    contents = f"{text_of(1)} {text_of(2)}"
    for title in "§1Introduction", "Ahalounderthemap", "Bibliography":
        number = int(re.search(rf"{title}(\d+)", contents)[1])
        assert text_of(number).removeprefix(str(number)).startswith(title)
