"""Kinds of mock strong lens, with the true magnification and delay of every image."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from astropy import constants, units
from scipy.interpolate import RectBivariateSpline

from lensbook.mocks.population import REFERENCE_REDSHIFT, nfw_halo
from lensbook.mocks.strong import CORE, Search, StrongCluster, draw_merger, measured_family
from lensbook.nbody import shipped
from lenscore.physics import Array, Grid
from lenscore.physics.ellipsoid import Ellipsoid
from lenscore.physics.lenses import MapLens
from lenscore.physics.local import jacobian_determinant
from lensmap.catalog import distances
from lensmap.fit.haloes.halo_sum import Fields, HaloSum
from lensmap.fit.strong.arrival import fermat_potential
from lensmap.fit.strong.blobs import deflection_of
from lensmap.fit.strong.core import einstein_radius
from lensmap.fit.strong.images import ARCSEC
from lensmap.fit.strong.lens_equation import refined

SIDE = 4.0  # of the field of shapes, in arcminutes
N_SHAPES = 800
FAINTEST_CENTRAL = 0.3  # a central image with a lower magnification goes unseen
_RESOLVED = 0.3 * ARCSEC  # two images that are closer would be seen as one
_FARTHEST = 0.45 * SIDE  # an image's largest |x| or |y|, which keeps it among the shapes
_TRIES = 2000  # sources, before a lens is found too weak
_NO_MEMBERS = np.empty((0, 3))
# Newton's method also starts at and around every halo's centre, where images can share a cell.
_RINGS = np.outer([0.3, 1], np.exp(2j * np.pi * np.arange(6) / 6))
_AROUND_A_CENTRE = np.append(0, _RINGS) * ARCSEC


class _TooFewFamilies(RuntimeError):
    """A lens did not give as many families of the wanted kind as were asked for."""


@dataclass(frozen=True, eq=False)
class ShearedLens(StrongCluster):
    """Haloes in a uniform external ``shear``, which is for sources at the reference redshift."""

    shear: complex = 0

    def lens(self, positions: Array) -> tuple[Array, Array]:
        """κ and γ for sources at the reference redshift."""
        kappa, gamma = super().lens(positions)
        return kappa, gamma + self.shear

    def fields(self, positions: Array) -> Fields:
        """The deflection (arcminutes), κ and γ for sources at the reference redshift."""
        deflection, kappa, gamma = super().fields(positions)
        of_shear = self.shear * np.conj(positions)
        return Fields(deflection + of_shear, kappa, gamma)

    def potential(self, positions: Array) -> Array:
        """ψ in square arcminutes, for sources at the reference redshift."""
        of_shear = (np.conj(self.shear) * positions**2).real / 2
        return HaloSum(self.haloes).potential(positions) + of_shear

    def delays(self, images: Array, source: complex, z: float) -> Array:
        """The days by which each of a source's ``images`` follows the first."""
        potential = self.strength(z) * self.potential(images)
        fermat = fermat_potential(images, source, potential) * units.arcmin.to("rad") ** 2
        lens_distance = distances.find_cosmology().angular_diameter_distance(self.z_lens)
        delay_distance = (1 + self.z_lens) * lens_distance / distances.efficiency(self.z_lens, z)
        days = (delay_distance / constants.c).to_value("day")
        return days * (fermat - fermat[0])


@dataclass(frozen=True, eq=False)
class Family:
    """The truth about one source's images, in order of arrival. Positions are in arcminutes."""

    source: complex
    z: float
    positions: Array
    magnifications: Array  # signed
    delays: Array  # days after the first image


