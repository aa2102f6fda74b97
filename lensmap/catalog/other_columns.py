"""Columns that no flag has named, but that would change the answer.

One that leaves no doubt is used. One that could mean two things, and could move a mass by 2%, stops
the run with the flag for each meaning. `DOUBTFUL` is the table of those roles.
"""

import re
import shlex
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table

from lenscore.errors import InputError
from lenscore.physics import Array
from lensmap.catalog import cells, distances, roles
from lensmap.catalog.formats.stored import Stored
from lensmap.catalog.options import ReadOptions

MATTERS = 0.02  # the change of a mass that is worth a stop
#: The rms of an additive bias that is that share of the shear in a cluster's inner arcminutes.
ADDITIVE = 0.005
#: A source is close behind the lens if it is within this share of 1 + z, which is a few times the
#: usual error of a photometric redshift. D_ds/D_s changes fastest there.
CLOSE = 0.2
MANY_CLOSE = 0.1  # the share of such sources from which errors of redshift cost about 2%
#: Galaxies per square arcminute, outside which x and y with no unit are not in arcminutes.
DENSITIES = 0.2, 2000

_NOT_OF_SHAPES = r"(?!.*(flux|mag|phot|gaap|colou?r|redshift|(^|_)p?z(_|$)))"
WEIGHT = rf"(?!.*(flag|psf|map|sys|fkp)){_NOT_OF_SHAPES}(.*weights?|(weight|w|wt|wgt)_.*|.*_wgt)"
REDSHIFT = (
    rf"{roles.USUAL['z']}|((photo?|bpz|eazy|dnf|gal|source|src)_?)?(z|phz|redshift)"
    r"(_?(b|best|phot|mean|median|mode|ml|mc|final|gal))?"
)
REDSHIFT_ERROR = rf"({REDSHIFT})_?({roles.ERROR})|(e|d|{roles.ERROR})_?({REDSHIFT})"
PZ = r"p_?z|pofz|(pz|z|photo_?z|phz)?_?pdf"
PZ_GRID = r"(p?z|pdf|redshift)_?(bins|grid)"
_PHOTOMETRIC = r".*(phot|phz|bpz|eazy|dnf).*|z_?(p|ph|b|best|ml|mc|mean|mode|median|peak)"
_EXACT = r".*(spec|true).*"


class Found(NamedTuple):
    """The columns of one role: their ``values`` in the rows that are used, keyed by name."""

    values: dict[str, Array]
    weight: Array

    def means(self) -> dict[str, float]:
        """The weighted mean of each column that holds numbers."""
        means = {}
        for name, values in self.values.items():
            if values.dtype.kind == "f" and (known := np.isfinite(values)).any():
                means[name] = float(np.average(values[known], weights=self.weight[known]))
        return means


def _words(names: Any) -> str:
    """Names as a shell needs them."""
    return " ".join(map(shlex.quote, names))


def _responses(found: Found) -> Iterator[str]:
    means = {name: mean for name, mean in found.means().items() if 0.05 < mean < 2.5}
    mean = np.mean(list(means.values()) or 1)
    is_lone_size = [roles.plain(name) for name in means] == ["r2"]  # a resolution, as in HSC
    if abs(mean - 1) > MATTERS and not is_lone_size:
        first, *others = means
        yield (
            f"{roles.listing(list(means))} may be the shear's response, which averages {mean:.2f}: "
            f"add --response {_words([first, *others, first][:2])} to divide the shapes by it, or "
            f"--ignore {_words(means)} if they are calibrated already"
        )


def _multiplicative_biases(found: Found) -> Iterator[str]:
    means = {name: mean for name, mean in found.means().items() if abs(mean) < 0.7}  # no magnitude
    mean = np.mean(list(means.values()) or 0)
    if abs(mean) > MATTERS:
        value = _words(means) if len(means) == 1 else f"{mean:.4f}"
        yield (
            f"{roles.listing(list(means))} may be the shear's multiplicative bias, which averages "
            f"{mean:.3f}: add --bias-m {value} to correct for it, or --ignore {_words(means)} if "
            "the shapes are calibrated already"
        )


def _additive_biases(found: Found) -> Iterator[str]:
    names = list(found.means())
    if len(names) == 2:
        size = np.sqrt(np.nanmean([found.values[name] ** 2 for name in names], axis=1).max())
        if ADDITIVE < size < 0.2:
            yield (
                f"{roles.listing(names)} may be the shear's additive bias, of about {size:.3f}: "
                f"add --bias-c {_words(names)} to subtract it, or --ignore {_words(names)} if the "
                "shapes are calibrated already"
            )


