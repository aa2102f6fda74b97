"""The galaxies' shapes in a table."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from astropy.table import Table

from lenscore.catalog import columns
from lenscore.catalog.options import LARGEST_SHAPE, ReadOptions
from lenscore.errors import DataWarning, InputError
from lenscore.options import as_number
from lenscore.physics import Array
from lenscore.physics.local import epsilon_from_chi

#: For each option that divides the shapes, the range that its divisor must lie in.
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
        """The calibrated ε, and what was applied, in words.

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

        parts = [self.measured.real, self.measured.imag]
        if "e_rms" in terms:
            twice = divisor("--e-rms", "2R", 2 * (1 - terms["e_rms"] ** 2))
            parts = [part / twice for part in parts]
        if "R11" in terms:
            parts = [
                parts[n] / divisor("--response", r, terms[r]) for n, r in enumerate(["R11", "R22"])
            ]
        if "c1" in terms:
            parts = [parts[0] - terms["c1"], parts[1] - terms["c2"]]
            applied += [f"{c} = {np.average(terms[c], weights=weight):.3g}" for c in ("c1", "c2")]
        first, second = (
            -part if flip else part for part, flip in zip(parts, self.flips, strict=True)
        )
        shape = first + 1j * second
        if "m" in terms:
            shape /= divisor("--bias-m", "1+m", 1 + terms["m"])
        # A response or a responsivity has already turned χ into an estimate of the shear.
        convert = self.kind == "chi" and not {"e_rms", "R11"} & terms.keys()
        return epsilon_from_chi(shape) if convert else shape, ", ".join(applied)


def find_shapes(table: Table, options: ReadOptions) -> Shapes:
    """Choose the columns of the shapes and of their calibration, and read them."""
    if options.ellipse is not None:
        names = [columns.choose(table, "--ellipse", name, []) for name in options.ellipse]
        kind, measured = "epsilon", columns.ellipse(table, *names)
    else:
        kind = "chi" if options.e_rms is not None else options.shape or ""
        fallback = None if options.response is None else "epsilon"  # R absorbs the difference
        *names, kind = _shape_columns(table, options.e1, options.e2, kind, fallback)
        measured = columns.numbers(table, names[0]) + 1j * columns.numbers(table, names[1])
    given: dict[str, dict[str, Any]] = {
        "--bias-m": {"m": options.bias_m},
        "--bias-c": dict(zip(["c1", "c2"], _listed(options.bias_c), strict=False)),
        "--response": dict(zip(["R11", "R22"], _listed(options.response), strict=False)),
        "--e-rms": {"e_rms": options.e_rms},
    }
    terms = {}
    for flag, term, value in ((f, *pair) for f, pairs in given.items() for pair in pairs.items()):
        if np.isfinite(number := as_number(value)) and value not in table.colnames:
            terms[term] = np.full(len(table), number)
        elif value is not None:
            names.append(columns.choose(table, flag, str(value), []))
            terms[term] = columns.numbers(table, names[-1])
    return Shapes(tuple(names), kind, measured, terms, (options.flip_e1, options.flip_e2))


def _listed(values: Sequence[str | float] | None) -> list[str | float]:
    return [] if values is None else list(values)


def _shape_columns(
    table: Table, e1: str | None, e2: str | None, shape: str, fallback: str | None
) -> tuple[str, str, str]:
    kinds = ["epsilon", "chi", "either"]
    if shape and not (e1 or e2) and columns.matches(table, shape):
        kinds = [shape, "either"]
    firsts = {name: kind for kind in kinds for name in columns.matches(table, kind, 1)}
    e1 = columns.choose(table, "--e1", e1, list(firsts))
    seconds = [name for kind in kinds for name in columns.matches(table, kind, 2)]
    twins = [name for name in table.colnames if name == e1.replace("1", "2") != e1]
    e2 = columns.choose(table, "--e2", e2, twins or seconds)
    if e1 == e2:
        raise InputError(f"--e1 and --e2 are both {e1!r}: name the two components")
    shape = shape or firsts.get(e1, "either")
    if shape == "either" and not fallback:
        raise InputError(
            f"{e1!r} and {e2!r} could be χ = (a²−b²)/(a²+b²) or ε = (a−b)/(a+b), which differ by "
            "a factor of 2: add --shape chi or --shape epsilon"
        )
    return e1, e2, fallback if fallback and shape == "either" else shape


def warn_of_repeats(shapes: Array) -> None:
    """Warn if many rows share one shape."""
    values, counts = np.unique(shapes[:: shapes.size // 50_000 + 1], return_counts=True)
    value = values[counts.argmax()]
    if (count := np.sum(shapes == value)) >= max(10, 0.005 * shapes.size):
        warnings.warn(
            f"{count} rows have the identical shape ({value.real:zg}, {value.imag:zg}); if "
            "that marks a failed measurement, cut them with --keep",
            DataWarning,
            stacklevel=3,
        )
