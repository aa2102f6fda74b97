"""Binder and Colab buttons, for a book that is published from a repository on GitHub."""

import os
import re
from pathlib import Path
from typing import Any

import nbformat

#: Colab opens one notebook and installs nothing. So it gets copies that begin by installing the
#: package, from this branch, to which the workflow pushes the book's folder of the same name.
COLAB = "colab"


def repository() -> tuple[str, str] | None:
    """The address and the commit that are being built, as GitHub Actions states them."""
    name, commit = os.environ.get("GITHUB_REPOSITORY", ""), os.environ.get("GITHUB_SHA", "main")
    public = os.environ.get("GITHUB_SERVER_URL", "https://github.com") == "https://github.com"
    known = public and re.fullmatch(r"[\w.-]+/[\w.-]+ [\w./-]+", f"{name} {commit}")
    return (f"https://github.com/{name}", commit) if known else None


def configure(app: Any, config: Any) -> None:
    """Ask the theme for the buttons."""
    if found := repository():
        buttons = {"binderhub_url": "https://mybinder.org", "notebook_interface": "jupyterlab"}
        buttons["colab_url"] = "https://colab.research.google.com"
        config.html_theme_options.update(
            repository_url=found[0], repository_branch=found[1], launch_buttons=buttons
        )


def aim_colab(app: Any, name: str, template: str, context: dict[str, Any], tree: Any) -> None:
    """Point a page's Colab button at the copy that installs the package."""
    for group in context.get("header_buttons", []):
        for button in (each for each in group.get("buttons", []) if each["text"] == "Colab"):
            button["url"] = re.sub("/blob/.*", f"/blob/{COLAB}/{name}.ipynb", button["url"])


def write_for_colab(source: Path, folder: Path) -> None:
    """Copy each notebook under ``source`` to ``folder``, with a first cell that installs."""
    if not (found := repository()):
        return
    install = f'%pip install --quiet "lenscore @ git+{found[0]}@{found[1]}"'
    for path in source.glob("book/**/*.ipynb"):
        notebook, target = nbformat.read(path, 4), folder / path.relative_to(source)
        notebook.cells.insert(0, nbformat.v4.new_code_cell(install, id="install"))
        target.parent.mkdir(parents=True, exist_ok=True)
        nbformat.write(notebook, target)
