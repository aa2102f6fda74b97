"""The galaxies' shapes in a table."""

import warnings
from dataclasses import dataclass

import numpy as np
from astropy.table import Table

from lenscore.catalog import columns
from lenscore.catalog.options import LARGEST_SHAPE, ReadOptions
from lenscore.errors import DataWarning, InputError
from lenscore.physics import Array
from lenscore.physics.local import epsilon_from_chi


@dataclass(frozen=True, eq=False)
class Shapes:
    """Every row's shape as measured, of the ``kind`` "chi" or "epsilon"."""

    names: tuple[str, ...]
    kind: str
    measured: Array

    @property
    def missing(self) -> Array:
        """The rows with no value."""
        parts = np.array([self.measured.real, self.measured.imag])
        return (np.isnan(parts) | np.isin(parts, columns.SENTINELS)).any(axis=0)

    @property
    def impossible(self) -> Array:
        """The rows whose shape is too large for noise to explain."""
        return np.abs(self.measured) > LARGEST_SHAPE[self.kind]

    def epsilon(self, used: Array) -> Array:
        """ε of the rows ``used``."""
        _warn_of_repeats(measured := self.measured[used])
        return epsilon_from_chi(measured) if self.kind == "chi" else measured


def find_shapes(table: Table, options: ReadOptions) -> Shapes:
    """Choose the columns of shapes, and read them with the signs that the options ask for."""
    e1, e2, kind = _shape_columns(table, options.e1, options.e2, options.shape)
    first = columns.numbers(table, e1) * (-1 if options.flip_e1 else 1)
    second = columns.numbers(table, e2) * (-1 if options.flip_e2 else 1)
    return Shapes((e1, e2), kind, first + 1j * second)


def _shape_columns(
    table: Table, e1: str | None, e2: str | None, shape: str | None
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
    if shape == "either":
        raise InputError(
            f"{e1!r} and {e2!r} could be χ = (a²−b²)/(a²+b²) or ε = (a−b)/(a+b), which differ by "
            "a factor of 2: add --shape chi or --shape epsilon"
        )
    return e1, e2, shape


def _warn_of_repeats(shapes: Array) -> None:
    values, counts = np.unique(shapes, return_counts=True)
    if counts.max() >= max(10, 0.005 * shapes.size):
        value = values[counts.argmax()]
        warnings.warn(
            f"{counts.max()} rows have the identical shape ({value.real:zg}, {value.imag:zg}); if "
            "that marks a failed measurement, cut them with --keep",
            DataWarning,
            stacklevel=4,
        )
