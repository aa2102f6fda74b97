"""Thumbnails for the list of figures, made from the pictures in this build's notebooks."""

import base64
import io
import re
from collections.abc import Iterable
from pathlib import Path

import nbformat
from PIL import Image

#: An item in the list of figures. The group is the figure's number.
ITEM = re.compile(r"(?<=^- )\[Fig\. (\d+)\]\(#fig-\1\).*", re.M)
#: The name that `Chapter.show` gives to a figure of the paper. The group is the figure's number.
NAME = re.compile(r"fig(\d+)")
LARGEST = 720, 480  # pixels: about twice the size on the page, for sharp screens


def with_thumbnails(markdown: str, cells: Iterable[nbformat.NotebookNode], book: Path) -> str:
    """Put a linked thumbnail before each `ITEM`, from the outputs of the notebooks' ``cells``.

    Beside it goes the same figure on the simulated lens, if the folder ``book`` holds that.
    """
    pictures = _numbered_pictures(cells)

    def illustrated(item: re.Match[str]) -> str:
        number = int(item[1])
        if number not in pictures:  # Sphinx then reports the link that leads nowhere
            return item[0]
        thumbnail = f"![Thumbnail of Fig. {number}]({_thumbnail(pictures[number])})"
        simulated = f"figures/nbody/fig{number:02d}.png"
        beside = f"![Fig. {number} on nbody]({simulated})" if (book / simulated).exists() else ""
        links = ""
        for path in sorted(book.glob(f"data/nbody/fig{number:02d}.*")):
            links += f" {{download}}`nbody's {path.name}<data/nbody/{path.name}>`"
        return f"[{thumbnail}](#fig-{number}){beside} {item[0]}{links}"

    return ITEM.sub(illustrated, markdown)


def _numbered_pictures(cells: Iterable[nbformat.NotebookNode]) -> dict[int, bytes]:
    """The PNG of each figure of the paper, by the figure's number."""
    pictures = {}
    for cell in cells:
        for output in cell.get("outputs", []):
            data = output.get("data", {})
            name = NAME.fullmatch(data.get("text/plain", ""))
            if name and "image/png" in data:
                pictures[int(name[1])] = base64.b64decode(data["image/png"])
    return pictures


def _thumbnail(png: bytes) -> str:
    """A PNG, shrunk to fit within `LARGEST`, as the ``data:`` URL of a JPEG."""
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    picture.thumbnail(LARGEST, Image.Resampling.LANCZOS)
    buffer = io.BytesIO()
    picture.save(buffer, "jpeg", quality=85)
    encoded = base64.b64encode(buffer.getvalue()).decode()
    return f"data:image/jpeg;base64,{encoded}"
