"""A Sphinx extension that gives plain notebooks their links, figure numbers and front page.

The notebooks hold only Markdown that JupyterLab can show. This adds the MyST as Sphinx reads them.
"""

import re
from pathlib import Path
from typing import Any

import nbformat

from lensbook.publishing import launch

EQUATION = re.compile(r"^\$\$\n(?:(?!\$\$).*\n)*?.*\\tag\{(\d)\.(\d+)\}\n\$\$", re.M)
LINK = re.compile(r"\]\([\w./]+#(?:cell-id=)?((?:eq|fig|ref)-[\w-]+)\)")
CAPTION = re.compile(r"\*\*Fig\. (\d+)\.\*\* (.*)", re.S)
AFTER_MATH = re.compile(r"(\\\))</span>([,.;:?)]+)")
PROSE = re.compile(r"^chapter\.(?:say|story)\(|^# For the text", re.M)
THIS_RUN = "<!-- The verdict of this run goes here. -->"


def setup(app: Any) -> dict[str, bool]:
    """Sphinx's entry point."""
    app.connect("source-read", _on_read)
    app.connect("html-page-context", _on_page)
    app.connect("config-inited", launch.configure)
    app.connect("html-page-context", launch.aim_colab, priority=600)  # after the theme's
    return {"parallel_read_safe": True}


def _on_page(app: Any, name: str, template: str, context: dict[str, Any], tree: Any) -> None:
    """Move punctuation into the preceding formula, so that no line starts with it."""
    if "body" in context:
        context["body"] = AFTER_MATH.sub(r"\1\2</span>", context["body"])


def _on_read(app: Any, name: str, source: list[str]) -> None:
    if str(app.env.doc2path(name)).endswith(".ipynb"):
        notebook = nbformat.reads(source[0], 4)
        for cell in notebook.cells:
            if cell.cell_type == "markdown":
                cell.source = EQUATION.sub(r"(eq-\1-\2)=\n\g<0>", LINK.sub(r"](#\1)", cell.source))
            elif cell.cell_type == "code":
                _dress_outputs(cell)
                if "hide-cell" in cell.metadata.get("tags", []):  # a solution's prose shows once
                    cell.source = PROSE.split(cell.source)[0].rstrip()
        source[0] = nbformat.writes(notebook)
    elif THIS_RUN in source[0]:
        source[0] = source[0].replace(THIS_RUN, _this_run(Path(app.srcdir) / "book"))


def _dress_outputs(cell: nbformat.NotebookNode) -> None:
    """Set each picture's alt text, and turn a "Fig. N." caption into a numbered figure."""
    for output in list(cell.outputs):
        if alt := output.get("metadata", {}).get("image/png", {}).get("alt"):
            cell.metadata.setdefault("mystnb", {})["image"] = {"alt": alt}
        if text := output.get("data", {}).get("text/markdown"):
            output.data["text/markdown"] = text = LINK.sub(r"](#\1)", text)
            if found := CAPTION.fullmatch(text):
                figure = {"name": f"fig-{found[1]}", "caption": found[2]}
                cell.metadata.setdefault("mystnb", {})["figure"] = figure
                cell.outputs.remove(output)


def _this_run(book: Path) -> str:
    """The main findings, and any parameters that this build was given."""
    headline, given = "", set()
    for path in (each for each in book.rglob("*.ipynb") if "checkpoint" not in each.name):
        for cell in nbformat.read(path, 4).cells:
            tags = cell.metadata.get("tags", [])
            if "headline" in tags:
                headline = "\n\n".join(each.data["text/markdown"] for each in cell.outputs)
            elif "injected-parameters" in tags:
                given |= set(cell.source.splitlines()[1:])
    if not given:
        return headline
    # Indented, so that whatever a value holds stays text.
    values = "\n".join(f"    {line}" for line in sorted(given))
    return (
        "**This copy was built with other parameters than the defaults,** so its figures and "
        f"verdicts are not those of the paper's set-up:\n\n{values}\n\n{headline}"
    )
