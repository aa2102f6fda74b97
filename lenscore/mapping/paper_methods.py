"""The paper's algorithms under a catalogue's `Settings`, with the allowances that data need."""

from functools import partial

import numpy as np

from lenscore.beyond.settings import Settings
from lenscore.paper import distortion, extrapolation
from lenscore.paper import nonlinear as iteration
from lenscore.physics import Array
from lenscore.physics.galaxies import Galaxies
from lenscore.physics.lenses import PowerLaw
from lenscore.physics.reconstruction import Reconstruction

DECIMALS, PROFILE_DECIMALS = 7, 3  # kept of κ at each step, and of the fitted profile
PATIENCE = 12  # steps without a better χ², after which a fluctuating run ends
STILL_JUMPING = 0.01  # a smaller change of κ may yet settle, however long χ² has stood
MOST_STEPS = 100
REAL_DATA_FLOOR = 0.05  # keeps one noisy galaxy on a critical curve from choosing the iterate


def estimate_distortion(
    galaxies: Galaxies, settings: Settings, *, length: float | None = None
) -> Array:
    """δ by Eq. (2.21) on the footprint. ``length`` fixes Δθ, which otherwise follows (2.23)."""
    return distortion.estimate_distortion(
        galaxies,
        settings.grid,
        smoothing=length or settings.smoothing,
        adaptive=not length,
        covered=settings.covered,
        progress=partial(settings.progress, "smoothing"),
    )


def iterate(
    delta: Array, galaxies: Galaxies, settings: Settings, take_step: iteration.Step | None = None
) -> Reconstruction:
    """The iteration of Eq. (2.14). Unless run as published, it ends once no gain is likely."""

    def stop(history: iteration.History) -> bool:
        settings.progress("parity iteration", len(history.misfit) / MOST_STEPS)
        stale = len(history.misfit) - 1 - int(np.argmin(history.misfit))
        hopeless = stale >= PATIENCE and history.change[-1] > STILL_JUMPING
        return hopeless or history.status != "fluctuating"

    run = partial(iteration.iterate, delta, galaxies, settings.grid, take_step=take_step)
    run = partial(run, source_width=settings.source_width, decimals=DECIMALS)
    if settings.as_published:
        return run(n_steps=settings.n_steps, g_window=settings.g_window)
    return run(n_steps=MOST_STEPS, floor=REAL_DATA_FLOOR, stop=stop)


def fit_profile(delta: Array, settings: Settings, centre: complex) -> PowerLaw:
    """Eq. (4.11), fitted on the footprint in the outskirts around ``centre``."""
    fit = partial(extrapolation.fit_profile, covered=settings.covered, decimals=PROFILE_DECIMALS)
    return fit(delta, settings.grid, centre, fit_radius=settings.outskirts)


def iterate_extended(
    delta: Array, galaxies: Galaxies, settings: Settings, first: Reconstruction
) -> Reconstruction:
    """Iterate on δ extended by a profile around the peak of a ``first`` reconstruction."""
    profile = fit_profile(delta, settings, settings.peak(first.kappa))
    extended, wide = extrapolation.extend(delta, settings.grid, profile, covered=settings.covered)
    return iterate(extended, galaxies, settings.on(wide))


def nonlinear(galaxies: Galaxies, settings: Settings) -> Reconstruction:
    """The paper's method from galaxies to κ: Eqs. (2.21) and (2.23), then the iteration."""
    return iterate(estimate_distortion(galaxies, settings), galaxies, settings)


def extrapolated(galaxies: Galaxies, settings: Settings) -> Reconstruction:
    """The paper's best method from galaxies to κ (its Fig. 12), on the observed field."""
    delta = estimate_distortion(galaxies, settings)
    first = iterate(delta, galaxies, settings)
    return iterate_extended(delta, galaxies, settings, first).cropped(settings.grid)
