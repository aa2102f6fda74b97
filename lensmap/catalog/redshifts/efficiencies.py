"""Turn source redshifts into a lensing efficiency, D_ds/D_s, for each galaxy."""

from dataclasses import dataclass, field, replace
from typing import Annotated, Any, TypedDict

import numpy as np

from lenscore.errors import InputError
from lenscore.physics import Array
from lenscore.physics.galaxies import Galaxies
from lensmap.catalog import distances
from lensmap.catalog.reading import Catalog, Notes, require_enough
from lensmap.catalog.redshifts.distribution import read_distribution

#: The number of equally populated bins that stand for a redshift distribution. More bins follow
#: n(z) better, but slow every fit.
ALTERNATIVES = 6
#: The same for each galaxy's own p(z). Any number gives its mean efficiency, and so the weak shear,
#: exactly. More follow the shear near critical curves better.
OWN_ALTERNATIVES = 4

_GALAXIES_AT_ONCE = 2**16  # whose slices of p(z) are converted together; more take more memory


class Geometry(TypedDict, total=False):
    """The lensing geometry. Each entry is annotated with its FITS keyword and comment."""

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
    cosmic_density: float  # the universe's critical density, in solar masses per cubic megaparsec
    matter_share: float  # Ωm; like the cosmic density, at the lens's redshift
    efficiency: float  # the galaxies' mean D_ds/D_s

    @property
    def mass(self) -> float:
        """The solar masses in a square arcminute with κ = 1."""
        return self.length**2 * self.surface_density

    @property
    def halo_unit(self) -> float:
        """κs per arcminute of scale radius, of an NFW halo whose ρs is the cosmic density."""
        return self.cosmic_density * self.length / self.surface_density


@dataclass(frozen=True, eq=False)
class Sources:
    """Galaxies whose lensing efficiencies are scaled to a weighted mean of 1.

    A κ fitted to them refers to their mean D_ds/D_s. Multiplying by ``to_stated_plane`` gives κ
    for sources at ``info["z_source"]``. With no lens redshift, ``info`` is empty and ``scales``
    is None.
    """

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
    redshift_bin: Any = None,
) -> Sources:
    """Give the catalogue's galaxies their lensing efficiencies, and work out the physical scales.

    The source redshifts come from a ``distribution`` or a column that the user named (not both);
    failing that, every galaxy is put at ``z_source``; failing that, a column with a usual name is
    used. With a column, galaxies that have no redshift or are not behind the lens are left out.
    With a p(z), the part in front of the lens has an efficiency of 0, and so dilutes the shear.

    κ is stated for sources at ``z_source``, or without it, at the redshift whose D_ds/D_s is the
    galaxies' weighted mean. With no ``z_lens``, the galaxies are returned unchanged.
    """
    galaxies = catalog.galaxies
    left_out = catalog.left_out
    notes = catalog.notes
    if z_lens is None:
        _refuse_options_that_need_z_lens(catalog, z_source, distribution, cosmology)
        return Sources(galaxies, left_out, notes)
    cosmology = distances.find_cosmology(cosmology)
    if z_source is not None:
        _check_order(z_lens, z_source)
    catalog.unsettled.refuse_unit()

    # The efficiency broadcasts to [alternative, galaxy], as `Galaxies` needs.
    if distribution is not None:
        if catalog.redshifts_named:
            raise InputError("give --redshift-distribution, or --redshift or --pz, but not both")
        origin = "one distribution" + (f", {redshift_bin}" if redshift_bin else "")
        z, share = read_distribution(distribution, redshift_bin)
        efficiency = _binned_efficiencies(z, share, z_lens, cosmology)[:, None]
    elif z_source is not None and not catalog.redshifts_named:
        catalog.unsettled.refuse_one_plane(z_lens, z_source, cosmology)
        origin = "all at one redshift"
        efficiency = distances.efficiency(z_lens, [[z_source]], cosmology)
    else:
        columns = catalog.redshift_columns
        if columns.slices is None:
            z = _column_of_redshifts(catalog)
            if name := catalog.unsettled.errors_of(columns.names[0], z, z_lens):
                columns = columns.with_errors(z, catalog.unsettled.errors[name], name)
        if columns.slices is None:
            origin = "each galaxy's own"
            efficiency = distances.efficiency(z_lens, np.nan_to_num(z[None]), cosmology)
            known = (z > 0) & (z <= distances.HIGHEST_REDSHIFT)
            behind = known & (z > z_lens * (1 + 1e-7))  # single precision may round z_lens upwards
            unknown = "with no redshift"
        else:
            origin = columns.origin
            efficiency = _sliced_efficiencies(columns.slices, z_lens, cosmology)
            known = np.isfinite(efficiency[-1])
            behind = efficiency[-1] > 1e-6
            unknown = "with no usable p(z)"
        in_front = int((known & ~behind).sum())
        left_out = left_out | {unknown: int((~known).sum()), "in front of the lens": in_front}
        require_enough(int(behind.sum()), left_out)
        galaxies, notes = catalog.part(behind)
        efficiency = efficiency[:, behind]

    mean_efficiency = float(np.mean(efficiency * galaxies.weight) / galaxies.weight.mean())
    galaxies = replace(galaxies, efficiency=(efficiency / mean_efficiency).round(6))
    z_stated = z_source or distances.source_plane(z_lens, mean_efficiency, cosmology)
    info = _geometry(z_lens, z_stated, origin, cosmology)
    to_stated_plane = float(distances.efficiency(z_lens, z_stated, cosmology)) / mean_efficiency
    surface_density = info["critical_density"] * to_stated_plane
    scales = _scales(z_lens, mean_efficiency, surface_density, cosmology)
    return Sources(galaxies, left_out, notes, to_stated_plane, info, scales)


