"""The last stage: put the results on the sky, and scale κ to the stated source plane."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from astropy.table import Column, Table
from scipy import ndimage

from lenscore.physics.local import jacobian_determinant
from lenscore.version import __version__
from lensmap.catalog import sky
from lensmap.catalog.reading import tally
from lensmap.fit.draws import LensDraws
from lensmap.fit.evidence.contamination import Members
from lensmap.fit.solution import Solution
from lensmap.mapping.checks.linear_map import Diagnosis, residual_b_mode
from lensmap.mapping.inputs.collect import Inputs
from lensmap.mapping.measure.apertures import Apertures, aperture_table, scaled_covariance
from lensmap.mapping.measure.errors import Errors
from lensmap.mapping.measure.multiple_images import StrongLensing
from lensmap.mapping.measure.peaks import Peaks
from lensmap.mapping.measure.shear_profile import profile_table
from lensmap.mapping.result.contents import HaloInfo
from lensmap.mapping.result.mass_map import MassMap
from lensmap.query.frame import Frame
from lensmap.query.lens import Lens
from lensmap.query.planes import SourcePlanes

LEAST_SIGNIFICANT = 5.0  # S/N; a map of noise has so many peaks that 4 is common


@dataclass(frozen=True, eq=False)
class Measured:
    """What was measured on a solution. None stands for what was not asked for, or has no data."""

    peaks: Peaks
    apertures: Apertures
    errors: Errors | None
    haloes: HaloInfo
    draws: LensDraws
    checks: Diagnosis | None
    strong: StrongLensing | None
    members: Members | None


def assemble(inputs: Inputs, solution: Solution, measured: Measured) -> MassMap:
    """Gather the results of every stage into a `MassMap`.

    The fit's κ and γ refer to the galaxies' mean efficiency. Here they are scaled to the stated
    source plane, and set to NaN outside the footprint.
    """
    sources = inputs.sources
    field = inputs.field
    errors = measured.errors
    apertures = measured.apertures
    factor = sources.to_stated_plane
    mask = np.where(field.covered, 1, np.nan)
    peaks = _peak_table(inputs, solution, measured)

    parts: dict[str, Any] = dict.fromkeys(["b_mode", "coverage", "error"])
    if errors:
        parts["error"] = factor * errors.kappa * mask
    if errors and apertures.radii.size:
        covariance = scaled_covariance(errors.covariance, apertures.radii, sources)
        parts["aperture_covariance"] = covariance
    if measured.checks:
        galaxies = solution.problem.galaxies
        parts["b_mode"] = factor * measured.checks.b_mode * mask
        parts["coverage"] = measured.checks.density
        parts["residual_b_mode"] = factor * residual_b_mode(galaxies, field, solution.lens) * mask
        parts["profile"] = profile_table(
            galaxies, solution.model, apertures.centre, sources.scales, inputs.rings
        )
    if measured.strong:
        for name in "images", "unseen", "deflectors", "core":
            parts[name] = getattr(measured.strong, name)

    kappa = factor * solution.map.kappa
    result = MassMap(
        kappa=kappa * mask,
        jacobian=jacobian_determinant(kappa, factor * solution.map.gamma) * mask,
        wcs=sky.grid_wcs(field.grid, inputs.coordinates.tangent_point),
        apertures=aperture_table(solution, apertures, errors.masses if errors else {}, sources),
        peaks=peaks,
        info=_info(inputs, solution, measured, peaks),
        sheet_rule=inputs.options.sheet_name,
        resolved_by=solution.resolved_by,
        errors_by=solution.errors_by,
        _inputs=inputs.paths,
        _lens=_lens(inputs, solution, measured.draws),
        **parts,
    )
    if "m200c" in result.info:
        result = replace(result, info=result.info | {"m200c_quotable": result.quotes_m200c})
    return _without_masses(result) if result.is_poor_fit else result


def _without_masses(result: MassMap) -> MassMap:
    """A poor fit with its diagnostics, but with no masses, no magnifications and no lens."""
    withheld = r"m[25]00[cm](?!_quotable)|concentration|sheet_mass|einstein_radius"
    info: Any = {name: value for name, value in result.info.items() if not re.match(withheld, name)}
    tables: dict[str, Any] = {"images": Table(result.images), "unseen": Table(result.unseen)}
    for table in tables.values():
        for name in filter(re.compile("magnification|flux_ratio|delay").match, table.colnames):
            table[name][:] = np.nan
    apertures = result.apertures[:0]
    return replace(
        result, info=info, apertures=apertures, aperture_covariance=None, _lens=None, **tables
    )


def _peak_table(inputs: Inputs, solution: Solution, measured: Measured) -> Table:
    """Each peak's position and κ, and with shapes its S/N and its false-alarm probability."""
    positions, ratios = measured.peaks
    table = Table(sky.world_columns(positions, inputs.coordinates.tangent_point))
    if measured.errors:
        table["position_error"] = Column(measured.errors.peaks, unit="arcmin")
    # A peak's κ is the highest in the 3 × 3 pixels around its position.
    highest = ndimage.maximum_filter(solution.map.kappa, 3).flat[inputs.field.grid.cells(positions)]
    table["kappa"] = inputs.sources.to_stated_plane * highest
    if measured.checks:
        chance_peaks = measured.checks.chance_peaks
        noise_maps_as_high = np.sum(chance_peaks[:, None] >= ratios, axis=0)
        table["signal_to_noise"] = ratios
        # The true map counts as one more trial, so the probability is never 0.
        table["false_alarm"] = (1 + noise_maps_as_high) / (1 + chance_peaks.size)
    return table