@dataclass(frozen=True, eq=False)
class StrongMock:
    """A ``lens`` with its table of shapes, its measured ``families``, and the ``truth`` of each.

    A measured family has rows of x, y (arcminutes) and z, and perhaps the error of z. The families
    from ``first_scored`` on are those that make the kind hard.
    """

    lens: ShearedLens
    families: list[Array]
    truth: list[Family]
    first_scored: int = 0

    @property
    def magnifications(self) -> Array:
        """The signed magnification of each image at its true position, in the order of the list."""
        return np.concatenate([family.magnifications for family in self.truth])

    @property
    def delays(self) -> Array:
        """The days by which each image follows its family's first, in the order of the list."""
        return np.concatenate([family.delays for family in self.truth])

    @property
    def family_indices(self) -> Array:
        """The index of each image's family, in the order of the list."""
        sizes = [len(family) for family in self.families]
        return np.repeat(np.arange(len(sizes)), sizes)

    def einstein_radius(self) -> float:
        """The true one in arcseconds, for sources at the reference redshift."""
        positions = np.hstack([family.positions for family in self.truth])
        reach = np.clip(4 * abs(positions - self.lens.centre).max(), 0.2, 4)
        grid = Grid(301, 301, reach / 300, self.lens.centre)
        return einstein_radius(grid, *self.lens.lens(grid.points)) / ARCSEC

    def write_lists(self, folder: Path) -> dict[str, Path]:
        """Write the images and any members, and return their paths as keywords of `make_map`."""
        paths = self.lens.write_lists(self.families, folder)
        if not len(self.lens.members):
            paths.pop("members").unlink()
        if self.families[0].shape[1] > 3:
            paths["images"].write_text("x y z z_err\n" + paths["images"].read_text())
        return paths


def _families(
    lens: ShearedLens,
    grids: list[Grid],
    count: int,
    rng: np.random.Generator,
    z: float | None = None,
    wanted: Callable[[Array], bool] = lambda images: images.size > 1,
) -> list[Family]:
    """``count`` families whose images are ``wanted``, at ``z`` or else at random redshifts.

    Images are sought on all the ``grids``, and sources are drawn from the last. Faint central
    images are left out, and so is a source with an image that the search has lost.
    """
    searches = [Search(lens, grid) for grid in grids]
    centres = np.array([halo.centre for halo in lens.haloes])
    redshifts = rng.uniform(lens.z_lens + 0.6, 6, _TRIES)
    if z is not None:
        redshifts[:] = z

    families = []
    for redshift, strength in zip(redshifts, lens.strength(redshifts), strict=True):
        source = searches[-1].draw_source(strength, rng)
        if source is None:
            continue
        images = np.ravel(centres[:, None] + _AROUND_A_CENTRE)
        for search in searches:
            images, magnifications = search.images(source, strength, images)
        # Behind a smooth lens, minima and maxima of the arrival time outnumber saddles by one.
        complete = np.sign(magnifications).sum() == 1
        central = (magnifications > 0) & (strength * lens.lens(images)[0] > 1)
        seen = ~central | (magnifications >= FAINTEST_CENTRAL)
        images = images[seen]
        if not (complete and wanted(images) and _can_be_listed(images)):
            continue
        delays = lens.delays(images, source, redshift)
        order = np.argsort(delays)
        after_first = delays[order] - delays.min()
        families.append(
            Family(source, redshift, images[order], magnifications[seen][order], after_first)
        )
        if len(families) == count:
            return families
    raise _TooFewFamilies(f"the lens gave only {len(families)} of {count} families")


def _can_be_listed(images: Array) -> bool:
    """Whether the images are resolved from one another, and lie among the shapes."""
    gaps = abs(images[:, None] - images)[np.triu_indices(images.size, 1)]
    inside = np.maximum(abs(images.real), abs(images.imag)) < _FARTHEST
    return bool(np.all(gaps > _RESOLVED) and inside.all())


def _observed(
    lens: ShearedLens,
    truth: list[Family],
    rng: np.random.Generator,
    *,
    error: float = 0.1,
    crowded: float = 0.3,
) -> StrongMock:
    """The mock as it is measured, with an ``error`` in arcseconds on each image's coordinates.

    No shape lies within ``crowded`` arcminutes of the main halo's centre.
    """
    families = [measured_family(family.positions, family.z, error, rng) for family in truth]
    positions = (SIDE * (rng.random(4 * N_SHAPES) - 0.5)).view(complex)
    table = lens.shapes_at(positions[abs(positions - lens.centre) > crowded][:N_SHAPES], rng)
    return StrongMock(replace(lens, table=table), families, truth)


def _lens_of(*haloes: Ellipsoid, z_lens: float, m200: float = np.nan) -> ShearedLens:
    """A lens with no listed members, and no shapes as yet."""
    return ShearedLens({}, haloes, z_lens, m200, np.nan, _NO_MEMBERS)


