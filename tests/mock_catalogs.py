"""A small lensed catalogue, made without lenscore's own geometry, and ways to save it."""

import numpy as np
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.table import Table

from lenscore import read_catalog

LENS = 1.5 - 0.75j  # arcminutes west and north of the middle of a field of 8′ by 5′
QUICK = {"method": "linear", "realisations": 0}


def plane_mock(count=400, noise=0.05, seed=1):
    """Columns x, y, g1, g2 and weight, for a cored isothermal lens at LENS."""
    rng = np.random.default_rng(seed)
    position = rng.uniform(-4, 4, count) + 1j * rng.uniform(-2.5, 2.5, count)
    offset = position - LENS
    shear = -0.15 * offset**2 / (abs(offset) ** 2 + 0.3**2) ** 1.5
    shape = shear + noise * (rng.normal(size=count) + 1j * rng.normal(size=count))
    values = position.real, position.imag, shape.real, shape.imag, rng.uniform(0.5, 2, count)
    return Table([v.round(4) for v in values], names=["x", "y", "g1", "g2", "weight"])


def on_sky(position, ra, dec):
    """The points at offsets of west + i north, in arcminutes, from an (RA, Dec) in degrees."""
    angle = np.arctan2(-position.real, position.imag) * units.rad
    return SkyCoord(ra, dec, unit="deg").directional_offset_by(angle, abs(position) * units.arcmin)


def sky_mock(ra=150.0, dec=-30.0, **options):
    """The same with columns ra and dec, and each shape measured against its own north."""
    table = plane_mock(**options)
    position = np.array(table["x"] + 1j * table["y"])
    points = on_sky(position, ra, dec)
    north_here = points.position_angle(on_sky(position + 1e-3j, ra, dec)).rad
    shape = np.array(table["g1"] + 1j * table["g2"]) * np.exp(2j * north_here)
    table.rename_columns(["x", "y"], ["ra", "dec"])
    table["ra"], table["dec"] = points.ra.deg.round(7), points.dec.deg.round(7)
    table["g1"], table["g2"] = shape.real.round(4), shape.imag.round(4)
    return table


def as_table(galaxies):
    """lenscore's own mock galaxies, as columns."""
    position, shape = galaxies.position, galaxies.epsilon
    return {"x": position.real, "y": position.imag, "g1": shape.real, "g2": shape.imag}


def as_text(table, delimiter=","):
    """A header and a line for each row."""
    return "".join(delimiter.join(map(str, row)) + "\n" for row in [table.colnames, *table])


def as_arclets(table, reference):
    """A Lenstool file, with the table's first two columns as its positions."""
    lines = [f"#REFERENCE {reference}"]
    for number, (first, second, g1, g2, *_) in enumerate(table, 1):
        size, angle = np.hypot(g1, g2), np.degrees(np.arctan2(g2, g1)) / 2
        lines.append(f"{number} {first} {second} {1 + size} {1 - size} {angle} 1.2 24.5")
    return "\n".join(lines) + "\n"


CLEAN = sky_mock()


def changed(table=CLEAN, **columns):
    """A copy with columns added or replaced, and those given as None removed."""
    merged = dict(table.columns) | columns
    return Table({name: values for name, values in merged.items() if values is not None})


def assert_same(catalog, reference=CLEAN, atol=2e-6):
    """Equal to within the sixth decimal, to which galaxies are rounded."""
    expected = read_catalog(reference).galaxies
    for name in "position", "epsilon", "weight":
        found = getattr(catalog.galaxies, name)
        np.testing.assert_allclose(found, getattr(expected, name), rtol=0, atol=atol)