def _info(inputs: Inputs, solution: Solution, measured: Measured, peaks: Table) -> Any:
    """The settings and findings for the header, as `Info` declares them."""
    options = inputs.options
    sources = inputs.sources
    field = inputs.field
    level = solution.problem.level
    main_peak = peaks[0]
    centre = np.array([measured.apertures.centre])
    (centre_x,), (centre_y,) = sky.world_columns(centre, inputs.coordinates.tangent_point).values()
    info: dict[str, Any] = {
        **sources.notes,
        **sources.info,
        **measured.haloes,
        **(measured.strong.info if measured.strong else {}),
        "centre_given": inputs.centre is not None,
        "line_of_sight": options.with_line_of_sight,
        "boosted": bool(inputs.boost or measured.members),
        "peak_x": main_peak[0],
        "peak_y": main_peak[1],
        "centre_x": centre_x,
        "centre_y": centre_y,
        "version": __version__,
        "method": options.method,
        "status": solution.map.status,
        "pixel": float(field.grid.pixel),
        "sheet": level.origin,
        "outer_kappa": sources.to_stated_plane * solution.map.kappa[level.region].mean(),
        "peak_kappa": main_peak["kappa"],
        "realisations": measured.errors.realisations if measured.errors else 0,
        "seed": int(options.seed),
    }
    if measured.errors:
        info["peak_error"] = 60 * measured.errors.peaks[0]
    if inputs.centre is not None:
        info["peak_offset"] = 60 * abs(measured.peaks.positions[0] - inputs.centre)
    if measured.members:
        positions = sources.galaxies.position
        distances = abs(positions - measured.apertures.centre)
        inner = positions[distances <= max(1, np.sort(distances)[10])]
        info["member_share"], info["member_share_error"] = measured.members.share(inner)
    if solution.miscentring:
        info["miscentring"] = solution.miscentring
    if checks := measured.checks:
        threshold = max(LEAST_SIGNIFICANT, checks.chance_peaks.max())
        info |= {
            "rows": tally(len(sources.galaxies), sources.left_out),
            "n_galaxies": len(sources.galaxies),
            "scatter": field.scatter,
            "smoothing": float(field.smoothing),
            "signal_to_noise": main_peak["signal_to_noise"],
            "false_alarm": main_peak["false_alarm"],
            "significant": bool(main_peak["signal_to_noise"] > threshold),
            "better_signs": checks.better_signs.flags,
        }
    # Twelve digits survive a FITS header, so the file reads back equal.
    numbers = {name: value for name, value in info.items() if isinstance(value, float)}
    return info | {name: float(f"{value:.12g}") for name, value in numbers.items()}


def _lens(inputs: Inputs, solution: Solution, draws: LensDraws) -> Lens:
    """The `Lens` of some ``draws``, which the data constrain wherever the map has values."""
    sources = inputs.sources
    planes = None
    if sources.scales:
        redshifts = sources.info["z_lens"], sources.info["z_source"]
        efficiency = sources.scales.efficiency
        planes = SourcePlanes.tabulated(*redshifts, efficiency, inputs.options.cosmology)
    coordinates = inputs.coordinates
    unit = float(coordinates.unit or 1)
    frame = Frame(coordinates.tangent_point, unit, inputs.field.grid, solution.field.covered)
    return Lens(draws, frame, planes, has_images=inputs.lists is not None)
