"""The list of figures, the search and the layout on a phone, in a browser."""

import base64
import io
import re

import numpy as np
import pytest
from helpers import ROOT
from PIL import Image
from playwright.sync_api import expect

from lensbook.publishing.pages import _all_cells
from lensbook.publishing.thumbnails import _numbered_pictures

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("built book")]
PHONE = {"width": 390, "height": 664}  # what is left of the screen beside the browser's own bars
DESKTOP = {"width": 1280, "height": 720}
NOT_PROSE = re.compile(r"\\(\(|kappa|gamma)|^(Show|Hide) the|\bnp\.\w|import \w+ as")


def coarse(file):
    """A picture's brightness on a small grid, to compare pictures of different sizes."""
    return np.array(Image.open(file).convert("L").resize((48, 48)), float)


def test_the_list_shows_this_builds_figures_and_leads_to_each(browser, site, built):
    page = browser.new_page()
    page.goto(f"{site}book/figures.html")
    thumbnails = page.eval_on_selector_all(
        "article li a img", "all => all.map(e => [e.src, e.closest('a').href])"
    )
    assert len(thumbnails) == 15
    figures = [coarse(built / f"figures/fig{number:02d}.png") for number in range(1, 16)]
    # The committed figures, which come from another seed, must not fit better.
    committed = _numbered_pictures(_all_cells(ROOT / "book"))
    figures += [coarse(io.BytesIO(png)) for png in committed.values()]
    for number, (source, link) in enumerate(thumbnails, 1):
        thumbnail = coarse(io.BytesIO(base64.b64decode(source.split(",")[1])))
        differences = [np.abs(thumbnail - figure).mean() for figure in figures]
        assert differences[number - 1] == min(differences)
        assert link.endswith(f"#fig-{number}")
    for number in range(1, 16):
        source = page.get_by_alt_text(f"Fig. {number} on nbody").evaluate("e => e.src")
        simulated = built / f"figures/nbody/fig{number:02d}.png"
        assert page.request.get(source).body() == simulated.read_bytes()
    page.get_by_alt_text("Thumbnail of Fig. 7").click()
    assert page.locator("figure:target .caption-number").inner_text().strip() == "Fig. 7"


def search(page, root, query):
    """The link and the excerpt of each result, best first."""
    page.goto(f"{root}search.html?q={query}")
    page.wait_for_selector(".search-summary")
    return page.eval_on_selector_all(
        "ul.search li",
        "all => all.map(e => [e.querySelector('a').href, e.querySelector('p').textContent])",
    )


@pytest.mark.parametrize(
    ("query", "target", "words"),
    [
        ("mass sheet", "glossary.html#mass-sheet", "A layer of uniform surface density"),
        ("Mass-sheets", "glossary.html#mass-sheet", "A layer of uniform surface density"),
        ("PSF", "glossary.html#point-spread-function-psf", "The image of a point of light"),
        ("converg", "glossary.html#convergence", "mass per unit area"),
        ("Fig. 7", "4_1_inversion.html#fig-7", "against the step of the iteration"),
        ("figure 1", "2_distortion.html#fig-1", "The true convergence"),
        ("Eq. (4.10)", "4_1_inversion.html#eq-4-10", "uniform sheet"),
        ("kappa", "glossary.html#convergence", "mass per unit area"),
        ("gamma", "glossary.html#shear", "stretches an image"),
        ("delta", "glossary.html#distortion", "round source"),
        ("NFW", "glossary.html#nfw-halo", "Navarro"),
        ("realization", "glossary.html#realisation", "random draw"),
        ("artifact", "glossary.html#artefact", "not in the lens"),
        ("row 8", "5_summary.html#claim-8", ""),
        ("make_map", "api.html#lenscore.make_map", "map"),
    ],
)
def test_a_search_puts_the_thing_itself_first(browser, site, query, target, words):
    link, excerpt = search(browser.new_page(), site, query)[0]
    assert link.endswith(target) and words in excerpt


