"""The numbers behind a figure, taken from the figure itself so that the two cannot differ."""

import io

import numpy as np
from astropy.io import fits
from astropy.table import Table, vstack
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from lenscore.support.spelling import in_ascii


def data_files(figure: Figure) -> dict[str, bytes]:
    """A file's content by its suffix: ".fits" for any maps, and ".ecsv" for any named curves."""
    maps = []
    curves = []
    for axes in figure.axes:
        maps += [_map_hdu(axes, image) for image in axes.images if image.get_gid() == "map"]
        if axes.get_xlabel():  # without it, the numbers would mean nothing
            curves += _curve_tables(axes)

    files = {}
    if maps:
        first = fits.PrimaryHDU(maps[0].data, maps[0].header)
        buffer = io.BytesIO()
        fits.HDUList([first, *maps[1:]]).writeto(buffer)
        files[".fits"] = buffer.getvalue()
    if curves:
        text = io.StringIO()
        vstack(curves).write(text, format="ascii.ecsv")
        files[".ecsv"] = text.getvalue().encode()
    return files


def _map_hdu(axes: Axes, image: AxesImage) -> fits.ImageHDU:
    """One panel as an image, with its title, and with x and y in arcminutes as its coordinates."""
    values = np.array(image.get_array(), float)
    left, right, bottom, _ = image.get_extent()
    pixel = (right - left) / values.shape[1]
    hdu = fits.ImageHDU(values)
    hdu.header["TITLE"] = in_ascii(axes.get_title())
    hdu.header["BTYPE"] = in_ascii(str(image.get_label()).replace("$", ""))
    for number, name, edge in (1, "X", left), (2, "Y", bottom):
        hdu.header[f"CTYPE{number}"] = name
        hdu.header[f"CUNIT{number}"] = "arcmin"
        hdu.header[f"CRPIX{number}"] = 1.0
        hdu.header[f"CRVAL{number}"] = edge + pixel / 2
        hdu.header[f"CDELT{number}"] = pixel
    return hdu


def _curve_tables(axes: Axes) -> list[Table]:
    """A table for each curve in the legend, with a row for each point."""
    tables = []
    for line in axes.lines:
        if str(line.get_label()).startswith("_"):  # matplotlib's mark of a line with no name
            continue
        x, y = np.transpose(line.get_xydata())
        table = Table({"curve": np.full(x.size, in_ascii(str(line.get_label()))), "x": x, "y": y})
        if hasattr(line, "span"):
            table["y_low"], table["y_high"] = np.array(line.span, float)
        table["x_axis"] = in_ascii(axes.get_xlabel())
        table["y_axis"] = in_ascii(axes.get_ylabel())
        tables.append(table[np.isfinite(x)])  # NaN only breaks a line into pieces
    return tables
