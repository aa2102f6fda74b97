"""The table of the shear in rings: the mean shapes and, given redshifts, ΔΣ."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from astropy.table import Column, Table

from lenscore.physics import AnyLens, Array, Galaxies
from lenscore.physics.local import abs2
from lensmap.catalog.redshifts.efficiencies import Scales
from lensmap.fit.evidence.shape_models import expected

RINGS = 12  # more resolve the profile better, and make each point noisier
FEWEST_IN_A_RING = 10  # with fewer, a ring's own scatter is too uncertain

_SURFACE_DENSITY = "solMass / Mpc2"


@dataclass(frozen=True, eq=False)
class _Rings:
    """Rings between the ``inner`` and ``outer`` radii, with the ``rows`` of each one's galaxies."""

    inner: Array
    outer: Array
    rows: list[Array]

    def ratio(self, numerator: Array, denominator: Array) -> Array:
        """The sum of one array over that of another in each ring; NaN where the latter is 0."""
        above = np.array([numerator[rows].sum() for rows in self.rows])
        below = np.array([denominator[rows].sum() for rows in self.rows])
        return above / np.where(below > 0, below, np.nan)

    def mean(self, values: Array, weight: Array) -> Array:
        """The weighted mean of the galaxies' ``values`` in each ring."""
        return self.ratio(weight * values, weight)

    def error(self, factor: Array, variance: Array, denominator: Array) -> Array:
        """The error of the `ratio` of ``factor`` times a shape to ``denominator``."""
        totals = np.array([denominator[rows].sum() for rows in self.rows])
        return np.sqrt(self.ratio(factor**2 * variance, denominator) / totals)


def profile_table(
    galaxies: Galaxies,
    lens: AnyLens,
    centre: complex,
    scales: Scales | None = None,
    edges: Array | None = None,
) -> Table:
    """The weighted mean tangential and cross ε in rings on ``centre``, and what a lens predicts.

    The error, which holds for either component, is the shape noise: it comes from the scatter about
    that prediction. With ``scales`` the table also has proper radii and ΔΣ.

    ``edges`` are in arcminutes, and a ring includes its inner edge. Every such ring gets a row, so
    that the tables of several clusters line up; an empty ring's values are NaN. Without ``edges``,
    rings with fewer than `FEWEST_IN_A_RING` galaxies are left out.
    """
    offset = galaxies.position - centre
    radius = np.abs(offset)
    # This rotation makes the real part of a shape tangential, and its imaginary part the cross one.
    rotation = -np.exp(-2j * np.angle(offset))
    observed = galaxies.epsilon * rotation
    predicted = expected(galaxies, *lens(galaxies.position)) * rotation

    rings = _default_rings(radius) if edges is None else _rings_between(edges, radius)
    weight = galaxies.weight
    variance = _shape_variance(observed - predicted, weight, rings)
    table = Table()
    table["radius"] = Column(rings.mean(radius, weight), unit="arcmin")
    table["n_galaxies"] = np.array([rows.size for rows in rings.rows], int)
    table["tangential"] = rings.mean(observed.real, weight)
    table["cross"] = rings.mean(observed.imag, weight)
    table["error"] = rings.error(weight, variance, weight)
    table["model"] = rings.mean(predicted.real, weight)
    table["radius_min"] = Column(rings.inner, unit="arcmin")
    table["radius_max"] = Column(rings.outer, unit="arcmin")
    table["model_cross"] = rings.mean(predicted.imag, weight)
    if scales:
        for name in "radius", "radius_min", "radius_max":
            table[f"proper_{name}"] = Column(np.array(table[name]) * scales.length, unit="Mpc")
        table.update(_density_columns(galaxies, observed, variance, rings, scales))
    return table


def _density_columns(
    galaxies: Galaxies, observed: Array, variance: Array, rings: _Rings, scales: Scales
) -> dict[str, Column]:
    """ΔΣ, the mean of ε Σcrit with the weights w/Σcrit², and the same mean of Σcrit.

    A galaxy's Σcrit is 1/⟨1/Σcrit⟩ over its possible redshifts. The mean ε is the reduced shear, so
    this ΔΣ exceeds the true one by about 1/(1 − κ). Cluster members are not corrected for; if the
    galaxies have purities, the column ``boost`` is the factor that would do so.
    """
    inverse_critical = galaxies.efficiency.mean(axis=0) / scales.surface_density
    # Σcrit is never formed, since it is infinite for a galaxy in front of the lens.
    factor = galaxies.weight * inverse_critical
    weight = factor * inverse_critical
    densities = {
        "delta_sigma": rings.ratio(factor * observed.real, weight),
        "delta_sigma_cross": rings.ratio(factor * observed.imag, weight),
        "delta_sigma_error": rings.error(factor, variance, weight),
        "sigma_crit": rings.ratio(factor, weight),
    }
    columns = {name: Column(values, unit=_SURFACE_DENSITY) for name, values in densities.items()}
    if galaxies.purity.size > 1:
        columns["boost"] = Column(rings.ratio(weight, weight * galaxies.purity))
    return columns


def _shape_variance(residual: Array, weight: Array, rings: _Rings) -> Array:
    """An estimate of the variance of one component of each galaxy's ε, from its own ``residual``.

    In a ring with too few galaxies for that, it is the catalogue's variance at the galaxy's weight.
    """
    variance = abs2(residual) / 2
    at_unit_weight = np.mean(weight * variance)
    for rows in rings.rows:
        if rows.size < FEWEST_IN_A_RING:
            variance[rows] = at_unit_weight / weight[rows]
    return variance


def _rings_between(edges: Array, radius: Array) -> _Rings:
    rows = [
        np.flatnonzero((radius >= inner) & (radius < outer)) for inner, outer in pairwise(edges)
    ]
    return _Rings(edges[:-1], edges[1:], rows)


def _default_rings(radius: Array) -> _Rings:
    """A disc that holds twice `FEWEST_IN_A_RING` galaxies, and rings spaced evenly in ln r.

    They reach the farthest galaxy. Those with too few galaxies are left out.
    """
    in_disc = 2 * FEWEST_IN_A_RING
    disc_radius = max(np.partition(radius, in_disc)[in_disc], 1e-6)
    edges = np.append(0, np.geomspace(disc_radius, radius.max(), RINGS))
    edges[-1] = np.nextafter(edges[-1], np.inf)  # a ring does not include its outer edge
    rings = _rings_between(edges, radius)
    kept = [index for index, rows in enumerate(rings.rows) if rows.size >= FEWEST_IN_A_RING]
    return _Rings(rings.inner[kept], rings.outer[kept], [rings.rows[index] for index in kept])
