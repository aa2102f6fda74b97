"""The full grid of "When does the nonlinear method win?". With seed 0 it renews the stored one."""

import itertools
from functools import partial

import numpy as np
from astropy.table import Table
from cases import command_line, pool

from lensbook.studies import regimes

CORES, PEAKS = (0.15, 0.25, 0.45, 0.7, 1.0), (0.6, 1.0, 1.5, 2.5)
SAMPLES = [(840, "held"), (840, "scaled"), (3360, "scaled"), (13440, "held"), (13440, "scaled")]
NAMES = "n_galaxies", "smoothing", "core_radius", "kappa_peak"


def row(seed, values):
    """One cell. The fit has no smoothing, so it is run for one of the two kinds."""
    given = dict(zip(NAMES, values, strict=True))
    fits = regimes.FITS * (given["smoothing"] == "scaled" and not seed)
    return given | {k: round(v, 4) for k, v in regimes.cell(**given, seed=seed, fits=fits).items()}


if __name__ == "__main__":
    parser = command_line(__doc__, None)
    parser.add_argument("--seed", type=int, default=0, help="another is compared with the table")
    options = parser.parse_args()
    cells = [(*sample, *lens) for sample in SAMPLES for lens in itertools.product(CORES, PEAKS)]
    with pool(options.workers) as workers:
        table = Table(list(workers.map(partial(row, options.seed), cells)))
    if not options.seed:
        table.write(regimes.TABLE, format="ascii.csv", overwrite=True)
    sides = [
        np.sign(t["nonlinear"] - 1) * (abs(t["nonlinear"] - 1) > 2 * t["nonlinear_error"])
        for t in (regimes.full_grid(), table)
    ]
    print(f"Of {len(table)} cells, {np.sum(sides[0] != 0)} are 2σ from 1 in the stored grid.")
    print(f"This run agrees on {np.sum(sides[0] * sides[1] > 0)} of those, and reverses", end=" ")
    print(np.sum(sides[0] * sides[1] < 0))
