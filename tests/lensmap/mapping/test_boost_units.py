"""The radii of --boost, in each unit and each place where a table may state it."""

import gzip

import numpy as np
import pytest
from astropy import units
from astropy.cosmology import FlatLambdaCDM
from astropy.table import Table
from mock_catalogs import QUICK, sky_mock

from lenscore import make_map
from lenscore.errors import InputError
from lensmap.mapping.inputs.boost import read_boost

ARCMIN = np.array([0.5, 2.0, 3.0])
BOOST = [1.8, 1.3, 1.1]
MPC = 0.25  # in an arcminute
PER_ARCMIN = {"Mpc": MPC, "mpc": MPC, "kpc": 250, "pc": 250_000, "arcsec": 60, "arcmin": 1}
PER_ARCMIN |= {"deg": 1 / 60, "degrees": 1 / 60, "radians": np.pi / 10800}
WRITERS = {
    "fits": {"format": "fits"},
    "ecsv": {"format": "ascii.ecsv"},
    "hdf5": {"format": "hdf5", "path": "profile"},
    "hdf5 with notes": {"format": "hdf5", "path": "profile", "serialize_meta": True},
    "parquet": {"format": "parquet"},
}


def profile(radius, name="radius", **meta):
    """A table with the radial columns of CLMM's make_radial_profile."""
    edges = {"radius_min": 0.9 * radius, "radius_max": 1.1 * radius}
    return Table(edges | {name: radius, "boost": BOOST[: len(radius)]}, meta=meta)


@pytest.mark.parametrize("unit", PER_ARCMIN)
def test_a_unit_is_converted_wherever_it_is_stated(unit, tmp_path):
    radius = ARCMIN * PER_ARCMIN[unit]
    with_unit = profile(radius)
    with_unit["radius"].unit = unit
    sources = [with_unit, profile(radius, bin_units=unit)]
    for number, name in enumerate(["Radius [{}]", "radius({})", "radius_{}", "radius/{}"]):
        sources.append(tmp_path / f"{number}.csv")
        profile(radius, name.format(unit)).write(sources[-1])
    for source in sources:
        assert read_boost(source, MPC)[0] == pytest.approx(ARCMIN)


@pytest.mark.filterwarnings("ignore:Keyword name 'bin_units'")
@pytest.mark.parametrize("rows", [1, 3])
@pytest.mark.parametrize("form", WRITERS)
def test_bin_units_is_read_from_each_format_that_keeps_it(form, rows, tmp_path):
    path = tmp_path / "profile"
    profile(MPC * ARCMIN[:rows], bin_units="Mpc").write(path, **WRITERS[form])
    packed = tmp_path / "packed"
    packed.write_bytes(gzip.compress(path.read_bytes()))
    for source in path, packed:
        assert read_boost(source, MPC)[0] == pytest.approx(ARCMIN[:rows])


def test_a_columns_own_unit_wins_over_stale_metadata():
    table = profile(ARCMIN * units.arcmin, bin_units="Mpc")
    assert read_boost(table, MPC)[0] == pytest.approx(ARCMIN)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (profile(ARCMIN, bin_units="Mpc"), "add --z-lens"),
        (profile(ARCMIN, bin_units="furlongs"), "not a known unit"),
        (profile(ARCMIN, "radius [Mpc/h]"), "not a known unit"),
        (profile(ARCMIN, "radius_mpc_h"), "not a known unit"),
        (profile(ARCMIN * units.kg), "not a known unit"),
        ({"radius_kpc": [1], "radius_arcsec": [1], "boost": [2]}, "call just one 'radius'"),
    ],
)
def test_a_unit_that_cannot_be_converted_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        read_boost(table)


@pytest.mark.slow
def test_lengths_are_proper_at_the_lens_in_the_maps_cosmology():
    cosmology = FlatLambdaCDM(60, 0.4)
    lengths = cosmology.kpc_proper_per_arcmin(0.4).value * ARCMIN / 1000
    options = QUICK | {"z_lens": 0.4, "z_source": 1.5, "cosmology": cosmology}
    expected = make_map(sky_mock(), boost=profile(ARCMIN), **options)
    found = make_map(sky_mock(), boost=profile(lengths, bin_units="Mpc"), **options)
    assert found.kappa == pytest.approx(expected.kappa, abs=1e-4, nan_ok=True)
