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
from lensbook.chapter.lens_files import read_lens
from lensbook.chapter.sliders import slider_html
from lensbook.chapter.story import Story, markdown_table, plain, rounded
from lensbook.plots import figures
from lensbook.studies.paper import Measured, columns
from lenscore.errors import InputError
from lenscore.experiment.observation import Experiment
from lenscore.paper.distortion import PAPER_WIDTH
from lenscore.physics import Array, Grid
from lenscore.physics.lenses import MODEL_CLUSTER, Cluster
from lenscore.support import drawing
from lenscore.support.files import write_atomically
from lenscore.support.options import keywords_for
from lenscore.version import __version__

Value = TypeVar("Value")
RESULTS_FORMAT = 1
PAPER_CONSTANTS = "window", "smoothing", "n_steps", "g_window", "aspect", "fit_radius"
FEWEST_REALISATIONS = 2  # a scatter needs two


class Chapter:
    """Checks the parameters found in ``namespace``, and records what the notebook finds.

    With an ``output_dir``, figures go to its ``figures/`` and numbers to ``results/<name>.json``.
    """

    def __init__(self, name: str, namespace: dict[str, Any]) -> None:
        self.name, self.parameters = name, parameters.checked(namespace)
        folder = self.parameters.pop("output_dir", None)
        self.folder = Path(folder).expanduser() if folder else None
        self.results: dict[str, Any] = {}
        self._story = Story(name, self.parameters)

    @cached_property
    def experiment(self) -> Experiment:
        """The mock observation that the parameters describe."""
        given, side = self.parameters, self.parameters["field_size"]
        lens = parameters.LENSES[given.get("lens", "model")]
        width = height = side or 10.0
        if given["kappa_map"]:
            if lens is not MODEL_CLUSTER:
                raise InputError("give lens or kappa_map, not both")
            lens = read_lens(Path(given["kappa_map"]).expanduser(), width)
            if side and side > lens.grid.side + 1.01 * lens.grid.pixel:
                raise InputError(
                    f"field_size must be at most {lens.grid.side:.4g}, the extent of kappa_map in "
                    f"arcminutes, or None; got {side}"
                )
            width, height = (min(np.ptp(a), side or np.inf) for a in (lens.grid.x, lens.grid.y))
        if given.get("core_radius"):
            if not isinstance(lens, Cluster):
                raise InputError("core_radius needs a lens with a core: model or merger")
            lens = lens.with_core(given["core_radius"])
        if given["kappa_peak"]:
            lens = lens.with_peak(given["kappa_peak"])
        pixel = max(width, height) / (given.get("n_grid", 41) - 1)
        grid = Grid(int(width / pixel + 1e-6) + 1, int(height / pixel + 1e-6) + 1, pixel)
        source_width = given.get("source_width", PAPER_WIDTH)
        if (given.get("fit_radius") or 0) > (most := grid.side / 2):
            raise InputError(
                f"fit_radius must be a number from 0.1 to {most:.4g}, half the field, or None; got "
                f"{given['fit_radius']}"
            )
        constants = {name: given[name] for name in PAPER_CONSTANTS if name in given}
        return Experiment(lens, grid, given["n_galaxies"], source_width, given["seed"], **constants)

    @property
    def n_realisations(self) -> int:
        """The size of this notebook's ensembles."""
        return max(self.parameters["n_realisations"], FEWEST_REALISATIONS)

    def keywords(self, function: Callable[..., Any]) -> dict[str, Any]:
        """The parameters that are set, as keywords of `read_catalog` or `make_map`."""
        count = self.parameters["n_realisations"] and self.n_realisations
        return keywords_for(
            function, parameters.as_flags(self.parameters) | {"realisations": count}
        )

    def study(
        self, measure: Callable[[Experiment, int], Measured], experiment: Experiment | None = None
    ) -> dict[str, Array]:
        """``measure`` on every realisation, as one array for each thing measured."""
        return columns((experiment or self.experiment).ensemble(measure, self.n_realisations))

    def kappa_maps(self, panels: dict[str, Array], **options: Any) -> Figure:
        """κ maps on the scale that all of this lens's figures share."""
        scale = drawing.kappa_scale(self.experiment.truth.max())
        return figures.maps(options.pop("grid", self.experiment.grid), panels, scale, **options)

    def show(self, name: str, figure: Figure, caption: str = "", alt: str = "") -> None:
        """Display a figure above its Markdown ``caption``, and save it as PNG and PDF.

        A name like "fig08" makes it that figure of the paper. ``alt`` describes the picture.
        """
        data = {
            "image/png": base64.b64encode(self._saved(name, figure)).decode(),
            "text/plain": name,
        }
        display(data, metadata={"image/png": {"alt": alt}}, raw=True)
        self._caption(name, caption)

    def slider(
        self, name: str, frames: dict[str, Figure], caption: str, alt: str, start: int = 0
    ) -> None:
        """Display a slider through labelled figures. Where scripts do not run, ``start`` shows."""
        self._saved(name, list(frames.values())[start])
        page = slider_html({label: drawing.render(f) for label, f in frames.items()}, start, alt)
        display({"text/html": page, "text/plain": name}, raw=True)
        self._caption(name, caption)

    def _saved(self, name: str, figure: Figure) -> bytes:
        png = drawing.render(figure)
        if self.folder:
            stem, pdf = self.folder / "figures" / name, drawing.render(figure, "pdf")
            write_atomically({stem.with_suffix(".png"): png, stem.with_suffix(".pdf"): pdf})
        return png

    def _caption(self, name: str, caption: str) -> None:
        if caption:
            label = f"Fig. {int(name[3:])}." if name[3:].isdigit() else "Figure."
            self.say(f"**{label}** {' '.join(caption.split())}")

    def say(self, text: str) -> None:
        """Display Markdown that is true of any run."""
        display({"text/markdown": textwrap.dedent(text).strip(), "text/plain": "prose"}, raw=True)

    def note(self, group: str, key: str, label: str, value: Value) -> Value:
        """Record a ``value`` as ``group.key`` in the results, for the next `story`. Returns it."""
        self.record(group, **{key: value})
        self._story.note(group, key, label, value)
        return value

    def story(self, text: str) -> None:
        """Display Markdown about the default run, if this is that run.

        Otherwise display the values of `note` since the last story, beside the default run's.
        """
        if told := self._story.tell(textwrap.dedent(text).strip()):
            self.say(told)

    def check(self, ours: Any, library: Any, tolerance: float = 1e-6, what: str = "") -> None:
        """Print whether a notebook's own result is the library's. A reader may make them differ.

        ``what`` tells a notebook's checks apart.
        """
        same_shape = np.shape(ours) == np.shape(library)
        gap = np.max(np.abs(np.subtract(ours, library))) if same_shape else np.inf
        self._story.agrees[what] = bool(gap <= tolerance)
        if gap <= tolerance:
            print(f"Same as the library's result, to {tolerance:g}.")
        else:
            print(f"Differs from the library's result by up to {gap:.2g}.")

    def table(self, group: str, rows: list[dict[str, Any]], decimals: int = 2) -> None:
        """Display rows of values as a table, and record them."""
        text = markdown_table([{k: rounded(v, decimals) for k, v in row.items()} for row in rows])
        display({"text/markdown": text, "text/plain": text}, raw=True)
        self.record(group, rows=rows)

    def record(self, group: str, /, **values: Any) -> None:
        """Keep values in the results, and show nothing."""
        self.results.setdefault(group, {}).update(values)
        if self.folder:
            libraries = "numpy", "scipy", "astropy", "matplotlib"
            record = {
                "format_version": RESULTS_FORMAT,
                "versions": {"python": platform.python_version(), "lenscore": __version__}
                | {name: version(name) for name in libraries},
                "parameters": {self.name: self.parameters},
                "results": plain(self.results),
            }
            text = json.dumps(record, indent=1, allow_nan=False)
            write_atomically({self.folder / "results" / f"{self.name}.json": text.encode()})
