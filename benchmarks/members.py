"""Masses with cluster members among the sources, and how often a clean catalogue is stopped."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from cases import SEED, command_line, pool, print_header, print_row

from lensbook.mocks.catalogues import measured_shapes
from lensbook.mocks.population import REFERENCE_REDSHIFT, SURVEYS, draw_cluster
from lensbook.studies.paper import columns
from lenscore import DataWarning, InputError, make_map
from lenscore.experiment.measures import rms
from lenscore.physics.local import jacobian_determinant
from lensmap.catalog import distances

#: Members per true source in the cluster's centre, without the lens.
EXCESSES = {"None": 0.0, "Few": 0.3, "Many": 1.5}
SLOPES = 0.25, 0.45  # the range of d log N / dm of the sources; below 0.4 the lens depletes them
CORES = 0.1, 0.4  # the range of the radius within which the members crowd, in megaparsecs
MOST_GAIN = 1.5  # the cap on the factor by which magnification raises the counts


def with_members(cluster, survey, excess, rng):
    """The cluster's catalogue, thinned by its magnification, and with unlensed members added."""
    table = cluster.table
    strength = distances.efficiency(cluster.z_lens, table["z"])
    strength /= distances.efficiency(cluster.z_lens, REFERENCE_REDSHIFT)
    kappa, gamma = cluster.lens(table["x"] + 1j * table["y"])
    determinant = abs(jacobian_determinant(strength * kappa, strength * gamma))
    gain = determinant ** (1 - 2.5 * rng.uniform(*SLOPES))
    seen = rng.random(gain.size) < gain / MOST_GAIN

    core = rng.uniform(*CORES) / distances.megaparsecs_per_arcminute(cluster.z_lens)
    count = rng.poisson(excess * gain.size / MOST_GAIN)
    position = (survey.side * (rng.random(2 * count) - 0.5)).view(complex)
    position = position[rng.random(count) < 1 / (1 + abs(position - cluster.centre) ** 2 / core**2)]
    shape = measured_shapes(np.zeros(position.size), 0 * position, rng)
    members = {"x": position.real, "y": position.imag, "g1": shape.real, "g2": shape.imag}
    members["z"] = rng.choice(table["z"], position.size)  # as wrongly estimated
    return {name: np.append(table[name][seen], members[name]) for name in table}


def mapped(table, cluster, **options):
    """The default map, with the mass within 1′."""
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # all runs count
        return make_map(
            table,
            unit="arcmin",
            z_lens=cluster.z_lens,
            radii=[1],
            line_of_sight="off",
            executor=ThreadPoolExecutor(1),
            **options,
        )


def measure(number, survey, excess, seed):
    """One cluster's fractional miss in the mass within 1′, with and without the members' fit."""
    rng = np.random.default_rng([seed, number])
    cluster = draw_cluster(survey, rng)
    table = with_members(cluster, survey, excess, rng)
    centre = cluster.centre.real, cluster.centre.imag
    (true,) = cluster.masses(np.ones(1))
    result = mapped(table, cluster, centre=centre, realisations=16)
    fitted = "member_share" in result.info
    plain = mapped(table, cluster, centre=centre, realisations=0, boost="off") if fitted else result
    return {
        "miss": result.apertures["mass"][0] / true - 1,
        "error": result.apertures["mass_error"][0] / true,
        "plain": plain.apertures["mass"][0] / true - 1,
        "fitted": fitted,
    }


def is_stopped(number, seed):
    """Whether a clean catalogue is refused. They range from empty fields to 2 × 10¹⁵ M☉."""
    rng = np.random.default_rng([seed, number])
    survey = list(SURVEYS.values())[number % len(SURVEYS)]
    masses = (1e10, 1e10) if number % 4 == 0 else (1e14, 2e15)
    cluster = draw_cluster(survey, rng, masses=masses, merger=number % 5 == 0)
    try:
        mapped(cluster.table, cluster, realisations=0)
    except InputError as error:
        print(f"Catalogue {number}: {error}")
        return True
    return False


def main():
    """Print the table."""
    parser = command_line(__doc__, 30)
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--survey", default="Mosaic", choices=SURVEYS)
    parser.add_argument("--clean", type=int, default=100, help="catalogues that must not stop")
    options = parser.parse_args()
    survey = SURVEYS[options.survey]
    print_header("Members", "Fitted in", "Bias", "Rms", "Within 1σ, 2σ", "--boost off: bias, rms")
    with pool(options.workers) as workers:
        for name, excess in EXCESSES.items():
            study = partial(measure, survey=survey, excess=excess, seed=options.seed)
            runs = columns(list(workers.map(study, range(options.realisations))))
            miss, plain = runs["miss"], runs["plain"]
            pull = abs(miss) / runs["error"]
            print_row(
                name,
                f"{runs['fitted'].mean():.0%}",
                f"{miss.mean():+.1%} ± {miss.std(ddof=1) / miss.size**0.5:.1%}",
                f"{rms(miss):.1%}",
                f"{np.mean(pull < 1):.0%}, {np.mean(pull < 1.96):.0%}",
                f"{plain.mean():+.1%}, {rms(plain):.1%}",
            )
        stops = workers.map(partial(is_stopped, seed=options.seed), range(options.clean))
        print(f"\nClean catalogues that were stopped: {sum(stops)} of {options.clean}")


if __name__ == "__main__":
    main()
