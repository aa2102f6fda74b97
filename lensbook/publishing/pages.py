"""A Sphinx extension that gives plain notebooks their links, figure numbers and front page.

The notebooks hold only Markdown that JupyterLab can show. This adds the MyST as Sphinx reads them.
"""

import html
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import nbformat

from lensbook.publishing import launch, search
from lensbook.publishing.thumbnails import with_thumbnails
from lenscore.version import __version__

#: A displayed equation that ends with its number. The groups are the two parts of the number.
EQUATION = re.compile(r"^\$\$\n(?:(?!\$\$).*\n)*?.*\\tag\{(\d)\.(\d+)\}\n\$\$", re.M)
#: The target of a Markdown link to an equation, figure, table or reference. The group is its label.
LINK = re.compile(r"\]\([\w./]+#(?:cell-id=)?((?:eq|fig|ref|table)-[\w-]+)\)")
#: The target of a link to one row of the scorecard. The group is the row's number.
ROW_LINK = re.compile(r'\]\([\w./]+#cell-id=table-scorecard "Row (\d+)"\)')
#: The anchor of such a row in a notebook's JSON. The group is its name.
ROW = re.compile(r'<tr id=\\"(claim-\d+)')
#: An equation's number that a caption cites. The groups are its two parts.
CITED = re.compile(r"(?<![\[\w])\(([234])\.(\d\d?)\)(?!\])")
#: The placeholder on the page about installing, for the command that fetches the sources.
CLONE = "<!-- The command to clone goes here. -->"
#: A caption as `Chapter.show` displays it. The groups are the figure number and the text.
CAPTION = re.compile(r"\*\*Fig\. (\d+)\.\*\* (.*)", re.S)
#: The end of an inline formula in HTML, and the punctuation that follows the formula.
AFTER_MATH = re.compile(r"(\\\))</span>([,.;:?)]+)")
#: The line of a code cell at which the code that displays prose begins.
PROSE = re.compile(r"^chapter\.(?:say|story)\(|^# For the text", re.M)
#: The placeholder on the front page for the findings of this build.
THIS_RUN = "<!-- The verdict of this run goes here. -->"
#: The page whose list gets a thumbnail of each figure.
LIST_OF_FIGURES = "book/figures"
#: The heading of a folded derivation. The group is its text.
SUMMARY = re.compile(r"<summary>(.*?)</summary>", re.S)
#: An inline formula in Markdown. The group is its TeX.
INLINE_MATH = re.compile(r"\$([^$]+)\$")


def setup(app: Any) -> dict[str, bool]:
    """Sphinx's entry point."""
    app.connect("source-read", _on_read)
    app.connect("html-page-context", _on_page)
    app.setup_extension("sphinx.ext.autodoc")  # which defines the next event
    app.connect("autodoc-skip-member", _skip_bare_field)
    app.connect("config-inited", launch.configure)
    app.connect("config-inited", _state_version)
    app.connect("html-page-context", launch.aim_colab, priority=600)  # after the theme's
    app.connect("html-page-context", search.add_scripts)
    app.connect("build-finished", search.write_index)
    return {"parallel_read_safe": True}


def _state_version(app: Any, config: Any) -> None:
    config.html_theme_options["extra_footer"] = f"<p>lenscore {__version__}</p>"


def _skip_bare_field(app: Any, what: str, name: str, member: Any, *rest: Any) -> bool | None:
    """Leave out a named tuple's field if it has only the docstring that Python gives it."""
    docstring = getattr(member, "__doc__", None) or ""
    return True if docstring.startswith("Alias for field number") else None


def _on_page(app: Any, name: str, template: str, context: dict[str, Any], tree: Any) -> None:
    """Move punctuation into the preceding formula, so that no line starts with it."""
    if "body" in context:
        context["body"] = AFTER_MATH.sub(r"\1\2</span>", context["body"])


def _on_read(app: Any, name: str, source: list[str]) -> None:
    """Rewrite a page before Sphinx parses it. Sphinx passes the text as a list of one string."""
    book = Path(app.srcdir) / "book"
    if str(app.env.doc2path(name)).endswith(".ipynb"):
        source[0] = _with_myst(source[0], book / "data")
        for row in ROW.findall(source[0]):
            app.env.get_domain("std").note_hyperlink_target(row, name, row, row)
    elif CLONE in source[0] and (repository := launch.repository()):
        source[0] = source[0].replace(CLONE, f"```bash\ngit clone {repository[0]}\n```")
    elif name == LIST_OF_FIGURES:
        source[0] = with_thumbnails(source[0], _all_cells(book), book)
    elif THIS_RUN in source[0]:
        summary = _run_summary(book)
        source[0] = source[0].replace(THIS_RUN, _cross_reference(summary))


