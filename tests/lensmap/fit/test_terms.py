"""Evidence beside the shapes reaches the map, M200c and their errors alike."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from helpers import OBLONG
from mock_catalogs import as_table

from lensbook.mocks.catalogues import magnified, surveyed
from lensbook.mocks.population import nfw_halo
from lenscore import Experiment, make_map, read_catalog
from lenscore.paper.masses import enclosed_mass
from lenscore.physics.grid import Grid
from lensmap.catalog import distances
from lensmap.fit.evidence.terms import Term
from lensmap.mapping import evidence

CENTRE, MASS, SHEET = 0.6 - 0.9j, 6e14, 0.2
HALO = nfw_halo(CENTRE, 0.2j, MASS, 4, 0.3)
GIVEN = {"z_lens": 0.3, "z_source": 2, "realisations": 0, "radii": [2], "centre": (0.6, -0.9)}


def on_a_sheet(positions):
    kappa, gamma = HALO(positions)
    return kappa + SHEET, gamma


def catalog(galaxies, **columns):
    return read_catalog(
        as_table(galaxies) | columns, unit="arcmin", redshift=next(iter(columns), None)
    )


@pytest.mark.parametrize("kind", ["annulus", "counts", "redshifts"])
def test_m200c_and_the_apertures_rest_on_the_same_sheet(kind):
    experiment, columns = Experiment(on_a_sheet, OBLONG, 5000), {}
    galaxies, options = surveyed(experiment, intrinsic=0.05, noise=0.02), {"sheet": kind}
    if kind == "annulus":
        ring = OBLONG.points[abs(abs(OBLONG.points - CENTRE) - 2.5) < 0.5]
        options["annulus"] = 2, 3, on_a_sheet(ring)[0].mean()
    elif kind == "counts":
        galaxies, options["field_density"] = magnified(
            replace(experiment, n_galaxies=20_000), 0, slope=0
        )
        options["count_slope"] = 0
    else:
        columns["z"] = z = np.random.default_rng(0).uniform(0.4, 3, 5000)
        strength = distances.efficiency(0.3, z) / distances.efficiency(0.3, 2)
        galaxies = surveyed(experiment, intrinsic=0.05, noise=0.02, efficiency=strength)
    result = make_map(catalog(galaxies, **columns), **GIVEN, **options)
    info = result.info  # ignoring the sheet would put M200c a third too high
    assert abs(info["m200c"] - MASS) < 3 * info["m200c_error"]
    assert kind == "redshifts" or info["m200c"] == pytest.approx(MASS, rel=0.15)  # they say less
    halo = nfw_halo(CENTRE, 0.2j, info["m200c"], info["concentration"], 0.3)
    unit = distances.megaparsecs_per_arcminute(0.3) ** 2 * info["critical_density"]
    model = unit * enclosed_mass(halo, CENTRE, [2])[0] + info["sheet_mass"] * 2**2
    assert result.apertures["mass"][0] == pytest.approx(model, rel=0.05)
    assert "uniform sheet" in result.summary()


@dataclass(frozen=True, eq=False)
class Aperture(Term):
    points: np.ndarray
    kappa: float
    error: float = 0.002

    @property
    def positions(self):
        return self.points

    def residuals(self, kappa, gamma):
        return np.array([(kappa.mean() - self.kappa) / self.error])

    def slopes(self, kappa, gamma):
        by_kappa = np.full((1, kappa.size), 1 / (kappa.size * self.error))
        return by_kappa, 0 * by_kappa

    def redrawn(self, rng):
        return replace(self, kappa=rng.normal(self.kappa, self.error))


def test_a_new_term_moves_the_map_m200c_and_their_errors(monkeypatch):
    galaxies = catalog(surveyed(Experiment(HALO, OBLONG, 1200)))
    before = make_map(galaxies, **GIVEN | {"realisations": 6})
    points = Grid(40, 40, 0.1, CENTRE).points
    term = Aperture(points[abs(points - CENTRE) < 2], 1.25 * before.apertures["kappa"][0])
    monkeypatch.setattr(evidence, "mine", lambda request: term, raising=False)
    monkeypatch.setattr(evidence, "BUILDERS", [*evidence.BUILDERS, f"{evidence.__name__}:mine"])
    after = make_map(galaxies, **GIVEN | {"realisations": 6})
    assert after.apertures["kappa"][0] == pytest.approx(term.kappa, abs=0.006)
    assert after.apertures["kappa_error"][0] < before.apertures["kappa_error"][0] / 2
    assert after.info["m200c"] > 1.2 * before.info["m200c"]
    assert after.info["m200c_error"] < before.info["m200c_error"]
