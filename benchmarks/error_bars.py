"""How often the model cluster's errors hold the truth, and how often a heavy core is wrong."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from cases import SEED, command_line, plane_catalog, pool, print_header, print_row

from lensbook.studies.paper import columns
from lenscore import Experiment, make_map, solve
from lenscore.experiment.measures import rms
from lenscore.paper.masses import enclosed_mass

RADII = np.array([0.5, 1, 3])
WRONG_CORE = 0.1  # an rms error in the core; lenspack's best is 0.43, and a wrong parity's worse


def measure(experiment, realisation, count):
    """One catalogue's errors, true and estimated, in circles on the peak that it finds."""
    catalog, serial = plane_catalog(experiment.galaxies(realisation)), ThreadPoolExecutor(1)
    result = make_map(catalog, radii=RADII, realisations=count, seed=realisation, executor=serial)
    centre = result.info["centre_x"] + 1j * result.info["centre_y"]
    true = enclosed_mass(experiment.lens, centre, RADII) / (np.pi * RADII**2)
    x, y = result.wcs.pixel_to_world_values(*np.indices(result.kappa.shape)[::-1])
    pulls = abs(result.kappa - experiment.lens(x + 1j * y)[0]) / result.error
    return {
        "miss": np.array(result.apertures["kappa"]) / true - 1,
        "error": np.array(result.apertures["kappa_error"]) / true,
        "pixels": [np.mean(pulls < 1), np.mean(pulls < 1.96)],
    }


def core(experiment, realisation):
    """The error in the core of one fit, and how it ended."""
    result = solve(experiment.galaxies(realisation)).map
    return experiment.errors(result(experiment.grid.points)[0])[1], result.status


def main():
    """Print the table, and a line on the heavy cluster."""
    parser = command_line(__doc__, 50)
    parser.add_argument("--draws", type=int, default=16, help="for each catalogue's errors")
    options, model = parser.parse_args(), Experiment(seed=SEED)
    with pool(options.workers) as workers:
        study = partial(measure, count=options.draws)
        runs = columns(model.ensemble(study, options.realisations, executor=workers))
        print_header("Quantity", "True rms error", "Bias", "Mean quoted error", "Within 1σ, 2σ")
        for radius, miss, error in zip(RADII, runs["miss"].T, runs["error"].T, strict=True):
            cells = f"{rms(miss):.2%}", f"{miss.mean():+.2%}", f"{error.mean():.2%}"
            inside = ", ".join(f"{np.mean(abs(miss) < n * error):.0%}" for n in (1, 1.96))
            print_row(f"Mass within {radius:g}′", *cells, inside)
        print_row("κ in a pixel", "", "", "", "{:.0%}, {:.0%}".format(*runs["pixels"].mean(axis=0)))
        heavy = model.with_peak(2.5).ensemble(core, 2 * options.realisations, executor=workers)
    errors, endings = zip(*heavy, strict=True)
    print(
        f"\nPeak 2.5: {np.sum(np.greater(errors, WRONG_CORE))} wrong cores in {len(errors)}; "
        f"the worst error is {max(errors):.3f}; {dict(Counter(endings))}"
    )


if __name__ == "__main__":
    main()