def test_every_term_of_the_glossary_finds_its_definition_first(browser, site):
    page = browser.new_page()
    headings = re.findall(r"^## (.+)", (ROOT / "book/guide/glossary.md").read_text("utf-8"), re.M)
    page.goto(f"{site}search.html?q=lens")
    page.wait_for_selector(".search-summary")
    first_title = """term => {
        document.getElementById("search-results").replaceChildren();
        Search.performSearch(term);
        return document.querySelector("ul.search a")?.textContent;
    }"""
    terms = {term: each for each in headings for term in re.split(r", | \(|\)", each) if term}
    assert {term: page.evaluate(first_title, term) for term in terms} == terms


def test_excerpts_are_prose_and_need_no_web_server(browser, built):
    page = browser.new_context(offline=True).new_page()
    root = f"{(built / 'html').as_uri()}/"
    for query in "mass sheet", "Fig. 7", "shear":
        excerpts = [excerpt for _, excerpt in search(page, root, query)]
        assert len(excerpts) > 1
        assert not [text for text in excerpts if NOT_PROSE.search(text)]
    assert search(page, root, "xylophone") == []


@pytest.mark.parametrize("screen", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_the_front_pages_picture_and_caption_are_on_its_first_screen(browser, site, screen):
    page = browser.new_page(viewport=screen)
    page.goto(f"{site}book/index.html")
    picture = page.locator("article img").bounding_box()
    caption = page.locator(".front-caption").bounding_box()
    assert 0 < picture["y"] < caption["y"] < screen["height"] - caption["height"]


@pytest.mark.parametrize("name", ["index", "4_1_inversion", "guide/real_clusters"])
def test_a_tap_enlarges_a_figure_on_a_phone(browser, site, name):
    page = browser.new_page(viewport=PHONE, has_touch=True)
    page.goto(f"{site}book/{name}.html")
    large = page.locator("dialog.enlarged img")
    pictures = page.locator("article img:visible").all()
    assert pictures
    for picture in pictures:
        picture.tap()
        assert large.evaluate("e => e.src") == picture.evaluate("e => e.src")
        natural = picture.evaluate("e => e.naturalWidth")
        assert min(natural, 900) <= large.bounding_box()["width"] <= natural
        page.locator("dialog.enlarged button").tap()
        page.wait_for_function("!history.state?.enlarged")
        assert not large.is_visible()
    pictures[0].tap()
    page.go_back()
    large.wait_for(state="hidden")
    assert page.url.endswith(f"{name}.html")
    pictures[0].press("Enter")
    assert large.is_visible()
    page.keyboard.press("Escape")
    assert not large.is_visible()


def test_no_page_scrolls_sideways_on_a_phone(browser, site):
    names = ["book/index", *re.findall(r"file: (\S+)", (ROOT / "_toc.yml").read_text())]
    names += ["genindex", "py-modindex", "_modules/index", "_modules/lensmap/mapping/pipeline"]
    page = browser.new_page(viewport=PHONE)
    too_wide = []
    for path in [f"{name}.html" for name in names] + ["search.html?q=lens"]:
        assert page.goto(site + path).ok, path
        page.evaluate("window.MathJax?.startup?.promise")
        page.eval_on_selector_all("article details", "all => all.forEach(e => e.open = true)")
        # The theme lets the article scroll within the page, which is as bad.
        excess = page.eval_on_selector_all(
            "html, .bd-article-container, article",
            "all => Math.max(...all.map(e => e.scrollWidth - e.clientWidth))",
        )
        if excess > 0:
            too_wide.append((path, excess))
    assert not too_wide


def test_the_menu_opens_on_a_phone(browser, site):
    page = browser.new_page(viewport={"width": 390, "height": 800})
    page.goto(f"{site}book/2_distortion.html", wait_until="networkidle")
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    page.locator(".primary-toggle:visible").first.click()
    page.locator(".bd-docs-nav a[href*='4_3_masses']:visible").click(timeout=5000)
    page.wait_for_url("**/4_3_masses.html")


def test_the_drawer_of_contents_closes_on_the_chosen_section(browser, site):
    page = browser.new_page(viewport=PHONE)
    page.goto(f"{site}book/2_distortion.html", wait_until="networkidle")
    page.locator(".secondary-toggle:visible").first.click()
    page.locator(".toc-entry a:visible").nth(1).click(timeout=5000)
    expect(page.locator(".toc-entry a:visible")).to_have_count(0)
    expect(page.locator("#mass-makes-shear > h2")).to_be_in_viewport()
