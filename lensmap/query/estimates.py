"""A lens's local quantities, each from the best lens and with the spread of the draws."""

import numpy as np
from astropy.table import Table

from lenscore.physics import Array
from lenscore.physics.local import jacobian_determinant
from lensmap.fit.draws import LensDraws
from lensmap.fit.haloes.halo_sum import Fields
from lensmap.fit.strong.batches import in_batches
from lensmap.fit.strong.images import ARCSEC

PERCENTILES = 16, 84
_LEAST_DETERMINANT = 1e-12  # keeps the magnification finite exactly on a critical curve


def magnification(fields: Fields) -> Array:
    """μ = 1/det A, which is negative for a mirrored image."""
    determinant = jacobian_determinant(fields.kappa, fields.gamma)
    return 1 / np.where(determinant == 0, _LEAST_DETERMINANT, determinant)


def magnification_columns(signed: Array) -> dict[str, Array]:
    """\\|μ\\|, its interval and the parity, from μ as ``[lens, source]``, the best lens first."""
    low, high = np.percentile(abs(signed[1:]), PERCENTILES, axis=0)
    return {
        "magnification": abs(signed[0]),
        "magnification_low": low,
        "magnification_high": high,
        "parity": np.sign(signed[0]).astype(int),
    }


def local_table(draws: LensDraws, positions: Array, strengths: Array) -> Table:
    """κ, γ, α in arcseconds and μ with their errors, for planes of these ``strengths``."""
    lenses = draws.with_best_first

    def summarise(batch: Array) -> dict[str, Array]:
        fields = lenses.seen(positions[batch], strengths[batch])
        quantities = {
            "kappa": fields.kappa,
            "gamma1": fields.gamma.real,
            "gamma2": fields.gamma.imag,
            "alpha1": fields.alpha.real / ARCSEC,
            "alpha2": fields.alpha.imag / ARCSEC,
        }
        columns = {}
        for name, values in quantities.items():
            columns[name] = values[0] + 0.0  # a copy frees the draws, and turns −0 into 0
            columns[f"{name}_error"] = values[1:].std(axis=0)
        return columns | magnification_columns(magnification(fields))

    parts = in_batches(summarise, positions.size)
    table = Table({name: np.hstack([part[name] for part in parts]) for name in parts[0]})
    for name in "alpha1", "alpha1_error", "alpha2", "alpha2_error":
        table[name].unit = "arcsec"
    return table
