"""The simulation against linear theory and spherical collapse, and the clusters that it made."""

from pathlib import Path

import numpy as np
import pytest
from colossus.cosmology import cosmology
from scipy import fft
from scipy.optimize import brentq

from lensbook.chapter.experiments import experiment_from
from lensbook.nbody import shipped, simulate
from lensbook.nbody.simulate import DENSITY, END, START
from lensbook.studies.clumps import unlikeness
from lenscore import Experiment
from lenscore.physics import Grid, local
from lenscore.physics.lenses import MERGER

pytestmark = pytest.mark.xdist_group("pytreegrav compiles once")


@pytest.fixture
def forces():
    pytest.importorskip("pytreegrav")


def sphere_of_light_particles(displacement):
    """The particles of a sphere of blocks, and where each would be with no displacement."""
    centres = simulate.in_blocks(simulate.lattice(len(displacement))).mean(axis=3)
    fine = np.linalg.norm(centres, axis=-1) < len(displacement) / 2 - 2
    heavy = np.zeros_like(fine)
    particles = simulate.initial_particles(displacement, heavy, fine)
    home = simulate.initial_particles(0 * displacement, heavy, fine).position / START
    return particles, home


def test_the_spectrum_is_colossuss():
    settings = {"flat": True, "H0": 50, "Om0": 1, "Ob0": 1e-6, "sigma8": 0.7, "ns": 1}
    peer = cosmology.setCosmology("CDM", settings | {"relspecies": False, "persistence": ""})
    k = np.array([0.03, 0.1, 0.3, 1])
    theirs = peer.matterPowerSpectrum(k / 0.5, model="sugiyama95") / 0.5**3
    assert simulate.power(k) == pytest.approx(theirs, rel=0.05)


def test_the_displacements_have_that_spectrum_and_converge_on_the_middle():
    waves = 2 * np.pi * np.array(np.meshgrid(*[fft.fftfreq(simulate.BOX)] * 3, indexing="ij"))
    field = np.moveaxis(simulate.displacements(100), -1, 0)
    overdensity = -np.sum(1j * waves * fft.fftn(field, axes=(1, 2, 3)), axis=0)
    k = np.linalg.norm(waves, axis=0)
    shell = (k > 0.3) & (k < 1)
    measured = np.abs(overdensity[shell]) ** 2 / k.size
    assert np.mean(measured / simulate.power(k[shell])) == pytest.approx(1, abs=0.03)
    assert fft.ifftn(overdensity).real[56:73, 56:73, 56:73].mean() > 1.686


@pytest.mark.slow
def test_a_small_wave_grows_as_the_scale_factor(forces):
    cells = simulate.lattice(24)
    envelope = np.exp(-np.sum(cells**2, axis=-1, keepdims=True) / (2 * 3.0**2))
    displacement = -0.1 * cells * envelope  # a gradient, so a pure growing mode
    particles, home = sphere_of_light_particles(displacement)
    undisturbed, _ = sphere_of_light_particles(0 * displacement)
    first = particles.position / START - home
    # The sphere's ragged edge moves particles too, so a run with no wave is subtracted.
    ends = [simulate.evolve(each, START, 4 * START).position for each in (particles, undisturbed)]
    last = (ends[0] - ends[1]) / (4 * START)
    assert np.sum(last * first) / np.sum(first**2) == pytest.approx(4, rel=0.03)


