"""Check the numbers that a user gives for each source, and name the first bad row."""

from typing import Any

import numpy as np

from lenscore.errors import InputError
from lenscore.physics import Array


def as_numbers(given: Any, name: str, unit: Any = "", size: float = 1.0) -> Array:
    """A number or a list of numbers as a flat array, with NaN where it is masked.

    Values that carry an astropy unit are converted to ``unit``. Others are multiplied by ``size``.
    """
    try:
        own_unit = getattr(given, "unit", None)
        factor = own_unit.to(unit) if own_unit is not None and str(own_unit) else size
        values = factor * np.array(given, float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a number or a list of numbers: {error}") from None
    if values.ndim > 1:
        raise InputError(f"{name} has the shape {values.shape}: flatten it, as with np.ravel")
    if not values.size:
        raise InputError(f"{name} is empty: give at least one value")
    values[np.ravel(np.ma.getmaskarray(given))] = np.nan
    return values


def of_one_length(named: dict[str, Array]) -> list[Array]:
    """The arrays, with any single value repeated to the length of the others."""
    try:
        return list(np.broadcast_arrays(*named.values()))
    except ValueError:
        lengths = ", ".join(f"{values.size} for {name}" for name, values in named.items())
        raise InputError(f"give one value, or one for each source, not {lengths}") from None


def refuse(bad: Array, fault: str) -> None:
    """If the mask ``bad`` selects any row, raise an `InputError` that names the first."""
    if bad.any():
        count = f" (the first of {bad.sum()} such)" if bad.sum() > 1 else ""
        raise InputError(f"row {bad.argmax() + 1} of {bad.size}{count} {fault}")
