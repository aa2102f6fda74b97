"""The lenses and galaxies that the benchmarks share."""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

from lenscore import Experiment
from lenscore.physics.lenses import MERGER, MapLens
from lenscore.replication.mocks import surveyed

SEED = 1996  # the methods were developed on seed 0
DATA = Path(os.environ.get("LENSCORE_DATA", Path(__file__).parents[2] / "shared" / "data"))


@dataclass(frozen=True)
class NFW:
    """A round NFW halo with no outer edge, which the default outer profile does not describe."""

    centre: complex = 0.37 - 0.41j
    amplitude: float = 0.25
    radius: float = 1.2

    def __call__(self, positions):
        """κ and γ."""
        offset = positions - self.centre
        x = np.maximum(abs(offset) / self.radius, 0.01)
        f = abs(np.arccos(1 / x + 0j) / np.sqrt(x**2 - 1 + 0j))
        kappa = 2 * self.amplitude * (1 - f) / (x**2 - 1)
        mean = 4 * self.amplitude * (np.log(x / 2) + f) / x**2
        return kappa, (kappa - mean) * np.exp(2j * np.angle(offset))


def cases(seed=SEED):
    """Each case's experiment, and the function that draws its galaxies."""
    model, paper = Experiment(seed=seed), Experiment.galaxies
    found = {
        "Model cluster, peak 1.5": (model, paper),
        "Model cluster, peak 2.5": (model.with_peak(2.5), paper),
        "Peak 1.5, survey noise": (Experiment(n_galaxies=6000, seed=seed), surveyed),
        "Merger": (Experiment(MERGER, seed=seed), paper),
        "NFW halo": (Experiment(NFW(), seed=seed), paper),
    }
    if (path := DATA / "bolshoi_kappa.npy").exists():
        lens = MapLens(gaussian_filter(np.load(path).real, 2), 10 / 255).with_peak(1.5)
        found["N-body cluster"] = Experiment(lens, seed=seed), paper
    else:
        print("The N-body case is left out: set LENSCORE_DATA to the folder of bolshoi_kappa.npy")
    return found


def command_line(description, realisations):
    """The parser of the options that the ensemble benchmarks share."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--realisations", type=int, default=realisations)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    return parser


def pool(workers):
    """Worker processes with one thread each."""
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    return ProcessPoolExecutor(workers, get_context("spawn"))


def print_row(*cells):
    """One row of a Markdown table."""
    print("|", " | ".join(cells), "|", flush=True)


def print_header(*cells):
    """The head of a Markdown table."""
    print_row(*cells)
    print_row(*["---"] * len(cells))
