"""Turn source redshifts into a lensing efficiency, D_ds/D_s, for each galaxy."""

from dataclasses import dataclass, field, replace
from typing import Annotated, Any, TypedDict

import numpy as np

from lenscore.errors import InputError
from lenscore.physics import Array
from lenscore.physics.galaxies import Galaxies
from lensmap.catalog import distances
from lensmap.catalog.distribution import read_distribution
from lensmap.catalog.reading import Catalog, Notes, require_enough

ALTERNATIVES = 6  # quantile bins of n(z): more follow it better, but slow every fit


class Geometry(TypedDict, total=False):
    """Where the lens and the sources are, each with its keyword and comment in a map's header."""

    z_lens: Annotated[float, "ZLENS", "lens redshift"]
    z_source: Annotated[float, "ZSOURCE", "source plane that kappa refers to"]
    redshifts: Annotated[str, "ZUSED", "where source redshifts came from"]
    critical_density: Annotated[float, "SIGCRIT", "[solMass/Mpc2] for ZSOURCE"]
    cosmology: Annotated[str, "COSMO", "cosmology"]


@dataclass(frozen=True)
class Scales:
    """Factors that convert angles, and κ at the galaxies' mean efficiency, to physical units."""

    length: float  # megaparsecs per arcminute
    surface_density: float  # Σcrit, in solar masses per square megaparsec
    cosmic_density: float  # of the universe, in solar masses per cubic megaparsec
    matter_share: float  # of that density, at the lens's redshift
    efficiency: float  # the galaxies' mean D_ds/D_s

    @property
    def halo_unit(self) -> float:
        """κs per arcminute of scale radius, of an NFW halo whose ρs is the cosmic density."""
        return self.cosmic_density * self.length / self.surface_density


@dataclass(frozen=True, eq=False)
class Sources:
    """Galaxies with efficiencies scaled to a mean of 1, and the factor to κ at ``z_source``."""

    galaxies: Galaxies
    left_out: dict[str, int]
    notes: Notes
    to_stated_plane: float = 1.0
    info: Geometry = field(default_factory=Geometry)
    scales: Scales | None = None


def place_sources(
    catalog: Catalog,
    z_lens: float | None,
    z_source: float | None,
    distribution: Any,
    cosmology: Any = None,
) -> Sources:
    """Use a ``distribution``, or a redshift column, or put every galaxy at ``z_source``.

    A column that the user did not name is used only when nothing else is given.
    """
    galaxies, left_out, notes = catalog.galaxies, catalog.left_out, catalog.notes
    if z_lens is None:
        if z_source is not None or distribution is not None or catalog.redshifts_named:
            raise InputError("source redshifts are of no use without the cluster's: add --z-lens")
        if cosmology is not None:
            raise InputError(
                "--cosmology is of no use without the cluster's redshift: add --z-lens"
            )
        return Sources(galaxies, left_out, notes)
    cosmology = distances.find_cosmology(cosmology)
    if z_source is not None and z_source <= z_lens:
        raise InputError(
            f"sources at z = {z_source:g} are not behind the lens at z = {z_lens:g}: check "
            "--z-source and --z-lens"
        )
    if distribution is not None:
        if catalog.redshifts_named:
            raise InputError("give --redshift or --redshift-distribution, not both")
        origin = "one distribution"
        efficiency = _alternatives(distribution, z_lens, cosmology)[:, None]
    elif z_source is not None and not catalog.redshifts_named:
        origin = "all at one redshift"
        efficiency = distances.efficiency(z_lens, [[z_source]], cosmology)
    else:
        try:
            z = catalog.read_redshifts()
        except InputError as error:
            needs = "--z-lens needs --z-source or a redshift column"
            raise InputError(f"{needs}, and there is {error}") from None
        known = (z > 0) & (z <= distances.HIGHEST_REDSHIFT)
        behind = known & (z > z_lens * (1 + 1e-7))  # single precision may round z_lens upwards
        left_out = left_out | {
            "with no redshift": int((~known).sum()),
            "in front of the lens": int((known & ~behind).sum()),
        }
        require_enough(int(behind.sum()), left_out)
        galaxies, notes = catalog.part(behind)
        origin = "each galaxy's own"
        efficiency = distances.efficiency(z_lens, z[None, behind], cosmology)

    mean = float(np.mean(efficiency * galaxies.weight) / galaxies.weight.mean())
    plane = z_source or distances.source_plane(z_lens, mean, cosmology)
    info: Geometry = {"z_lens": z_lens, "z_source": plane, "redshifts": origin}
    info["critical_density"] = distances.critical_density(z_lens, plane, cosmology)
    info["cosmology"] = distances.cosmology_name(cosmology)
    factor = float(distances.efficiency(z_lens, plane, cosmology)) / mean
    scales = Scales(
        distances.megaparsecs_per_arcminute(z_lens, cosmology),
        info["critical_density"] * factor,
        distances.cosmic_density(z_lens, cosmology),
        float(cosmology.Om(z_lens)),
        mean,
    )
    galaxies = replace(galaxies, efficiency=(efficiency / mean).round(6))
    return Sources(galaxies, left_out, notes, factor, info, scales)


def _alternatives(distribution: Any, z_lens: float, cosmology: Any) -> Array:
    """The mean efficiency in each of `ALTERNATIVES` equally populated bins of a distribution."""
    z, share = read_distribution(distribution)
    if not share[z > z_lens].sum():
        raise InputError("--redshift-distribution puts every source in front of the lens")
    integral = np.cumsum(np.append(0, share * distances.efficiency(z_lens, z, cosmology)))
    edges = np.interp(np.linspace(0, 1, ALTERNATIVES + 1), np.cumsum(np.append(0, share)), integral)
    return np.diff(edges) * ALTERNATIVES
