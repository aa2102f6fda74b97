"""Multiple images: mock mergers, three public clusters, families left out, and the cost."""

import resource
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from cases import DATA, SEED, command_line, pool, print_header, print_row
from hard_lenses import mapped
from left_out import folds, j0416_images, offsets
from scipy.spatial.distance import pdist

from lensbook.mocks.strong import draw_merger
from lensbook.studies.paper import columns
from lenscore import DataWarning, make_map
from lenscore.experiment.measures import rms
from lenscore.physics import Grid
from lensmap.catalog.lists.images import UNRESOLVED
from lensmap.fit.strong.images import ARCSEC

RADII = np.array([0.3, 0.6, 1])
#: The number of families, whether the members are given, and the share of wrong images.
MOCKS = {
    "25 families": (25, False, 0),
    "25 families and the members": (25, True, 0),
    "5 families": (5, False, 0),
    "1 family": (1, False, 0),
    "25 families, one image in 20 wrong": (25, False, 0.05),
}
KILOPARSECS = {"cosmology": (70, 0.3), "radii": "100kpc 200kpc"}
J0416 = {"z_lens": 0.396, "z_source": 1.3, "centre": (64.038161, -24.073222)} | KILOPARSECS
A2744 = {"z_lens": 0.308, "z_source": 1, "centre": (3.586259, -30.400174)} | KILOPARSECS
A2744 |= {"keep": ["xx>0", "yy>0", "MAG_AUTO>23", "MAG_AUTO<28", "gal_size>3"]}
A2744 |= {"shape": "epsilon", "ra": "RA", "dec": "DEC"}
J0416_SHAPES = DATA / "macs0416_shapes.cat"
CLUMPS = {"z_lens": 0.4, "cosmology": (70, 0.27), "centre": (0, 0), "radii": [0.5, 1, 2]}


def mock(number, count, with_members, share, seed=SEED + 1):
    """One merger. A wrong image lies 3″ to 15″ from the right one."""
    cluster = draw_merger(rng := np.random.default_rng([seed, number]))
    # No observer would list two images that cannot be told apart.
    families = [rows for rows in cluster.families(count, rng) if pdist(rows).min() > UNRESOLVED]
    rows = [row for family in families for row in family]
    wrong = np.isin(range(len(rows)), rng.permutation(len(rows))[: round(share * len(rows))])
    for index in np.flatnonzero(wrong):
        shift = rng.uniform(3, 15) * ARCSEC * np.exp(2j * np.pi * rng.random())
        rows[index][:2] += shift.real, shift.imag
    with tempfile.TemporaryDirectory() as folder:
        lists = cluster.write_lists(families, folder) | ({} if with_members else {"members": None})
        centre, start = (cluster.centre.real, cluster.centre.imag), time.process_time()
        result, _ = mapped(
            cluster.table, 30, z_lens=cluster.z_lens, centre=centre, radii=RADII, **lists
        )
    true, named = cluster.masses(RADII), np.array(result.images["rejected"])
    return {
        "miss": result.apertures["mass"] / true - 1,
        "error": result.apertures["mass_error"] / true,
        "named": [wrong.sum(), np.sum(named & wrong), np.sum(named & ~wrong)],
        "clear": result.info["status"] == "converged" and not result.info["shapes_disagree"],
        "quoted": result.quotes_m200c,
        "cost": [len(rows), time.process_time() - start, peak_gigabytes()],
    }