def _flags(found: Found, kept: str = "==0") -> Iterator[str]:
    marks = {name: np.abs(np.sign(found.values[name])) for name in found.means()}
    is_sextractors = "FLAGS" in marks and found.values["FLAGS"].max() > 1
    if is_sextractors:  # whose two lowest bits only say that a galaxy has a neighbour
        marks["FLAGS"] *= found.values["FLAGS"] > 3
    marked = Found(marks, found.weight).means()
    shares = {name: min(share, 1 - share) for name, share in marked.items()}
    names = [name for name, share in shares.items() if share > MATTERS]
    if names:
        cuts = " ".join(f"--keep {shlex.quote(name + kept)}" for name in names)
        yield (
            f"{roles.listing(names)} may mark {max(shares.values()):.0%} of the galaxies as unfit: "
            f"add {cuts} to leave them out, or the opposite cut if it is the others, or --ignore "
            f"{_words(names)} to use all"
        )


def _shear_steps(found: Found) -> Iterator[str]:
    for name, values in found.values.items():
        steps = set(values) if values.dtype.kind == "U" else set()
        for unsheared in steps & {"ns", "noshear"} if len(steps) > 1 else []:
            yield (
                f"{name!r} lists each galaxy {len(steps)} times, sheared artificially: add --keep "
                f"{shlex.quote(f'{name}=={unsheared}')}, and any --response that the steps give"
            )


class Role(NamedTuple):
    """The ``names`` of some columns, the option that settles them, and the test of their values."""

    names: str
    option: str
    doubts: Callable[[Found], Iterator[str]]


DOUBTFUL = [
    Role(r"(meta|mcal_?|mdet_?|shear_?)?step|shear_?type", "", _shear_steps),
    Role(
        r"(.*_)?(r_?(11|22|gamma)|(shear_?)?resp(onse)?_?(1|2|11|22)?)|r_?[12]",
        "response",
        _responses,
    ),
    Role(
        r"(she_|shear_|lensfit_)?m_?(1|2|11|22|corr?|bias)?|(.*_)?(bias_m|mult\w*bias)[12]?",
        "bias_m",
        _multiplicative_biases,
    ),
    Role(r"(she_|shear_|lensfit_|.*bias_)?c_?[12](_?(corr?|best))?", "bias_c", _additive_biases),
    Role(
        r"(.*_)?is_?(primary|good|clean)|(flag_?)?(use|good)(_?flag)?|b_mode_mask",
        "",
        lambda found: _flags(found, "!=0"),
    ),
    Role(rf"(?!.*(use|good)){_NOT_OF_SHAPES}(.*flags?|flags?_.*|fitclass|(is_?)?bad)", "", _flags),
]


def may_matter(name: str) -> bool:
    """Whether a column should be read for its name alone."""
    patterns = [WEIGHT, REDSHIFT, REDSHIFT_ERROR, *(role.names for role in DOUBTFUL)]
    return any(roles.fits(name, pattern) for pattern in patterns)


def _values(table: Table, pattern: str, rows: Array) -> dict[str, Array]:
    """The ``rows`` of each column whose name fits: as numbers, or as text; but no arrays."""
    found = {}
    for name in table.colnames:
        if roles.fits(name, pattern) and np.ndim(table[name][0]) == 0:
            values, unreadable = cells.parsed(table, name)
            if unreadable.any():
                texts = np.array(cells.as_typed(table, name))
                truths = np.char.lower(texts)
                values = 1.0 * (truths == "true") if {*truths} <= {"true", "false"} else texts
            else:
                values[np.isin(values, cells.SENTINELS)] = np.nan
            found[name] = values[rows]
    return found


def find_weights(table: Table, given: str | None) -> str | None:
    """The column of weights: the one ``given``, or with a plain name, or else like SHE_WEIGHT."""
    candidates = roles.usual(table, "weight")
    if not (given or candidates) and len(table):
        for name, values in _values(table, WEIGHT, np.arange(len(table))).items():
            known = values[np.isfinite(values)] if values.dtype.kind == "f" else np.zeros(0)
            if known.size and np.median(known) >= 0 and np.ptp(known) > 0:
                candidates.append(name)
    if not (given or candidates):
        return None
    return roles.choose(table, "--weight, or set them aside with --ignore", given, candidates)


def refuse_doubtful(table: Table, options: ReadOptions, rows: Array, weight: Array) -> None:
    """Raise one `InputError` for all the `DOUBTFUL` columns, judged in the ``rows`` to be used."""
    named = {name.lower() for name in options.columns}
    doubts: list[str] = []
    for role in DOUBTFUL:
        if getattr(options, role.option, None) is None:
            values = _values(table, role.names, rows)
            unnamed = {name: values[name] for name in values if name.lower() not in named}
            doubts += role.doubts(Found(unnamed, weight))
    if doubts:
        raise InputError(". And ".join(doubts))


def with_own_pz(stored: Stored, options: ReadOptions) -> tuple[ReadOptions, str]:
    """The options, with any p(z) that comes with its grid; and the name of any column of p(z)."""
    if options.pz or stored.read_typed:  # plain text holds no arrays
        return options, ""
    names = [name for name in stored.columns if roles.fits(name, f"{PZ}|{PZ_GRID}")]
    first: Any = next(iter(stored.read(names)), []) if names else []
    arrays = [name for name in names if len(first) and np.ndim(first[name][0])]
    pz = next((name for name in arrays if roles.fits(name, PZ)), "")
    grid: Any = next((name for name in arrays if roles.fits(name, PZ_GRID)), None)
    of_clmm = stored.meta["stated"].get("pzpdf_info")
    if grid is None and isinstance(of_clmm, dict) and "zbins" in of_clmm:
        steps = np.diff(of_clmm["zbins"])
        if np.allclose(steps, steps[0]):
            grid = of_clmm["zbins"][0], of_clmm["zbins"][-1]
    if pz and grid and not options.names_redshifts:
        return replace(options, pz=pz, pz_grid=grid), pz
    return options, pz


