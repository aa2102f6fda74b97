"""§3: the weak-lensing inversions, which take γ to be half the distortion."""

import numpy as np

from lenscore.paper.distortion import PAPER_SMOOTHING, sweep
from lenscore.physics import Array, Galaxies, Grid
from lenscore.physics.kernel import kappa_from_shear, window

PAIRS_AT_ONCE = 2**15  # small enough to stay in the processor's cache


def galaxy_sum(galaxies: Galaxies, grid: Grid, size: Array | float = 0.2) -> Array:
    """κ by the Kaiser & Squires sum over galaxies, Eq. (3.6), for galaxies that fill the grid.

    ``size`` is the window's s in arcminutes: one number, or a map of them.
    """
    points = grid.points.reshape(-1, 1)
    sizes = np.broadcast_to(size, grid.shape).reshape(-1, 1)
    area = (grid.nx - 1) * (grid.ny - 1) * grid.pixel**2
    chi_over_density = galaxies.chi * galaxies.weight * (area / galaxies.weight.sum())
    x = galaxies.position.real.copy()  # contiguous, for speed
    y = galaxies.position.imag.copy()
    points_at_once = max(1, PAIRS_AT_ONCE // len(galaxies))
    sums = []
    for start in range(0, points.size, points_at_once):
        chunk = slice(start, start + points_at_once)
        dx = points[chunk].real - x  # [point, galaxy]
        dy = points[chunk].imag - y
        distance2 = np.maximum(dx * dx + dy * dy, 1e-30)
        falloff = window(distance2, sizes[chunk]) / (distance2 * distance2)
        # W Re(D χ*) in real arithmetic, with D of Eq. (2.10).
        from_chi1 = ((dx * dx - dy * dy) * falloff) @ chi_over_density.real
        from_chi2 = (dx * dy * falloff) @ chi_over_density.imag * 2
        sums.append(from_chi1 + from_chi2)
    # The minus sign is not in the paper, where δ ≈ −⟨χ⟩. Here δ ≈ ⟨χ⟩: see `local.source_chi`.
    return -np.concatenate(sums).reshape(grid.shape) / (2 * np.pi)


def mean_chi(
    galaxies: Galaxies,
    grid: Grid,
    *,
    smoothing: float = PAPER_SMOOTHING,
    adaptive: bool = True,
    covered: Array | None = None,
) -> Array:
    """The weighted mean χ of Eq. (3.8), with Δθ = ``smoothing``; 0 at points not ``covered``.

    If ``adaptive``, only the first row uses ``smoothing``. Later rows follow Eq. (3.10), scaled by
    ``smoothing`` over the paper's 0.3′.
    """

    def average(chi: Array, weight: Array, starts: Array) -> Array:
        return np.add.reduceat(weight * chi, starts) / np.add.reduceat(weight, starts)

    rule = chi_smoothing_length if adaptive else None
    return sweep(galaxies, galaxies.chi, grid, average, smoothing, rule, covered)


def grid_sum(distortion: Array) -> Array:
    """κ from a map of mean χ, Eq. (3.9), or of δ, Eq. (3.12), by taking γ = δ/2.

    The mean χ is +δ here, so Eq. (3.9) takes the sign of Eq. (3.12).
    """
    return kappa_from_shear(distortion / 2).real


def chi_smoothing_length(mean_chi: Array) -> Array:
    """Δθ of Eq. (3.10) in arcminutes, for the paper's galaxy density and scatter."""
    return 0.3 * (1.05 - np.abs(mean_chi)) ** 0.75


def adaptive_window(kappa: Array) -> Array:
    """s of Eq. (3.11) in arcminutes, from a first estimate of κ, for the paper's galaxies."""
    return 0.1 / np.hypot(kappa, 0.4)
