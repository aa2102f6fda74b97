"""The paper's algorithms on a catalogue's `Field`, with the allowances that real data need."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lenscore.experiment.field import Field
from lenscore.paper.distortion import estimate_distortion
from lenscore.paper.extrapolation import extend, fit_profile
from lenscore.paper.nonlinear import PAPER_G_WINDOW, History, Step, iterate
from lenscore.physics import Array, Galaxies, Grid, Reconstruction
from lenscore.physics.lenses import PowerLaw
from lenscore.support.progress import report

FIT_BEYOND = 0.2  # of the field's longer side: the paper's 2′ in 10′
#: Kept of κ at each step, and of the fitted profile. More would let machines drift apart.
DECIMALS, PROFILE_DECIMALS = 7, 3
PATIENCE = 12  # steps without a better χ² that end a fluctuating run; more seldom find one
STILL_JUMPING = 0.01  # a smaller change of κ may yet settle, however long χ² has stood
MOST_STEPS = 100  # nearly every run that will settle has done so by then
REAL_DATA_FLOOR = 0.05  # blunts χ² on critical curves, where one noisy galaxy would rule it


@dataclass(frozen=True)
class IterationOptions:
    """The paper's constants: the number of steps, the window in G (pixels), and the radius
    (arcminutes) beyond which Eq. (4.11) is fitted, by default a fifth of the field.

    ``as_published`` takes all ``n_steps``, by default twice the grid's side, and uses the paper's
    χ². Otherwise a run takes at most that many, by default 100, and ends once no gain is likely.
    """

    n_steps: int | None = None
    g_window: float = PAPER_G_WINDOW
    fit_radius: float | None = None
    as_published: bool = False


@dataclass(frozen=True, eq=False)
class PaperMethod:
    """The steps of §2 to §4.2 on one ``field``. The mass sheet is left as the iteration ends."""

    field: Field
    options: IterationOptions = IterationOptions()

    @property
    def fit_radius(self) -> float:
        """Where the fit of Eq. (4.11) begins, in arcminutes."""
        return self.options.fit_radius or FIT_BEYOND * self.field.extent

    def on(self, grid: Grid) -> "PaperMethod":
        """The same steps on another grid."""
        return replace(self, field=self.field.on(grid))

    def distortion(self, galaxies: Galaxies, length: float | None = None) -> Array:
        """δ by Eq. (2.21) on the footprint. ``length`` fixes Δθ, which otherwise follows (2.23)."""
        field, progress = self.field, partial(report, "smoothing")
        estimate = partial(estimate_distortion, covered=field.covered, progress=progress)
        return estimate(
            galaxies, field.grid, smoothing=length or field.smoothing, adaptive=not length
        )

    def iterate(self, delta: Array, galaxies: Galaxies, step: Step | None = None) -> Reconstruction:
        """The iteration of Eq. (2.14), with the paper's ``step`` unless another is given."""
        field, options, most = self.field, self.options, self.options.n_steps or MOST_STEPS

        def stop(history: History) -> bool:
            report("parity iteration", len(history.misfit) / most)
            stale = len(history.misfit) - 1 - int(np.argmin(history.misfit))
            hopeless = stale >= PATIENCE and history.change[-1] > STILL_JUMPING
            return hopeless or history.status != "fluctuating"

        run = partial(iterate, delta, galaxies, field.grid, take_step=step, decimals=DECIMALS)
        run = partial(run, source_width=field.source_width, g_window=options.g_window)
        if options.as_published:
            return run(n_steps=options.n_steps)
        return run(n_steps=most, floor=REAL_DATA_FLOOR, stop=stop)

    def fit_profile(self, delta: Array, centre: complex) -> PowerLaw:
        """Eq. (4.11), fitted on the footprint in the outskirts around ``centre``."""
        fit = partial(fit_profile, covered=self.field.covered, decimals=PROFILE_DECIMALS)
        return fit(delta, self.field.grid, centre, fit_radius=self.fit_radius)

    def iterate_extended(
        self, delta: Array, galaxies: Galaxies, first: Reconstruction
    ) -> tuple[Array, Reconstruction]:
        """δ, extended by a profile around the peak of a ``first`` map; and its own, wider map."""
        profile = self.fit_profile(delta, self.field.peak(first.kappa))
        extended, wide = extend(delta, self.field.grid, profile, covered=self.field.covered)
        return extended, self.on(wide).iterate(extended, galaxies)

    def nonlinear(self, galaxies: Galaxies, step: Step | None = None) -> Reconstruction:
        """From galaxies to the map of Fig. 8."""
        return self.iterate(self.distortion(galaxies), galaxies, step)

    def extrapolated(self, galaxies: Galaxies) -> Reconstruction:
        """From galaxies to the map of Fig. 12, the paper's best."""
        delta = self.distortion(galaxies)
        wide = self.iterate_extended(delta, galaxies, self.iterate(delta, galaxies))[1]
        return wide.cropped(self.field.grid)
