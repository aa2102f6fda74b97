"""The last stage: put the results on the sky, and scale κ to the stated source plane."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table
from astropy.wcs import WCS
from scipy import ndimage

from lenscore.experiment.field import Field
from lenscore.physics import Array
from lenscore.physics.local import jacobian_determinant
from lenscore.version import __version__
from lensmap.catalog import sky
from lensmap.catalog.reading import Catalog, tally
from lensmap.catalog.redshifts import Sources
from lensmap.fit.pixels.likelihood import SharpMap
from lensmap.fit.solve import Solution
from lensmap.mapping import tables
from lensmap.mapping.apertures import Measured
from lensmap.mapping.contents import HaloInfo, Info, ShapeInfo
from lensmap.mapping.diagnosis import Diagnosis, residual_b_mode
from lensmap.mapping.doubts import miscentring
from lensmap.mapping.mass_map import MassMap
from lensmap.mapping.options import MapOptions
from lensmap.mapping.shear_profile import profile_table
from lensmap.mapping.strong_lensing import StrongLensing
from lensmap.query.lens import Lens

LEAST_SIGNIFICANT = 5.0  # S/N; a map of noise has so many peaks that 4 is common


@dataclass(frozen=True, eq=False)
class FromShapes:
    """What only a ``catalog`` of shapes gives: its ``checks``, and each peak's S/N in them.

    ``rings`` are the edges of the profile's rings in arcminutes, or None for the default.
    """

    catalog: Catalog
    checks: Diagnosis
    ratios: Array
    rings: Array | None


def assemble(
    tangent_point: tuple[float, float] | None,
    sources: Sources,
    options: MapOptions,
    solution: Solution,
    measured: Measured,
    haloes: HaloInfo,
    lens: Lens,
    shapes: FromShapes | None,
    strong: StrongLensing | None,
) -> MassMap:
    """Gather the results of every stage into a `MassMap`.

    The fit's κ and γ refer to the galaxies' mean efficiency. Here they are scaled to the stated
    source plane, and set to NaN outside the footprint.
    """
    field = solution.problem.field
    result = solution.map
    factor = sources.to_stated_plane
    wcs = sky.grid_wcs(field.grid, tangent_point)
    mask = np.where(field.covered, 1, np.nan)

    # A peak's κ is the highest in the 3 × 3 pixels around its position.
    local_maxima = ndimage.maximum_filter(result.kappa, 3)
    peak_kappa = factor * local_maxima.flat[field.grid.cells(measured.peaks)]
    peaks = tables.peak_table(measured, peak_kappa, field.grid, wcs)
    info = _info(sources, options, solution, measured, haloes, peaks, wcs)

    parts: dict[str, Any] = {"b_mode": None, "coverage": None}
    if shapes:
        checks = shapes.checks
        peaks.update(tables.significance_columns(shapes.ratios, checks.chance_peaks))
        info |= _shapes_info(sources, field, checks, peaks)
        halo_model = solution.fit.best.model
        fitted_lens = result if isinstance(result, SharpMap) else halo_model
        residual = residual_b_mode(sources.galaxies, field, fitted_lens)
        profiled_lens = result if strong else halo_model
        profile = profile_table(
            sources.galaxies, profiled_lens, measured.centre, sources.scales, shapes.rings
        )
        parts = {
            "b_mode": factor * checks.b_mode * mask,
            "coverage": checks.density,
            "residual_b_mode": factor * residual * mask,
            "profile": profile,
        }
    if strong:
        info |= strong.info
        parts |= {
            name: getattr(strong, name) for name in ("images", "unseen", "deflectors", "core")
        }
    mass_map = MassMap(
        kappa=factor * result.kappa * mask,
        error=None if measured.kappa_error is None else factor * measured.kappa_error * mask,
        jacobian=jacobian_determinant(factor * result.kappa, factor * result.gamma) * mask,
        wcs=wcs,
        apertures=tables.aperture_table(measured, sources),
        aperture_covariance=tables.aperture_covariance(measured, sources),
        peaks=peaks,
        info=_rounded_for_fits(info),
        sheet_rule=options.sheet_name,
        _inputs=_input_paths(shapes.catalog.path if shapes else None, options),
        _lens=lens,
        **parts,
    )
    if "m200c" not in info:
        return mass_map
    return replace(mass_map, info=mass_map.info | {"m200c_quotable": mass_map.quotes_m200c})


def _info(
    sources: Sources,
    options: MapOptions,
    solution: Solution,
    measured: Measured,
    haloes: HaloInfo,
    peaks: Table,
    wcs: WCS,
) -> dict[str, Any]:
    """The settings and findings that every map has."""
    field = solution.problem.field
    level = solution.problem.level
    main_peak = peaks[0]
    centre_x, centre_y = tables.to_world(np.array(measured.centre), field.grid, wcs)
    return {
        **sources.notes,
        **sources.info,
        **haloes,
        **_centre_info(solution, measured),
        "line_of_sight": options.with_line_of_sight,
        "boosted": options.boost is not None,
        "peak_x": float(main_peak[0]),
        "peak_y": float(main_peak[1]),
        "centre_x": float(centre_x),
        "centre_y": float(centre_y),
        "version": __version__,
        "method": options.method,
        "status": solution.map.status,
        "pixel": float(field.grid.pixel),
        "sheet": level.origin,
        "outer_kappa": sources.to_stated_plane * solution.map.kappa[level.region].mean(),
        "peak_kappa": main_peak["kappa"],
        "realisations": measured.realisations,
        "seed": int(options.seed),
    }


def _centre_info(solution: Solution, measured: Measured) -> dict[str, Any]:
    """The error of the main peak's position, and how a given centre compares with the data."""
    given = solution.fit.best.model.prior.fixed_centre
    info: dict[str, Any] = {"centre_given": given}
    if measured.peak_errors is not None:
        info["peak_error"] = 60 * float(measured.peak_errors[0])
    if given:
        info["peak_offset"] = 60 * float(abs(measured.peaks[0] - measured.centre))
    if offset := miscentring(solution):
        info["miscentring"] = float(offset)
    return info


def _shapes_info(sources: Sources, field: Field, checks: Diagnosis, peaks: Table) -> ShapeInfo:
    """The findings that need shapes."""
    main_peak = peaks[0]
    threshold = max(LEAST_SIGNIFICANT, checks.chance_peaks.max())
    return {
        "rows": tally(len(sources.galaxies), sources.left_out),
        "n_galaxies": len(sources.galaxies),
        "scatter": field.scatter,
        "smoothing": float(field.smoothing),
        "signal_to_noise": main_peak["signal_to_noise"],
        "false_alarm": main_peak["false_alarm"],
        "significant": bool(main_peak["signal_to_noise"] > threshold),
        "better_signs": checks.better_signs.flags,
    }


def _rounded_for_fits(info: dict[str, Any]) -> Info:
    """Round floats to twelve digits, which survive a FITS header, so the file reads back equal."""
    rounded: Any = dict(info)
    for name, value in info.items():
        if isinstance(value, float):
            rounded[name] = float(f"{value:.12g}")
    return rounded


def _input_paths(catalog: Path | None, options: MapOptions) -> tuple[Path, ...]:
    """The files that the map was made from, which `MassMap.write` must not overwrite."""
    inputs = (
        catalog,
        options.redshift_distribution,
        options.boost,
        options.images,
        *options.member_files,
    )
    return tuple(Path(each).expanduser() for each in inputs if isinstance(each, str | Path))
