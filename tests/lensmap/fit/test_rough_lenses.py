"""Clusters that are no sum of a few haloes: the search ends, and the errors allow for the lumps."""

import numpy as np
import pytest
import simulated

from lensbook.mocks.catalogues import square_field
from lensbook.mocks.population import joint_m200, nfw_halo
from lensbook.nbody import shipped
from lenscore import Experiment, make_map, solve
from lenscore.physics.lenses import Cluster
from lensmap.fit.haloes.nfw import mass_in_spheres

USUAL = {"unit": "arcmin", "z_lens": 0.3, "z_source": 2, "realisations": 0, "line_of_sight": "off"}


@pytest.mark.slow
def test_the_lumps_go_to_the_pixels_and_the_data_set_the_roughness():
    rough = solve(Experiment(shipped.lens("nbody-7")).galaxies())
    smooth = solve(Experiment().galaxies())
    assert len(rough.fit.best.model.seeds) <= 3
    assert rough.map.state.prior.spread > 2 * smooth.map.state.prior.spread


@pytest.mark.slow
def test_the_errors_hold_on_simulated_clusters():
    runs = [simulated.masses(number, 0, 12, seed=0) for number in (1, 8, 15, 19)]
    pulls = np.array([run["miss"] / run["error"] for run in runs])
    assert 0.5 < np.sqrt(np.mean(pulls**2)) < 1.5


@pytest.mark.slow
@pytest.mark.parametrize("number", [4, 6])
def test_a_core_of_several_clumps_is_taken_neither_for_noise_nor_for_members(number):
    run = simulated.masses(number, 0, 0, seed=simulated.SEED)
    assert abs(run["miss"][0]) < 0.05
    assert run["members"] == 0


@pytest.mark.parametrize("offset", [0, 0.7, 2.5])
def test_the_mass_of_a_halo_in_a_sphere_beside_it_is_the_direct_sum(offset):
    axis = np.linspace(-1.5, 1.5, 201)[:-1] + 0.0075
    x, y, z = np.meshgrid(axis, axis, axis, sparse=True)
    r = np.sqrt((x - offset) ** 2 + y**2 + z**2) / 0.8
    direct = np.sum(3 / (r * (1 + r) ** 2) * (x**2 + y**2 + z**2 < 1.5**2)) * 0.015**3
    assert mass_in_spheres(3, 0.8, offset, np.array([1.5])) == pytest.approx(direct, rel=3e-3)


def test_m200c_is_of_all_haloes_in_the_sphere():
    haloes = nfw_halo(0.4 - 0.3j, 0, 1e15, 4, 0.3), nfw_halo(-1.6 + 1.2j, 0, 2e14, 4, 0.3)
    table = square_field(Cluster(haloes), np.random.default_rng(0), 1500, 9, 0.05, 0)
    result = make_map(table, method="linear", **USUAL)
    separation = 2.5 * result.apertures["proper_radius"][0] / result.apertures["radius"][0]
    true = joint_m200(np.array([1e15, 2e14]), [4, 4], np.array([0, separation]), 0.3)
    assert true > 1.25e15 and result.info["m200c"] == pytest.approx(true, rel=0.06)
    assert "all haloes in the sphere" in result.summary()


def test_the_cross_shear_of_an_elongated_lens_is_judged_against_the_model():
    halo = nfw_halo(0.4 - 0.3j, 0.6 * np.exp(1j), 1e15, 4, 0.3)
    table = square_field(halo, np.random.default_rng(0), 3000, 6, 0.02, 0)
    result = make_map(table, method="linear", **USUAL)
    profile = result.profile
    assert np.sum((profile["cross"] / profile["error"]) ** 2) > 100
    chi_squared = float(result.summary().split(" for the cross shear")[0].split()[-1])
    assert chi_squared < 30
