"""A notebook's link to the book: its parameters, its figures and the numbers behind them."""

import base64
import json
import platform
import textwrap
from collections.abc import Callable
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from IPython.display import display
from matplotlib.figure import Figure

from lensbook.chapter import parameters
from lensbook.chapter.jupyterlab import prepare_kernel
from lensbook.chapter.lens_files import read_lens
from lensbook.chapter.sliders import slider_html
from lensbook.chapter.story import Story, markdown_table, plain, rounded
from lensbook.plots import figures
from lensbook.studies.paper import Measured, columns
from lenscore.errors import InputError
from lenscore.experiment.observation import Experiment
from lenscore.paper.distortion import PAPER_WIDTH
from lenscore.physics import Array, Grid
from lenscore.physics.lenses import MODEL_CLUSTER, Cluster, Lens
from lenscore.support import drawing
from lenscore.support.files import write_atomically
from lenscore.support.options import keywords_for
from lenscore.version import __version__

Value = TypeVar("Value")
#: The ``format_version`` of the results files.
RESULTS_FORMAT = 1
#: The constants of the paper's method that a notebook may set, passed to `Experiment` by name.
PAPER_CONSTANTS = "window", "smoothing", "n_steps", "g_window", "aspect", "fit_radius"
FEWEST_REALISATIONS = 2  # a standard deviation needs two values

_DEFAULT_FIELD_SIZE = 10.0  # arcminutes
_DEFAULT_N_GRID = 41  # points along the field's longer side
_RECORDED_LIBRARIES = "numpy", "scipy", "astropy", "matplotlib"


class Chapter:
    """Checks the parameters found in ``namespace``, and records the notebook's results.

    With an ``output_dir``, figures go to its ``figures/`` and numbers to ``results/<name>.json``.
    """

    def __init__(self, name: str, namespace: dict[str, Any]) -> None:
        prepare_kernel()  # first, since the parameters may be refused
        self.name = name
        self.parameters = parameters.checked(namespace)
        folder = self.parameters.pop("output_dir", None)
        self.folder = Path(folder).expanduser() if folder else None
        self.results: dict[str, Any] = {}
        self._story = Story(name, self.parameters)

    @cached_property
    def experiment(self) -> Experiment:
        """The mock observation that the parameters describe."""
        given = self.parameters
        lens, width, height = _lens_and_field(given)
        lens = _adjusted_lens(lens, given)
        grid = _field_grid(width, height, given.get("n_grid", _DEFAULT_N_GRID))
        _check_fit_radius(given.get("fit_radius"), grid)
        source_width = given.get("source_width", PAPER_WIDTH)
        constants = {name: given[name] for name in PAPER_CONSTANTS if name in given}
        return Experiment(lens, grid, given["n_galaxies"], source_width, given["seed"], **constants)

    @property
    def n_realisations(self) -> int:
        """The number of realisations in this notebook's ensembles, which is at least 2."""
        return max(self.parameters["n_realisations"], FEWEST_REALISATIONS)

    @property
    def has_defaults(self) -> bool:
        """Whether every parameter has the value of the book's default run."""
        return not self._story.changed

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
        """Display a figure above its Markdown ``caption``, and save it as PNG and PDF.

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

    def _render_and_save(self, name: str, figure: Figure) -> bytes:
        """Return the figure as a PNG. With an output folder, also write it as PNG and PDF."""
        png = drawing.render(figure)
        if self.folder:
            stem = self.folder / "figures" / name
            pdf = drawing.render(figure, "pdf")
            write_atomically({stem.with_suffix(".png"): png, stem.with_suffix(".pdf"): pdf})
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
        if self.folder:
            self._write_results(self.folder / "results" / f"{self.name}.json")

    def _write_results(self, path: Path) -> None:
        """Write all results so far as JSON, with the parameters and the software's versions."""
        versions = {"python": platform.python_version(), "lenscore": __version__}
        versions |= {name: version(name) for name in _RECORDED_LIBRARIES}
        record = {
            "format_version": RESULTS_FORMAT,
            "versions": versions,
            "parameters": {self.name: self.parameters},
            "results": plain(self.results),
        }
        text = json.dumps(record, indent=1, allow_nan=False)
        write_atomically({path: text.encode()})


def _lens_and_field(given: dict[str, Any]) -> tuple[Lens, float, float]:
    """The lens that the parameters choose, and the field's width and height in arcminutes.

    An analytic lens gets a square field. A ``kappa_map`` gets its own extent, cut to
    ``field_size`` if that is given.
    """
    field_size = given["field_size"]
    side = field_size or _DEFAULT_FIELD_SIZE
    named_lens = parameters.LENSES[given.get("lens", "model")]
    if not given["kappa_map"]:
        return named_lens, side, side
    if named_lens is not MODEL_CLUSTER:
        raise InputError("give lens or kappa_map, not both")

    lens = read_lens(Path(given["kappa_map"]).expanduser(), side)
    # The map's side runs between pixel centres, so its outer edges are one pixel further apart.
    largest_field = lens.grid.side + 1.01 * lens.grid.pixel
    if field_size and field_size > largest_field:
        raise InputError(
            f"field_size must be at most {lens.grid.side:.4g}, the extent of kappa_map in "
            f"arcminutes, or None; got {field_size}"
        )
    limit = field_size or np.inf
    width = min(np.ptp(lens.grid.x), limit)
    height = min(np.ptp(lens.grid.y), limit)
    return lens, width, height


def _adjusted_lens(lens: Lens, given: dict[str, Any]) -> Lens:
    """The lens with the given ``core_radius`` and then ``kappa_peak``, where these are set."""
    if given.get("core_radius"):
        if not isinstance(lens, Cluster):
            raise InputError("core_radius needs a lens with a core: model or merger")
        lens = lens.with_core(given["core_radius"])
    if given["kappa_peak"]:
        lens = lens.with_peak(given["kappa_peak"])
    return lens


def _field_grid(width: float, height: float, n_grid: int) -> Grid:
    """A grid of square pixels within the field, with ``n_grid`` points along the longer side."""
    pixel = max(width, height) / (n_grid - 1)
    slack = 1e-6  # so that rounding cannot drop the last point of a side
    nx = int(width / pixel + slack) + 1
    ny = int(height / pixel + slack) + 1
    return Grid(nx, ny, pixel)


def _check_fit_radius(fit_radius: float | None, grid: Grid) -> None:
    """Refuse a ``fit_radius`` of more than half the field's longer side."""
    half_field = grid.side / 2
    if fit_radius is not None and fit_radius > half_field:
        raise InputError(
            f"fit_radius must be a number from 0.1 to {half_field:.4g}, half the field, or None; "
            f"got {fit_radius}"
        )
