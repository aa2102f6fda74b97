"""The main halo's profile and concentration, and the masses M200c, M500c and M200m around it."""

from functools import partial

import numpy as np

from lenscore.physics import Array
from lensmap.catalog.redshifts.efficiencies import Scales
from lensmap.fit.evidence.contamination import Members
from lensmap.fit.haloes.model import MassModel
from lensmap.fit.haloes.model_fit import ModelFit
from lensmap.fit.haloes.nfw import concentration, mass_in_spheres
from lensmap.mapping.measure.line_of_sight import LineOfSight
from lensmap.mapping.result.contents import HaloInfo

SIGHT_LINES = 100  # draws of unrelated structure; this many give its error to 7%
#: A cluster counts as a merger if a second halo within r200c has over this share of the main halo's
#: mass. A laxer limit would also flag ordinary subhaloes.
COMPANION = 0.25
#: It also counts as a merger if the main halo's axis ratio is below this. A laxer limit would also
#: flag ordinary elongated haloes.
FLATTEST = 0.5

_SPHERE_STEPS = 8  # in finding a sphere's radius; each leaves about a third of the error
_SMALL_STEP = 1e-3  # the share of a step in the parameters that is taken for a finite difference


def halo_info(
    fit: ModelFit,
    scales: Scales | None,
    structure: LineOfSight | None,
    members: Members | None,
    rng: np.random.Generator,
) -> HaloInfo:
    """Describe the fitted haloes and, given ``scales``, the cluster's masses with NFW haloes.

    The errors include any unrelated ``structure`` along the line of sight, and any ``members``.
    """
    best = fit.best.model
    is_nfw = [candidate.model.profile == "NFW" for candidate in fit.candidates]
    _, axis_ratio_error = fit.measure(_axis_ratio)
    info: HaloInfo = {
        "haloes": len(best.seeds) if fit.detected and fit.is_constrained else 0,
        "halo_profile": best.profile,
        "nfw_probability": float(fit.probabilities[is_nfw].sum()),
        "axis_ratio": _axis_ratio(best),
        "axis_ratio_error": float(axis_ratio_error),
        "axis_ratio_prior": float(fit.best.prior_weights("stretch1", "stretch2").mean()),
    }
    if not scales:
        return info

    nfw_candidates, _ = fit.likely("NFW")
    best_nfw = nfw_candidates[0]
    values, errors = fit.measure(partial(nfw_masses, scales), "NFW")
    for cause in filter(None, [structure, members]):
        # The rms first-order change of the masses and of the axis ratio.
        models = [best_nfw.model]
        for _ in range(SIGHT_LINES):
            response = fit.response_to(best_nfw, cause.drawn(rng))
            models.append(best_nfw.moved(_SMALL_STEP * response).model)
        found = np.array([[*nfw_masses(scales, model), _axis_ratio(model)] for model in models])
        shifts = np.sqrt(np.mean((found[1:] - found[0]) ** 2, axis=0)) / _SMALL_STEP
        errors = np.hypot(errors, shifts[:-1])
        info["axis_ratio_error"] = np.hypot(info["axis_ratio_error"], shifts[-1])
        if cause is structure:
            info["m200c_error_los"] = shifts[0]
    info["m200c"], info["m500c"], info["m200m"], info["concentration"] = values
    info["m200c_error"], info["m500c_error"], info["m200m_error"] = errors[:3]
    info["m200c_of"] = "all haloes in the sphere"
    info["concentration_error"] = errors[3]
    info["concentration_prior"] = float(best_nfw.prior_weights("height")[0])
    info["merger"] = _is_merger(scales, best_nfw.model)

    sheet, _ = fit.measure(lambda model: model.sheet, "NFW")
    if sheet:
        # The sheet's mass within a radius of one arcminute.
        info["sheet_mass"] = float(sheet) * np.pi * scales.mass
    return info


def nfw_masses(scales: Scales, model: MassModel) -> Array:
    """M200c, M500c and M200m in solar masses, and then the main NFW halo's own c200c.

    As in simulations, each is all the mass in a sphere around the main halo. Other haloes are taken
    to lie at its distance. So the masses hardly depend on whether a neighbour was resolved.
    """
    # Densities are in units of the universe's critical density, and lengths in arcminutes.
    contrasts = np.array([200, 500, 200 * scales.matter_share])
    density, radius = _nfw_of(scales, model, 0)
    # `concentration` assumes a contrast of 200, and depends only on ρs over the contrast.
    concentrations = concentration(density * 200 / contrasts)
    radii = concentrations * radius
    haloes = [_nfw_of(scales, model, index) for index in range(len(model.seeds))]
    offsets = abs(model.centres - model.centres[0])
    for _ in range(_SPHERE_STEPS if len(haloes) > 1 else 0):
        inside = sum(
            mass_in_spheres(*halo, offset, radii)
            for halo, offset in zip(haloes, offsets, strict=True)
        )
        radii = np.cbrt(inside / (4 * np.pi / 3 * contrasts))
    volumes = 4 * np.pi / 3 * (radii * scales.length) ** 3
    return np.append(contrasts * scales.cosmic_density * volumes, concentrations[0])


def _nfw_of(scales: Scales, model: MassModel, index: int) -> tuple[float, float]:
    """One halo's ρs over the universe's critical density, and its scale radius in arcminutes.

    The mass-sheet transformation, Eq. (4.10), scales the density by 1 − ``model.sheet``.
    """
    sizes = model.sizes(index)
    return (1 - model.sheet) * sizes["height"] / scales.halo_unit, sizes["radius"]


def _axis_ratio(model: MassModel) -> float:
    """The main halo's short axis over its long axis."""
    return float(np.exp(-abs(model.haloes[0].stretch)))


def _is_merger(scales: Scales, model: MassModel) -> bool:
    """Whether the main halo has a heavy `COMPANION` within r200c, or is flatter than `FLATTEST`."""
    densities, radii = np.array([_nfw_of(scales, model, i) for i in range(len(model.seeds))]).T
    main, *others = concentration(densities) * radii  # each halo's own r200c
    for r200c, centre in zip(others, model.centres[1:], strict=True):
        if abs(centre - model.centres[0]) < main and r200c**3 > COMPANION * main**3:
            return True
    return _axis_ratio(model) < FLATTEST
