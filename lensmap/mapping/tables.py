"""The tables that come with a map: its apertures, its shear profile and its peaks."""

import numpy as np
from astropy.table import Column, Table
from astropy.wcs import WCS

from lenscore.physics import AnyLens, Array, Galaxies, Grid
from lenscore.physics.local import abs2
from lensmap.catalog.redshifts import Sources
from lensmap.fit.evidence.shape_models import expected
from lensmap.mapping.apertures import Measured

RINGS = 12  # more resolve the profile better, and make each point noisier
FEWEST_IN_A_RING = 10  # with fewer, a ring's own error is too uncertain


def aperture_table(measured: Measured, sources: Sources) -> Table:
    """Mean κ at the stated source plane and, given redshifts, the mass."""
    radii, scales = measured.radii, sources.scales
    table = Table({"radius": radii}, units={"radius": "arcmin"})
    for suffix, values in measured.masses.items():
        table[f"kappa{suffix}"] = sources.to_stated_plane * values / (np.pi * radii**2)
        if scales:
            table[f"mass{suffix}"] = values * scales.length**2 * scales.surface_density
            table[f"mass{suffix}"].unit = "solMass"
    if scales:
        table["proper_radius"] = radii * scales.length
        table["proper_radius"].unit = "Mpc"
    return table


def profile_table(galaxies: Galaxies, haloes: AnyLens, centre: complex) -> Table:
    """The mean tangential and cross ε in rings, their common error, and the haloes' prediction."""
    offset = galaxies.position - centre
    radius, turn = np.abs(offset), -np.exp(-2j * np.angle(offset))
    shape = galaxies.epsilon * turn
    model = expected(galaxies, *haloes(galaxies.position)) * turn
    inner = max(np.partition(radius, 2 * FEWEST_IN_A_RING)[2 * FEWEST_IN_A_RING], 1e-6)
    ring, rows = np.digitize(radius, np.geomspace(inner, radius.max(), RINGS)[:-1]), []
    for members in (ring == number for number in range(RINGS)):
        if (count := int(members.sum())) >= FEWEST_IN_A_RING:
            share = galaxies.weight[members] / galaxies.weight[members].sum()
            mean, predicted = share @ shape[members], share @ model[members].real
            error = np.sqrt(share**2 @ abs2((shape - model)[members]) / 2)
            rows.append((share @ radius[members], count, mean.real, mean.imag, error, predicted))
    names = "radius", "n_galaxies", "tangential", "cross", "error", "model"
    return Table(rows=rows, names=names, units={"radius": "arcmin"})


def peak_table(
    measured: Measured, kappa: Array, chance_peaks: Array, grid: Grid, wcs: WCS
) -> Table:
    """Each peak's place with its rms error, its κ, its S/N and the chance of that in noise."""
    table = Table(place_columns(measured.peaks, grid, wcs))
    if measured.peak_errors is not None:
        table["position_error"] = measured.peak_errors
        table["position_error"].unit = "arcmin"
    table["kappa"], table["signal_to_noise"] = kappa, measured.ratios
    beaten = np.sum(chance_peaks[:, None] >= measured.ratios, axis=0)
    table["false_alarm"] = (1 + beaten) / (1 + chance_peaks.size)
    return table


def place_columns(positions: Array, grid: Grid, wcs: WCS, suffix: str = "") -> dict[str, Column]:
    """Positions on the map as the columns ra and dec, or x and y."""
    names, unit = (("ra", "dec"), "deg") if wcs.has_celestial else (("x", "y"), "arcmin")
    known = np.isfinite(positions)
    world = np.where(known, to_world(np.where(known, positions, 0j), grid, wcs), np.nan)
    return {name + suffix: Column(v, unit=unit) for name, v in zip(names, world, strict=True)}


def to_world(positions: Array, grid: Grid, wcs: WCS) -> list[Array]:
    """The two world coordinates of positions on the map."""
    row, column = grid.pixels(positions)
    return list(wcs.wcs_pix2world(column, row, 0))