def _draw_direction(rng: np.random.Generator) -> complex:
    """A random complex number of modulus 1."""
    return complex(np.exp(2j * np.pi * rng.random()))


def _draw_centre(rng: np.random.Generator) -> complex:
    """A position up to 0.3′ from the middle of the field along each axis."""
    return complex(*rng.uniform(-0.3, 0.3, 2))


def _draw_stretch(flattest: float, roundest: float, rng: np.random.Generator) -> complex:
    """The stretch of an `Ellipsoid`, at any angle and with an axis ratio between the two given."""
    axis_ratio = rng.uniform(flattest, roundest)
    return -np.log(axis_ratio) * _draw_direction(rng)


def _isothermal(
    centre: complex, stretch: complex, einstein_radius: float, core: float, cut: float
) -> Ellipsoid:
    """A halo that would have this Einstein radius if round, with neither ``core`` nor ``cut``."""
    amplitudes = np.array([1, -1]) * einstein_radius / 2
    return Ellipsoid(centre, stretch, amplitudes, np.array([core, cut]))


def _draw_galaxy(centre: complex, rng: np.random.Generator, cut: float) -> Ellipsoid:
    """An isothermal galaxy with an Einstein radius of 1–1.6″, truncated at ``cut`` arcminutes."""
    einstein_radius = rng.uniform(1, 1.6) * ARCSEC
    stretch = _draw_stretch(0.6, 0.9, rng)
    return _isothermal(centre, stretch, einstein_radius, 0.01 * ARCSEC, cut)


def _draw_merger_lens(rng: np.random.Generator) -> ShearedLens:
    """The haloes and members of `draw_merger`."""
    cluster = draw_merger(rng)
    lens = _lens_of(*cluster.haloes, z_lens=cluster.z_lens, m200=cluster.m200)
    return replace(lens, members=cluster.members)


def merger(rng: np.random.Generator) -> StrongMock:
    """A merger with its members listed, and 20 families."""
    lens = _draw_merger_lens(rng)
    truth = _families(lens, [CORE], 20, rng)
    return _observed(lens, truth, rng)


def one_redshift(rng: np.random.Generator) -> StrongMock:
    """A merger with its members listed, and 8 families that share one redshift."""
    lens = _draw_merger_lens(rng)
    z = rng.uniform(1.5, 3)
    truth = _families(lens, [CORE], 8, rng, z)
    return _observed(lens, truth, rng)


def cored(rng: np.random.Generator) -> StrongMock:
    """One isothermal halo with a core of 10–20″, and 6 families."""
    centre = _draw_centre(rng)
    stretch = _draw_stretch(0.6, 0.9, rng)
    central_kappa = rng.uniform(1.4, 2)
    core = rng.uniform(10, 20) * ARCSEC
    halo = Ellipsoid.cored(centre, stretch, central_kappa, core, cut=rng.uniform(4, 8))
    lens = _lens_of(halo, z_lens=rng.uniform(0.25, 0.5))
    truth = _families(lens, [CORE], 6, rng)
    return _observed(lens, truth, rng)


def flattened(rng: np.random.Generator) -> StrongMock:
    """One isothermal halo with an axis ratio of 0.3 and a core of 1–4″, and 6 families."""
    centre = _draw_centre(rng)
    stretch = -np.log(0.3) * _draw_direction(rng)
    einstein_radius = rng.uniform(18, 30) * ARCSEC
    core = rng.uniform(1, 4) * ARCSEC
    halo = _isothermal(centre, stretch, einstein_radius, core, cut=rng.uniform(4, 8))
    lens = _lens_of(halo, z_lens=rng.uniform(0.25, 0.5))
    truth = _families(lens, [CORE], 6, rng)
    return _observed(lens, truth, rng)


