"""The default fit on the simulated clusters: its masses with their errors, its map and its time."""

import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
from accuracy import lenspack_errors
from cases import SEED, command_line, pool, print_header, print_row

from lensbook.mocks.catalogues import measured_shapes
from lensbook.mocks.population import REFERENCE_REDSHIFT, SURVEYS, draw_sources
from lensbook.nbody import shipped, simulate
from lensbook.studies.paper import columns
from lenscore import DataWarning, Experiment, make_map
from lenscore.experiment.measures import rms
from lenscore.paper.masses import enclosed_mass
from lensmap.catalog import distances
from lensmap.fit.solve import solve

#: The seeds of clusters that are not shipped with the book, and on which the fit was not developed.
UNSEEN = 10, 11, 12, 13
FOLDER = Path(__file__).with_name("clusters")
Z_LENS = 0.45  # at which 10′ are about the 3.5 Mpc of the simulations
RADII = np.array([0.5, 1, 2])


@cache
def simulated_lens(number):
    """The lens ``nbody-<number>``. Beyond the shipped ones, a missing cluster is simulated."""
    index, view = divmod(number - 1, shipped.VIEWS)
    seed = index + 1
    folder = shipped.FOLDER if seed in shipped.SEEDS else FOLDER
    if not shipped.path_of(seed, folder).exists():
        particles = simulate.simulate(simulate.displacements(seed))
        simulate.observed(particles).write(seed, folder)
    return shipped.cluster(seed, folder).lens(view)


def mosaic(number, realisation, seed):
    """The catalogue that a mosaic would make of a lens, whose κ is for sources at z = 2."""
    lens = simulated_lens(number)
    rng = np.random.default_rng([seed, number - 1, realisation])
    position, z = draw_sources(SURVEYS["Mosaic"], lens.centre, Z_LENS, rng)
    strength = distances.efficiency(Z_LENS, z) / distances.efficiency(Z_LENS, REFERENCE_REDSHIFT)
    kappa, gamma = lens(position)
    shape = measured_shapes(strength * kappa, strength * gamma, rng)
    return {"x": position.real, "y": position.imag, "g1": shape.real, "g2": shape.imag, "z": z}


def masses(number, realisation, count, seed):
    """The fractional misses of the masses within `RADII` of the true peak, and their errors."""
    lens = simulated_lens(number)
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # all runs count
        result = make_map(
            mosaic(number, realisation, seed),
            unit="arcmin",
            redshift="z",
            z_lens=Z_LENS,
            z_source=REFERENCE_REDSHIFT,
            centre=(lens.centre.real, lens.centre.imag),
            radii=RADII,
            realisations=count,
            line_of_sight="off",
            executor=ThreadPoolExecutor(1),
        )
    table = result.apertures
    true = enclosed_mass(lens, lens.centre, RADII) / (np.pi * RADII**2)
    error = np.full(RADII.size, np.nan) if count == 0 else table["kappa_error"]
    members = result.info.get("member_share", 0.0)  # there are none
    return {"miss": table["kappa"] / true - 1, "error": error / true, "members": members}


def maps(number, realisation, seed):
    """The field and core errors of our map and of lenspack's, and our processor time.

    The lens ``number`` 0 is the smooth model cluster.
    """
    if number:  # each lens has galaxies of its own
        experiment = Experiment(simulated_lens(number), seed=seed + number - 1)
    else:
        experiment = Experiment(seed=seed)
    galaxies = experiment.galaxies(realisation)
    start = time.process_time()
    solution = solve(galaxies)
    return {
        "time": time.process_time() - start,
        "ours": experiment.errors(solution.map(experiment.grid.points)[0]),
        "lenspack": np.min(lenspack_errors(experiment, galaxies), axis=0),
        "haloes": len(solution.fit.best.model.seeds),
    }


def print_masses(runs):
    """The table of the masses."""
    print_header("Mass within", "Bias", "rms", "Worst", "Mean quoted error", "Within 1σ, 2σ")
    pulls = abs(runs["miss"]) / runs["error"]
    for radius, miss, error, pull in zip(
        RADII, runs["miss"].T, runs["error"].T, pulls.T, strict=True
    ):
        print_row(
            f"{radius:g}′",
            f"{miss.mean():+.1%} ± {miss.std(ddof=1) / miss.size**0.5:.1%}",
            f"{rms(miss):.1%}",
            f"{abs(miss).max():.1%}",
            f"{error.mean():.1%}",
            f"{np.mean(pull < 1):.0%}, {np.mean(pull < 1.96):.0%}",
        )
    print(f"\nAll apertures: {np.mean(pulls < 1):.0%}, {np.mean(pulls < 1.96):.0%}")
    shares = runs["members"]
    print(f"False members: in {np.mean(shares > 0):.0%}, with shares up to {shares.max():.2f}\n")


def print_maps(runs, smooth):
    """The table of the maps, beside the runs on a ``smooth`` lens."""
    print_header("", "Error over lenspack's: field", "core", "Time over a smooth lens's", "Haloes")
    ratios = runs["ours"] / runs["lenspack"]
    times = runs["time"] / np.median(smooth["time"])
    for label, summary in ("Median", np.median), ("Worst", np.max):
        field, core = summary(ratios, axis=0)
        time_ratio, haloes = summary(times), summary(runs["haloes"])
        print_row(label, f"{field:.2f}", f"{core:.2f}", f"{time_ratio:.1f}", f"{haloes:g}")
    print(f"\nThe smooth lens takes {np.median(smooth['time']):.1f} s.")


def main():
    """Print the tables."""
    parser = command_line(__doc__, 3)
    parser.add_argument("--clusters", nargs="+", type=int, default=UNSEEN, help="their seeds")
    parser.add_argument("--parts", nargs="+", default=["masses", "maps"])
    parser.add_argument("--draws", type=int, help="for each catalogue's errors")
    parser.add_argument("--seed", type=int, default=SEED)
    options = parser.parse_args()
    views = np.arange(1, shipped.VIEWS + 1)
    numbers = np.hstack([(seed - 1) * shipped.VIEWS + views for seed in options.clusters]).tolist()
    for number in numbers:
        simulated_lens(number)  # here, lest two workers simulate the same cluster
    lenses = np.repeat(numbers, options.realisations).tolist()
    realisations = [*range(options.realisations)] * len(numbers)
    with pool(options.workers) as workers:
        if "masses" in options.parts:
            study = partial(masses, count=options.draws, seed=options.seed)
            print_masses(columns(list(workers.map(study, lenses, realisations))))
        if "maps" in options.parts:
            study = partial(maps, seed=options.seed)
            smooth = columns(list(workers.map(study, [0] * 6, range(6))))
            print_maps(columns(list(workers.map(study, lenses, realisations))), smooth)


if __name__ == "__main__":
    main()
