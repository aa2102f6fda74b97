"""How often the default method's 68% intervals hold the truth, on the model cluster."""

from functools import partial

import numpy as np
from cases import SEED, command_line, pool, print_header, print_row

from lenscore import Experiment
from lenscore.beyond.sheet import outer_profile
from lenscore.mapping.defaults import choose_settings
from lenscore.mapping.methods import reconstruct
from lenscore.paper.masses import enclosed_mass
from lenscore.released.calls import bootstrap
from lenscore.replication.measures import rms
from lenscore.replication.studies import columns

RADII = 0.5, 1, 3


def measure(experiment, realisation, count):
    """One catalogue's errors, true and estimated."""
    galaxies, apertures = experiment.galaxies(realisation), (experiment.centre, np.array(RADII))
    settings, rng = choose_settings(galaxies), np.random.default_rng(realisation)
    result = reconstruct(galaxies, "likelihood", settings)
    errors = bootstrap(
        galaxies, "likelihood", settings, outer_profile, result, apertures, count=count, rng=rng
    )
    true = enclosed_mass(experiment.lens, *apertures)
    ratio, error = enclosed_mass(result, *apertures) / true, errors.mass / true
    return {
        "miss": ratio - 1,
        "error": error,
        "bare": np.sqrt(error**2 - (result.mass_bias * ratio) ** 2),
        "pixels": np.mean(
            abs(result.kappa - experiment.lens(result.grid.points)[0]) < errors.kappa
        ),
    }


def main():
    """Print the table."""
    parser = command_line(__doc__, 100)
    parser.add_argument("--bootstrap", type=int, default=20, help="samples for each catalogue")
    options = parser.parse_args()
    with pool(options.workers) as workers:
        study = partial(measure, count=options.bootstrap)
        runs = columns(
            Experiment(seed=SEED).ensemble(study, options.realisations, executor=workers)
        )
    print_header(
        "Quantity",
        "True rms error",
        "Bias",
        "Mean quoted error",
        "Truth inside ±1σ",
        "With the bootstrap alone",
    )
    for radius, miss, error, bare in zip(
        RADII, runs["miss"].T, runs["error"].T, runs["bare"].T, strict=True
    ):
        cells = f"{rms(miss):.2%}", f"{miss.mean():+.2%}", f"{error.mean():.2%}"
        print_row(
            f"Mass within {radius}′",
            *cells,
            *(f"{np.mean(abs(miss) < e):.0%}" for e in (error, bare)),
        )
    print_row("κ in a pixel", "", "", "", *[f"{runs['pixels'].mean():.0%}"] * 2)


if __name__ == "__main__":
    main()
