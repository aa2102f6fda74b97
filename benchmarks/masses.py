"""Masses and their errors on a population of clusters, beside a spherical NFW fit."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from cases import SEED, command_line, pool, print_header, print_row
from scipy.optimize import least_squares

from lensbook.mocks.population import SURVEYS, draw_cluster
from lensbook.mocks.structure import structure
from lensbook.studies.paper import columns
from lenscore import DataWarning, make_map, read_catalog
from lenscore.experiment.measures import rms
from lenscore.physics.ellipsoid import nfw_profile
from lensmap.catalog import distances


def nfw_fit(cluster, radii):
    """What an observer would do instead: fit the tangential reduced shear beyond 150 kpc, about
    the true centre, with ln c = ln 4 ± 0.3. Returns the projected masses, and last M200c."""
    table, z = cluster.table, cluster.z_lens
    scale, density = distances.megaparsecs_per_arcminute(z), distances.cosmic_density(z)
    offset = table["x"] + 1j * table["y"] - cluster.centre
    far = abs(offset) * scale > 0.15
    shear = -((table["g1"] + 1j * table["g2"]) * np.exp(-2j * np.angle(offset))).real[far]
    strength = distances.efficiency(z, table["z"][far]) / distances.efficiency(z, 2.0)
    strength /= distances.critical_density(z, 2.0)

    def surface(values, angle):
        mass, c = 1e15 * np.exp(values[0]), 4 * np.exp(0.3 * values[1])
        radius = (mass / (800 * np.pi / 3 * density)) ** (1 / 3) / c
        central = mass / (4 * np.pi * radius**2 * (np.log1p(c) - c / (1 + c)))
        return central * np.array(nfw_profile(angle * scale / radius))

    def misfit(values):
        kappa, mean = strength * surface(values, abs(offset[far]))
        g = (mean - kappa) / (1 - kappa)
        return np.append((np.where(abs(g) < 1, g, 1 / g) - shear) / np.hypot(0.26, 0.1), values[1])

    best = least_squares(misfit, [0, 0], bounds=(-5, 5)).x
    return np.append(surface(best, radii)[1] * np.pi * (radii * scale) ** 2, 1e15 * np.exp(best[0]))


def measure(number, survey, merger, method, count, seed, lightest, line_of_sight):
    """One cluster's fractional misses at each aperture and in M200c, and our errors.

    The true M200c is that of all haloes together.
    """
    rng = np.random.default_rng([seed, number, round(10 * survey.side), merger])
    other = partial(structure, survey.side, rng.spawn(1)[0]) if line_of_sight == "on" else None
    cluster = draw_cluster(survey, rng, merger=merger, masses=(lightest, 2e15), foreground=other)
    radii = np.array(survey.radii, float)
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # all runs count
        result = make_map(
            read_catalog(cluster.table, unit="arcmin"),
            method=method,
            z_lens=cluster.z_lens,
            centre=(cluster.centre.real, cluster.centre.imag),
            radii=radii,
            realisations=count,
            line_of_sight=line_of_sight,
            executor=ThreadPoolExecutor(1),
        )
    true = np.append(cluster.masses(radii), cluster.m200_all)
    table = result.apertures
    errors = table["mass_error"] if count else np.zeros(radii.size)
    return {
        "ours": np.append(table["mass"], result.info["m200c"]) / true - 1,
        "error": np.append(errors, result.info["m200c_error"]) / true,
        "fit": nfw_fit(cluster, radii) / true - 1,
        "flagged": not result.quotes_m200c,
    }


def main():
    """Print the table."""
    parser = command_line(__doc__, 60)
    parser.add_argument("--draws", type=int, default=16, help="for each cluster's errors")
    parser.add_argument("--method", default="likelihood")
    parser.add_argument("--mergers", action="store_true")
    parser.add_argument("--surveys", nargs="+", default=list(SURVEYS))
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--lightest", type=float, default=5e14, help="M200c, in solar masses")
    parser.add_argument("--line-of-sight", default="off", help="on adds it, to mocks and errors")
    options = parser.parse_args()
    given = {"merger": options.mergers, "method": options.method, "count": options.draws}
    given |= {"lightest": options.lightest, "line_of_sight": options.line_of_sight}
    print_header("Survey", "Mass", "Our bias", "Our rms", "NFW fit: bias, rms", "Within 1σ, 2σ")
    pulls, flagged = [], {}
    with pool(options.workers) as workers:
        for name in options.surveys:
            study = partial(measure, survey=SURVEYS[name], seed=options.seed, **given)
            runs = columns(list(workers.map(study, range(options.realisations))))
            withheld = runs.pop("flagged")
            printed = (abs(runs["ours"]) / np.maximum(runs["error"], 1e-9))[~withheld, -1]
            flagged[name] = (
                f"{withheld.sum()}; the worst other is {printed.max(initial=0):.1f}σ off"
            )
            labels = [*(f"within {radius:g}′" for radius in SURVEYS[name].radii), "M200c"]
            for label, ours, error, fit in zip(
                labels, *(each.T for each in runs.values()), strict=True
            ):
                pull = abs(ours) / np.maximum(error, 1e-9)
                pulls += [pull] * (label != "M200c")
                bias = f"{ours.mean():+.1%} ± {ours.std(ddof=1) / ours.size**0.5:.1%}"
                inside = f"{np.mean(pull < 1):.0%}, {np.mean(pull < 1.96):.0%}" * bool(error.any())
                print_row(
                    name,
                    label,
                    bias,
                    f"{rms(ours):.1%}",
                    f"{fit.mean():+.1%}, {rms(fit):.1%}",
                    inside,
                )
    print(f"\nSummaries that withhold M200c: {flagged}")
    if options.draws:
        one, two = (np.mean(np.less(pulls, limit)) for limit in (1, 1.96))
        print(f"\nAll apertures: {one:.0%}, {two:.0%}")


if __name__ == "__main__":
    main()
