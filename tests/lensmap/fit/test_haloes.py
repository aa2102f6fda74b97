import numpy as np
import pytest
from colossus.cosmology import cosmology
from colossus.halo.profile_nfw import NFWProfile
from helpers import OBLONG
from hypothesis import given
from hypothesis import strategies as st

from lensbook.mocks.catalogues import measured_shapes
from lensbook.mocks.population import nfw_halo
from lenscore import Experiment, make_map, read_catalog
from lenscore.physics.ellipsoid import Ellipsoid, nfw_profile
from lenscore.physics.lenses import MERGER
from lensmap.catalog import distances
from lensmap.fit.field import choose_field
from lensmap.fit.haloes.model import SHEET, HaloPrior, MassModel
from lensmap.fit.haloes.nfw import concentration, overdensity
from lensmap.fit.haloes.search import fit_model


def colossus_halo(radii, z, **parameters):
    """Σ and ΔΣ in solar masses per square megaparsec, at radii in megaparsecs."""
    h = cosmology.setCosmology(
        "flat", {"sigma8": 0.8, "ns": 0.96, "Ob0": 0.05} | parameters, persistence=""
    ).h
    halo = NFWProfile(M=8e14 * h, c=5, z=z, mdef="200c")
    return (each(1e3 * h * radii) * h * 1e6 for each in (halo.surfaceDensity, halo.deltaSigma))


def test_the_halo_is_that_of_colossus():
    offsets = np.geomspace(0.1, 25, 12) * np.exp(0.4j)
    kappa, gamma = nfw_halo(1 - 2j, 0, 8e14, 5, 0.35)(1 - 2j + offsets)
    radii = abs(offsets) * distances.megaparsecs_per_arcminute(0.35)
    surface, excess = colossus_halo(radii, 0.35, H0=67.66, Om0=0.3111)
    critical = distances.critical_density(0.35, 2)
    assert kappa * critical == pytest.approx(surface, rel=0.01)
    assert -gamma * np.exp(-0.8j) * critical == pytest.approx(excess, rel=0.01)


@pytest.mark.slow
def test_m200c_of_a_catalogue_lensed_by_colossus_in_another_cosmology():
    rng, given = np.random.default_rng(0), (80, 0.25)
    position = rng.uniform(-6, 6, 6000) + 1j * rng.uniform(-4, 4, 6000)
    offset = position - (1.5 - 0.5j)
    radii = abs(offset) * distances.megaparsecs_per_arcminute(0.35, given)
    surface, excess = colossus_halo(radii, 0.35, H0=80, Om0=0.25)
    critical = distances.critical_density(0.35, 1.2, given)
    gamma = -excess / critical * np.exp(2j * np.angle(offset))
    shape = measured_shapes(surface / critical, gamma, rng, 0.03, 0.02)
    table = {"x": position.real, "y": position.imag, "g1": shape.real, "g2": shape.imag}
    options = {"z_lens": 0.35, "z_source": 1.2, "cosmology": given, "realisations": 0}
    options["line_of_sight"] = "off"  # the mock has none
    info = make_map(read_catalog(table, unit="arcmin"), **options).info
    assert (info["m200c"], info["concentration"]) == pytest.approx((8e14, 5), rel=0.04)
    assert abs(info["m200c"] - 8e14) < 3 * info["m200c_error"] < 0.1 * 8e14
    assert (info["halo_profile"], info["haloes"]) == ("NFW", 1)


@given(st.floats(0.3, 1), st.floats(0, 3), st.sampled_from([np.inf, 2.0]))
def test_an_elliptical_halo_has_its_profile_and_a_shear_that_belongs_to_it(q, angle, cut):
    halo = Ellipsoid.nfw(0.3 - 0.2j, -np.log(q) * np.exp(2j * angle), 0.2, 1.5, cut)
    own = np.array([0.4 + 0.1j, -1 + 2j, 3 - 0.5j])
    points, x = (
        0.3 - 0.2j + own * np.exp(1j * angle),
        np.hypot(own.real * q, own.imag) / q**0.5 / 1.5,
    )
    whole = 0.2 * nfw_profile(x)[0]  # the sum is fitted to 1% of this
    assert halo(points)[0] / whole == pytest.approx(1 / (1 + (x / cut) ** 2), abs=0.01)
    (kappa_x, gamma_x), (kappa_y, gamma_y) = (
        np.subtract(halo(points + step), halo(points - step)) / 2e-5 for step in (1e-5, 1e-5j)
    )
    assert kappa_x + 1j * kappa_y == pytest.approx(gamma_x - 1j * gamma_y, abs=1e-6)  # Kaiser's


@given(st.integers(0, 10**6), st.sampled_from(["NFW", "truncated NFW", "cored"]))
def test_a_models_deflection_and_derivatives_belong_to_its_kappa_and_shear(seed, profile):
    rng, model = np.random.default_rng(seed), MassModel(HaloPrior(0j, 10, 0.3), profile, (), {})
    model = model.with_halo(0.7 - 1.2j).on_sheet(0).with_halo(-1 + 2j)
    assert list(model.values)[-1] == SHEET
    model = model.at(rng.normal(size=model.vector.size) * (seed % 5 > 0))  # also a round one
    points = np.array([2 + 0.1j, -3 + 2j, 0.3 - 3.5j])
    kappa, gamma = model(points)
    by_x, by_y = (
        (model.lens.deflection(points + step) - model.lens.deflection(points - step)) / 2e-4
        for step in (1e-4, 1e-4j)
    )
    assert (by_x - 1j * by_y) / 2 == pytest.approx(kappa, abs=1e-6)
    assert (by_x + 1j * by_y) / 2 == pytest.approx(gamma, abs=1e-6)
    step = 1e-6 * rng.normal(size=model.vector.size)
    moved = np.subtract(model.at(model.vector + step)(points), (kappa, gamma))
    assert np.array(model.derivatives(points)) @ step == pytest.approx(moved, abs=1e-9)


@given(st.floats(0.5, 50))
def test_concentration_inverts_overdensity(c):
    assert concentration(overdensity(c)) == pytest.approx(c, rel=1e-5)


@pytest.mark.parametrize(
    ("lens", "profile", "count"),
    [
        (Ellipsoid.nfw(0.7 - 1.2j, 0.3j, 0.25, 1.2), "NFW", 1),
        (Ellipsoid.nfw(0.7 - 1.2j, 0.3j, 0.4, 1.2, 1.5), "truncated NFW", 1),
        (MERGER, "cored", 2),
    ],
)
def test_the_data_choose_the_profile_and_so_the_sheet(lens, profile, count):
    experiment = Experiment(lens, OBLONG, 6000, 0.15)
    galaxies = experiment.galaxies()
    best = fit_model(galaxies, choose_field(galaxies)).best
    assert (best.model.profile, len(best.model.seeds)) == (profile, count)
    assert best.model(OBLONG.points)[0].mean() == pytest.approx(experiment.truth.mean(), abs=0.008)