@pytest.mark.slow
def test_a_uniform_sphere_turns_around_and_collapses_on_time(forces):
    cells = simulate.lattice(24)
    overdensity = 1.686 / 0.6  # today, in linear theory: it collapses at a scale factor of 0.6
    radius = np.linalg.norm(cells, axis=-1, keepdims=True)
    displacement = -overdensity / 3 * cells * np.minimum(1, (7 / radius) ** 3)
    particles, home = sphere_of_light_particles(displacement)
    inner = np.linalg.norm(home, axis=1) < 5

    # Each shell follows a cycloid. Its energy, from the start, gives its size and its period.
    speed = simulate.HUBBLE * START**-0.5 * (1 - 2 * START * overdensity / 3)
    size = START * (1 - START * overdensity / 3)
    pull = simulate.G * 4 / 3 * np.pi * DENSITY
    half_largest = pull / (2 * pull / size - speed**2)
    unit_time = np.sqrt(half_largest**3 / pull)
    first_phase = np.arccos(1 - size / half_largest)
    lead = unit_time * (first_phase - np.sin(first_phase)) - simulate.age(START)

    scale = START
    for later in 0.35, 0.5:  # near the turnaround, and on the way in
        particles = simulate.evolve(particles, scale, later)
        scale = later
        mean_phase = (simulate.age(later) + lead) / unit_time
        phase = brentq(lambda x, wanted=mean_phase: x - np.sin(x) - wanted, 0, 2 * np.pi)
        found = np.linalg.norm(particles.position[inner]) / np.linalg.norm(home[inner])
        assert found == pytest.approx(half_largest * (1 - np.cos(phase)), rel=0.05)
    assert simulate.evolve(particles, scale, END).position[inner].std() < 0.6 * half_largest * 5


@pytest.mark.slow
def test_a_small_case_makes_a_clean_cluster_and_its_maps(forces):
    cells = simulate.lattice(24) - [1, 0.5, 0]
    radius = np.linalg.norm(cells, axis=-1, keepdims=True)
    displacement = -cells * [1.1, 1, 0.9] * np.minimum(1, (4 / radius) ** 3)
    cluster = simulate.observed(simulate.simulate(displacement, followed=10))
    collapsed = 4 / 3 * np.pi * 4**3 * DENSITY
    assert 0.7 * collapsed < cluster.m200 < 1.5 * collapsed
    assert cluster.nearest_heavy > cluster.r200
    assert cluster.maps.shape == (3, *shipped.GRID.shape)


@pytest.mark.parametrize("seed", shipped.SEEDS)
def test_no_heavy_particle_reaches_a_shipped_cluster(seed):
    cluster = shipped.cluster(seed)
    assert cluster.nearest_heavy > cluster.r200
    assert cluster.m200 == pytest.approx(200 * DENSITY / END**3 * 4.189 * cluster.r200**3, rel=0.01)


@pytest.mark.parametrize("name", [*shipped.LENSES, "nbody"])
def test_each_lens_is_critical_on_the_papers_grid_and_goes_on_beyond_it(name):
    experiment, _ = experiment_from({"lens": name, "seed": 0, "n_galaxies": 3360})
    assert experiment.truth.max() == pytest.approx(1.5) and experiment.grid.shape == (41, 41)
    assert np.any(local.parity(*experiment.true_maps) < 0)
    assert experiment.radii == pytest.approx([1, 2, 3])
    assert experiment.lens(Grid(2, 2, 13).points)[0].min() > 0


def test_a_projection_keeps_the_mass_and_its_place():
    points = np.array([0.3 - 0.2j, -0.4 + 0.1j])
    grid = Grid(61, 41, 0.04)
    density = simulate.projected(points, np.array([3.0, 1.0]), np.array([0.08, 0.1]), grid)
    assert density.sum() * grid.pixel**2 == pytest.approx(4)
    assert np.average(grid.points, weights=density) == pytest.approx(0.125 - 0.125j)


def test_the_stand_in_fits_the_papers_description_and_a_merger_does_not():
    assert unlikeness(Experiment())[:2] == (False, 0)
    merger = Experiment(MERGER).with_peak(1.5)  # its second clump then passes κ = 1
    assert unlikeness(merger)[:2] == (True, 2)


def test_the_maps_take_under_three_megabytes():
    files = list(Path(shipped.__file__).parent.glob("*.npz"))
    assert len(files) == len(shipped.SEEDS) and sum(path.stat().st_size for path in files) < 3e6
