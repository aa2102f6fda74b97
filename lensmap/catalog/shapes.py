"""Read the galaxies' shapes from a table, and apply the shear calibration."""

import re
import warnings
from dataclasses import dataclass, replace

import numpy as np
from astropy.table import Table

from lenscore.errors import DataWarning, InputError
from lenscore.physics import Array
from lenscore.physics.local import epsilon_from_chi
from lenscore.support.options import as_number
from lensmap.catalog import columns
from lensmap.catalog.options import LARGEST_SHAPE, ReadOptions

#: For each option that divides the shapes, the divisor's range. Wider lets a wrong column pass.
PLAUSIBLE = {"--bias-m": (0.2, 3), "--response": (0.05, 3), "--e-rms": (0.6, 2)}


@dataclass(frozen=True, eq=False)
class Shapes:
    """Every row's shape as measured, of the ``kind`` "chi" or "epsilon", and its calibration.

    ``terms`` holds those of m, c1, c2, R11, R22 and e_rms that were given, for every row.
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
        """The rows that lack a value."""
        parts = self.measured.real, self.measured.imag, *self.terms.values()
        return np.any([np.isnan(part) | np.isin(part, columns.SENTINELS) for part in parts], axis=0)

    @property
    def impossible(self) -> Array:
        """The rows whose shape is too large for noise to explain."""
        return np.abs(self.measured) > LARGEST_SHAPE[self.kind] * (1 + 1e-6)

    def epsilon(self, weight: Array) -> tuple[Array, str]:
        """The calibrated ε, and a description of the corrections for the map's header.

        Each divisor is a weighted mean over the rows, since one row's own is far too noisy.
        """
        terms, applied = self.terms, []

        def divisor(flag: str, label: str, values: Array) -> float:
            mean, (low, high) = float(np.average(values, weights=weight)), PLAUSIBLE[flag]
            if not low <= mean <= high:
                raise InputError(
                    f"{flag} gives {label} = {mean:.3g}, outside {low} to {high}: check its column"
                )
            applied.append(f"{label} = {mean:.5g}")
            return mean

        e1, e2 = self.measured.real, self.measured.imag
        if "e_rms" in terms:
            twice = divisor("--e-rms", "2R", 2 * (1 - terms["e_rms"] ** 2))
            e1, e2 = e1 / twice, e2 / twice
        if "R11" in terms:
            e1 = e1 / divisor("--response", "R11", terms["R11"])
            e2 = e2 / divisor("--response", "R22", terms["R22"])
        if "c1" in terms:
            e1, e2 = e1 - terms["c1"], e2 - terms["c2"]
            applied += [f"{c} = {np.average(terms[c], weights=weight):.3g}" for c in ("c1", "c2")]
        shape = (-e1 if self.flips[0] else e1) + 1j * (-e2 if self.flips[1] else e2)
        if "m" in terms:
            shape /= divisor("--bias-m", "1+m", 1 + terms["m"])
        # A response or a responsivity has already turned χ into an estimate of the shear.
        convert = self.kind == "chi" and not {"e_rms", "R11"} & terms.keys()
        return epsilon_from_chi(shape) if convert else shape, ", ".join(applied)


def find_shapes(table: Table, options: ReadOptions) -> Shapes:
    """Choose the columns of the shapes and of their calibration, and read them."""
    if options.ellipse is not None:
        names = [columns.choose(table, "--ellipse", name, []) for name in options.ellipse]
        origin = options.angle_from or _angle_origin(names[2])
        kind, measured = "epsilon", columns.ellipse(table, *names)
        measured = {"west": measured, "east": measured.conj(), "north": -measured}[origin]
        names.append(f"(from {origin})")
    else:
        *names, kind = _shape_columns(table, options)
        measured = columns.numbers(table, names[0]) + 1j * columns.numbers(table, names[1])
    given = [("--bias-m", "m", options.bias_m)]
    if options.bias_c is not None:
        given += zip(["--bias-c"] * 2, ["c1", "c2"], options.bias_c, strict=True)
    if options.response is not None:
        given += zip(["--response"] * 2, ["R11", "R22"], options.response, strict=True)
    terms = {}
    for flag, term, value in *given, ("--e-rms", "e_rms", options.e_rms):
        if np.isfinite(number := as_number(value)) and value not in table.colnames:
            terms[term] = np.full(len(table), number)
        elif value is not None:
            names.append(columns.choose(table, flag, str(value), []))
            terms[term] = columns.numbers(table, names[-1])
    return Shapes(tuple(names), kind, measured, terms, (options.flip_e1, options.flip_e2))


def _angle_origin(name: str) -> str:
    """Where the angle in a column of this name is counted from, if SExtractor's names settle it."""
    if frame := re.match(r"theta\w*_(image|world|sky|j2000|b1950)(?![a-z])", name, re.I):
        return {"image": "west", "world": "east"}.get(frame[1].lower(), "north")
    if re.search(r"(?<![a-z])(pa|pos(ition)?_?ang(le)?)(?![a-z])", name, re.I):
        raise InputError(
            f"{name!r} may be a position angle: add --angle-from north if it runs from north "
            "towards east, or --angle-from west if from x towards y"
        )
    return "west"


def _shape_columns(table: Table, options: ReadOptions) -> tuple[str, str, str]:
    """The columns of the two components, and whether they hold "chi" or "epsilon"."""
    shape = "chi" if options.e_rms is not None else options.shape
    kinds = ["epsilon", "chi", "either"]
    if shape and not (options.e1 or options.e2) and columns.matches(table, shape):
        kinds = [shape, "either"]
    usual = [(columns.matches(table, kind, 1), columns.matches(table, kind, 2)) for kind in kinds]
    e1, e2 = columns.pair(table, {"e1": options.e1, "e2": options.e2}, usual)
    shape = shape or next((kind for kind in kinds if e1 in columns.matches(table, kind)), "either")
    if shape == "either" and options.response is None:  # a response absorbs the difference
        raise InputError(
            f"{e1!r} and {e2!r} could be χ = (a²−b²)/(a²+b²) or ε = (a−b)/(a+b), which differ by "
            "a factor of 2: add --shape chi or --shape epsilon"
        )
    return e1, e2, "epsilon" if shape == "either" else shape


def warn_of_repeats(shapes: Array) -> None:
    """Warn if many rows share one shape, which often marks a failed measurement."""
    values, counts = np.unique(shapes[:: shapes.size // 50_000 + 1], return_counts=True)
    value = values[counts.argmax()]
    if (count := np.sum(shapes == value)) >= max(10, 0.005 * shapes.size):
        warnings.warn(
            f"{count} rows have the identical shape ({value.real:zg}, {value.imag:zg}); if "
            "that marks a failed measurement, cut them with --keep",
            DataWarning,
            stacklevel=3,
        )
