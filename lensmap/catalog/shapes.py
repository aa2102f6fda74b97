"""Read the galaxies' shapes from a table, and apply the shear calibration."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from astropy.table import Table

from lenscore.errors import InputError
from lenscore.physics import Array
from lenscore.physics.local import epsilon_from_chi
from lenscore.support.options import as_number
from lensmap.catalog import cells, roles
from lensmap.catalog.options import LARGEST_SHAPE, ReadOptions

#: For each calibration option, the allowed range of the number that it divides the shapes by.
#: A wider range would let a wrong column pass.
PLAUSIBLE = {"--bias-m": (0.2, 3), "--response": (0.05, 3), "--e-rms": (0.6, 2)}


@dataclass(frozen=True, eq=False)
class Shapes:
    """Every row's measured shape, e1 + i e2, and the terms of its shear calibration.

    ``kind`` is "chi" or "epsilon", and ``names`` lists the columns that were read. ``terms`` has a
    value for every row under each of these keys that the user gave: the multiplicative bias "m",
    the additive biases "c1" and "c2", the responses "R11" and "R22", and the intrinsic scatter
    "e_rms". ``flips`` says whether to change the signs of e1 and e2.
    """

    names: tuple[str, ...]
    kind: str
    measured: Array
    terms: dict[str, Array]
    flips: tuple[bool, bool]

    def __getitem__(self, rows: Array) -> "Shapes":
        terms = {name: values[rows] for name, values in self.terms.items()}
        return replace(self, measured=self.measured[rows], terms=terms)

    @property
    def missing(self) -> Array:
        """A mask of the rows that lack a component of the shape, or a calibration term."""
        missing = np.zeros(self.measured.shape, bool)
        for values in (self.measured.real, self.measured.imag, *self.terms.values()):
            missing |= np.isnan(values) | np.isin(values, cells.SENTINELS)
        return missing

    @property
    def impossible(self) -> Array:
        """A mask of the rows whose shape is too large for noise to explain."""
        largest = LARGEST_SHAPE[self.kind] * (1 + 1e-6)  # with room for rounding
        return np.abs(self.measured) > largest

    def epsilon(self, weight: Array) -> tuple[Array, str]:
        """The calibrated complex ε, and a description of the corrections for the map's header.

        In order, and where the terms were given: divide by twice the responsivity 1 − e_rms², or
        by the responses; subtract c; flip the signs; divide by 1 + m; and convert χ to ε.
        Each divisor is a mean over the rows with ``weight``, since a row's own is far too noisy.
        """
        terms = self.terms
        corrections = []

        def mean_divisor(flag: str, label: str, values: Array) -> float:
            """The weighted mean of ``values``, checked against `PLAUSIBLE` and recorded."""
            mean = float(np.average(values, weights=weight))
            low, high = PLAUSIBLE[flag]
            if not low <= mean <= high:
                raise InputError(
                    f"{flag} gives {label} = {mean:.3g}, outside {low} to {high}: check its column"
                )
            corrections.append(f"{label} = {mean:.5g}")
            return mean

        e1 = self.measured.real
        e2 = self.measured.imag
        if "e_rms" in terms:
            twice_responsivity = mean_divisor("--e-rms", "2R", 2 * (1 - terms["e_rms"] ** 2))
            e1 = e1 / twice_responsivity
            e2 = e2 / twice_responsivity
        if "R11" in terms:
            e1 = e1 / mean_divisor("--response", "R11", terms["R11"])
            e2 = e2 / mean_divisor("--response", "R22", terms["R22"])
        if "c1" in terms:
            e1 = e1 - terms["c1"]
            e2 = e2 - terms["c2"]
            for term in ("c1", "c2"):
                corrections.append(f"{term} = {np.average(terms[term], weights=weight):.3g}")
        flip_e1, flip_e2 = self.flips
        if flip_e1:
            e1 = -e1
        if flip_e2:
            e2 = -e2
        shape = e1 + 1j * e2
        if "m" in terms:
            shape /= mean_divisor("--bias-m", "1+m", 1 + terms["m"])
        # A response or a responsivity has already turned χ into an estimate of the shear.
        estimates_shear = "e_rms" in terms or "R11" in terms
        if self.kind == "chi" and not estimates_shear:
            shape = epsilon_from_chi(shape)
        return shape, ", ".join(corrections)


def find_shapes(table: Table, options: ReadOptions) -> Shapes:
    """Choose the columns of the shapes and of their calibration, and read them."""
    if options.ellipse is not None:
        kind = "epsilon"
        names, measured = _read_ellipses(table, options.ellipse, options.angle_from)
    else:
        e1_name, e2_name, kind = _shape_columns(table, options)
        names = [e1_name, e2_name]
        measured = cells.numbers(table, e1_name) + 1j * cells.numbers(table, e2_name)
    term_columns, terms = _read_calibration(table, options)
    # CLMM states the convention in which x grows to the east, which --flip-e2 says too.
    is_mirrored = table.meta["stated"].get("coordinate_system") == "celestial"
    flips = options.flip_e1, options.flip_e2 or is_mirrored
    return Shapes((*names, *term_columns), kind, measured, terms, flips)


def _read_ellipses(
    table: Table, given: Sequence[str], angle_from: str | None
) -> tuple[list[str], Array]:
    """The names of the columns of axes and angle, and the ε that they give.

    The names end with a remark on the angle's origin, for the map's header.
    """
    names = [roles.choose(table, "--ellipse", name, []) for name in given]
    major, minor, angle = names
    origin = angle_from or _angle_origin(angle)
    epsilon = cells.ellipse(table, major, minor, angle)
    if origin == "east":  # the angle from x is 180° − φ
        epsilon = epsilon.conj()
    elif origin == "north":  # the angle from x is 90° + φ
        epsilon = -epsilon
    return [*names, f"(from {origin})"], epsilon


def _read_calibration(table: Table, options: ReadOptions) -> tuple[list[str], dict[str, Array]]:
    """The names of the calibration's columns, and the terms of `Shapes` for every row.

    Each option gives a column or a number. A value that could be either is taken as a column.
    """
    requested = [("--bias-m", "m", options.bias_m)]
    if options.bias_c is not None:
        c1, c2 = options.bias_c
        requested += [("--bias-c", "c1", c1), ("--bias-c", "c2", c2)]
    if options.response is not None:
        r11, r22 = options.response
        requested += [("--response", "R11", r11), ("--response", "R22", r22)]
    requested.append(("--e-rms", "e_rms", options.e_rms))

    names = []
    terms = {}
    for flag, term, value in requested:
        if value is None:
            continue
        number = as_number(value)
        if np.isfinite(number) and value not in table.colnames:
            terms[term] = np.full(len(table), number)
        else:
            name = roles.choose(table, flag, str(value), [])
            names.append(name)
            terms[term] = cells.numbers(table, name)
    return names, terms


def _angle_origin(name: str) -> str:
    """The direction from which the angle in a column of this name is counted.

    SExtractor's names settle it. A name that suggests a position angle raises an `InputError`,
    and any other gives "west", the x axis.
    """
    sextractor_name = re.match(r"theta\w*_(image|world|sky|j2000|b1950)(?![a-z])", name, re.I)
    if sextractor_name:
        frame = sextractor_name[1].lower()
        return {"image": "west", "world": "east"}.get(frame, "north")
    if re.search(r"(?<![a-z])(pa|pos(ition)?_?ang(le)?)(?![a-z])", name, re.I):
        raise InputError(
            f"{name!r} may be a position angle: add --angle-from north if it runs from north "
            "towards east, or --angle-from west if from x towards y"
        )
    return "west"


def _shape_columns(table: Table, options: ReadOptions) -> tuple[str, str, str]:
    """The columns of the two components, and whether they hold "chi" or "epsilon"."""
    stated_kind = "chi" if options.e_rms is not None else options.shape
    kinds = ["epsilon", "chi", "e"]
    if stated_kind and not (options.e1 or options.e2) and roles.usual(table, f"{stated_kind}1"):
        kinds = [stated_kind, "e"]  # pass over any columns of the other kind
    families = [(f"{kind}1", f"{kind}2") for kind in kinds]
    e1, e2 = roles.pair(table, {"e1": options.e1, "e2": options.e2}, families)

    if stated_kind:
        return e1, e2, stated_kind
    for kind in ("epsilon", "chi"):
        if roles.is_usual(e1, [f"{kind}1"]):
            return e1, e2, kind
    if options.response is not None:  # a response absorbs the difference between χ and ε
        return e1, e2, "epsilon"
    raise InputError(
        f"{e1!r} and {e2!r} could be χ = (a²−b²)/(a²+b²) or ε = (a−b)/(a+b), which differ by "
        "a factor of 2: add --shape chi or --shape epsilon"
    )
