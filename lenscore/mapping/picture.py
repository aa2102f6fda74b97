"""Pictures of a finished map."""

import numpy as np
from matplotlib import colors, style
from matplotlib.figure import Figure

from lenscore.mapping import drawing
from lenscore.mapping.contents import Contents


@style.context(drawing.STYLE)
def draw(result: Contents) -> Figure:
    """κ with its critical curves, beside the B-mode. North is up, and east to the left."""
    (ny, nx), on_sky = result.kappa.shape, result.wcs.has_celestial
    x, y = np.arange(nx, dtype=float), np.arange(ny, dtype=float)
    if not on_sky:
        x, y = result.wcs.wcs_pix2world(x, 0, 0)[0], result.wcs.wcs_pix2world(0, y, 0)[1]
    reach = max(3 * float(np.nanstd(result.b_mode)), 1e-3)
    critical = " (critical curves in orange)" if np.nanmin(result.jacobian) < 0 else ""
    titles = (
        f"{result.info['method']} method{critical}",
        "B-mode of the linear map (should be noise)",
    )
    scales = (
        drawing.kappa_scale(max(np.nanmax(result.kappa), reach)),
        drawing.Scale("B-mode of κ", "RdBu_r", colors.Normalize(-reach, reach), []),
    )
    figure = Figure(figsize=(11.5, 0.9 + 3.8 * min(max(ny / nx, 0.5), 1.5)))
    both = figure.subplots(1, 2, subplot_kw={"projection": result.wcs} if on_sky else {})
    for axes, title, values, scale in zip(
        both, titles, (result.kappa, result.b_mode), scales, strict=True
    ):
        drawing.colour_bar(figure, drawing.draw_map(axes, values, x, y, scale), axes, scale)
        axes.set(title=title[0].upper() + title[1:], facecolor="0.85")
        axes.set_xlabel("RA" if on_sky else "x (arcmin)")
        axes.set_ylabel("Dec" if on_sky else "y (arcmin)")
    drawing.contour(both[0], result.jacobian, x, y, 0, drawing.VERMILION, 1.4)
    return figure


def draw_profile(result: Contents) -> Figure:
    """The mass, or without redshifts the mean κ, in circles on the peak."""
    table, (name, unit, label) = result.apertures, result.quantity
    radius, values = table["radius"], {key: np.array(table[key]) / unit for key in table.colnames}
    lines = [drawing.Curve("measured", radius, values[name], "C0-o", values.get(f"{name}_error"))]
    if (shallow := values.get(f"{name}_shallow")) is not None:
        lines.append(drawing.Curve("if the outskirts fall as θ⁻²", radius, shallow, "C1--"))
    return drawing.curves("radius (arcmin)", {label: lines})
