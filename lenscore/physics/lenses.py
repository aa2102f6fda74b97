"""Lenses: anything that gives κ and γ at complex positions in arcminutes."""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.special import exprel

from lenscore.errors import InputError
from lenscore.physics.arrays import Array
from lenscore.physics.ellipsoid import Ellipsoid, nfw_profile
from lenscore.physics.grid import Grid
from lenscore.physics.kernel import shear_from_kappa
from lenscore.physics.local import abs2

PAPER_GRID = Grid(41, 41, 0.25)
#: Any function from positions to κ and γ there: a true lens, a fitted model or a map.
AnyLens = Callable[[Array], tuple[Array, Array]]


class Lens(Protocol):
    """What a mock observation needs of a lens."""

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """κ and γ at ``positions``."""

    def with_peak(self, kappa_peak: float) -> "Lens":
        """The same lens, scaled as a whole to this highest κ on a grid of 41 points a side."""


def summed(lenses: Iterable[AnyLens], positions: Array) -> tuple[Array, Array]:
    """κ and γ of several lenses in one plane."""
    kappa = np.zeros(np.shape(positions))
    gamma = np.zeros(np.shape(positions), complex)
    for lens in lenses:
        lens_kappa, lens_gamma = lens(positions)
        kappa = kappa + lens_kappa
        gamma = gamma + lens_gamma
    return kappa, gamma


@dataclass(frozen=True)
class Halo:
    """A softened isothermal ellipsoid, truncated by subtracting another whose core is ``cut``.

    ``kappa`` is the central value; ``core`` and ``cut`` are radii in arcminutes along the major
    axis, which is turned anticlockwise from x by ``angle`` radians.
    """

    centre: complex
    kappa: float
    core: float
    cut: float
    axis_ratio: float = 1.0
    angle: float = 0.0

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """κ and γ in closed form, Eqs. (2.4) and (2.7)."""
        stretch = -np.log(self.axis_ratio) * np.exp(2j * self.angle)
        # Ellipsoid takes the radii of circles of equal area, not semi-major axes.
        core, cut = np.sqrt(self.axis_ratio) * np.array([self.core, self.cut])
        return Ellipsoid.cored(self.centre, stretch, self.kappa, core, cut)(positions)


@dataclass(frozen=True)
class Cluster:
    """A sum of haloes."""

    haloes: tuple[Halo, ...]

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """κ and γ at ``positions``."""
        return summed(self.haloes, positions)

    def with_peak(self, kappa_peak: float) -> "Cluster":
        """Scaled so that ``kappa_peak`` is the highest κ on the paper's 41×41 grid of 10′."""
        factor = kappa_peak / self(PAPER_GRID.points)[0].max()
        return Cluster(tuple(replace(halo, kappa=halo.kappa * factor) for halo in self.haloes))

    def with_core(self, radius: float) -> "Cluster":
        """A copy whose first halo has this core ``radius``, rescaled to keep the highest κ."""
        points = PAPER_GRID.points
        main, *others = self.haloes
        unit_halo = replace(main, core=radius, kappa=1)
        peak = self(points)[0].max()
        headroom = peak - summed(others, points)[0]
        # The largest central κ that takes no grid point above the present peak.
        central_kappa = float(np.min(headroom / unit_halo(points)[0]))
        return Cluster((replace(unit_halo, kappa=central_kappa), *others))


#: Our stand-in for the paper's N-body cluster: one main clump and three small ones.
MODEL_CLUSTER = Cluster(
    (
        Halo(0.1 - 0.1j, 1.63, 0.45, 3.0, 0.70, 0.6),
        Halo(2.2 + 1.8j, 0.46, 0.28, 1.2, 0.85, 2.0),
        Halo(-2.0 - 1.6j, 0.36, 0.25, 1.0, 0.90, 0.0),
        Halo(-1.6 + 2.4j, 0.26, 0.20, 0.8, 0.95, 1.0),
    )
)

