"""What a sweep gains from a second job, and what it adds to its runs' own time."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from lensbook.runner import child_environment

NOTEBOOK, SEEDS = Path(__file__).parents[1] / "book/4_1_inversion.ipynb", range(4)


def seconds(*words):
    """How long a Python module takes, run as a command on one thread."""
    start, command = time.monotonic(), [sys.executable, "-m", *map(str, words)]
    subprocess.run(command, check=True, capture_output=True, env=child_environment())
    return time.monotonic() - start


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        few = "-p", "n_realisations", 2
        lone = "papermill", NOTEBOOK, f"{folder}/lone.ipynb", *few, "-p", "output_dir", folder
        own = sum(seconds(*lone, "-p", "seed", seed) for seed in SEEDS)
        sweep = "lenscore", "sweep", NOTEBOOK, *few, "-p", "seed", *SEEDS
        one, two = (seconds(*sweep, "--jobs", n, "--out", f"{folder}/{n}") for n in (1, 2))
    print(f"Lone papermill runs: {own:.1f} s. One job: {one:.1f} s ({one / own - 1:+.0%}).")
    print(f"Two jobs: {two:.1f} s ({one / two:.2f} times as fast).")
