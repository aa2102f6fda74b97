"""The lenses and galaxies that the benchmarks share."""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

from lensbook.mocks.catalogues import surveyed
from lenscore import Experiment, read_catalog
from lenscore.physics.lenses import MERGER, NFW, MapLens

SEED = 1996  # the methods were developed on seed 0
DATA = Path(os.environ.get("LENSCORE_DATA", Path(__file__).parents[2] / "shared" / "data"))


def n_body_lens():
    """DarkMappy's cluster from the Bolshoi simulation, at the paper's size and peak, if at hand."""
    path = DATA / "bolshoi_kappa.npy"
    if not path.exists():
        return None
    return MapLens(gaussian_filter(np.load(path).real, 2), 10 / 255).with_peak(1.5)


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
    if lens := n_body_lens():
        found["N-body cluster"] = Experiment(lens, seed=seed), paper
    else:
        print("The N-body case is left out: set LENSCORE_DATA to the folder of bolshoi_kappa.npy")
    return found


def plane_catalog(galaxies):
    """Mock galaxies as a user's catalogue."""
    position, shape = galaxies.position, galaxies.epsilon
    table = {"x": position.real, "y": position.imag, "g1": shape.real, "g2": shape.imag}
    return read_catalog(table, unit="arcmin")


def command_line(description, realisations):
    """The parser of the options that the ensemble benchmarks share."""
    parser = argparse.ArgumentParser(description=description)
    if realisations:
        parser.add_argument("--realisations", type=int, default=realisations)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    return parser


def pool(workers):
    """Worker processes with one thread each."""
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.environ.setdefault("MALLOC_TOP_PAD_", str(2**26))  # glibc then reuses freed arrays
    return ProcessPoolExecutor(workers, get_context("spawn"))


def print_row(*cells):
    """One row of a Markdown table."""
    print("|", " | ".join(cells), "|", flush=True)


def print_header(*cells):
    """The head of a Markdown table."""
    print_row(*cells)
    print_row(*["---"] * len(cells))
