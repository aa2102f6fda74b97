"""How often the main peak's error holds the true peak, with and without --centre."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from cases import SEED, command_line, pool, print_header, print_row

from lensbook.mocks.population import Survey, draw_cluster
from lensbook.studies.paper import columns
from lenscore import DataWarning, make_map

SURVEY = Survey(side=5, density=32, depth=0.5, radii=(1,))
#: The radii that hold 68% and 95% of a circular Gaussian, in units of its rms radius.
REGIONS = np.sqrt(-np.log([1 - 0.683, 1 - 0.954]))
#: Arcminutes between the mass and a central galaxy that is given as the centre. An offset as small
#: as the errors is the hard case, since the fit then tends to accept that centre.
OFFSET = 2 / 60
CENTRES = {"None": None, "2″ from the truth": OFFSET}


def measure(number, offset, method, count, seed, merger):
    """The distance of one cluster's main peak from its true centre, and the quoted error.

    The main peak of a ``merger`` may be either halo's, so the nearer of the two counts.
    """
    rng = np.random.default_rng([seed, number])
    cluster = draw_cluster(SURVEY, rng, merger=merger)
    centre = None
    if offset is not None:
        place = cluster.centre + offset * np.exp(2j * np.pi * rng.random())
        centre = place.real, place.imag
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # all runs count
        result = make_map(
            cluster.table,
            unit="arcmin",
            method=method,
            z_lens=cluster.z_lens,
            centre=centre,
            radii=SURVEY.radii,
            realisations=count,
            line_of_sight="off",  # the mocks have none
            seed=number,
            executor=ThreadPoolExecutor(1),
        )
    peak = result.peaks[0]
    true_peaks = np.array([halo.centre for halo in cluster.haloes[: 2 if merger else 1]])
    return {
        "miss": 60 * abs(complex(peak["x"], peak["y"]) - true_peaks).min(),
        "error": 60 * peak["position_error"],
    }


def main():
    """Print the table."""
    parser = command_line(__doc__, 100)
    parser.add_argument("--draws", type=int, default=10, help="for each cluster's errors")
    parser.add_argument("--method", default="likelihood")
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--mergers", action="store_true", help="add a second heavy halo")
    options = parser.parse_args()
    given = {"method": options.method, "count": options.draws, "seed": options.seed}
    print_header("`--centre`", "Median miss", "Median quoted error", "Within the 68%, 95% regions")
    with pool(options.workers) as workers:
        for name, offset in CENTRES.items():
            study = partial(measure, offset=offset, merger=options.mergers, **given)
            runs = columns(list(workers.map(study, range(options.realisations))))
            medians = (f"{np.median(runs[key]):.1f}″" for key in ("miss", "error"))
            shares = (np.mean(runs["miss"] < size * runs["error"]) for size in REGIONS)
            print_row(name, *medians, ", ".join(f"{share:.0%}" for share in shares))


if __name__ == "__main__":
    main()
