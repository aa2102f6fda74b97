"""What the fitted haloes say: the main one's profile, and its mass by three definitions."""

from functools import partial

import numpy as np

from lenscore.physics import Array
from lensmap.catalog.redshifts import Scales
from lensmap.fit.haloes.model import MassModel
from lensmap.fit.haloes.model_fit import ModelFit
from lensmap.fit.haloes.nfw import concentration
from lensmap.mapping.contents import HaloInfo
from lensmap.mapping.line_of_sight import LineOfSight

SIGHT_LINES = 100  # for the error from unrelated structure, which they give to 7%
#: A merger has a second halo within r200c with this share of the main one's mass, or one halo that
#: is flatter than this. Laxer limits would also flag ordinary subhaloes and elongated haloes.
COMPANION, FLATTEST = 0.25, 0.5


def halo_info(
    fit: ModelFit, scales: Scales | None, structure: LineOfSight | None, rng: np.random.Generator
) -> HaloInfo:
    """The best haloes, and with ``scales`` the masses of the main one, taken to be NFW."""
    best, is_nfw = fit.best.model, [each.model.profile == "NFW" for each in fit.candidates]
    info: HaloInfo = {
        "haloes": len(best.seeds) * fit.detected,
        "halo_profile": best.profile,
        "nfw_probability": float(fit.probabilities[is_nfw].sum()),
        "axis_ratio": _axis_ratio(best),
    }
    if not scales:
        return info
    masses, nfw = partial(nfw_masses, scales), fit.likely("NFW")[0][0]
    values, errors = fit.measure(masses, "NFW")
    if structure:
        lenses = (structure.drawn(rng) for _ in range(SIGHT_LINES))
        steps = (1e-3 * fit.response_to(nfw, other) for other in lenses)
        shifts = 1e3 * (np.array([masses(nfw.moved(s).model) for s in steps]) - masses(nfw.model))
        more = np.sqrt(np.mean(shifts**2, axis=0))
        errors, info["m200c_error_los"] = np.hypot(errors, more), more[0]
    info["m200c"], info["m500c"], info["m200m"], info["concentration"] = values
    info["m200c_error"], info["m500c_error"], info["m200m_error"] = errors[:3]
    info["concentration_error"], info["merger"] = errors[3], _is_merger(scales, nfw.model)
    if sheet := float(fit.measure(lambda model: model.sheet, "NFW")[0]):
        info["sheet_mass"] = sheet * np.pi * scales.length**2 * scales.surface_density
    return info


def nfw_masses(scales: Scales, model: MassModel, index: int = 0) -> Array:
    """M200c, M500c, M200m and c200c of one halo.

    A sheet of λ leaves it 1 − λ of its density, Eq. (4.10).
    """
    sizes, contrasts = model.sizes(index), np.array([200, 500, 200 * scales.matter_share])
    density = (1 - model.sheet) * sizes["height"] / scales.halo_unit
    c = concentration(density * 200 / contrasts)  # each sphere's radius, in scale radii
    volumes = 4 * np.pi / 3 * (c * sizes["radius"] * scales.length) ** 3
    return np.append(contrasts * scales.cosmic_density * volumes, c[0])


def _axis_ratio(model: MassModel) -> float:
    return float(np.exp(-abs(model.haloes[0].stretch)))


def _is_merger(scales: Scales, model: MassModel) -> bool:
    (mass, *_, c), main = nfw_masses(scales, model), model.haloes[0]
    radius = c * model.sizes(0)["radius"]
    near = [
        n for n, halo in enumerate(model.haloes) if n and abs(halo.centre - main.centre) < radius
    ]
    heavy = any(nfw_masses(scales, model, n)[0] > COMPANION * mass for n in near)
    return heavy or _axis_ratio(model) < FLATTEST
