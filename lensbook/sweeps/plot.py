"""Plot one result of a sweep: a line for one parameter, a map for two, several maps for more."""

import itertools
import math
from typing import Any

import numpy as np
from matplotlib import colors, style
from matplotlib.figure import Figure

from lensbook.chapter.parameters import suggestion
from lensbook.sweeps.table import Row, names_in
from lenscore.errors import InputError
from lenscore.support import drawing

MOST_PANELS = 24

_PANELS_PER_ROW = 3
_LONGEST_LABEL = 24  # characters


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float)


def _value_label(value: Any) -> str:
    """A parameter's value as a short label. A long value, such as a path, keeps only its end."""
    text = f"{value:.10g}" if isinstance(value, float) else ascii(value).strip("'")
    if len(text) <= _LONGEST_LABEL:
        return text
    kept = _LONGEST_LABEL - 1
    return f"…{text[-kept:]}"


@style.context([*drawing.STYLE, {"text.parse_math": False}])
def draw(rows: list[Row], names: list[str], result: str) -> bytes:
    """A PNG of the column ``result`` against the parameters in ``names`` that vary.

    Runs that differ only in their seed are shown as a mean with its standard error, unless the
    seed is the only parameter that varies.
    """
    _check_result(rows, names, result)
    levels = {name: _distinct_values(rows, name) for name in names}
    plotted = {name: levels[name] for name in _names_to_plot(levels)}
    means, errors = _means_and_errors(rows, plotted, result)
    label = result
    if np.isfinite(errors).any():
        label += "\nmean and its error over seeds"
    if len(plotted) == 1:
        figure = _line(plotted, means, errors, label)
    else:
        figure = _maps(plotted, means, errors, label)
    return drawing.render(figure)


def _check_result(rows: list[Row], parameter_names: list[str], result: str) -> None:
    """Refuse a ``result`` for which no run gave a number."""
    numeric = []
    for name in names_in(rows):
        if name not in parameter_names and any(_is_number(row.get(name)) for row in rows):
            numeric.append(name)
    if result not in numeric:
        hint = suggestion(result, numeric) if numeric else "no run gave a number"
        raise InputError(f"--plot finds no number {result!r}, though the table is written: {hint}")


def _distinct_values(rows: list[Row], name: str) -> list[Any]:
    """A parameter's distinct values: sorted if all are numbers, or else in order of appearance."""
    distinct: list[Any] = []  # not a set, since a value may be a list
    for row in rows:
        value = row.get(name)
        if value not in distinct:
            distinct.append(value)
    if all(map(_is_number, distinct)):
        return sorted(distinct)
    return distinct


def _names_to_plot(levels: dict[str, list[Any]]) -> list[str]:
    """The parameters that vary, other than the seed. Failing that, the seed or the first name."""
    varied = [name for name, values in levels.items() if len(values) > 1 and name != "seed"]
    if varied:
        return varied
    if "seed" in levels:
        return ["seed"]
    return list(levels)[:1]


def _means_and_errors(
    rows: list[Row], levels: dict[str, list[Any]], result: str
) -> tuple[Any, Any]:
    """The mean of ``result`` and its standard error, for each combination of ``levels``.

    Both arrays have one axis for each parameter. A mean needs one run and an error needs two;
    with fewer runs they are NaN.
    """
    samples: dict[tuple[int, ...], list[float]] = {}
    for row in rows:
        if _is_number(row.get(result)):
            cell = tuple(values.index(row.get(name)) for name, values in levels.items())
            samples.setdefault(cell, []).append(row[result])

    shape = [len(values) for values in levels.values()]
    means = np.full(shape, np.nan)
    errors = np.full(shape, np.nan)
    for cell, sample in samples.items():
        means[cell] = np.mean(sample)
        if len(sample) > 1:
            errors[cell] = np.std(sample, ddof=1) / len(sample) ** 0.5
    return means, errors


def _line(levels: dict[str, list[Any]], means: Any, errors: Any, label: str) -> Figure:
    """Points with error bars against one parameter, joined by a line if its values are numbers."""
    (name,) = levels
    values = levels[name]
    figure = Figure(figsize=(6, 4))
    axes = figure.subplots()
    if all(map(_is_number, values)):
        axes.errorbar(values, means, errors, fmt="o-", capsize=3)
    else:
        positions = range(len(values))
        axes.errorbar(positions, means, errors, fmt="o", capsize=3)
        axes.set_xticks(positions, map(_value_label, values), rotation=30, ha="right")
    axes.set(xlabel=name, ylabel=label)
    return figure


def _maps(levels: dict[str, list[Any]], means: Any, errors: Any, label: str) -> Figure:
    """Maps over the first two parameters, with a panel for each combination of the others."""
    x_name, y_name, *other_names = levels
    norm = colors.Normalize(np.nanmin(means), np.nanmax(means))
    titles = _panel_titles({name: levels[name] for name in other_names})
    if len(titles) > MOST_PANELS:
        raise InputError("--plot would need too many maps, though the table is written: vary less")

    nx, ny = means.shape[:2]
    panel_means = means.reshape(nx, ny, -1)
    panel_errors = errors.reshape(nx, ny, -1)
    across = min(len(titles), _PANELS_PER_ROW)
    down = math.ceil(len(titles) / across)
    panel_width = max(3.5, 0.8 * nx)  # inches
    panel_height = max(3.5, 0.5 * ny)
    colour_bar_width = 1.5
    figure = Figure(figsize=(colour_bar_width + across * panel_width, down * panel_height))
    for index, title in enumerate(titles):
        axes = figure.add_subplot(down, across, index + 1)
        image = drawing.draw_cells(
            axes, panel_means[..., index].T, panel_errors[..., index].T, "viridis", norm
        )
        axes.set_xticks(range(nx), map(_value_label, levels[x_name]))
        axes.set_yticks(range(ny), map(_value_label, levels[y_name]))
        axes.set(xlabel=x_name, ylabel=y_name, title=title)
    figure.colorbar(image, ax=figure.axes, label=label)
    return figure


def _panel_titles(levels: dict[str, list[Any]]) -> list[str]:
    """A title like "a = 1, b = 2" for each combination. With no parameters, one empty title."""
    settings = []
    for name, values in levels.items():
        settings.append([f"{name} = {_value_label(value)}" for value in values])
    return [", ".join(combination) for combination in itertools.product(*settings)]
