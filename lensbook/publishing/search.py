"""The passages that the book's search ranks: sections, figures, equations and Python objects.

Sphinx's own search ranks whole pages, drops the number from "Fig. 7", and quotes code and TeX.
So ``book/_static/search.js`` searches these passages in its place.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from bs4 import BeautifulSoup, Tag

from lensbook.publishing import formulae

GLOSSARY = "book/guide/glossary"
#: The script in ``_static/`` that holds the passages. Unlike JSON, it loads without a web server.
INDEX = "passages.js"

_NOT_TEXT = "script, style, .headerlink, .viewcode-link, .toctree-wrapper, .hide > summary"
_INLINE_TEX = re.compile(r"\\\((.*)\\\)(.*)", re.S)  # the formula, and any punctuation after it
_EQUATION_ID = re.compile(r"eq-(\d+)-(\d+)")


@dataclass(frozen=True)
class Passage:
    """One place in the book that a search can lead to."""

    #: "definition", "figure", "equation", "section" or "object", which bears on its rank.
    kind: str
    url: str
    #: The title of the page that holds the passage.
    page: str
    title: str
    #: Paragraphs of plain text, from which the excerpt is taken.
    prose: list[str]
    #: Words of code and of tables, which are searched but never quoted.
    unquoted: str = ""


def add_scripts(app: Any, name: str, template: str, context: dict[str, Any], tree: Any) -> None:
    """Load the passages and their search on the search page, after Sphinx's own scripts."""
    if name == "search":
        app.add_js_file(INDEX, loading_method="defer")
        app.add_js_file("search.js", loading_method="defer")


def write_index(app: Any, error: Exception | None) -> None:
    """Write the passages of every built page to the `INDEX`."""
    if error or app.builder.name != "html":
        return
    pages = Path(app.outdir)
    found = []
    for name in sorted(app.env.found_docs):
        html = (pages / f"{name}.html").read_text("utf-8")
        found += [asdict(passage) for passage in passages(name, html)]
    (pages / "_static" / INDEX).write_text(f"const PASSAGES = {json.dumps(found)};\n", "utf-8")


def passages(name: str, html: str) -> Iterator[Passage]:
    """The passages of the built page ``html``, whose path without its suffix is ``name``."""
    article = BeautifulSoup(html, "html.parser").select("article")[0]
    _reduce_to_text(article)
    page = _text(article.select("h1")[0])
    url = f"{name}.html"
    yield from _equations(article, url, page)
    yield from _take_figures(article, url, page)
    yield from _take_claims(article, url, page)
    yield from _take_objects(article, url, page)
    # In reverse, so that a subsection is taken out before the section that holds it is read.
    for section in reversed(article.select("section[id]")):
        section.extract()
        heading = section.select("h1, h2, h3, h4, h5, h6")[0]
        kind = "definition" if name == GLOSSARY and heading.name != "h1" else "section"
        unquoted = _words(section.select("pre, table"))
        link = f"{url}#{section['id']}"
        yield Passage(kind, link, page, _text(heading), _prose(section), unquoted)


def _reduce_to_text(article: Tag) -> None:
    """Remove what a reader does not read, and write inline formulae as plain text."""
    for element in article.select(_NOT_TEXT):
        element.extract()
    for solution in article.select(".tag_hide-cell"):  # an excerpt must not give an answer away
        solution.extract()
    for span in article.select("span.math"):
        formula = _INLINE_TEX.fullmatch(span.get_text())
        span.string = formulae.as_text(formula[1]) + formula[2] if formula else formulae.OMITTED


def _equations(article: Tag, url: str, page: str) -> Iterator[Passage]:
    """A passage for each numbered equation, with the paragraph that leads up to the equation."""
    for equation in article.select("[id^=eq-]"):
        number = _EQUATION_ID.fullmatch(str(equation["id"]))
        if number:
            lead = equation.find_previous("p")
            prose = [_text(lead)] if isinstance(lead, Tag) else []
            title = f"Eq. ({number[1]}.{number[2]})"
            yield Passage("equation", f"{url}#{equation['id']}", page, title, prose)


def _take_figures(article: Tag, url: str, page: str) -> Iterator[Passage]:
    """Take each numbered figure out of the page, as a passage with its caption."""
    for figure in article.select("figure[id^=fig-]"):
        figure.extract()
        title = _text(figure.select(".caption-number")[0])
        for link in figure.select("a.download"):  # a file's name would draw the excerpt to itself
            link.extract()
        caption = _text(figure.select(".caption-text")[0])
        yield Passage("figure", f"{url}#{figure['id']}", page, title, [caption])


def _take_claims(article: Tag, url: str, page: str) -> Iterator[Passage]:
    """Take each row of the scorecard out of the page."""
    for row in article.select("tr[id^=claim-]"):
        row.extract()
        title = f"Row {_text(row.select('b')[0].extract())}"
        yield Passage("section", f"{url}#{row['id']}", page, title, _prose(row))


def _take_objects(article: Tag, url: str, page: str) -> Iterator[Passage]:
    """Take each entry of the Python reference out of the page, methods before their class."""
    for entry in reversed(article.select("dl.py:has(> dt[id])")):
        entry.extract()
        signature = entry.select("dt[id]")[0]
        name = str(signature["id"])
        unquoted = _words([signature, *entry.select("pre, table")])
        yield Passage("object", f"{url}#{name}", page, name, _prose(entry), unquoted)


def _prose(element: Tag) -> list[str]:
    """The text of each paragraph. In tables, only cells that are long enough to be a sentence."""
    paragraphs = []
    for paragraph in element.select("p"):
        text = _text(paragraph)
        is_label = paragraph.find_parent("table") and len(text.split()) < 6
        if text and not is_label:
            paragraphs.append(text)
    return paragraphs


def _words(elements: list[Tag]) -> str:
    """The distinct words in ``elements``, in alphabetical order."""
    text = " ".join(element.get_text(" ") for element in elements)
    words = set(re.findall(r"\w+", text))
    return " ".join(sorted(words))


def _text(element: Tag) -> str:
    """An element's text on one line."""
    return " ".join(element.get_text().split())