#: Two critical clumps of similar mass, neither at the centre.
MERGER = Cluster(
    (Halo(-1.4 + 0.9j, 1.55, 0.35, 2.2, 0.80, 2.2), Halo(1.6 - 1.1j, 1.20, 0.30, 1.8, 0.60, 0.3))
)


@dataclass(frozen=True)
class NFW:
    """A round NFW halo, with a cusp and no outer edge. ``radius`` is its scale, in arcminutes."""

    centre: complex = 0.37 - 0.41j
    amplitude: float = 0.25
    radius: float = 1.2

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """κ and γ. Within 0.01 scale radii of the cusp, κ and \\|γ\\| are held constant."""
        offset = positions - self.centre
        kappa, mean_inside = nfw_profile(np.maximum(np.abs(offset) / self.radius, 0.01))
        gamma = (kappa - mean_inside) * np.exp(2j * np.angle(offset))
        return self.amplitude * kappa, self.amplitude * gamma

    def with_peak(self, kappa_peak: float) -> "NFW":
        """Scaled so that ``kappa_peak`` is the highest κ on the paper's grid."""
        factor = kappa_peak / self(PAPER_GRID.points)[0].max()
        return replace(self, amplitude=self.amplitude * factor)


@dataclass(frozen=True)
class Clumpy:
    """A cluster like those of N-body simulations: a cuspy, elongated halo with 30 subhaloes.

    The main halo is an NFW ellipse of axis ratio 0.55. The subhaloes are isothermal and cut off.
    Their masses fall as 1/rank, as in simulations, and they lie on a spiral of golden angles.
    """

    amplitude: float = 1.0

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """κ and γ at ``positions``, in closed form."""
        centre = 0.35 - 0.2j
        long_axis = np.exp(0.9j)
        golden_angle = 2.39996  # radians
        stretch = -np.log(0.55) * long_axis**2
        haloes: list[AnyLens] = [Ellipsoid.nfw(centre, stretch, kappa_s=0.3, radius=1.3, cut=4)]
        for rank in range(1, 31):
            distance = 0.7 + 3.8 * (rank * np.sqrt(2) % 1)  # spread evenly from 0.7′ to 4.5′
            on_spiral = distance * np.exp(1j * golden_angle * rank)
            position = centre + long_axis * (on_spiral.real + 0.7j * on_spiral.imag)
            # With a fixed central density, mass goes as size³ and the central κ as size.
            size = rank ** (-1 / 3)
            subhalo = Halo(
                position,
                kappa=0.9 * size,
                core=0.1 * size,
                cut=0.9 * size,
                axis_ratio=0.8,
                angle=rank,
            )
            haloes.append(subhalo)
        kappa, gamma = summed(haloes, positions)
        return self.amplitude * kappa, self.amplitude * gamma

    def with_peak(self, kappa_peak: float) -> "Clumpy":
        """Scaled so that ``kappa_peak`` is the highest κ on the paper's grid."""
        return Clumpy(self.amplitude * kappa_peak / self(PAPER_GRID.points)[0].max())


