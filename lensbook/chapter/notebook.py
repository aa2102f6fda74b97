"""A notebook's link to the book: its parameters, its figures and the numbers behind them."""

import base64
import json
import platform
import tempfile
import textwrap
from collections.abc import Callable
from dataclasses import asdict
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from IPython.display import display
from matplotlib.figure import Figure

from lensbook.chapter import parameters
from lensbook.chapter.experiments import experiment_from
from lensbook.chapter.figure_data import data_files
from lensbook.chapter.jupyterlab import prepare_kernel
from lensbook.chapter.sliders import slider_html
from lensbook.chapter.story import Story, markdown_table, plain, rounded
from lensbook.output_folder import OutputFolder, files_in
from lensbook.parameter_cell import declared_values
from lensbook.plots import figures
from lensbook.studies.paper import Measured, columns
from lenscore.experiment.observation import Experiment
from lenscore.physics import Array
from lenscore.support import drawing
from lenscore.support.options import keywords_for
from lenscore.version import __version__

Value = TypeVar("Value")
#: The ``format_version`` of the results files.
RESULTS_FORMAT = 1
FEWEST_REALISATIONS = 2  # a standard deviation needs two values

_RECORDED_LIBRARIES = "numpy", "scipy", "astropy", "matplotlib"


class Chapter:
    """Checks the parameters that a notebook declares, and records the notebook's results.

    ``namespace`` is the notebook's ``globals()``, or a dict of parameters. A notebook declares its
    parameters, with their types, in the one cell that declares ``output_dir``; no other variable
    counts. With an ``output_dir``, figures go to its ``figures/``, their numbers to ``data/``, and
    the results to ``results/<name>.json``. Only files that lenscore wrote are replaced there.
    """

    def __init__(self, name: str, namespace: dict[str, Any]) -> None:
        prepare_kernel()  # first, since the parameters may be refused
        self.name = name
        self.parameters = parameters.checked(declared_values(namespace))
        folder = self.parameters.pop("output_dir", None)
        self.folder = Path(folder).expanduser() if folder else None
        self.results: dict[str, Any] = {}
        self._story = Story(name, self.parameters)
        self._output = None
        if self.folder:
            inputs = parameters.input_files(self.parameters).values()
            self._output = OutputFolder(self.folder, "output_dir", inputs)
            self._output.check([f"results/{name}.json"])

    @cached_property
    def experiment(self) -> Experiment:
        """The mock observation that the parameters describe.

        What was read of a ``kappa_map``, and what the grid sees of it, is printed and recorded.
        """
        experiment, reading = experiment_from(self.parameters)
        if reading:
            print(reading.in_words(experiment))
            grid = experiment.grid
            centre = experiment.centre
            seen = {"side": grid.side, "cell": grid.pixel, "peak": experiment.truth.max()}
            self.record("kappa_map", **asdict(reading), **seen, x=centre.real, y=centre.imag)
        return experiment

    @property
    def n_realisations(self) -> int:
        """The number of realisations in this notebook's ensembles, which is at least 2."""
        return max(self.parameters["n_realisations"], FEWEST_REALISATIONS)

    @property
    def has_defaults(self) -> bool:
        """Whether every parameter has the value of the book's default run."""
        return not self._story.changed

    @property
    def default_results(self) -> dict[str, Any]:
        """The stored results of every notebook's default run, by group and key."""
        return self._story.defaults

    def keywords(self, function: Callable[..., Any]) -> dict[str, Any]:
        """The parameters that are set, as keywords for ``function``: `read_catalog` or `make_map`.

        ``n_realisations`` becomes the keyword ``realisations``, where 0 stays 0.
        """
        realisations = self.n_realisations if self.parameters["n_realisations"] else 0
        flags = parameters.as_flags(self.parameters) | {"realisations": realisations}
        return keywords_for(function, flags)

    def study(
        self, measure: Callable[[Experiment, int], Measured], experiment: Experiment | None = None
    ) -> dict[str, Array]:
        """Call ``measure(experiment, realisation)`` for every realisation.

        Returns an array for each measured quantity, whose first axis is the realisation.
        ``experiment`` defaults to this chapter's own.
        """
        experiment = experiment or self.experiment
        return columns(experiment.ensemble(measure, self.n_realisations))

    def kappa_maps(self, panels: dict[str, Array], **options: Any) -> Figure:
        """Draw titled κ maps on the colour scale that all figures of this lens share.

        The option ``grid`` replaces the experiment's grid; the others go to `figures.maps`.
        """
        scale = drawing.kappa_scale(self.experiment.truth.max())
        grid = options.pop("grid", self.experiment.grid)
        return figures.maps(grid, panels, scale, **options)

    def show(self, name: str, figure: Figure, caption: str = "", alt: str = "") -> None:
        """Display a figure above its Markdown ``caption``, and save it with its numbers.

        A name like "fig08" labels the caption with that figure number of the paper. ``alt``
        describes the picture for screen readers.
        """
        png = self._render_and_save(name, figure)
        data = {"image/png": base64.b64encode(png).decode(), "text/plain": name}
        display(data, metadata={"image/png": {"alt": alt}}, raw=True)
        self._show_caption(name, caption)

    def slider(
        self, name: str, frames: dict[str, Figure], caption: str, alt: str, start: int = 0
    ) -> None:
        """Display a slider through ``frames``, a figure for each label.

        Frame number ``start`` is shown first, is saved, and stands alone where scripts do not run.
        """
        self._render_and_save(name, list(frames.values())[start])
        pngs = {label: drawing.render(figure) for label, figure in frames.items()}
        display({"text/html": slider_html(pngs, start, alt), "text/plain": name}, raw=True)
        self._show_caption(name, caption)

    def save(self, name: str, figure: Figure) -> None:
        """Save a figure as `show` does, without displaying it."""
        if self.folder:
            self._render_and_save(name, figure)

    def save_files(self, contents: dict[str, bytes]) -> None:
        """Save files under these names in ``output_dir``, if there is one."""
        if self._output:
            self._output.write(contents)

    def reserve_map(self) -> None:
        """Stop now, before a slow fit, if a file of the user's is where `save_map` would write."""
        if self._output:
            self._output.check([f"{self.name}.fits", f"{self.name}.png"])

    def save_map(self, result: Any) -> None:
        """Save a `MassMap` as ``<name>.fits`` and ``<name>.png``, if there is an ``output_dir``."""
        if self._output:
            with tempfile.TemporaryDirectory() as scratch:
                result.write(Path(scratch, f"{self.name}.fits"))
                self._output.write(files_in(Path(scratch)))

    def _render_and_save(self, name: str, figure: Figure) -> bytes:
        """Return the figure as a PNG. An output folder gets that, a PDF and its numbers."""
        png = drawing.render(figure)
        if self._output:
            figure.set_layout_engine("none")  # the PDF keeps the PNG's layout, to save time
            files = {
                f"figures/{name}.png": png,
                f"figures/{name}.pdf": drawing.render(figure, "pdf"),
            }
            for suffix, content in data_files(figure).items():
                files[f"data/{name}{suffix}"] = content
            self._output.write(files)
        return png

    def _show_caption(self, name: str, caption: str) -> None:
        """Display a caption on one line, after "Fig. 8." for "fig08", or else after "Figure."."""
        if not caption:
            return
        number = name[len("fig") :]
        label = f"Fig. {int(number)}." if number.isdigit() else "Figure."
        one_line = " ".join(caption.split())
        self.say(f"**{label}** {one_line}")

    def say(self, text: str) -> None:
        """Display Markdown in every run. For text about the default run's results, use `story`."""
        display({"text/markdown": textwrap.dedent(text).strip(), "text/plain": "prose"}, raw=True)

    def note(self, group: str, key: str, label: str, value: Value) -> Value:
        """Record ``value`` as ``group.key`` in the results, and return it.

        The value is compared with the default run's. If the next `story` shows a table, ``label``
        names the value's row.
        """
        self.record(group, **{key: value})
        self._story.note(group, key, label, value)
        return value

    def story(self, text: str) -> None:
        """Display Markdown that discusses the default run, if this run matches the default run.

        Otherwise display a table of the values given to `note` since the last story, beside the
        default run's values.
        """
        markdown = self._story.tell(textwrap.dedent(text).strip())
        if markdown:
            self.say(markdown)

    def check(self, ours: Any, library: Any, tolerance: float = 1e-6, what: str = "") -> None:
        """Print whether a result computed in the notebook equals the library's result.

        ``tolerance`` bounds the largest absolute difference. A mismatch is not an error, since a
        reader may have edited the code, but it makes `story` show tables. ``what`` names the check,
        to tell a notebook's checks apart.
        """
        same_shape = np.shape(ours) == np.shape(library)
        difference = np.max(np.abs(np.subtract(ours, library))) if same_shape else np.inf
        agrees = bool(difference <= tolerance)
        self._story.agrees[what] = agrees
        if agrees:
            print(f"Same as the library's result, to {tolerance:g}.")
        elif not same_shape:
            counts = f"{np.size(ours)} values for its {np.size(library)}"
            print(f"Differs from the library's result in its shape, with {counts}.")
        elif not np.isfinite(difference):
            print("Differs from the library's result: some values are not finite.")
        else:
            print(f"Differs from the library's result by up to {difference:.2g}.")

    def table(self, group: str, rows: list[dict[str, Any]], decimals: int = 2) -> None:
        """Display rows of values as a rounded table, and record them unrounded in ``group``."""
        text_rows = []
        for row in rows:
            text_rows.append({column: rounded(value, decimals) for column, value in row.items()})
        text = markdown_table(text_rows)
        display({"text/markdown": text, "text/plain": text}, raw=True)
        self.record(group, rows=rows)

    def record(self, group: str, /, **values: Any) -> None:
        """Add values to ``group`` in the results, without displaying them."""
        self.results.setdefault(group, {}).update(values)
        if self._output:
            self._output.write({f"results/{self.name}.json": self._results_file()})

    def _results_file(self) -> bytes:
        """All results so far as JSON, with the parameters and the software's versions."""
        record = {
            "format_version": RESULTS_FORMAT,
            "versions": _versions(),
            "parameters": {self.name: self.parameters},
            "results": plain(self.results),
        }
        return json.dumps(record, indent=1, allow_nan=False).encode()


@cache
def _versions() -> dict[str, str]:
    """The versions of Python, of lenscore and of the libraries that could change a result."""
    versions = {"python": platform.python_version(), "lenscore": __version__}
    return versions | {name: version(name) for name in _RECORDED_LIBRARIES}
