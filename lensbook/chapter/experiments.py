"""From a notebook's parameters to its mock observation: the lens, the field and the grid."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lensbook.chapter.lens_files import WIDEST_FIELD, read_map_file
from lensbook.nbody import shipped
from lenscore.errors import InputError
from lenscore.experiment.observation import Experiment
from lenscore.paper.distortion import PAPER_WIDTH
from lenscore.physics import Grid
from lenscore.physics.lenses import LENSES, PAPER_GRID, Cluster, Lens, MapLens

#: The constants of the paper's method that a notebook may set, passed to `Experiment` by name.
PAPER_CONSTANTS = "window", "smoothing", "n_steps", "g_window", "aspect", "fit_radius"
#: The lowest and highest peak that a map may have on the grid, if it is to be taken for κ.
PLAUSIBLE_PEAK = 1e-3, 20


@dataclass(frozen=True)
class MapReading:
    """What was taken from a ``kappa_map``: the ``image``, in words, and its scale.

    ``pixel`` is the file's, in arcminutes, and ``pixel_from`` says what gave it. ``block`` pixels a
    side were averaged into one. ``factor`` is what ``kappa_peak`` multiplied the values by.
    ``width`` and ``height`` are those of the part to be observed, in arcminutes.
    """

    image: str
    pixel: float
    pixel_from: str
    block: int
    factor: float
    width: float
    height: float

    def in_words(self, experiment: Experiment) -> str:
        """What was read, and what the ``experiment``'s grid sees of it."""
        grid = experiment.grid
        centre = experiment.centre
        central_kappa = experiment.truth[grid.points == centre].item()
        lines = [f"The lens is kappa_map: {self.image}."]
        lines.append(f"A pixel is {60 * self.pixel:.4g}″, {self.pixel_from}.")
        if self.block > 1:
            lines.append(f"The pixels are averaged in blocks of {self.block} × {self.block}.")
        if self.factor != 1:
            lines.append(f"kappa_peak multiplies the values by {self.factor:.3g}.")
        lines += [
            f"The field is {np.ptp(grid.x):.4g}′ × {np.ptp(grid.y):.4g}′.",
            f"The true map holds the mean κ in each of the grid's cells of {60 * grid.pixel:.3g}″.",
            f"That is {central_kappa:.3g} at the core's centre, which lies at "
            f"x = {centre.real:z.2f}′, y = {centre.imag:z.2f}′ from the map's middle.",
        ]
        return "\n".join(lines)


def experiment_from(given: dict[str, Any]) -> tuple[Experiment, MapReading | None]:
    """The experiment that checked parameters describe, and what was read of any ``kappa_map``."""
    name = given.get("lens", "model")
    reading = None
    lens: Lens = LENSES.get(name) or shipped.lens(name)
    if given.get("kappa_map"):
        if name != "model":
            raise InputError("give lens or kappa_map, not both")
        lens, reading = _lens_from_file(given)
    for option in "kappa_extension", "kappa_plane", "kappa_pixel":
        if given.get(option) and not reading:
            raise InputError(f"{option} describes a kappa_map: give that too")

    if given.get("core_radius"):
        if not isinstance(lens, Cluster):
            raise InputError("core_radius needs a lens with a core: model or merger")
        lens = lens.with_core(given["core_radius"])
    if given.get("kappa_peak"):
        lens = lens.with_peak(given["kappa_peak"])

    n_grid = given.get("n_grid", PAPER_GRID.nx)
    side = given.get("field_size") or PAPER_GRID.side
    if name not in LENSES and side > shipped.GRID.side:
        raise InputError(f"field_size must be at most {shipped.GRID.side:g}, the extent of {name}")
    grid = _grid(reading.width, reading.height, n_grid) if reading else _grid(side, side, n_grid)
    if isinstance(lens, MapLens):
        grid = grid.through(lens.centre)  # or the height of a cusp would jump with n_grid
    fit_radius = given.get("fit_radius")
    if fit_radius and fit_radius > grid.side / 2:
        raise InputError(
            f"fit_radius must be a number from 0.1 to {grid.side / 2:.4g}, half the field, or "
            f"None; got {fit_radius}"
        )

    source_width = given.get("source_width", PAPER_WIDTH)
    constants = {name: given[name] for name in PAPER_CONSTANTS if name in given}
    experiment = Experiment(
        lens, grid, given["n_galaxies"], source_width, given["seed"], **constants
    )
    return experiment, reading


def _lens_from_file(given: dict[str, Any]) -> tuple[MapLens, MapReading]:
    """The ``kappa_map`` as a lens. Its field is the whole map, or the middle ``field_size``."""
    stored = read_map_file(
        Path(given["kappa_map"]).expanduser(),
        given.get("kappa_extension"),
        given.get("kappa_plane"),
        given.get("kappa_pixel"),
    )
    field_size = given.get("field_size")
    ny, nx = stored.values.shape
    intervals = max(nx, ny) - 1
    pixel = stored.pixel or (field_size or PAPER_GRID.side) / intervals
    pixel_from = "from kappa_pixel" if given.get("kappa_pixel") else "from its header"
    if not stored.pixel:
        pixel_from = "which is assumed, as the file gives no scale"

    side = intervals * pixel
    # The side runs between pixel centres, so the map's outer edges are one pixel further apart.
    if field_size and not 3 * pixel <= field_size <= side + 1.01 * pixel:
        raise InputError(
            f"field_size must be from {3 * pixel:.4g} to {side:.4g}, the extent of kappa_map in "
            f"arcminutes, or None; got {field_size}"
        )
    if not field_size and side > 1.01 * WIDEST_FIELD:
        raise InputError(
            f"kappa_map is {side:.4g}′ wide, and a field may be {WIDEST_FIELD}′: give field_size "
            "to observe its middle, or kappa_pixel if its scale is wrong"
        )
    width, height = np.minimum([(nx - 1) * pixel, (ny - 1) * pixel], field_size or side)
    lens = MapLens(stored.values, pixel, _grid(width, height, PAPER_GRID.nx))

    kappa_peak = given.get("kappa_peak")
    lowest, highest = PLAUSIBLE_PEAK
    if not kappa_peak and (stored.unit or not lowest <= lens.peak <= highest):
        raise InputError(
            f"kappa_map peaks at {f'{lens.peak:.3g} {stored.unit}'.strip()}, so it is not κ: "
            "divide it by the critical density, or give kappa_peak to set its scale"
        )
    factor = kappa_peak / lens.peak if kappa_peak else 1
    file_pixel = pixel / stored.block
    return lens, MapReading(
        stored.image, file_pixel, pixel_from, stored.block, factor, width, height
    )


def _grid(width: float, height: float, n_grid: int) -> Grid:
    """A grid of square pixels within the field, with ``n_grid`` points along the longer side."""
    pixel = float(max(width, height) / (n_grid - 1))
    slack = 1e-6  # so that rounding cannot drop the last point of a side
    nx = int(width / pixel + slack) + 1
    ny = int(height / pixel + slack) + 1
    return Grid(nx, ny, pixel)