def _with_myst(notebook_json: str, data: Path) -> str:
    """A notebook's JSON, with MyST labels, cross-references and figure metadata added.

    ``data`` is the folder with the numbers behind the figures.
    """
    notebook = nbformat.reads(notebook_json, 4)
    notebook.cells = [part for cell in notebook.cells for part in _one_picture_each(cell)]
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = _label_equations(_cross_reference(cell.source))
            cell.source = _prepare_folds(cell.source)
            if cell.id.startswith("table-"):  # the cell begins with the table's heading
                cell.source = f"({cell.id})=\n{cell.source}"
        elif cell.cell_type == "code":
            _convert_outputs(cell, data)
            if "hide-cell" in cell.metadata.get("tags", []):
                # A solution's prose is in its output, so the code need not show it a second time.
                cell.source = PROSE.split(cell.source)[0].rstrip()
    return nbformat.writes(notebook)


def _one_picture_each(cell: nbformat.NotebookNode) -> list[nbformat.NotebookNode]:
    """A cell, and a further cell that shows no code for each of its pictures after the first.

    MyST gives all the pictures of one cell the same alt text.
    """
    outputs = cell.get("outputs", [])
    starts = [n for n, output in enumerate(outputs) if "image/png" in output.get("data", {})]
    cells = [cell]
    for start, end in pairwise([*starts[1:], len(outputs)]):
        part = nbformat.v4.new_code_cell(cell.source)  # MyST would skip a cell with no code
        part.outputs = outputs[start:end]
        part.metadata.tags = ["remove-input"]
        cells.append(part)
    if len(starts) > 1:
        cell.outputs = outputs[: starts[1]]
    return cells


def _cross_reference(markdown: str) -> str:
    """Reduce each `LINK` to its label, which Sphinx resolves from any page of the book."""
    return LINK.sub(r"](#\1)", ROW_LINK.sub(r"](#claim-\1)", markdown))


def _label_equations(markdown: str) -> str:
    """Put a MyST label before each numbered equation, such as ``(eq-2-5)=`` for Eq. (2.5)."""
    return EQUATION.sub(r"(eq-\1-\2)=\n\g<0>", markdown)


def _prepare_folds(markdown: str) -> str:
    """Make the maths in a ``<details>`` fold render in the book, as it does in JupyterLab.

    MyST passes on an HTML tag, and all that follows up to a blank line, without reading it. So the
    fold's text is set apart by blank lines, and formulae in its heading are marked up for MathJax.
    """

    def formula(found: re.Match[str]) -> str:
        return rf'<span class="math">\({html.escape(found[1])}\)</span>'

    def heading(found: re.Match[str]) -> str:
        return f"<summary>{INLINE_MATH.sub(formula, found[1])}</summary>\n\n"

    markdown = SUMMARY.sub(heading, markdown)
    return markdown.replace("</details>", "\n\n</details>\n\n")


def _convert_outputs(cell: nbformat.NotebookNode, data: Path) -> None:
    """Set each picture's alt text, and turn a "Fig. N." caption into a numbered figure.

    Such a caption ends with links to the figure's files in ``data``. Links in Markdown outputs
    become cross-references.
    """
    for output in list(cell.outputs):  # a copy, since captions are removed on the way
        alt = output.get("metadata", {}).get("image/png", {}).get("alt")
        if alt:
            cell.metadata.setdefault("mystnb", {})["image"] = {"alt": alt}
        markdown = output.get("data", {}).get("text/markdown")
        if not markdown:
            continue
        markdown = _cross_reference(markdown)
        if markdown.startswith("**Fig"):
            markdown = CITED.sub(r"[\g<0>](#eq-\1-\2)", markdown)
        output.data["text/markdown"] = markdown
        caption = CAPTION.fullmatch(markdown)
        if caption:
            number, text = caption.groups()
            for path in sorted(data.glob(f"fig{int(number):02d}.*")):
                text += f" {{download}}`{path.name}</book/data/{path.name}>`"
            figure = {"name": f"fig-{number}", "caption": text}
            cell.metadata.setdefault("mystnb", {})["figure"] = figure
            cell.outputs.remove(output)


def _all_cells(book: Path) -> Iterator[nbformat.NotebookNode]:
    """The cells of every notebook in the folder ``book``."""
    for path in book.rglob("*.ipynb"):
        if "checkpoint" not in path.name:
            yield from nbformat.read(path, 4).cells


def _run_summary(book: Path) -> str:
    """Markdown for the front page: any parameters that this build was given, and the findings.

    The findings are the output of the cell tagged "headline".
    """
    headline = ""
    given: set[str] = set()
    for cell in _all_cells(book):
        tags = cell.metadata.get("tags", [])
        if "headline" in tags:
            headline = "\n\n".join(output.data["text/markdown"] for output in cell.outputs)
        elif "injected-parameters" in tags:
            given.update(cell.source.splitlines()[1:])  # the first line is a comment
    if not given:
        return headline
    # Indented as a code block, so that no value is read as Markdown or HTML.
    values = "\n".join(f"    {line}" for line in sorted(given))
    return (
        "**This copy was built with other parameters than the defaults,** so its figures and "
        f"verdicts are not those of the paper's set-up:\n\n{values}\n\n{headline}"
    )
