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
    """The mean κ in each aperture, at the stated source plane, and given redshifts the mass."""
    radii = measured.radii
    scales = sources.scales
    table = Table({"radius": radii}, units={"radius": "arcmin"})
    for suffix, integral in measured.masses.items():
        table[f"kappa{suffix}"] = sources.to_stated_plane * integral / (np.pi * radii**2)
        if scales:  # the integral and Σcrit refer to the same plane, so the mass needs no rescaling
            table[f"mass{suffix}"] = integral * scales.length**2 * scales.surface_density
            table[f"mass{suffix}"].unit = "solMass"
    if scales:
        table["proper_radius"] = radii * scales.length
        table["proper_radius"].unit = "Mpc"
    return table


def profile_table(galaxies: Galaxies, lens: AnyLens, centre: complex) -> Table:
    """The weighted mean tangential and cross ε in rings on ``centre``, and what a lens predicts.

    The error, which holds for either component, comes from the scatter about that prediction. Rings
    with fewer than `FEWEST_IN_A_RING` galaxies are left out.
    """
    offset = galaxies.position - centre
    radius = np.abs(offset)
    # This rotation makes the real part of a shape tangential, and its imaginary part the cross one.
    rotation = -np.exp(-2j * np.angle(offset))
    observed = galaxies.epsilon * rotation
    predicted = expected(galaxies, *lens(galaxies.position)) * rotation
    residual = observed - predicted

    ring_of_galaxy = _ring_numbers(radius)
    rows = []
    for ring in range(RINGS):
        in_ring = ring_of_galaxy == ring
        count = int(in_ring.sum())
        if count < FEWEST_IN_A_RING:
            continue
        weights = galaxies.weight[in_ring] / galaxies.weight[in_ring].sum()
        mean_radius = weights @ radius[in_ring]
        mean_shape = weights @ observed[in_ring]
        error = np.sqrt(weights**2 @ abs2(residual[in_ring]) / 2)
        model = weights @ predicted[in_ring].real
        rows.append((mean_radius, count, mean_shape.real, mean_shape.imag, error, model))
    names = "radius", "n_galaxies", "tangential", "cross", "error", "model"
    return Table(rows=rows, names=names, units={"radius": "arcmin"})


def _ring_numbers(radius: Array) -> Array:
    """Each galaxy's ring, counted from 0.

    Ring 0 is a disc that holds twice `FEWEST_IN_A_RING` galaxies. The others are spaced evenly in
    ln r, out to the farthest galaxy.
    """
    in_disc = 2 * FEWEST_IN_A_RING
    disc_radius = max(np.partition(radius, in_disc)[in_disc], 1e-6)
    outer_edges = np.geomspace(disc_radius, radius.max(), RINGS)
    return np.digitize(radius, outer_edges[:-1])


def peak_table(measured: Measured, kappa: Array, grid: Grid, wcs: WCS) -> Table:
    """Each peak's position with its rms error, and its κ."""
    table = Table(place_columns(measured.peaks, grid, wcs))
    if measured.peak_errors is not None:
        table["position_error"] = measured.peak_errors
        table["position_error"].unit = "arcmin"
    table["kappa"] = kappa
    return table


def significance_columns(ratios: Array, chance_peaks: Array) -> dict[str, Array]:
    """Each peak's S/N, and its false-alarm probability.

    That probability comes from ``chance_peaks``, the highest S/N in each map of pure noise.
    """
    noise_maps_as_high = np.sum(chance_peaks[:, None] >= ratios, axis=0)
    # The true map counts as one more trial, so the probability is never 0.
    false_alarm = (1 + noise_maps_as_high) / (1 + chance_peaks.size)
    return {"signal_to_noise": ratios, "false_alarm": false_alarm}


def place_columns(positions: Array, grid: Grid, wcs: WCS, suffix: str = "") -> dict[str, Column]:
    """Positions on the map as the columns ra and dec, or x and y. A NaN position stays NaN."""
    names = ("ra", "dec") if wcs.has_celestial else ("x", "y")
    unit = "deg" if wcs.has_celestial else "arcmin"
    known = np.isfinite(positions)
    world = to_world(np.where(known, positions, 0j), grid, wcs)
    columns = {}
    for name, values in zip(names, world, strict=True):
        columns[name + suffix] = Column(np.where(known, values, np.nan), unit=unit)
    return columns


def to_world(positions: Array, grid: Grid, wcs: WCS) -> list[Array]:
    """Positions on the map as RA and Dec in degrees, or as x and y in arcminutes."""
    row, column = grid.pixels(positions)
    return list(wcs.wcs_pix2world(column, row, 0))
