"""Lenses and independent references that several tests share."""

import subprocess
import sys
from pathlib import Path

import numpy as np
from IPython import InteractiveShell
from IPython.utils.capture import capture_output

from lenscore.physics.grid import Grid
from lenscore.physics.lenses import Cluster, Halo

ROOT = Path(__file__).parents[1]
PACKAGES = "lenscore", "lensmap", "lensbook"

# Unequal, off-centre and on a non-square grid, so that a mirrored or swapped axis shows.
LOPSIDED = Cluster(
    (Halo(0.75 - 1.25j, 0.7, 0.4, 2.0, 0.75, 0.4), Halo(-1.5 + 2.0j, 0.3, 0.3, 1.2, 0.9, 2.0))
)
OBLONG = Grid(33, 41, 0.25)


def direct_kernel(grid, window_size=0):
    """The matrix −(a²/π) D W of Eqs. (2.10) and (3.7), written out in components."""
    points = grid.points.ravel()
    x, y = (np.subtract.outer(axis, axis) for axis in (points.real, points.imag))
    r2 = x**2 + y**2
    matrix = (x**2 - y**2 + 2j * x * y) / np.where(r2 > 0, r2**2, np.inf)
    if window_size:
        s = window_size * grid.pixel
        matrix *= 1 - (1 + r2 / (2 * s**2)) * np.exp(-r2 / (2 * s**2))
    return -(grid.pixel**2) / np.pi * matrix


def lenscore(*arguments, **options):
    """Run the command in a process of its own."""
    command = [sys.executable, "-m", "lenscore", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, **options)


def run_cells(notebook, **parameters):
    """Run a notebook in this process, which spares a kernel's start, and return what it prints."""
    InteractiveShell.instance()  # so that figures and prose are displayed, not printed
    namespace = {}
    with capture_output() as captured:
        for cell in notebook.cells:
            if cell.cell_type == "code":
                exec(cell.source, namespace)
            if "parameters" in cell.metadata.get("tags", []):
                namespace |= {key: value for key, value in parameters.items() if key in namespace}
    return captured.stdout
