"""Photometric redshifts: the masses beside those from true redshifts, the cost, and CLMM."""

import resource
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from astropy.table import Table
from cases import SEED, command_line, pool, print_header, print_row

from lensbook.mocks.photometric import Photometry
from lensbook.mocks.population import MockCluster, nfw_halo
from lenscore import DataWarning, make_map, read_catalog

SIDE = 8.0  # arcminutes
GALAXIES = 2000
RADII = np.array([1.0, 2.0])
GRID = np.linspace(0.01, 5.99, 300)
COMMON = {"unit": "arcmin", "line_of_sight": "off"}
WAYS = {
    "True redshifts": {"redshift": "z", "ignore": "pz"},
    "`z_phot` as exact": {"redshift": "z_phot", "redshift_error": 0, "ignore": "pz"},
    "`--pz`": {"pz": "pz", "pz_grid": (GRID[0], GRID[-1])},
    "`--redshift-error`": {
        "redshift": "z_phot",
        "redshift_error": Photometry.error,
        "ignore": "pz",
    },
}


def draw(rng, z_lens, outliers, side=SIDE, count=GALAXIES):
    """An off-centre, elliptical NFW halo of 8 to 20 × 10¹⁴ M☉, and its catalogue with p(z)."""
    m200 = rng.uniform(8e14, 2e15)
    stretch = rng.uniform(0.05, 0.5) * np.exp(2j * np.pi * rng.random())
    concentration = 4 * np.exp(rng.normal(0, 0.25))
    halo = nfw_halo(complex(*rng.normal(0, 0.3, 2)), stretch, m200, concentration, z_lens)
    photometry = Photometry(outliers=outliers)
    cluster = photometry.observe(MockCluster({}, (halo,), z_lens, m200, m200), side, count, rng)
    batches = np.array_split(cluster.table["z_phot"], count // 20_000 + 1)
    cluster.table["pz"] = np.vstack([photometry.posterior(z, GRID).astype("f4") for z in batches])
    return cluster


def measure(number, z_lens, outliers, seed, draws):
    """For each of the `WAYS`, the aperture masses and M200c over the truth, and their errors."""
    rng = np.random.default_rng([seed, number, round(100 * z_lens), round(100 * outliers)])
    cluster = draw(rng, z_lens, outliers)
    true = np.append(cluster.masses(RADII), cluster.m200)
    found = []
    for way, keywords in WAYS.items():
        realisations = draws if way.startswith("`--") else 0
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # all runs count
            result = make_map(
                cluster.table,
                **COMMON | keywords,
                z_lens=z_lens,
                centre=(cluster.centre.real, cluster.centre.imag),
                radii=RADII,
                realisations=realisations,
                executor=ThreadPoolExecutor(1),
            )
        errors = result.apertures["mass_error"] if realisations else np.zeros(RADII.size)
        masses = np.append(result.apertures["mass"], result.info["m200c"])
        found.append([masses / true, np.append(errors, result.info["m200c_error"]) / true])
    return found


def masses(options):
    """Print each way's mean masses over those from true redshifts, and its coverage."""
    print_header("z_lens", "Outliers", "Redshifts", "1′", "2′", "M200c", "Within 1σ")
    with pool(options.workers) as workers:
        for z_lens in options.z_lens:
            for outliers in options.outliers:
                given = {"seed": options.seed, "draws": options.draws}
                one = partial(measure, z_lens=z_lens, outliers=outliers, **given)
                runs = np.array(list(workers.map(one, range(options.realisations))))
                for index, way in list(enumerate(WAYS))[1:]:
                    print_row(f"{z_lens}", f"{outliers:.0%}", way, *_cells(runs, index))


def _cells(runs, index):
    """One way's row, from ``runs`` as ``[mock, way, mass or error, quantity]``."""
    ratios = runs[:, index, 0]
    errors = runs[:, index, 1]
    exact = runs[:, 0, 0]
    change = (ratios - exact) / exact.mean(axis=0)
    standard_errors = change.std(axis=0, ddof=1) / np.sqrt(len(change))
    pairs = zip(change.mean(axis=0), standard_errors, strict=True)
    coverage = f"{np.mean(abs(ratios - 1) < errors):.0%}" if errors.all() else ""
    return *(f"{mean:+.1%} ± {error:.1%}" for mean, error in pairs), coverage


def write_large(path, count):
    """Write a catalogue with 300 bins of p(z), in the format of the path's suffix."""
    table = Table(draw(np.random.default_rng(SEED), 0.3, 0.1, count=20_000).table)
    table = table[np.arange(count) % len(table)]
    table["x"] = table["x"] + SIDE * (np.arange(count) // 20_000 % 7)
    table["y"] = table["y"] + SIDE * (np.arange(count) // 140_000)
    table.write(path, **{"path": "galaxies"} if path.suffix == ".hdf5" else {})


def read_large(path):
    """The seconds and the process's peak gigabytes, on Linux, for reading a catalogue's p(z)."""
    start = time.process_time()
    read_catalog(path, unit="arcmin", **WAYS["`--pz`"])
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def fit_times(count):
    """The seconds that the default fit takes with point redshifts, and with p(z)."""
    cluster = draw(np.random.default_rng(SEED), 0.3, 0.1, np.sqrt(count / 30), count)
    seconds = []
    for way in "`z_phot` as exact", "`--pz`":
        catalog = read_catalog(cluster.table, unit="arcmin", **WAYS[way])
        start = time.process_time()
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            make_map(catalog, z_lens=0.3, realisations=0)
        seconds.append(time.process_time() - start)
    return seconds


def cost(options):
    """Print the cost of reading a million p(z), and of fitting with them."""
    for suffix in "fits", "parquet", "hdf5":
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"large.{suffix}")
            with pool(1) as writer, pool(1) as reader:
                writer.submit(write_large, path, 1_000_000).result()
                seconds, memory = reader.submit(read_large, path).result()
        print(f"{suffix}: read in {seconds:.0f} s and {memory:.2f} GB", flush=True)
    for count in options.galaxies:
        with pool(1) as fresh:
            point, with_pz = fresh.submit(fit_times, count).result()
        print(f"{count} galaxies: {point:.1f} s, and with p(z) {with_pz:.1f} s", flush=True)


def clmm(options):
    """Print our ΔΣ and mean Σcrit over CLMM's, for the same p(z). Needs clmm and pyccl."""
    from clmm import Cosmology, GalaxyCluster, GCData

    mock = draw(np.random.default_rng(options.seed), 0.55, 0.1).table
    ra0, dec0 = 150.0, 0.0
    columns = {"ra": ra0 - mock["x"] / 60, "dec": dec0 + mock["y"] / 60}
    columns |= {"e1": mock["g1"], "e2": mock["g2"], "pzpdf": mock["pz"]}
    edges = [0.3, 0.5, 0.8, 1.1, 1.5]  # megaparsecs
    ours = make_map(
        columns,
        shape="epsilon",
        pz="pzpdf",
        pz_grid=(GRID[0], GRID[-1]),
        z_lens=0.55,
        cosmology=(70, 0.3),
        centre=(ra0, dec0),
        rings=[f"{edge}Mpc" for edge in edges],
        method="linear",
        realisations=0,
    ).profile

    columns |= {"id": np.arange(GALAXIES), "z": mock["z_phot"]}
    galaxies = GCData(columns, meta={"coordinate_system": "euclidean"})  # x grows to the west
    galaxies.pzpdf_info.update(type="shared_bins", zbins=GRID)
    cosmology = Cosmology(H0=70, Omega_dm0=0.255, Omega_b0=0.045, Omega_k0=0)
    cluster = GalaxyCluster("mock", ra0, dec0, 0.55, galaxies)
    with_pz = {"is_deltasigma": True, "use_pdz": True, "cosmo": cosmology}
    cluster.compute_tangential_and_cross_components(**with_pz)
    cluster.compute_galaxy_weights(**with_pz)
    binning = {"bins": edges, "cosmo": cosmology, "use_weights": True, "add": False}
    theirs = cluster.make_radial_profile("Mpc", **binning)
    of_sigma = cluster.make_radial_profile("Mpc", tan_component_in="sigma_c_eff", **binning)

    print_header("Ring (Mpc)", "Galaxies: ours, CLMM's", "ΔΣ over CLMM's", "Σcrit over CLMM's")
    for row, their_row, sigma_crit in zip(ours, theirs, of_sigma["gt"], strict=True):
        print_row(
            f"{row['proper_radius_min']:.1f}–{row['proper_radius_max']:.1f}",
            f"{row['n_galaxies']}, {their_row['n_src']}",
            f"{row['delta_sigma'] / their_row['gt']:.4f}",
            f"{row['sigma_crit'] / sigma_crit:.4f}",
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (masses, cost, clmm)}
    parser = command_line(__doc__, 30)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--z-lens", nargs="+", type=float, default=[0.3, 0.55])
    parser.add_argument("--outliers", nargs="+", type=float, default=[0, 0.1], help="as shares")
    parser.add_argument("--draws", type=int, default=12, help="for each cluster's errors")
    parser.add_argument("--galaxies", nargs="+", type=int, default=[10_000, 1_000_000])
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments)
