"""Lenses that trap a fit or hardly show: critical haloes, double cores, faint and empty fields."""

import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from cases import SEED, command_line, pool

from lensbook.mocks.catalogues import square_field
from lensbook.mocks.population import SURVEYS, MockCluster, draw_cluster, nfw_halo
from lensbook.studies.paper import columns
from lenscore import make_map, read_catalog
from lenscore.experiment.measures import rms
from lenscore.paper.masses import enclosed_mass
from lenscore.physics.lenses import Cluster, Halo

REDSHIFTS = {"z_lens": 0.3, "z_source": 2}


def mapped(table, realisations=0, **options):
    """A map, and the text of its warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        catalog, serial = read_catalog(table, unit="arcmin"), ThreadPoolExecutor(1)
        options |= {"realisations": realisations, "executor": serial, "line_of_sight": "off"}
        return make_map(catalog, **options), " ".join(str(each.message) for each in caught)


def round_halo(rng):
    """M200c = 10¹⁵ M☉ and c = 4, with and without the galaxies within 0.4′."""
    centre = complex(*rng.uniform(-1, 1, 2))
    halo = nfw_halo(centre, 0, 1e15, 4, REDSHIFTS["z_lens"])
    table, found = square_field(halo, rng, 3000, 12), {}
    (true,) = MockCluster(table, (halo,), REDSHIFTS["z_lens"], 0, 0).masses([0.75])
    for name, hole in ("all", 0), ("cut", 0.4):
        kept = abs(table["x"] + 1j * table["y"] - centre) > hole
        result, said = mapped({k: v[kept] for k, v in table.items()}, radii=[0.75], **REDSHIFTS)
        info, mass = result.info, result.apertures["mass"][0] / true
        found[name] = info["concentration"], info["concentration_error"], mass
        found[f"{name}_ending"] = info["halo_profile"], info["status"], bool(said)
    return found


def report_round_halo(runs):
    """Print what the round haloes show."""
    for name, words in ("all", "With all galaxies"), ("cut", "Without those inside 0.4′"):
        (c, error, mass), (profile, status, warned) = runs[name].T, runs[f"{name}_ending"].T
        print(
            f"{words}: {np.sum(profile == 'NFW')} NFW; c = {c.mean():.2f} ± {c.std():.2f}, from "
            f"{c.min():.1f} to {c.max():.1f}, within 2σ in {np.sum(abs(c - 4) < 2 * error)}; mass "
            f"within 0.75′ {mass.mean():.3f} ± {mass.std():.3f}; {tally(status)}; "
            f"{np.sum(warned == 'True')} warned"
        )


def double_core(rng):
    """Two unequal critical clumps, 1′ to 2.5′ apart; half have the paper's sources."""
    middle, apart = complex(*rng.uniform(-1, 1, 2)), rng.uniform(1, 2.5)
    half = apart / 2 * np.exp(2j * np.pi * rng.random())
    low, high = [1.4, 0.25, 1.8, 0.6, 0], [2.6, 0.45, 3, 1, np.pi]
    lens = Cluster(tuple(Halo(middle + side, *rng.uniform(low, high)) for side in (half, -half)))
    noise = (0.11, 0) if rng.random() < 0.5 else (0.26, 0.1)
    result = mapped(square_field(lens, rng, 2500, 10, *noise), radii=[1.5])[0]
    centre = result.info["centre_x"] + 1j * result.info["centre_y"]
    true = enclosed_mass(lens, centre, [1.5])[0] / (np.pi * 1.5**2)
    return {"miss": result.apertures["kappa"][0] / true - 1, "status": result.info["status"]}


def report_double_core(runs):
    """Print what the double cores show."""
    miss, status = runs["miss"], runs["status"]
    print(
        f"Mass within 1.5′: rms {rms(miss):.1%}, worst {abs(miss).max():.1%}; {tally(status)}. "
        f"Off by over 6%: {tally(status[abs(miss) > 0.06]) or 'none'}"
    )


