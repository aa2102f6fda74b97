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
from bs4 import BeautifulSoup
from pypdf import PdfReader

from lenscore.errors import InputError

BROWSERS = "chromium", "chromium-browser", "google-chrome"
#: Elements that are left out of the PDF. Collapsed solutions are kept, and opened.
ON_SCREEN = "script, .headerlink, .viewcode-link, .toctree-wrapper, .tag_hide-input > details"
LONGEST_WAIT = 600  # seconds: longer suits a slow machine, but a hung browser is noticed later


def find_browser() -> str:
    """Chromium or Chrome, from ``LENSCORE_BROWSER`` or the PATH."""
    names = [os.environ["LENSCORE_BROWSER"]] if os.environ.get("LENSCORE_BROWSER") else BROWSERS
    for path in filter(None, map(shutil.which, names)):
        return path
    raise InputError(
        "the PDF needs Chromium or Chrome: install one (on Debian, apt install chromium), or give "
        "its path in LENSCORE_BROWSER"
    )


def write_pdf(pages: Path, contents: Path, target: Path) -> None:
    """Print the built ``pages`` in the order of the table of ``contents``."""
    toc = yaml.safe_load(contents.read_text("utf-8"))
    parts = {"": [toc["root"]]}
    parts |= {part["caption"]: [each["file"] for each in part["chapters"]] for part in toc["parts"]}
    articles = {name: _article(pages, name) for names in parts.values() for name in names}
    titles = {name: title for name, (title, _) in articles.items()}
    body = "".join(text for _, text in articles.values())
    # A browser cannot tell on which page a link ends, so a first print finds that out.
    _print(_contents(parts, titles, {}) + body, pages, target)
    draft = PdfReader(target)
    numbers = {
        name.removeprefix("/"): (draft.get_destination_page_number(place) or 0) + 1
        for name, place in draft.named_destinations.items()
    }
    _print(_contents(parts, titles, numbers) + body, pages, target)


def _contents(parts: dict[str, list[str]], titles: dict[str, str], numbers: dict[str, int]) -> str:
    """The title page, with the chapters of each part and any page ``numbers``."""
    listing = ""
    for caption, names in parts.items():
        listing += f"<h3>{html.escape(caption)}</h3>"
        for name in names:
            title, page = html.escape(titles[name]), numbers.get(name, "")
            listing += f'<a href="#{name}">{title}<span>{page}</span></a>'
    return (
        "<nav><h1>lenscore</h1><p>Seitz &amp; Schneider (1995), replicated and completed</p>"
        f"<h2>Contents</h2>{listing}</nav>"
    )


def _print(body: str, pages: Path, target: Path) -> None:
    """Print HTML whose pictures, styles and scripts lie among the built ``pages``."""
    head = (
        '<!DOCTYPE html><meta charset="utf-8"><title>lenscore</title>'
        '<link rel="stylesheet" href="_static/print.css">'
        '<script>MathJax = {options: {processHtmlClass: "math"}}</script>'
        '<script src="_static/mathjax/tex-chtml.js"></script>'
    )
    page = pages / "whole.html"
    page.write_text(head + body, "utf-8")
    target.unlink(missing_ok=True)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        flags = "--headless --disable-gpu --no-first-run --disable-background-networking"
        flags += " --disable-component-update --disable-sync --disable-quic --no-pdf-header-footer"
        flags += " --generate-pdf-document-outline --virtual-time-budget=60000"
        flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)  # or root cannot
        command = [find_browser(), *flags.split(), f"--user-data-dir={profile}"]
        command += [f"--print-to-pdf={target}", page.as_uri()]
        done = subprocess.run(command, capture_output=True, text=True, timeout=LONGEST_WAIT)
    page.unlink()
    if not target.is_file():
        raise InputError(
            f"the browser wrote no PDF; try another in LENSCORE_BROWSER: {done.stderr[-300:]}"
        )


def _article(pages: Path, name: str) -> tuple[str, str]:
    """A page's title and body, with anchors and links that hold within the whole book."""
    page = BeautifulSoup((pages / f"{name}.html").read_text("utf-8"), "html.parser")
    article = page.select("article")[0]
    for element in article.select(ON_SCREEN):
        element.extract()
    for fold in article.select("details"):
        fold["open"] = ""
    for title in article.select(".tag_hide-cell summary"):
        title.string = "Solution"
    for element in article.select("[id]"):
        element["id"] = f"{name}:{element['id']}"
    article["id"], folder = name, posixpath.dirname(name)
    for picture in article.select("img:not([src^='data:'])"):
        picture["src"] = posixpath.join(folder, str(picture["src"]))
    for link in article.select("a[href]"):
        if not urlsplit(str(link["href"])).scheme:
            path, anchor = urldefrag(str(link["href"]))
            other = posixpath.normpath(posixpath.join(folder, path)) if path else name
            link["href"] = f"#{other.removesuffix('.html')}" + f":{anchor}" * bool(anchor)
    return article.select("h1")[0].get_text(), str(article)
