"""Experiments that isolate one effect that the paper describes, by removing it or all others."""

from dataclasses import replace

import numpy as np

from lensbook.studies.paper import Measured
from lenscore.experiment.measures import rms
from lenscore.experiment.observation import Experiment
from lenscore.paper.distortion import CHI_CLIP
from lenscore.paper.linear import galaxy_sum, grid_sum, mean_chi
from lenscore.physics import Array, Galaxies, local

WEAK_DELTA = 0.1  # the paper's "small distortion"
STRONG_DELTA = 0.8  # its highest contour
WIDE_SOURCES = 2  # "large mean ellipticities" are taken as this many times the experiment's R


def weakly_lensed(experiment: Experiment, realisation: int) -> Galaxies:
    """A catalogue as it would be if Eq. (3.1) were exact: each source's χ, plus 2γ.

    That is the limit of a very weak lens of the same shape, at the same signal-to-noise ratio.
    """
    galaxies = experiment.galaxies(realisation)
    kappa, gamma = experiment.lens(galaxies.position)
    sources = local.source_chi(galaxies.chi, local.reduced_shear(kappa, gamma))
    chi = local.capped(sources + 2 * gamma, CHI_CLIP)
    return replace(galaxies, epsilon=local.epsilon_from_chi(chi))


def weak_limit(experiment: Experiment, realisation: int) -> Measured:
    """The maps of Figs. 3–6 from `weakly_lensed` galaxies, which keep every other error."""
    grid = experiment.grid
    window, length = experiment.lengths
    shaped = weakly_lensed(experiment, realisation)
    circular = weakly_lensed(experiment.with_circular_sources(), realisation)
    return {
        "fig03": galaxy_sum(circular, grid, window),
        "fig04": grid_sum(mean_chi(circular, grid, smoothing=length, adaptive=False)),
        "fig05": grid_sum(mean_chi(shaped, grid, smoothing=length, adaptive=False)),
        "fig06": grid_sum(mean_chi(shaped, grid, smoothing=experiment.field.smoothing)),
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

    The share is the map's projection on the map from circular sources at the same positions,
    with the same fixed smoothing. Each entry is a pair: for wide sources, and for the usual ones.
    """
    length = experiment.field.smoothing

    def from_mean_chi(galaxies: Galaxies) -> Array:
        return grid_sum(mean_chi(galaxies, experiment.grid, smoothing=length, adaptive=False))

    def from_delta(galaxies: Galaxies) -> Array:
        return grid_sum(experiment.paper.distortion(galaxies, length))

    wide = replace(experiment, source_width=min(WIDE_SOURCES * experiment.source_width, 1))
    catalogues = wide.galaxies(realisation), experiment.galaxies(realisation)
    circular = experiment.with_circular_sources().galaxies(realisation)
    shares = {}
    for name, make in ("mean_chi", from_mean_chi), ("delta", from_delta):
        signal = make(circular)
        shares[name] = [np.sum(make(each) * signal) / np.sum(signal**2) for each in catalogues]
    return shares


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


def contour_mismatch(experiment: Experiment) -> tuple[float, float]:
    """How far the contours of Figs. 11a and b differ for the exact δ, as a share of their area.

    The contours lie at a tenth of the largest \\|δ₂\\|. The second value is for the fitted profile
    itself as the lens, which the extrapolation describes exactly.
    """
    paper = experiment.paper
    galaxies = experiment.galaxies()  # only their χ² is used, to choose a step
    exact = local.distortion(*experiment.true_maps)
    profile = paper.fit_profile(exact, experiment.centre)
    level = np.abs(exact.imag).max() / 10

    def mismatch(delta: Array, galaxies: Galaxies) -> float:
        given, run = paper.iterate_extended(delta, galaxies, paper.iterate(delta, galaxies))
        inside_given = np.abs(given.imag) > level
        inside_found = np.abs(run.distortion.imag) > level
        return np.sum(inside_given ^ inside_found) / max(np.sum(inside_given | inside_found), 1)

    behind_profile = replace(experiment, lens=profile).galaxies()  # type: ignore[arg-type]
    profile_delta = local.distortion(*profile(experiment.grid.points))
    return mismatch(exact, galaxies), mismatch(profile_delta, behind_profile)