class MapLens:
    """The lens of a κ map ``[y, x]`` centred on the origin, with ``pixel`` in arcminutes.

    There is no mass outside the map, and the lens is defined only on it. ``field`` is the part that
    will be observed, by default all of it.

    A map may have cusps far finer than a method's grid. So its ``peak`` is the highest mean κ in a
    square as wide as the paper's cells, a fortieth of the field, and ``centre`` is where that lies.
    """

    def __init__(self, kappa: Array, pixel: float, field: Grid | None = None) -> None:
        kappa = np.real_if_close(np.asarray(kappa))
        if kappa.ndim != 2 or kappa.dtype.kind not in "fiu" or min(kappa.shape) < 4:
            raise InputError(
                f"a κ map must be a real image of at least 4×4, not {kappa.dtype} {kappa.shape}"
            )
        if not np.isfinite(kappa).all() or kappa.max() <= 0:
            raise InputError("a κ map must be finite and hold some mass: fill or crop its gaps")
        self.grid = Grid(kappa.shape[1], kappa.shape[0], pixel)
        self.kappa = kappa.astype(float)
        self.gamma = shear_from_kappa(self.kappa)
        self.field = field or self.grid

        means = _cell_means(self.kappa, self.grid, self.grid, self.field.side / 40)
        row, column = self.field.pixels(self.grid.points)
        observed = np.isclose(row, np.clip(row, 0, self.field.ny - 1))
        observed &= np.isclose(column, np.clip(column, 0, self.field.nx - 1))
        self.peak = float(means[observed].max())
        self.centre = self.grid.peak(np.where(observed, means, np.nan))
        if self.peak <= 0:
            raise InputError("a κ map must hold some mass within the field: widen the field")

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """κ and γ at ``positions``, by cubic spline."""
        interpolate = self.grid.interpolate
        return interpolate(self.kappa, positions), interpolate(self.gamma, positions)

    def averaged(self, grid: Grid) -> tuple[Array, Array]:
        """The mean κ and γ in each cell of ``grid``; interpolated, if it is finer than the map."""
        if grid.pixel <= self.grid.pixel:
            return self(grid.points)
        kappa = _cell_means(self.kappa, self.grid, grid, grid.pixel)
        gamma = _cell_means(self.gamma, self.grid, grid, grid.pixel)
        return kappa, gamma

    def with_peak(self, kappa_peak: float) -> "MapLens":
        """Scaled so that its ``peak`` is ``kappa_peak``."""
        factor = kappa_peak / self.peak
        scaled = copy(self)
        scaled.kappa = factor * self.kappa
        scaled.gamma = factor * self.gamma
        scaled.peak = kappa_peak
        return scaled


def _cell_means(values: Array, pixels: Grid, cells: Grid, width: float) -> Array:
    """The mean of a map on ``pixels``, in a square of this ``width`` around each of ``cells``."""

    def shares(cell_centres: Array, pixel_centres: Array) -> Array:
        """Each pixel's share of each cell, along one axis."""
        on_map = np.clip(cell_centres, pixel_centres[0], pixel_centres[-1])
        distance = np.abs(on_map[:, None] - pixel_centres)
        overlap = np.clip((width + pixels.pixel) / 2 - distance, 0, min(width, pixels.pixel))
        return overlap / overlap.sum(axis=1, keepdims=True)

    return shares(cells.y, pixels.y) @ values @ shares(cells.x, pixels.x).T


@dataclass(frozen=True)
class PowerLaw:
    """κ = κ₀ (θ² + θc²)^(−p/2), Eq. (4.11), with θ in arcminutes from ``centre``."""

    centre: complex
    amplitude: float
    core: float
    slope: float

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """κ and γ at ``positions``. The tangential shear is the mean κ inside θ, minus κ(θ)."""
        offset = positions - self.centre
        u = np.maximum(abs2(offset) / self.core**2, 1e-12)  # θ²/θc²
        log_term = np.log1p(u)
        central_kappa = self.amplitude / self.core**self.slope
        kappa = central_kappa * np.exp(-self.slope / 2 * log_term)
        # exprel(x) = (eˣ − 1)/x keeps the mean regular at p = 2.
        mean_inside = central_kappa * log_term / u * exprel((1 - self.slope / 2) * log_term)
        gamma = (kappa - mean_inside) * offset**2 / (u * self.core**2)
        return kappa, gamma


#: The analytic lenses that the notebooks and `Experiment` know by name.
LENSES: dict[str, Lens] = {
    "model": MODEL_CLUSTER,
    "merger": MERGER,
    "nfw": NFW(),
    "clumpy": Clumpy().with_peak(1.5),  # the paper's peak
}
