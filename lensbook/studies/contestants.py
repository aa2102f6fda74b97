"""The methods that the shared test scores: ours, a user's function, or a folder of maps."""

import runpy
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lensbook.chapter.parameters import FUNCTION
from lensbook.studies.shared_test import Method, Trial, blind
from lenscore.errors import InputError
from lenscore.paper.linear import grid_sum, mean_chi
from lenscore.physics import Array, Galaxies, Grid
from lensmap.fit.solve import solve


def _linear(trial: Trial) -> Array:
    field = trial.experiment.field
    return grid_sum(mean_chi(trial.galaxies, field.grid, smoothing=field.smoothing))


def _solved(method: str, galaxies: Galaxies, grid: Grid) -> Array:
    return solve(galaxies, method).map(grid.points)[0]


#: Figs. 6, 8 and 12 of the paper, with its own constants, and the default of ``lenscore map``.
RIVALS: dict[str, Method] = {
    "linear": _linear,
    "nonlinear": lambda trial: trial.experiment.paper.nonlinear(trial.galaxies).kappa,
    "extrapolated": lambda trial: trial.experiment.paper.extrapolated(trial.galaxies).kappa,
    "likelihood": blind(partial(_solved, "likelihood")),
}


def chosen(parameters: dict[str, Any], example: Callable[..., Any]) -> tuple[str, Method]:
    """The name and the method that ``method`` or ``maps`` gives, or else those of ``example``."""
    method = parameters["method"]
    folder = parameters["maps"]
    if method and folder:
        raise InputError("give method or maps, not both")
    if folder:
        return "maps", partial(_stored_map, Path(folder).expanduser())
    if not method:
        return example.__name__, blind(example)
    function = FUNCTION.fullmatch(method)
    if not function:  # one of the methods of ``lenscore map``
        return method, RIVALS.get(method) or blind(partial(_solved, method))

    path = Path(function[1]).expanduser().absolute()
    name = function[2]
    if not path.is_file():
        raise InputError(f"method: there is no file {function[1]}")
    sys.path.append(str(path.parent))  # so that the file can import its neighbours
    found = runpy.run_path(str(path)).get(name)
    if not callable(found):
        raise InputError(f"method: {path.name} has no function {name!r}: write FILE.py:FUNCTION")
    return f"your_{name}" if name in RIVALS else name, blind(found)


def _stored_map(folder: Path, trial: Trial) -> Array:
    return np.loadtxt(folder / f"{trial.name}.txt")
