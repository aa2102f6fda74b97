"""Experiments that isolate one effect that the paper describes, by removing it or all others."""

from dataclasses import replace

import numpy as np

from lensbook.studies.paper import Measured, contour_mismatch
from lenscore.experiment.measures import rms
from lenscore.experiment.observation import Experiment
from lenscore.paper.distortion import sweep
from lenscore.paper.linear import chi_smoothing_length, galaxy_sum, grid_sum, mean_chi
from lenscore.paper.masses import lifting_sheet
from lenscore.physics import Array, Galaxies, local

WEAK_DELTA = 0.1  # the paper's "small distortion"
STRONG_DELTA = 0.8  # its highest contour
WIDE_SOURCES = 2  # "large mean ellipticities" are taken as this many times the experiment's R


def weak_shapes(experiment: Experiment, realisation: int) -> Array:
    """A catalogue's χ as it would be if Eq. (3.1) were exact: each source's χ, plus 2γ.

    That is the limit of a very weak lens of the same shape, at the same signal-to-noise ratio. Its
    modulus may exceed 1.
    """
    galaxies = experiment.galaxies(realisation)
    kappa, gamma = experiment.lens(galaxies.position)
    return local.source_chi(galaxies.chi, local.reduced_shear(kappa, gamma)) + 2 * gamma


def weak_limit(experiment: Experiment, realisation: int) -> Measured:
    """The maps of Figs. 3–6 from `weak_shapes`, which keep every other error."""
    grid = experiment.grid
    window, length = experiment.lengths
    galaxies = experiment.galaxies(realisation)
    shaped = weak_shapes(experiment, realisation)
    circular = weak_shapes(experiment.with_circular_sources(), realisation)

    def average(chi: Array, weight: Array, starts: Array) -> Array:
        return np.add.reduceat(weight * chi, starts) / np.add.reduceat(weight, starts)

    def adaptive_length(mean: Array) -> Array:
        return chi_smoothing_length(local.capped(mean, 1))

    # A galaxy cannot have |χ| > 1. But the sum is linear, so it can take them scaled down.
    scale = 2 * np.abs(circular).max()
    scaled = replace(galaxies, epsilon=local.epsilon_from_chi(circular / scale))
    first_row = experiment.field.smoothing
    return {
        "fig03": scale * galaxy_sum(scaled, grid, window),
        "fig04": grid_sum(sweep(galaxies, circular, grid, average, length)),
        "fig05": grid_sum(sweep(galaxies, shaped, grid, average, length)),
        "fig06": grid_sum(sweep(galaxies, shaped, grid, average, first_row, adaptive_length)),
    }


def uniform_distortion(experiment: Experiment, realisation: int) -> Measured:
    """The rms error of the estimate of δ where δ is the same everywhere, weak or strong.

    With no gradient, smoothing causes no error. Each entry is a pair: by Eq. (2.23), and with a
    fixed smoothing length.
    """
    galaxies = experiment.galaxies(realisation)
    g = local.reduced_shear(*experiment.lens(galaxies.position))
    sources = local.source_chi(galaxies.chi, g)
    errors = {}
    for name, delta in ("weak", WEAK_DELTA), ("strong", STRONG_DELTA):
        chi = local.image_chi(sources, local.epsilon_from_chi(np.array(delta + 0j)))
        images = replace(galaxies, epsilon=local.epsilon_from_chi(chi))
        adaptive = experiment.paper.distortion(images)
        fixed = experiment.paper.distortion(images, experiment.field.smoothing)
        errors[name] = rms(adaptive - delta), rms(fixed - delta)
    return errors


def signal_kept(experiment: Experiment, realisation: int) -> Measured:
    """The share of the signal that a linear map keeps, from the mean χ and from δ of Eq. (2.21).

    The sources are wide. The share is the map's projection on the map from circular sources at the
    same positions, with the same fixed smoothing, and the error is its rms departure from that.
    """
    length = experiment.field.smoothing

    def from_mean_chi(galaxies: Galaxies) -> Array:
        return grid_sum(mean_chi(galaxies, experiment.grid, smoothing=length, adaptive=False))

    def from_delta(galaxies: Galaxies) -> Array:
        return grid_sum(experiment.paper.distortion(galaxies, length))

    wide = replace(experiment, source_width=min(WIDE_SOURCES * experiment.source_width, 1))
    galaxies = wide.galaxies(realisation)
    circular = experiment.with_circular_sources().galaxies(realisation)
    found = {}
    for name, make in ("mean_chi", from_mean_chi), ("delta", from_delta):
        signal = make(circular)
        kappa = make(galaxies)
        found[name] = np.sum(kappa * signal) / np.sum(signal**2)
        found[f"{name}_error"] = rms(kappa - signal)
    return found


def zeta_by_quadrature(delta: float, width: float) -> float:
    """ζ of Eq. (3.3): the mean image χ over a real ``delta``, for sources of R = ``width``."""
    nodes, weights = np.polynomial.legendre.leggauss(200)
    # The integral runs over the cumulative share of sources, which is uniform.
    share = (nodes + 1) / 2
    inside = -np.expm1(-1 / width**2) if width else 1.0
    modulus = width * np.sqrt(-np.log1p(-share * inside))
    phase = np.exp(2j * np.pi * np.arange(256) / 256)
    g = local.epsilon_from_chi(np.array(delta + 0j))
    images = local.image_chi(modulus[:, None] * phase, g)
    return float(images.real.mean(axis=1) @ weights / 2 / delta)


def exact_outskirts(experiment: Experiment, realisation: int) -> Measured:
    """How far the contours of Figs. 11a and b differ, if the extrapolation's model is right.

    The lens is replaced by the profile (4.11) that fits its exact δ. The sources are the same.
    """
    paper = experiment.paper
    profile = paper.fit_profile(local.distortion(*experiment.true_maps), experiment.centre)
    galaxies = replace(experiment, lens=profile).galaxies(realisation)  # type: ignore[arg-type]
    delta = paper.distortion(galaxies)
    extended, run = paper.iterate_extended(delta, galaxies, paper.iterate(delta, galaxies))
    return {"contour_mismatch": contour_mismatch(extended, run.distortion)}


def half_noise(experiment: Experiment, realisation: int) -> Measured:
    """Fig. 12's method with twice the smoothing length.

    ``sheet`` is the λ that lifts its map to zero. ``mass`` is its mass over the true one within
    `Experiment.room`, after the paper's λ = 0.04.
    """
    smoother = replace(experiment, smoothing=2 * experiment.lengths[1])
    result = smoother.paper.extrapolated(experiment.galaxies(realisation))
    (mass,) = experiment.mass_ratio(result.with_sheet(0.04), np.array([experiment.room]))
    return {"sheet": lifting_sheet(result.kappa), "mass": mass}