def peak_gigabytes():
    """Of this process so far, on Linux."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def mocks(options):
    """Print the masses of the mock mergers."""
    print_header("Given", "rms (bias) within 0.3′, 0.6′, 1′", "Worst", "Within 1σ, 2σ", "No doubt")
    with pool(options.workers) as workers:
        for name in options.rows:
            count, members, share = MOCKS[name]
            one = partial(mock, count=count, with_members=members, share=share)
            runs = columns(list(workers.map(one, range(options.realisations))))
            miss, pull = runs["miss"], abs(runs["miss"]) / runs["error"]
            errors = ", ".join(f"{rms(each):.1%} ({each.mean():+.1%})" for each in miss.T)
            inside = f"{np.mean(pull < 1):.0%}, {np.mean(pull < 1.96):.0%}"
            print_row(name, errors, f"{abs(miss).max():.1%}", inside, str(runs["clear"].sum()))
            print("  1σ by radius", np.mean(pull < 1, 0).round(2), end="; ")
            print("wrong, named, and named wrongly:", runs["named"].sum(axis=0))
            print("  M200c is given:", runs["quoted"].sum(), flush=True)


def public(options):
    """Print the masses and the images' offsets for each public cluster."""
    print_header("Cluster", "Masses (10¹⁴ M☉)", "Over the yardstick", "rms as fitted", "Left out")
    for name, shapes, given, images, yardstick in [
        ("macs0416", J0416_SHAPES, J0416, "cat", [0.49, 1.71]),
        ("abell2744", DATA / "abell2744_shapes.fits", A2744, "cat", [0.59, 1.71]),
        ("three_clumps", DATA / "three_clumps_shapes.txt", CLUMPS, "txt", [2.95, 8.59, 20.4]),
    ]:
        for members in [None, *DATA.glob(f"{name}_members.cat")]:
            lists, start = {"images": DATA / f"{name}_images.{images}"}, time.monotonic()
            result = make_map(shapes, **given, **lists, members=members)
            mass, error = (result.apertures[key] / 1e14 for key in ("mass", "mass_error"))
            print_row(
                name + ", with members" * bool(members),
                ", ".join(f"{m:.2f} ± {e:.2f}" for m, e in zip(mass, error, strict=True)),
                ", ".join(f"{ratio:.3f}" for ratio in mass / yardstick),
                *(described(result.images[key]) for key in ("offset", "offset_left_out")),
            )
            print(f"  {time.monotonic() - start:.0f} s, {peak_gigabytes():.2f} GB so far")


def described(gaps):
    """The rms and median of some offsets, and how many have no predicted image."""
    gaps, lost = np.array(gaps), np.isnan(gaps)
    median = np.median(np.where(lost, np.inf, gaps))
    return f"{rms(gaps[~lost]):.2f}″ (median {median:.2f}″, {lost.sum()} lost)"


def planes_as_fields(core, origin):
    """The deflection, κ and γ of a map's fine planes, on the plane of `j0416_images`."""
    size, pixel = len(core.kappa), 60 * core.wcs.wcs.cdelt[1]
    centre = origin(*core.wcs.wcs_pix2world((size - 1) / 2, (size - 1) / 2, 0))
    grid, alpha = (
        Grid(size, size, pixel, complex(centre)),
        (core.alpha1 + 1j * core.alpha2) * ARCSEC,
    )
    by_y, by_x = np.gradient(alpha, pixel)
    planes = alpha, core.kappa, (by_x + 1j * by_y) / 2
    return lambda positions: [grid.interpolate(each, positions) for each in planes]


def quarters(options):
    """Print how well J0416's families are predicted by whole fits without a quarter of them."""
    lines, images, origin = j0416_images(J0416["z_source"])
    with tempfile.TemporaryDirectory() as folder:
        for members in None, DATA / "macs0416_members.cat":
            gaps, path = np.empty(len(lines)), Path(folder, "images.cat")
            for absent in folds(images):
                path.write_text("\n".join(lines[~absent]))
                lists = {"images": path, "members": members, "realisations": 0}
                core = make_map(J0416_SHAPES, **J0416, **lists).core
                gaps[absent] = offsets(planes_as_fields(core, origin), images)[absent]
            print("With members:" if members else "Without members:", described(gaps))


def cost(options):
    """Print the time and memory for ten times the images."""
    for count in 25, 250, 1000:
        with pool(1) as fresh:
            images, seconds, memory = fresh.submit(mock, 0, count, True, 0).result()["cost"]
        print(f"{images} images: {seconds:.0f} s, {memory:.2f} GB")


if __name__ == "__main__":
    parser, parts = command_line(__doc__, 30), [mocks, public, quarters, cost]
    parser.add_argument("--parts", nargs="+", default=[part.__name__ for part in parts])
    parser.add_argument("--rows", nargs="+", choices=MOCKS, default=list(MOCKS))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", DataWarning)  # the real shapes are known to be uncalibrated
    for part in (each for each in parts if each.__name__ in arguments.parts):
        part(arguments)
