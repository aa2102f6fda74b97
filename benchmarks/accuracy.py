"""Every method beside lenspack at its best smoothing, with one set of defaults."""

from collections import Counter
from functools import partial

import numpy as np
from cases import cases, command_line, pool, print_header, print_row
from lenspack.image.inversion import ks93
from lenspack.utils import bin2d
from noise_floor import noise_floor
from scipy.ndimage import gaussian_filter

from lensbook.studies.paper import columns
from lenscore.experiment.measures import rms
from lensmap.fit import choose_field, fit_model
from lensmap.fit.solve import METHODS, solve

SMOOTHINGS = np.arange(0, 3.01, 0.125)  # Gaussian σ in pixels


def lenspack_errors(experiment, galaxies):
    """The field and core errors of lenspack's map, at each of the `SMOOTHINGS`."""
    position, shape = galaxies.position, galaxies.epsilon
    binned = bin2d(
        position.real,
        position.imag,
        v=(shape.real, shape.imag),
        npix=41,
        extent=[-5.125, 5.125] * 2,
    )
    peer = ks93(*binned)[0]
    return [experiment.errors(gaussian_filter(peer, s)) for s in SMOOTHINGS]


def measure(experiment, realisation, draw):
    """Field and core errors, and masses within 1′ and 3′, of one catalogue."""
    galaxies = draw(experiment, realisation)
    found = {"lenspack": lenspack_errors(experiment, galaxies)}
    field = choose_field(galaxies)
    fit = fit_model(galaxies, field)  # once, for all
    for method in METHODS:
        result = solve(galaxies, method, field=field, fit=fit).map
        found[method] = experiment.errors(result(experiment.grid.points)[0])
    return found | {"mass": experiment.mass_ratio(result, [1, 3]) - 1, "status": result.status}


def main():
    """Print the tables."""
    options = command_line(__doc__, 20).parse_args()
    details = []
    print("Median rms error (field, core), as a fraction of lenspack's best for each of the two:\n")
    print_header("Case", "lenspack (absolute)", *METHODS, "noise floor")
    with pool(options.workers) as workers:
        for name, (experiment, draw) in cases().items():
            study = partial(measure, draw=draw)
            runs = columns(experiment.ensemble(study, options.realisations, executor=workers))
            best = np.median(runs["lenspack"], axis=0).min(axis=0)
            ratios = ("{:.2f}, {:.2f}".format(*np.median(runs[m], axis=0) / best) for m in METHODS)
            floor = noise_floor(experiment, draw(experiment, 0))
            floor = "" if floor is None else "{:.2f}, {:.2f}".format(*floor / best)
            print_row(name, "{:.3f}, {:.3f}".format(*best), *ratios, floor)
            worst = "{:.2f}, {:.2f}".format(*runs["likelihood"].max(axis=0) / best)
            masses = (f"{rms(error):.1%} ({error.mean():+.1%})" for error in runs["mass"].T)
            endings = ", ".join(f"{n} {status}" for status, n in Counter(runs["status"]).items())
            details.append((name, worst, *masses, endings))
    print("\nThe likelihood fit's worst seed, and its rms mass error (with the bias):\n")
    print_header(
        "Case",
        "Worst field, core",
        "Mass within 1′",
        "Mass within 3′",
        "Status",
    )
    for row in details:
        print_row(*row)


if __name__ == "__main__":
    main()
