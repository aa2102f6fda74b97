"""Mock observations of a known lens, one at a time or as an ensemble."""

import pkgutil
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from lenscore.errors import InputError
from lenscore.experiment import measures
from lenscore.experiment.field import PAPER_DENSITY, Field
from lenscore.experiment.method import IterationOptions, PaperMethod
from lenscore.paper.distortion import PAPER_SMOOTHING, PAPER_WIDTH
from lenscore.paper.masses import enclosed_mass
from lenscore.paper.nonlinear import PAPER_G_WINDOW, chi_squared
from lenscore.physics import Array, Grid, local
from lenscore.physics.galaxies import Galaxies, draw_sources, lensed
from lenscore.physics.lenses import LENSES, MODEL_CLUSTER, PAPER_GRID, AnyLens, Lens, MapLens

T = TypeVar("T")
PAPER_LENGTH = 0.2  # arcminutes: s in Fig. 3, and Δθ in Figs. 4 and 5

_SIMULATED = "lensbook.nbody.shipped:lens"  # they come with the book, and load on first use


@dataclass(frozen=True, eq=False)
class Experiment:
    """A lens, a field and a source population. The defaults are the paper's.

    ``lens`` may be a name, as in the notebooks: "model", "merger", "nfw", "clumpy", "nbody", or
    "nbody-1" to "nbody-27". The galaxies fill the field, and their shapes follow Eq. (2.22) with
    R = ``source_width``.

    The rest are the method's constants, for which None gives the paper's value. ``window`` is s of
    Eq. (3.7), ``smoothing`` the fixed Δθ of Eq. (3.8), and ``fit_radius`` where the fit of
    Eq. (4.11) begins, all in arcminutes. ``n_steps`` and ``g_window`` (pixels) are the iteration's,
    and ``aspect`` is the long side of Fig. 10's field over its short one.
    """

    lens: Lens = MODEL_CLUSTER
    grid: Grid = PAPER_GRID
    n_galaxies: int = 3360
    source_width: float = PAPER_WIDTH
    seed: int = 0
    window: float | None = None
    smoothing: float | None = None
    n_steps: int | None = None
    g_window: float = PAPER_G_WINDOW
    aspect: float = 10 / 6
    fit_radius: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.lens, str):
            lens = LENSES.get(self.lens) or pkgutil.resolve_name(_SIMULATED)(self.lens)
            object.__setattr__(self, "lens", lens)
            if isinstance(lens, MapLens):
                object.__setattr__(self, "grid", self.grid.through(lens.centre))

    def galaxies(self, realisation: int = 0) -> Galaxies:
        """A mock catalogue, with arrays ``position`` (x + iy, arcmin), ``epsilon`` and ``chi``.

        The positions depend on neither the lens nor the source width.
        """
        rng = np.random.default_rng([self.seed, realisation])
        x = rng.uniform(self.grid.x[0], self.grid.x[-1], self.n_galaxies)
        y = rng.uniform(self.grid.y[0], self.grid.y[-1], self.n_galaxies)
        positions = x + 1j * y
        chi_source = draw_sources(self.n_galaxies, self.source_width, rng=rng)
        kappa, gamma = self.lens(positions)
        return lensed(positions, chi_source, kappa, gamma)

    def ensemble(
        self,
        measure: "Callable[[Experiment, int], T]",
        n_realisations: int,
        *,
        executor: Executor | None = None,
    ) -> list[T]:
        """``measure(experiment, realisation)`` for each realisation, in order.

        Any `concurrent.futures.Executor` shares out the work. Each realisation has a random
        stream of its own, so the results do not depend on the workers.
        """
        apply = executor.map if executor else map
        return list(apply(partial(measure, self), range(n_realisations)))

    @cached_property
    def true_maps(self) -> tuple[Array, Array]:
        """The true κ and γ on the grid. They are for judging a method, which never sees them.

        A `MapLens` is averaged over each cell, since it may hold far finer detail than the grid.
        """
        if isinstance(self.lens, MapLens):
            return self.lens.averaged(self.grid)
        return self.lens(self.grid.points)

    @property
    def truth(self) -> Array:
        """The true κ of `true_maps`."""
        return self.true_maps[0]

    @property
    def centre(self) -> complex:
        """The grid point of highest true κ, or the nearest to the centre of a `MapLens`."""
        if isinstance(self.lens, MapLens):  # on a fine grid, one galaxy can outdo the core
            return self.grid.nearest(self.lens.centre)
        return self.grid.peak(self.truth)

    @property
    def stretch(self) -> float:
        """The factor on the paper's smoothing lengths that gives these galaxies its noise level."""
        density = self.n_galaxies / (np.ptp(self.grid.x) * np.ptp(self.grid.y))
        return float(np.sqrt(PAPER_DENSITY / density) * max(1, self.source_width / PAPER_WIDTH))

    @property
    def lengths(self) -> tuple[float, float]:
        """The s of Fig. 3, and the fixed Δθ of Figs. 4 and 5, in arcminutes."""
        usual = PAPER_LENGTH * self.stretch
        return self.window or usual, self.smoothing or usual

    @property
    def field(self) -> Field:
        """The whole grid, with the paper's smoothing. Adaptive lengths scale with the fixed Δθ."""
        scale = self.smoothing / PAPER_LENGTH if self.smoothing else self.stretch
        covered = np.ones(self.grid.shape, bool)
        return Field(self.grid, covered, PAPER_SMOOTHING * scale, self.source_width)

    @property
    def paper(self) -> PaperMethod:
        """The paper's method on this field, run as published."""
        options = IterationOptions(self.n_steps, self.g_window, self.fit_radius, as_published=True)
        return PaperMethod(self.field, options)

    @property
    def room(self) -> float:
        """The radius of the largest circle around the peak that the field holds, in arcminutes."""
        x = self.grid.x - self.centre.real
        y = self.grid.y - self.centre.imag
        to_nearest_edge = float(min(-x[0], x[-1], -y[0], y[-1]))
        if to_nearest_edge < self.grid.pixel / 2:
            raise InputError(
                "the lens peaks on the field's edge, so no circle around the peak can be weighed: "
                "widen field_size, or centre kappa_map on the cluster"
            )
        return to_nearest_edge

    @property
    def radii(self) -> Array:
        """Three radii for masses: 0.1, 0.2 and 0.3 of the field's side, or shrunk to fit `room`."""
        return min(self.grid.side, self.room / 0.3) * np.array([0.1, 0.2, 0.3])

    def with_peak(self, kappa_peak: float) -> "Experiment":
        """The same galaxies behind the lens scaled to another highest κ."""
        return replace(self, lens=self.lens.with_peak(kappa_peak))

    def with_circular_sources(self) -> "Experiment":
        """The same positions, with no intrinsic shapes."""
        return replace(self, source_width=0)

    def narrowed(self) -> "Experiment":
        """The same galaxy density on a field whose width is cut to its height over ``aspect``.

        The strip is moved to keep the lens's peak in its middle quarter, if the field allows.
        """
        wanted_width = (self.grid.ny - 1) / self.aspect  # in pixels
        cut_each_side = max(0, round((self.grid.nx - 1 - wanted_width) / 2))
        nx = self.grid.nx - 2 * cut_each_side
        count = round(self.n_galaxies * (nx - 1) / (self.grid.nx - 1))
        to_peak = (self.centre - self.grid.centre).real / self.grid.pixel
        slack = (nx - 1) / 8
        needed = round(to_peak - np.clip(to_peak, -slack, slack))
        shift = int(np.clip(needed, -cut_each_side, cut_each_side))  # in pixels
        strip = replace(self.grid, nx=nx, centre=self.grid.centre + shift * self.grid.pixel)
        return replace(self, grid=strip, n_galaxies=count)

    def true_chi_squared(self, galaxies: Galaxies) -> float:
        """χ² of the true lens, Eq. (4.8)."""
        score = chi_squared(galaxies, self.source_width)
        return score(local.distortion(*self.lens(galaxies.position)))

    def mass_ratio(self, result: AnyLens, radii: Array) -> Array:
        """A reconstruction's mass over the true one, within ``radii`` of the true peak."""
        mass = partial(enclosed_mass, centre=self.centre, radii=radii)
        return mass(result) / mass(self.lens)

    def errors(self, kappa: Array) -> tuple[float, float]:
        """The rms error of a map over the field, and within a tenth of its side of the peak.

        The map is first given the true mean by a mass-sheet transformation.
        """
        error = measures.residual(kappa, self.truth)
        core = np.abs(self.grid.points - self.centre) <= self.grid.side / 10 + 1e-9
        return measures.rms(error), measures.rms(error[core])
