"""The lens of a finished map, which answers questions about any position and source redshift."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table, hstack, vstack

from lenscore.errors import DataWarning, InputError
from lenscore.physics import Array
from lenscore.support.spelling import in_ascii
from lensmap.catalog.distances import HIGHEST_REDSHIFT
from lensmap.fit.draws import LensDraws
from lensmap.fit.haloes.halo_sum import Fields
from lensmap.fit.strong.batches import fields_of, in_batches
from lensmap.fit.strong.images import ARCSEC
from lensmap.fit.strong.lens_equation import find_images
from lensmap.fit.strong.mesh import Mesh, make_mesh
from lensmap.query import curves, ds9, estimates, rows
from lensmap.query.curves import Curve
from lensmap.query.families import Families, family_table
from lensmap.query.frame import Frame
from lensmap.query.planes import SourcePlanes

SOURCES_AT_ONCE = 500  # whose counter-images are sought together; more would only take memory
#: Each use of this message ends it with a second remedy.
_NO_REDSHIFT = "this map was made without the cluster's redshift: remake it with --z-lens, or"


class Draws(NamedTuple):
    """Equally probable values, each ``[draw, source]``.

    ``alpha`` is α₁ + iα₂ in arcseconds, and ``gamma`` is γ₁ + iγ₂. The ``magnification`` is
    negative for a mirrored image.
    """

    alpha: Array
    kappa: Array
    gamma: Array
    magnification: Array


@dataclass(frozen=True, eq=False, repr=False)
class Lens:
    """A map's fitted model with draws from its posterior. Get it from `MassMap.lens`.

    Every method evaluates the model, and not the map's pixels. Without multiple images the model
    is the fitted haloes alone, without the detail that the pixels show.

    ``first`` and ``second`` are RA and Dec in degrees, or for a map on a plane, x and y in the
    catalogue's unit. Astropy units are honoured. ``z`` is the source's redshift, above 0 and at
    most 20; by default it is the map's own source plane. Each may be one value, or one for each
    source. Axis 1 points west, and axis 2 north, at the middle of the map.

    Every method repeats the ``doubts`` of the lens's map, each as a `DataWarning`.
    """

    model: LensDraws
    frame: Frame
    planes: SourcePlanes | None
    has_images: bool
    doubts: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        # The FITS file stores the blobs' heights in single precision, and a lens that is read back
        # must give the same answers as this one.
        heights = self.model.heights.astype(np.float32).astype(float)
        object.__setattr__(self, "model", replace(self.model, heights=heights))

    def __repr__(self) -> str:
        return f"<Lens: {self.description}>"

    @property
    def description(self) -> str:
        """What the lens rests on, in a line."""
        if self.has_images:
            return f"fitted to multiple images; {len(self.model)} draws"
        return f"haloes fitted to shapes, without the pixel map's detail; {len(self.model)} draws"

    @property
    def z_lens(self) -> float | None:
        """The cluster's redshift, or None if the map was made without one."""
        return self.planes.z_lens if self.planes else None

    @property
    def z_source(self) -> float | None:
        """The redshift of the map's own source plane, or None without `z_lens`."""
        return self.planes.z_source if self.planes else None

    def predict(self, first: Any, second: Any, z: Any = None) -> Table:
        """A row for each image that is seen at these positions, in their order.

        After the position and ``z`` come ``kappa``, ``gamma1``, ``gamma2``, and the deflection
        ``alpha1`` and ``alpha2`` in arcseconds, each with an ``_error``. ``magnification`` is the
        best lens's \\|μ\\|, and ``magnification_low`` and ``magnification_high`` are the draws'
        16th and 84th percentiles. ``parity`` is −1 if mirrored. A foreground source has μ = 1.

        ``constrained`` is false where the model is extrapolated, and a `DataWarning` counts those.
        """
        positions, redshifts, strengths = self._sources(first, second, z)
        local = estimates.local_table(self.model, positions, strengths)
        table = hstack([self._places(positions, redshifts), local])
        table["constrained"] = self._warn_outside(positions, "positions")
        return self._with_doubts(table)

    def draws(self, first: Any, second: Any, z: Any = None) -> Draws:
        """α, κ, γ and signed μ in every draw, for the error of anything that is made from them.

        Draw number n is the same lens in every call. The result takes 10 kB for each source.
        """
        positions, _, strengths = self._sources(first, second, z)
        self._warn_outside(positions, "positions")
        parts = in_batches(
            lambda batch: self.model.seen(positions[batch], strengths[batch]), positions.size
        )
        fields = Fields(*map(np.hstack, zip(*parts, strict=True)))
        signed = estimates.magnification(fields)
        return Draws(fields.alpha / ARCSEC, fields.kappa, fields.gamma, signed)

    def counter_images(
        self, first: Any, second: Any, z: Any = None, error: Any = 0.1, *, delays: bool = True
    ) -> Table:
        """For each given image, a row for every image of its source: itself, and then the rest.

        ``source`` is the index of the given image, from 0, and ``given`` marks its own row.
        ``position_error`` is the rms distance from the predicted position in arcseconds, and
        ``position_error1`` and ``position_error2`` are its parts along the axes. ``delay`` and
        ``delay_error`` are in days after the given image. The rest is as in `predict`.

        The images are the best lens's, and their errors hold to first order, so they fail for a
        pair that is about to merge. Images within 0.1″ of a halo's centre may be missed.

        :param error: The uncertainty of each coordinate of a given image, in arcseconds. It is
            carried into the errors of the positions and the delays.
        :param delays: Whether to include the delays. Must be False if the map has no lens redshift.
        """
        if delays and not self.planes:
            raise InputError(f"time delays need distances, but {_NO_REDSHIFT} pass delays=False")
        given, redshifts, strengths = self._sources(first, second, z)
        errors = rows.as_numbers(error, "error", "arcsec")
        rows.refuse(~np.isfinite(errors) | (errors < 0), "needs an error of 0″ or more")
        if errors.size not in (1, given.size):
            raise InputError(f"give one error, or one for each source, not {errors.size}")
        errors = np.broadcast_to(errors * ARCSEC, given.shape)
        days = self.planes.days(strengths) if self.planes else np.zeros(given.size)

        tables = []
        found = []
        for batch in np.array_split(np.arange(given.size), given.size // SOURCES_AT_ONCE + 1):
            alpha = fields_of(self.model.best, given[batch]).alpha
            sources = given[batch] - strengths[batch] * alpha
            images = find_images(self._mesh, sources, strengths[batch], list(given[batch, None]))
            positions = np.hstack(images)
            index_in_batch = np.repeat(np.arange(batch.size), [each.size for each in images])
            # A source's images are adjacent, and the given image is the first of them.
            seen = np.searchsorted(index_in_batch, index_in_batch)
            source = batch[index_in_batch]
            families = Families(positions, seen, strengths[source], errors[source], days[source])
            labels = Table({"source": source, "given": families.is_given})
            places = self._places(positions, redshifts[source])
            tables.append(hstack([labels, places, family_table(self.model, families)]))
            found.append(positions)

        table = vstack(tables)
        table["constrained"] = self._warn_outside(np.hstack(found), "images")
        table = table[np.lexsort([table["delay"], ~table["given"], table["source"]])]
        if not delays:
            table.remove_columns(["delay", "delay_error"])
        return self._with_doubts(table)

    def critical_curves(self, z: float | None = None) -> list[Table]:
        """The best lens's critical curves for one redshift, the longest first.

        Each is a table of positions, whose ``meta["kind"]`` is "tangential" or "radial". A closed
        curve ends with its first point. Curves under about 0.1″ across are not resolved.
        """
        return self._curve_tables(self._critical(z))

    def caustics(self, z: float | None = None) -> list[Table]:
        """The `critical_curves`, point for point, in the plane of the source."""
        return self._curve_tables(self._traced(self._critical(z), z))

    def regions(
        self, z: float | None = None, *, sources: Table | None = None, images: Table | None = None
    ) -> str:
        """The text of a DS9 region file, with the critical curves and caustics for one redshift.

        For a map on a plane, the regions are in the pixels of the map's κ.

        :param sources: A table from `predict`, whose rows are marked, with any column of ids.
        :param images: Likewise, a table from `counter_images`.
        """
        critical = self._critical(z)
        lines = ds9.header(self.frame)
        for tag, group in {"critical": critical, "caustic": self._traced(critical, z)}.items():
            for curve in group:
                lines += ds9.curve_lines(self.frame, curve.points, tag)
        for tag, table in {"source": sources, "counter-image": images}.items():
            if table is not None:
                lines += ds9.point_lines(self.frame, table, tag)
        return "\n".join(lines) + "\n"

    @cached_property
    def _mesh(self) -> Mesh:
        strongest = float(self.planes.strength(HIGHEST_REDSHIFT)) if self.planes else 1.0
        return make_mesh(self.model.best, self.frame.grid, strongest)

    def _planes_of(self, z: Any) -> tuple[Array, Array]:
        """The checked redshifts, and the factors that scale the model to them."""
        for doubt in self.doubts:
            warnings.warn(f"the map came with a doubt: {doubt}", DataWarning, stacklevel=4)
        if self.planes:
            redshifts = self.planes.checked(z)
            return redshifts, self.planes.strength(redshifts)
        if z is not None:
            raise InputError(f"a source's z is of no use, since {_NO_REDSHIFT} leave z out")
        return np.zeros(1), np.ones(1)

    def _sources(self, first: Any, second: Any, z: Any) -> list[Array]:
        """The checked positions, redshifts and strengths, with one of each for each source."""
        positions = self.frame.positions(first, second)
        redshifts, strengths = self._planes_of(z)
        positions, redshifts = rows.of_one_length({"the positions": positions, "z": redshifts})
        return [positions, redshifts, np.broadcast_to(strengths, positions.shape)]

    def _with_doubts(self, table: Table) -> Table:
        if self.doubts:
            table.meta["comments"] = [in_ascii(doubt) for doubt in self.doubts]
        return table

    def _places(self, positions: Array, redshifts: Array) -> Table:
        table = Table(self.frame.columns(positions))
        if self.planes:
            table["z"] = redshifts
        return table

    def _warn_outside(self, positions: Array, noun: str) -> Array:
        """Warn of the positions where the lens is extrapolated, and return a mask of the rest."""
        constrained = self.frame.is_constrained(positions)
        if not constrained.all():
            warnings.warn(
                f"{np.sum(~constrained)} of {positions.size} {noun} lie outside the region that "
                "the data constrain: there the lens is extrapolated, and its errors are too small",
                DataWarning,
                stacklevel=3,
            )
        return constrained

    def _one_strength(self, z: float | None) -> float:
        _, strengths = self._planes_of(z)
        if strengths.size > 1:
            raise InputError("curves are for one source plane: give one z at a time")
        return float(strengths[0])

    def _critical(self, z: float | None) -> list[Curve]:
        strength = self._one_strength(z)
        return curves.critical_curves(self._mesh, strength)

    def _traced(self, critical: list[Curve], z: float | None) -> list[Curve]:
        """The curves moved to the source plane by the lens equation."""
        strength = self._one_strength(z)
        return [
            Curve(kind, points - strength * fields_of(self.model.best, points).alpha)
            for kind, points in critical
        ]

    def _curve_tables(self, found: list[Curve]) -> list[Table]:
        return [Table(self.frame.columns(points), meta={"kind": kind}) for kind, points in found]
