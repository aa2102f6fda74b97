"""The built book as one PDF. Chromium prints it, so no LaTeX is needed."""

import html
import os
import posixpath
import shutil
import subprocess
import tempfile
from pathlib import Path
from urllib.parse import urldefrag, urlsplit

import yaml
from bs4 import BeautifulSoup, Tag
from pypdf import PdfReader

from lenscore.errors import InputError

BROWSERS = "chromium", "chromium-browser", "google-chrome"
#: Elements that are left out of the PDF. Collapsed solutions are kept, and opened.
ON_SCREEN = (
    "script, .download, .headerlink, .viewcode-link, .toctree-wrapper, .tag_hide-input > details"
)
ARTICLE = "book/article"  # the page that is also printed alone
LONGEST_WAIT = 600  # seconds: longer suits a slow machine, but a hung browser is noticed later

_BROWSER_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-pdf-header-footer",
    "--generate-pdf-document-outline",
    "--virtual-time-budget=60000",  # milliseconds that scripts such as MathJax get before printing
)
_HTML_HEAD = (
    '<!DOCTYPE html><meta charset="utf-8"><title>lenscore</title>'
    '<link rel="stylesheet" href="_static/print.css">'
    '<script>MathJax = {options: {processHtmlClass: "math"}}</script>'
    '<script src="_static/mathjax/tex-chtml.js"></script>'
)


def find_browser() -> str:
    """The path of Chromium or Chrome, from ``LENSCORE_BROWSER`` if set, or else from the PATH."""
    chosen = os.environ.get("LENSCORE_BROWSER")
    candidates = [chosen] if chosen else BROWSERS
    for candidate in candidates:
        path = shutil.which(candidate)
        if path:
            return path
    raise InputError(
        "the PDF needs Chromium or Chrome: install one (on Debian, apt install chromium), or give "
        "its path in LENSCORE_BROWSER"
    )


def write_pdf(pages: Path, contents: Path, target: Path) -> None:
    """Print the HTML in the folder ``pages`` to the PDF file ``target``.

    ``contents`` is the book's ``_toc.yml``, which gives the order of the pages.
    """
    parts = _read_parts(contents)
    titles = {}
    articles = {}
    for names in parts.values():
        for name in names:
            titles[name], articles[name] = _article(pages, name)
    body = "".join(articles.values())
    # A browser cannot tell on which page a link's target falls, so a first print finds that out.
    _print(_title_page(parts, titles, {}) + body, pages, target)
    numbers = _page_numbers(target)
    _print(_title_page(parts, titles, numbers) + body, pages, target)


def write_article(pages: Path, target: Path) -> None:
    """Print the `ARTICLE` alone. Its links to the rest of the book become plain text."""
    article = BeautifulSoup(_article(pages, ARTICLE)[1], "html.parser")
    for link in article.select(f'a[href^="#"]:not([href^="#{ARTICLE}"])'):
        link.unwrap()
    _print(str(article), pages, target)


def _read_parts(contents: Path) -> dict[str, list[str]]:
    """The names of the pages under each part's caption. The front page has the caption ""."""
    toc = yaml.safe_load(contents.read_text("utf-8"))
    parts = {"": [toc["root"]]}
    for part in toc["parts"]:
        parts[part["caption"]] = [chapter["file"] for chapter in part["chapters"]]
    return parts


def _page_numbers(pdf: Path) -> dict[str, int]:
    """The page number, counted from 1, of each link target in a PDF."""
    reader = PdfReader(pdf)
    numbers = {}
    for name, destination in reader.named_destinations.items():
        index = reader.get_destination_page_number(destination) or 0
        numbers[name.removeprefix("/")] = index + 1
    return numbers


def _title_page(
    parts: dict[str, list[str]], titles: dict[str, str], numbers: dict[str, int]
) -> str:
    """HTML for the title page, which lists each part's chapters with any known page ``numbers``."""
    listing = ""
    for caption, names in parts.items():
        listing += f"<h3>{html.escape(caption)}</h3>"
        for name in names:
            title = html.escape(titles[name])
            page = numbers.get(name, "")
            listing += f'<a href="#{name}">{title}<span>{page}</span></a>'
    return (
        "<nav><h1>lenscore</h1><p>Seitz &amp; Schneider (1995), replicated and completed</p>"
        f"<h2>Contents</h2>{listing}</nav>"
    )


def _print(body: str, pages: Path, target: Path) -> None:
    """Print to ``target`` an HTML ``body`` whose pictures, styles and scripts lie in ``pages``."""
    page = pages / "whole.html"
    page.write_text(_HTML_HEAD + body, "utf-8")
    target.unlink(missing_ok=True)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [find_browser(), *_BROWSER_FLAGS]
        if hasattr(os, "geteuid") and os.geteuid() == 0:
            command.append("--no-sandbox")  # Chromium refuses to run as root without this
        command += [f"--user-data-dir={profile}", f"--print-to-pdf={target}", page.as_uri()]
        done = subprocess.run(command, capture_output=True, text=True, timeout=LONGEST_WAIT)
    page.unlink()
    if not target.is_file():
        raise InputError(
            f"the browser wrote no PDF; try another in LENSCORE_BROWSER: {done.stderr[-300:]}"
        )


def _article(pages: Path, name: str) -> tuple[str, str]:
    """A page's title, and its HTML as one part of a document that holds the whole book."""
    page = BeautifulSoup((pages / f"{name}.html").read_text("utf-8"), "html.parser")
    article = page.select("article")[0]
    _adapt_for_print(article)
    _prefix_anchors(article, name)
    _redirect_links(article, name)
    title = article.select("h1")[0].get_text()
    return title, str(article)


def _adapt_for_print(article: Tag) -> None:
    """Remove the `ON_SCREEN` elements, open whatever is folded, and give solutions a heading."""
    for element in article.select(ON_SCREEN):
        element.extract()
    for fold in article.select("details"):
        fold["open"] = ""
    for heading in article.select(".tag_hide-cell summary"):
        heading.string = "Solution"


def _prefix_anchors(article: Tag, name: str) -> None:
    """Make IDs unique in the whole book: ``name`` for the page, and ``name:id`` within it."""
    for element in article.select("[id]"):
        element["id"] = f"{name}:{element['id']}"
    article["id"] = name


def _redirect_links(article: Tag, name: str) -> None:
    """Make picture paths relative to the book's root, and aim internal links at the new IDs."""
    folder = posixpath.dirname(name)
    for picture in article.select("img:not([src^='data:'])"):
        picture["src"] = posixpath.join(folder, str(picture["src"]))
    for link in article.select("a[href]"):
        href = str(link["href"])
        if urlsplit(href).scheme:  # a link that leaves the book
            continue
        path, anchor = urldefrag(href)
        linked_file = posixpath.normpath(posixpath.join(folder, path)) if path else name
        linked_page = linked_file.removesuffix(".html")
        link["href"] = f"#{linked_page}:{anchor}" if anchor else f"#{linked_page}"
