"""One result of a sweep: a line for one parameter, a map for two, and a map each for more."""

import itertools
from typing import Any

import numpy as np
from matplotlib import colors, style
from matplotlib.figure import Figure

from lensbook.chapter.parameters import suggestion
from lensbook.sweeps.table import Row, names_in
from lenscore.errors import InputError
from lenscore.support import drawing

MOST_PANELS = 24


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float)


def _text(value: Any) -> str:
    text = f"{value:.10g}" if isinstance(value, float) else ascii(value).strip("'")
    return text if len(text) <= 24 else f"…{text[-23:]}"


@style.context([*drawing.STYLE, {"text.parse_math": False}])
def draw(rows: list[Row], names: list[str], result: str) -> bytes:
    """A PNG of ``result`` against those ``names`` that vary. Seeds give a mean and its error."""
    numeric = [n for n in names_in(rows) if "." in n and any(_is_number(r.get(n)) for r in rows)]
    if result not in numeric:
        hint = suggestion(result, numeric) if numeric else "no run gave a number"
        raise InputError(f"--plot finds no number {result!r}, though the table is written: {hint}")
    levels = {name: _levels([row.get(name) for row in rows]) for name in names}
    varied = [name for name in names if len(levels[name]) > 1 and name != "seed"] or names[:1]
    if "seed" in names and len(levels[varied[0]]) == 1:
        varied = ["seed"]
    means, errors = np.full((2, *(len(levels[name]) for name in varied)), np.nan)
    found: dict[tuple[int, ...], list[float]] = {}
    for row in (row for row in rows if _is_number(row.get(result))):
        found.setdefault(tuple(levels[n].index(row.get(n)) for n in varied), []).append(row[result])
    for cell, values in found.items():
        means[cell] = np.mean(values)
        errors[cell] = np.std(values, ddof=1) / len(values) ** 0.5 if values[1:] else np.nan
    label = result + "\nmean and its error over seeds" * bool(np.isfinite(errors).any())
    kind = _line if len(varied) == 1 else _maps
    return drawing.render(kind({name: levels[name] for name in varied}, means, errors, label))


def _levels(values: list[Any]) -> list[Any]:
    distinct = [value for n, value in enumerate(values) if values.index(value) == n]
    return sorted(distinct) if all(map(_is_number, distinct)) else distinct


def _line(levels: dict[str, list[Any]], means: Any, errors: Any, label: str) -> Figure:
    ((name, values),), figure = levels.items(), Figure(figsize=(6, 4))
    axes = figure.subplots()
    if all(map(_is_number, values)):
        axes.errorbar(values, means, errors, fmt="o-", capsize=3)
    else:
        axes.errorbar(range(len(values)), means, errors, fmt="o", capsize=3)
        axes.set_xticks(range(len(values)), map(_text, values), rotation=30, ha="right")
    axes.set(xlabel=name, ylabel=label)
    return figure


def _maps(levels: dict[str, list[Any]], means: Any, errors: Any, label: str) -> Figure:
    (first, second, *rest), norm = levels, colors.Normalize(np.nanmin(means), np.nanmax(means))
    titles = list(itertools.product(*([f"{n} = {_text(v)}" for v in levels[n]] for n in rest)))
    if len(titles) > MOST_PANELS:
        raise InputError("--plot would need too many maps, though the table is written: vary less")
    across, (nx, ny) = min(len(titles), 3), means.shape[:2]
    down = -(-len(titles) // across)
    figure = Figure(figsize=(1.5 + across * max(3.5, 0.8 * nx), down * max(3.5, 0.5 * ny)))
    for n, title in enumerate(titles):
        axes = figure.add_subplot(down, across, n + 1)
        value, error = (each.reshape(nx, ny, -1)[..., n].T for each in (means, errors))
        image = drawing.draw_cells(axes, value, error, "viridis", norm)
        axes.set_xticks(range(nx), map(_text, levels[first]))
        axes.set_yticks(range(ny), map(_text, levels[second]))
        axes.set(xlabel=first, ylabel=second, title=", ".join(title))
    figure.colorbar(image, ax=figure.axes, label=label)
    return figure