@dataclass(frozen=True, eq=False)
class Unsettled:
    """What matters only once masses are asked for.

    :ivar redshifts: The values of each column that looks like the sources' redshifts.
    :ivar errors: The same for the errors of redshifts.
    :ivar pz: The name of a column of p(z) that no flag has named, or "".
    :ivar unit_doubt: Why positions with no unit seem not to be in arcminutes, or "".
    """

    redshifts: dict[str, Array]
    errors: dict[str, Array]
    pz: str
    unit_doubt: str

    @classmethod
    def of(cls, table: Table, rows: Array, pz: str, bare: dict[str, Array]) -> "Unsettled":
        """For the ``rows`` that are used. ``bare`` has x and y by name, if they have no unit."""
        columns = []
        for pattern in REDSHIFT, REDSHIFT_ERROR:
            found = _values(table, pattern, rows)
            columns.append({name: z for name, z in found.items() if _is_filled(z)})
        unit_doubt = ""
        if bare:
            (name, x), (_, y) = bare.items()
            density = x.size / (np.ptp(x) * np.ptp(y))
            if re.search("image|pix", name, re.I):
                unit_doubt = f"{name!r} seems to be in pixels"
            elif not DENSITIES[0] < density < DENSITIES[1]:
                unit_doubt = f"as arcminutes, x and y give {density:.2g} galaxies per arcmin²"
        return cls(columns[0], columns[1], pz, unit_doubt)

    def refuse_unit(self) -> None:
        """Refuse positions whose unit is in doubt, since a mass goes as its square."""
        if self.unit_doubt:
            raise InputError(
                f"{self.unit_doubt}, and the masses need their unit: add --unit with a pixel's "
                "size, as in --unit 0.2arcsec, or --unit arcsec, --unit deg or --unit arcmin"
            )

    def refuse_one_plane(self, z_lens: float, z_source: float, cosmology: Any) -> None:
        """Refuse to put all galaxies at ``z_source``, if their own redshifts say otherwise."""
        assumed = distances.efficiency(z_lens, z_source, cosmology)
        remedy = f"or --ignore {_words(filter(None, [*self.redshifts, self.pz]))} to do so"
        doubt = f"--z-source alone would put every galaxy at z = {z_source:g}"
        for name, z in self.redshifts.items():
            known = z[(z > 0) & (z <= distances.HIGHEST_REDSHIFT)]
            if abs(distances.efficiency(z_lens, known, cosmology).mean() / assumed - 1) > MATTERS:
                raise InputError(
                    f"{doubt}, but {name!r} holds other redshifts: add --redshift "
                    f"{shlex.quote(name)} to use them, {remedy}"
                )
        if not self.redshifts:
            self.refuse_pz(doubt)

    def errors_of(self, name: str, z: Array, z_lens: float) -> str:
        """The column with the errors of the redshifts ``z`` in ``name``, or "" if none is needed.

        Photometric redshifts that are taken as exact make the masses too low, so that is refused.
        """
        if roles.fits(name, _EXACT):
            return ""
        self.refuse_pz(f"taking {name!r} as exact would make the masses too low")
        for error_name in self.errors:
            if roles.fits(error_name, roles.errors_of(name)):
                return error_name
        behind = z[(z > z_lens) & (z <= distances.HIGHEST_REDSHIFT)]
        close = np.sum(behind < z_lens + CLOSE * (1 + z_lens)) / max(behind.size, 1)
        if roles.fits(name, _PHOTOMETRIC) and close >= MANY_CLOSE:
            raise InputError(
                f"the redshifts in {name!r} look photometric, and {close:.0%} of the sources lie "
                "close behind the lens, so the masses need their errors: add --redshift-error "
                "with a column or a share of 1 + z, as in --redshift-error 0.05; or give --pz or "
                "--redshift-distribution; or --redshift-error 0 if they are exact"
            )
        return ""

    def refuse_pz(self, reason: str) -> None:
        """Refuse to pass over a column of p(z), for this ``reason``."""
        if self.pz:
            name = shlex.quote(self.pz)
            raise InputError(
                f"{self.pz!r} seems to hold each galaxy's p(z), and {reason}: in place of any "
                f"--redshift, add --pz {name} --pz-grid FIRST LAST with the ends of its grid, or "
                f"set it aside with --ignore {name}"
            )


def _is_filled(values: Array) -> bool:
    """Whether most values could be redshifts or their errors, and not magnitudes or gaps."""
    if values.dtype.kind != "f":
        return False
    return bool(np.mean((values > 0) & (values < roles.BRIGHTEST)) > 0.5)
