"""A slider over figures that a notebook has drawn. It needs no kernel and no network."""

import base64
import html
import io
import json
from importlib.resources import files

from PIL import Image

COLOURS = 128  # in each frame's palette: more are smoother, but make the notebook larger


def slider_html(frames: dict[str, bytes], start: int, alt: str) -> str:
    """HTML for a slider through ``frames``, a PNG for each label.

    Frame number ``start`` is a plain image, so it shows even where scripts do not run.
    """
    pictures = [_data_url(png) for png in frames.values()]
    first_shown = pictures[start]
    pictures[start] = ""  # the script reads this frame from the <img>, so it is stored only once
    script = (files(__package__) / "slider.js").read_text("utf-8").strip()
    data = json.dumps({"labels": list(frames), "pictures": pictures, "start": start})
    data = data.replace("<", "\\u003c")  # so that no label can close the <script> element
    return (
        f'<div class="slider"><img src="{first_shown}" alt="{html.escape(alt)}">'
        f"<script>{script}(document.currentScript.parentElement, {data})</script></div>"
    )


def _data_url(png: bytes) -> str:
    """A PNG as a ``data:`` URL, reduced to a palette of `COLOURS` colours to save space."""
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    reduced = picture.quantize(COLOURS, Image.Quantize.FASTOCTREE)
    buffer = io.BytesIO()
    reduced.save(buffer, "png")
    encoded = base64.b64encode(buffer.getvalue()).decode()
    return f"data:image/png;base64,{encoded}"
