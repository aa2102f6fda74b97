"""The warnings that a map can come with."""

import warnings

import numpy as np

from lenscore.beyond.settings import Settings
from lenscore.catalog.reading import Notes
from lenscore.catalog.redshifts import Sources
from lenscore.errors import DataWarning
from lenscore.mapping.apertures import LEAST_COVERED, Measured, covered_share
from lenscore.mapping.diagnosis import Diagnosis
from lenscore.physics.local import jacobian_determinant
from lenscore.physics.reconstruction import Reconstruction


def about_the_data(notes: Notes, sources: Sources, settings: Settings, checks: Diagnosis) -> None:
    """Warn of what can be seen before the map is made."""
    flags = checks.better_signs.split()
    if "swap" in flags:
        carried = {"--flip-e2" if part == "e1" else "--flip-e1" for part in notes["flips"].split()}
        flips = " ".join(sorted(set(flags[1:]) ^ carried)) or "no flips"
        _warn(
            "the shapes fit clearly better turned by 45° or with their components exchanged, so "
            f"this map is suspect: swap the columns of --e1 and --e2, and give {flips}"
        )
    elif flags:
        steps = [f"{'drop' if flag[-2:] in notes['flips'] else 'add'} {flag}" for flag in flags]
        _warn(f"other signs fit clearly better, so this map is suspect: {' and '.join(steps)}")
    area = settings.covered.sum() * settings.grid.pixel**2
    if np.pi * settings.smoothing**2 * len(sources.galaxies) < area:
        _warn("a smoothing circle holds less than one galaxy, which loses mass: raise --smoothing")
    if sources.info and not notes["unit"]:
        _warn("the masses assume that x and y are in arcminutes: say so, or not, with --unit")


def about_the_map(result: Reconstruction, settings: Settings, measured: Measured) -> None:
    """Warn of a map that should not be trusted."""
    if result.status in ("not converged", "poor fit in the core"):
        _warn(f"the fit ended with '{result.status}': compare with another --method")
    critical = jacobian_determinant(result.kappa, result.gamma)[settings.covered].min() <= 0
    if settings.anchor and settings.anchor.free and not critical:
        _warn(
            "redshifts say little of the sheet of a lens with no critical curves, so the masses "
            "have wide errors: consider another --sheet"
        )
    radii = measured.radii
    for doubt, which in {
        "reach beyond the data, and there rest on the model": covered_share(
            settings, measured.centre, radii
        )
        < LEAST_COVERED,
        "span under two pixels, so the map hardly resolves them": radii < 2 * settings.grid.pixel,
    }.items():
        if which.any():
            listed = ", ".join(f"{radius:g}′" for radius in radii[which])
            _warn(f"the apertures of {listed} {doubt}: see --radii")


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=4)
