"""The last stage: what was found goes onto the sky, and to the source plane that was asked for."""

from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from lenscore.beyond.settings import Settings
from lenscore.catalog import sky
from lenscore.catalog.reading import Catalog, tally
from lenscore.catalog.redshifts import Sources
from lenscore.mapping.apertures import Masses, aperture_table
from lenscore.mapping.contents import Info
from lenscore.mapping.diagnosis import Diagnosis
from lenscore.mapping.mass_map import MassMap
from lenscore.mapping.options import MapOptions
from lenscore.physics.local import jacobian_determinant
from lenscore.physics.reconstruction import Reconstruction

LEAST_SIGNIFICANT = 5.0  # S/N; a map of noise has so many peaks that 4 is common


def assemble(
    catalog: Catalog,
    sources: Sources,
    options: MapOptions,
    settings: Settings,
    sheet: str,
    checks: Diagnosis,
    result: Reconstruction,
    masses: Masses,
) -> MassMap:
    """Gather the results of every stage into a `MassMap`."""
    assert settings.anchor
    grid, covered, factor = settings.grid, settings.covered, sources.to_stated_plane
    wcs, mask = sky.grid_wcs(grid, catalog.tangent_point), np.where(covered, 1, np.nan)
    peak_x, peak_y = wcs.wcs_pix2world(*grid.indices(np.array(masses.peak))[::-1], 0)
    near = np.abs(grid.points - masses.peak) <= settings.smoothing
    ratio = checks.signal_to_noise[near & covered].max()
    info: Info = {
        **catalog.notes,
        **sources.info,
        "peak_x": float(peak_x),
        "peak_y": float(peak_y),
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
        "peak_kappa": factor * result.kappa[covered].max(),
        "signal_to_noise": ratio,
        "false_alarm": (1 + np.sum(checks.chance_peaks >= ratio)) / (1 + checks.chance_peaks.size),
        "significant": bool(ratio > max(LEAST_SIGNIFICANT, checks.chance_peaks.max())),
        "better_signs": checks.better_signs,
        "realisations": masses.realisations,
        "seed": int(options.seed),
    }
    # Twelve digits survive a FITS header, so the file reads back equal.
    kept: Any = {k: float(f"{v:.12g}") if isinstance(v, float) else v for k, v in info.items()}
    inputs = catalog.path, options.redshift_distribution
    return MassMap(
        kappa=factor * result.kappa * mask,
        b_mode=factor * checks.b_mode * mask,
        coverage=checks.density,
        error=None if masses.error is None else factor * masses.error * mask,
        jacobian=jacobian_determinant(factor * result.kappa, factor * result.gamma) * mask,
        wcs=wcs,
        apertures=aperture_table(
            masses.radii, {suffix: factor * m for suffix, m in masses.values.items()}, kept
        ),
        info=kept,
        _inputs=tuple(Path(p).expanduser() for p in inputs if isinstance(p, str | Path)),
    )
