"""Which runs a sweep needs, checked before any of them starts."""

import hashlib
import itertools
import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib import resources
from importlib.metadata import version
from pathlib import Path
from typing import Any

import nbformat
import numpy as np
import papermill

from lensbook.chapter import parameters
from lensbook.publishing.book import sources
from lenscore.errors import InputError
from lenscore.version import __version__

MOST_RUNS = 100_000  # days of work; more is surely a slip
LONGEST_NAME = 80  # characters of a run's folder that spell out its values


@dataclass(frozen=True)
class Case:
    """One run: its ``values`` as the table shows them, and as the notebook is ``given`` them.

    ``stamp`` changes with anything else that could change the results.
    """

    values: dict[str, Any]
    given: dict[str, Any]
    stamp: str

    @property
    def label(self) -> str:
        """The values, for a line of progress."""
        return " ".join(f"{name}={value!r}" for name, value in self.values.items())

    @property
    def folder(self) -> str:
        """A name that is safe on any system and in any shell, and is this case's alone."""
        words = "_".join(f"{name}-{value}" for name, value in sorted(self.values.items()))
        safe = re.sub(r"[^A-Za-z0-9_.-]+", "_", words)[:LONGEST_NAME]
        return f"{safe}_{_digest(self.values)[:10]}"


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def software() -> str:
    """This lenscore, with a digest of its source and the versions of the numerical libraries."""
    paths: list[Path] = []
    for package in "lenscore", "lensmap", "lensbook":
        folder = Path(str(resources.files(package)))
        paths += sorted([*folder.rglob("*.py"), *folder.rglob("*.csv")])
    code = _digest([path.read_text("utf-8") for path in paths])[:10]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "astropy"))
    return f"lenscore {__version__} (source {code}), {libraries}"


def find_notebook(name: str | Path) -> tuple[Path, nbformat.NotebookNode]:
    """A notebook by its path, or else one of the book's own by its path or name."""
    path = Path(name).expanduser()
    if not path.is_file():
        own = {each.stem: each for each in sources().glob("book/**/*.ipynb")}
        wanted = path.with_name(f"{path.stem or '_'}.ipynb") if path.name else path
        if path.stem not in own or not own[path.stem].match(str(wanted)):
            raise InputError(
                f"there is no notebook {name}: {parameters.suggestion(path.stem, own)}"
            )
        path = own[path.stem]
    try:
        return path, nbformat.read(path, 4)
    except (ValueError, AttributeError, nbformat.ValidationError):
        raise InputError(f"{path} is not a notebook: give an .ipynb file") from None


def cases(notebook: nbformat.NotebookNode, grids: Iterable[Mapping[str, Any]]) -> list[Case]:
    """Every combination of each grid's values, once."""
    known, cells = papermill.inspect_notebook(notebook), [c.source for c in notebook.cells]
    # Only a notebook that has its parameters checked by lenscore is held to lenscore's ranges.
    rules = parameters.all_rules() if any("Chapter(" in cell for cell in cells) else {}
    basis = _digest(cells, software())
    found: dict[str, Case] = {}
    for grid in grids:
        lists = {name: _checked(name, values, known, rules) for name, values in grid.items()}
        if len(found) + np.prod([float(len(each)) for each in lists.values()]) > MOST_RUNS:
            raise InputError(f"that makes over {MOST_RUNS:,} runs: give fewer values")
        for combination in itertools.product(*lists.values()):
            values = dict(zip(lists, combination, strict=True))
            files = parameters.input_files(values) if rules else {}
            given = values | {name: str(path) for name, path in files.items()}
            case = Case(values, given, _digest(basis, given, list(map(_state, files.values()))))
            found[case.folder] = case
    if not any(case.values for case in found.values()):
        raise InputError("there is nothing to sweep: give -p NAME VALUE...")
    return list(found.values())


def _checked(name: str, values: Any, known: dict[str, Any], rules: dict[str, Any]) -> list[Any]:
    if name == "output_dir":
        raise InputError("each run gets an output_dir of its own: use --out")
    if name not in known:
        hint = parameters.suggestion(name, (each for each in known if each != "output_dir"))
        raise InputError(f"the notebook has no parameter {name!r}: {hint}")
    values = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
    if not values:
        raise InputError(f"{name} needs at least one value")
    if name in rules:
        return [rules[name].convert(name, value) for value in values]
    return [_guessed(value, known[name]["inferred_type_name"] == "str") for value in values]


def _guessed(value: Any, is_text: bool) -> Any:
    """A value for a reader's own parameter: text is read as a number, a truth value or None."""
    if not isinstance(value, str | Path):
        return np.asarray(value).tolist()
    try:
        return str(value) if is_text else json.loads(str(value).lower().replace("none", "null"))
    except ValueError:
        return str(value)


def _state(path: Path) -> list[tuple[int, int]]:
    """The size and date of a file, or of each file in a folder."""
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    return [(each.stat().st_size, each.stat().st_mtime_ns) for each in files]
