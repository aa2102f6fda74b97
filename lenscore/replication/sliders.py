"""A slider over maps that a notebook has computed. It needs no kernel and no network."""

import base64
import html
import io
import json
from importlib.resources import files

import numpy as np
from matplotlib import colormaps, colors, image

from lenscore.mapping.drawing import Scale
from lenscore.physics import Array

MOST_PIXELS = 96  # along a side of a frame: more is sharper, but makes the notebook larger
SHADES = 64  # of the colour map: more is smoother, but compresses less


def slider_html(
    frames: dict[str, list[Array]], panels: dict[str, Scale], start: int, still: bytes, alt: str
) -> str:
    """HTML for a slider through ``frames``, each a map a panel. ``still`` is a fallback PNG."""
    pairs = (zip(maps, panels.values(), strict=True) for maps in frames.values())
    rows = [np.hstack([_coloured(values, scale) for values, scale in row]) for row in pairs]
    image.imsave(sprite := io.BytesIO(), np.vstack(rows), metadata={"Software": "lenscore"})
    data = {
        "sprite": _address(sprite.getvalue()),
        "titles": list(panels),
        "labels": list(frames),
        "keys": [_key(scale) if scale.label else None for scale in panels.values()],
        "aspect": rows[0].shape[1] / len(panels) / rows[0].shape[0],
        "start": start,
    }
    script = (files(__package__) / "slider.js").read_text("utf-8").strip()
    argument = json.dumps(data).replace("<", "\\u003c")  # so that no text can end the script
    return (
        f'<div class="slider"><img src="{_address(still)}" alt="{html.escape(alt)}">'
        f"<script>{script}(document.currentScript.parentElement, {argument})</script></div>"
    )


def _coloured(values: Array, scale: Scale) -> Array:
    step = -(-max(values.shape) // MOST_PIXELS)
    colours = colormaps[scale.colours].resampled(SHADES)
    return colours(scale.norm(values[::-step, ::step]), bytes=True)


def _key(scale: Scale) -> dict[str, object]:
    """A colour bar, with the values at its ends and its middle."""
    stops = ", ".join(map(colors.to_hex, colormaps[scale.colours](np.linspace(0, 1, 9))))
    values = [f"{scale.norm.inverse(at):z.2g}".replace("-", "−") for at in (0.0, 0.5, 1.0)]
    return {"colours": f"linear-gradient(to right, {stops})", "values": values}


def _address(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"
