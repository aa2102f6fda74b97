"""The last stage: what was found goes onto the sky, and to the source plane that was asked for."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from lenscore.physics.local import jacobian_determinant
from lenscore.version import __version__
from lensmap.catalog import sky
from lensmap.catalog.reading import Catalog, tally
from lensmap.catalog.redshifts import Sources
from lensmap.fit.pixels.likelihood import SharpMap
from lensmap.fit.solve import Solution
from lensmap.mapping import tables
from lensmap.mapping.apertures import Measured
from lensmap.mapping.contents import HaloInfo, ImageInfo, Info
from lensmap.mapping.diagnosis import Diagnosis, residual_b_mode
from lensmap.mapping.mass_map import MassMap
from lensmap.mapping.options import MapOptions
from lensmap.mapping.strong_lensing import StrongLensing

LEAST_SIGNIFICANT = 5.0  # S/N; a map of noise has so many peaks that 4 is common


def assemble(
    catalog: Catalog,
    sources: Sources,
    options: MapOptions,
    checks: Diagnosis,
    solution: Solution,
    measured: Measured,
    haloes: HaloInfo,
    strong: StrongLensing | None,
) -> MassMap:
    """Gather the results of every stage into a `MassMap`."""
    galaxies, field, level = sources.galaxies, solution.problem.field, solution.problem.level
    result, model = solution.map, solution.fit.best.model
    grid, covered, factor = field.grid, field.covered, sources.to_stated_plane
    wcs, mask = sky.grid_wcs(grid, catalog.tangent_point), np.where(covered, 1, np.nan)
    heights = factor * ndimage.maximum_filter(result.kappa, 3).flat[grid.cells(measured.peaks)]
    peaks = tables.peak_table(measured, heights, checks.chance_peaks, grid, wcs)
    centre_x, centre_y = tables.to_world(np.array(measured.centre), grid, wcs)
    ratio, fit = measured.ratios[0], result if isinstance(result, SharpMap) else model
    info: Info = {
        **sources.notes,
        **sources.info,
        **haloes,
        **(strong.info if strong else ImageInfo()),
        "line_of_sight": options.with_line_of_sight,
        "boosted": options.boost is not None,
        "peak_x": float(peaks[0][0]),
        "peak_y": float(peaks[0][1]),
        "centre_x": float(centre_x),
        "centre_y": float(centre_y),
        "version": __version__,
        "method": options.method,
        "status": result.status,
        "rows": tally(len(sources.galaxies), sources.left_out),
        "n_galaxies": len(sources.galaxies),
        "scatter": field.scatter,
        "pixel": float(grid.pixel),
        "smoothing": float(field.smoothing),
        "sheet": level.origin,
        "outer_kappa": factor * result.kappa[level.region].mean(),
        "peak_kappa": heights[0],
        "signal_to_noise": ratio,
        "false_alarm": peaks["false_alarm"][0],
        "significant": bool(ratio > max(LEAST_SIGNIFICANT, checks.chance_peaks.max())),
        "better_signs": checks.better_signs.flags,
        "realisations": measured.realisations,
        "seed": int(options.seed),
    }
    # Twelve digits survive a FITS header, so the file reads back equal.
    kept: Any = {k: float(f"{v:.12g}") if isinstance(v, float) else v for k, v in info.items()}
    inputs = (
        catalog.path,
        options.redshift_distribution,
        options.boost,
        options.images,
        options.members,
    )
    return MassMap(
        kappa=factor * result.kappa * mask,
        b_mode=factor * checks.b_mode * mask,
        coverage=checks.density,
        error=None if measured.kappa_error is None else factor * measured.kappa_error * mask,
        jacobian=jacobian_determinant(factor * result.kappa, factor * result.gamma) * mask,
        wcs=wcs,
        apertures=tables.aperture_table(measured, sources),
        residual_b_mode=factor * residual_b_mode(galaxies, field, fit) * mask,
        profile=tables.profile_table(galaxies, model, measured.centre),
        peaks=peaks,
        info=kept,
        sheet_rule=options.sheet_name,
        images=strong.images if strong else None,
        unseen=strong.unseen if strong else None,
        core=strong.core if strong else None,
        _inputs=tuple(Path(p).expanduser() for p in inputs if isinstance(p, str | Path)),
    )
