"""The simulated clusters that come with the book, and the lenses that they make."""

import io
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path

import numpy as np

from lensbook.studies.clumps import unlikeness
from lenscore.errors import InputError
from lenscore.experiment.observation import Experiment
from lenscore.physics import Array, Grid, lenses
from lenscore.physics.lenses import PAPER_GRID, MapLens
from lenscore.support.files import write_atomically

SEEDS = range(1, 10)
VIEWS = 3  # of each cluster
#: The name of each lens, and the seed of its cluster.
LENSES = {f"nbody-{n + 1}": SEEDS[n // VIEWS] for n in range(VIEWS * len(SEEDS))}
GRID = Grid(241, 241, PAPER_GRID.pixel / 3)  # of the maps: twice the side of the field
RADII = 0.25, 0.5, 1, 2, 4  # Mpc
FOLDER = Path(__file__).parent


@dataclass(frozen=True, eq=False)
class Cluster:
    """One cluster. Lengths are in Mpc, and masses in solar masses.

    ``maps`` holds its three projections on `GRID`, each with a highest value of 1, and ``sides``
    the length that each puts into 10′. ``profile`` is the mass in spheres of `RADII`.
    ``nearest_heavy`` is the distance of the nearest particle of low resolution.
    """

    maps: Array
    sides: Array
    m200: float
    r200: float
    profile: Array
    nearest_heavy: float

    def in_words(self) -> str:
        """Its mass, its radius and its profile, on one line."""
        masses = ", ".join(f"{mass / 1e14:.2f}" for mass in self.profile)
        return (
            f"M200 = {self.m200 / 1e14:.2f} and r200 = {self.r200:.2f} Mpc; {masses} within "
            f"{RADII} Mpc, all in 10¹⁴ M☉; no heavy particle within {self.nearest_heavy:.2f} Mpc"
        )

    def lens(self, view: int) -> MapLens:
        """The lens of one of its projections, with the paper's peak of 1.5."""
        return MapLens(self.maps[view], GRID.pixel, PAPER_GRID).with_peak(1.5)

    def write(self, seed: int, folder: Path = FOLDER) -> None:
        """Store it as the cluster of this ``seed``, by default in place of the shipped one."""
        buffer = io.BytesIO()
        np.savez_compressed(buffer, **asdict(self))
        write_atomically({path_of(seed, folder): buffer.getvalue()})


def path_of(seed: int, folder: Path = FOLDER) -> Path:
    """Where the cluster of this ``seed`` is stored."""
    return folder / f"cluster_{seed}.npz"


def cluster(seed: int, folder: Path = FOLDER) -> Cluster:
    """The stored cluster of this ``seed``, by default the shipped one."""
    with np.load(path_of(seed, folder)) as stored:
        return Cluster(**{name: stored[name][()] for name in stored})


@cache
def lens(name: str) -> MapLens:
    """The lens ``nbody-1``, ``nbody-2``, …, or ``nbody``, with the paper's peak of 1.5."""
    if name == "nbody":
        return lens(most_alike())
    if name not in LENSES:
        analytic = ", ".join(lenses.LENSES)
        simulated = f"nbody, or nbody-1 to nbody-{len(LENSES)}"
        raise InputError(f"there is no lens {name!r}: choose {analytic}, {simulated}")
    view = list(LENSES).index(name) % VIEWS
    return cluster(LENSES[name]).lens(view)


@cache
def most_alike() -> str:
    """The name of the lens that best fits the paper's description of its cluster."""
    return min(LENSES, key=lambda name: unlikeness(Experiment(lens(name))))
