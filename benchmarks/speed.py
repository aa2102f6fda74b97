"""Speed and memory, as ratios measured side by side in one run, on one thread."""

import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from astropy.table import Table
from cases import DATA, SEED, pool, print_header, print_row
from direct_sums import direct_sums
from lenspack.image.inversion import ks93
from lenspack.utils import bin2d
from scipy.ndimage import gaussian_filter

from lenscore import Experiment
from lenscore.physics.grid import Grid
from lensmap.fit.inversions.binned import linear_kappa
from lensmap.fit.solve import METHODS, solve

USUAL = Experiment(seed=SEED)
TENFOLD = Experiment(grid=Grid(41, 41, 0.25 * np.sqrt(10)), n_galaxies=33_600, seed=SEED)
SURVEY = Experiment(grid=Grid(512, 512, 0.3375), n_galaxies=10**6, seed=SEED)


def seconds(*series):
    """The median time and the results of each series of calls. They take turns, so that a change
    in the machine's load hits all alike."""
    times, results = np.zeros((len(series[0]), len(series))), [[] for _ in series]
    for turn, calls in enumerate(zip(*series, strict=True)):
        for index, call in enumerate(calls):
            start = time.perf_counter()
            results[index].append(call())
            times[turn, index] = time.perf_counter() - start
    return np.median(times, axis=0), results


def peak_memory(call):
    """The most bytes that ``call`` holds at once."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def beside_direct_sums():
    """The paper's method and the likelihood fit, on fifteen catalogues."""
    catalogues = [USUAL.galaxies(r) for r in range(15)]
    works = partial(direct_sums, grid=USUAL.grid), USUAL.paper.nonlinear
    (slow, fast, fit), (direct, ours, _) = seconds(
        *([partial(work, galaxies) for galaxies in catalogues] for work in (*works, solve))
    )
    gaps = [
        abs(result.kappa - maps[-1 if result.status == "stable" else np.argmin(misfits)]).max()
        for result, (maps, misfits) in zip(ours, direct, strict=True)
    ]
    gap, apart = np.median(gaps), np.sum(np.array(gaps) > 1e-3)  # a fluctuating run is chaotic
    measured = (
        f"{slow / fast:.0f}× faster ({fast:.3f} s, {slow:.2f} s); κ agrees to {gap:.0e} in the "
        f"median, and {apart} of {len(gaps)} runs differ by over 1e-3"
    )
    print_row("§4.1, beside direct sums", measured)
    print_row("Likelihood fit, beside direct sums", f"{fit / slow:.1f}× the time ({fit:.2f} s)")


def beside_lenspack(galaxies):
    """Binning, smoothing and inversion, with the grid given to both."""

    def peer():
        position, shape = galaxies.position, galaxies.epsilon
        binned = bin2d(position.real, position.imag, v=(shape.real, shape.imag), npix=512)
        return gaussian_filter(ks93(*binned)[0], 0.3 / np.sqrt(2) / SURVEY.grid.pixel)

    theirs, ours = seconds([peer] * 5, [partial(linear_kappa, galaxies, SURVEY.field)] * 5)[0]
    measured = f"{theirs / ours:.1f}× faster ({ours:.3f} s, {theirs:.3f} s)"
    print_row("Linear map, 10⁶ galaxies on 512², beside lenspack", measured)


def tenfold():
    """Each method from galaxies to an anchored map, on five catalogues of each size."""
    sizes = [[experiment.galaxies(r) for r in range(5)] for experiment in (USUAL, TENFOLD)]
    for method in METHODS:
        series = [[partial(solve, galaxies, method) for galaxies in size] for size in sizes]
        small, large = seconds(*series)[0]
        light, heavy = (np.median([peak_memory(call) for call in calls]) for calls in series)
        measured = f"{large / small:.1f}× the time, {heavy / light:.1f}× the memory"
        print_row(f"Ten times the area: {method}", measured)


def survey(galaxies):
    """The whole command, in a process of its own."""
    position, shape = galaxies.position, galaxies.epsilon
    with tempfile.TemporaryDirectory() as folder:
        table = Table({"x": position.real, "y": position.imag, "g1": shape.real, "g2": shape.imag})
        table.write(Path(folder) / "survey.fits")
        command = (
            "map survey.fits --out map.fits --method nonlinear --pixel 0.3375 --realisations 0"
        )
        run = partial(subprocess.run, cwd=folder, check=True, capture_output=True, text=True)
        arguments = [sys.executable, "-m", "lenscore", *command.split()]
        (took,) = seconds([partial(run, arguments)])[0]
    unit = 1 if sys.platform == "darwin" else 1024
    memory = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * unit / 1e9
    measured = f"{memory:.2f} GB, {took:.0f} s"
    print_row("`lenscore map`, nonlinear, 10⁶ galaxies on 512²", measured)


def real_cluster():
    """The whole command on Abell 1703, with its default errors, on all cores."""
    if not (path := DATA / "subaru_a1703.dat").exists():
        return print("Abell 1703 is left out: set LENSCORE_DATA to the folder of its catalogue")
    flags = "--ra col1 --dec col2 --e1 col3 --e2 col4 --weight col5 --shape epsilon"
    flags += " --z-lens 0.277 --z-source 1 --out map.fits --overwrite"
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "lenscore", "map", path, *flags.split()]
        run = partial(subprocess.run, command, cwd=folder, check=True, capture_output=True)
        (took,) = seconds([run] * 3)[0]
    print_row("`lenscore map`, Abell 1703, with errors and the picture", f"{took:.0f} s")


def main():
    """Print the table."""
    beside_direct_sums()
    beside_lenspack(million := SURVEY.galaxies())
    tenfold()
    survey(million)


if __name__ == "__main__":
    print_header("Work", "Measured")
    real_cluster()  # before the pool limits the threads
    with pool(1) as worker:
        worker.submit(main).result()
