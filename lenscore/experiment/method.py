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
#: Decimal places kept of κ at each step. With more, results would differ between machines.
DECIMALS = 7
PROFILE_DECIMALS = 3  # likewise, for the parameters of the fitted profile
PATIENCE = 12  # a fluctuating run ends after this many steps without a lower χ²; more seldom help
STILL_JUMPING = 0.01  # while κ changes by less, a run may yet settle, so PATIENCE does not apply
MOST_STEPS = 100  # nearly every run that will settle has done so by then
#: The least 1 − \|δ\|² in χ². Without it, one noisy galaxy on a critical curve would dominate χ².
REAL_DATA_FLOOR = 0.05


@dataclass(frozen=True)
class IterationOptions:
    """The constants of the parity iteration and of the extrapolation.

    ``g_window`` is the window in G of Eq. (4.6), in pixels. Eq. (4.11) is fitted beyond
    ``fit_radius`` arcminutes, by default a fifth of the field.

    ``as_published`` takes all ``n_steps``, by default twice the grid's side, and uses the paper's
    χ². Otherwise a run takes at most ``n_steps``, by default 100, and ends once no gain is likely.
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
        return estimate_distortion(
            galaxies,
            self.field.grid,
            smoothing=length or self.field.smoothing,
            adaptive=not length,
            covered=self.field.covered,
            progress=partial(report, "smoothing"),
        )

    def iterate(self, delta: Array, galaxies: Galaxies, step: Step | None = None) -> Reconstruction:
        """The iteration of Eq. (2.14), with the paper's ``step`` unless another is given."""
        run = partial(
            iterate,
            source_width=self.field.source_width,
            g_window=self.options.g_window,
            take_step=step,
            decimals=DECIMALS,
        )
        grid = self.field.grid
        if self.options.as_published:
            return run(delta, galaxies, grid, n_steps=self.options.n_steps)
        max_steps = self.options.n_steps or MOST_STEPS

        def stop(history: History) -> bool:
            steps_taken = len(history.misfit)
            report("parity iteration", steps_taken / max_steps)
            steps_since_best = steps_taken - 1 - int(np.argmin(history.misfit))
            stalled = steps_since_best >= PATIENCE and history.change[-1] > STILL_JUMPING
            return stalled or history.status != "fluctuating"

        return run(delta, galaxies, grid, n_steps=max_steps, floor=REAL_DATA_FLOOR, stop=stop)

    def fit_profile(self, delta: Array, centre: complex) -> PowerLaw:
        """Eq. (4.11), fitted on the footprint in the outskirts around ``centre``."""
        return fit_profile(
            delta,
            self.field.grid,
            centre,
            fit_radius=self.fit_radius,
            covered=self.field.covered,
            decimals=PROFILE_DECIMALS,
        )

    def iterate_extended(
        self, delta: Array, galaxies: Galaxies, first: Reconstruction
    ) -> tuple[Array, Reconstruction]:
        """Extend δ with a profile around the peak of a ``first`` map, and invert it again (§4.2).

        Returns the extended δ and its reconstruction, both on a grid of twice the side.
        """
        profile = self.fit_profile(delta, self.field.peak(first.kappa))
        extended, wide = extend(delta, self.field.grid, profile, covered=self.field.covered)
        return extended, self.on(wide).iterate(extended, galaxies)

    def nonlinear(self, galaxies: Galaxies, step: Step | None = None) -> Reconstruction:
        """From galaxies to the map of Fig. 8."""
        return self.iterate(self.distortion(galaxies), galaxies, step)

    def extrapolated(self, galaxies: Galaxies) -> Reconstruction:
        """From galaxies to the map of Fig. 12, the paper's best."""
        delta = self.distortion(galaxies)
        first = self.iterate(delta, galaxies)
        _, wide = self.iterate_extended(delta, galaxies, first)
        return wide.cropped(self.field.grid)
