"""§4.2: continue the distortion past the edge of the field, with a fitted profile."""

import numpy as np
from scipy.optimize import least_squares

from lenscore.physics import Array, Grid
from lenscore.physics.lenses import PowerLaw
from lenscore.physics.local import distortion

#: Lower and upper bounds of the fitted parameters: κ at the fit radius, θc over that radius, and p.
BOUNDS = [0, 0.01, 0.5], [0.9, 2, 5]


def fit_profile(
    delta: Array,
    grid: Grid,
    centre: complex,
    *,
    fit_radius: float = 2.0,
    covered: Array | bool = True,
    decimals: int | None = None,
) -> PowerLaw:
    """Fit Eq. (4.11) to δ at the ``covered`` points beyond ``fit_radius`` from ``centre``.

    ``decimals`` rounds θc and p, and κ to two more places. Further digits depend on SciPy's
    version, and the parity iteration would amplify them.
    """
    used = covered & (np.abs(grid.points - centre) > fit_radius)
    points = grid.points[used]
    measured = delta[used]

    def profile(parameters: Array) -> PowerLaw:
        # κ at the fit radius is far better constrained than κ₀, so it is what the fit varies.
        kappa_at_radius, core, slope = parameters * [1, fit_radius, 1]
        amplitude = kappa_at_radius * np.hypot(fit_radius, core) ** slope
        return PowerLaw(centre, amplitude, core, slope)

    def residuals(parameters: Array) -> Array:
        kappa, gamma = profile(parameters)(points)
        return (distortion(kappa, gamma) - measured).view(float)  # real and imaginary parts

    best = least_squares(residuals, x0=[0.1, 0.4, 1.5], bounds=BOUNDS, ftol=1e-12).x
    if decimals is not None:
        best = np.array([best[0].round(decimals + 2), *best[1:].round(decimals)])
    return profile(best)


def extend(
    delta: Array, grid: Grid, profile: PowerLaw, *, covered: Array | bool = True
) -> tuple[Array, Grid]:
    """δ on a grid of twice the side, and that grid. ``profile`` gives δ where there are no data."""
    wide = grid.padded(0.5)
    extended = distortion(*profile(wide.points))
    np.copyto(extended[grid.within(wide)], delta, where=covered)
    return extended, wide
