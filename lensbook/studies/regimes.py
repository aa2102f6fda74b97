"""Where the nonlinear method beats the linear one, over cores, peaks and densities of galaxies."""

from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from lensbook.studies.core import core_errors
from lenscore.experiment.observation import PAPER_LENGTH, Experiment
from lenscore.paper.linear import grid_sum, mean_chi
from lenscore.physics.lenses import MODEL_CLUSTER
from lensmap.fit.solve import solve

TABLE = Path(__file__).with_name("regimes.csv")  # written by benchmarks/regimes.py
CATALOGUES = 20  # for each cell
FITS = 4  # of those catalogues; the fit takes twenty times as long as the paper's method
_BOOTSTRAP_SAMPLES = 1000
#: The least and greatest core radius, in arcminutes, in the models of MACS J0416 and Abell 2744.
REAL_CORES = 8.2 / 60, 18.8 / 60


def full_grid() -> Table:
    """The stored grid of results. Each row has the arguments of one `cell`, and its results."""
    return Table.read(TABLE, format="ascii.csv")


def median_and_error(ratios: Any) -> tuple[float, float]:
    """The median of ``ratios``, one for each catalogue, and its standard error by the bootstrap."""
    rng = np.random.default_rng(0)
    samples = rng.choice(ratios, (_BOOTSTRAP_SAMPLES, len(ratios)))
    sample_medians = np.median(samples, axis=1)
    return float(np.median(ratios)), float(sample_medians.std())


def cell(
    core_radius: float,
    kappa_peak: float,
    n_galaxies: int,
    smoothing: str,
    seed: int = 0,
    fits: int = FITS,
) -> dict[str, float]:
    """The core errors of the paper's method and of the likelihood fit, over the linear map's.

    The lens is the model cluster, with this ``core_radius`` (arcminutes) and ``kappa_peak``.
    ``smoothing`` is "held" at the paper's length, or "scaled" with the spacing of the galaxies.

    Returns the median ratios over the whole core, ``nonlinear`` and ``fit``, and the paper's
    method's on the ``flanks`` and at the ``peak``. Each has a standard error, such as
    ``fit_error``. Only the first ``fits`` of the 20 catalogues are fitted; with none, the fit's
    two numbers are NaN.
    """
    lens = MODEL_CLUSTER.with_core(core_radius).with_peak(kappa_peak)
    length = PAPER_LENGTH if smoothing == "held" else None
    experiment = Experiment(lens, n_galaxies=n_galaxies, seed=seed, smoothing=length)
    field = experiment.field

    ratios: dict[str, list[float]] = {"nonlinear": [], "fit": [], "flanks": [], "peak": []}
    for realisation in range(CATALOGUES):
        galaxies = experiment.galaxies(realisation)
        linear_map = grid_sum(mean_chi(galaxies, field.grid, smoothing=field.smoothing))
        linear = core_errors(experiment, linear_map)
        nonlinear = core_errors(experiment, experiment.paper.nonlinear(galaxies).kappa)
        ratios["nonlinear"].append(nonlinear["whole"] / linear["whole"])
        ratios["flanks"].append(nonlinear["flanks"] / linear["flanks"])
        ratios["peak"].append(nonlinear["peak"] / linear["peak"])
        if realisation < fits:
            fitted = core_errors(experiment, solve(galaxies, field=field).map.kappa)
            ratios["fit"].append(fitted["whole"] / linear["whole"])

    found = {}
    for name, values in ratios.items():
        median, error = median_and_error(values) if values else (np.nan, np.nan)
        found[name] = median
        found[f"{name}_error"] = error
    return found
