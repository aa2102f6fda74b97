"""Critical cores, in which a fit that starts once is trapped."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lensbook.mocks.catalogues import square_field
from lensbook.mocks.population import nfw_halo
from lenscore import DataWarning, make_map, read_catalog, solve
from lenscore.paper.masses import enclosed_mass
from lenscore.physics import Galaxies
from lenscore.physics.ellipsoid import Ellipsoid
from lenscore.physics.lenses import Cluster, Halo
from lensmap.fit import choose_field, fit_model
from lensmap.fit.evidence.shape_models import GaussianEpsilon, expected
from lensmap.fit.haloes.halo_sum import HaloSum
from lensmap.fit.haloes.optimum import ShapeLikelihood
from lensmap.mapping import pipeline

HALO = nfw_halo(0.6 - 0.9j, 0, 1e15, 4, 0.3)


def galaxies_behind(lens, seed, *options):
    catalog = read_catalog(square_field(lens, np.random.default_rng(seed), *options))
    return catalog.galaxies


@pytest.mark.slow
def test_plain_haloes_with_galaxies_in_their_cores_are_nfw():
    found = []
    for seed in range(6):
        catalog = read_catalog(
            square_field(HALO, np.random.default_rng(seed), 3000, 12), unit="arcmin"
        )
        options = {"z_lens": 0.3, "z_source": 2, "realisations": 0, "line_of_sight": "off"}
        info = make_map(catalog, method="linear", **options).info
        assert info["halo_profile"] == "NFW"
        found.append((info["concentration"] - 4) / info["concentration_error"])
    assert max(np.abs(found)) < 3 and abs(np.mean(found)) < 1.3  # three times the mean's error


@pytest.mark.slow
@pytest.mark.parametrize(("apart", "widths"), [(1.6, (0.11, 0)), (1.1, (0.26, 0.1))])
def test_two_critical_clumps_are_told_apart(apart, widths):
    half = apart / 2 * np.exp(0.7j)
    lens = Cluster(
        (Halo(0.4j + half, 2.3, 0.35, 2.4, 0.8, 2), Halo(0.4j - half, 1.8, 0.3, 2, 0.7, 0))
    )
    solution = solve(galaxies_behind(lens, 3, 2500, 10, *widths))
    centres = np.array([halo.centre for halo in solution.fit.best.model.haloes])
    assert all(abs(centres - halo.centre).min() < 0.1 for halo in lens.haloes)
    mass = enclosed_mass(solution.map, 0.4j, [1.5]) / enclosed_mass(lens, 0.4j, [1.5])
    assert (mass[0], solution.map.status) == (pytest.approx(1, abs=0.03), "converged")


@pytest.mark.slow
def test_two_equally_good_cores_widen_the_errors_and_are_reported(monkeypatch):
    def torn(*arguments, **keywords):
        fit = fit_model(*arguments, **keywords)
        other = replace(fit.best, model=fit.best.model.changed({(0, "height"): -1.0}))
        vars(other)["evidence"] = fit.best.evidence
        return replace(fit, candidates=(fit.best, other))

    table = square_field(HALO, np.random.default_rng(1), 3000, 12, 0.11, 0)
    options = {"z_lens": 0.3, "z_source": 2, "unit": "arcmin", "line_of_sight": "off"}
    sure = make_map(table, realisations=0, **options).info
    monkeypatch.setattr(pipeline, "fit_model", torn)
    with pytest.warns(DataWarning, match="core in doubt"):
        unsure = make_map(table, realisations=0, **options).info
    assert (sure["status"], unsure["status"]) == ("converged", "core in doubt")
    assert unsure["m200c_error"] > 2 * sure["m200c_error"]


@pytest.mark.slow
def test_a_few_wild_arcs_do_not_bend_the_core():
    galaxies = galaxies_behind(HALO, 2, 3000, 12, 0.11, 0)
    wild = np.isin(np.arange(3000), np.argsort(-abs(galaxies.epsilon))[:3])
    spoilt = replace(galaxies, epsilon=np.where(wild, -galaxies.epsilon, galaxies.epsilon))
    model = fit_model(spoilt, choose_field(spoilt)).mean
    mass = enclosed_mass(model, HALO.centre, [0.5]) / enclosed_mass(HALO, HALO.centre, [0.5])
    assert mass[0] == pytest.approx(1, abs=0.05)


@given(st.floats(0, 1.5), st.floats(0, 0.9), st.floats(0.4, 1))
def test_the_likelihood_of_a_shape_sums_to_one(kappa, gamma, purity):
    axis = np.arange(-4, 4, 0.02)
    shapes = (axis + 1j * axis[:, None]).ravel()
    galaxies = Galaxies(0 * shapes, shapes, np.ones(shapes.size), purity=np.array([purity]))
    lens = np.full(shapes.size, kappa), np.full(shapes.size, gamma * 1j)
    chance = np.exp(-ShapeLikelihood(galaxies, GaussianEpsilon(0.26, 0.1)).costs(*lens))
    chance *= 0.02**2 / (2 * np.pi)
    assert chance.sum() == pytest.approx(1, abs=1e-3)
    assert chance @ shapes == pytest.approx(expected(galaxies, *lens)[0], abs=1e-3)


@given(st.floats(0, 0.6), st.floats(0, 0.4), st.floats(-0.5, 0.5))
def test_the_mean_of_lenses_has_their_mean_kappa_and_shear(first, second, sheet):
    lenses = HaloSum((HALO,), sheet), HaloSum((Ellipsoid.cored(1j, 0.2, 1, 0.3, 2), HALO), 0.1)
    points = np.array([1 + 2j, -0.3 - 0.1j])
    wanted = first * np.array(lenses[0](points)) + second * np.array(lenses[1](points))
    assert np.array(HaloSum.mean_of(lenses, np.array([first, second]))(points)) == pytest.approx(
        wanted
    )
