"""The last stage: what was found goes onto the sky, and to the source plane that was asked for."""

from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from lenscore.beyond.halo_fit import HaloFit
from lenscore.beyond.haloes import concentration
from lenscore.beyond.likelihood import FittedMap
from lenscore.catalog import sky
from lenscore.catalog.reading import Catalog, tally
from lenscore.catalog.redshifts import Scales, Sources
from lenscore.mapping import tables
from lenscore.mapping.apertures import Measured
from lenscore.mapping.contents import HaloInfo, Info
from lenscore.mapping.diagnosis import Diagnosis, residual_b_mode
from lenscore.mapping.mass_map import MassMap
from lenscore.mapping.options import MapOptions
from lenscore.mapping.uncertainty import Inversion
from lenscore.physics.local import jacobian_determinant

LEAST_SIGNIFICANT = 5.0  # S/N; a map of noise has so many peaks that 4 is common


def assemble(
    catalog: Catalog,
    sources: Sources,
    options: MapOptions,
    sheet: str,
    checks: Diagnosis,
    inversion: Inversion,
    measured: Measured,
) -> MassMap:
    """Gather the results of every stage into a `MassMap`."""
    galaxies, settings, result = inversion.galaxies, inversion.settings, inversion.result
    assert settings.anchor and settings.haloes and inversion.haloes
    grid, covered, factor = settings.grid, settings.covered, sources.to_stated_plane
    wcs, mask = sky.grid_wcs(grid, catalog.tangent_point), np.where(covered, 1, np.nan)
    heights = factor * ndimage.maximum_filter(result.kappa, 3).flat[grid.cells(measured.peaks)]
    peaks = tables.peak_table(measured, heights, checks.chance_peaks, settings, wcs)
    centre_x, centre_y = tables.to_world(np.array(measured.centre), settings, wcs)
    ratio, fit = measured.ratios[0], result if isinstance(result, FittedMap) else settings.haloes
    info: Info = {
        **sources.notes,
        **sources.info,
        **_halo_info(inversion.haloes, sources.scales),
        "peak_x": float(peaks[0][0]),
        "peak_y": float(peaks[0][1]),
        "centre_x": float(centre_x),
        "centre_y": float(centre_y),
        "version": version("lenscore"),
        "method": options.method,
        "status": result.status,
        "rows": tally(len(sources.galaxies), sources.left_out),
        "n_galaxies": len(sources.galaxies),
        "scatter": settings.scatter,
        "pixel": float(grid.pixel),
        "smoothing": float(settings.smoothing),
        "sheet": sheet,
        "outer_kappa": factor * result.kappa[settings.anchor.region].mean(),
        "peak_kappa": heights[0],
        "signal_to_noise": ratio,
        "false_alarm": peaks["false_alarm"][0],
        "significant": bool(ratio > max(LEAST_SIGNIFICANT, checks.chance_peaks.max())),
        "better_signs": checks.better_signs,
        "realisations": measured.realisations,
        "seed": int(options.seed),
    }
    # Twelve digits survive a FITS header, so the file reads back equal.
    kept: Any = {k: float(f"{v:.12g}") if isinstance(v, float) else v for k, v in info.items()}
    inputs = catalog.path, options.redshift_distribution
    return MassMap(
        kappa=factor * result.kappa * mask,
        b_mode=factor * checks.b_mode * mask,
        coverage=checks.density,
        error=None if measured.kappa_error is None else factor * measured.kappa_error * mask,
        jacobian=jacobian_determinant(factor * result.kappa, factor * result.gamma) * mask,
        wcs=wcs,
        apertures=tables.aperture_table(measured, sources),
        residual_b_mode=factor * residual_b_mode(galaxies, settings, fit) * mask,
        profile=tables.profile_table(galaxies, settings, measured.centre),
        peaks=peaks,
        info=kept,
        _inputs=tuple(Path(p).expanduser() for p in inputs if isinstance(p, str | Path)),
    )


def _halo_info(fit: HaloFit, scales: Scales | None) -> HaloInfo:
    """The best haloes, and M200c and c of the main one if it is NFW, by Laplace's approximation."""
    best, nfw = fit.best, fit.solutions["NFW"]
    info: HaloInfo = {
        "haloes": len(best.model.seeds) * fit.detected,
        "halo_profile": best.model.profile,
        "nfw_probability": fit.probabilities["NFW"],
        "axis_ratio": float(np.exp(-abs(best.lens.members[0].stretch))),
    }
    if scales:
        own = nfw.model.parts[0]
        spread = np.linalg.cholesky(np.linalg.inv(nfw.curvature)[own, own])
        trials = nfw.values[own] + np.vstack([np.zeros(len(spread)), spread.T / 1000])
        density, radius = nfw.model.sizes(0, trials).T
        c = concentration(density / scales.halo_unit)
        mass = 800 * np.pi / 3 * scales.cosmic_density * (c * radius * scales.length) ** 3
        info["m200c"], info["concentration"] = mass[0], c[0]
        info["m200c_error"] = 1000 * float(np.linalg.norm(mass[1:] - mass[0]))
        info["concentration_error"] = 1000 * float(np.linalg.norm(c[1:] - c[0]))
    return info