def faint_cluster(rng):
    """3.5 × 10¹⁴ M☉ from the ground, with no centre given."""
    cluster = draw_cluster(SURVEYS["Ground"], rng, masses=(3.5e14, 3.5e14))
    result = mapped(cluster.table, z_lens=cluster.z_lens, radii=[2, 6, 10])[0]
    masses = np.array(result.apertures["mass"])
    ratios = masses / cluster.masses([2.0, 6, 10])
    return {"masses": masses, "ratios": ratios, "detected": result.info["haloes"] > 0}


def report_faint_cluster(runs):
    """Print what the faint clusters show."""
    rising = np.all(np.diff(runs["masses"], prepend=0) > 0, axis=1)
    print(
        f"Positive and rising: {rising.sum()}; detected: {runs['detected'].sum()}; median mass "
        f"over the truth within 2′, 6′ and 10′: {np.median(runs['ratios'], axis=0).round(2)}"
    )


def empty_field(rng):
    """No lens at all."""
    table = square_field(lambda points: (0 * points.real, 0 * points), rng, 3000, 15)
    result = mapped(table, 16, radii=[2, 4], **REDSHIFTS)[0]
    pulls = np.array(result.apertures["mass"] / result.apertures["mass_error"])
    return {"pull": abs(pulls).max(), "detected": result.info["haloes"] > 0}


def report_empty_field(runs):
    """Print what the empty fields show."""
    pull = runs["pull"]
    print(
        f"Detected: {runs['detected'].sum()}; a mass over 2σ from zero: {np.sum(pull > 2)}; "
        f"the worst is {pull.max():.1f}σ"
    )


def ten_clusters(rng):
    """Ten of 4 to 12 × 10¹⁴ M☉ in a 40′ field: the map's mass within 1.5′ of each, over its own."""
    places = rng.permutation([x + 1j * y for x in (-15, -5, 5, 15) for y in (-13, 0, 13)])[:10]
    places += rng.normal(size=20).view(complex)
    masses = np.geomspace(4e14, 12e14, 10)
    haloes = (nfw_halo(place, 0, mass, 4, 0.3) for place, mass in zip(places, masses, strict=True))
    lens = Cluster(tuple(haloes))
    result = mapped(square_field(lens, rng, 32_000, 40), **REDSHIFTS)[0]
    x, y = result.wcs.pixel_to_world_values(*np.indices(result.kappa.shape)[::-1])
    circles = [abs(x + 1j * y - place) < 1.5 for place in places]
    ratios = [result.kappa[c].sum() / lens((x + 1j * y)[c])[0].sum() for c in circles]
    return {"haloes": result.info["haloes"], "ratios": ratios}


def report_ten_clusters(runs):
    """Print what the crowded fields show."""
    lighter, heavier = np.hsplit(runs["ratios"], 2)
    print(
        f"Haloes: {runs['haloes']}; mass over the truth: {lighter.mean():.2f} for the lighter "
        f"five, {heavier.mean():.2f} for the heavier"
    )


def tally(words):
    """How often each occurs, as text."""
    return ", ".join(f"{count} {word}" for word, count in Counter(words).most_common())


#: Each kind's measurement, its report, and its share of the realisations.
KINDS = {
    "halo": (round_halo, report_round_halo, 1),
    "double": (double_core, report_double_core, 1),
    "faint": (faint_cluster, report_faint_cluster, 1),
    "empty": (empty_field, report_empty_field, 1),
    "ten": (ten_clusters, report_ten_clusters, 0.08),
}


def one(kind, seed, number):
    """One realisation."""
    return KINDS[kind][0](np.random.default_rng([seed, number, list(KINDS).index(kind)]))


if __name__ == "__main__":
    parser = command_line(__doc__, 50)
    parser.add_argument("--kinds", nargs="+", default=list(KINDS), choices=KINDS)
    parser.add_argument("--seed", type=int, default=SEED)
    options = parser.parse_args()
    with pool(options.workers) as workers:
        for kind in options.kinds:
            _, report, share = KINDS[kind]
            count = max(round(share * options.realisations), 1)
            print(f"\n{kind}, {count} catalogues")
            report(columns(list(workers.map(partial(one, kind, options.seed), range(count)))))
