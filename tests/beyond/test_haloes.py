import numpy as np
import pytest
from colossus.cosmology import cosmology
from colossus.halo.profile_nfw import NFWProfile
from helpers import OBLONG
from hypothesis import given
from hypothesis import strategies as st

from lenscore import Experiment, make_map, read_catalog
from lenscore.beyond.halo_fit import fit_haloes
from lenscore.beyond.haloes import Ellipsoid, Haloes, concentration, overdensity
from lenscore.catalog import distances
from lenscore.mapping.defaults import choose_settings
from lenscore.physics.lenses import MERGER, nfw_profile
from lenscore.replication.mocks import measured_shapes
from lenscore.replication.population import nfw_halo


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


@given(st.floats(0.5, 50))
def test_concentration_inverts_overdensity(c):
    assert concentration(overdensity(c)) == pytest.approx(c, rel=1e-5)


@pytest.mark.parametrize(
    ("lens", "profile", "count"),
    [
        (Haloes((Ellipsoid.nfw(0.7 - 1.2j, 0.3j, 0.25, 1.2),)), "NFW", 1),
        (Haloes((Ellipsoid.nfw(0.7 - 1.2j, 0.3j, 0.4, 1.2, 1.5),)), "truncated NFW", 1),
        (MERGER, "cored", 2),
    ],
)
def test_the_data_choose_the_profile_and_so_the_sheet(lens, profile, count):
    experiment = Experiment(lens, OBLONG, 6000, 0.15)
    galaxies = experiment.galaxies()
    best = fit_haloes(galaxies, choose_settings(galaxies), experiment.centre + 0.2).best
    assert (best.model.profile, len(best.model.seeds)) == (profile, count)
    assert best.lens(OBLONG.points)[0].mean() == pytest.approx(experiment.truth.mean(), abs=0.008)