def group(rng: np.random.Generator) -> StrongMock:
    """An NFW halo of about 10¹⁴ M☉ with an unlisted central galaxy, and one pair of images."""
    z_lens = rng.uniform(0.25, 0.5)
    centre = _draw_centre(rng)
    m200 = rng.uniform(0.7e14, 1.4e14)
    concentration = 5 * np.exp(rng.normal(0, 0.15))
    halo = nfw_halo(centre, _draw_stretch(0.65, 0.95, rng), m200, concentration, z_lens)
    central_galaxy = _draw_galaxy(centre, rng, cut=rng.uniform(10, 20) * ARCSEC)
    lens = _lens_of(halo, central_galaxy, z_lens=z_lens, m200=m200)

    grid = Grid(241, 241, 0.15 * ARCSEC, centre)
    truth = _families(lens, [grid], 1, rng, wanted=lambda images: images.size == 2)
    return _observed(lens, truth, rng, crowded=0.1)


def galaxy(rng: np.random.Generator) -> StrongMock:
    """A lone isothermal galaxy in an external shear of 0.01–0.05, with four images to 0.02″."""
    centre = _draw_centre(rng)
    halo = _draw_galaxy(centre, rng, cut=rng.uniform(1, 2))
    shear = rng.uniform(0.01, 0.05) * _draw_direction(rng)
    lens = replace(_lens_of(halo, z_lens=rng.uniform(0.25, 0.5)), shear=shear)

    grid = Grid(161, 161, 0.04 * ARCSEC, centre)
    truth = _families(lens, [grid], 1, rng, wanted=lambda images: images.size == 4)
    return _observed(lens, truth, rng, error=0.02, crowded=0.05)


def cross(rng: np.random.Generator) -> StrongMock:
    """An NFW cluster with 10 families, and a last one that an unlisted galaxy splits into four."""
    while True:
        with suppress(_TooFewFamilies):  # some galaxies are too round or too light to make a cross
            return _try_cross(rng)


def _draw_cluster_lens(rng: np.random.Generator, roundest: float = 0.85) -> ShearedLens:
    """One NFW halo of 10 to 15 × 10¹⁴ M☉."""
    z_lens = rng.uniform(0.25, 0.5)
    m200 = rng.uniform(10e14, 15e14)
    concentration = rng.uniform(4, 5.5)
    stretch = _draw_stretch(roundest - 0.3, roundest, rng)
    halo = nfw_halo(_draw_centre(rng), stretch, m200, concentration, z_lens)
    return _lens_of(halo, z_lens=z_lens, m200=m200)


def _try_cross(rng: np.random.Generator) -> StrongMock:
    cluster = _draw_cluster_lens(rng)
    (halo,) = cluster.haloes
    place = _draw_place_outside(halo, rng)
    unlisted = _draw_galaxy(place, rng, cut=rng.uniform(8, 16) * ARCSEC)
    lens = replace(cluster, haloes=(halo, unlisted))

    def is_cross(images: Array) -> bool:
        return images.size == 4 and abs(images - place).max() < 6 * ARCSEC

    others = _families(lens, [CORE], 10, rng)
    around_galaxy = Grid(161, 161, 0.08 * ARCSEC, place)
    split = _families(lens, [CORE, around_galaxy], 1, rng, REFERENCE_REDSHIFT, is_cross)
    mock = _observed(lens, others + split, rng)
    return replace(mock, first_scored=len(others))


def _draw_place_outside(halo: Ellipsoid, rng: np.random.Generator) -> complex:
    """A point beyond a halo's critical curves, where it magnifies by 2.5 to 4.

    If that would be over 1.4′ from the halo's centre, the point lies at 1.4′, among the shapes.
    """
    ray = halo.centre + np.linspace(0, 1.4, 400) * _draw_direction(rng)
    determinant = jacobian_determinant(*halo(ray))
    magnification = rng.uniform(2.5, 4)
    return ray[determinant < 1 / magnification][-1]


def close_pairs(rng: np.random.Generator) -> StrongMock:
    """An NFW cluster with 8 families, and 4 pairs of unknown redshift that are 0.4–2″ apart."""
    lens = _draw_cluster_lens(rng)
    others = _families(lens, [CORE], 8, rng)
    pairs = []
    while len(pairs) < 4:
        z = rng.uniform(lens.z_lens + 0.8, 5)
        strength = lens.strength(z)
        ray = lens.centre + np.linspace(0.02, 1.5, 3000) * _draw_direction(rng)
        kappa, gamma = lens.lens(ray)
        on_curve = np.argmin(strength * (kappa + abs(gamma)) > 1)
        along = np.exp(0.5j * np.angle(gamma[on_curve])) * rng.uniform(0.2, 1) * ARCSEC
        guesses = ray[on_curve] + np.array([along, -along])
        source = guesses[0] - strength * lens.fields(guesses).alpha[0]
        twice = np.full(2, source), np.full(2, strength)
        images, magnifications = refined(lens.fields, guesses, *twice, ARCSEC)
        if 0.4 * ARCSEC < abs(images[1] - images[0]) < 2 * ARCSEC:
            pairs.append(Family(source, 0, images, magnifications, np.zeros(2)))
    return replace(_observed(lens, others + pairs, rng), first_scored=len(others))