def on_one_plane(
    galaxies: Galaxies, notes: Notes, z_lens: float, z_source: float, cosmology: Any = None
) -> Sources:
    """``galaxies``, of which there may be none, with κ both fitted and stated at ``z_source``."""
    _check_order(z_lens, z_source)
    cosmology = distances.find_cosmology(cosmology)
    info = _geometry(z_lens, z_source, "the images have their own", cosmology)
    efficiency = float(distances.efficiency(z_lens, z_source, cosmology))
    scales = _scales(z_lens, efficiency, info["critical_density"], cosmology)
    return Sources(galaxies, {}, notes, 1.0, info, scales)


def _check_order(z_lens: float, z_source: float) -> None:
    if z_source <= z_lens:
        raise InputError(
            f"sources at z = {z_source:g} are not behind the lens at z = {z_lens:g}: check "
            "--z-source and --z-lens"
        )


def _scales(z_lens: float, efficiency: float, surface_density: float, cosmology: Any) -> Scales:
    return Scales(
        length=distances.megaparsecs_per_arcminute(z_lens, cosmology),
        surface_density=surface_density,
        cosmic_density=distances.cosmic_density(z_lens, cosmology),
        matter_share=float(cosmology.Om(z_lens)),
        efficiency=efficiency,
    )


def _refuse_options_that_need_z_lens(
    catalog: Catalog, z_source: float | None, distribution: Any, cosmology: Any
) -> None:
    if z_source is not None or distribution is not None or catalog.redshifts_named:
        raise InputError("source redshifts are of no use without the cluster's: add --z-lens")
    if cosmology is not None:
        raise InputError("--cosmology is of no use without the cluster's redshift: add --z-lens")


def _column_of_redshifts(catalog: Catalog) -> Array:
    """Each galaxy's redshift. An error in the column also says why redshifts are needed."""
    try:
        return catalog.read_redshifts()
    except InputError as error:
        catalog.unsettled.refuse_pz("there is no other redshift")
        needs = "--z-lens needs --z-source or a redshift column"
        raise InputError(f"{needs}, and there is {error}") from None


def _sliced_efficiencies(slices: Array, z_lens: float, cosmology: Any) -> Array:
    """Equally likely efficiencies, ``[alternative, galaxy]``, from the slices of each p(z)."""
    parts = []
    for batch in np.array_split(slices, len(slices) // _GALAXIES_AT_ONCE + 1):
        of_slices = distances.efficiency(z_lens, batch.astype(float), cosmology)
        parts.append(of_slices.reshape(len(batch), OWN_ALTERNATIVES, -1).mean(axis=2))
    return np.ascontiguousarray(np.vstack(parts).T)


def _geometry(z_lens: float, z_source: float, origin: str, cosmology: Any) -> Geometry:
    """The header's entries for κ at ``z_source``. ``origin`` says where the redshifts came from."""
    return {
        "z_lens": z_lens,
        "z_source": z_source,
        "redshifts": origin,
        "critical_density": distances.critical_density(z_lens, z_source, cosmology),
        "cosmology": distances.cosmology_name(cosmology),
    }


def _binned_efficiencies(z: Array, share: Array, z_lens: float, cosmology: Any) -> Array:
    """The mean efficiency in each of `ALTERNATIVES` equally populated bins of a distribution."""
    if not share[z > z_lens].sum():
        raise InputError("--redshift-distribution puts every source in front of the lens")
    efficiency = distances.efficiency(z_lens, z, cosmology)
    # Integrate the efficiency over the cumulative share, and difference it between the quantiles.
    cumulative_share = np.cumsum(np.append(0, share))
    integral = np.cumsum(np.append(0, share * efficiency))
    quantiles = np.linspace(0, 1, ALTERNATIVES + 1)
    integral_at_quantiles = np.interp(quantiles, cumulative_share, integral)
    return np.diff(integral_at_quantiles) * ALTERNATIVES
