"""The paper's methods, as earlier releases called them with `Settings`."""

from lenscore.experiment.method import FIT_BEYOND as FIT_BEYOND
from lenscore.paper import extrapolation, linear
from lenscore.paper.nonlinear import Step
from lenscore.physics import Array, Galaxies, Reconstruction
from lenscore.physics.lenses import PowerLaw
from lenscore.released.settings import Settings


def estimate_distortion(
    galaxies: Galaxies, settings: Settings, *, length: float | None = None
) -> Array:
    """δ by Eq. (2.21)."""
    return settings.paper.distortion(galaxies, length)


def mean_chi(galaxies: Galaxies, settings: Settings, *, length: float | None = None) -> Array:
    """The mean χ of Eq. (3.8)."""
    smoothing = length or settings.smoothing
    return linear.mean_chi(
        galaxies, settings.grid, smoothing=smoothing, adaptive=not length, covered=settings.covered
    )


def iterate(
    delta: Array, galaxies: Galaxies, settings: Settings, take_step: Step | None = None
) -> Reconstruction:
    """The iteration of Eq. (2.14)."""
    return settings.paper.iterate(delta, galaxies, take_step)


def fit_profile(delta: Array, settings: Settings, centre: complex) -> PowerLaw:
    """The fit of Eq. (4.11)."""
    return settings.paper.fit_profile(delta, centre)


def extend(delta: Array, settings: Settings, profile: PowerLaw) -> tuple[Array, Settings]:
    """δ on a field of twice the side, and its settings."""
    extended, wide = extrapolation.extend(delta, settings.grid, profile, covered=settings.covered)
    return extended, settings.on(wide)


def iterate_extended(
    delta: Array, galaxies: Galaxies, settings: Settings, first: Reconstruction
) -> Reconstruction:
    """The map of the extended δ."""
    return settings.paper.iterate_extended(delta, galaxies, first)[1]


def nonlinear(galaxies: Galaxies, settings: Settings) -> Reconstruction:
    """From galaxies to Fig. 8."""
    return settings.paper.nonlinear(galaxies)


def extrapolated(galaxies: Galaxies, settings: Settings) -> Reconstruction:
    """From galaxies to Fig. 12."""
    return settings.paper.extrapolated(galaxies)
