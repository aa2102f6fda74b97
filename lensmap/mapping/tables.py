"""The tables that come with a map: its apertures and its peaks."""

import numpy as np
from astropy.table import Column, Table
from astropy.wcs import WCS

from lenscore.physics import Array, Grid
from lensmap.catalog.redshifts import Sources
from lensmap.mapping.apertures import Measured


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


def aperture_covariance(measured: Measured, sources: Sources) -> Array | None:
    """The covariance of the apertures' masses in M☉², or without redshifts of their mean κ."""
    radii = measured.radii
    scales = sources.scales
    if measured.covariance is None or not radii.size:
        return None
    if scales:
        return (scales.length**2 * scales.surface_density) ** 2 * measured.covariance
    to_kappa = sources.to_stated_plane / (np.pi * radii**2)
    return np.outer(to_kappa, to_kappa) * measured.covariance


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
