"""Binder and Colab buttons, for a book that is published from a repository on GitHub."""

import os
import re
from pathlib import Path
from typing import Any

import nbformat

#: The branch that Colab's notebooks are read from. Colab opens one notebook and installs nothing,
#: so it gets copies whose first cell installs the package. The build writes these copies to a
#: folder of the same name, which the GitHub workflow pushes to this branch.
COLAB = "colab"

_GITHUB = "https://github.com"


def repository() -> tuple[str, str] | None:
    """The repository's URL and the commit being built, from GitHub Actions' environment.

    Returns None unless the environment names a well-formed repository and commit on github.com.
    """
    if os.environ.get("GITHUB_SERVER_URL", _GITHUB) != _GITHUB:
        return None
    name = os.environ.get("GITHUB_REPOSITORY", "")
    commit = os.environ.get("GITHUB_SHA", "main")
    if re.fullmatch(r"[\w.-]+/[\w.-]+", name) and re.fullmatch(r"[\w./-]+", commit):
        return f"{_GITHUB}/{name}", commit
    return None


def configure(app: Any, config: Any) -> None:
    """Turn on the theme's Binder and Colab buttons, if the `repository` is known."""
    found = repository()
    if not found:
        return
    url, commit = found
    buttons = {
        "binderhub_url": "https://mybinder.org",
        "notebook_interface": "jupyterlab",
        "colab_url": "https://colab.research.google.com",
    }
    config.html_theme_options.update(
        repository_url=url, repository_branch=commit, launch_buttons=buttons
    )


def aim_colab(app: Any, name: str, template: str, context: dict[str, Any], tree: Any) -> None:
    """Point a page's Colab button at the copy that installs the package."""
    for group in context.get("header_buttons", []):
        for button in group.get("buttons", []):
            if button["text"] == "Colab":
                button["url"] = re.sub("/blob/.*", f"/blob/{COLAB}/{name}.ipynb", button["url"])


def write_for_colab(source: Path, folder: Path) -> None:
    """Copy each notebook under ``source`` to ``folder``, with a first cell that installs lenscore.

    Nothing is written if the `repository` is not known.
    """
    found = repository()
    if not found:
        return
    url, commit = found
    # Colab has all that the notebooks import, and Jupyter Book would replace some of its packages.
    install = f'%pip install --quiet --no-deps "lenscore @ git+{url}@{commit}"'
    for path in source.glob("book/**/*.ipynb"):
        notebook = nbformat.read(path, 4)
        notebook.cells.insert(0, nbformat.v4.new_code_cell(install, id="install"))
        target = folder / path.relative_to(source)
        target.parent.mkdir(parents=True, exist_ok=True)
        nbformat.write(notebook, target)
