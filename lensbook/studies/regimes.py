"""Where the nonlinear method beats the linear one, over cores, peaks and densities of galaxies."""

from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from lenscore.experiment.observation import PAPER_LENGTH, Experiment
from lenscore.paper.linear import grid_sum, mean_chi
from lenscore.physics import Array
from lenscore.physics.lenses import MODEL_CLUSTER
from lensmap.fit.solve import solve

TABLE = Path(__file__).with_name("regimes.csv")  # written by benchmarks/regimes.py
CATALOGUES, FITS = 20, 4  # for each cell; the fit takes twenty times as long as the paper's method


def full_grid() -> Table:
    """The stored grid. Each row has a `cell`'s arguments and what it found."""
    return Table.read(TABLE, format="ascii.csv")


def median_and_error(ratios: Any) -> tuple[float, float]:
    """The median of some catalogues' ratios, and its standard error by the bootstrap."""
    samples = np.random.default_rng(0).choice(ratios, (1000, len(ratios)))
    return float(np.median(ratios)), float(np.median(samples, axis=1).std())


def cell(
    core_radius: float,
    kappa_peak: float,
    n_galaxies: int,
    smoothing: str,
    seed: int = 0,
    fits: int = FITS,
) -> dict[str, float]:
    """The core errors of the paper's method and of the likelihood fit, over the linear map's.

    ``smoothing`` is "held" at the paper's length, or "scaled" with the spacing of the galaxies.
    """
    lens = MODEL_CLUSTER.with_core(core_radius).with_peak(kappa_peak)
    length = PAPER_LENGTH if smoothing == "held" else None
    experiment = Experiment(lens, n_galaxies=n_galaxies, seed=seed, smoothing=length)
    field, ratios, fitted = experiment.field, [], []

    def error(kappa: Array) -> float:
        return experiment.errors(kappa)[1]

    for number in range(CATALOGUES):
        galaxies = experiment.galaxies(number)
        linear = error(grid_sum(mean_chi(galaxies, field.grid, smoothing=field.smoothing)))
        ratios.append(error(experiment.paper.nonlinear(galaxies).kappa) / linear)
        if number < fits:
            fitted.append(error(solve(galaxies, field=field).map.kappa) / linear)
    found = [*median_and_error(ratios), *(median_and_error(fitted) if fits else [np.nan] * 2)]
    return dict(zip(["nonlinear", "nonlinear_error", "fit", "fit_error"], found, strict=True))
