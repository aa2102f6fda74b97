"""A slider over figures that a notebook has drawn. It needs no kernel and no network."""

import base64
import html
import io
import json
from importlib.resources import files

from PIL import Image

COLOURS = 128  # in each frame: more are smoother, but make the notebook larger


def slider_html(frames: dict[str, bytes], start: int, alt: str) -> str:
    """HTML for a slider through labelled PNGs. Without scripts, frame ``start`` stands alone."""
    pictures = [_address(png) for png in frames.values()]
    still, pictures[start] = pictures[start], ""  # the script finds that one on the page
    script = (files(__package__) / "slider.js").read_text("utf-8").strip()
    data = json.dumps({"labels": list(frames), "pictures": pictures, "start": start})
    data = data.replace("<", "\\u003c")  # so that no text can end the script
    return (
        f'<div class="slider"><img src="{still}" alt="{html.escape(alt)}">'
        f"<script>{script}(document.currentScript.parentElement, {data})</script></div>"
    )


def _address(png: bytes) -> str:
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    picture.quantize(COLOURS, Image.Quantize.FASTOCTREE).save(small := io.BytesIO(), "png")
    return f"data:image/png;base64,{base64.b64encode(small.getvalue()).decode()}"