def arc(rng: np.random.Generator) -> StrongMock:
    """A flattened NFW cluster with one family, whose three images lie on one side of it."""
    while True:
        lens = _draw_cluster_lens(rng, roundest=0.65)

        def is_arc(images: Array, centre: complex = lens.centre) -> bool:
            directions = np.angle((images - centre) / (images.mean() - centre))
            return images.size == 3 and np.ptp(directions) < np.pi / 2

        with suppress(_TooFewFamilies):
            return _observed(lens, _families(lens, [CORE], 1, rng, wanted=is_arc), rng)


def photometric(rng: np.random.Generator) -> StrongMock:
    """An NFW cluster with 8 families, of which 6 have redshifts with errors of 0.06 (1 + z)."""
    lens = _draw_cluster_lens(rng)
    mock = _observed(lens, _families(lens, [CORE], 8, rng), rng)
    families = []
    for rows, share in zip(mock.families, [0, 0] + 6 * [0.06], strict=True):
        error = share * (1 + rows[0, 2])
        estimate = rows[0, 2] + error * rng.normal()
        families.append(np.c_[rows[:, :2], np.tile([estimate, error], (len(rows), 1))])
    return replace(mock, families=families)


@dataclass(frozen=True, eq=False)
class SimulatedLens(ShearedLens):
    """A lens whose κ is a ``map``. Its one halo only marks its centre, and it has no delays."""

    map: MapLens | None = None

    @cached_property
    def _splines(self) -> list[RectBivariateSpline]:
        """Of the two components of the deflection, from which κ and γ then follow exactly."""
        grid = Grid(961, 961, shipped.GRID.pixel / 4)
        alpha = deflection_of(self.map(grid.points)[0]) * grid.pixel
        return [RectBivariateSpline(grid.y, grid.x, part) for part in (alpha.real, alpha.imag)]

    def fields(self, positions: Array) -> Fields:
        """The deflection (arcminutes), κ and γ for sources at the reference redshift."""

        def alpha(by_y: int, by_x: int) -> Array:
            at = positions.imag, positions.real, by_y, by_x
            return self._splines[0].ev(*at) + 1j * self._splines[1].ev(*at)

        by_x, by_y = alpha(0, 1), alpha(1, 0)
        return Fields(alpha(0, 0), (by_x - 1j * by_y).real / 2, (by_x + 1j * by_y) / 2)

    def lens(self, positions: Array) -> tuple[Array, Array]:
        """κ and γ for sources at the reference redshift."""
        return self.fields(positions)[1:]

    def delays(self, images: Array, source: complex, z: float) -> Array:
        """Zeros, which are not scored."""
        return np.zeros(images.size)


def simulated(rng: np.random.Generator) -> StrongMock:
    """One of the simulated clusters, at z = 0.45 and with a peak of 2, with 15 families."""
    chosen = shipped.lens(rng.choice(list(shipped.LENSES))).with_peak(2)
    marker = Ellipsoid.cored(chosen.centre, 0j, 1, 1, 2)
    lens = SimulatedLens({}, (marker,), 0.45, np.nan, np.nan, _NO_MEMBERS, map=chosen)
    return _observed(lens, _families(lens, [CORE], 15, rng), rng)


_ORDINARY = merger, one_redshift, cored, flattened, group, galaxy, cross
_HARD = close_pairs, arc, photometric, simulated
#: Each kind of lens by name, as a function that draws one.
KINDS: dict[str, Callable[[np.random.Generator], StrongMock]] = {
    kind.__name__: kind for kind in _ORDINARY + _HARD
}
