"""§4.1: the parity iteration, which inverts the distortion of a critical lens."""

from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np

from lenscore.paper.distortion import PAPER_WIDTH
from lenscore.physics import Array, Grid, Reconstruction, local
from lenscore.physics.galaxies import Galaxies, image_statistics
from lenscore.physics.kernel import kappa_from_shear, shear_from_kappa

PAPER_G_WINDOW = 0.5  # pixels
SETTLED = 1e-4  # two iterates are the same when κ differs by less than this everywhere
BLOWN_UP = 100  # a run has diverged if κ changes by more, which only happens without G
DIVERGED = 1e6  # a run is ended once κ changes by more, since further steps would overflow
LONGEST_PERIOD = 12  # in steps: the longest cycle that counts as periodic
LEAST_WIDTH = 0.05  # circular sources have σ_χ = 0, which would make every χ² infinite
SETTLED_STATUSES = "stable", "periodic"

#: From δ and the last κ and parity, to the next κ, its own shear and its parity.
Step = Callable[[Array, Array, Array], tuple[Array, Array, Array]]


def damp(gamma: Array) -> Array:
    """γ times the second factor of G, Eq. (4.6), which suppresses implausibly large shears."""
    half_square = local.abs2(gamma) / 2
    return gamma * ((1 + half_square) * np.exp(-half_square))


def step(
    delta: Array, kappa: Array, sign: Array, *, g_window: float = PAPER_G_WINDOW
) -> tuple[Array, Array, Array]:
    """One step of Eq. (4.7), which is Eq. (4.3) times G, whose window is ``g_window`` pixels.

    Takes maps of δ and of the last κ and parity. Returns the next κ, its shear and its parity.
    """

    def invert(measured: Array) -> Array:
        return kappa_from_shear(damp(measured), window_size=g_window).real  # (4.6), (4.7)

    return step_with(invert, delta, kappa, sign)


def step_with(
    invert: Callable[[Array], Array], delta: Array, kappa: Array, sign: Array
) -> tuple[Array, Array, Array]:
    """One step, with any function that will ``invert`` the measured shear to κ.

    The shear that is inverted is that of Eq. (4.2). The map's own shear, Eq. (4.4), only sets the
    parity and χ²: inverting that, as the text seems to say, would ignore the data.
    """
    measured_shear = local.shear_from_distortion(delta, kappa, sign)  # (4.2)
    kappa = invert(measured_shear)  # (4.3)
    gamma = shear_from_kappa(kappa)  # (4.4)
    return kappa, gamma, local.parity(kappa, gamma)  # (4.5)


def chi_squared(galaxies: Galaxies, width: float, floor: float = 1e-12) -> Callable[[Array], float]:
    """The function from δ at each galaxy to χ², Eq. (4.8), for sources of R = ``width``.

    ``floor`` is the least value of 1 − \\|δ\\|², which sets how small σ_χ gets on critical curves.
    """
    statistics = image_statistics(max(width, LEAST_WIDTH))
    weight = galaxies.weight / galaxies.weight.mean()

    def total(delta: Array) -> float:
        zeta, variance = statistics(np.maximum(1 - local.abs2(delta), floor))  # (4.9)
        residual = galaxies.chi - zeta * delta
        return float((weight * local.abs2(residual) / variance).sum())

    return total


class History:
    """χ² and the largest change of κ at each step so far, and the latest maps, newest first."""

    def __init__(self, start: Array) -> None:
        self.misfit: list[float] = []
        self.change: list[float] = []
        self.maps = deque([start], maxlen=LONGEST_PERIOD + 1)

    def add(self, kappa: Array, misfit: float) -> None:
        """Record one more step."""
        self.misfit.append(misfit)
        self.change.append(np.abs(kappa - self.maps[0]).max())
        self.maps.appendleft(kappa)

    @property
    def status(self) -> str:
        """One of the paper's three behaviours, stable, periodic or fluctuating; or diverged."""
        if self.change[-1] < SETTLED:
            return "stable"
        if not np.all(np.array(self.change[-LONGEST_PERIOD:]) <= BLOWN_UP):  # or is NaN
            return "diverged"
        latest, *earlier = self.maps
        repeats = any(np.abs(latest - past).max() < SETTLED for past in earlier)
        # A decaying oscillation also nearly repeats, but only a true cycle keeps its amplitude.
        keeps_amplitude = self.change[-1] > 10 * SETTLED
        return "periodic" if repeats and keeps_amplitude else "fluctuating"


def iterate(
    delta: Array,
    galaxies: Galaxies,
    grid: Grid,
    *,
    source_width: float = PAPER_WIDTH,
    n_steps: int | None = None,
    g_window: float = PAPER_G_WINDOW,
    take_step: Step | None = None,
    decimals: int | None = None,
    floor: float = 1e-12,
    stop: Callable[[History], bool] | None = None,
) -> Reconstruction:
    """Solve Eq. (2.14) for a map of δ, by repeating `step` from κ = 0 and positive parity.

    A stable run returns its last iterate. Any other run returns the iterate of least χ².

    :param n_steps: By default twice the number of grid points along the longer side.
    :param take_step: Another function in place of `step`.
    :param decimals: Round κ to this many places at each step. A fluctuating run is chaotic, and
        would otherwise amplify the rounding differences between machines into different maps.
    :param floor: The least value of 1 − \\|δ\\|² in `chi_squared`.
    :param stop: Called with the `History` after each step; True ends the run early.
    """
    take_step = take_step or partial(step, g_window=g_window)
    to_galaxies = grid.bilinear(galaxies.position).astype(complex)
    score = chi_squared(galaxies, source_width, floor)
    kappa = np.zeros(grid.shape)
    sign = np.ones(grid.shape)
    history = History(kappa)
    least_misfit = np.inf
    best = (kappa, shear_from_kappa(kappa))  # kept only if no step has a finite χ²
    for _ in range(n_steps or 2 * max(grid.shape)):
        kappa, gamma, sign = take_step(delta, kappa, sign)
        if decimals is not None:
            kappa = kappa.round(decimals)
        delta_at_galaxies = to_galaxies @ local.distortion(kappa, gamma).ravel()
        misfit = score(delta_at_galaxies)  # (4.8)
        history.add(kappa, misfit)
        if misfit < least_misfit:
            least_misfit = misfit
            best = (kappa, gamma)
        if not history.change[-1] <= DIVERGED or (stop and stop(history)):
            break
    if history.status != "stable":
        kappa, gamma = best
    return Reconstruction(
        grid, kappa, gamma, history.status, np.array(history.misfit), np.array(history.change)
    )
